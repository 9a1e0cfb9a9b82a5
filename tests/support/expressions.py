"""Seeded random expressions over the whole operation table, and an oracle for them in mpmath.

The oracle reads sympy's tree and shares no code with the package.
"""

import bisect
import math
import random
from functools import partial, reduce

import mpmath
import numpy as np
import sympy as sp

import boundwise as bw

mp = mpmath.mp.clone()
mp.prec = 300

R = sp.Rational
LARGEST = 1.7976931348623157e308


class Undefined(Exception):
    """The value is not a real number, or is too far out for the oracle."""


def _tame(function):
    def tamed(a):
        if abs(a) > 1e5:
            raise Undefined
        return function(a)

    return tamed


def real_power(a, b):
    if a < 0 or (a == 0 and b < 0) or (a != 0 and abs(b * mp.log(a)) > 1e5):
        raise Undefined
    return mp.power(a, b)


def angle(y, x):
    if x == y == 0:
        raise Undefined
    return mp.atan2(y, x)


def _interpolate(axes, values, holds, *point):
    """Along the first axis, between what the other axes give."""
    if not axes:
        return values
    knots, at = axes[0], point[0]
    at = min(max(at, knots[0]), knots[-1]) if holds else at
    i = bisect.bisect(knots, at, 1, len(knots) - 1) - 1
    left, right = (_interpolate(axes[1:], values[j], holds, *point[1:]) for j in (i, i + 1))
    return left + (right - left) * (at - knots[i]) / (knots[i + 1] - knots[i])


def _numbers(nested):
    return [*map(_numbers, nested)] if isinstance(nested, list) else value(R(nested), {})


TABLES = {}  # The oracle of each table that `tabulated` has made, by the name of its function.


def tabulated(axes, values, outside="extend"):
    """A table's sympy function, which `value` then knows. The numbers are rationals."""
    function = bw.table(sp.symbols(f"a:{len(axes)}"), axes, values, outside=outside).func
    TABLES[function.__name__] = partial(
        _interpolate, _numbers(axes), _numbers(values), outside == "hold"
    )
    return function


def random_table(rng: random.Random, dimensions, sizes=(2, 3, 4, 7, 12)):
    """Its knots lie in [-3, 3]. It is rough, or rises, and may have flat stretches."""
    axes = []
    for _ in range(dimensions):
        count, unit = rng.choice(sizes), rng.choice([4, 10])
        unit *= 1 + count // 12
        axes.append([R(k, unit) for k in sorted(rng.sample(range(-3 * unit, 3 * unit + 1), count))])
    shape, rises = [len(knots) for knots in axes], rng.random() < 0.4
    steps = [
        rng.choice([0, 1, 1, 1]) * rng.randint(0 if rises else -9, 9) for _ in np.ndindex(*shape)
    ]
    values = np.reshape(steps, shape)
    for axis in range(dimensions):
        values = values.cumsum(axis)
    values = (values - int(values.mean())).astype(object) * R(3, 2 + int(np.ptp(values)))
    return tabulated(axes, values.tolist(), rng.choice(["extend", "hold"]))


_SAME_NAME = "sqrt log sin cos tan asin acos atan tanh asinh acosh atanh sign floor frac erf sinc"
FUNCTIONS = {name: getattr(mp, name) for name in _SAME_NAME.split()} | {
    "exp": _tame(mp.exp),
    "sinh": _tame(mp.sinh),
    "cosh": _tame(mp.cosh),
    "erfc": _tame(mp.erfc),
    "ceiling": mp.ceil,
    "Mod": lambda a, b: a - b * mp.floor(a / b),
    "cot": mp.cot,
    "atan2": angle,
    "Abs": abs,
    "Min": min,
    "Max": max,
    "Heaviside": lambda a, middle: middle if a == 0 else mp.mpf(int(a > 0)),
    "Add": lambda *args: mp.fsum(args),
    "Mul": lambda *args: reduce(lambda a, b: a * b, args),
    "StrictGreaterThan": lambda a, b: a > b,
    "GreaterThan": lambda a, b: a >= b,
    "StrictLessThan": lambda a, b: a < b,
    "LessThan": lambda a, b: a <= b,
    "Equality": lambda a, b: a == b,
    "Unequality": lambda a, b: a != b,
    "And": lambda *args: all(args),
    "Or": lambda *args: any(args),
    "Not": lambda a: not a,
    "ITE": lambda condition, a, b: a if condition else b,
}


