"""The tests of the guarantee can fail: each unsound edit here makes one of them lose the truth."""

import numpy as np
import pytest
import sympy as sp
from support.compasses import TURN, assert_arcs_hold
from support.harness import assert_holds, interpreted
from support.planting import NotPlanted, TextEdit, plant_in_source
from support.random_checks import check
from support.random_plants import QUICK_SEEDS
from support.random_sensors import SENSOR_SEEDS

import boundwise as bw
from boundwise.observers.relations import repair, stencil

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")

x, x1, x2, w, w1, w2, v = sp.symbols("x x1 x2 w w1 w2 v")
FINE = (-1e-6, 1e-6)
LOST = "not in|missed|conflict|^row "  # What a lost truth says, unlike an assertion of the package.

GENERATED_FAULTS = {
    "an outward rounding is removed": ("maximum(x - ULP * abs(x), -INF)", "maximum(x, -INF)"),
    "a corner is flipped": ("return minimum(a[1], LARGEST), a[1]", "return a[0], a[0]"),
    "a signal's radius is dropped": ("where(bounded, reach, HUGE)", "where(bounded, TINY, HUGE)"),
    "a stale slot of the ring buffer is read": ("history + whole(memory[HEAD])", "history"),
}


@pytest.mark.parametrize("fault", GENERATED_FAULTS)
def test_a_fault_in_generated_code_is_caught(fault):
    edit = TextEdit(*GENERATED_FAULTS[fault])
    with pytest.raises(AssertionError, match=LOST):
        for seed in QUICK_SEEDS:
            check(seed, edit, compiled=False)
        if not edit.count:
            raise NotPlanted(f"no generated module holds {GENERATED_FAULTS[fault][0]!r}")
    assert edit.count
    check(seed, compiled=False)  # The edit is to blame.


SENSOR_FAULTS = {
    "a family has a copy too few": (
        "len(self._part.outputs.roots), sensor.at_most + 1",
        "len(self._part.outputs.roots), sensor.at_most",
    ),
    "a family outlives its window": (
        "layout.FAMILY_WINDOW: sensor.within",
        "layout.FAMILY_WINDOW: 9 * sensor.within",
    ),
    "the last outlier allowed is a conflict": (
        "block.load(ages + 2 * sensor.at_most)",
        "block.load(ages + 2 * sensor.at_most - 2)",
    ),
    "two arcs are taken to count their turns alike": (
        "scope.compute(arcs.narrow_arc, own, arc)",
        "scope.compute(iv.intersect, own, arc)",
    ),
}


@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_fault_in_outliers_or_angles_is_caught(fault, monkeypatch, empty_cache):
    with monkeypatch.context() as patch, pytest.raises(AssertionError, match=LOST):
        empty_cache(patch)
        plant_in_source(patch, *SENSOR_FAULTS[fault])
        for seed in SENSOR_SEEDS:
            check(seed, compiled=False)
    check(seed, compiled=False)


def assert_a_spin_is_held_while_its_angle_is_lost():
    """The rate is a difference of past angles, which is wrong by a turn if they are counted anew."""
    plant = bw.Plant(
        {x1: x1 + x2, x2: x2 + w},
        outputs={"compass": x1 + v},
        noise={w: (-0.05, 0.05), v: (-0.1, 0.1)},
        periods={"compass": 2 * sp.pi},
        angles=[x1],
        initial={x1: (-0.1, 0.1), x2: (-1, 1)},
    )
    truth = np.c_[0.9 * np.arange(60), np.full(60, 0.9)]
    y = truth[:, 0] % TURN
    y[10:30] = np.nan
    assert_arcs_hold(bw.design(plant, adaptive=False, window=4).compile().run(y), truth, [0])


@pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")
def test_a_history_that_keeps_its_turns_is_caught(monkeypatch, empty_cache):
    assert_a_spin_is_held_while_its_angle_is_lost()
    empty_cache(monkeypatch)
    plant_in_source(monkeypatch, "self.history.forget_turns(scope.block, lost)", "pass")
    with pytest.raises(AssertionError, match=LOST):
        assert_a_spin_is_held_while_its_angle_is_lost()


TABLE_FAULTS = {
    "a table's range misses its knots": (
        "hull(tree_hull(table, line, cells[0] + 1.0, cells[1] + 1.0), hull(left, right))",
        "hull(left, right)",
    ),
    "a grid's range misses its rows": ("hull(rows, columns)", "columns"),
    "a table's inverse passes a knot that reaches the reading": (
        "reached = hull(block, start)",
        "reached = start",
    ),
    "a grid's inverse stops at the first solutions": (
        "outermost_solutions(table, axis, -1.0, z, a, b)[1]",
        "first[1]",
    ),
    "a branch is dropped though it fits": (
        "a, hull(a, b))\n    return choose(a_witness",
        "a, a)\n    return choose(a_witness",
    ),
}


