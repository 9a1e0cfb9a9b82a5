"""Bounds over time: gathered in bounded memory, and then drawn with a panel for each name."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, MaxNLocator

from ..codegen.ir.metadata import Metadata
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, BoundwiseWarning
from ..results.records import Record, adaptive_members, known_name
from . import drawing
from .angles import Unwinding, nearest_copy
from .decimation import Outline
from .drawing import BLUE, ORANGE, PLAIN, RED, Target, plain

LOGARITHMIC = 10  # Widths that span this ratio get a logarithmic axis.
FEW_DECADES = 300  # Such an axis has labels between its decades if it spans less than this ratio.
MOST_PANELS = 18  # Unless the user names more.
PANELS_PER_COLUMN = 6
MOST_MODE_LABELS = 24
CROWDED = 150  # From this many marks on, they are drawn lighter, so as not to hide the band.

Key = tuple[str, Any]  # What a column holds, and of what.


class Sketch:
    """Call `add` for each stretch of a run, and then `draw`."""

    def __init__(self, metadata: Metadata, names: Any = None, view: str = "bounds") -> None:
        self._metadata, self._view = metadata, view
        self.names = chosen_names(metadata, names)
        self._parameters = _narrowed(metadata, len(self.names)) if names is None else []
        self.names += self._parameters
        self._keys: dict[Key, int] = {}
        self._outline = Outline(0)
        self._time_kind = "f"
        self._unwindings = {name: Unwinding() for name in metadata.angles}

    def add(
        self,
        record: Record,
        truth: Mapping[str, Array],
        rows: slice,
        limits: Mapping[str, Array] | None = None,
    ) -> None:
        """`limits` are proved bounds on the widths."""
        time = record.time[rows]
        self._time_kind = time.dtype.kind
        columns: dict[Key, Any] = {
            ("time", None): dates.date2num(time) if self._time_kind == "M" else time,
            ("conflict", None): record.conflict[rows],
            ("outlier", None): record.outliers[rows].any(axis=-1),
        }
        for name in self.names:
            lower, upper = (end[rows] for end in record.ends(name))
            if name in self._unwindings:
                lower, upper = self._unwindings[name].band(lower, upper)
            true = truth[name][rows] if name in truth else None
            if true is not None and name in self._unwindings:
                true = nearest_copy(true, lower, upper)
            series = _series(self._view, lower, upper, true)
            if limits and name in limits:
                series["limit"] = limits[name][rows]
            columns |= {(kind, name): values for kind, values in series.items()}
        seen = record.visible_outputs if self._view in ("bounds", "plane") else ()
        for i, output in enumerate(self._metadata.outputs):
            state, gain, offset = self._metadata.direct.get(output, (None, 1.0, 0.0))
            if state in self.names and output in seen and record.origin.y is not None:
                columns["reading", (state, output)] = (record.origin.y[rows, i] - offset) / gain
        columns |= {("possible", name): mode.possible[rows] for name, mode in record.modes.items()}
        if not self._keys:
            self._keys = {key: i for i, key in enumerate(columns)}
            self._outline = Outline(len(columns))
        if len(time):
            self._outline.add(np.array([*columns.values()], dtype=float))

    def draw(
        self,
        *,
        ax: Any = None,
        path: Target = None,
        time_unit: str | None = "s",
        labels: Mapping[str, str] | None = None,
        color: Any = BLUE,
        label: str = "bounds",
    ) -> Figure:
        if not self._outline.rows:
            raise BoundwiseError("there are no rows to plot.")
        axes = self._draw_panels(ax, path, time_unit, labels or {}, color, label)
        if ax is None:
            drawing.legend_above(drawing.finish(axes, None))
        return drawing.finish(axes, path)

    def _draw_panels(
        self,
        ax: Any,
        path: Target,
        time_unit: str | None,
        labels: Mapping[str, str],
        color: Any,
        label: str,
    ) -> Axes:
        """Returns one of the axes that it drew on."""
        modes = self._of_kind("possible")
        names = self.names
        required = len(names) - len(self._parameters)
        if ax is not None and np.size(np.asarray(ax, dtype=object)) <= required + bool(modes):
            names = names[:required]  # The user's axes need have no room for the parameters.
        counts = [len(names), len(names) + bool(modes)]
        if ax is None:
            axes, lowest = _panels(len(names), len(modes), path)
        else:
            axes = drawing.users_axes(ax, counts, "Give one for each name, or choose with names=.")
            lowest = axes[-1:]
        for panel, name in zip(axes, names, strict=False):
            draw = self._draw_widths if self._view == "width" else self._draw_name
            draw(panel, name, color, label)
            self._label(panel.yaxis, name, labels)
        if len(axes) > len(names):
            self._draw_modes(axes[-1], modes, color)
        for panel in axes:
            self._mark_time(panel, time_unit, panel in lowest)
        if ax is None:
            drawing.finish(axes[0], None).align_ylabels()
        return axes[0]

    def _label(self, axis: Axis, name: str, labels: Mapping[str, str]) -> None:
        if name in labels:
            axis.set_label_text(labels[name], parse_math=True)
        elif not axis.get_label_text():
            axis.set_label_text(self._title(name), **PLAIN)

    def _of_kind(self, kind: str) -> list[Any]:
        return [subject for its_kind, subject in self._keys if its_kind == kind]

    def _low(self, kind: str, subject: Any = None) -> Array:
        return self._outline.low[self._keys[kind, subject]]

    def _high(self, kind: str, subject: Any = None) -> Array:
        return self._outline.high[self._keys[kind, subject]]

    def _both(self, kind: str, subject: Any = None) -> Array:
        """Each bin's two extremes in turn, or each row's one value."""
        low, high = self._low(kind, subject), self._high(kind, subject)
        return low if self._outline.stride == 1 else np.column_stack([low, high]).ravel()

    def _draw_name(self, axes: Axes, name: str, color: Any, label: str) -> None:
        time, lower, upper = self._both("time"), self._low("lower", name), self._high("upper", name)
        truth = [self._both("truth", name)] if ("truth", name) in self._keys else []
        shown = self._shown(lower, upper, truth)
        # A bin keeps its extremes from its first row to its last, so the band is never too narrow.
        repeats = len(time) // len(lower)
        ends = lower.repeat(repeats), upper.repeat(repeats)
        drawing.band(axes, time, *ends, shown, color=color, label=label)
        for values in truth:
            style: dict[str, Any] = {"linewidth": 0.8, "linestyle": "--"}
            if self._outline.stride > 1:  # Dashes would break up the zigzag between extremes.
                style = {"linewidth": 0.4}
            axes.add_artist(Line2D(time, values, color="black", label="truth", zorder=3, **style))
        for subject in self._of_kind("reading"):
            if subject[0] == name:
                readings = self._both("reading", subject).clip(-drawing.LARGEST, drawing.LARGEST)
                dots = Line2D(time, readings, linestyle="", marker="o", color=ORANGE, zorder=1)
                size = 3 if len(time) < CROWDED else 1.8
                dots.set(markersize=size, markeredgewidth=0, label="measurements")
                axes.add_artist(dots)

    def _shown(self, lower: Array, upper: Array, truth: list[Array]) -> tuple[float, float]:
        """The range that a band's panel scales to."""
        return drawing.usual_range(lower, upper, *truth)

    def _title(self, name: str) -> str:
        if self._view != "error":
            return plain(name)
        return (
            f"{plain(name)} \N{MINUS SIGN} {'truth' if ('truth', name) in self._keys else 'middle'}"
        )

    def _draw_widths(self, axes: Axes, name: str, color: Any, label: str) -> None:
        styles: dict[str, dict[str, Any]] = {
            "width": {"color": color, "label": "width" if label == "bounds" else label},
            "error": {"color": ORANGE, "label": "truth to the far bound", "zorder": 1.5},
            "limit": {"color": "black", "label": "proved bound", "linestyle": "--"},
        }
        drawn = {kind: self._both(kind, name) for kind in styles if (kind, name) in self._keys}
        for kind, values in drawn.items():
            finite = np.where(values < drawing.LARGEST, values, np.nan)
            axes.plot(self._both("time"), finite, linewidth=1, **styles[kind])
        sizes = np.concatenate([*drawn.values()])
        sizes = sizes[(sizes > 0) & (sizes < drawing.LARGEST)]
        if len(sizes) and sizes.max() > LOGARITHMIC * np.quantile(sizes, 0.25):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(_HalfDecades())
        elif axes.get_yscale() == "linear":
            axes.update_datalim([(self._low("time")[0], 0.0)])
            axes.autoscale_view()

    def _draw_conflicts(self, axes: Axes) -> None:
        times = self._low("time")[self._high("conflict") > 0]
        if len(times):
            lines = [[(time, 0), (time, 1)] for time in times]
            marks = LineCollection(lines, colors=RED, linewidths=1, label="conflict", zorder=2.5)
            alpha = 1 if len(times) < CROWDED / 4 else 0.3
            marks.set(transform=axes.get_xaxis_transform(), alpha=alpha)
            axes.add_collection(marks, autolim=False)

    def _draw_outliers(self, axes: Axes) -> None:
        """Along the top edge, since the reading itself may be far off the scale."""
        times = self._low("time")[self._high("outlier") > 0]
        if len(times):
            marks = Line2D(times, np.ones(len(times)), linestyle="", marker="v", color=RED)
            size = 4 if len(times) < CROWDED else 2
            marks.set(transform=axes.get_xaxis_transform(), markersize=size, label="outlier")
            axes.add_artist(marks).set_clip_on(False)

    def _draw_modes(self, axes: Axes, modes: list[Any], color: Any) -> None:
        """A bar for as long as each mode is possible, and a cross where it falls."""
        time = self._low("time")
        edges = np.append(time, self._high("time")[-1])
        for place, mode in enumerate(modes):
            changes = np.diff(self._high("possible", mode), prepend=0, append=0)
            spans = edges[changes > 0], edges[changes < 0]
            axes.hlines([place] * len(spans[0]), *spans, color=color, linewidth=3)
            falls = time[np.diff(self._low("possible", mode), prepend=1) < 0]
            if len(falls):
                axes.plot(falls, [place] * len(falls), "kx", markersize=5, label="ruled out")
        step = -(-len(modes) // MOST_MODE_LABELS)
        axes.set_yticks(range(len(modes))[::step], [*map(plain, modes[::step])], **PLAIN)
        axes.set_ylim(len(modes) - 0.4, -0.6)
        axes.set_ylabel("mode")

    def _mark_time(self, axes: Axes, unit: str | None, lowest: bool) -> None:
        self._draw_conflicts(axes)
        self._draw_outliers(axes)
        label = f"time ({unit})" if unit else "time"
        if self._time_kind == "M":
            locator, label = dates.AutoDateLocator(), "time"
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self._time_kind == "i":
            label = "step"
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        if lowest and not axes.get_xlabel():
            axes.set_xlabel(label, **PLAIN)


class _HalfDecades(Formatter):
    """Labels 0.3, 3 and so on where a logarithmic axis is short. More would crowd a low panel."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        return f"{x:g}" if high < FEW_DECADES * low and f"{x:.0e}".startswith("3") else ""


def _series(view: str, lower: Array, upper: Array, true: Array | None) -> dict[str, Array]:
    """What a view draws of one name."""
    with np.errstate(all="ignore"):
        if view == "width":
            far = {} if true is None else {"error": np.maximum(upper - true, true - lower)}
            return {"width": upper - lower} | far
        if view == "error":
            reference = lower / 2 + upper / 2 if true is None else true
            known = np.isfinite(reference)  # Elsewhere the band runs off the panel.
            lower = np.where(known, lower - reference, -np.inf)
            upper = np.where(known, upper - reference, np.inf)
            true = None if true is None else true - true
    return {"lower": lower, "upper": upper} | ({} if true is None else {"truth": true})


def chosen_names(metadata: Metadata, names: Any) -> list[str]:
    known = metadata.shown
    if names is not None:
        several = isinstance(names, Iterable) and not isinstance(names, str)
        chosen = [known_name(name, known) for name in (names if several else [names])]
        if not chosen:
            raise BoundwiseError("names is empty. Leave it out to plot everything.")
        return list(dict.fromkeys(chosen))
    states, inputs = metadata.states, metadata.unknown_inputs
    if len(states) + len(inputs) > MOST_PANELS:
        warnings.warn(
            f"only {MOST_PANELS} of the {len(states) + len(inputs)} states and unknown inputs are "
            "plotted. Choose with names=, or with --panel on the command line.",
            BoundwiseWarning,
            stacklevel=6,
        )
        inputs = inputs[: max(MOST_PANELS // 3, MOST_PANELS - len(states))]
    return [*states[: MOST_PANELS - len(inputs)], *inputs]


def _narrowed(metadata: Metadata, panels: int) -> list[str]:
    """The parameters in an adaptive set, as far as there is room after that many panels."""
    narrowed = [name for name in metadata.parameters if name in adaptive_members(metadata)]
    if len(narrowed) > MOST_PANELS - panels:
        warnings.warn(
            f"only {MOST_PANELS - panels} of the {len(narrowed)} parameters are plotted. "
            "Choose with names=, or with --panel on the command line.",
            BoundwiseWarning,
            stacklevel=6,
        )
    return narrowed[: MOST_PANELS - panels]


def _panels(names: int, modes: int, path: Target) -> tuple[list[Axes], list[Axes]]:
    """Axes in columns that share their time, and those at the foot of each column."""
    count = names + bool(modes)
    columns = -(-names // PANELS_PER_COLUMN)
    rows = -(-count // columns)
    heights = [1.5] * rows
    if modes and columns == 1:
        heights[-1] = 0.3 + 0.18 * min(modes, MOST_MODE_LABELS)
    figure = drawing.new_figure((max(6.5, 4.0 * columns), sum(heights) + 0.8), path)
    grid = figure.add_gridspec(rows, columns, height_ratios=heights)
    axes: list[Axes] = []
    lowest = []
    for i in range(count):
        axes.append(figure.add_subplot(grid[i % rows, i // rows], sharex=axes[0] if i else None))
        drawing.tidy(axes[-1])
        if i % rows == rows - 1 or i == count - 1:
            lowest.append(axes[-1])
        else:
            axes[-1].tick_params(labelbottom=False)
            axes[-1].xaxis.offsetText.set_visible(False)
    return axes, lowest
