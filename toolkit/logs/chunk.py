"""`Chunk`, the form in which the log readers return consecutive steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modeling.arrays import Array


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive steps of a log, one row each. NaN is a missing sample.

    Attributes
    ----------
    y, u : ndarray, shapes (rows, outputs), (rows, inputs)
    optional : dict of ndarray, shape (rows,)
        Those of the optional columns that the log has.
    time : ndarray, shape (rows,), or None
        The stamps: float64 in the unit of `dt`, datetime64, or int64 from a step column.
        A sample that was moved onto a step has the time of that step.
    present : ndarray of bool, shape (rows,)
        False where the row was filled in for a gap.
    start : int
        How many rows came before this chunk.
    progress : float or None
        The fraction of the source read so far, if its size is known.
    utc : bool
        Whether the date-time stamps named a time zone, and so were converted to UTC.
    row_numbers : sequence of int
        Where the source has each row that is present, numbered as in refusals.
    elapsed : ndarray, shape (rows, 2), or None
        With ``uneven=True``, a lower and an upper bound on the time since the previous row, in the
        plant's unit of time. The log's first row has zeros.
    digits : ndarray of int64, shape (rows, 2), or None
        The digits of a float64 `time` that a double may not hold, for `with_all_digits`.
    """

    y: Array
    u: Array
    optional: dict[str, Array]
    time: NDArray[Any] | None
    present: NDArray[np.bool_]
    start: int = 0
    progress: float | None = None
    utc: bool = False
    row_numbers: Sequence[int] | NDArray[np.int64] = ()
    elapsed: Array | None = None
    digits: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.present)
