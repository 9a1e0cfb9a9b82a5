"""What the publications' scripts share: the examples' plants, a place for figures, and a table.

Each script has a `main(steps=...)`, so that a test can run it briefly.
"""

import runpy
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

EXAMPLES = Path(__file__).resolve().parents[1]
FIGURES = EXAMPLES.parent / "build" / "papers"

# From the palette of Okabe and Ito, like the package's own plots.
PUBLISHED, DEFAULT, THIRD = "#D55E00", "#0072B2", "#009E73"


def example(name: str) -> SimpleNamespace:
    """The names that examples/NAME.py defines, such as `plant`."""
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def panels(rows: int, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes row by row."""
    figure = Figure(figsize=(max(7.5, 4.6 * columns), 2.1 * rows + 0.9), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, name: str) -> None:
    """Put one legend above all panels, and write the figure as NAME.png."""
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries and not figure.legends:
        place = {"loc": "outside upper center", "ncols": min(len(entries), 3), "frameon": False}
        figure.legend(entries.values(), entries, **place)
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=150)
    print(f"Wrote {FIGURES / name}.png")


def settled(widths: np.ndarray) -> np.ndarray:
    """Each column's mean over the second half of a run."""
    return widths[len(widths) // 2 :].mean(axis=0)


def print_table(title: str, columns: Sequence[str], rows: Mapping[str, Sequence[float]]) -> None:
    """Print a line of numbers for each method, under the columns' names."""
    first, each = max(map(len, rows)), max(9, *map(len, columns)) + 2
    print(f"\n{title}\n{'':{first}}" + "".join(f"{name:>{each}}" for name in columns))
    for name, values in rows.items():
        print(f"{name:{first}}" + "".join(f"{value:>{each}.4g}" for value in values))
    print()
