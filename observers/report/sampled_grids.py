"""What the step is sure to know of an unknown function from the samples that the user gave.

A grid never loosens, so a slightly wider copy of it, as it is at the start, holds whatever the step
finds there later. A pool may forget a sample, and so counts with its prior alone.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...modeling.arithmetic.intervals import TINY
from ...modeling.arithmetic.primitives import Interval
from ...modeling.arrays import Array
from ...modeling.expressions.unknown_functions import UnknownFunction
from ...modeling.inclusion.forms import Value

SLACK = 2.0**-32  # Far more than the step rounds outward by.


class SampledGrid:
    def __init__(
        self, function: UnknownFunction, sides: Sequence[Interval], cells: Sequence[int]
    ) -> None:
        self._function, self._sides, self._cells = function, sides, cells
        samples, distance = function.samples, np.zeros((*cells, len(function.samples)))
        for j, ((low, high), count) in enumerate(zip(sides, cells, strict=True)):
            edges = np.linspace(low, high, count + 1)[:, None]
            farthest = np.maximum(edges[1:] - samples[:, j, 0], samples[:, j, 1] - edges[:-1])
            change = function.lipschitz[j] * (farthest + SLACK * (abs(low) + abs(high)))
            distance += np.expand_dims(change, [k for k in range(len(cells)) if k != j])
        distance += SLACK * (distance + abs(samples[:, -1]).max(axis=1)) + SLACK * TINY**0.5
        # Both ends as upper bounds: of the negated function, and of the function.
        tops = (
            (distance - samples[:, -1, 0]).min(axis=-1),
            (samples[:, -1, 1] + distance).min(axis=-1),
        )
        self._maxima = _maxima_of_blocks(np.stack(tops, axis=-1))

    def enclose(self, arguments: Sequence[Value]) -> Value:
        levels, starts, beyond = [], [], 0.0
        for j, (below, above) in enumerate(arguments):
            (low, high), count = self._sides[j], self._cells[j]
            side = max((high - low) / count, TINY)
            first, last = (
                np.nan_to_num(np.floor((end - low) / side + shift)).clip(0, count - 1).astype(int)
                for end, shift in ((below, -1e-6), (above, 1e-6))
            )
            last = np.maximum(first, last)  # An empty box has fallen already.
            level = np.frexp(last - first + 1)[1] - 1
            levels.append(level)
            starts.append((first, last + 1 - (1 << level)))
            if slope := self._function.lipschitz[j]:
                beyond = beyond + slope * np.maximum(np.maximum(low - below, above - high), 0.0)
        # Two blocks along each axis cover the cells that the box touches.
        tops = np.max(
            np.broadcast_arrays(*(self._maxima[*levels, *s] for s in product(*starts))), 0
        )
        tops = tops + SLACK * abs(tops) + np.expand_dims(beyond, -1) * (1 + SLACK)
        prior = self._function.prior
        return np.fmax(-tops[..., 0], prior[0]), np.fmin(tops[..., 1], prior[1])


def _maxima_of_blocks(cells: Array) -> Array:
    """By a level for each axis and then by cell: the maximum over 2 ** level cells from there on."""
    axes = cells.ndim - 1
    for j in reversed(range(axes)):
        axis = cells.ndim - 1 - axes + j
        count, levels = cells.shape[axis], [cells]
        for level in range(count.bit_length() - 1):
            later = np.minimum(np.arange(count) + (1 << level), count - 1)
            levels.append(np.maximum(levels[-1], levels[-1].take(later, axis)))
        cells = np.stack(levels)
    return cells
