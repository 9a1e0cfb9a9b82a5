"""`Samples`, the rows of logs between their cells and their steps, and `Timing`, the options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError, Option, option
from ..values.digits import Flags, Integers
from ..values.stamps import Stamps
from ..values.units import seconds_in

TOLERANCE = 0.02
WIDEST_TOLERANCE = 0.45  # At half a step, every stamp would fit some step.
MAX_GAP = 1_000_000
SKIP = Option("skip_extra_rows=True", "--skip-extra-rows")
HOLD = Option("hold_inputs=True", "--hold-inputs")
_ARRAYS = ("values", "rows", "logs", "steps", "offsets", "moved", "between")


@dataclass(frozen=True)
class Timing:
    """What the user says about time.

    Attributes
    ----------
    dt : float or None
        The plant's step. Without one, each distinct stamp is a row.
    uneven : bool
        Whether the plant takes each sample at its own stamp. The log must then have stamps, and
        each chunk has `elapsed`.
    time_unit, dt_unit : str, optional
        The units of the stamps (by default the header's, or else the plant's) and of the plant's
        time (seconds).
    tolerance : float
        How far a stamp may be from its step, as a fraction of dt.
    max_gap : int
        The most steps that one gap may skip.
    skip_extra_rows : bool
        Skip rows between steps, and repeats that disagree, in place of refusing them.
    hold_inputs : bool
        A missing input keeps its last value.
    """

    dt: float | None
    uneven: bool = False
    time_unit: str | None = None
    dt_unit: str | None = None
    tolerance: float = TOLERANCE
    max_gap: int = MAX_GAP
    skip_extra_rows: bool = False
    hold_inputs: bool = False

    def __post_init__(self) -> None:
        if self.dt is not None and self.uneven:
            raise BoundwiseError("a plant that takes each sample at its own stamp has no dt.")
        if self.dt is not None and not 0 < self.dt < math.inf:
            raise BoundwiseError(f"dt must be positive and finite, not {self.dt}.")
        if not 0 <= self.tolerance <= WIDEST_TOLERANCE:
            raise BoundwiseError(
                option("tolerance"),
                f" is a fraction of a step from 0 to {WIDEST_TOLERANCE}, not {self.tolerance}.",
            )
        if not 0 <= self.max_gap <= 10**12:
            raise BoundwiseError(
                option("max_gap"), f" must be from 0 to 10**12 steps, not {self.max_gap}."
            )
        for unit in (self.time_unit, self.dt_unit):
            if unit is not None:
                seconds_in(unit)

    @property
    def unit(self) -> Fraction:
        """The plant's unit of time, in seconds."""
        return seconds_in(self.dt_unit or "s")


@dataclass(frozen=True)
class Samples:
    """Rows in order of time, with a column of `values` for each signal."""

    values: Array
    stamps: Stamps
    rows: Integers  # As refusals number them.
    logs: Integers  # Which log each row is from.
    steps: Integers  # On a grid, the row's step; for a row between steps, the next one.
    offsets: Array  # How long after its step the stamp is.
    moved: Flags  # Whether that is more than the stamp's rounding.
    between: Flags  # Whether the row is to be skipped.
    progress: float | None

    @classmethod
    def of(cls, values: Array, stamps: Stamps, rows: Integers, progress: float | None) -> Self:
        zeros, never = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
        return cls(values, stamps, rows, zeros, zeros, np.zeros(len(rows)), never, never, progress)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return replace(parts[-1], stamps=Stamps.joined([p.stamps for p in parts]), **arrays)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return replace(self, stamps=self.stamps[rows], **arrays)
