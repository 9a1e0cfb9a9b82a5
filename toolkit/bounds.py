"""The result of running an observer."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .codegen.ir.metadata import Metadata
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, listing, unknown_name
from .observers.runtime.conflicts import explain


@dataclass(frozen=True)
class Origin:
    """Where some records came from."""

    metadata: Metadata  # The generated module's names and sizes.
    units: Sequence[Any]  # The agents or modes, as the user named them.
    y: Array | None = None
    time: Any = None  # The log's own stamps.
    utc: bool = False  # Whether those are date-times with a time zone.

    @cached_property
    def ends(self) -> list[tuple[Any, Any]]:
        """For each view, where records hold the states' lower ends, and their upper ends."""
        n = len(self.metadata.states)
        start = n + len(self.metadata.unknown_inputs) + len(self.metadata.functions)
        views = range(len(self.units) + 1)
        return [((..., i, slice(n)), (..., i, slice(start, start + n))) for i in views]


class Bounds:
    """Guaranteed bounds. Arrays are time first, and a single step's have no time axis.

    Attributes
    ----------
    lower, upper, width : arrays with one column for each state
    input_lower, input_upper : arrays with one column for each unknown input
    conflict : for each row, whether its data contradict the model
    """

    _view = 0  # The whole; agents and modes follow.

    def __init__(self, records: Array, origin: Origin) -> None:
        self._records, self._origin = records, origin

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the columns of `lower` and `upper`."""
        return tuple(self._origin.metadata.states)

    @property
    def unknown_inputs(self) -> tuple[str, ...]:
        return tuple(self._origin.metadata.unknown_inputs)

    @property
    def lower(self) -> Array:
        return self._records[self._origin.ends[self._view][0]]

    @property
    def upper(self) -> Array:
        return self._records[self._origin.ends[self._view][1]]

    @cached_property
    def width(self) -> Array:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @property
    def input_lower(self) -> Array:
        return self._inputs[0]

    @property
    def input_upper(self) -> Array:
        return self._inputs[1]

    @cached_property
    def conflict(self) -> NDArray[np.bool_]:
        view = 0 if self._origin.metadata.kind == "modes" else self._view
        return self._records[..., view, -2] > 0

    @property
    def possible(self) -> NDArray[np.bool_]:
        """For a mode, whether it has survived each row. Once it falls, it reports its domain."""
        return self._records[..., self._view, -2] <= 0

    @property
    def eliminated_at(self) -> dict[Any, int | None]:
        """By mode, the first row that ruled it out, or None."""
        self._need_one_run("eliminated_at")
        fallen = {name: np.flatnonzero(~each.possible) for name, each in self.modes.items()}
        return {name: int(rows[0]) if rows.size else None for name, rows in fallen.items()}

    @property
    def agents(self) -> dict[Any, Bounds]:
        """Each agent's own bounds. The top level is their intersection."""
        return self._parts("network")

    @property
    def modes(self) -> dict[Any, Bounds]:
        """Each mode's bounds. The top level is the hull over those still possible."""
        return self._parts("modes")

    @property
    def time(self) -> Any:
        """The log's stamps; without them, multiples of dt; without dt, the step numbers."""
        self._need_one_run("time")
        if self._origin.time is not None:
            return self._origin.time
        steps, dt = np.arange(len(self._records)), self._origin.metadata.dt
        return steps if dt is None else step_times(steps, dt)

    __iter__ = None  # Otherwise Python would try bounds[0].

    def __contains__(self, name: Any) -> bool:
        try:
            self[name]
        except BoundwiseError:
            return False
        return True

    def __getitem__(self, name: Any) -> tuple[Array, Array]:
        """``(lower, upper)`` of a state, an unknown input or an unknown function.

        A function's are its value at each row's arguments; with several calls, their hull.
        """
        metadata = self._origin.metadata
        names = [*metadata.states, *metadata.unknown_inputs, *metadata.functions]
        i, n = index_of(name, names, "state, unknown input or unknown function"), len(self.states)
        if n <= i < n + len(self.unknown_inputs):
            return self.input_lower[..., i - n], self.input_upper[..., i - n]
        return self._records[..., self._view, i], self._records[..., self._view, len(names) + i]

    def explain(self, row: int | None = None) -> str:
        """Why that row is a conflict, or why this mode fell there; by default the first such row."""
        faults = self._records[..., self._view, -2:].reshape(-1, 2)
        row = int((faults[:, 0] > 0).argmax()) if row is None and len(faults) else row or 0
        if len(faults) and not -len(faults) <= row < len(faults):
            raise BoundwiseError(f"there is no row {row}: these bounds have {len(faults)}.")
        if not len(faults) or faults[row, 0] <= 0:
            return "no conflict"
        metadata = self._origin.metadata
        reason = explain(metadata, *faults[row].tolist())
        if metadata.kind == "modes" and self._view:
            return f"this mode is ruled out. If it were the true one, {reason}"
        if metadata.kind == "network" and not self._view:
            tags = self._records[..., 1:, -1].reshape(len(faults), -1)[row]
            finders = np.flatnonzero(tags == faults[row, 1])
            if finders.size:
                names = listing((self._origin.units[i] for i in finders.tolist()), 4)
                return f"{reason}, as found by agent {names}"
        return reason

    def plot(self, **options: Any) -> Any:
        """Draw a band for each state. See `boundwise.plots.plot_bounds` for the options."""
        from .plotting.plots import plot_bounds

        self._need_one_run("plot")
        return plot_bounds(self, **options)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the table, or return it as text, in digits that read back to the same doubles."""
        from .results.tables import to_csv

        self._need_one_run("to_csv")
        return to_csv(self, path)

    def to_pandas(self) -> Any:
        """The same table as a DataFrame."""
        from .results.tables import to_pandas

        self._need_one_run("to_pandas")
        return to_pandas(self)

    def __repr__(self) -> str:
        shape = self._records.shape[:-2]
        rows = " x ".join(map(str, shape)) + " rows" if shape else "one step"
        return f"<Bounds on {listing(self.states)}: {rows}, {int(self.conflict.sum())} conflicts>"

    @cached_property
    def _inputs(self) -> Array:
        """Both ends; in a run, moved back to the rows that they belong to."""
        metadata, start = self._origin.metadata, len(self.states)
        own = self._records[..., self._view, :-2]
        ends = np.stack(np.split(own, 2, axis=-1))[..., start : start + len(self.unknown_inputs)]
        if own.ndim > 1:
            for i, delay in enumerate(metadata.input_delay):
                for side, limit in zip(ends, metadata.input_domain[i], strict=True):
                    side[..., i] = np.roll(side[..., i], -delay, axis=-1)
                    side[..., max(0, side.shape[-2] - delay) :, i] = limit
        return ends

    def _parts(self, kind: str) -> dict[Any, Bounds]:
        parts = {}
        if self._origin.metadata.kind == kind and not self._view:
            for view, name in enumerate(self._origin.units, start=1):
                parts[name] = Bounds(self._records, self._origin)
                parts[name]._view = view
        return parts

    def _need_one_run(self, what: str) -> None:
        if self._records.ndim != 3:
            raise BoundwiseError(f"{what} needs the result of run, and not of one step or a batch.")


def step_times(steps: NDArray[np.int64], dt: float) -> Array:
    """steps * dt, as 0.3 and not 0.30000000000000004."""
    from fractions import Fraction

    step = Fraction(repr(dt))
    return steps * float(step.numerator) / float(step.denominator)


def index_of(name: Any, names: Sequence[str], kind: str) -> int:
    """Where a name, or the sympy symbol that has it, stands."""
    if not isinstance(name, str):
        from .modeling.names import name_of

        name = name_of(name)
    if name not in names:
        raise unknown_name(kind, name, names)
    return names.index(name)
