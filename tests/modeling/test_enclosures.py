"""Every enclosure and derivative of the operation table, and the forms on top, against mpmath."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import arb
from support.expressions import (
    LIPSCHITZ,
    OPERATION_ORACLES,
    WILD,
    Undefined,
    holds,
    mp,
    operation_cases,
    point_in,
    random_box,
    random_expression,
    random_interval,
    random_point,
    real,
    value,
)

from boundwise.modeling.arithmetic import intervals as iv
from boundwise.modeling.arithmetic.exact import doubles, outward, precise
from boundwise.modeling.expressions.derivatives import Gradients
from boundwise.modeling.expressions.from_sympy import Reader, declare
from boundwise.modeling.expressions.graph import apply, fresh, symbolic
from boundwise.modeling.expressions.operations import OPERATIONS, SELECT, SPLICE
from boundwise.modeling.inclusion.branch_and_bound import FOR_DESIGN, Bounder, coarsen
from boundwise.modeling.inclusion.forms import Enclosures, at_once

x, y = SYMBOLS = sp.symbols("x y", real=True)
VARIABLES = {symbol: declare(symbol, "a symbol") for symbol in SYMBOLS}
for_every_operation = pytest.mark.parametrize("operation", OPERATIONS, ids=lambda op: op.name)


def read(expression):
    return Reader(VARIABLES, "").read(expression, "the test")


def bounder_on(box):
    return Bounder({VARIABLES[symbol]: side for symbol, side in box.items()}, FOR_DESIGN)


@for_every_operation
def test_an_enclosure_holds_every_value_on_floats_and_on_arrays(operation):
    for intervals, extra, point, exact in operation_cases(operation.name, 400):
        enclosure = at_once(operation.enclosure, *intervals, *extra)
        assert holds(enclosure, exact), (intervals, extra, point)
        arrays = [tuple(np.array([end]) for end in interval) for interval in intervals]
        low, high = at_once(operation.enclosure, *arrays, *extra)
        assert holds((low[0], high[0]), exact), (intervals, extra, point)


@for_every_operation
def test_the_precise_value_agrees_with_the_oracle(operation):
    for _, extra, point, exact in operation_cases(operation.name, 60):
        with precise():
            enclosure = outward(operation.precise(*map(arb, point), *extra))
        assert holds(enclosure, exact), point
        if all(1e-3 < abs(argument) < 8 for argument in point):
            assert enclosure == pytest.approx((float(exact),) * 2, rel=1e-14)


@pytest.mark.parametrize(
    "operation", [op for op in OPERATIONS if op not in (SELECT, SPLICE)], ids=lambda o: o.name
)
def test_a_derivative_holds_every_difference_quotient(operation):
    oracle, arity = OPERATION_ORACLES[operation.name]
    rng, leaves, finite = random.Random(1), [fresh(f"a{i}") for i in range(arity)], 0
    for intervals, extra, point, exact in operation_cases(operation.name, 250):
        i = rng.randrange(arity)
        moved = [*point[:i], point_in(rng, intervals[i]), *point[i + 1 :]]
        if moved == point:
            continue
        try:
            other = real(oracle, *map(mp.mpf, moved), *extra)
        except Undefined:
            continue
        gradient = Gradients().of(apply(operation, *leaves, extra=tuple(extra)))
        slope = Enclosures(dict(zip(leaves, intervals, strict=True))).natural(gradient[leaves[i]])
        step = mp.mpf(moved[i]) - point[i]
        scale = (abs(exact) + abs(other)) / abs(step)
        assert holds(slope, (other - exact) / step, scale), (intervals, point, moved)
        finite += math.isfinite(slope[0]) and math.isfinite(slope[1])
    assert finite


def test_sums_hold_their_exact_values():
    rng = random.Random(2)
    for _ in range(2000):
        a, b = random_interval(rng), random_interval(rng)
        p, q = Fraction(point_in(rng, a)), Fraction(point_in(rng, b))
        c = Fraction(rng.randint(1, 999), rng.randint(1, 999)) * Fraction(10) ** rng.randint(
            -30, 30
        )
        for (low, high), exact in (
            (at_once(iv.add, a, b), p + q),
            (at_once(iv.subtract, a, b), p - q),
            (at_once(iv.add_scaled, a, float(c), b), p + c * q),
            (at_once(iv.subtract_scaled, a, float(c), b), p - c * q),
            (coarsen(a), p),
        ):
            assert float(low) <= exact <= float(high), (a, b, c)


@pytest.mark.parametrize(
    "number",
    [sp.pi / 3, sp.log(2), sp.Rational(1, 3), sp.exp(-800), -sp.exp(800), sp.Integer(10) ** 400],
    ids=range(6),
)
def test_a_constant_lies_between_neighbouring_doubles(number):
    low, high = doubles(number)
    assert holds((low, high), value(number, {}))
    assert high <= math.nextafter(math.nextafter(low, math.inf), math.inf)


def test_a_wide_ball_beyond_the_doubles_is_enclosed():
    assert outward(arb("1e400", "1e401")) == (-math.inf, math.inf)


@pytest.mark.parametrize("seed", range(4))
def test_ranges_and_slopes_of_wild_expressions_hold(seed):
    rng, checked = random.Random(seed), 0
    for _ in range(15):
        expression = random_expression(rng, SYMBOLS, 2, WILD + LIPSCHITZ)
        box = random_box(rng, SYMBOLS, infinite=seed % 2)
        root, bounder = read(expression), bounder_on(box)
        ends, slopes = bounder.range(root), bounder.slopes(root, VARIABLES.values())
        assert not np.isnan([ends, *slopes.values()]).any()
        for _ in range(12):
            point, axis = random_point(rng, box), rng.choice(SYMBOLS)
            moved = point | {axis: random_point(rng, box)[axis]}
            try:
                here, there = value(expression, point), value(expression, moved)
            except Undefined:
                continue
            assert holds(ends, here, 1), (expression, box, point)
            if step := mp.mpf(moved[axis]) - point[axis]:
                slope = slopes.get(VARIABLES[axis], (0.0, 0.0))
                assert holds(slope, (there - here) / step, 1), (expression, box, point, moved)
                checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    "expression",
    [
        sp.Piecewise((1, x > 0), (0, True)) - sp.Piecewise((2, x > 0), (0, True)),
        sp.atan2(x, -1 - x),
        sp.sign(x) * sp.exp(-x / 2),
        x ** sp.Rational(3, 2) - x ** sp.Rational(5, 2),
    ],
    ids=["two terms", "two arguments", "second derivative", "two powers"],
)
def test_guards_do_not_cancel(expression):
    slopes = bounder_on({x: (-0.3, 0.5)}).slopes(read(expression), VARIABLES.values())
    assert slopes[VARIABLES[x]] == (-math.inf, math.inf)


@pytest.mark.parametrize(
    "condition", [x > y, x <= 1, (x > 0) & (y <= 0), (x < 0) | (y > 0), sp.Eq(x, y), sp.Ne(x, 0)]
)
def test_a_condition_reads_back_with_its_meaning(condition):
    expression = sp.Piecewise((x, condition), (7, True))
    back = symbolic(read(expression))
    for point in ({x: p, y: q} for p in (-1, 0, 1, 2) for q in (-1, 0, 1)):
        assert value(back, point) == value(expression, point)
