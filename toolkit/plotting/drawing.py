"""The matplotlib pieces that all plots share: bands, colours, legends, and the figure itself."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from ..codegen.files import replacing
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError

Target = str | os.PathLike[str] | None

# From the palette of Okabe and Ito, whose colours stay apart for colour-blind readers.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
DOTS_PER_INCH = 200
LONGEST_NAME = 40
UNUSUALLY_WIDE = 4  # Times the usual width. Such rows run off the panel.
LARGEST = 1e150  # Beyond this, matplotlib's own arithmetic can overflow.


def plain(name: object) -> str:
    """A name for a label that is drawn with `PLAIN`."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "..."


def image_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise BoundwiseError(
            f"cannot write {os.fspath(path)!r}: the name must end in .png, .pdf, .svg or another "
            "format that matplotlib knows."
        )
    return suffix


def new_figure(size: tuple[float, float], path: Target) -> Figure:
    """A figure for a file stays out of pyplot, which would keep it alive and may need a display."""
    if path is not None:
        image_format(path)
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def users_axes(ax: Any, counts: Sequence[int], advice: str) -> list[Axes]:
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(panel, Axes) for panel in axes):
        raise BoundwiseError(f"ax must be matplotlib Axes, but is {ax!r:.60}.")
    if len(axes) not in counts:
        raise BoundwiseError(f"ax has {len(axes)} axes, and this plot needs {counts[0]}. {advice}")
    return axes


def finish(axes: Axes, path: Target) -> Figure:
    figure: Any = axes.figure.figure  # The whole, also where the axes are in a subfigure.
    if path is not None:
        kind = image_format(path)
        with replacing(path, "wb") as file:
            try:
                figure.savefig(file, format=kind, dpi=DOTS_PER_INCH)
            except (RuntimeError, ValueError) as error:  # As from a label's broken TeX.
                raise BoundwiseError(f"cannot draw {os.fspath(path)!r}: {error}") from error
    return figure


def usual_range(lower: Array, upper: Array, *also: Array) -> tuple[float, float]:
    """The range to show: all of `also`, and the band except where it is unusually wide."""
    finite = (abs(lower) < LARGEST) & (abs(upper) < LARGEST)
    if finite.any():
        lower, upper = lower[finite], upper[finite]
        width = upper - lower
        usual = width <= UNUSUALLY_WIDE * np.quantile(width, 0.75, method="lower")
        lower, upper = lower[usual], upper[usual]
    shown = np.concatenate([lower, upper, *also])
    shown = shown[abs(shown) < LARGEST]
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 0.0)
    if high - low <= 1e-12 * abs(high):
        margin = 0.05 * abs(high) or 1.0
        return low - margin, high + margin
    return low, high


def band(
    axes: Axes, x: Array, lower: Array, upper: Array, shown: tuple[float, float], **style: Any
) -> None:
    """Fill between the bounds, and have the axes scale to `shown` rather than to all of them."""
    reach = 1000 * max(shown[1] - shown[0], abs(axes.get_ylim()[1] - axes.get_ylim()[0]))
    y = np.clip(np.concatenate([lower, upper[::-1]]), shown[0] - reach, shown[1] + reach)
    color = style.pop("color")
    shape = PolyCollection(
        [np.column_stack([np.concatenate([x, x[::-1]]), y])],
        facecolors=to_rgba(color, 0.3),
        edgecolors=color,  # The edge keeps a band in sight that is thinner than a pixel.
        linewidths=0.8,
        zorder=2,
        **style,
    )
    axes.add_collection(shape, autolim=False)
    axes.update_datalim([(x[0], shown[0]), (x[-1], shown[1])])
    axes.autoscale_view()


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.01)


def legend_above(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=len(entries), frameon=False
    )
