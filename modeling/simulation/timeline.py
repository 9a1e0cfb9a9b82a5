"""When the rows of a simulation are taken: on the plant's grid, or at the user's stamps."""

import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from .. import data
from ..arithmetic.exact import Scalar, seconds
from ..arrays import Array
from ..errors import BoundwiseError, Option
from ..plants.system import System
from .evaluation import point

ON_GRID = 1e-6  # Of dt, that a stamp of an even plant may be off by, besides its rounding.


def read_stamps(given: Any, what: str = "time") -> NDArray[Any]:
    """Rising numbers, datetime64 or timedelta64. Dates with a zone become UTC."""
    data.refuse_unit(given, what)
    if np.ma.is_masked(given):
        raise BoundwiseError(f"{what} has a masked stamp. Give one for each row.")
    values = getattr(given, "values", given)
    try:
        stamps = np.array(given if callable(values) else values)
        if stamps.dtype == object and stamps.ndim == 1:
            stamps = np.array([*map(_in_numpy, stamps)])
    except (TypeError, ValueError):
        stamps = np.array(None)
    if stamps.ndim != 1 or not stamps.size or stamps.dtype.kind not in "iufmM":
        raise BoundwiseError(
            f"{what} must have a number, a date or a timedelta for each row, but is {given!r:.60}."
        )
    if not (finite := np.isfinite(stamps)).all():
        raise BoundwiseError(f"the stamp of row {finite.argmin()} is {stamps[finite.argmin()]}.")
    if not (rising := stamps[1:] > stamps[:-1]).all():
        row = int(rising.argmin())
        raise BoundwiseError(
            f"the stamps must rise, but row {row} is at {stamps[row]} and row {row + 1} at "
            f"{stamps[row + 1]}. Give the time of each row, and not the length of each step."
        )
    if stamps.dtype.kind == "M" and np.datetime_data(stamps.dtype)[0] in "YM":
        return stamps.astype("M8[D]")
    return stamps


class Timeline:
    """Make it and use it inside `precise()`. Dates count in seconds."""

    def __init__(self, system: System, steps: int, stamps: NDArray[Any] | None) -> None:
        self._period = point(sp.S.One if system.dt is None else system.dt)
        self._since_start: list[Scalar] | None = None
        self.stamps = stamps
        # The time from each row to the next: dt, or an entry for each step, or None if it has none.
        self.lengths: float | Array | None = None if system.dt is None else float(system.dt)
        if stamps is None:
            if system.step_length is not None:
                raise BoundwiseError(
                    "this plant takes each sample at its own stamp, so a simulation needs those. ",
                    Option("Give time=", "In the plant file, define stamps = "),
                    f"the time of each row, such as numpy.arange({steps}) / 100.",
                )
            self.stamps = None if system.dt is None else _grid(system.dt, steps)
            return
        if len(stamps) != steps:
            raise BoundwiseError(
                f"time has {len(stamps)} stamps, but steps is {steps}. Give one for each row."
            )
        since_start = _since_start(stamps)
        # How far a difference of two stamps may be from what was meant.
        self.rounding = 4 * float(np.spacing(abs(stamps).max())) if stamps.dtype.kind == "f" else 0
        if system.step_length is None:
            self._check_grid(np.array([*map(float, since_start)]))
        else:
            self._since_start = since_start
            self.lengths = np.array([float(b - a) for a, b in pairwise(since_start)])

    def time(self, row: int) -> Scalar:
        """Since row 0."""
        return (row * self._period).mid() if self._since_start is None else self._since_start[row]

    def length(self, row: int) -> Scalar:
        """Of the step that follows. The last row has none, and repeats the one before."""
        if self._since_start is not None:
            row = min(row, len(self._since_start) - 2)
        return (self.time(row + 1) - self.time(max(row, 0))).mid()

    def _check_grid(self, times: Array) -> None:
        advice = (
            "Leave time out. For steps of any length, leave dt out of Plant.continuous, or give a "
            "symbol as the dt of a discrete Plant."
        )
        if (dt := self.lengths) is None:
            raise BoundwiseError(f"time is given, but the plant has no dt. {advice}")
        off = abs(times - dt * np.arange(len(times))) > ON_GRID * dt + self.rounding
        if off.any():
            row = int(off.argmax())
            raise BoundwiseError(
                f"by its stamp, row {row} comes {times[row]:.9g} after row 0, but the plant's dt of "
                f"{dt:g} puts it at {row * dt:.9g}. {advice}"
            )


def _in_numpy(stamp: Any) -> Any:
    if hasattr(stamp, "to_numpy"):  # pandas keeps nanoseconds, which its base classes lack.
        return stamp.to_numpy()
    if isinstance(stamp, datetime.datetime) and stamp.tzinfo:
        stamp = stamp.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(stamp, datetime.date):
        return np.datetime64(stamp)
    return np.timedelta64(stamp) if isinstance(stamp, datetime.timedelta) else float(stamp)


def _since_start(stamps: NDArray[Any]) -> list[Scalar]:
    tick = arb(1)
    if stamps.dtype.kind in "mM":
        unit: Any = np.datetime_data(stamps.dtype)
        tick = point(seconds(np.timedelta64(1, unit), "a tick of time"))
        stamps = stamps.astype(np.int64)
    # A float means its shortest decimal, so a log that is written from it has the same times.
    numbers = stamps.astype(float) if stamps.dtype.kind == "f" else stamps
    counts = [arb(repr(number)) for number in numbers.tolist()]
    return [((count - counts[0]) * tick).mid() for count in counts]


def _grid(dt: Any, steps: int) -> Array:
    """A division gives 0.3 where a product would give 0.30000000000000004."""
    above, below = (dt.p, dt.q) if dt.is_Rational and dt.q < 2**53 else (dt, 1)
    return np.arange(steps) * float(above) / float(below)
