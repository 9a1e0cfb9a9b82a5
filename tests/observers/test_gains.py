"""A design's gains, its comparison system, and the bound on its widths at every step."""

import numpy as np
import pytest
import sympy as sp
from support import plants
from support.harness import example
from support.plants import d1, u, v, v1, v2, w, w1, w2, within, x1, x2

import boundwise as bw

A, C = np.array([[0.9, 0.2], [-0.3, 0.8]]), np.array([[1.0, 0.5], [0.0, 200.0]])
NOISE = np.array([0.02, 0.04]), np.array([0.1, 80.0])  # The widths of w and of v.


def linear(rows=(0, 1)):
    states, outputs = sp.Matrix([x1, x2]), sp.Matrix(C) * sp.Matrix([x1, x2]) + sp.Matrix([v1, v2])
    radii = np.concatenate(NOISE) / 2
    return bw.Plant(
        dict(zip(states, sp.Matrix(A) * states + sp.Matrix([w1, w2]), strict=True)),
        outputs={f"y{i}": outputs[i] for i in rows},
        noise={s: (-r, r) for s, r in zip((w1, w2, v1, v2), radii, strict=True)},
        initial=within(1, x1, x2),
    )


def textbook_step(gains, a, c, noise, box, y, next_y):
    """x+ = (T A - L C) x + T w + L (y - v) + Gamma (y+ - v+), on a centre and a width."""
    gain, weights, newest = gains["L"], gains["T"], gains["Gamma"]
    closed = weights @ a - gain @ c
    forcing = abs(weights) @ noise[0] + (abs(gain) + abs(newest)) @ noise[1]
    return closed @ box[0] + gain @ y + newest @ next_y, abs(closed) @ box[1] + forcing


@pytest.mark.parametrize("rows", [[0], [1], [0, 1]])
@pytest.mark.parametrize("synthesis", ["width", "l1", "hinf"])
def test_a_textbook_observer_converges_to_the_certified_widths(rows, synthesis):
    design, c = bw.design(linear(rows), window=1, synthesis=synthesis), C[rows]
    gains, truth = design.gains, bw.simulate(linear(rows), 400, noise="corners")
    np.testing.assert_allclose(gains["T"], np.eye(2) - gains["Gamma"] @ c, atol=1e-9)
    box = np.zeros(2), np.full(2, 2.0)
    for k in range(399):
        box = textbook_step(gains, A, c, (NOISE[0], NOISE[1][rows]), box, *truth.y[k : k + 2])
        assert (abs(truth.x[k + 1] - box[0]) <= box[1] / 2 + 1e-9).all()
    assert box[1] == pytest.approx(design.steady_width, rel=1e-6)
    comparison = design.comparison
    np.testing.assert_allclose(comparison.M, abs(gains["T"] @ A - gains["L"] @ c), atol=1e-9)
    assert np.linalg.solve(np.eye(2) - comparison.M, comparison.b) == pytest.approx(box[1])


def test_the_gains_of_the_feedthrough_example_cancel_its_inputs():
    plant = example("feedthrough").plant
    gains, parts = bw.design(plant, window=1).gains, bw.decouple(plant)
    np.testing.assert_allclose(gains["L"], [[-0.2583, 0.1133], [0.0795, -0.0349]], atol=1e-4)
    np.testing.assert_allclose(gains["Gamma"], [[-0.4167, -0.1667], [1.6667, 0.6667]], atol=1e-4)
    np.testing.assert_allclose(gains["T"] @ parts.G, gains["L"] @ parts.H, atol=1e-12)


def test_each_agents_gains_give_its_comparison_system():
    design = bw.design(example("unicycle").unicycle(3), window=1)
    slack = np.kron([[0, 1], [0, 0]], np.full((2, 2), 0.01))
    own = {}
    for agent, rows in example("unicycle").SENSORS.items():
        c, radii = map(np.array, zip(*rows[:3], strict=True))
        gain, weights, newest = design.gains[agent].values()
        matrix = abs(weights - gain @ c) + abs(weights) @ slack
        forcing = abs(weights) @ [0.2, 0.2, 0, 0] + (abs(gain) + abs(newest)) @ (2 * radii)
        np.testing.assert_allclose(design.comparison[agent].M, matrix, atol=1e-9)
        np.testing.assert_allclose(design.agent(agent).comparison.b, forcing)
        own[agent] = matrix @ design.steady_width[agent] + forcing
    for agent, heard in example("unicycle").HEARS.items():
        least = np.min([own[other] for other in (agent, *heard)], axis=0)
        assert least == pytest.approx(design.steady_width[agent])


