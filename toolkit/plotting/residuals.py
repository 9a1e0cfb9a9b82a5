"""Residuals against the ranges that the declared noise allows, with one panel for each equation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..modeling.errors import listing
from ..noise.residuals import Residual, label_of
from .decimation import Outline
from .drawing import (
    BLUE,
    LARGEST,
    PLAIN,
    RED,
    Target,
    band,
    finish,
    legend_above,
    new_figure,
    plain,
    tidy,
    users_axes,
    usual_range,
)

MOST_PANELS = 12


def plot_residuals(residuals: Sequence[Residual], ax: Any, path: Target) -> Figure:
    """Of many equations, it draws those that most often leave their range."""
    # An exact equation would show only rounding. But the user's axes have a place for each.
    wanted = [r for r in residuals if ax is not None or not r.is_exact] or residuals
    worst = sorted(wanted, key=lambda r: -len(r.outside) / r.count)[:MOST_PANELS]
    shown = [residual for residual in residuals if residual in worst]
    if ax is None:
        figure = new_figure((8, 0.8 + 1.5 * len(shown)), path)
        axes = list(figure.subplots(len(shown), sharex=True, squeeze=False).ravel())
    else:
        axes = users_axes(ax, [len(shown)], "Give one for each equation with residuals.")
    for panel, residual in zip(axes, shown, strict=True):
        _draw(panel, residual)
    axes[-1].set_xlabel("step")
    if ax is None:
        legend_above(figure)
        if len(shown) < len(wanted):
            figure.supxlabel(f"The {len(shown)} of {len(residuals)} equations that fit worst")
        elif exact := [label_of(r.name, r.is_output) for r in residuals if r not in shown]:
            note = f"Without noise, and met up to rounding: {plain(listing(exact, 3))}"
            figure.supxlabel(note, fontsize="medium", **PLAIN)
    return finish(axes[0], path)


def _draw(axes: Axes, residual: Residual) -> None:
    values = np.where(abs(residual.values) < LARGEST, residual.values, np.nan)
    inside, outside = values.copy(), np.full(len(values), np.nan)
    inside[residual.outside], outside[residual.outside] = np.nan, values[residual.outside]
    outline = Outline(4)
    outline.add(np.stack([inside, outside, residual.lower, residual.upper]))
    steps = outline.stride * np.arange(outline.low.shape[1], dtype=float)
    lower, upper = outline.low[2], outline.high[3]
    if (known := ~np.isnan(lower + upper)).any():
        shown = usual_range(lower[known], upper[known], values)
        band(
            axes,
            steps[known],
            lower[known],
            upper[known],
            shown,
            color=BLUE,
            label="declared range",
        )
    for row, color, size, label in ((0, "0.2", 1.5, "residual"), (1, RED, 3.5, "outside")):
        ends = np.concatenate([outline.low[row], outline.high[row]])
        if not np.isnan(ends).all():
            axes.plot(np.tile(steps, 2), ends, ".", color=color, markersize=size, label=label)
    axes.set_ylabel(plain(label_of(residual.name, residual.is_output)), **PLAIN)
    tidy(axes)
