"""Finds the plant's step for each time stamp of a log, and refuses stamps that fit none."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, BoundwiseWarning, Option, option
from .cells import Place
from .units import SECONDS, seconds_in

TOLERANCE = 0.02
MAX_GAP = 1_000_000
_WIDEST_TOLERANCE = 0.45  # At half a step, every stamp would fit some step.
_UNEVEN = 0.25  # Without dt: how far an interval may differ from the first one.
_ROWS_TO_JUDGE_RATE = 4


@dataclass(frozen=True)
class Timing:
    """What the user says about time. `read_log` describes the fields."""

    dt: float | None
    time_unit: str | None = None
    dt_unit: str | None = None
    tolerance: float = TOLERANCE
    max_gap: int = MAX_GAP

    def __post_init__(self) -> None:
        if self.dt is not None and not 0 < self.dt < math.inf:
            raise BoundwiseError(f"dt must be positive and finite, not {self.dt}.")
        if not 0 <= self.tolerance <= _WIDEST_TOLERANCE:
            raise BoundwiseError(
                option("tolerance"),
                f" is a fraction of a step from 0 to {_WIDEST_TOLERANCE}, not {self.tolerance}.",
            )
        if not 0 <= self.max_gap <= 10**12:
            raise BoundwiseError(
                option("max_gap"), f" must be from 0 to 10**12 steps, not {self.max_gap}."
            )
        for unit in (self.time_unit, self.dt_unit):
            if unit is not None:
                seconds_in(unit)


class Clock:
    """Numbers the rows of one log by their stamps, from 0.

    Each stamp is measured from the first, never from the one before, so drift cannot add up.
    `unit` is that of the stamps, or '' for that of dt; `key` names the stamps in ``--column``.
    """

    def __init__(self, timing: Timing, unit: str, counts_steps: bool, key: str) -> None:
        self._timing = timing
        self._counts_steps = counts_steps
        self._unit = unit
        self._ignore = f"To choose other stamps, give --column {key}=HEADER; for none, {key}=''."
        self._to_dt_unit = Fraction(1)
        if unit and not counts_steps:
            self._to_dt_unit = SECONDS[unit] / seconds_in(timing.dt_unit or "s")
        self._period = None if timing.dt is None else float(timing.dt) / float(self._to_dt_unit)
        if counts_steps:
            self._period = 1.0
        self._first: Any = None
        self._last: Any = None
        self._first_interval: float | None = None
        self._last_step = -1
        self._rows = 0
        self._closest = math.inf

    def steps(self, stamps: NDArray[Any], place: Place) -> NDArray[np.int64]:
        """Return the step of each stamp, or refuse the first stamp that has none."""
        if (absent := np.isnan(stamps)).any():
            raise place.refuse(int(absent.argmax()), f"the row has no stamp. {self._ignore}")
        precision = np.zeros(1) if stamps.dtype.kind == "M" else np.spacing(np.abs(stamps))
        if stamps.dtype.kind != "M":
            stamps = stamps.astype(np.float64)
        if self._first is None:
            self._first = self._last = stamps[0]
        before = np.concatenate([[self._last], stamps[:-1]])
        with np.errstate(over="ignore", invalid="ignore"):
            intervals = _difference(stamps, before)
            follows = np.arange(self._rows, self._rows + len(stamps)) > 0
            if self._first_interval is None and follows.any():
                self._first_interval = float(intervals[follows][0])
                self._check_unit(place, int(follows.argmax()))
            if self._period is None:
                steps = np.arange(self._rows, self._rows + len(stamps), dtype=np.float64)
                usual = self._first_interval or 0.0
                astray = follows & (np.abs(intervals - usual) > _UNEVEN * usual)
            else:
                steps, astray = self._nearest_steps(stamps, precision, self._period)
            advances = np.diff(steps, prepend=self._last_step)
        too_far = ~(advances <= self._timing.max_gap + 1)
        if (refused := astray | (advances < 1) | too_far | (follows & (intervals <= 0))).any():
            at = int(refused.argmax())
            stamp, previous = _text(stamps[at]), _text(before[at])
            if follows[at] and intervals[at] <= 0:
                verb = "repeats" if intervals[at] == 0 else f"goes back from {previous}, which is"
                raise place.refuse(
                    at, f"the stamp {stamp} {verb} the one before. Stamps must increase."
                )
            if too_far[at]:
                raise place.refuse(
                    at,
                    f"the jump from {previous} to {stamp} skips {advances[at] - 1:.10g} steps, "
                    f"and the limit is {self._timing.max_gap}. If it is real, raise ",
                    option("max_gap"),
                    ".",
                )
            cause = self._off_step(stamp, previous, stamps[at], float(intervals[at]))
            raise place.refuse(at, *cause)
        self._last, self._last_step = stamps[-1], int(steps[-1])
        self._rows += len(stamps)
        self._check_rate(advances[follows], place)
        return steps.astype(np.int64)

    def convert(self, stamps: NDArray[Any]) -> NDArray[Any]:
        """Return stamps as a `Chunk` holds them."""
        if stamps.dtype.kind == "M":
            return stamps
        if self._counts_steps:
            return np.rint(stamps).astype(np.int64)
        scale = self._to_dt_unit
        return stamps.astype(np.float64) * scale.numerator / scale.denominator

    def stamps_at(self, steps: NDArray[np.int64]) -> NDArray[Any]:
        """Make up converted stamps for the rows of a gap."""
        assert self._period is not None  # Without a period, no gap is ever accepted.
        elapsed = steps * self._period
        if self._first.dtype.kind == "M":
            tick = np.ones((), self._first.dtype.str.replace("M", "m"))
            ticks = np.rint(elapsed * (np.timedelta64(1, "s") / tick)).astype(np.int64)
            return self._first + ticks * tick
        stamps = self.convert(self._first + elapsed)
        if self._counts_steps:
            return stamps
        # Rounding far below dt turns 0.30000000000000004 into the 0.3 that the log would have.
        return np.round(stamps, 9 - math.floor(math.log10(self._period * self._to_dt_unit)))

    def _nearest_steps(
        self, stamps: NDArray[Any], precision: Array, period: float
    ) -> tuple[Array, NDArray[np.bool_]]:
        elapsed = _difference(stamps, self._first)
        steps = np.rint(elapsed / period)
        if self._counts_steps:
            return steps, (stamps != np.rint(stamps)) | (np.abs(stamps) > 2.0**53)
        error = np.abs(elapsed - steps * period)
        slack = 2 * (precision + np.spacing(elapsed))
        allowed = self._timing.tolerance * period + slack
        # At 30 Hz, stamps printed to two decimals are off by up to 0.01 and yet mean the step.
        coarsest = 10.0 ** math.floor(math.log10(period / 3))
        for digit in (coarsest, coarsest / 10):
            if not _is_multiple(period, digit, 0.0):
                rounded = _is_multiple(elapsed, digit, slack)
                allowed = np.where(rounded, np.maximum(allowed, digit + slack), allowed)
        return steps, error > np.minimum(allowed, _WIDEST_TOLERANCE * period)

    def _off_step(
        self, stamp: str, previous: str, value: Any, interval: float
    ) -> list[str | Option]:
        if self._counts_steps:
            return [f"the step {stamp} is not a whole number below 2**53. {self._ignore}"]
        if self._period is None:
            return [
                f"the stamp {stamp} comes {interval:.6g} after {previous}, but the first two are "
                f"{self._first_interval:.6g} apart. Give the plant its dt, so that a gap can be "
                f"counted in steps. {self._ignore}"
            ]
        position = float(_difference(value, self._first)) / self._period
        return [
            f"the stamp {stamp} does not fit dt = {self._timing.dt}: it is "
            f"{interval / self._period:.4g} steps after the one before, and {position:.10g} after "
            "the first. Check dt; give ",
            option("time_unit"),
            " if the stamps are in another unit ('ms', or 'd' for spreadsheet serial dates), or raise ",
            option("tolerance"),
            f" if they jitter. {self._ignore}",
        ]

    def _check_unit(self, place: Place, index: int) -> None:
        """Refuse to assume that dt is in seconds when it equals the spacing in another unit."""
        dt, interval = self._timing.dt, self._first_interval
        if self._to_dt_unit == 1 or self._timing.dt_unit or dt is None or interval is None:
            return
        if math.isclose(interval, dt, rel_tol=TOLERANCE):
            raise place.refuse(
                index,
                f"the stamps are {interval:g} {self._unit} apart and dt = {dt}, so dt may not be "
                "in seconds. Give ",
                option("dt_unit", self._unit),
                " or ",
                option("dt_unit", "s"),
                ".",
            )

    def _check_rate(self, advances: Array, place: Place) -> None:
        """Warn once if the log is all gaps, as it would be with the wrong dt or unit."""
        self._closest = min(self._closest, float(advances.min(initial=math.inf)))
        if self._rows >= _ROWS_TO_JUDGE_RATE and self._closest > 1:
            warnings.warn(
                f"the first {self._rows} stamps in column {place.header!r} are all at least "
                f"{self._closest:.0f} steps apart, and the steps between count as missing. "
                "If that is not meant, check dt and the unit of the stamps.",
                BoundwiseWarning,
                stacklevel=2,
            )
            self._closest = 1


def _difference(later: Any, earlier: Any) -> Array:
    difference = later - earlier
    return difference / np.timedelta64(1, "s") if difference.dtype.kind == "m" else difference


def _is_multiple(value: Array | float, digit: float, slack: Array | float) -> NDArray[np.bool_]:
    return np.abs(value - np.rint(value / digit) * digit) <= 1e-6 * digit + slack


def _text(stamp: Any) -> str:
    if isinstance(stamp, np.datetime64):
        return str(stamp).rstrip("0").removesuffix(".")
    return repr(float(stamp)).removesuffix(".0")