def assert_ridges_are_held(edit=None):
    """Each state sits on a ridge or beyond one, where only the knots inside its bounds show it."""
    ridge = bw.table(x, [0, 1, 2, 3, 4], [0, 2, 0, 2, 0])
    ridges = bw.table((x2, x1), ([0, 1], [0, 1, 2, 3, 4]), [[0, 2, 0, 2, 0]] * 2)
    choice = sp.Piecewise((x2**2, x2 < 0.5), ((1 - x2) / 2, True))
    plant = bw.Plant(
        {x: x, x1: x1, x2: x2},
        outputs={"a": ridge + v, "b": ridges + w, "c": choice + w1},
        noise=dict.fromkeys([v, w, w1], FINE),
        initial={x: (0, 4), x1: (0, 4), x2: (0, 1)},
    )
    observer = interpreted(bw.design(plant, window=1), edit)
    assert_holds(observer.run([[1.5, 1.5, 0.125]]), [[0.75, 3.25, 0.75]])


@pytest.mark.parametrize("fault", TABLE_FAULTS)
def test_a_fault_in_a_table_or_a_branch_is_caught(fault):
    assert_ridges_are_held()
    with pytest.raises(AssertionError, match=LOST):
        assert_ridges_are_held(edit := TextEdit(*TABLE_FAULTS[fault]))
    assert edit.count == 1


def test_skipping_the_exact_repair_is_caught(monkeypatch, empty_cache):
    def trusting(multipliers, required, desired):
        for combination in (*required, *desired):
            combination.clear()
        return {key: repair.rounded(value) for key, value in multipliers.items()} | {
            repair.CONSTANT: repair.rounded(1.0)
        }

    with monkeypatch.context() as patch, pytest.raises(AssertionError, match=LOST):
        empty_cache(patch)
        patch.setattr(stencil, "repair", trusting)
        for seed in QUICK_SEEDS:
            check(seed, compiled=False)
    check(seed, compiled=False)


def noise_that_turns_after_each_sample():
    """An output reads w = 1 at each sample, and w is -1 in between. So x = -t."""
    plant = bw.Plant.continuous(
        {x: w}, dt=1, outputs={"y": w + v}, noise={w: (-1, 1), v: FINE}, initial={x: FINE}
    )
    return plant, np.ones(4), -np.arange(4.0)[:, None]


def noise_that_drives_round_a_square():
    """Brockett's integrator: x gains twice the area that (x1, x2) goes round, here 2 (1/4)^2.

    With one value of the noise for the whole period, the path would be straight and gain nothing.
    """
    plant = bw.Plant.continuous(
        {x1: w1, x2: w2, x: x1 * w2 - x2 * w1},
        dt=1,
        outputs={"y": x1 + v},
        noise={w1: (-1, 1), w2: (-1, 1), v: FINE},
        initial=dict.fromkeys([x1, x2, x], FINE),
    )
    return plant, np.zeros(2), np.array([[0, 0, 0], [0, 0, 1 / 8]])


def unknown_function_that_grows_between_samples():
    """An output reads r(x) = x at each sample, and x = exp(t) / 4 stays within the prior."""
    r = bw.unknown_function("r", lipschitz=1, prior=(-2, 2))
    plant = bw.Plant.continuous(
        {x: r(x)}, dt=0.5, outputs={"y": r(x) + v}, noise={v: FINE}, initial={x: (0.2499, 0.2501)}
    )
    truth = np.exp(np.arange(4) / 2) / 4
    return plant, truth, truth[:, None]


ODE_FAULTS = {  # The solution in closed form that shows it, the text, and its replacement.
    "a noise that an output sees is its own mean": (
        noise_that_turns_after_each_sample,
        "for w in noise if w in seen}",
        "for w in ()}",
    ),
    "the speeds have no later noise of their own": (
        noise_that_drives_round_a_square,
        "ops.substitute(list(system.dynamics.values()), later)",
        "list(system.dynamics.values())",
    ),
    "a call's box at the sample serves for the period": (
        unknown_function_that_grows_between_samples,
        "start.update((call, self.system.box[call]) for call in self.system.calls)",
        "pass",
    ),
}


def assert_solution_is_held(solved_ode):
    plant, y, truth = solved_ode()
    bounds = bw.design(plant, window=2).compile().run(y)
    assert_holds(bounds, truth)
    assert np.isfinite(bounds.width).all()


@pytest.mark.parametrize("fault", ODE_FAULTS)
def test_an_ode_is_held_and_a_fault_in_its_enclosure_is_caught(fault, monkeypatch, empty_cache):
    solved_ode, old, new = ODE_FAULTS[fault]
    assert_solution_is_held(solved_ode)
    empty_cache(monkeypatch)
    plant_in_source(monkeypatch, old, new)
    with pytest.raises(AssertionError, match=LOST):
        assert_solution_is_held(solved_ode)


def test_a_fault_whose_text_is_gone_is_an_error(monkeypatch):
    with pytest.raises(NotPlanted):
        plant_in_source(monkeypatch, "no such text in the package", "pass")