def real(function, *args):
    """The function's value, if it is a finite real number."""
    try:
        result = function(*args)
    except ZeroDivisionError:
        raise Undefined from None
    if isinstance(result, mp.mpc) or not mp.isfinite(result):
        raise Undefined
    return result


def value(expression, point):
    """The expression at {symbol: number}, to 300 bits. Raises Undefined where it is not real."""
    if expression in point:
        return mp.mpf(point[expression])
    if expression in (sp.true, sp.false):
        return bool(expression)
    if expression.is_Rational:
        return mp.mpf(expression.p) / expression.q
    if expression.is_Float:
        return mp.mpf(repr(float(expression)))
    if expression in (sp.pi, sp.E):
        return +mp.pi if expression is sp.pi else +mp.e
    if isinstance(expression, sp.Piecewise):
        return next(value(e, point) for e, condition in expression.args if value(condition, point))
    args = [value(arg, point) for arg in expression.args]
    if expression.is_Pow and expression.exp.is_Integer:
        return real(lambda a: a ** int(expression.exp), args[0])
    name = type(expression).__name__
    return real(real_power if expression.is_Pow else TABLES.get(name) or FUNCTIONS[name], *args)


def holds(interval, exact, scale=0):
    """Whether the interval holds an oracle's value, whose own error is relative to `scale`."""
    error = mp.ldexp(scale, -200)
    return mp.mpf(float(interval[0])) - error <= exact <= mp.mpf(float(interval[1])) + error


def _kinked(a, b):
    return sp.Piecewise((a, a > b), (b + (a - b) / 3, True))


