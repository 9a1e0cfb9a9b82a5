"""The matrix exponential of an ODE's linear part A, and its integrals over one period h.

With K(t) = exp(A (h - t)), these are the coefficients of the identity in `flow.py`. Each is exact,
a ball, or an upper bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import flint
import numpy as np
import sympy as sp

from ..arithmetic.exact import Ball, Number, ball, doubles, outward, precise
from ..arithmetic.upper_bounds import upward
from ..arrays import Array, Mask
from ..errors import BoundwiseError
from ..expressions.digests import digest_of
from .flow import Weight

SLICES = 256  # Of the period, to bound the integrals of |K|.
EVENLY_SLICED = 8.0  # The most that |A| t may be on a stretch that is cut evenly.


@dataclass(frozen=True, eq=False)
class Integrals:
    transition: list[list[Number]]  # Phi = exp(A h).
    weights: list[dict[int, Weight]]  # For each state, of the components of g that reach it.
    unevenness: Array  # At least the integral of |K - its mean|.


def integrals_of(linear: sp.Matrix, step: Number) -> Integrals:
    n = linear.rows
    linked = np.array([[linear[i, j] != 0 for j in range(n)] for i in range(n)], dtype=float)
    reaches = _reachability(linked)
    with precise():
        a = flint.arb_mat([[ball(linear[i, j]) for j in range(n)] for i in range(n)])
        h, blocks = ball(step), _block_exponential(a, step)
        mean = flint.arb_mat([[blocks[i, n + j] / h for j in range(n)] for i in range(n)])
        spread, late_spread, unevenness = _absolute_integrals(a * h, mean)

    if (linked @ reaches).diagonal().any():
        transition, gamma, late_gamma = _from_balls(linear, step, blocks, linked, reaches)
    else:
        transition, gamma, late_gamma = _from_series(linear, step)
    length = doubles(step)[1]
    weights = [
        {
            j: Weight(
                gamma[i][j],
                upward(spread[i, j] * length),
                late_gamma[i][j],
                upward(late_spread[i, j] * length * length),
            )
            for j in range(n)
            if reaches[i, j]
        }
        for i in range(n)
    ]
    # K is constant in a row or column of A that is empty.
    unevenness *= (linked @ reaches > 0) * upward(length)
    return Integrals(transition, weights, unevenness)


def _reachability(linked: Array) -> Mask:
    """Where exp(A t) can be other than zero, from where A is."""
    reaches = np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        reaches = (reaches + linked) @ (reaches + linked) > 0
    return reaches


def _block_exponential(a: flint.arb_mat, step: Number) -> flint.arb_mat:
    """Van Loan's matrix, whose first rows are [Phi, Gamma, the integral of t K]."""
    n = a.nrows()
    h, block = ball(step), flint.arb_mat(3 * n, 3 * n)
    for i in range(n):
        block[i, n + i] = block[n + i, 2 * n + i] = h
        for j in range(n):
            block[i, j] = h * a[i, j]
    exponential = block.exp()
    if not all(abs(entry) < 1e150 for entry in exponential.entries()):
        raise BoundwiseError(
            f"the state can grow by more than 1e150 within dt={float(step):g}. "
            "Check dt and the units."
        )
    return exponential


def _from_series(linear: sp.Matrix, step: Number) -> list[list[list[Number]]]:
    """Phi, Gamma and the integral of t K, exactly. Without a loop in A, their series end."""
    n = linear.rows
    powers = [sp.eye(n)]
    while not powers[-1].is_zero_matrix:
        powers.append(powers[-1] * linear)

    def entry(order: int, i: int, j: int) -> Number:
        return sum(p[i, j] * step**k / sp.factorial(k) for k, p in enumerate(powers, start=order))

    return [[[entry(order, i, j) for j in range(n)] for i in range(n)] for order in range(3)]


def _from_balls(
    linear: sp.Matrix, step: Number, blocks: flint.arb_mat, linked: Array, reaches: Mask
) -> list[list[list[Number]]]:
    """Phi, Gamma and the integral of t K, as balls except where the zeros of A decide an entry."""
    n, name = linear.rows, digest_of((str(linear.tolist()), str(step)))[:16]

    def entry(order: int, i: int, j: int) -> Number:
        if not reaches[i, j]:
            return sp.S.Zero
        if not linked[i].any() or not linked[:, j].any() and i == j:
            return step**order / sp.factorial(order)
        return Ball.around(f"flow_{name}_{order}_{i}_{j}", blocks[i, order * n + j])

    return [[[entry(order, i, j) for j in range(n)] for i in range(n)] for order in range(3)]


def _absolute_integrals(a: flint.arb_mat, mean: flint.arb_mat) -> tuple[Array, Array, Array]:
    """The integrals of |K|, t |K| and |K - mean| for a period of 1, before rounding upward."""
    spread, late_spread, unevenness = np.zeros((3, a.nrows(), a.nrows()))
    for middle, share, kernel in _sliced_exponential(a):
        size = abs(_doubles_of(kernel)).max(axis=2) * share
        spread += size
        late_spread += size * (1 - middle)  # K runs backward in time.
        unevenness += abs(_doubles_of(kernel - mean)).max(axis=2) * share
    return spread, late_spread, unevenness


def _doubles_of(matrix: flint.arb_mat) -> np.ndarray:
    return np.array([outward(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1, 2)


def _sliced_exponential(a: flint.arb_mat) -> Iterator[tuple[float, float, flint.arb_mat]]:
    """Slices of [0, 1]: the middle, the length, and an enclosure of exp(a s) for each s in it.

    The exponential of a ball is useless once |a| times its radius is large. So for a stiff matrix
    the slices double in length, and what happens within one is known from the first, shorter ones.
    """
    n = a.nrows()
    slices = SLICES if n <= 12 else 16
    norm = abs(_doubles_of(a)).max(axis=2).sum(axis=1).max()
    end = 0.5 ** math.ceil(math.log2(max(norm / EVENLY_SLICED, 1.0)))
    start, length = 0.0, end / slices
    within = hull = (a * (length * flint.arb(0.5, 0.5))).exp()
    hulls: dict[float, flint.arb_mat] = {}  # Of exp(a s) from 0 up to each time.
    while start < 1:
        within = hulls.get(length, within)
        stride, first = (a * length).exp(), (a * start).exp()
        for _ in range(round((end - start) / length)):
            kernel = first * within
            yield start + length / 2, length, kernel
            start, first = start + length, first * stride
            if end < 1:
                pairs = zip(hull.entries(), kernel.entries(), strict=True)
                hull = hulls[start] = flint.arb_mat(n, n, [p.union(q) for p, q in pairs])
        end, length = 2 * end, end / (slices // 4)
