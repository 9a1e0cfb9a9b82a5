"""Invariant zeros: the rates z of the motions x z^k, d z^k that no output shows.

A system is the matrix [A G; C H] and its number of states. Outputs without feedthrough confine a
hidden motion to their kernel; each pass restricts the state to it, until H has full row rank.
The same on the transpose leaves H invertible, and the zeros are the eigenvalues of A - G H^-1 C.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from ..arithmetic.exact import precise

Matrix = NDArray[Any]

RANK_TOLERANCE = 1e-11  # In floating point, relative to the largest entry.
CIRCLE_TOLERANCE = 1e-6  # In floating point, a zero this near the unit circle is not placed.


@dataclass(frozen=True, eq=False)
class Zeros:
    values: NDArray[np.complex128]  # The largest first.
    normal_rank: int  # Of the transfer matrix from d to y.
    inside: bool | None  # Whether all lie strictly inside the unit circle.
    outside: bool  # Whether one lies strictly outside it.
    exact: bool


def exact_zeros(system: Matrix, states: int) -> Zeros:
    """For a matrix of flint rationals."""
    system, n = _square(system, states, _restrict_exactly)
    rank = len(system) - n
    polynomial = flint.fmpq_poly([1])
    if n:
        motion = _flint(system[:n, :n])
        if rank:
            motion -= _flint(system[:n, n:]) * _flint(system[n:, n:]).solve(_flint(system[n:, :n]))
        polynomial = motion.charpoly()
    with precise():
        roots = [root for root, times in polynomial.complex_roots() for _ in range(times)]
        outside = any(abs(root) > 1 for root in roots)
    values = _largest_first([complex(root) for root in roots])
    return Zeros(values, rank, _is_schur(polynomial.coeffs()), outside, exact=True)


def numerical_zeros(system: Matrix, states: int) -> Zeros:
    system = system.copy()
    for part in (system[states:], system[:, states:].T):  # Units of y and d do not matter.
        largest = abs(part).max(axis=1, keepdims=True, initial=0.0)
        part /= np.where(largest > 0, largest, 1.0)
    tolerance = RANK_TOLERANCE * abs(system).max(initial=0.0)
    system, n = _square(system, states, lambda matrix, n: _restrict(matrix, n, tolerance))
    feedback = np.linalg.pinv(system[n:, n:], rcond=0.0) @ system[n:, :n]
    values = _largest_first(np.linalg.eigvals(system[:n, :n] - system[:n, n:] @ feedback))
    radius = float(abs(values).max(initial=0.0))
    inside = None if abs(radius - 1) <= CIRCLE_TOLERANCE else radius < 1
    return Zeros(values, len(system) - n, inside, inside is False, exact=False)


def _square(
    system: Matrix, n: int, restrict: Callable[[Matrix, int], tuple[Matrix, int]]
) -> tuple[Matrix, int]:
    for _ in range(2):
        before = None
        while n != before:
            before = n
            system, n = restrict(system, n)
        system = system.T
    return system, n


def _restrict_exactly(system: Matrix, n: int) -> tuple[Matrix, int]:
    if not system[n:].size:
        return system[:n], n
    p = system.shape[1] - n
    echelon, rank = _flint(np.roll(system[n:], p, axis=1)).rref()  # The columns of d first.
    rows = np.array(echelon.tolist(), dtype=object)[:rank]
    pivots = np.array([np.flatnonzero(row != 0)[0] - p for row in rows], dtype=int)
    rows = np.roll(rows, -p, axis=1)
    blind, fixed = rows[pivots >= 0], pivots[pivots >= 0]
    free = np.setdiff1d(np.arange(n + p), fixed)
    stacked = np.vstack([system[free[free < n]], rows[pivots < 0], blind[:, :n] @ system[:n]])
    return stacked[:, free] - stacked[:, fixed] @ blind[:, free], n - len(fixed)


def _restrict(system: Matrix, n: int, tolerance: float) -> tuple[Matrix, int]:
    from scipy.linalg import lapack

    left, values, _ = np.linalg.svd(system[n:, n:])
    outputs, rank = left.T @ system[n:], int((values > tolerance).sum())
    _, values, right = np.linalg.svd(outputs[rank:, :n], full_matrices=False)
    k = int((values > tolerance).sum())
    if not k:
        return np.vstack([system[:n], outputs[:rank]]), n
    # Reflections turn the k directions that are seen into the first states, at a cost of k n^2.
    reflectors, scales, _, _ = lapack.dgeqrf(right[:k].T)
    work = 32 * sum(system.shape)
    turned = np.empty((n + rank + k, system.shape[1]), order="F")
    turned[:n] = lapack.dormqr("L", "T", reflectors, scales, system[:n], work)[0]
    turned[n:] = np.vstack([outputs[:rank], turned[:k]])
    turned[:, :n] = lapack.dormqr("R", "N", reflectors, scales, turned[:, :n], work, 1)[0]
    return turned[k:, k:], n - k


def _is_schur(coefficients: list[Any]) -> bool:
    """The test of Schur and Cohn, on the coefficients from the constant up."""
    while len(coefficients) > 1:
        ratio = coefficients[0] / coefficients[-1]
        if abs(ratio) >= 1:
            return False
        mirrored = zip(coefficients, reversed(coefficients), strict=True)
        coefficients = [a - ratio * b for a, b in mirrored][1:]
    return True


def _flint(matrix: Matrix) -> Any:
    return flint.fmpq_mat(*matrix.shape, matrix.ravel().tolist())


def _largest_first(values: Any) -> NDArray[np.complex128]:
    return np.array(sorted(values, key=lambda z: (-abs(z), -z.imag)), dtype=complex)
