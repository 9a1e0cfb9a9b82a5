"""The tableau's kernels never lose a point, by exact rational arithmetic; and would be caught at it."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from support.planting import plant_in_source

from boundwise.codegen.adaptive import reduction, simplex, tableau
from boundwise.codegen.adaptive.layout import (
    CENTRE,
    FIRST_SYMBOL,
    HINTED,
    SET_BOX,
    SET_END,
    SET_MOST_ROWS,
    SET_PER_STATE,
    SET_ROWS,
    SET_STATES,
    SET_STRIDE,
    SIZE,
    SLACK,
)

pytestmark = pytest.mark.filterwarnings("ignore:.* encountered in divide")  # As IEEE 754 has it.

STRIDE, MOST_ROWS = 64, 16
SCALES = (1e-12, 1.0, 1e12)


def exact(numbers):
    return np.vectorize(Fraction, otypes=[object])(numbers)


def rounded_up(number):
    return float(number) if float(number) >= number else np.nextafter(float(number), np.inf)


def rows_of(zonotope):
    rows = zonotope[SET_BOX + SET_PER_STATE * int(zonotope[SET_STATES]) :].reshape(-1, STRIDE)
    return rows[: int(zonotope[SET_ROWS]), : int(zonotope[SET_END])]


def values_at(rows, point):
    return exact(rows[:, CENTRE]) + exact(rows[:, FIRST_SYMBOL:]) @ point


def tableau_of(states, matrix):
    """The matrix has a row for each state and each constraint: its centre, and its coefficients."""
    zonotope = np.zeros(SET_BOX + SET_PER_STATE * states + (MOST_ROWS + 1) * STRIDE)
    zonotope[[SET_STATES, SET_ROWS, SET_END]] = states, len(matrix), CENTRE + matrix.shape[1]
    zonotope[[SET_STRIDE, SET_MOST_ROWS]] = STRIDE, MOST_ROWS
    zonotope[SET_BOX:][: 2 * states] = [-np.inf, np.inf] * states
    rows_of(zonotope)[:, CENTRE:] = matrix
    rows_of(zonotope)[:, SIZE] = [rounded_up(size) for size in abs(exact(matrix)).sum(axis=1)]
    return zonotope


def set_and_vertex(rng, scale, generators=6, constraints=3, slack=0.0):
    """A set of two states, and its highest point in the first. That is on every constraint's edge."""
    matrix = rng.normal(size=(2 + constraints, 1 + generators))
    matrix[:2] *= scale
    point = np.where(matrix[0, 1:] > 0, 1, -1).astype(object)
    matrix[2:, 0] = (1 + slack + 1e-13) * rng.choice([-1, 1], constraints) - matrix[2:, 1:] @ point
    zonotope = tableau_of(2, matrix)
    values = values_at(rows_of(zonotope), point)
    rows_of(zonotope)[2:, SLACK] = [rounded_up(abs(value) - 1) for value in values[2:]]
    return zonotope, point, values[:2]


def holds_with_one_generator_free(zonotope, point, free, states):
    """Whether some value of that generator gives these states, and meets every constraint."""
    rows, others = rows_of(zonotope), point.copy()
    others[free] = 0
    low, high = -1, 1
    for i, (row, value) in enumerate(zip(exact(rows), values_at(rows, others), strict=True)):
        target, reach = (states[i], row[SLACK]) if i < len(states) else (0, 1 + row[SLACK])
        ends = sorted((target - value + r) / row[FIRST_SYMBOL + free] for r in (-reach, reach))
        low, high = max(low, ends[0]), min(high, ends[1])
    return low <= high


def check_pivots(scale):
    rng = np.random.default_rng(0)
    for _ in range(60):
        zonotope, point, states = set_and_vertex(rng, scale, slack=rng.choice([0, 0.01]))
        constraint, generator = rng.integers(2, 5), rng.integers(6)
        rows_of(zonotope)[constraint, SLACK] *= rng.choice([1, 1, 3])
        tableau.pivot(zonotope, constraint, FIRST_SYMBOL + generator)
        assert holds_with_one_generator_free(zonotope, point, generator, states), "lost by a pivot"


def check_constraints(scale):
    rng = np.random.default_rng(1)
    for _ in range(60):
        zonotope, _, _ = set_and_vertex(rng, scale, constraints=0)
        point = exact(rng.uniform(-0.5, 0.5, 6))
        slack = rows_of(zonotope)[0, SLACK] = rng.choice([0, scale / 100])
        low = rounded_up(values_at(rows_of(zonotope), point)[0] + Fraction(slack))
        low = np.nextafter(low, -np.inf)  # The point is on the very edge of the strip.
        tableau.narrow_side(zonotope, 0, (low, low + scale * rng.choice([1e-14, 1e-6, 1, 100])))
        assert tableau.constrain_to_side(zonotope, 0), "lost as if the set were empty"
        (constraint,), (value,) = rows_of(zonotope)[2:], values_at(rows_of(zonotope)[2:], point)
        assert abs(value) <= 1 + Fraction(constraint[SLACK]), "lost by a constraint"


def extent(rows, direction):
    """How far the rows' joint values reach in that direction, whatever the constraints allow."""
    combined = direction @ exact(rows[:, CENTRE:])
    return combined[0] + abs(combined[1:]).sum() + abs(direction) @ exact(rows[:, SLACK])


