"""Some equations repeated over a window, and the LP for the narrowest row that they give.

Quantities are numbered locally, so all the like parts of a large plant share one stencil, and its
solutions. Column `lag * size + quantity` is that quantity so many steps ago, and multiplier
`lag * len(equations) + equation` is that equation's.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ..codegen.history import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from ..modeling.exact import Scalar, is_zero, nearest, outward, precise
from .repair import CONSTANT, Combination, evaluate, repair
from .rows import Array, Indices, Mask, Target
from .scaling import natural_units

LARGEST_BOUND = 1e12  # In the LP's own units.
MOST_DENSE = 800  # Rows and columns of a matrix that is worth a dense factorisation.


@dataclass(frozen=True)
class LocalEquation:
    scalars: Mapping[int, Scalar]
    advances: int | None
    immediate: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """Sparse multipliers in floating point, and the coefficients that they leave."""

    instances: Indices
    multipliers: Array
    columns: Indices
    coefficients: Array


Exact = tuple[Indices, Array, Mask, Indices]  # Columns, coefficients, looseness; multipliers used.


class Stencil:
    def __init__(self, equations: Sequence[LocalEquation], known: Mask, fixed: Mask) -> None:
        """`known` marks quantities of width zero, and `fixed` those that cost no work to read."""
        self.equations, self.size = equations, len(known)
        self._known, self._fixed = known, fixed
        self._now, self._next = np.zeros((2, len(equations), self.size))
        for i, equation in enumerate(equations):
            for quantity, value in equation.scalars.items():
                self._now[i, quantity] = nearest(value)
            if equation.advances is not None:
                self._next[i, equation.advances] = -1.0
        self._program: _LinearProgram | None = None
        self._solutions: dict[Any, Solution | None] = {}
        self._repairs: dict[Any, Exact | None] = {}

    def matrix(self, window: int) -> sparse.csr_array:
        """Multipliers by columns. An equation that cannot be used at some lag is empty there."""
        immediate = np.array([each.immediate for each in self.equations], dtype=bool)
        steps = window + 1
        newest = sparse.csr_array(([1.0], ([0], [0])), shape=(steps, steps))
        parts = (
            (newest, self._now * immediate[:, None]),
            (sparse.eye_array(steps) - newest, self._now),
            (sparse.eye_array(steps, k=-1), self._next),
        )
        whole = sparse.csr_array(sum(sparse.kron(a, sparse.csr_array(b), "csr") for a, b in parts))
        whole.eliminate_zeros()
        return whole

    def target_vector(self, window: int, target: Target) -> Array:
        vector = np.zeros((window + 1, self.size))
        vector[target.lag : target.lag + target.count, target.quantity] = 1 / target.count
        return vector.ravel()

    def solve(
        self, target: Target, widths: Array, pinned: Mapping[int, float] | None = None
    ) -> Solution | None:
        """The narrowest row, given the widths by lag and quantity; None if none is finite."""
        window = len(widths) - 1
        fraction, exponent = np.frexp(widths)
        widths = np.ldexp(np.round(fraction * 2**24) / 2**24, exponent)
        key = (target, window, hash(widths.tobytes()), tuple((pinned or {}).items()))
        if key not in self._solutions:
            if self._program is None or self._program.window != window:
                sizes = sparse.coo_array(abs(self._now) + abs(self._next))
                units = natural_units(sizes, widths.min(axis=0), self._fixed)
                self._program = _LinearProgram(window, self.matrix(window), units, self._known)
            vector = self.target_vector(window, target)
            self._solutions[key] = self._program.solve(vector, widths.ravel(), pinned or {})
        return self._solutions[key]

    def release(self) -> None:
        """Free the solver, which is large."""
        self._program = None

    def exact(self, target: Target, solution: Solution, unbounded: Mask) -> Exact | None:
        """The solution in exact arithmetic, with the unbounded columns cancelled."""
        key = (target, solution, unbounded.tobytes())
        if key not in self._repairs:
            pairs = zip(solution.instances.tolist(), solution.multipliers.tolist(), strict=True)
            multipliers = dict(pairs)
            with precise():
                found = self._exact(target, multipliers, solution, unbounded)
                if found is None:  # The solver's tolerance may have hidden a multiplier.
                    usable = np.diff(self.matrix(len(unbounded) // self.size - 1).indptr) > 0
                    every = dict.fromkeys(np.flatnonzero(usable).tolist(), 0.0) | multipliers
                    found = self._exact(target, every, solution, unbounded)
            self._repairs[key] = found
        return self._repairs[key]

    def _exact(
        self, target: Target, multipliers: dict[int, float], solution: Solution, unbounded: Mask
    ) -> Exact | None:
        # Each column's coefficient, negated, as a combination of the multipliers.
        columns: dict[int, Combination] = defaultdict(dict)
        for lag, weight in target.weights.items():
            share = flint.fmpq(-weight.numerator, weight.denominator)
            columns[lag * self.size + target.quantity][CONSTANT] = share
        for instance in multipliers:
            lag, i = divmod(instance, len(self.equations))
            equation = self.equations[i]
            assert lag > 0 or equation.immediate
            for quantity, value in equation.scalars.items():
                columns[lag * self.size + quantity][instance] = value
            if equation.advances is not None:
                columns[(lag - 1) * self.size + equation.advances][instance] = flint.fmpq(-1)

        kept, free = set(solution.columns.tolist()), self._known | self._fixed
        order = sorted(columns)
        required = [columns[c] for c in order if unbounded[c]]
        desired = [
            columns[c] for c in order if not (unbounded[c] or c in kept or free[c % self.size])
        ]
        values = repair(multipliers, required, desired)
        if values is None:
            return None
        terms = [(c, -evaluate(columns[c], values)) for c in reversed(order) if columns[c]]
        emitted = [(c, *_emitted(value)) for c, value in terms if not is_zero(value)]
        if not all(abs(value) < LARGEST_COEFFICIENT for _, value, _ in emitted):
            return None
        return (
            np.array([each[0] for each in emitted], dtype=np.intp),
            np.array([each[1] for each in emitted], dtype=float),
            np.array([each[2] for each in emitted], dtype=bool),
            np.array([i for i in multipliers if not is_zero(values[i])], dtype=np.intp),
        )


def _emitted(value: Scalar) -> tuple[float, bool]:
    """The nearest double; or a bound on the magnitude, marked loose, where that will not do."""
    double = nearest(value)
    sharp = not isinstance(value, flint.arb) or value.rel_accuracy_bits() > 60
    if sharp and abs(double) >= SMALLEST_COEFFICIENT:
        return double, False
    return max(*map(abs, outward(value)), SMALLEST_COEFFICIENT), True


class _LinearProgram:
    """The dual of the row problem: how large can the target be, if every reading is zero?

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

        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = scaled.shape
        model.col_cost_ = model.col_lower_ = model.col_upper_ = np.zeros(scaled.shape[1])
        model.row_lower_ = model.row_upper_ = np.zeros(scaled.shape[0])
        model.a_matrix_.start_, model.a_matrix_.index_ = scaled.indptr, scaled.indices
        model.a_matrix_.value_ = scaled.data
        self._highs, self._status = highspy.Highs(), highspy.HighsModelStatus
        for option, value in {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "simplex_iteration_limit": 2000 + 20 * sum(scaled.shape),
        }.items():
            self._highs.setOptionValue(option, value)
        self._highs.passModel(model)
        self._all = np.arange(len(self._columns), dtype=np.int32)
        self._bounds = np.zeros(len(self._columns))
        self._released = np.zeros(len(self._rows), dtype=bool)

    def solve(self, target: Array, widths: Array, pinned: Mapping[int, float]) -> Solution | None:
        multipliers = np.zeros(self._matrix.shape[0])
        multipliers[list(pinned)] = list(pinned.values())
        if pinned or self._released.any():
            self._release(np.isin(self._rows, list(pinned)))
        cost = (target - multipliers @ self._matrix if pinned else target)[self._columns]
        cost = cost * self._units
        scale = abs(cost).max(initial=0.0) or 1.0
        self._highs.changeColsCost(len(self._all), self._all, -cost / scale)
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
        found = self._highs.getSolution()
        duals, reduced = -np.array(found.row_dual), -np.array(found.col_dual)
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
            self._bounds = bounds
            self._highs.changeColsBounds(len(self._all), self._all, -bounds, bounds)
        self._highs.run()
        return self._highs.getModelStatus()

    def _release(self, rows: Mask) -> None:
        """An equation whose multiplier is given is no constraint of the dual."""
        for i in np.flatnonzero(rows != self._released):
            slack = np.inf if rows[i] else 0.0
            self._highs.changeRowBounds(int(i), -slack, slack)
        self._released = rows
