"""Finds the plant's step for each time stamp of a log, and refuses stamps that fit none."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError, option
from ..values.cells import Place, Voice, Words
from ..values.digits import Flags
from ..values.stamps import Stamps
from ..values.units import SECONDS
from .samples import TOLERANCE, WIDEST_TOLERANCE, Samples, Timing
from .spacing import Spacing

_ROWS_TO_JUDGE_RATE = 4
_WIDEST_SLIP = 0.25  # Of a step, for all of a log's slips together.
_MOST_SLIPS = 10  # More than these are jitter.
_STEADY_ROWS = 3  # On each side of a slip.
_SUMMED_ROUNDING = 1e-9  # Of the time elapsed, in stamps that a program made by adding dt up.


@dataclass(frozen=True)
class StampColumn:
    """A log's column of stamps, for messages."""

    header: str
    unit: str | None  # '' for the plant's own, and None for dates and durations.
    voice: Voice
    others: Callable[[], Words]  # How to choose other stamps.
    live: bool


def period_of(stamps: Stamps, timing: Timing) -> float | None:
    """The length of a step in the stamps' own terms, or None if there is no grid."""
    return 1.0 if stamps.kind == "step" else timing.dt


class Clock:
    """Checks the order of one log's stamps, and numbers its rows by the steps since `origin`.

    Each stamp is measured from the origin, never from the one before, so drift cannot add up.
    """

    def __init__(self, timing: Timing, column: StampColumn, origin: Stamps) -> None:
        self._timing, self._column, self._origin = timing, column, origin
        self._period = period_of(origin, timing)
        self._spacing = Spacing(
            timing, self._period or 1.0, column.unit, alone=not column.voice.name
        )
        self._scale = float(SECONDS[column.unit] / timing.unit) if column.unit else 1.0
        if column.unit is None:
            self._scale = float(1 / timing.unit)
        self._last: Stamps | None = None
        self._last_step = self._last_offset = 0.0
        self._last_filled: Flags | None = None
        self._distinct = 0
        self._closest = math.inf
        self._slips, self._slip, self._steady_rows = 0, 0.0, 0

    def placed(self, batches: Iterator[Samples]) -> Iterator[Samples]:
        for samples in batches:
            if self._may_end_in_slip(samples.stamps) and (more := next(batches, None)):
                samples = Samples.joined([samples, more])
            stamps, place = (
                samples.stamps,
                Place(self._column.header, samples.rows, self._column.voice),
            )
            before = stamps.before(self._last)
            intervals = stamps.since(before)
            self._check_unit(intervals, place)
            if self._period is None:
                if (goes_back := intervals < 0).any():
                    raise self._goes_back(stamps, before, int(goes_back.argmax()), place)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    samples = self._on_grid(samples, before, intervals, self._period, batches)
            self._last = stamps[-1:]
            self._distinct += int((intervals > 0).sum())
            yield samples

    def _on_grid(
        self,
        samples: Samples,
        before: Stamps,
        intervals: Array,
        period: float,
        rest: Iterator[Samples],
    ) -> Samples:
        stamps, place = samples.stamps, Place(self._column.header, samples.rows, self._column.voice)
        elapsed = stamps.since(self._origin)
        self._spacing.add(intervals, elapsed)
        steps = np.rint(elapsed / period)
        offsets = elapsed - steps * period
        if stamps.kind == "step":
            astray = (stamps.value != np.rint(stamps.value)) | (np.abs(stamps.value) > 2.0**53)
            moved = np.zeros(len(stamps), bool)
        else:
            allowed, moved = self._allowance(stamps, elapsed, np.abs(offsets), period)
            astray = self._astray(offsets, allowed, period)
        advances = np.diff(steps, prepend=self._last_step)
        too_far = ~(advances <= self._timing.max_gap + 1)
        refused = (intervals < 0) | too_far
        filled = ~np.isnan(samples.values)
        if not self._timing.skip_extra_rows or stamps.kind == "step":
            # Sensors may share a step under stamps of their own, but one sensor cannot come twice.
            first = filled[0] if self._last_filled is None else self._last_filled
            again = (filled & np.vstack([first, filled[:-1]])).any(axis=1)
            refused |= astray | (again & (advances == 0) & (intervals > 0))
        if refused.any():
            at = int(refused.argmax())
            if intervals[at] < 0:
                raise self._goes_back(stamps, before, at, place)
            if stamps.kind == "step" and astray[at]:
                cause = f"the step {stamps.text(at)} is not a whole number below 2**53."
                raise place.refuse(at, cause, *self._column.others())
            if too_far[at]:
                is_first = self._last is None and at == 0
                previous = self._origin.text(0) if is_first else before.text(at)
                raise place.refuse(at, *self._too_far(previous, stamps.text(at), advances[at]))
            self._survey(stamps[-1:], rest)
            distance = f"{intervals[at] / period:.4g} steps after the one before, and "
            raise place.refuse(
                at,
                f"the stamp {stamps.text(at)} does not fit dt = {period}: it is "
                f"{distance if intervals[at] else ''}{elapsed[at] / period:.10g} steps after the "
                f"first{' of all logs' if self._column.voice.name else ''}.",
                *self._spacing.advice(self._column.others()),
            )
        self._last_step, self._last_filled = steps[-1], filled[-1]
        self._check_rate(advances[intervals > 0])
        steps = (steps + (astray & (offsets > 0))).astype(np.int64)
        return replace(samples, steps=steps, offsets=offsets, moved=moved, between=astray)

    def _allowance(
        self, stamps: Stamps, elapsed: Array, error: Array, period: float
    ) -> tuple[Array, Flags]:
        """How far each stamp may be from its step, and whether it is further than its rounding."""
        slack = 4 * np.spacing(elapsed)
        if stamps.kind != "date":  # Text may have been printed from doubles, too.
            slack = slack + 2 * np.maximum(stamps.error, self._origin.error)
        allowed = self._timing.tolerance * period + slack
        # Such a double may be coarse beside dt, and digits that say more are then believed.
        is_exact = stamps.exact & self._origin.exact
        rounding = np.where(is_exact, np.minimum(slack, 1e-3 * period), slack)
        moved = error > rounding + np.minimum(_SUMMED_ROUNDING * elapsed, 1e-3 * period)
        if moved.any():
            # At 30 Hz, stamps printed to two decimals are off by up to 0.01 and yet mean the step.
            coarsest = math.floor(math.log10(period / self._scale / 3))
            for power in range(coarsest, coarsest - 10, -1):
                digit = 10.0**power * self._scale
                if _is_multiple(period, digit, 0.0):
                    break
                rounded = _is_multiple(elapsed, digit, slack)
                if power >= coarsest - 1:
                    allowed = np.where(rounded, np.maximum(allowed, digit + slack), allowed)
                if (
                    stamps.kind != "date"
                ):  # With a fixed count of digits, the first has more decimals.
                    rounded |= _is_multiple(stamps.value, digit, rounding)
                moved &= ~(rounded & (error <= digit + rounding))
        return np.minimum(allowed, WIDEST_TOLERANCE * period), moved

    def _astray(self, offsets: Array, allowed: Array, period: float) -> Flags:
        """Which stamps are off their steps. A steady clock may slip: jump a little, and go on."""
        astray = np.abs(offsets - self._slip) > allowed
        start = -self._steady_rows
        while astray.any() and self._slips < _MOST_SLIPS and self._timing.tolerance >= TOLERANCE:
            at = int(astray.argmax())
            after = slice(at, at + _STEADY_ROWS)
            if (
                min(at - start, len(offsets) - at) < _STEADY_ROWS
                or abs(offsets[at]) > _WIDEST_SLIP * period
                or abs(offsets[at] - (offsets[at - 1] if at else self._last_offset)) <= allowed[at]
                or (
                    np.abs(offsets[after] - offsets[at])
                    > np.minimum(allowed[after], TOLERANCE * period)
                ).any()
            ):
                break
            self._slips, self._slip, start = self._slips + 1, float(offsets[at]), at
            astray[at:] = np.abs(offsets[at:] - self._slip) > allowed[at:]
        self._steady_rows, self._last_offset = len(offsets) - start, float(offsets[-1])
        return astray | (np.abs(offsets) > WIDEST_TOLERANCE * period)

    def _may_end_in_slip(self, stamps: Stamps) -> bool:
        """Whether it takes the next rows to judge the last. A stream cannot wait for them."""
        if self._period is None or self._column.live:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            steps = (stamps[-1:].since(self._origin)[0] - self._slip) / self._period
            return bool(abs(steps - np.rint(steps)) > self._timing.tolerance)

    def _survey(self, last: Stamps, rest: Iterator[Samples]) -> None:
        """Read on to the end of a file, so that the advice holds for all of it."""
        with suppress(BoundwiseError):
            for samples in () if self._column.live else rest:
                stamps = samples.stamps
                self._spacing.add(stamps.since(stamps.before(last)), stamps.since(self._origin))
                last = stamps[-1:]

    def _goes_back(self, stamps: Stamps, before: Stamps, at: int, place: Place) -> BoundwiseError:
        return place.refuse(
            at,
            f"the stamp {stamps.text(at)} goes back from {before.text(at)}, which is the one before. "
            "Sort the rows by time, or cut the log where its clock restarts.",
            *self._column.others(),
        )

    def _too_far(self, previous: str, stamp: str, advance: float) -> Words:
        cause = (
            f"the jump from {previous} to {stamp} skips {advance - 1:.10g} steps, "
            f"and the limit is {self._timing.max_gap}."
        )
        if advice := self._unit_advice():
            return [cause, *advice]
        advice = [" If it is real, raise ", option("max_gap"), "."]
        if self._column.unit == "" and self._origin.kind != "step":
            advice += [
                " If the stamps are in another unit than dt, give ",
                option("time_unit"),
                ".",
            ]
        return [cause, *advice]

    def _unit_advice(self) -> Words:
        return [] if self._origin.kind == "step" else self._spacing.unit_advice()

    def _check_unit(self, intervals: Array, place: Place) -> None:
        """Refuse to assume that dt is in seconds when it equals the spacing in another unit."""
        dt, unit = self._timing.dt, self._column.unit
        if self._distinct or self._scale == 1 or self._timing.dt_unit or dt is None or not unit:
            return
        at = int((intervals > 0).argmax())
        if math.isclose(interval := intervals[at] / self._scale, dt, rel_tol=TOLERANCE):
            raise place.refuse(
                at,
                f"the stamps are {interval:g} {unit} apart and dt = {dt}, so dt may not be "
                "in seconds. Give ",
                option("dt_unit", unit),
                " or ",
                option("dt_unit", "s"),
                ".",
            )

    def _check_rate(self, advances: Array) -> None:
        """Warn once if the log is all gaps, as it would be with the wrong dt or unit."""
        self._closest = min(self._closest, float(advances.min(initial=math.inf)))
        rows = self._distinct + len(advances) + 1
        if rows >= _ROWS_TO_JUDGE_RATE and self._closest > 1:
            advice = self._unit_advice()
            if advice or not self._column.voice.name:  # Among several sensors, some are slow.
                self._column.voice.warn(
                    f"the first {rows} stamps in column {self._column.header!r} are all at least "
                    f"{self._closest:.0f} steps apart, and the steps between count as missing.",
                    *(advice or [" If that is not meant, check dt and the unit of the stamps."]),
                )
            self._closest = 1


def _is_multiple(value: Array | float, digit: float, slack: Array | float) -> Flags:
    return np.abs(value - np.rint(value / digit) * digit) <= 1e-6 * digit + slack
