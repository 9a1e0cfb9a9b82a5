"""Plots of bounds and of learned functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, is_color_like
from matplotlib.figure import Figure

from ..bounds import Bounds, index_of
from ..modeling import data
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, listing
from ..results import arrays as samples
from ..results.tables import truth_headers
from . import drawing
from .drawing import BLUE, PLAIN, Target, plain
from .time_series import KINDS, Sketch

if TYPE_CHECKING:
    from ..envelopes import Envelope

__all__ = ["plot_bounds", "plot_envelope"]

POINTS_ON_A_LINE = 1001
POINTS_ON_A_SIDE = 61


def plot_bounds(
    bounds: Bounds,
    *,
    truth: Any = None,
    names: Any = None,
    ax: Any = None,
    path: Target = None,
    rows: slice = slice(None),
    time_unit: str | None = "s",
    labels: Mapping[Any, str] | None = None,
    color: Any = BLUE,
    label: str = "bounds",
) -> Figure:
    """Draw a band for each state and unknown input, with measurements and conflicts.

    Parameters
    ----------
    truth : result of `simulate`, array, DataFrame or dict
        An array has a column for each state, and may go on with the unknown inputs. Named columns
        are ``NAME_true`` or ``NAME``, and any may be left out.
    names : name or sequence of names
        The states, unknown inputs and unknown functions to draw, as text or symbols.
    ax : Axes or sequence of Axes
        One for each name. For modes, one more takes the panel of when each fell.
    path : path
        Also save the figure there, in the format of its suffix.
    rows : slice
        Draw only these. A long run is thinned to its extremes, so this shows more than zooming.
    time_unit : str or None
        The unit of dt, for the label of the time axis.
    labels : {name: text}
        Labels in place of the names. Unlike names, they may hold ``$math$``.
    color, label
        Of the band, to tell several apart on the same axes.
    """
    bounds._need_one_run("plot")
    if not isinstance(rows, slice) or rows.step not in (None, 1):
        raise BoundwiseError(f"rows must be consecutive, as in slice(100, 200), but is {rows!r}.")
    _check_color(color)
    known = bounds._origin.metadata.reported
    texts = {known[index_of(name, known, KINDS)]: text for name, text in (labels or {}).items()}
    sketch = Sketch(bounds._origin, names)
    sketch.add(bounds, _truth_by_name(bounds, truth), rows)
    return sketch.draw(
        ax=ax, path=path, time_unit=time_unit, labels=texts, color=color, label=label
    )


def plot_envelope(
    envelope: Envelope,
    *,
    truth: Callable[..., float] | None = None,
    ranges: Any = None,
    ax: Any = None,
    path: Target = None,
    labels: Sequence[str] | None = None,
    color: Any = BLUE,
    label: str = "envelope",
) -> Figure:
    """Draw what is known of a function: a band for one argument, and maps for two.

    Parameters
    ----------
    truth : callable
        The true function, called with one float for each argument.
    ranges : (lower, upper) for each argument
        Where to draw; by default `envelope.ranges`. A number in place of a pair holds that
        argument still, to cut through a function of several.
    ax : Axes or sequence of Axes
        One for a band. For maps, three: lower, upper and width; and a fourth with `truth`.
    labels : sequence of str
        One for each argument.
    path, color, label
        As for `plot_bounds`.
    """
    _check_color(color)
    sides = _sides(envelope, ranges)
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
    lower, upper = envelope(points)
    true = [] if truth is None else [np.array([float(truth(*each)) for each in points.tolist()])]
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
    for each, (title, values) in zip(axes, maps.items(), strict=True):
        mesh = each.pcolormesh(
            *(ticks[j] for j in free),
            np.ma.masked_invalid(values.reshape(count, count).T),
            cmap="magma_r" if title == "width" else "viridis",
            norm=Normalize(0) if title == "width" else Normalize(*shown),
            rasterized=True,
        )
        each.figure.colorbar(mesh, ax=each)
        each.set_title(f"{name}: {title}", **PLAIN)
        each.set(xlabel=labels[free[0]], ylabel=labels[free[1]])
    return drawing.finish(axes[0], path)


def _check_color(color: Any) -> None:
    if not is_color_like(color):
        raise BoundwiseError(f"color must be one that matplotlib knows, but is {color!r:.60}.")


def _truth_by_name(bounds: Bounds, truth: Any) -> dict[str, Array]:
    if truth is None:
        return {}
    metadata, steps = bounds._origin.metadata, len(bounds.conflict)
    known = metadata.reported
    table = data.table_of(truth) or data.column_of(truth)
    if table is not None and not isinstance(truth, Mapping):
        table = _named_by_position(table, bounds, lone=data.column_of(truth) is not None)
    if table is not None:
        found = _truth_in_table(table, bounds)
    elif hasattr(truth, "x") and hasattr(truth, "states"):
        names = [*truth.states, *truth.unknown_inputs]
        found = dict(zip(names, [*truth.x.T, *truth.d.T], strict=True))
    else:
        array = data.as_floats(data.by_columns(truth, "truth", bounds.states), "truth")
        names = [*bounds.states, *bounds.unknown_inputs]
        names = names if array.shape[1:] == (len(names),) else list(bounds.states)
        found = dict(zip(names, data.shaped(array, "truth", names, 1).T, strict=True))
    columns = {name: data.as_floats(found[name], "truth") for name in known if name in found}
    if not columns:
        raise BoundwiseError(f"truth has no column for any of {listing(known)}.")
    for name, column in columns.items():
        if column.shape != (steps,):
            raise BoundwiseError(
                f"truth must have one value of {name!r} for each of the {steps} rows of the bounds, "
                f"but has the shape {column.shape}."
            )
    return columns


def _named_by_position(table: data.Table, bounds: Bounds, lone: bool) -> data.Table:
    """A table whose labels name nothing is read as an array is, and keeps its index."""
    known, count = bounds._origin.metadata.reported, len(table.columns)
    is_named = data.label_name(table.labels[0]).removesuffix("_true") in known if count else True
    names = [*bounds.states, *bounds.unknown_inputs]
    if is_named or count not in (len(bounds.states), len(names)):
        return table
    if not (lone or data.are_positions(table.labels)):
        return table
    columns = [(name, column) for name, (_, column) in zip(names, table.columns, strict=False)]
    return data.Table(columns, table.index)


def _truth_in_table(table: data.Table, bounds: Bounds) -> dict[str, Any]:
    """The columns by name, put on the steps by their stamps as a log is."""
    metadata, time = bounds._origin.metadata, bounds._origin.time
    known, signals = metadata.reported, [*metadata.outputs, *metadata.inputs]
    columns = {data.label_name(label): column for label, column in table.columns}
    headers = truth_headers(known, signals)
    found = {name: columns[name] for name in known if name in columns}
    found |= {name: columns[header] for name, header in headers.items() if header in columns}
    rest = [entry for entry in columns.items() if entry[0] not in (*known, *signals)]
    # A log without stamps was taken row by row, and so is a truth of its length.
    steps = bounds.conflict.shape
    if not found or (time is None and all(np.shape(part) == steps for part in found.values())):
        return found
    stamped = data.Table([*found.items(), *rest], table.index)
    log = samples.on_steps(stamped, [*found], (), metadata.dt)
    if time is not None and log.time is not None and samples.differ(time, log.time, metadata):
        raise BoundwiseError(
            "truth has other time stamps than the bounds. Give it those of the log, or none."
        )
    return dict(zip(found, log.y.T, strict=True))


def _sides(envelope: Envelope, ranges: Any) -> list[tuple[float, float]]:
    count = len(envelope.ranges)
    if ranges is None:
        if np.isfinite(envelope.ranges).all():
            return list(envelope.ranges)
        raise BoundwiseError(
            f"the arguments of {envelope.name!r} have no finite domain, so say where to draw: "
            f"ranges={[(-1, 1)] * count}, say."
        )
    ranges = data.plain(ranges, "ranges")
    try:
        each_side = [ranges] if count == 1 and np.ndim(ranges) == 1 else ranges
        sides = np.array([np.broadcast_to(each, 2) for each in each_side], dtype=float)
    except (TypeError, ValueError):
        sides = np.empty((0, 2))
    if len(sides) != count or not np.isfinite(sides).all() or (sides[:, 0] > sides[:, 1]).any():
        raise BoundwiseError(
            f"ranges must have a finite (lower, upper) or a number for each of the {count} "
            f"arguments of {envelope.name!r}, but is {ranges!r:.60}."
        )
    return [(low, high) for low, high in sides.tolist()]


def _envelope_axes(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], path: Target
) -> list[Axes]:
    if ax is not None:
        return drawing.users_axes(ax, [shape[0] * shape[1]], "Give one for each panel.")
    return list(drawing.new_figure(size, path).subplots(*shape, squeeze=False).flat)
