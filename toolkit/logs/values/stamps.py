"""Time stamps with all their digits, and proved bounds on the time between them.

A double resolves only 0.2 microseconds of the time since 1970. So a stamp that is an integer, a
date or decimal text is also kept exactly, as whole seconds and attoseconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ...modeling.arrays import Array
from .digits import LARGEST, ONE, Flags, Integers

Kind = Literal["number", "date", "step"]

_GIGA = 10**9
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": _GIGA, "ps": 10**12, "fs": 10**15, "as": ONE}
_ARRAYS = ("value", "error", "exact", "whole", "part")
_OUTWARD = (
    2.0**-50
)  # Eight roundings. An exact difference meets five, and one more in this product.
_LONG = 1000  # Below this, a double holds picoseconds.


@dataclass(frozen=True)
class Stamps:
    """Each stamp lies within `error` of `value`, in the plant's unit of time.

    Where `exact`, it is ``whole + part / ONE`` seconds, with `part` from 0 up to `ONE`. The plant's
    unit is `unit` seconds.
    """

    value: Array
    error: Array
    exact: Flags
    whole: Integers
    part: Integers
    kind: Kind = "number"
    unit: Fraction = Fraction(1)

    @classmethod
    def of_numbers(cls, numbers: NDArray[Any]) -> Self:
        """Integers are exact. A float is within one unit in the last place of its own type."""
        value, zeros = numbers.astype(np.float64), np.zeros(len(numbers), np.int64)
        if numbers.dtype.kind != "f":
            exact = np.abs(value) < LARGEST
            return cls(
                value, _ulp(value), exact, np.where(exact, numbers, 0).astype(np.int64), zeros
            )
        error = _ulp(numbers).astype(np.float64) if numbers.itemsize <= 8 else 2 * _ulp(value)
        return cls(value, error, np.zeros(len(value), bool), zeros, zeros)

    @classmethod
    def of_seconds(cls, whole: Integers, part: Integers, kind: Kind = "number") -> Self:
        # One division of exact integers gives the nearest double, so that 0.3 prints as 0.3.
        is_short = (np.abs(whole) < 2**53 // _GIGA) & (part % _GIGA == 0)
        nanoseconds = np.where(is_short, whole, 0) * _GIGA + part // _GIGA
        value = np.where(is_short, nanoseconds / _GIGA, whole + part / ONE)
        cancelled = np.where(~is_short & (whole < 0), 2.0**-51, 0.0)
        return cls(value, 4 * _ulp(value) + cancelled, np.abs(whole) < LARGEST, whole, part, kind)

    @classmethod
    def of_times(cls, times: NDArray[Any]) -> Self:
        """From datetime64 or timedelta64, in seconds."""
        tick = np.datetime_data(times.dtype)[0]
        tick = tick if tick in _TICKS else "s"
        ticks = times.astype(f"{times.dtype.kind}8[{tick}]").view(np.int64)
        whole, rest = np.divmod(ticks, _TICKS[tick])
        kind: Kind = "date" if times.dtype.kind == "M" else "number"
        return cls.of_seconds(whole, rest * (ONE // _TICKS[tick]), kind)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return replace(parts[0], **arrays)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def converted(self, own_unit: Fraction, unit: Fraction) -> Self:
        """From numbers in `own_unit` to a plant whose time is in `unit`, both in seconds."""
        whole, part, exact = _scaled(self.whole, self.part, self.exact, own_unit)
        value, error, factor = self.value, self.error, own_unit / unit
        if factor != 1:
            value = _times(value, factor)
            # A count of nanoseconds has been rounded once already.
            is_long = exact & (np.abs(self.value) > 2.0**53)
            value = np.where(is_long, _times(whole + part / ONE, 1 / unit), value)
            error = _times(error, factor) * (1 + _OUTWARD) + 6 * _ulp(value)
        return replace(
            self, value=value, error=error, exact=exact, whole=whole, part=part, unit=unit
        )

    def since(self, earlier: Self) -> Array:
        """The differences, rounded. Where both stamps are exact, so is the sign."""
        whole, part = self.whole - earlier.whole, self.part - earlier.part
        sign = np.where(whole == 0, np.sign(part), np.sign(whole))
        whole, part = whole * sign, part * sign
        borrow = part < 0  # Two positive terms cannot cancel.
        seconds = (whole - borrow) + (part + borrow * ONE) / ONE
        with np.errstate(over="ignore"):
            rounded = self.value - earlier.value
        return np.where(self.exact & earlier.exact, sign * _times(seconds, 1 / self.unit), rounded)

    def elapsed(self, previous: Self | None = None) -> Array:
        """Lower and upper bounds on the time since the stamp before, with the shape (rows, 2).

        The stamps must be in order. Without a `previous` one, the first row is zeros.
        """
        earlier = self.before(previous)
        difference, exact = self.since(earlier), self.exact & earlier.exact
        error = np.nextafter(self.error + earlier.error, np.inf)
        bounds = np.empty((len(self), 2))
        for column, sign in enumerate((-1, 1)):
            rounded = np.nextafter(difference, sign * np.inf)
            rounded = np.nextafter(rounded + sign * error, sign * np.inf)
            bounds[:, column] = np.where(exact, difference * (1 + sign * _OUTWARD), rounded)
        if previous is None:
            bounds[:1] = 0.0
        return np.maximum(bounds, 0.0)

    def before(self, previous: Self | None) -> Self:
        """For each stamp, the one before it. The first has `previous`, or else itself."""
        return self.joined([self[:1] if previous is None else previous, self[:-1]])

    def order(self) -> NDArray[np.intp]:
        """The stable order by time."""
        if self.exact.all():
            return np.lexsort((self.part, self.whole))
        # One formula for all exact stamps, which keeps their order whatever units they came in.
        rounded = _times(self.whole + self.part / ONE, 1 / self.unit)
        return np.lexsort((self.part, self.whole, np.where(self.exact, rounded, self.value)))

    def after_steps(self, steps: Integers, dt: float) -> Self:
        """The stamps of the steps that follow this one stamp, rounded far below dt."""
        if self.kind == "step":
            return replace(self.of_numbers(self.value + steps), kind="step")
        period = dt * float(self.unit)
        tick = 10**6 if self.kind == "date" and period >= 1e-4 else _GIGA
        whole, fraction = np.divmod(steps * period, 1.0)
        carry, part = np.divmod(
            self.part + np.rint(fraction * tick).astype(int) * (ONE // tick), ONE
        )
        exact = self.exact & (period >= 1e-6) & (whole < 2**53 // tick)
        whole = self.whole + np.minimum(whole, LARGEST).astype(np.int64) + carry
        # This turns 0.30000000000000004 into the 0.3 that the log would have.
        value: Any = np.round(self.value + steps * dt, 9 - math.floor(math.log10(dt)))
        return replace(self, value=value, error=_ulp(value), exact=exact, whole=whole, part=part)

    def labels(self) -> NDArray[Any]:
        """As a `Chunk` holds them: doubles, steps, or dates to the micro- or nanosecond."""
        if self.kind == "number":
            return self.value
        if self.kind == "step":
            return np.rint(self.value).astype(np.int64)
        is_fine = (self.part % 10**12).any() and np.abs(self.whole).max() < 2**63 // _GIGA
        tick = "ns" if is_fine else "us"
        return (self.whole * _TICKS[tick] + self.part // (ONE // _TICKS[tick])).view(f"M8[{tick}]")

    def digits(self) -> Integers | None:
        """What `with_all_digits` needs: whole and part in the plant's unit, or a part of -1."""
        if self.kind != "number":
            return None
        whole, part, exact = _scaled(self.whole, self.part, self.exact, 1 / self.unit)
        return np.column_stack([whole, np.where(exact, part, -1)])

    def text(self, row: int) -> str:
        """One stamp, for a message."""
        one = self[[row]]
        if self.kind == "date":
            return str(one.labels()[0]).rstrip("0").removesuffix(".")
        return str(with_all_digits(one.value, one.digits())[0]).removesuffix(".0")


