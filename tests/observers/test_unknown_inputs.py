"""States and inputs are bounded whatever the inputs' size, with feedthrough of any rank."""

import numpy as np
import pytest
import sympy as sp
from support import plants
from support.harness import assert_holds, example
from support.plants import d1, d2, v, v1, v2, w, x1, x2

import boundwise as bw


def attacks(size, steps, seed=0):
    return size * np.random.default_rng(seed).uniform(-1, 1, (steps, 2))


def scalar_plant(next_value, output, radius=0.1, **more):
    return bw.Plant(
        {x1: next_value},
        outputs={"y": output},
        unknown_inputs=[d1],
        noise=plants.within(radius, w, v),
        initial={x1: (-1, 1)},
        **more,
    )


def test_rank_deficient_feedthrough_is_certified():
    plant = example("feedthrough").plant
    np.testing.assert_allclose(bw.design(plant, window=1).steady_width, (14.03, 8.87), atol=5e-3)
    design = bw.design(plant)
    assert (design.steady_width <= (12.6, 8.45)).all()
    assert design.input_delay == {"d1": 1, "d2": 1}
    assert all(design.report.conditions[key].holds for key in ("input_rank", "decoupling"))


def test_cells_narrow_the_feedthrough_example():
    plant = example("feedthrough").plant
    observer, widths = bw.design(plant, cells=32).compile(), []
    for seed in range(6):
        truth = bw.simulate(plant, 201, d=attacks(1, 201, seed), seed=seed)
        assert_holds(bounds := observer.run(truth.y), truth.x, truth.d)
        widths.append(bounds.width[101:])
        truth = bw.simulate(
            plant, 60, d=attacks(10.0 ** (3 * seed), 60), noise="corners", seed=seed
        )
        assert_holds(observer.run(truth.y), truth.x, truth.d)
    assert (np.mean(widths, axis=(0, 1)) <= (1.9, 2.6)).all()


def test_the_linear_example_is_at_its_floor():
    design = bw.design(plants.attacked_linear())
    np.testing.assert_allclose(design.steady_width, (0.1, 0.2, 0.1), rtol=1e-9)
    np.testing.assert_allclose(design.steady_input_width, (0.23, 0.2), rtol=1e-9)
    assert design.input_delay == {"d1": 1, "d2": 0}


@pytest.mark.parametrize("size", [1, 1e6, 1e15])
@pytest.mark.parametrize("plant", [plants.attacked_linear(), example("feedthrough").plant])
def test_nothing_is_missed_whatever_the_size(plant, size):
    design = bw.design(plant)
    for seed in range(3):
        truth = bw.simulate(plant, 100, d=attacks(size, 100, seed), noise="corners", seed=seed)
        assert_holds(bounds := design.compile().run(truth.y), truth.x, truth.d)
        if size == 1:
            widths = (bounds.input_upper - bounds.input_lower)[60:-1]
            assert (widths <= design.steady_input_width * (1 + 1e-6)).all()


def test_run_aligns_inputs_and_step_gives_them_late():
    plant = example("accelerometer").plant
    design = bw.design(plant)
    assert design.input_delay == {"d": 2}
    assert design.steady_input_width == pytest.approx([4 * 0.0012 / 0.07**2 + 0.2])
    truth, observer = bw.simulate(plant, 30, d=example("accelerometer").d), design.compile()
    assert_holds(bounds := observer.run(truth.y), truth.x, truth.d)
    assert np.isfinite(bounds["d"][0][:-2]).all()
    assert (bounds.input_lower[-2:] == -np.inf).all()
    observer.reset()
    late = np.array([observer.step(y).input_upper for y in truth.y])
    np.testing.assert_array_equal(late[2:], bounds.input_upper[:-2])


@pytest.mark.parametrize(
    ("plant", "recovers"), [(plants.attacked_linear(), True), (example("feedthrough").plant, False)]
)
def test_a_missing_sample_gives_infinite_bounds_and_the_report_foretells_the_rest(plant, recovers):
    design = bw.design(plant)
    truth = bw.simulate(plant, 40, d=attacks(1, 40))
    truth.y[20] = np.nan
    assert_holds(bounds := design.compile().run(truth.y), truth.x, truth.d)
    assert np.isinf(bounds.width[20]).any()
    assert np.isfinite(bounds.width[-1]).all() == recovers
    assert ("finite bounds return for every state" in " ".join(design.report.notes)) == recovers


def test_full_rank_feedthrough_is_substituted():
    """The published observer diverges on this plant, although its own test passes."""
    design = bw.design(scalar_plant(x1 / 2 + d1 + w, x1 / 10 + d1 + v), window=1)
    assert design.steady_width == pytest.approx([0.4 / 0.6])


def test_limits_are_those_of_the_recursion():
    assert bw.design(scalar_plant(w, v + d1)).steady_width == pytest.approx([0.2])
    assert not bw.design(scalar_plant(x1 + w, v + d1)).certified