def test_a_given_gain_comes_back_with_its_unstable_matrix():
    design = bw.design(linear([0]), gain=[[3], [0]])
    assert design.gains["L"].tolist() == [[3], [0]] and not design.gains["Gamma"].any()
    np.testing.assert_allclose(design.comparison.M, abs(A - [[3], [0]] @ C[:1]))


def test_rows_without_a_relation():
    plant = bw.Plant(
        {x1: x1 + w, x2: x2 / 2 + d1},
        outputs={},
        unknown_inputs=[d1],
        noise=within(1, w),
        initial=within(1, x1, x2),
    )
    design = bw.design(plant, window=1)
    np.testing.assert_array_equal(design.gains["T"], [[1, 0], [np.nan, np.nan]])
    assert np.isinf(design.comparison.b).all()
    np.testing.assert_allclose(design.width_bound(3), [[2, 2], [4, np.inf], [6, np.inf]])


def test_a_long_window_has_a_comparison_system_and_no_gains():
    design = bw.design(plants.driven_pendulum())
    settled = np.linalg.solve(np.eye(2) - design.comparison.M, design.comparison.b)
    assert settled == pytest.approx(design.steady_width)
    with pytest.raises(bw.BoundwiseError, match="Design with window=1"):
        _ = design.gains


@pytest.mark.parametrize("options", [{}, {"window": 1}, {"synthesis": "hinf"}, {"gain": [0.1]}])
@pytest.mark.parametrize(
    ("a", "noise", "start"), [(0.9, 3, 5), (0.9, 3, 0.001), (-0.5, 0.1, 1), (1.05, 2, 0.01)]
)
def test_the_bound_is_the_exact_transient_of_a_scalar_plant(a, noise, start, options):
    plant = bw.Plant(
        {x1: a * x1 + u + w},
        outputs={"y": 2 * x1 + v},
        inputs=[u],
        noise=within(0.05, w) | within(noise, v),
        initial=within(start, x1),
    )
    exact = [min(2 * start, noise)]  # The widths of the states that fit readings of zero.
    for _ in range(79):
        exact.append(min(abs(a) * exact[-1] + 0.1, noise))
    bound = bw.design(plant, **options).width_bound(80)
    assert bound.shape == (80, 1) and (bound[:, 0] >= exact).all()
    np.testing.assert_allclose(bound[:, 0], exact, rtol=1e-6)


def delayed():
    late = bw.delay(u, 4, initial=(-1, 1))
    return bw.Plant(
        {x1: 0.9 * x1 + late * sp.cos(x2) / 4 + w, x2: bw.delay(x1, 2, initial=(-1, 1)) / 2 + late},
        outputs={"y": x1 + x2 + v},
        inputs=[u],
        noise=within(0.01, w, v),
        initial=within(0.01, x1, x2),
        domain=within(1, u),
    )


def delayed_ode():
    return bw.Plant.continuous(
        {x1: x2, x2: bw.delay(u, 3, initial=(-9, 9)) - sp.sin(x1) - x2 + w},
        dt=0.1,
        outputs={"y": x1 + v},
        inputs=[u],
        noise=within(0.01, w, v),
        initial=within(0.01, x1, x2),
        domain=within(9, u, x2),
    )


def spinning(**more):
    return bw.Plant(
        {x1: x1 + x2, x2: 0.99 * x2 + w},
        outputs={"compass": x1 + v},
        noise=within(0.05, w) | within(0.1, v),
        periods={"compass": 2 * sp.pi},
        **more,
    )