def with_all_digits(time: NDArray[Any], digits: Integers | None) -> NDArray[Any]:
    """The stamps for writing: as text, if their doubles would lose digits of the log."""
    if digits is None:
        return time
    whole, part = digits.T
    places = np.searchsorted(10 ** np.arange(19), whole, side="right")
    # A double gives back any fifteen digits.
    is_long = (places > 15) | (part % 10 ** np.minimum(places + 3, 18) != 0)
    is_long &= (whole >= _LONG) & (part >= 0)
    if not is_long.any():
        return time
    rows = zip(is_long.tolist(), time.tolist(), whole.tolist(), part.tolist(), strict=True)
    return np.array(
        [
            f"{w}.{p:018}".rstrip("0").removesuffix(".") if long else repr(t)
            for long, t, w, p in rows
        ]
    )


def _ulp(values: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(over="ignore"):
        return np.spacing(np.abs(values))


def _times(values: Array, factor: Fraction) -> Array:
    """Two roundings, since both terms of a ratio of units are doubles."""
    if factor == 1:
        return values
    with np.errstate(over="ignore"):
        return values * float(factor.numerator) / float(factor.denominator)


def _scaled(
    whole: Integers, part: Integers, exact: Flags, factor: Fraction
) -> tuple[Integers, Integers, Flags]:
    """Long multiplication and division. No unit is over 10**9 from a second, so nothing overflows."""
    if (by := factor.numerator) > 1:
        exact = exact & (np.abs(whole) < LARGEST // by - 1)
        high, low = np.divmod(part, _GIGA)
        carry, low = np.divmod(low * by, _GIGA)
        carry, high = np.divmod(high * by + carry, _GIGA)
        whole, part = np.where(exact, whole, 0) * by + carry, high * _GIGA + low
    if (by := factor.denominator) > 1:
        high, low = np.divmod(part, _GIGA)
        whole, rest = np.divmod(whole, by)
        high, rest = np.divmod(rest * _GIGA + high, by)
        low, rest = np.divmod(rest * _GIGA + low, by)
        part, exact = high * _GIGA + low, exact & (rest == 0)
    return whole, part, exact
