"""Thins a long run to the extremes in a few thousand bins, which is all that a plot can show."""

import numpy as np

from ..modeling.arrays import Array

MOST_BINS = 4096


class Outline:
    """The least and greatest value of each column in bins of `stride` rows. NaN is left out.

    The stride doubles as rows come, so memory is bounded, and the result does not depend on how
    the rows were split. `low`, `high` and `first`, which is each bin's first row, have the shape
    (columns, bins).
    """

    def __init__(self, columns: int) -> None:
        self.low: Array = np.empty((columns, 0))
        self.high: Array = np.empty((columns, 0))
        self.first: Array = np.empty((columns, 0))
        self.rows, self.stride = 0, 1
        self._starts = np.empty(0, np.int64)

    def add(self, values: Array) -> None:
        """Append rows, given in the shape (columns, rows)."""
        starts = np.concatenate([self._starts, self.rows + np.arange(values.shape[1])])
        self.rows += values.shape[1]
        while self.rows > MOST_BINS * self.stride:
            self.stride *= 2
        edges = np.flatnonzero(starts % self.stride == 0)
        self._starts = starts[edges]
        self.first = np.hstack([self.first, values])[:, edges]
        self.low = np.fmin.reduceat(np.hstack([self.low, values]), edges, axis=1)
        self.high = np.fmax.reduceat(np.hstack([self.high, values]), edges, axis=1)
