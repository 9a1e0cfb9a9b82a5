"""Affine forms, an ODE's tubes and the pieces' cover hold the truth; and a fault in each is caught."""

import math
import random

import numpy as np
import pytest
import sympy as sp
from support.expressions import (
    EVERY_RULE,
    LIPSCHITZ,
    TABULATED,
    WILD,
    Undefined,
    holds,
    mp,
    point_in,
    random_expression,
    random_interval,
    tabulated,
    value,
)
from support.parts import LonePart, kernels

import boundwise as bw
from boundwise.codegen.adaptive.affine_rows import half_width, is_known
from boundwise.codegen.adaptive.layout import CENTRE, FIRST_SYMBOL, SIZE, SLACK
from boundwise.codegen.adaptive.linear_flow import RATES
from boundwise.modeling.arithmetic.intervals import middle

x, y, z, w = sp.symbols("x y z w", real=True)
SPECIAL = (0.0, 0.0, 1.0, -1.0, math.pi / 2, math.pi)  # Kinks, poles and the edges of domains.


def assert_outcome_holds(part, i, point, exact, noise=()):
    """In the box and in the form. `noise` has values in [-1, 1] for the symbols after the states."""
    box, forms = part.outcome
    assert holds(box[i], exact, abs(exact)), f"lost from {box[i]} at {point}"
    if is_known(forms[i]):
        form, sides = [*map(mp.mpf, forms[i].tolist())], part.linearized_on.tolist()
        predicted = form[CENTRE]
        for coefficient, at, side in zip(form[FIRST_SYMBOL:], point, sides, strict=False):
            if coefficient:
                predicted += coefficient * (mp.mpf(at) - middle(side)) / half_width(side)
        others = form[FIRST_SYMBOL + len(point) :]
        predicted += mp.fdot(others[: len(noise)], noise)
        reach = form[SLACK] + mp.fsum(others[len(noise) :], absolute=True)
        assert abs(exact - predicted) <= reach, f"lost from the form on {sides} at {point}"


def random_side(rng):
    at, length = rng.choice([*SPECIAL, rng.uniform(-3, 3)]), 10 ** rng.uniform(-3, 0.7)
    length = rng.choice([length, length, length, 10 ** rng.uniform(-17, -3)])
    sides = (at, at + length), (at - length, at), (at - length / 3, at + length)
    return rng.choice([*sides, *sides, random_interval(rng)])


def check_form(expression, boxes=25, fault=()):
    """Returns at how many points the expression was defined."""
    rng, defined = random.Random(str(expression)), 0
    part = LonePart({x: expression, y: y}, fault=fault)
    for _ in range(boxes):
        part.start(box := [random_side(rng), random_side(rng)])
        part.predict()
        assert not np.isnan(part.box).any()
        for _ in range(6):
            point = [point_in(rng, side) for side in box]
            try:
                exact = value(expression, dict(zip((x, y), point, strict=True)))
            except Undefined:
                continue
            assert not part.is_empty and holds(part.box[0], exact, abs(exact)), f"lost at {point}"
            assert_outcome_holds(part, 0, point, exact)
            defined += 1
    return defined


@pytest.mark.parametrize("rule", EVERY_RULE, ids=lambda rule: str(rule(x, y)))
def test_the_form_of_each_operation_holds_it(rule):
    assert check_form(rule(x, y)) >= 10


def test_the_forms_of_nested_operations_hold_them():
    rng = random.Random(0)
    expressions = [random_expression(rng, [x, y], 2, LIPSCHITZ + WILD) for _ in range(30)]
    assert sum(check_form(expression, boxes=8) for expression in expressions) > 500


@pytest.mark.parametrize(
    ("function", "side", "least"),
    [(x**2, (1, 3), 1), (sp.Abs(x), (-1, 3), 1.5), (sp.sqrt(x), (1, 9), 0.25)],
)
def test_a_curves_band_is_nearly_the_thinnest(function, side, least):
    """For a convex or concave function, that is its greatest distance from the chord."""
    part = LonePart({x: function})
    part.start([side])
    part.predict()
    (form,) = part.outcome[1]
    assert least <= 2 * (form[SLACK] + abs(form[FIRST_SYMBOL + 1 :]).sum()) <= 1.15 * least


def band_of(expression, box):
    part = LonePart({x: expression, y: y})
    part.start(box)
    part.predict()
    form = part.outcome[1][0]
    return 2 * (form[SLACK] + abs(form[FIRST_SYMBOL + 2 :]).sum())


