"""Going backward, through one operation or a whole equation, never loses a solution."""

import math
import random

import pytest
import sympy as sp
from support.expressions import (
    LIPSCHITZ,
    WILD,
    Undefined,
    mp,
    operation_cases,
    random_box,
    random_expression,
    random_point,
    value,
)

from boundwise.modeling.arithmetic import intervals as iv
from boundwise.modeling.expressions.from_sympy import Reader, declare
from boundwise.modeling.expressions.graph import apply, fresh
from boundwise.modeling.expressions.operations import OPERATIONS
from boundwise.modeling.inclusion.contraction import contract
from boundwise.modeling.inclusion.forms import Enclosures, at_once

x, y = SYMBOLS = sp.symbols("x y", real=True)
VARIABLES = {symbol: declare(symbol, "a symbol") for symbol in SYMBOLS}


def around(rng, exact):
    """Doubles on either side of a value: the nearest ones, or looser."""
    low = high = float(exact)
    low = low if mp.mpf(low) < exact else math.nextafter(low, -math.inf)
    high = high if mp.mpf(high) > exact else math.nextafter(high, math.inf)
    slack = [0.0, 0.0, 0.0, 1e-9, rng.random(), math.inf]
    return low - rng.choice(slack), high + rng.choice(slack)


def narrowed(root, box, result):
    forward = Enclosures(box)
    return box | contract(forward, root, at_once(iv.intersect, forward.natural(root), result), box)


def solve(expression, box, result):
    root = Reader(VARIABLES, "").read(expression, "the test")
    contracted = narrowed(root, {VARIABLES[symbol]: side for symbol, side in box.items()}, result)
    return {symbol: contracted[VARIABLES[symbol]] for symbol in box}


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda op: op.name)
def test_an_inverse_keeps_the_argument_and_can_narrow(operation):
    rng, leaves, gains = random.Random(0), [fresh(f"a{i}") for i in range(3)], 0
    for intervals, extra, point, exact in operation_cases(operation.name, 400):
        box = dict(zip(leaves, intervals, strict=False))
        result = around(rng, exact)
        contracted = narrowed(apply(operation, *box, extra=tuple(extra)), box, result)
        for (low, high), argument in zip(contracted.values(), point, strict=True):
            assert low <= argument <= high, (intervals, extra, point, result)
        gains += contracted != box
    assert gains > 20


@pytest.mark.parametrize("seed", range(4))
def test_contraction_keeps_every_solution(seed):
    rng, gains = random.Random(seed), 0
    for _ in range(40):
        expression = random_expression(rng, SYMBOLS, rng.choice([1, 2, 2]), WILD + LIPSCHITZ)
        box = random_box(rng, SYMBOLS, infinite=seed % 2)
        for point in (random_point(rng, box) for _ in range(5)):
            try:
                exact = value(expression, point)
            except Undefined:
                continue
            low, high = around(rng, exact)
            contracted = solve(expression, box, (low - 1e-60, high + 1e-60))
            assert all(contracted[s][0] <= point[s] <= contracted[s][1] for s in box), (
                expression,
                point,
            )
            gains += contracted != box
    assert gains > 30


def test_a_sum_narrows_a_coordinate_that_it_does_not_determine_alone():
    contracted = solve(x + y, {x: (-5.0, 5.0), y: (-0.1, 0.1)}, (0.0, 0.0))
    assert contracted[x] == pytest.approx((-0.1, 0.1))


def test_a_periodic_inverse_spans_every_branch_that_meets_the_box():
    contracted = solve(sp.sin(x), {x: (1.0, 12.0)}, (0.5, 0.5))
    assert contracted[x] == pytest.approx((5 * math.pi / 6, 17 * math.pi / 6))


def test_a_branch_not_taken_does_not_impose_its_domain():
    contracted = solve(sp.Piecewise((sp.sqrt(x), x > 0), (0, True)), {x: (-4.0, 4.0)}, (0.0, 1.0))
    assert contracted[x][0] == -4
