"""`Envelope`: the lower and upper bounds that an observer has learned of an unknown function."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from .codegen.kernels import memory
from .codegen.kernels.lipschitz import AXIS_SIZE
from .modeling.argument_labels import Calls, ranges_in_order, read_points
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError
from .observers.runtime.engine import Engine
from .results.records import FunctionRecord


class Envelope:
    """Bounds on an unknown function, from `Observer.learned`.

    Call it on points for ``(lower, upper)``. It does not change as the observer runs on.
    """

    def __init__(self, engine: Engine, name: str, instance: int | None, calls: Calls) -> None:
        self.name, self._engine, self._calls = name, copy(engine), calls
        layouts = engine.metadata.memory
        holders = [i for i in range(engine.instances) if name in layouts[i].lipschitz_models]
        if instance is not None and instance not in holders:
            raise BoundwiseError(
                f"{name!r} does not occur in mode {engine.metadata.instances[instance]!r}."
            )
        alive = [i for i in holders if engine.instance(i)[memory.CONFLICT] <= 0]
        self._instances = [instance] if instance is not None else alive or holders
        self._layout = layouts[self._instances[0]].lipschitz_models[name]
        self._hull = engine.metadata.kind == "modes"
        # A surviving mode that lacks the function may be the true one, and has learned nothing.
        survivors = sum(engine.instance(i)[memory.CONFLICT] <= 0 for i in range(engine.instances))
        self._unlearned = self._hull and instance is None and survivors > len(alive)

    @property
    def ranges(self) -> list[tuple[float, float]]:
        """For each argument, the range that it has on the domain; infinite if any has none."""
        layouts = [
            self._engine.metadata.memory[i].lipschitz_models[self.name] for i in self._instances
        ]
        count = self._layout.arguments
        if any(layout.kind != "grid" for layout in layouts):
            return [(-np.inf, np.inf)] * count
        # A grid's geometry is the prior, then for each axis its Lipschitz constant and its ends.
        axes = np.array([layout.geometry[2 : 2 + AXIS_SIZE * count] for layout in layouts])
        low, high = axes[:, 1::AXIS_SIZE].min(axis=0), axes[:, 2::AXIS_SIZE].max(axis=0)
        return list(zip(low.tolist(), high.tolist(), strict=True))

    def __call__(self, points: Any) -> tuple[Array, Array]:
        """``(lower, upper)`` at `points` of shape (..., arguments); for one, also a list or a number."""
        count = self._layout.arguments
        array = read_points(points, self.name, count, self._calls)
        shape = array.shape
        if count == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if not array.ndim or array.shape[-1] != count or not np.isfinite(array).all():
            raise BoundwiseError(
                f"points of {self.name!r} must be finite, with the shape (count, {count}), but have "
                f"the shape {shape}."
            )
        lower, upper = self._on_boxes(array.reshape(-1, count, 1).repeat(2, axis=2)).T
        return lower.reshape(array.shape[:-1]), upper.reshape(array.shape[:-1])

    def _on_boxes(self, boxes: Array) -> Array:
        ends = np.array(
            [self._engine.envelope(i, self.name, boxes, self._unlearned) for i in self._instances]
        )
        low, high = (np.min, np.max) if self._hull else (np.max, np.min)
        return np.stack([low(ends[..., 0], axis=0), high(ends[..., 1], axis=0)], axis=-1)

    def affine_abstraction(self, ranges: Any = None, *, parallel: bool = True) -> Any:
        """A plane below the envelope and one above it, as from `boundwise.affine_abstraction`.

        They are proved on `ranges`, which are as for `plot`. Their symbols are s1, s2 and so on.
        With `parallel`, both have the same slope.
        """
        import sympy as sp

        from .modeling.analysis.planes import abstract_envelope

        ranges = ranges_in_order(ranges, self.name, self._layout.arguments, self._calls)
        box = np.array(self._record.sides(ranges))
        return abstract_envelope(self._on_boxes, box, sp.symbols(f"s1:{len(box) + 1}"), parallel)

    @property
    def _record(self) -> FunctionRecord:
        return FunctionRecord(self.name, self.ranges, self)

    def plot(
        self,
        *,
        truth: Callable[..., float] | None = None,
        ranges: Any = None,
        ax: Any = None,
        path: str | os.PathLike[str] | None = None,
        labels: Sequence[str] | None = None,
        color: Any = None,
        label: str = "envelope",
    ) -> Any:
        """Draw what is known of a function: a band for one argument, and maps for two.

        Parameters
        ----------
        truth : callable
            The true function, called with one float for each argument.
        ranges : (lower, upper) for each argument
            Where to draw; by default this envelope's `ranges`. A number in place of a pair holds that
            argument still, to cut through a function of several. Labels are matched to the arguments.
        ax : Axes or sequence of Axes
            One for a band. For maps, three: lower, upper and width; and a fourth with `truth`.
        labels : sequence of str
            One for each argument.
        path, color, label
            As for `Bounds.plot`.
        """
        from .plotting.plots import plot_envelope

        return plot_envelope(
            self._record,
            truth=truth,
            ranges=ranges_in_order(ranges, self.name, self._layout.arguments, self._calls),
            ax=ax,
            path=path,
            labels=labels,
            color=color,
            label=label,
        )