def test_a_tables_band_is_exact():
    """The knots lie up to 2 above the chord, and down to 1 below it."""
    bumps = np.array([0, 2, 0, -1, 0])
    line = bw.table(x, range(5), 9 * np.arange(5) + bumps)
    assert band_of(line, [(0, 4), (0, 1)]) == pytest.approx(3, abs=1e-11)
    plane = 9 * np.add.outer(range(5), range(3))
    grid = bw.table((x, y), (range(5), range(3)), plane + np.outer(bumps, [0, 1, 0]))
    assert band_of(grid, [(0, 4), (0, 2)]) == pytest.approx(3, abs=1e-11)


def test_the_band_of_a_table_with_many_knots_is_nearly_exact():
    points = np.linspace(1, 3, 2001)
    assert 1 <= band_of(bw.table(x, points, points**2), [(1, 3), (0, 1)]) <= 1.01
    points = points[::50]
    grid = bw.table((x, y), (points, points), np.add.outer(points**2, points**2))
    assert 2 <= band_of(grid, [(1, 3), (1, 3)]) <= 2.2


FORM_FAULTS = {  # An expression that shows it, the text, and its replacement.
    "a curve is taken to peak at its sections' ends": (
        sp.sin(x),
        "maximum(before[1], after[1])",
        "maximum(first[1], last[1])",
    ),
    "a product has no error": (x * y, "around(0.0, radius(b, q))", "(0.0, 0.0)"),
    "a surface does not sag": (sp.atan2(x, y), "(0.0, 0.125)", "(0.0, 0.0)"),
    "a branch errs to one side": (
        sp.Piecewise((x + y, y > 0), (x, True)),
        "hull(gap, (-gap[1], -gap[0]))",
        "gap",
    ),
    "a table's band misses its knots": (
        TABULATED[1](x, y),
        "band = hull(less_line(table_range(right, table), slope, right, a[0]), band)",
        "pass",
    ),
    "a long table is straight within a section": (
        tabulated([[sp.Rational(k, 100) for k in range(-400, 401)]], [0, 1] * 400 + [0], "hold")(x),
        "errors = between_ends(first, last, subtract(table_slopes(span, table, 0), (slope, slope)), span)",
        "errors = hull(first, last)",
    ),
    "a grid's band misses its last row": (
        TABULATED[4](x, y),
        "while row <= rows[1] + row_stride:",
        "while row <= rows[1]:",
    ),
    "a sum's rounding is not allowed for": (x / 3 + y / 7, "+ ELEMENT_ERROR * row[SIZE]", ""),
}


@pytest.mark.parametrize("fault", FORM_FAULTS)
def test_a_fault_in_an_operations_error_is_caught(fault):
    expression, *edit = FORM_FAULTS[fault]
    check_form(expression, boxes=60)
    with pytest.raises(AssertionError, match=r"^lost"):
        check_form(expression, boxes=60, fault=edit)


def check_substep(part, start, duration, path, noise=()):
    """One substep from a point, halved until it has a tube. That and the outcome must hold the path."""
    flow, tables = part.kernels, (part.area, part.reals, part.integers, part.part)
    part.start([(at, at) for at in start])
    parent = flow.set_at(part.area, part.part, 0)
    with np.errstate(all="ignore"):
        flow.start_set(part.area, part.part, parent)
        for _ in range(8):
            flow.start_trial(*tables, parent)
            if flow.enclose_substep(*tables, parent, duration):
                break
            duration /= 2
        else:
            pytest.fail("no substep has a tube")
    for i in range(len(start)):
        tube = flow.load(flow.record_of(part.area, part.part, i), flow.TUBE)
        tube = flow.in_own_units(part.area, part.part, i, tube)
        for t in mp.linspace(0, duration, 41):
            assert holds(tube, path(t)[i]), f"lost from the tube {tube} at {t}"
        assert_outcome_holds(part, i, start, path(mp.mpf(duration))[i], noise)


def check_a_path_that_turns_within_a_slice(fault=()):
    part = LonePart({x: y, y: -x}, period=1.0, fault=fault)
    for phase in (0.9, 1.0, 1.2):
        a, b = math.sin(phase), math.cos(phase)

        def path(t, a=a, b=b):
            return a * mp.cos(t) + b * mp.sin(t), b * mp.cos(t) - a * mp.sin(t)

        check_substep(part, (a, b), 0.75, path)


def check_noise_that_turns_half_way(fault=()):
    """It is 1 and then -1. So its mean is zero, and yet it moves x."""
    part = LonePart({x: y, y: w}, noise={w: (-1.0, 1.0)}, period=1.0, fault=fault)

    def path(t):
        late = max(t - 0.5, 0)
        return t**2 / 2 - late**2, t - 2 * late

    check_substep(part, (0.0, 0.0), 1.0, path, noise=[0])