MODELS = {
    "vehicle": plants.vehicle,
    "oscillator": plants.oscillator,
    "triple integrator": plants.triple_integrator,
    "pendulum": plants.driven_pendulum,
    "attacked": plants.attacked_linear,
    "van der Pol": lambda: plants.van_der_pol(domain={x1: (-4, 4), x2: (-5, 5)}),
    "feedthrough": lambda: example("feedthrough").plant,
    "ODE": lambda: example("pendulum").plant,
    "unicycle": lambda: example("unicycle").unicycle(2),
    "modes": lambda: example("sparse_attack").plant,
    "delays": delayed,
    "delay in an ODE": delayed_ode,
    "wrapping": lambda: spinning(initial=within(0.5, x1, x2)),
    "angle": lambda: spinning(angles=[x1], initial={x1: (-4, 4), x2: (-1, 1)}),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_width_exceeds_the_bound(name):
    model = MODELS[name]()
    design = bw.design(model, adaptive=False)
    observer, steps = design.compile(), 80
    centres = {
        w.symbol: sum(ends) / 2 for w, ends in design._pipeline.model.systems[0].noise.items()
    }
    limits = design.width_bound(steps), design.input_width_bound(steps)
    for noise in ("corners", {symbol: float(centre) for symbol, centre in centres.items()}):
        truth = bw.simulate(model, steps, noise=noise)
        bounds = observer.run(truth.y, truth.u)
        for key, part in (bounds.agents or bounds.modes or {None: bounds}).items():
            limit = np.hstack([own if key is None else own[key] for own in limits])
            widths = np.hstack([part.width, part.input_upper - part.input_lower])
            assert (widths <= limit + 1e-300)[part.possible].all()
    lasting, certified = design.width_bound(3000), design.steady_width
    for key in certified if isinstance(certified, dict) else [None]:
        last, proved = (own if key is None else own[key] for own in (lasting, certified))
        assert (last[-1] <= proved * (1 + 1e-5)).all()


@pytest.mark.parametrize("name", ["oscillator", "triple integrator"])
def test_readings_of_zero_attain_the_bound_of_a_linear_plant(name):
    design = bw.design(model := MODELS[name]())
    bounds = design.compile().run(np.zeros((80, len(model.outputs))))
    np.testing.assert_allclose(bounds.width, design.width_bound(80), rtol=1e-6)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("kind", ["step", "gain", "stairs"])
def test_the_bound_covers_a_jump_that_the_time_lies_on(kind, dt):
    """The time is rounded outward, so the step takes both sides of a jump that is on its grid."""
    t = sp.Symbol("t")
    samples = t * (1 if dt is None else 10)
    term = {
        "step": sp.Piecewise((1, samples >= 70), (0, True)),
        "gain": sp.Piecewise((x2, samples >= 70), (0, True)),
        "stairs": sp.floor(samples / 70),
    }[kind]
    plant = bw.Plant(
        {x1: x1 / 4 + term + w, x2: x2},
        outputs={},
        time=t,
        dt=dt,
        noise=within(0.01, w),
        initial={x1: 0, x2: 1},
        domain=within(1, x2),
    )
    design = bw.design(plant, adaptive=False)
    widths, bound = design.compile().run(np.empty((130, 0))).width, design.width_bound(130)
    assert widths[71, 0] > 1 and (widths <= bound + 1e-12).all()
    assert bound[[69, 129], 0] == pytest.approx([0.02 / 0.75] * 2)


def test_a_branch_that_an_input_chooses_is_a_premise_of_the_widths():
    plant = bw.Plant(
        {x1: sp.Piecewise((x2, u >= 0.3), (0, True)), x2: x2 / 2 + 1 + w},
        outputs={},
        inputs=[u],
        noise=within(0.01, w),
        initial={x1: 0, x2: 2},
    )
    design = bw.design(plant, adaptive=False)
    observer, bound = design.compile(), design.width_bound(9)
    clear, on_it = (observer.run(np.empty((9, 0)), np.full(9, at)).width for at in (0.4, 0.3))
    assert (clear <= bound + 1e-12).all() and on_it[-1, 0] > 2 > design.steady_width[0]
    assert "no input lies within a rounding of a jump in it" in str(design.report)


def test_a_long_bound_is_filled_once_it_has_settled():
    design = bw.design(plants.vehicle())
    assert design.width_bound(2_000_000)[-1] == pytest.approx(design.steady_width)
    assert design.width_bound(0).shape == (0, 2)
    with pytest.raises(bw.BoundwiseError, match="steps must be a whole number"):
        design.width_bound(2.5)


@pytest.mark.parametrize("shift, is_met", [(0, True), (0.05, False)])
def test_the_report_names_a_jump_in_time_and_its_remedy_works(shift, is_met):
    a, noise, error, time = sp.symbols("a noise error time")
    plant = bw.Plant(
        {a: a / 2 + noise + sp.Mod(time + shift, 0.5)},
        outputs={"y": a + error},
        noise={noise: (-0.01, 0.01), error: (-1, 1)},
        initial={a: (-1, 1)},
        time=time,
        dt=0.1,
    )
    design = bw.design(plant)
    assert "no step falls within a rounding of a jump in time" in " ".join(
        str(design.report).split()
    )
    widths = design.compile().run(bw.simulate(plant, 200).y).width
    assert (widths <= design.width_bound(200)).all()
    assert (widths[100:] > 1.001 * design.steady_width).any() == is_met


def test_a_repeated_noise_of_no_width_hides_no_other_width():
    term = sp.Max(-w, x2 + w) + sp.cos(x2 * w)
    plant = bw.Plant(
        {x1: x1 / 2 + term, x2: x2 / 2},
        outputs={},
        noise={w: (0, 0)},
        initial={x1: (-1, 1), x2: (0, 1)},
    )
    design = bw.design(plant, adaptive=False)
    widths = design.compile().run(np.empty((5, 0))).width
    assert widths[1, 0] == pytest.approx(2)
    assert (widths <= design.width_bound(5)).all()