def test_the_narrower_of_two_routes_bounds_the_input():
    plant = bw.Plant(
        {x1: d1 + w},
        outputs={"state": x1, "input": d1 + v},
        unknown_inputs=[d1],
        noise={w: (-10, 10), v: (-0.1, 0.1)},
        initial={x1: (-1, 1)},
    )
    assert bw.design(plant).steady_input_width == pytest.approx([0.2])


def test_an_undetectable_plant_is_sound_and_unproved():
    plant = scalar_plant(x1 / 2 + d1, d1 - x1)
    design = bw.design(plant)
    assert not design.certified
    assert design.report.conditions["detectability"].holds is False
    assert "1.5" in design.report.conditions["detectability"].detail
    truth = bw.simulate(plant, 30, d=lambda k, x: x[0])
    assert_holds(design.compile().run(truth.y), truth.x, truth.d)


def test_a_nonlinear_attack_is_renamed():
    plant = bw.Plant(
        {x1: x1 / 2 + w, x2: x2 / 2 + x1 + d1**3},
        outputs={"a": x1 + d1**3 + v1, "b": x2 + v2},
        unknown_inputs=[d1],
        noise=plants.within(0.01, w, v1, v2),
        initial=plants.within(1, x1, x2),
    )
    design = bw.design(plant)
    assert design.certified
    assert "d1**3" in " ".join(design.report.notes)
    truth = bw.simulate(plant, 60, d=lambda k: 5 + 100 * (k % 3), noise="corners")
    assert_holds(bounds := design.compile().run(truth.y), truth.x, truth.d)
    assert (bounds.input_upper - bounds.input_lower)[30:-2].max() < 0.01


def test_an_input_with_a_domain_may_multiply_the_state():
    plant = scalar_plant(x1 / 2 + d1 * sp.sin(x1) + w, x1 + v, domain={d1: (-0.2, 0.2)})
    truth = bw.simulate(plant, 50, d=lambda k: 0.2 * (-1) ** k, noise="corners")
    assert_holds(bounds := bw.design(plant).compile().run(truth.y), truth.x, truth.d)
    assert (abs(np.array(bounds["d1"])) <= 0.2 + 1e-12).all()


def test_irrational_coefficients_cancel_by_a_verified_solve():
    plant = bw.Plant(
        {x1: x1 / 2 + sp.pi * d1 + w, x2: x2 / 2 + sp.sqrt(2) * d1 + d2},
        outputs={"a": x1 + sp.E * x2 + v1, "b": sp.pi * x2 - x1 + v2},
        unknown_inputs=[d1, d2],
        noise=plants.within(0.01, w, v1, v2),
        initial=plants.within(1, x1, x2),
    )
    design = bw.design(plant)
    assert design.certified
    assert np.isfinite(design.steady_input_width).all()
    truth = bw.simulate(plant, 50, d=attacks(1e15, 50), noise="corners")
    assert_holds(design.compile().run(truth.y), truth.x, truth.d)


@pytest.mark.parametrize("corner", ["0.6", "0.6000001", "0.600000000000001"])
def test_a_near_miss_of_rank_is_never_taken_for_a_hit(corner):
    plant = bw.Plant(
        {x1: x1 / 2 + w},
        outputs={
            "a": x1 + 0.1 * d1 + 0.3 * d2 + v1,
            "b": 0.2 * d1 + sp.Rational(corner) * d2 + v2,
        },
        unknown_inputs=[d1, d2],
        noise={w: (-1, 1)} | plants.within(0.01, v1, v2),
        initial={x1: (-1, 1)},
    )
    design = bw.design(plant)
    # At full rank the readings say nothing, and the dynamics alone give 4.
    assert design.steady_width[0] >= 4 or corner == "0.6"
    if len(corner) < 12:  # Closer than the solver's tolerance, the design is left unproved.
        assert design.steady_width == pytest.approx([0.03 if corner == "0.6" else 4])
    truth = bw.simulate(plant, 30, d=attacks(1e15, 30), noise="corners")
    assert_holds(design.compile().run(truth.y), truth.x, truth.d)


def test_an_idle_channel_may_undefine_only_a_branch_that_is_not_taken():
    def modes(term):
        ranges = plants.within(1, d1, d2)
        return bw.attack_modes(
            bw.Plant(
                {x1: term + d2}, outputs={}, unknown_inputs=[d1, d2], initial={x1: 0}, domain=ranges
            )
        )

    guarded = modes(sp.Piecewise((sp.sin(d1) / d1, sp.Ne(d1, 0)), (1, True)))
    assert bw.simulate(guarded, 2, mode="d2").x[1, 0] == 1
    with pytest.raises(bw.BoundwiseError, match="undefined at d1 = 0"):
        modes(sp.sin(d1) / d1)


def test_ranges_given_with_the_inputs_are_not_dropped():
    with pytest.raises(bw.BoundwiseError, match="domain="):
        bw.Plant({x1: d1}, outputs={}, unknown_inputs={d1: (-1, 1)}, initial={x1: 0})
