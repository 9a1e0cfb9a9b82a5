"""Certified and mean widths of single observers, against figures from independent computations."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, sparse
from support import plants
from support.harness import assert_holds
from support.plants import u, v, w, x1, x2

import boundwise as bw
from boundwise.observers.stability.certificate import verify

# Certified with one step; certified, and the mean, with adjoint directions and every refinement.
REFERENCE = {
    "vehicle": ((0.1, 2.597), (0.1, 1.673), (0.099, 0.849)),
    "oscillator": ((0.1, 2.218), (0.1, 0.486), (0.088, 0.447)),
    "triple_integrator": (None, (0.1, 0.828, 0.848), (0.094, 0.757, 0.810)),
    "coarse_pendulum": ((0.04, 1.585), (0.04, 0.383), (0.032, 0.307)),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_one_step_widths(name):
    design, expected = bw.design(getattr(plants, name)(), window=1), REFERENCE[name][0]
    assert design.certified == (expected is not None)
    assert design.report.conditions["stability"].holds == (expected is not None)
    if expected:
        np.testing.assert_allclose(design.steady_width, expected, atol=1e-3)
    else:
        assert np.isinf(design.steady_width[1:]).all()
        assert "unproved" in str(design.report)
        assert "may still exist" in str(design.report)


@pytest.mark.parametrize("name", REFERENCE)
def test_default_widths(name):
    plant = getattr(plants, name)()
    design, (_, certified, mean) = bw.design(plant), REFERENCE[name]
    assert (design.steady_width <= 1.02 * np.array(certified)).all()
    observer, widths = design.compile(), []
    for seed in range(20):
        for noise in ("uniform", "corners"):
            truth = bw.simulate(plant, 201, seed=seed, noise=noise)
            assert_holds(bounds := observer.run(truth.y), truth.x)
            assert (bounds.width[150:] <= design.steady_width * (1 + 1e-6)).all()
            widths += [bounds.width[101:]] * (noise == "uniform")
    assert (np.mean(widths, axis=(0, 1)) <= 1.1 * np.array(mean)).all()


def test_the_pendulum_needs_no_tuning():
    plant = plants.driven_pendulum()
    truth = bw.simulate(plant, 2000, u=lambda k: np.sin(0.02 * k))
    bounds = bw.design(plant).compile().run(truth.y, truth.u)
    assert_holds(bounds, truth.x)
    assert bounds.width[1000:, 1].mean() <= 0.066


def worst_case_floor(a, c, process, sensor, steps=100):
    """The width of the states that could have given only zero readings, by a direct LP."""
    n = len(a)
    shift, same = sparse.eye(steps, steps + 1, k=1), sparse.eye(steps, steps + 1)
    moved = sparse.kron(shift, np.eye(n)) - sparse.kron(same, a)
    limits = np.r_[np.tile(process, steps), np.tile(sensor, steps + 1)]
    rows = sparse.vstack([moved, sparse.kron(sparse.eye(steps + 1), c)])
    constraint, free = optimize.LinearConstraint(rows, -limits, limits), (-1e3, 1e3)
    costs = -np.eye(n, n * (steps + 1), k=n * steps)
    return [-2 * optimize.milp(cost, constraints=constraint, bounds=free).fun for cost in costs]


def test_random_linear_plants_come_close_to_the_floor():
    ratios = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(2, 6), rng.integers(1, 3)
        a = rng.normal(size=(n, n))
        a = (a * rng.uniform(0.9, 1.05) / abs(np.linalg.eigvals(a)).max()).round(4)
        c, process, sensor = rng.normal(size=(m, n)).round(4), np.full(n, 0.01), np.full(m, 0.05)
        xs, ws, vs = (sp.symbols(f"{s}:{k}") for s, k in (("x", n), ("w", n), ("v", m)))
        plant = bw.Plant(
            dict(zip(xs, a @ xs + ws, strict=True)),
            outputs={f"y{i}": output for i, output in enumerate(c @ xs + vs)},
            noise=plants.within(0.01, *ws) | plants.within(0.05, *vs),
            initial=plants.within(1, *xs),
        )
        floor = np.array(worst_case_floor(a, c, process, sensor))
        widths = bw.design(plant).steady_width
        assert (widths >= floor * (1 - 1e-2)).all()
        ratios.append(widths.sum() / floor.sum())
    assert np.median(ratios) <= 1.02
    assert max(ratios) <= 1.10


def test_a_corrupted_certificate_is_rejected():
    pipeline = bw.design(plants.oscillator())._pipeline
    graph, plan = pipeline.graphs[0], pipeline.plans[0]
    widths, (first, relation) = plan.certificate.widths, plan.choice[0]
    assert verify(graph, plan.choice, widths)
    assert not verify(graph, plan.choice, widths * [1, 1 - 1e-9])
    shares = relation.shares(np.ones(len(graph.lifted.quantities)), graph.agent_models[0].present)
    for i in np.flatnonzero(shares > 1e-3):
        corrupted = relation.coefficients.copy()
        corrupted[i] *= 1.001
        assert not verify(graph, [[first, replace(relation, coefficients=corrupted)]], widths)


def test_without_a_domain_the_design_is_sound_and_says_what_is_missing():
    plant = plants.van_der_pol()
    design = bw.design(plant)
    assert not design.certified
    assert design.report.conditions["jacobian_bounds"].holds is False
    assert "Give 'x1', 'x2' a range in domain=" in str(design.report).replace(
        "'x2', 'x1'", "'x1', 'x2'"
    )
    truth = bw.simulate(plant, 800)
    assert_holds(bounds := design.compile().run(truth.y), truth.x)
    assert bounds.width[400:, 1].mean() < 0.15
    assert bw.design(plants.van_der_pol(domain={x1: (-3, 3), x2: (-4, 4)})).certified


def test_a_width_that_rests_on_the_domain_is_not_certified():
    plant = bw.Plant(
        {x1: x1 + w}, outputs={}, noise={w: (-1, 1)}, initial={x1: (0, 0)}, domain={x1: (-5, 5)}
    )
    design = bw.design(plant)
    assert not design.certified
    assert design.steady_width[0] == np.inf
    assert design.compile().run(np.empty((9, 0))).width[-1, 0] == 10


def test_a_term_in_both_equations_is_one_source():
    plant = bw.Plant(
        {x1: x1 / 2 + sp.sin(x1) + w},
        outputs={"y": sp.sin(x1) + v},
        noise=plants.within(0.1, w, v),
        initial={x1: (-1, 1)},
    )
    assert bw.design(plant, window=1).steady_width == pytest.approx([0.8], rel=1e-6)


def test_uncertain_parameters_and_inputs_that_multiply_states():
    gain = sp.Symbol("gain")
    plant = bw.Plant(
        {x1: x1 + x2 / 10, x2: gain * x2 + u * sp.cos(x1) / 10 + w},
        outputs={"y": x1 + v},
        inputs=[u],
        parameters={gain: (0.7, 0.8)},
        noise=plants.within(0.01, w, v),
        initial=plants.within(1, x1, x2),
        domain={u: (-1, 1), x2: (-3, 3)},
    )
    design = bw.design(plant)
    assert design.certified
    for seed in range(4):
        truth = bw.simulate(plant, 200, u=lambda k: np.sin(k / 9), noise="corners", seed=seed)
        assert_holds(bounds := design.compile().run(truth.y, truth.u), truth.x)
        assert (bounds.width[100:] <= design.steady_width * (1 + 1e-9)).all()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_design_does_not_depend_on_the_units(scale):
    plant = bw.Plant(
        {x1: x1 + x2 / (100 * sp.Rational(str(scale))), x2: x2 + w},
        outputs={"y": x1 + v},
        noise={w: (-0.001 * scale, 0.001 * scale), v: (-0.01, 0.01)},
        initial={x1: (-1, 1), x2: (-scale, scale)},
    )
    floor = worst_case_floor(np.array([[1, 0.01], [0, 1]]), np.eye(1, 2), [0, 0.001], [0.01])
    np.testing.assert_allclose(bw.design(plant).steady_width / [1, scale], floor, rtol=0.005)


def test_relations_of_a_long_chain_stay_local():
    angles, rates, ws, vs = (sp.symbols(f"{s}:16") for s in ("a", "r", "w", "v"))
    pulls = [sum(2 * (b - a) for b in angles[max(i - 1, 0) : i + 2]) for i, a in enumerate(angles)]
    accelerations = (
        p + n - sp.Rational("9.81") * sp.sin(a) - r / 5
        for p, n, a, r in zip(pulls, ws, angles, rates, strict=True)
    )
    plant = bw.Plant.continuous(
        dict(zip([*angles, *rates], [*rates, *accelerations], strict=True)),
        dt=0.01,
        discretize="euler",
        outputs={f"y{i}": a + n for i, (a, n) in enumerate(zip(angles, vs, strict=True))},
        noise=plants.within(0.1, *ws) | plants.within(0.01, *vs),
        initial=plants.within(1, *angles, *rates),
    )
    design = bw.design(plant)
    assert design.steady_width[16:].max() <= 0.193  # 0.184 at the ends, and a spring more within.
    assert max(len(relation.lags) for relation in design._pipeline.plans[0].choice[0]) < 300
    truth = bw.simulate(plant, 60, noise="corners")
    assert_holds(design.compile().run(truth.y), truth.x)


def test_a_plant_that_is_sampled_fast_gets_a_longer_window():
    plant = plants.first_state_measured(
        {x1: x1 + x2 / 1000, x2: x2 + w / 1000}, plants.within(0.1, w, v)
    )
    design = bw.design(plant)
    assert design.report.window == 256
    assert design.steady_width[1] == pytest.approx(0.4 / 0.256 + 0.0257, rel=1e-3)
    assert "coordinates=" in " ".join(design.report.notes)


@pytest.mark.parametrize(
    ("factor", "radius"),
    [(sp.Rational(3, 7) ** 6000, 0.1), (0.5, 1e-310), (0.5, sp.cos(1) ** 2 + sp.sin(1) ** 2 - 1)],
)
def test_extreme_numbers_are_designed_for(factor, radius):
    noise = {w: (-0.1, 0.1), v: (0, radius)}
    plant = plants.first_state_measured({x1: factor * x1 + x2, x2: x2 / 2 + w}, noise)
    assert bw.design(plant).certified


def test_a_constant_that_flint_would_misread_is_refused():
    with pytest.raises(bw.BoundwiseError, match="'w'"):
        bw.Plant({x1: w}, outputs={}, initial={x1: 0}, parameters={w: sp.polylog(0.5, sp.S(1) / 3)})