# Defined and continuous everywhere, with bounded slopes on a finite box.
LIPSCHITZ = [
    lambda a, b: a + b,
    lambda a, b: a - R(3, 10) * b,
    lambda a, b: sp.pi * a / 4 + b,
    lambda a, b: a * b,
    lambda a, b: a * b - a,
    lambda a, b: a / (1 + b**2),
    lambda a, b: a**2 - b,
    lambda a, b: a**3 / 4,
    lambda a, b: a**4 / 8 - b,
    lambda a, b: sp.sqrt(1 + a**2),
    lambda a, b: (1 + a**2) ** R(1, 3),
    lambda a, b: (2 + sp.sin(a)) ** sp.cos(b),
    lambda a, b: sp.exp(sp.sin(a)),
    lambda a, b: sp.log(1 + a**2),
    lambda a, b: sp.sin(a),
    lambda a, b: sp.cos(a),
    lambda a, b: sp.tan(sp.sin(a)),
    lambda a, b: sp.asin(sp.cos(a) / 2),
    lambda a, b: sp.acos(sp.sin(a) / 2),
    lambda a, b: sp.atan(a),
    lambda a, b: sp.atan2(a, 1 + b**2, evaluate=False),
    lambda a, b: sp.sinh(sp.cos(a)),
    lambda a, b: sp.cosh(sp.sin(a)),
    lambda a, b: sp.tanh(a),
    lambda a, b: sp.asinh(a),
    lambda a, b: sp.acosh(2 + a**2),
    lambda a, b: sp.atanh(sp.sin(a) / 2),
    lambda a, b: sp.Abs(a, evaluate=False),
    lambda a, b: sp.Min(a, b, evaluate=False),
    lambda a, b: sp.Max(a, b, evaluate=False),
]
# With poles, jumps and restricted domains.
WILD = [
    lambda a, b: a / b,
    lambda a, b: a**-2 + b,
    lambda a, b: sp.sqrt(a),
    lambda a, b: a ** R(3, 2) - a ** R(5, 2),
    lambda a, b: a ** R(-1, 3),
    lambda a, b: a**b,
    lambda a, b: sp.exp(a),
    lambda a, b: sp.log(a),
    lambda a, b: sp.tan(a),
    lambda a, b: sp.asin(a),
    lambda a, b: sp.acos(a),
    lambda a, b: sp.acosh(a),
    lambda a, b: sp.atanh(a),
    lambda a, b: sp.atan2(a, b, evaluate=False),
    lambda a, b: sp.atan2(a, -1 - a, evaluate=False),
    lambda a, b: sp.sign(a, evaluate=False) * b,
    lambda a, b: sp.Heaviside(a) + b,
    lambda a, b: sp.Piecewise((a, b > 0), (b, True)),
    lambda a, b: sp.Piecewise((a, b > 0), (0, True)) - sp.Piecewise((2, b > 0), (a, True)),
    lambda a, b: sp.Piecewise((sp.sqrt(a), a >= 0), (b, True)),
    lambda a, b: sp.Piecewise((1, (a < 1) & (b >= 0)), (a, sp.Eq(b, 0)), (b, True)),
    _kinked,
]
# Kept apart from those two lists, so that the models of their seeds stay as they are.
_LINES = [random_table(random.Random(seed), 1) for seed in range(3)]
_LINES += [random_table(random.Random(0), 1, sizes=[150])]
_GRIDS = [random_table(random.Random(seed), 2) for seed in range(3)]
_GRIDS += [random_table(random.Random(0), 2, sizes=[30])]
TABULATED = [
    *(lambda a, b, line=line: line(a) for line in _LINES),
    *(lambda a, b, grid=grid: grid(a, b) for grid in _GRIDS),
]
SPECIAL = [lambda a, b: sp.erf(a), lambda a, b: sp.erfc(a) * b, lambda a, b: sp.sinc(3 * a)]
ROUNDING = [
    lambda a, b: sp.floor(4 * a + R(1, 7), evaluate=False) / 4,
    lambda a, b: sp.ceiling(a + R(1, 7), evaluate=False) - b,
    lambda a, b: sp.Mod(a + R(1, 7), sp.pi / 2, evaluate=False),
    lambda a, b: sp.Mod(a + R(1, 7), -1 - b**2, evaluate=False),
]
EVERY_RULE = LIPSCHITZ + WILD + TABULATED + SPECIAL + ROUNDING


def random_expression(rng: random.Random, symbols, depth=3, rules=LIPSCHITZ):
    """An expression that holds at least one of the symbols, which should be real."""
    if depth == 0:
        return rng.choice(symbols) * rng.choice([1, 1, -1, R(7, 10)]) + rng.choice([0, 0, R(1, 3)])
    while True:
        a = random_expression(rng, symbols, depth - 1, rules)
        b = random_expression(rng, symbols, rng.randrange(depth), rules)
        try:
            result = rng.choice(rules)(a, b)
        except (TypeError, ValueError):  # sympy refuses to compare what it finds not to be real.
            continue
        if result.free_symbols and not result.has(sp.I, sp.zoo, sp.nan, sp.re, sp.im, sp.arg):
            return result


def random_box(rng: random.Random, symbols, infinite=False):
    box = {}
    for symbol in symbols:
        low = rng.choice([0.0, -1.0, rng.uniform(-2, 2), rng.uniform(-2, 2)])
        high = low + rng.choice([0.01, 1.0, rng.uniform(0, 3)])
        sides = [(-math.inf, high), (low, math.inf), (-math.inf, math.inf)] if infinite else []
        box[symbol] = rng.choice([(low, high), *sides])
    return box


