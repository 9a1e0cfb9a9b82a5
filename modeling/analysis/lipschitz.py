"""Proved Lipschitz constants in the Euclidean norm, from bounds on the Jacobian's 2-norm."""

from itertools import product

import numpy as np

from ..arithmetic.primitives import INF
from ..arrays import Array
from ..expressions.graph import size
from ..inclusion.forms import Enclosures
from .function_on_box import Problem

MOST_VARIED = 10  # Entries of a Jacobian whose corners are all tried.
MOST_WORK = 2_000_000  # Operations times boxes, in branch and bound.
MOST_BOXES = 4096  # In one round.
TOLERANCE = 1e-3


def spectral_norm(matrices: Array) -> Array:
    """An upper bound on the 2-norm of each matrix along the last two axes.

    For any V, |A| <= |A V| / (least singular value of V). With V from the SVD, both of the Gram
    matrices are nearly diagonal, so their row sums bound their eigenvalues closely.
    """
    if not matrices.size:
        return np.zeros(matrices.shape[:-2])
    largest = abs(matrices).max(axis=(-2, -1))
    usable = np.isfinite(largest) & (largest > 0)
    exponent = np.frexp(np.where(usable, largest, 1.0))[1]
    scaled = np.ldexp(np.where(usable[..., None, None], matrices, 0.0), -exponent[..., None, None])
    transposed = np.linalg.svd(scaled)[2]
    right, columns = transposed.swapaxes(-2, -1), matrices.shape[-1]
    turned = scaled @ right
    # No entry is much above one here, so this covers the rounding of every product and sum below.
    rounding = 2.0**-50 * sum(matrices.shape[-2:]) ** 3
    gram = abs(turned.swapaxes(-2, -1) @ turned).sum(axis=-1).max(axis=-1)
    skew = abs(transposed @ right - np.eye(columns)).sum(axis=-1).max(axis=-1) + rounding
    bound = (np.sqrt(gram * (1 + rounding)) + rounding) / np.sqrt(1 - skew) * (1 + 2.0**-50)
    with np.errstate(over="ignore"):
        return np.where(
            usable, np.nextafter(np.ldexp(bound, exponent), INF), np.where(largest == 0, 0.0, INF)
        )


def lipschitz_bound(problem: Problem) -> float:
    lower, upper = problem.jacobian(finite=True)
    bound = float(spectral_norm(np.maximum(-lower, upper)))
    varied = np.argwhere(upper - lower > 1e-12 * np.maximum(-lower, upper))
    if len(varied) <= MOST_VARIED:  # A norm is convex, so it is greatest at some corner.
        corners = np.tile(lower, (2 ** len(varied), 1, 1))
        for corner, picks in zip(corners, product((lower, upper), repeat=len(varied)), strict=True):
            corner[*varied.T] = [end[*place] for end, place in zip(picks, varied, strict=True)]
        left_out = upper - lower
        left_out[*varied.T] = 0.0
        bound = min(bound, _up(spectral_norm(corners).max() + spectral_norm(left_out)))
    return min(bound, _by_branching(problem, lower, upper)) if len(varied) else bound


def _up(total: float) -> float:
    return float(total * (1 + 2.0**-50))


def _by_branching(problem: Problem, lower: Array, upper: Array) -> float:
    """The entries of a Jacobian move together, which only small boxes show."""
    variables, gradients = list(problem.box), problem.bounder.gradients
    entries = {
        (i, variables.index(variable)): slope
        for i, root in enumerate(problem.roots.values())
        for variable, slope in gradients.of(root).items()
    }
    moving = [j for j, v in enumerate(variables) if any(v in e.variables for e in entries.values())]
    boxes = np.array([list(problem.box.values())])
    if not moving or not np.isfinite(boxes[0, moving]).all():
        return INF

    def norms(boxes: Array) -> tuple[Array, Array]:
        """For each box, an upper bound and roughly the value at its centre."""
        sides = {v: (boxes[:, j, 0], boxes[:, j, 1]) for j, v in enumerate(variables)}
        low, high = np.tile(lower, (len(boxes), 1, 1)), np.tile(upper, (len(boxes), 1, 1))
        natural = Enclosures(sides).natural
        for (i, j), slope in entries.items():
            below, above = natural(slope)
            low[:, i, j], high[:, i, j] = (
                np.fmax(low[:, i, j], below),
                np.fmin(high[:, i, j], above),
            )
        middle = low / 2 + high / 2
        central = spectral_norm(middle)
        radius = spectral_norm(np.maximum(high - middle, middle - low))
        return (central + radius) * (1 + 2.0**-50), central - radius

    bound = settled = attained = 0.0
    work, cost = 0, size(*entries.values()) + lower.size
    for turn in range(64 * len(moving)):
        above, below = norms(boxes)
        bound, attained = max(settled, above.max()), max(attained, below.max())
        is_open = above > attained * (1 + TOLERANCE)
        settled, boxes = max(settled, above[~is_open].max(initial=0.0)), boxes[is_open]
        work += cost * len(above)
        if not len(boxes) or len(boxes) > MOST_BOXES or work > MOST_WORK:
            break
        axis = moving[turn % len(moving)]
        first, second = boxes.copy(), boxes.copy()
        first[:, axis, 1] = second[:, axis, 0] = (boxes[:, axis] / 2).sum(axis=1)
        boxes = np.concatenate([first, second])
    return float(bound)
