"""A table's exact numbers: its value at a point, and the block of doubles that its kernels read."""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..arithmetic.exact import Number, Scalar, nearest, outward, precise, rational, scalar, spelled
from ..arithmetic.primitives import INF, Interval
from ..arrays import Array

Orders = tuple[int, ...]  # How often a table is differentiated along each axis: 0 or 1.


class TableData:
    """Values on the grid of one or two rising axes. Tables with the same numbers are equal.

    The function that it stands for may differ from the interpolant by `blur`, which every
    enclosure then allows for.
    """

    def __init__(
        self, axes: Sequence[Sequence[Number]], values: Any, holds: bool, blur: Number = sp.S.Zero
    ) -> None:
        self.axes = tuple(map(tuple, axes))
        self.values: NDArray[Any] = np.array(values, dtype=object)
        self.holds, self.blur = holds, blur
        parts: list[Any] = [*self.axes, self.values.flat, [blur]]
        numbers = [list(map(spelled, part)) for part in parts]
        # Saved observers depend on this.
        self.digest = hashlib.sha256(ascii((numbers, holds)).encode()).hexdigest()
        self.name = f"table_{self.digest[:8]}"

    def __repr__(self) -> str:
        return f"<table {self.digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TableData) and other.digest == self.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)  # The same in every run, as the order of nodes must be.

    def __reduce__(self) -> tuple[Any, ...]:
        return TableData, (self.axes, self.values.tolist(), self.holds, self.blur)

    def __getitem__(self, address: Any) -> Any:
        """At design time, a table is itself the pointer that its kernels take."""
        return self.packed[address]

    def exactly(self, point: Sequence[Number], orders: Orders) -> Number:
        return sp.sympify(self._interpolate(self.axes, self.values, point, orders))

    def precisely(self, point: Sequence[Scalar], orders: Orders) -> Scalar:
        return self._interpolate(*self._scalars, point, orders) + 0 * point[0]

    def roughly(self, point: Sequence[Any], orders: Orders) -> Any:
        """In doubles, on numbers or arrays."""
        axes, values = self.in_doubles
        weights = []
        for knots, given, order in zip(axes, point, orders, strict=True):
            at = np.asarray(given, dtype=float)
            i = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
            length = knots[i + 1] - knots[i]
            share = (at - knots[i]) / length
            if order:
                rate = np.where(self.holds & ((share < 0) | (share >= 1)), 0.0, 1 / length)
                rate = np.where(np.isnan(at), np.nan, rate)
                weights.append([(i, -rate), (i + 1, rate)])
            else:
                share = np.clip(share, 0, 1) if self.holds else share
                weights.append([(i, 1 - share), (i + 1, share)])
        return _weighted_sum(values, weights)

    def _interpolate(self, axes: Any, values: Any, point: Sequence[Any], orders: Orders) -> Any:
        """At a knot, a slope is that of the cell on its right."""
        weights: list[list[tuple[int, Any]]] = []
        for knots, at, order in zip(axes, point, orders, strict=True):
            cell, last = bisect_right(knots, at), len(knots) - 1
            if self.holds and not 0 < cell <= last:
                weights.append([] if order else [(min(cell, last), 1)])
                continue
            i = min(max(cell - 1, 0), last - 1)
            share = (1 if order else at - knots[i]) / (knots[i + 1] - knots[i])
            weights.append([(i, -share if order else 1 - share), (i + 1, share)])
        return _weighted_sum(values, weights)

    @cached_property
    def _scalars(self) -> tuple[list[NDArray[Any]], NDArray[Any]]:
        convert = np.frompyfunc(scalar, 1, 1)
        return [convert(np.array(knots, dtype=object)) for knots in self.axes], convert(self.values)

    @cached_property
    def in_doubles(self) -> tuple[list[Array], Array]:
        """The axes and the values, rounded."""
        convert = np.vectorize(nearest, otypes=[float])
        return [convert(knots) for knots in self._scalars[0]], convert(self._scalars[1])

    @cached_property
    def packed(self) -> Array:
        """As `arithmetic/tables.py` and `arithmetic/grids.py` describe it."""
        count = len(self.axes)
        with precise():
            by_cell = {orders: self._by_cell(orders) for orders in product((0, 1), repeat=count)}
            anchors = [_enclosed(np.insert(knots, 0, knots[0])) for knots in self._scalars[0]]
        if count == 1:
            trees = [np.stack([by_cell[0,], by_cell[1,]])]
        else:  # For each cell of the other axis, the two trees of each of its two lines.
            along_x = np.stack([by_cell[i, j] for j in (0, 1) for i in (0, 1)])
            along_y = np.stack([by_cell[i, j] for i in (0, 1) for j in (0, 1)])
            trees = [along_x.transpose(2, 0, 1, 3), along_y.transpose(1, 0, 2, 3)]
        blocks = [
            np.concatenate(
                [[len(knots), 2 ** (len(knots).bit_length() - 1), 0], ends.ravel(), _trees(leaves)]
            )
            for knots, ends, leaves in zip(self.axes, anchors, trees, strict=True)
        ]
        blocks[0][2] = len(blocks[0]) * (count - 1)
        return np.concatenate(blocks)

    def _by_cell(self, orders: Orders) -> Array:
        """That derivative at each cell's anchor, as intervals."""
        axes, numbers = self._scalars
        for axis, (knots, order) in enumerate(zip(axes, orders, strict=True)):
            numbers = np.moveaxis(numbers, axis, -1)
            if order:
                numbers = np.diff(numbers) / np.diff(knots)
                ends = [numbers[..., [end]] * int(not self.holds) for end in (0, -1)]
                numbers = np.concatenate([ends[0], numbers, ends[1]], axis=-1)
            else:
                numbers = np.concatenate([numbers[..., :1], numbers], axis=-1)
            numbers = np.moveaxis(numbers, -1, axis)
        if any(orders) or not self.blur:
            return _enclosed(numbers)
        low, high = (_enclosed(numbers + sign * scalar(self.blur)) for sign in (-1, 1))
        return np.stack([low[..., 0], high[..., 1]], axis=-1)


def neighbours(value: Scalar) -> Interval:
    """The nearest doubles on either side. `outward` may skip one beside a power of two."""
    low, high = outward(value)
    if -INF < low < high < INF and (between := math.nextafter(low, INF)) < high:
        low = between if rational(between) <= value else low
        high = between if rational(between) >= value else high
    return low, high


def _enclosed(numbers: NDArray[Any]) -> Array:
    return np.array([neighbours(number) for number in numbers.flat]).reshape(*numbers.shape, 2)


def _trees(leaves: Array) -> Array:
    """One for each row of intervals. The block of `size` cells from c is at 2 c + size - 1."""
    trees = np.zeros((*leaves.shape[:-2], 2 * leaves.shape[-2], 2))
    level, size = leaves, 1
    while count := level.shape[-2]:
        trees[..., size - 1 :: 2 * size, :][..., :count, :] = level
        left, right = level[..., : count - 1 : 2, :], level[..., 1::2, :]
        ends = np.minimum(left, right)[..., 0], np.maximum(left, right)[..., 1]
        level, size = np.stack(ends, axis=-1), 2 * size
    return trees.ravel()


def _weighted_sum(values: NDArray[Any], weights: Sequence[Sequence[tuple[Any, Any]]]) -> Any:
    return sum(
        math.prod(weight for _, weight in corner) * values[tuple(i for i, _ in corner)]
        for corner in product(*weights)
    )
