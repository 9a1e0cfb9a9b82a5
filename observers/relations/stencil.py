"""Some equations repeated over a window, and the relations that they give.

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

from ...codegen.kernels.history import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from ...modeling.arithmetic.exact import Scalar, is_zero, nearest, outward, precise
from ...modeling.arrays import Array, Indices, Mask
from .linear_program import RelationProgram, Solution
from .relation import Target
from .repair import CONSTANT, Combination, evaluate, repair
from .scaling import natural_units

MOST_RETRIED = 250  # Multipliers. Exact elimination over many more can take minutes.


@dataclass(frozen=True)
class LocalEquation:
    scalars: Mapping[int, Scalar]
    advances: int | None
    immediate: bool


# The columns, their coefficients and their looseness; the multipliers in use, and their values.
Exact = tuple[Indices, Array, Mask, Indices, Array]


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
        self._program: RelationProgram | None = None
        self._solutions: dict[Any, Solution | None] = {}
        self._repairs: dict[Any, Exact | None] = {}

    def matrix(self, window: int) -> sparse.csr_array:
        """Multipliers by columns. An equation that cannot be used at some lag is empty there."""
        immediate = np.array([equation.immediate for equation in self.equations], dtype=bool)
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
        """The narrowest relation, given the widths by lag and quantity; None if none is finite."""
        window = len(widths) - 1
        fraction, exponent = np.frexp(widths)
        widths = np.ldexp(np.round(fraction * 2**24) / 2**24, exponent)
        key = (target, window, hash(widths.tobytes()), tuple((pinned or {}).items()))
        if key not in self._solutions:
            if self._program is None or self._program.window != window:
                sizes = sparse.coo_array(abs(self._now) + abs(self._next))
                units = natural_units(sizes, widths.min(axis=0), self._fixed)
                self._program = RelationProgram(window, self.matrix(window), units, self._known)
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
                repaired = self._exact(target, multipliers, solution, unbounded)
                if repaired is None:  # The solver's tolerance may have hidden a multiplier.
                    usable = np.diff(self.matrix(len(unbounded) // self.size - 1).indptr) > 0
                    every = dict.fromkeys(np.flatnonzero(usable).tolist(), 0.0) | multipliers
                    if len(every) <= MOST_RETRIED:
                        repaired = self._exact(target, every, solution, unbounded)
            self._repairs[key] = repaired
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
        used = [i for i in multipliers if not is_zero(values[i])]
        return (
            np.array([column for column, _, _ in emitted], dtype=np.intp),
            np.array([value for _, value, _ in emitted], dtype=float),
            np.array([loose for _, _, loose in emitted], dtype=bool),
            np.array(used, dtype=np.intp),
            np.array([nearest(values[i]) for i in used], dtype=float),
        )


def _emitted(value: Scalar) -> tuple[float, bool]:
    """The nearest double; or a bound on the magnitude, marked loose, where that will not do."""
    double = nearest(value)
    accurate = not isinstance(value, flint.arb) or value.rel_accuracy_bits() > 60
    if accurate and abs(double) >= SMALLEST_COEFFICIENT:
        return double, False
    return max(*map(abs, outward(value)), SMALLEST_COEFFICIENT), True
