"""Khajenejad, Jin and Yong, on modes: the figures of docs/publications.md, and the residuals."""

import numpy as np
import pytest
import sympy as sp
from support.c import c_observer
from support.harness import assert_same_bits, example, printed_by
from support.plants import v, vehicle, w, within, x1, x2

import boundwise as bw
from boundwise.modeling.plants.model import Model
from boundwise.observers.refinements.learning import argument_ranges, grid_sizes
from boundwise.observers.report.sampled_grids import SampledGrid


def halving(*offsets, initial=(-1, 1)):
    def plant(offset):
        noise = within(0.01, w) | within(0.1, v)
        return bw.Plant(
            {x1: x1 / 2 + offset + w}, outputs={"y": x1 + v}, noise=noise, initial={x1: initial}
        )

    return bw.Modes({f"m{i}": plant(offset) for i, offset in enumerate(offsets)})


def test_the_script(capsys, tmp_path):
    text, widths = printed_by("attack_policies", capsys, tmp_path, "--steps", "200")
    assert (widths["Boundwise's default"] < widths["published, corrected"]).all()
    assert "From the whole initial box, 2 of the 20 pairs" in text
    assert "From the centre of that box, 10 of the 20 pairs" in text
    assert "(an estimate from samples" in text and len([*tmp_path.glob("*.png")]) == 5


def test_residuals_are_the_reading_less_the_prediction():
    design, y = bw.design(halving(0, 1)), np.array([[0.4], [np.nan], [0.1], [0.0]])
    bounds = design.compile().run(y)
    true, false = bounds.modes.values()
    # After the first reading x lies in 0.4 +- 0.1, and two steps later in 0.1 +- 0.04, or 1.5 above.
    for mode, third in ((true, (-0.14, 0.14)), (false, (-1.64, -1.36))):
        ends = np.hstack([mode.residual_lower, mode.residual_upper])
        np.testing.assert_allclose(ends[:3], [(-0.7, 1.5), (-np.inf, np.inf), third])
    assert bounds.eliminated_at["m1"] == 2 and np.isinf(false.residual_lower[3])
    np.testing.assert_array_equal(bounds.residual_lower[2:], true.residual_lower[2:])
    assert_same_bits(c_observer(design).run(y), bounds)
    observer = design.compile()
    batch = observer.run_batch(np.array([y, [[0.4], [np.nan], [1.6], [1.8]]]))
    np.testing.assert_array_equal(batch.modes["m1"].residual_lower[0], false.residual_lower)


def test_residuals_use_what_is_known_of_a_policy():
    system = example("three_areas")
    truth = bw.simulate(system.plant, 3, functions=system.functions)
    bounds = bw.design(system.plant).compile().run(truth.y).modes["connected"]
    assert (bounds.residual_lower < 0).all() and (bounds.residual_upper > 0).all()
    assert (bounds.residual_upper - bounds.residual_lower).max() < 3  # The prior is 10 wide.


def test_a_plant_is_told_how_to_get_residuals():
    with pytest.raises(bw.BoundwiseError, match="Design Modes"):
        _ = bw.design(vehicle(), window=1).compile().run([0.0]).residual_lower
    bounds = bw.design(bw.Modes({"only": vehicle()}), window=1).compile().run([0.0])
    assert bounds.residual_upper[0] == pytest.approx([1.05])


def test_an_unstable_middle_slope_leaves_the_state_bounded():
    step, anywhere = 3 * sp.tanh(x1), {x1: (-sp.oo, sp.oo)}
    assert sum(bw.jacobian_bounds([step], anywhere)).item() / 2 == pytest.approx(1.5)
    assert bw.enclose(step, anywhere) == pytest.approx((-3, 3))


def test_a_narrower_start_decides_more():
    """x+ = x / 2 against x+ = -x / 2, which give the same outputs from zero alone."""
    plants = {
        sign: bw.Plant(
            {x1: sign * x1 / 2}, outputs={"y": x1 + v}, noise=within(0.1, v), initial={x1: (-4, 4)}
        )
        for sign in (1, -1)
    }
    design = bw.design(bw.Modes(plants))
    assert "design.mode_eliminations() looks further" in " ".join(design.report.notes)
    step, share = design.mode_eliminations(parts=1024)[1, -1]
    assert step is None and share == pytest.approx(1 - 0.3 / 4, abs=0.01)
    assert design.mode_eliminations({x1: (1, 4)})[1, -1] == (1, 1.0)
    assert design.mode_eliminations({"x1": 0})[1, -1] == (None, 0.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": {x1: (0, 2)}}, r"not within its initial range \[-1, 1\]"),
        ({"start": {x2: 0}}, "which is not a state"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"parts": 2**30}, "Lower parts"),
    ],
)
def test_a_bad_elimination_test_is_refused(arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.design(halving(0, 1)).mode_eliminations(**arguments)
    with pytest.raises(bw.BoundwiseError, match="only Modes have"):
        bw.design(vehicle(), window=1).mode_eliminations()


def test_the_observer_keeps_the_deadlines_that_rest_on_samples():
    system = example("three_areas")
    design = bw.design(system.plant)
    centre = {state: sum(side) / 2 for state, side in system.INITIAL.items()}
    deadlines, observer = design.mode_eliminations(centre), design.compile()
    for true in system.CONNECTED:
        for noise in ("corners", "uniform", dict.fromkeys([*system.w, *system.v], 0)):
            options = {"mode": true, "x0": centre, "noise": noise, "functions": system.functions}
            fell = observer.run(bw.simulate(system.plant, 91, **options).y).eliminated_at
            for false in fell.keys() - {true}:
                assert (
                    deadlines[true, false].step is None
                    or fell[false] <= deadlines[true, false].step
                )


@pytest.mark.parametrize("norm", [1, 2])
def test_the_tests_copy_of_a_grid_holds_the_steps(norm):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (12, 2))
    samples = bw.Samples(points, np.sin(points).sum(axis=1) / 2, 0.01, 0.02)
    r = bw.unknown_function("r", lipschitz=(1, 0.8), prior=(-2, 2), samples=samples, norm=norm)
    plant = bw.Plant(
        {x1: x2, x2: r(x1, x2) / 2}, outputs={}, initial=within(1, x1, x2), domain=within(1, x1, x2)
    )
    [system] = Model.of(plant).systems
    sides = argument_ranges(system, function := system.functions[0])
    grid = SampledGrid(function, sides, grid_sizes(function, sides)[:2])
    boxes = np.sort(rng.uniform(-1, 1, (150, 2, 1)) + rng.uniform(-0.3, 0.3, (150, 2, 2)))
    steps = bw.design(plant).compile().learned("r")._on_boxes(boxes)
    lower, upper = grid.enclose([tuple(boxes[:, j].T) for j in range(2)])
    assert (lower <= steps[:, 0]).all() and (steps[:, 1] <= upper).all()
    assert norm == 2 or np.allclose(np.c_[lower, upper], steps, atol=1e-6)
