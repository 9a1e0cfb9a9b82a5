"""Bounds in the plane of two states: boxes along the path, and wedges for a direction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge

from ..codegen.ir.metadata import Metadata
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, listing
from . import drawing
from .angles import TURN
from .drawing import GREEN, LARGEST, ORANGE, RED, Target, plain
from .time_series import CROWDED, Sketch, chosen_names

# As shares of the panel.
BOX_SPACING, WEDGE_SPACING, WEDGE_RADIUS, TEXT_HEIGHT = 0.03, 0.11, 0.08, 0.025
FAR = 1000  # A side that runs off the panel is cut this many panels away.


class PlaneSketch(Sketch):
    """Each box is that of one row. A thinned run offers the first row of each of its bins."""

    def __init__(self, metadata: Metadata, names: Any, view: str) -> None:
        names = metadata.states[:2] if names is None else chosen_names(metadata, names)
        if len(names) not in (2, 3):
            raise BoundwiseError(
                "the plane needs two different names for its axes, and may have a third for a "
                f"direction, but has {listing(names)}. Choose with names=, or with --panel on the "
                "command line."
            )
        super().__init__(metadata, names, view)
        self._pair, self._direction = self.names[:2], self.names[2] if len(names) == 3 else None

    def _draw_panels(
        self,
        ax: Any,
        path: Target,
        time_unit: str | None,
        labels: Mapping[str, str],
        color: Any,
        label: str,
    ) -> Axes:
        if ax is None:
            axes = _panels(self._direction is not None, path)
        else:
            advice = "Give one for the plane. A second shows a direction over time."
            axes = drawing.users_axes(ax, [1, len(self.names) - 1], advice)
        self._draw_plane(axes[0], color, label)
        self._label(axes[0].xaxis, self._pair[0], labels)
        self._label(axes[0].yaxis, self._pair[1], labels)
        if self._direction is not None and len(axes) > 1:
            self._draw_name(axes[1], self._direction, GREEN, self._wedge_label(label))
            self._label(axes[1].yaxis, self._direction, labels)
            self._mark_time(axes[1], time_unit, lowest=True)
        return axes[0]

    def _shown(self, lower: Array, upper: Array, truth: list[Array]) -> tuple[float, float]:
        """A direction is shown whole, since its start from a full turn is the point."""
        return drawing.usual_range(lower, upper, lower, upper, *truth)

    def _rows(self, kind: str, subjects: list[Any]) -> Array | None:
        """In the shape (rows, subjects), if all of them are there."""
        if any((kind, subject) not in self._keys for subject in subjects):
            return None
        return self._outline.first[[self._keys[kind, subject] for subject in subjects]].T

    def _ends(self, names: list[str]) -> Array:
        return np.array([self._rows(kind, names) for kind in ("lower", "upper")])

    def _wedge_label(self, label: str) -> str:
        return f"{label} on " + plain(self._direction).replace("$", r"\$")  # A legend parses math.

    def _draw_plane(self, axes: Axes, color: Any, label: str) -> None:
        (lower, upper), truth = self._ends(self._pair), self._rows("truth", self._pair)
        also = [] if truth is None else [truth]
        low, high = np.transpose(
            [drawing.usual_range(*(a[:, i] for a in (lower, upper, *also))) for i in range(2)]
        )
        span = high - low
        if self._direction is not None:  # An angle looks right only if both axes have one scale.
            span = np.full(2, span.max())
            axes.set_aspect("equal", adjustable="datalim")
        finite = (abs(lower) < LARGEST) & (abs(upper) < LARGEST)
        lower, upper = np.clip([lower, upper], low - FAR * span, high + FAR * span)
        middles = np.where(finite, (lower + upper) / 2, np.nan)
        places = np.where(finite, middles, (low + high) / 2)
        spacing = BOX_SPACING if self._direction is None else WEDGE_SPACING
        fits = ((low <= lower) & (upper <= high)).all(axis=1)
        start = int(fits.argmax())
        rows = _spread(places / span, spacing, {0, start, len(places) - 1})

        corners = [
            [(left, bottom), (right, bottom), (right, top), (left, top)]
            for (left, bottom), (right, top) in zip(lower[rows], upper[rows], strict=True)
        ]
        # A box that runs off the panel would tint all of it.
        fills = [to_rgba(color, 0.3 * fit) for fit in fits[rows]]
        boxes = PolyCollection(corners, facecolors=fills, edgecolors=color, linewidths=0.8)
        axes.add_collection(boxes, autolim=False).set_zorder(2.2)
        axes.fill([], [], facecolor=to_rgba(color, 0.3), edgecolor=color, label=label)
        if not finite.all():
            axes.text(0.01, 0.01, "The bounds are infinite on some rows.", transform=axes.transAxes)
        margin = 0.0
        if self._direction is not None:
            margin = WEDGE_RADIUS * span[0]
            self._draw_wedges(axes, self._direction, middles, rows, margin, label)
            reach = middles[rows][fits[rows]]
            axes.update_datalim([*(reach - margin), *(reach + margin)])
        if fits[start] and start * self._outline.stride <= 1:  # The first box is often too wide.
            onward = places[rows[rows.index(start) :][:4], 1].mean() - places[start, 1]
            half = max((upper - lower)[start, 1] / 2, margin)
            _mark_start(axes, places[start], half if onward < 0 else -half, span)
        self._draw_path(axes, middles, truth, rows, color)
        self._draw_events(axes, places, finite.all(axis=1))
        axes.update_datalim([low, high])
        axes.autoscale_view()

    def _draw_wedges(
        self, axes: Axes, name: str, middles: Array, rows: list[int], radius: float, label: str
    ) -> None:
        wedges = []
        for middle, start, end in zip(middles[rows], *self._ends([name])[:, rows, 0], strict=True):
            is_lost = not end / 2 - start / 2 < TURN / 2
            if np.isfinite(middle).all():
                ends = (0, 360) if is_lost else np.degrees([start, end])
                wedges.append(Wedge(tuple(middle), radius, *ends))
        style: dict[str, Any] = {"facecolor": to_rgba(GREEN, 0.3), "edgecolor": GREEN}
        axes.add_collection(PatchCollection(wedges, linewidth=0.8, **style), autolim=False)
        axes.fill([], [], label=self._wedge_label(label), **style)

    def _draw_path(
        self, axes: Axes, middles: Array, truth: Array | None, rows: list[int], color: Any
    ) -> None:
        is_thinned = self._outline.stride > 1  # Lines between such rows would cut every corner.
        style: dict[str, Any] = {"linewidth": 0.8, "linestyle": "--", "zorder": 3}
        if is_thinned:
            style |= {"linestyle": "", "marker": ".", "markersize": 1}
        if truth is None:
            axes.add_artist(Line2D(*middles.T, color=color, label="middle", **style))
        else:
            truth = np.where(abs(truth) < LARGEST, truth, np.nan)
            axes.add_artist(Line2D(*truth.T, color="black", label="truth", **style))
            dots = Line2D(*truth[rows].T, linestyle="", marker="o", color="black", zorder=3)
            dots.set(markersize=2.5, markeredgewidth=0)
            axes.add_artist(dots)
        sensors = dict(self._of_kind("reading"))
        readings = self._rows("reading", [(name, sensors.get(name)) for name in self._pair])
        if readings is not None:
            readings = readings.clip(-LARGEST, LARGEST)
            dots = Line2D(*readings.T, linestyle="", marker="o", color=ORANGE, zorder=1)
            size = 3 if len(readings) < CROWDED else 1.8
            dots.set(markersize=size, markeredgewidth=0, label="measurements")
            axes.add_artist(dots)

    def _draw_events(self, axes: Axes, places: Array, finite: Array) -> None:
        """A conflict's own bounds may be infinite, so its mark is at the last finite box."""
        latest = np.maximum.accumulate(np.where(finite, np.arange(len(finite)), 0))
        for kind, marker in (("conflict", "x"), ("outlier", "v")):
            if len(points := places[latest[self._high(kind) > 0]]):
                marks = Line2D(*points.T, linestyle="", marker=marker, color=RED, zorder=4)
                marks.set(markersize=6 if len(points) < CROWDED else 2, label=kind)
                axes.add_artist(marks)


def _mark_start(axes: Axes, middle: Array, rise: float, span: Array) -> None:
    """Nothing else shows which way time runs. The word is above or below the box, as `rise` says."""
    side = np.copysign(1, rise)
    place = middle + [0, rise + side * TEXT_HEIGHT * span[1]]
    axes.annotate("start", tuple(place), ha="center", va="center")
    axes.update_datalim([place + [0, side * TEXT_HEIGHT * span[1]]])


def _spread(points: Array, spacing: float, required: set[int]) -> list[int]:
    """The required rows, and each further one that keeps that distance from all those chosen.

    So a path that goes round many times gets the boxes of its first lap, and not a blot.
    """
    rows = [*required]
    for row, point in enumerate(points):
        if np.hypot(*(points[rows] - point).T).min() >= spacing:
            rows.append(row)
    return sorted(rows)


def _panels(has_direction: bool, path: Target) -> list[Axes]:
    figure = drawing.new_figure((9.5, 3.7) if has_direction else (6.0, 4.6), path)
    ratios = [2, 1] if has_direction else [1]
    axes = list(figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False).flat)
    for panel in axes:
        drawing.tidy(panel)
    axes[0].margins(0.03)
    return axes