def check_a_kink_beyond_the_first_guess(fault=()):
    """At its first rate x would stay below the kink. But x = exp(t) passes it, and then moves y."""
    part = LonePart({x: x, y: sp.Max(x - 18, 0)}, period=1.0, fault=fault)

    def path(t):
        since = max(t - mp.log(18), 0)
        return mp.exp(t), 18 * (mp.expm1(since) - since)

    check_substep(part, (1.0, 0.0), 3.0, path)


def check_the_exponential(fault=()):
    """The integral of exp(A t) A is exp(A) - I. Each row's slack must cover the 1-norm of its error."""
    flow, end = kernels(*fault), FIRST_SYMBOL + 2
    for rates in ([[0, 1], [-1, 0]], [[0.9, 0], [0.3, 0.1]], [[-3000, 2999], [0.1, -1]]):
        work = np.zeros(2 * end * (flow.FLOW_MATRICES + 2 * flow.MOST_SLICES))
        rows = work.reshape(-1, 2, end)
        rows[RATES, :, FIRST_SYMBOL:] = rates
        rows[RATES, :, SIZE] = 1.001 * np.abs(rates).sum(axis=1)
        first = flow.first_slice_length(work, 2, end)
        flow.start_flow(work, first, 2, end)
        for number in range(1 - round(math.log2(first))):
            flow.take_slice(work, number, 2, end)
        exact = (mp.expm(mp.matrix(rates)) - mp.eye(2)).tolist()
        for row, truth in zip(rows[flow.TOTAL].tolist(), exact, strict=True):
            error = sum(abs(a - b) for a, b in zip(truth, row[FIRST_SYMBOL:], strict=True))
            assert error <= row[SLACK], "lost from the exponential"
            assert row[SLACK] < 1e-4


def test_the_tube_of_a_stiff_decay_holds_it():
    part = LonePart({x: 1000 * (y - x), y: -y}, period=1.0)

    def path(t):
        slow, fast = mp.exp(-t), mp.exp(-1000 * t)
        return (slow - fast) * 1000 / 999, slow

    check_substep(part, (0.0, 1.0), 0.1, path)


def check_cover(fault=()):
    """Some piece holds each point, also those on a cut, after a prediction and after a reading."""
    part = LonePart({x: x, y: sp.sin(2 * x)}, outputs=[y], pieces=4, fault=fault)
    for truth in np.linspace(1, 5, 9).tolist():
        following = truth, mp.sin(2 * truth)
        part.start([(1, 5), (0, 0)])
        part.predict()
        assert len(part.pieces) == 4
        assert_covered(part, following)
        part.update([(float(following[1]) - 0.01, float(following[1]) + 0.01)])
        assert_covered(part, following)


def assert_covered(part, point):
    assert any(all(map(holds, box, point)) for box in part.pieces), f"lost from the pieces: {point}"
    assert not part.is_empty and all(map(holds, part.box, point)), f"lost from the hull: {point}"


FAULTS = {  # The check that shows it, the text, and its replacement.
    "a tube is straight within a slice": (
        check_a_path_that_turns_within_a_slice,
        "0.125 * length * length * bent",
        "0.0",
    ),
    "a tube may leave its trial box": (
        check_a_kink_beyond_the_first_guess,
        "tube[0] > trial[0] and tube[1] < trial[1]",
        "True",
    ),
    "a noise acts only through its mean": (
        check_noise_that_turns_half_way,
        "ripple + about_mean",
        "ripple",
    ),
    "the exponential's series has no remainder": (check_the_exponential, "speed * last", "0.0"),
    "a cut leaves one number out": (
        check_cover,
        "(centre, INF) if half == 0 else (-INF, centre)",
        "(up(centre), INF) if half == 0 else (-INF, down(centre))",
    ),
    "the hull is of one piece": (
        check_cover,
        "hull(side_of(set_at(area, part, number), i), side)",
        "side_of(set_at(area, part, number), i)",
    ),
    "the last piece is dropped for an empty one": (
        check_cover,
        "copy_set(set_at(area, part, number), set_at(area, part, first + whole(cover[COVER_COUNT])))",
        "pass",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_truth_is_held_and_a_fault_in_a_tube_or_the_cover_is_caught(fault):
    check, *edit = FAULTS[fault]
    check()
    with pytest.raises(AssertionError, match=r"^lost"):
        check(edit)
