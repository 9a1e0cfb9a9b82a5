"""Exact numbers: from the user's floats to sympy, to rationals and balls, and back to doubles."""

import datetime
import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import flint
import numpy as np
import sympy as sp

from ..errors import BoundwiseError
from .primitives import INF, Interval

Number = Any  # A real sympy expression without symbols, other than `Ball`s.
Scalar = Any  # A flint rational (fmpq) or ball (arb).

PRECISION = 384  # Bits. A ball may lose a few to each of the 64 steps of a window.

# Functions that mean the same in sympy and in flint. Some others differ in their arguments' order.
_WAVES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_IN_FLINT = {*_WAVES, *(f"a{name}" for name in _WAVES), "atan2", "exp", "log", "cot"}
_SAME_IN_FLINT |= {"erf", "erfc", "sinc"}

_SECONDS = {"W": 604_800, "D": 86_400, "h": 3_600, "m": 60} | {
    unit: sp.Rational(1, 1000**i)
    for i, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}


class Ball(sp.Symbol):
    """A real constant that is known only through an enclosure, such as an entry of exp(A h)."""

    enclosure: Scalar

    @staticmethod
    def around(name: str, enclosure: Scalar) -> "Ball":
        """The name must determine the number, since equal names cancel."""
        constant = Ball(name, real=True)
        constant.enclosure = enclosure
        return constant


@contextmanager
def precise() -> Iterator[None]:
    """Raise flint's precision, which is global, for a while. Any precision is sound."""
    with flint.ctx.workprec(PRECISION):
        yield


def decimal(value: float) -> Number:
    """The shortest decimal that reads back to the double."""
    return sp.Rational(repr(float(value)))


def short(value: float, digits: int = 8) -> Number:
    """A nearby decimal, for a choice that is free, such as a slope or a multiplier."""
    return sp.Rational(f"{value:.{digits}g}")


def from_float(value: Any) -> Number:
    """What a sympy Float means in a model."""
    double = float(value)
    # sympy prints numpy's float16 and float32 with too few digits to give them back.
    is_double = value._prec in (11, 24) or (value._prec == 53 and value == double)
    return decimal(double) if is_double and math.isfinite(double) else sp.Rational(str(value))


def exact(value: Any, what: str, *, infinite: bool = False) -> Number:
    """Read one of the user's numbers; `what` names it in a refusal."""
    # numpy's timedelta64 passes for an integer, and some quantities for floats.
    if isinstance(value, np.timedelta64 | datetime.timedelta) or any(
        hasattr(value, name) for name in ("unit", "units")
    ):
        raise BoundwiseError(
            f"{what} is {value!r}, which has a unit. Give a plain number, in the units of the "
            "equations."
        )
    if isinstance(value, sp.Expr):
        number = value.xreplace({atom: from_float(atom) for atom in value.atoms(sp.Float)})
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number = sp.Rational(int(value.numerator), int(value.denominator))
    elif isinstance(value, float | np.floating):
        number = decimal(float(value)) if math.isfinite(value) else sp.sympify(float(value))
    else:
        raise BoundwiseError(f"{what} must be a number, but is {value!r}.")
    if infinite and number in (sp.oo, -sp.oo):
        return number
    if number.free_symbols or not is_real(number):
        kind = "real" if infinite else "finite real"
        raise BoundwiseError(f"{what} must be a {kind} number, but is {value}.")
    return number


def seconds(span: Any, what: str) -> Number:
    """A timedelta of Python, numpy or pandas, exactly."""
    if hasattr(span, "to_timedelta64"):  # pandas keeps nanoseconds, which its base class lacks.
        span = span.to_timedelta64()
    if isinstance(span, datetime.timedelta):
        return sp.Rational(span // datetime.timedelta(microseconds=1), 10**6)
    unit, multiple = np.datetime_data(span.dtype)
    if np.isnat(span) or unit not in _SECONDS:
        raise BoundwiseError(
            f"{what} is {span!r}, which is no fixed length of time. Give it in seconds."
        )
    return int(span.astype(np.int64)) * multiple * sp.Rational(_SECONDS[unit])


def is_real(number: Number) -> bool:
    return bool(ball(number).is_finite())


def ball(number: Number) -> Scalar:
    """An enclosure of the number; not finite if it is not real or not understood."""
    with precise():
        return _ball(number)


def _ball(number: Number) -> Scalar:
    if number.is_Rational:
        return flint.arb(flint.fmpq(number.p, number.q))
    if isinstance(number, Ball):
        return number.enclosure
    if number is sp.pi:
        return flint.arb.pi()
    if number is sp.E:
        return flint.arb(1).exp()
    args = [_ball(arg) for arg in number.args]
    if number.is_Add:
        return sum(args)
    if number.is_Mul:
        return math.prod(args)
    if number.is_Pow:
        return args[0] ** (int(number.exp) if number.exp.is_Integer else args[1])
    if isinstance(number, sp.Abs):
        return abs(args[0])
    name = type(number).__name__
    return getattr(flint.arb, name)(*args) if name in _SAME_IN_FLINT else flint.arb("nan")


def spelled(number: Number) -> str:
    """Text that determines the number. Python refuses to print a long integer in decimal."""
    return f"{number.p:x}/{number.q:x}" if number.is_Rational else str(number)


def is_modest(number: Number) -> bool:
    """Whether it is a rational that is short enough for exact elimination."""
    return bool(number.is_Rational and number.p.bit_length() + number.q.bit_length() < 2400)


def scalar(number: Number) -> Scalar:
    """The number as a rational if it is one of modest length, else as a ball."""
    return flint.fmpq(number.p, number.q) if is_modest(number) else ball(number)


def rational(value: float) -> Scalar:
    """Exactly the double."""
    return flint.fmpq(*float(value).as_integer_ratio())


def is_zero(value: Scalar) -> bool:
    """Whether it is exactly zero. A ball that merely holds zero is not."""
    return bool(value == 0)


def nearest(value: Scalar) -> float:
    """The double nearest to a rational, or to the middle of a ball."""
    if isinstance(value, flint.arb):
        return float(value)
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return INF if value > 0 else -INF


def outward(value: Scalar) -> Interval:
    """The doubles on either side."""
    if isinstance(value, flint.arb) and not value.is_finite():
        return -INF, INF
    low = high = nearest(value)
    if math.isinf(low):
        low = high = math.nextafter(low, 0)
    exactly = flint.arb if isinstance(value, flint.arb) else rational
    # Steps this short are still inside a ball. About zero there are a thousand, each slow to test.
    inside = float(value.rad()) / 8 if isinstance(value, flint.arb) else 0.0
    step = math.ulp(low)
    while low > -INF and (step < inside or not exactly(low) <= value):
        low, step = low - step, 2 * step
    step = math.ulp(high)
    while high < INF and (step < inside or not exactly(high) >= value):
        high, step = high + step, 2 * step
    return low, high


@lru_cache(maxsize=1 << 16)
def doubles(number: Number) -> Interval:
    """The doubles on either side of a sympy number, which may be infinite."""
    if number in (sp.oo, -sp.oo):
        return float(number), float(number)
    return outward(scalar(number))


@lru_cache(maxsize=1 << 16)
def as_factor(number: Number) -> float | None:
    """The nearest double, if it is within a rounding of the number; else None."""
    value = scalar(number)
    double = nearest(value)
    accurate = not isinstance(value, flint.arb) or value.rel_accuracy_bits() > 80
    return double if accurate and 1e-290 < abs(double) < 1e290 else None