def point_in(rng: random.Random, interval):
    """A finite double of the interval: often an end, or a place where functions turn."""
    low, high = max(interval[0], -LARGEST), min(interval[1], LARGEST)
    share, turn = rng.random(), rng.randint(-4, 4) * math.pi / 2
    between = (1 - share) * low + share * high
    far = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 6)
    choices = [low, high, between, between, 0.0, 1.0, -1.0, turn, far, low + share, high - share]
    return rng.choice([choice for choice in choices if low <= choice <= high])


def random_point(rng: random.Random, box, reach=1e6):
    return {
        s: point_in(rng, (max(low, -reach), min(high, reach))) for s, (low, high) in box.items()
    }


_EDGES = [0.0, 5e-324, 1e-310, 2.0**-1022, 1e-160, 2.0**-500, 1e-17, 0.5, 1.0, 2.0, math.pi / 2]
_EDGES += [math.pi, 709.5, 745.5, 2.0**20, 1e22, 1e154, 1e300, LARGEST]


def random_interval(rng: random.Random):
    """With infinite ends, signed zeros, subnormals and numbers near overflow."""

    def end():
        edge = rng.choice(_EDGES)
        beside = min(math.nextafter(edge, rng.choice([0, math.inf])), LARGEST)
        sizes = [edge, beside, rng.random(), rng.uniform(0, 8), 10 ** rng.uniform(-8, 7)]
        return rng.choice([-1, 1]) * rng.choice(sizes)

    a, b = sorted([end(), end()])
    near = min(a + rng.random(), LARGEST)
    usual = [(a, b), (a, b), (a, b), (a, a), (b, b), (a, near)]
    return rng.choice([*usual, (-math.inf, b), (a, math.inf), (-math.inf, math.inf)])


# Each record of the operation table, by its name: the oracle, and how many intervals it takes.
OPERATION_ORACLES = {name: (FUNCTIONS[name], 1) for name in _SAME_NAME.split()} | {
    **{name: (FUNCTIONS[name], 1) for name in ("exp", "sinh", "cosh", "Abs", "erfc")},
    **{name: (FUNCTIONS[name], 2) for name in ("atan2", "Min", "Max")},
    "product": (lambda a, b: a * b, 2),
    "division": (lambda a: 1 / a, 1),
    "square": (lambda a: a * a, 1),
    "even power": (lambda a, n: a**n, 1),
    "odd power": (lambda a, n: a**n, 1),
    "real power": (real_power, 2),
    "comparison": (lambda a: mp.mpf(int(a > 0)), 1),
    "Piecewise": (lambda truth, a, b: a if truth else b, 3),
    "continuous Piecewise": (lambda truth, a, b: a if truth else b, 3),
    "table": (lambda a, table: TABLES[table.name](a), 1),
    "bilinear table": (lambda a, b, table: TABLES[table.name](a, b), 2),
}
_EXTRAS = {
    "even power": [4, 6, 30],
    "odd power": [3, 7, 101],
    "table": [line.table for line in _LINES],
    "bilinear table": [grid.table for grid in _GRIDS],
}


def operation_cases(name, count):
    """Yield (intervals, an exponent or a table, a point of the intervals, the exact value there)."""
    rng = random.Random(name)
    oracle, arity = OPERATION_ORACLES[name]
    while count:
        intervals = [random_interval(rng) for _ in range(arity)]
        point = [point_in(rng, interval) for interval in intervals]
        if arity == 3:
            intervals[0] = rng.choice([(0.0, 0.0), (0.0, 1.0), (1.0, 1.0)])
            point[0] = rng.choice(intervals[0])
        extra = [rng.choice(_EXTRAS[name])] if name in _EXTRAS else []
        try:
            yield intervals, extra, point, real(oracle, *map(mp.mpf, point), *extra)
        except Undefined:
            continue
        count -= 1