def check_merges(scale):
    """Parallel generators merge without any excess, so that a single rounding shows."""
    rng = np.random.default_rng(2)
    for trial in range(12):
        matrix = rng.normal(size=(4, 25))
        if trial % 2:
            matrix[:, 1:] = matrix[:, rng.integers(1, 4, 24)] * 2.0 ** rng.integers(-3, 3, 24)
        matrix[:2] *= scale
        zonotope = tableau_of(2, matrix)
        before = rows_of(zonotope).copy()
        reduction.merge_generators(zonotope, 6, np.zeros(10 * STRIDE))
        after = rows_of(zonotope)
        assert after.shape == (4, FIRST_SYMBOL + 6)
        facets = [(b, -a, 0, 0) for a, b in after[:2, FIRST_SYMBOL:].T]
        mixed = rng.normal(size=(4, 4)) / [scale, scale, 1, 1]
        for direction in exact(np.vstack([np.eye(4), facets, mixed])):
            assert extent(after, direction) >= extent(before, direction), "lost by a merge"


def check_searches_and_reductions(scale):
    rng = np.random.default_rng(3)
    for _ in range(8):
        zonotope, _, states = set_and_vertex(rng, scale, generators=40, constraints=6, slack=0.01)
        work = np.zeros(10 * STRIDE)
        for kept in (4, 2):
            assert simplex.tighten_box(zonotope, work), "lost as if the set were empty"
            reduction.reduce_set(zonotope, kept, 8, work)
            assert zonotope[SET_ROWS] <= 2 + kept and zonotope[SET_END] == FIRST_SYMBOL + 8
        for i, state in enumerate(states):
            low, high = tableau.side_of(zonotope, i)
            assert float(low) <= state <= float(high), "lost from the box"


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    "check", [check_pivots, check_constraints, check_merges, check_searches_and_reductions]
)
def test_no_point_is_lost(check, scale):
    check(scale)


FAULTS = {  # The check that shows it, the text, and its replacement.
    "a pivot's rounding is not allowed for": (check_pivots, "+ ELEMENT_ERROR * row[SIZE]", ""),
    "a pivot forgets its constraint's slack": (
        check_pivots,
        "-(1.0 + row[SLACK]) * ROUND_UP",
        "-ROUND_UP",
    ),
    "a strip forgets its row's slack": (
        check_constraints,
        "down(allowed[0] - row[SLACK])",
        "down(allowed[0])",
    ),
    "a merge's rounding is not allowed for": (check_merges, "LONG_SUM_ERROR * rounded", "0.0"),
    "a partner does not grow": (check_merges, "1.0 + abs(share)", "1.0"),
    "a merge's rest is dropped from the states": (
        check_merges,
        "] = boxed[i]\n    out",
        "] = 0.0\n    out",
    ),
    "a merge's rest is dropped from the constraints": (
        check_merges,
        "boxed[i] + LONG_SUM_ERROR",
        "LONG_SUM_ERROR",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_caught(fault, monkeypatch):
    check, old, new = FAULTS[fault]
    plant_in_source(monkeypatch, old, new)
    with pytest.raises(AssertionError, match=r"^lost"):
        check(1.0)


def test_the_search_finds_the_bounds_of_a_linear_program():
    rng = np.random.default_rng(4)
    for _ in range(10):
        matrix = rng.normal(size=(6, 9))
        matrix[2:, 0] = rng.uniform(-0.9, 0.9, 4)
        zonotope = tableau_of(2, matrix)
        assert simplex.tighten_box(zonotope, np.zeros(10 * STRIDE))
        strips = np.vstack([matrix[2:], -matrix[2:]])
        for i, (centre, *row) in enumerate(matrix[:2]):
            ends = [
                centre
                + sign
                * linprog(sign * np.array(row), strips[:, 1:], 1 - strips[:, 0], bounds=(-1, 1)).fun
                for sign in (1, -1)
            ]
            assert tableau.side_of(zonotope, i) == pytest.approx(ends, abs=1e-4)


def test_no_hint_can_lose_a_point():
    rng = np.random.default_rng(5)
    for _ in range(20):
        zonotope, _, states = set_and_vertex(rng, 1.0, generators=12, constraints=6, slack=0.01)
        tableau.hint_of(zonotope, 0)[: 8 * HINTED] = rng.integers(-10, 20, 8 * HINTED)
        assert simplex.tighten_box(zonotope, np.zeros(10 * STRIDE))
        for i, state in enumerate(states):
            low, high = tableau.side_of(zonotope, i)
            assert float(low) <= state <= float(high)


def test_a_second_search_starts_where_the_first_ended(monkeypatch):
    rng = np.random.default_rng(6)
    matrix = rng.normal(size=(6, 12))
    matrix[2:, 0] = 0.0
    zonotope, work = tableau_of(2, matrix), np.zeros(10 * STRIDE)
    first = simplex.bound_state(zonotope, 0, 1.0, work)
    monkeypatch.setattr(simplex, "MOST_PIVOTS", 0)
    assert simplex.bound_state(zonotope, 0, 1.0, work)[1] == pytest.approx(first[1])
    assert first[1] < 0.9 * simplex.bound_state(tableau_of(2, matrix), 0, 1.0, work)[1]


def test_constraints_that_only_together_leave_nothing_prove_the_set_empty():
    def is_possible(least_sum):
        """Both generators are at most 0.5."""
        matrix = np.array([[0, 1, 1], [0.5, 1, 0], [0.5, 0, 1], [-1 - least_sum, 1, 1]], float)
        return simplex.tighten_box(tableau_of(1, matrix), np.zeros(10 * STRIDE))

    assert is_possible(1.0) and not is_possible(1.001)
