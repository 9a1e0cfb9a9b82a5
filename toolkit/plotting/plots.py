"""The work behind `Bounds.plot` and `Envelope.plot`: it checks their options, and draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, is_color_like
from matplotlib.figure import Figure

from ..codegen.ir.metadata import Metadata
from ..modeling import data
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, listing
from ..results import arrays
from ..results.records import FunctionRecord, Record, known_name
from ..results.tables import truth_headers
from . import drawing
from .drawing import BLUE, PLAIN, Target, plain
from .parameters import ParameterSketch
from .plane import PlaneSketch
from .time_series import Sketch

__all__ = ["plot_bounds", "plot_envelope", "sketch_for"]

VIEWS = {
    "bounds": Sketch,
    "error": Sketch,
    "width": Sketch,
    "plane": PlaneSketch,
    "parameters": ParameterSketch,
}
POINTS_ON_A_LINE = 1001
POINTS_ON_A_SIDE = 61


def sketch_for(metadata: Metadata, names: Any, view: str) -> Sketch:
    if not isinstance(view, str) or view not in VIEWS:
        raise BoundwiseError(f"view must be one of {listing(VIEWS)}, not {view!r}.")
    return VIEWS[view](metadata, names, view)


def plot_bounds(
    record: Record,
    *,
    truth: Any,
    view: str | None,
    design: Any,
    names: Any,
    ax: Any,
    path: Target,
    rows: slice,
    time_unit: str | None,
    labels: Mapping[Any, str] | None,
    color: Any,
    label: str,
) -> Figure:
    """Draw the record of one run. `Bounds.plot` describes the options."""
    if not isinstance(rows, slice) or rows.step not in (None, 1):
        raise BoundwiseError(f"rows must be consecutive, as in slice(100, 200), but is {rows!r}.")
    color = _checked_color(color)
    if labels is not None and not hasattr(labels, "items"):
        raise BoundwiseError(f"labels must be a dict {{name: text}}, but is {labels!r:.60}.")
    known = record.metadata.shown
    texts = {known_name(name, known): text for name, text in (labels or {}).items()}
    if design is not None and (view not in (None, "width") or not hasattr(design, "width_bound")):
        raise BoundwiseError(
            "design must come from boundwise.design, and is for view='width' alone."
        )
    sketch = sketch_for(record.metadata, names, view or ("bounds" if design is None else "width"))
    limits = {} if design is None else design._bounds_for(record)
    sketch.add(record, _truth_by_name(record, truth), rows, limits)
    return sketch.draw(
        ax=ax, path=path, time_unit=time_unit, labels=texts, color=color, label=label
    )


def plot_envelope(
    envelope: FunctionRecord,
    *,
    truth: Callable[..., float] | None,
    ranges: Any,
    ax: Any,
    path: Target,
    labels: Sequence[str] | None,
    color: Any,
    label: str,
) -> Figure:
    """Draw a learned function. `Envelope.plot` describes the options."""
    color = _checked_color(color)
    sides = envelope.sides(ranges)
    free = [j for j, (low, high) in enumerate(sides) if low < high]
    if len(free) not in (1, 2):
        raise BoundwiseError(
            f"a plot of {envelope.name!r} can vary one or two arguments, not {len(free)}. "
            "In ranges, give (lower, upper) for those and a number for each of the others."
        )
    labels = [f"argument {j + 1}" for j in range(len(sides))] if labels is None else labels
    if isinstance(labels, str) or len(labels) != len(sides):
        raise BoundwiseError(f"labels must be a list of {len(sides)}, one for each argument.")
    if truth is not None and not callable(truth):
        raise BoundwiseError(f"truth must be a function, but is {truth!r:.60}.")

    count = POINTS_ON_A_LINE if len(free) == 1 else POINTS_ON_A_SIDE
    ticks = [np.linspace(*side, count if j in free else 1) for j, side in enumerate(sides)]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(sides))
    lower, upper = envelope.enclose(points)
    true = [] if truth is None else [np.array([float(truth(*point)) for point in points.tolist()])]
    shown, name = drawing.usual_range(lower, upper, *true), plain(envelope.name)

    if len(free) == 1:
        axes = _envelope_axes(ax, (1, 1), (6.0, 3.6), path)
        drawing.band(axes[0], ticks[free[0]], lower, upper, shown, color=color, label=label)
        for values in true:
            axes[0].plot(ticks[free[0]], values, "k--", linewidth=0.8, label="truth", zorder=3)
        axes[0].set_xlabel(labels[free[0]])
        axes[0].set_ylabel(name, **PLAIN)
        if ax is None:
            drawing.tidy(axes[0])
            drawing.legend_above(drawing.finish(axes[0], None))
        return drawing.finish(axes[0], path)

    maps = {"lower": lower, "upper": upper, "width": upper - lower}
    if true:
        maps["truth"] = true[0]
    axes = _envelope_axes(ax, *(((2, 2), (7.5, 5.6)) if true else ((1, 3), (10.5, 2.9))), path)
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        mesh = panel.pcolormesh(
            *(ticks[j] for j in free),
            np.ma.masked_invalid(values.reshape(count, count).T),
            cmap="magma_r" if title == "width" else "viridis",
            norm=Normalize(0) if title == "width" else Normalize(*shown),
            rasterized=True,
        )
        panel.figure.colorbar(mesh, ax=panel)
        panel.set_title(f"{name}: {title}", **PLAIN)
        panel.set(xlabel=labels[free[0]], ylabel=labels[free[1]])
    return drawing.finish(axes[0], path)


def _checked_color(color: Any) -> Any:
    if color is not None and not is_color_like(color):
        raise BoundwiseError(f"color must be one that matplotlib knows, but is {color!r:.60}.")
    return BLUE if color is None else color


def _truth_by_name(record: Record, truth: Any) -> dict[str, Array]:
    if truth is None:
        return {}
    metadata, steps = record.metadata, len(record.conflict)
    known = metadata.shown
    if isinstance(truth, dict):
        truth = {key: _on_every_row(key, value, record) for key, value in truth.items()}
    table = data.table_of(truth) or data.column_of(truth)
    if table is not None and not isinstance(truth, Mapping):
        table = _named_by_position(table, record, lone=data.column_of(truth) is not None)
    if table is not None:
        given = _truth_in_table(table, record)
    elif hasattr(truth, "x") and hasattr(truth, "states"):
        names = [*truth.states, *truth.unknown_inputs]
        given = dict(zip(names, [*truth.x.T, *truth.d.T], strict=True))
        constants = getattr(truth, "parameters", {})
        given |= {name: np.full(len(truth.x), value) for name, value in constants.items()}
    else:
        array = data.as_floats(data.by_columns(truth, "truth", record.metadata.states), "truth")
        names = [*record.metadata.states, *record.metadata.unknown_inputs]
        names = names if array.shape[1:] == (len(names),) else list(record.metadata.states)
        given = dict(zip(names, data.shaped(array, "truth", names, 1).T, strict=True))
    columns = {name: data.as_floats(given[name], "truth") for name in known if name in given}
    if not columns:
        raise BoundwiseError(f"truth has no column for any of {listing(known)}.")
    for name, column in columns.items():
        if column.shape != (steps,):
            raise BoundwiseError(
                f"truth must have one value of {name!r} for each of the {steps} rows of the bounds, "
                f"but has the shape {column.shape}."
            )
    return columns


def _on_every_row(label: Any, value: Any, record: Record) -> Any:
    """A parameter is constant, so one number will do for its column."""
    is_parameter = data.label_name(label).removesuffix("_true") in record.metadata.parameters
    return np.full(record.shape, value) if is_parameter and isinstance(value, Real) else value


def _named_by_position(table: data.Table, record: Record, lone: bool) -> data.Table:
    """A table whose labels name nothing is read as an array is, and keeps its index."""
    known, count = record.metadata.shown, len(table.columns)
    is_named = data.label_name(table.labels[0]).removesuffix("_true") in known if count else True
    names = [*record.metadata.states, *record.metadata.unknown_inputs]
    if is_named or count not in (len(record.metadata.states), len(names)):
        return table
    if not (lone or data.are_positions(table.labels)):
        return table
    columns = [(name, column) for name, (_, column) in zip(names, table.columns, strict=False)]
    return data.Table(columns, table.index)


def _truth_in_table(table: data.Table, record: Record) -> dict[str, Any]:
    """The columns by name, put on the steps by their stamps as a log is."""
    metadata, time = record.metadata, record.origin.time
    known, signals = metadata.shown, [*metadata.outputs, *metadata.inputs]
    columns = {data.label_name(label): column for label, column in table.columns}
    headers = truth_headers(known, signals)
    truths = {name: columns[name] for name in known if name in columns}
    truths |= {name: columns[header] for name, header in headers.items() if header in columns}
    rest = [entry for entry in columns.items() if entry[0] not in (*known, *signals)]
    # A log without stamps was taken row by row, and so is a truth of its length.
    steps = record.conflict.shape
    if not truths or (time is None and all(np.shape(part) == steps for part in truths.values())):
        return truths
    stamped = data.Table([*truths.items(), *rest], table.index)
    log = arrays.on_steps(stamped, [*truths], (), metadata.dt)
    if time is not None and log.time is not None and arrays.differ(time, log.time, metadata):
        raise BoundwiseError(
            "truth has other time stamps than the bounds. Give it those of the log, or none."
        )
    return dict(zip(truths, log.y.T, strict=True))


def _envelope_axes(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], path: Target
) -> list[Axes]:
    if ax is not None:
        return drawing.users_axes(ax, [shape[0] * shape[1]], "Give one for each panel.")
    return list(drawing.new_figure(size, path).subplots(*shape, squeeze=False).flat)
