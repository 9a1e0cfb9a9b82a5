"""The LP that weighs a window's equations into the narrowest bound on one target.

It only chooses multipliers, and proves nothing.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ...modeling.arrays import Array, Indices, Mask
from ..solvers.highs import SolverFailure, check_status, load_highs

LARGEST_BOUND = 1e12  # In the LP's own units.
MOST_DENSE = 800  # Rows and columns of a matrix that is worth a dense factorisation.


@dataclass(frozen=True, eq=False)
class Solution:
    """Sparse multipliers in floating point, and the coefficients that they leave."""

    instances: Indices
    multipliers: Array
    columns: Indices
    coefficients: Array


class RelationProgram:
    """The dual of the relation's LP: how large can the target be, if every reading is zero?

    Only the bounds and the cost change between solves, so each starts from the last basis.
    """

    def __init__(self, window: int, matrix: sparse.csr_array, units: Array, known: Mask) -> None:
        import highspy

        self.window, self._matrix = window, matrix
        self._columns = np.flatnonzero(~np.tile(known, window + 1)).astype(np.int32)
        self._units = np.tile(units, window + 1)[self._columns]
        scaled = matrix[:, self._columns] @ sparse.diags_array(self._units)
        largest = abs(scaled).max(axis=1).toarray() if scaled.nnz else np.zeros(matrix.shape[0])
        self._rows = np.flatnonzero(largest)
        self._row_scale = 2.0 ** -np.round(np.log2(largest[self._rows]))
        scaled = sparse.csc_array(sparse.diags_array(self._row_scale) @ scaled[self._rows])

        self._scaled = scaled
        self._unseen: tuple[Mask, Array] | None = None

        self._status = highspy.HighsModelStatus
        self._highs: Any = None
        with suppress(SolverFailure):  # Then it offers no relations, which is sound.
            self._highs = load_highs(
                scaled,
                np.zeros(scaled.shape[1]),
                columns=np.zeros((2, scaled.shape[1])),
                rows=np.zeros((2, scaled.shape[0])),
                presolve="off",
                solver="simplex",
                simplex_iteration_limit=2000 + 20 * sum(scaled.shape),
            )
        self._all = np.arange(len(self._columns), dtype=np.int32)
        self._bounds = np.zeros(len(self._columns))
        self._released = np.zeros(len(self._rows), dtype=bool)

    def solve(self, target: Array, widths: Array, pinned: Mapping[int, float]) -> Solution | None:
        """None if no relation is finite, or if HiGHS refuses the numbers."""
        try:
            return None if self._highs is None else self._solve(target, widths, pinned)
        except SolverFailure:
            return None

    def _solve(self, target: Array, widths: Array, pinned: Mapping[int, float]) -> Solution | None:
        multipliers = np.zeros(self._matrix.shape[0])
        multipliers[list(pinned)] = list(pinned.values())
        if pinned or self._released.any():
            self._release(np.isin(self._rows, list(pinned)))
        cost = (target - multipliers @ self._matrix if pinned else target)[self._columns]
        cost = cost * self._units
        scale = abs(cost).max(initial=0.0) or 1.0
        check_status(self._highs.changeColsCost(len(self._all), self._all, -cost / scale), "a cost")
        bounds = widths[self._columns] / self._units
        finite = np.isfinite(bounds)
        if self._escapes(finite, cost / scale):
            return None
        for most in (LARGEST_BOUND, 1e6, 1e3):  # Where the solver fails, narrow the range of sizes.
            status = self._run(np.where(finite, np.minimum(bounds, most), np.inf))
            if status in (self._status.kOptimal, self._status.kModelEmpty):
                break
            if most == LARGEST_BOUND and (~finite).sum() + len(self._rows) < MOST_DENSE:
                self._find_unseen(finite)
            if status == self._status.kUnbounded or self._escapes(finite, cost / scale):
                return None
            self._highs.clearSolver()
        else:
            return None
        optimum = self._highs.getSolution()
        duals, reduced = -np.array(optimum.row_dual), -np.array(optimum.col_dual)
        duals[abs(duals) < 1e-14 * abs(duals).max(initial=0.0)] = 0.0
        multipliers[self._rows] += duals * self._row_scale * scale
        kept = finite & (abs(reduced) > 1e-12)
        instances = np.flatnonzero(multipliers)
        return Solution(
            instances,
            multipliers[instances],
            self._columns[kept].astype(np.intp),
            (reduced * scale / self._units)[kept],
        )

    def _find_unseen(self, finite: Mask) -> None:
        known = self._unseen is not None and np.array_equal(finite, self._unseen[0])
        if not known and not self._released.any() and len(self._rows) and not finite.all():
            self._unseen = finite, null_space(self._scaled[:, ~finite].toarray(), rcond=1e-13)

    def _escapes(self, finite: Mask, cost: Array) -> bool:
        """Whether the target grows along a motion of the unbounded columns that no equation sees.

        A failed solve is slow, and where one target has failed, others usually do.
        """
        if self._unseen is None or not np.array_equal(finite, self._unseen[0]):
            return False
        return bool(abs(cost[~finite] @ self._unseen[1]).max(initial=0.0) > 1e-4)

    def _run(self, bounds: Array) -> Any:
        if not np.array_equal(bounds, self._bounds):
            status = self._highs.changeColsBounds(len(self._all), self._all, -bounds, bounds)
            check_status(status, "a bound")
            self._bounds = bounds
        self._highs.run()
        return self._highs.getModelStatus()

    def _release(self, rows: Mask) -> None:
        """An equation whose multiplier is given is no constraint of the dual."""
        for i in np.flatnonzero(rows != self._released):
            slack = np.inf if rows[i] else 0.0
            check_status(self._highs.changeRowBounds(int(i), -slack, slack), "a bound")
        self._released = rows
