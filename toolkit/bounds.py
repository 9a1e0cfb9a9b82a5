"""`Bounds`, the result of running an observer: the public face of an output record."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, listing
from .results import tables
from .results.records import WHOLE, Origin, Record, has_conflict, known_name


class Bounds:
    """Guaranteed lower and upper bounds, as `Observer.run` and `Observer.step` return them.

    Arrays have a row for each step, and those of a single step have no such axis.
    ``bounds[name]`` is the pair ``(lower, upper)`` of one state, unknown input, unknown function
    or uncertain parameter.
    """

    _index = WHOLE  # Of its record, among those of a step.
    _cached_record: Record | None = None

    def __init__(self, records: Array, origin: Origin) -> None:
        # `Observer.step` sets the same two by itself, and the `Record` waits until it is needed.
        self._records, self._origin = records, origin

    @property
    def _record(self) -> Record:
        if self._cached_record is None:  # A cached_property would cost as much as half a step.
            self._cached_record = Record(self._records, self._origin, self._index)
        return self._cached_record

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the columns of `lower` and `upper`."""
        return tuple(self._origin.metadata.states)

    @property
    def unknown_inputs(self) -> tuple[str, ...]:
        """The names of the columns of `input_lower` and `input_upper`."""
        return tuple(self._origin.metadata.unknown_inputs)

    @property
    def input_terms(self) -> dict[str, int]:
        """The expressions in unknown inputs that ``bounds[name]`` also takes, with their delays.

        They are the sums of inputs that the outputs show at once, and the terms that are cancelled
        as inputs of their own.
        """
        return dict(self._origin.metadata.input_terms)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the columns of `parameter_lower` and `parameter_upper`."""
        return tuple(self._origin.metadata.parameters)

    @cached_property
    def lower(self) -> Array:
        """The lower bounds, with a column for each state."""
        return self._records[self._origin.state_ends[self._index][0]]

    @cached_property
    def upper(self) -> Array:
        """The upper bounds, with a column for each state."""
        return self._records[self._origin.state_ends[self._index][1]]

    @cached_property
    def width(self) -> Array:
        """`upper` less `lower`."""
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @property
    def input_lower(self) -> Array:
        """The lower bounds of the unknown inputs, with a column for each."""
        return self._record.input_ends[0]

    @property
    def input_upper(self) -> Array:
        """The upper bounds of the unknown inputs, with a column for each."""
        return self._record.input_ends[1]

    @property
    def parameter_lower(self) -> Array:
        """The lower bounds of the uncertain parameters, with a column for each."""
        return self._record.parameter_ends[0]

    @property
    def parameter_upper(self) -> Array:
        """The upper bounds of the uncertain parameters, with a column for each."""
        return self._record.parameter_ends[1]

    @property
    def residual_lower(self) -> Array:
        """For modes, lower bounds on each reading less the output that a mode predicts.

        The true mode's hold zero, except at an outlier. They are infinite where the reading is
        missing, and after the row on which the mode fell.
        """
        return self._record.residual_ends[0]

    @property
    def residual_upper(self) -> Array:
        """The upper ends that go with `residual_lower`."""
        return self._record.residual_ends[1]

    @cached_property
    def conflict(self) -> NDArray[np.bool_]:
        """For each row, whether its data contradict the model. `explain` says how."""
        if self._index == WHOLE and self._records.ndim == 2:  # A live loop asks at every step.
            return has_conflict(self._records)
        return self._record.conflict

    @property
    def outliers(self) -> NDArray[np.bool_]:
        """With a column for each output, whether the reading is proved wrong."""
        return self._record.outliers

    @property
    def possible(self) -> NDArray[np.bool_]:
        """For a mode, whether it has survived each row. Once it falls, it reports its domain."""
        return self._record.possible

    @property
    def eliminated_at(self) -> dict[Any, int | None]:
        """By mode, the first row that ruled it out, or None."""
        self._one_run("eliminated_at")
        fallen = {name: np.flatnonzero(~mode.possible) for name, mode in self.modes.items()}
        return {name: int(rows[0]) if rows.size else None for name, rows in fallen.items()}

    @property
    def agents(self) -> dict[Any, Bounds]:
        """Each agent's own bounds. The top level is their intersection."""
        return _as_bounds(self._record.agents)

    @property
    def modes(self) -> dict[Any, Bounds]:
        """Each mode's bounds. The top level is the hull over those still possible."""
        return _as_bounds(self._record.modes)

    @property
    def time(self) -> Any:
        """The log's stamps; without them, multiples of dt; without dt, the step numbers."""
        return self._one_run("time").time

    __iter__ = None  # Otherwise Python would try bounds[0].

    def __contains__(self, name: Any) -> bool:
        try:
            self[name]
        except BoundwiseError:
            return False
        return True

    def __getitem__(self, name: Any) -> tuple[Array, Array]:
        """``(lower, upper)`` of a state, an unknown input, an unknown function or a parameter.

        A function's are its value at each row's arguments; with several calls, their hull.
        """
        return self._record.ends(known_name(name, self._origin.metadata.shown))

    def explain(self, row: int | None = None) -> str:
        """Why that `row` is a conflict, or why this mode fell there; by default the first such row."""
        return self._record.explain(row)

    def plot(
        self,
        *,
        truth: Any = None,
        view: str | None = None,
        design: Any = None,
        names: Any = None,
        ax: Any = None,
        path: str | os.PathLike[str] | None = None,
        rows: slice = slice(None),
        time_unit: str | None = "s",
        labels: Mapping[Any, str] | None = None,
        color: Any = None,
        label: str = "bounds",
    ) -> Any:
        """Draw the bounds, and return the matplotlib Figure.

        By default there is a band over time for each state, unknown input and parameter that narrows.

        Parameters
        ----------
        truth : result of simulate, array, DataFrame or dict
            True values to draw as well. An array has a column for each state, and may go on with
            the unknown inputs. Named columns are ``NAME_true`` or ``NAME``, and any may be left out.
            In a dict, a parameter needs only one number.
        view : "bounds", "error", "width", "plane" or "parameters"
            ``"error"`` draws the band less the truth, or less its own middle if there is no truth.
            ``"width"`` draws its width and, with a truth, the distance from that to the far bound.
            ``"plane"`` draws boxes along the path of two states. ``"parameters"`` draws the
            uncertain parameters on their whole range, and prints their last bounds.
        design : Design
            Also draw that design's `width_bound`. The view is then ``"width"``.
        names : name or sequence of names
            The states, unknown inputs, unknown functions and parameters to draw, as text or symbols.
            The plane takes two. A third is a direction in radians, and is drawn as wedges.
        ax : Axes or sequence of Axes
            Your own axes, one for each name; by default the parameters may go without. For modes,
            one more takes the panel of when each fell. The plane takes one, and a second shows its
            direction over time.
        path : path
            Also save the figure there, in the format of its suffix.
        rows : slice
            Draw only these. A long run is thinned to its extremes, so this shows more than zooming.
        time_unit : str or None
            The unit of dt, for the label of the time axis.
        labels : {name: text}
            Labels in place of the names. Unlike names, they may hold ``$math$``.
        color, label
            The colour of the bounds and their entry in the legend, to tell several runs apart.
        """
        from .plotting.plots import plot_bounds

        return plot_bounds(
            self._one_run("plot"),
            truth=truth,
            view=view,
            design=design,
            names=names,
            ax=ax,
            path=path,
            rows=rows,
            time_unit=time_unit,
            labels=labels,
            color=color,
            label=label,
        )

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the bounds as a table to `path`, or return that text if there is no path.

        The digits read back to the same doubles.
        """
        return tables.to_csv(self._one_run("to_csv"), path)

    def to_pandas(self) -> Any:
        """The table of `to_csv`, as a pandas DataFrame."""
        return tables.to_pandas(self._one_run("to_pandas"))

    def __repr__(self) -> str:
        shape = self._record.shape
        rows = " x ".join(map(str, shape)) + " rows" if shape else "one step"
        return f"<Bounds on {listing(self.states)}: {rows}, {int(self.conflict.sum())} conflicts>"

    def _one_run(self, what: str) -> Record:
        if len(self._record.shape) != 1:
            raise BoundwiseError(f"{what} needs the result of run, and not of one step or a batch.")
        return self._record


def _as_bounds(records: dict[Any, Record]) -> dict[Any, Bounds]:
    bounds = {}
    for name, record in records.items():
        bounds[name] = Bounds(record.values, record.origin)
        bounds[name]._index = record.index
    return bounds
