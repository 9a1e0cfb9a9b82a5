"""What the five scripts share: their arguments, the example plants, and the table of widths."""

import argparse
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure

import boundwise as bw

PUBLISHED = "tab:red"  # The colour of a published method's bounds.


def arguments(description, steps):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument(
        "--figures", type=Path, default="build/papers", help="the folder to draw in"
    )
    parser.add_argument("--steps", type=int, default=steps, help=f"default: {steps}")
    return parser


def example(name):
    """The names that examples/NAME.py defines."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / f"{name}.py")))


def run(model, truth, **options):
    """The design with those options, and its bounds on that simulation."""
    design = bw.design(model, **options)
    return design, design.compile().run(truth.y, truth.u)


def with_inputs(bounds):
    """The lower and the upper ends of the states, and then of the unknown inputs."""
    return (
        np.hstack([bounds.lower, bounds.input_lower]),
        np.hstack([bounds.upper, bounds.input_upper]),
    )


def print_widths(title, names, truth, methods):
    """Each method's mean widths over the second half of the run. A miss of the truth is an error."""
    room = max(map(len, methods))
    print(f"\n{title}\n{'':{room}}" + "".join(f"{name:>11}" for name in names))
    for method, (lower, upper) in methods.items():
        if not ((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)).all():
            raise SystemExit(f"The bounds of {method!r} miss the truth.")
        # An input that is bounded a step late has no bounds on the last row.
        widths = (upper - lower)[len(truth) // 2 : -1].mean(axis=0)
        print(f"{method:{room}}" + "".join(f"{width:11.4g}" for width in widths))


def panels(rows, columns=1):
    """A figure, and a flat list of its axes."""
    figure = Figure(figsize=(3.5 + 3.2 * columns, 0.9 + 1.7 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def draw_framers(axes, time, ends, label, color=PUBLISHED):
    """A lower and an upper line on each of the axes, for the columns of `ends` in turn."""
    for panel, lower, upper in zip(axes, ends[0].T, ends[1].T, strict=False):
        panel.plot(time, lower, time, upper, color=color, linewidth=0.8)
        panel.lines[-1].set_label(label)


def save(figure, folder, name):
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    if entries and not figure.legends:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=3, frameon=False)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=150)
    print(f"Drew {folder / name}.png")
