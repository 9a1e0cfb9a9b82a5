"""Seeded random expressions over the whole operation table, and an oracle for them in mpmath.

The oracle reads sympy's tree and shares no code with the package.
"""

import math
import random
from functools import reduce

import mpmath
import sympy as sp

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


_SAME_NAME = "sqrt log sin cos tan asin acos atan tanh asinh acosh atanh sign"
FUNCTIONS = {name: getattr(mp, name) for name in _SAME_NAME.split()} | {
    "exp": _tame(mp.exp),
    "sinh": _tame(mp.sinh),
    "cosh": _tame(mp.cosh),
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
    return real(real_power if expression.is_Pow else FUNCTIONS[type(expression).__name__], *args)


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
    **{name: (FUNCTIONS[name], 1) for name in ("exp", "sinh", "cosh", "Abs")},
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
}


def operation_cases(name, count):
    """Yield (intervals, whole exponents, a point of the intervals, the exact value there)."""
    rng = random.Random(name)
    oracle, arity = OPERATION_ORACLES[name]
    while count:
        intervals = [random_interval(rng) for _ in range(arity)]
        point = [point_in(rng, interval) for interval in intervals]
        if arity == 3:
            intervals[0] = rng.choice([(0.0, 0.0), (0.0, 1.0), (1.0, 1.0)])
            point[0] = rng.choice(intervals[0])
        exponents = {"even power": [4, 6, 30], "odd power": [3, 7, 101]}.get(name)
        extra = [rng.choice(exponents)] if exponents else []
        try:
            yield intervals, extra, point, real(oracle, *map(mp.mpf, point), *extra)
        except Undefined:
            continue
        count -= 1
