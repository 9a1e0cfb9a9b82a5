"""A plant's picture for docs/gallery.md: its bounds, and beside them their distance from the truth."""

from pathlib import Path

from matplotlib.figure import Figure

import boundwise as bw
from boundwise.plotting.drawing import finish, legend_above, tidy

from .cases import read_case
from .truth import simulate

# Seconds, unless listed here. None leaves the unit out.
TIME_UNITS = {"bioreactor": None, "cstr": "min", "epidemic": "days", "glucose": "min"}


def draw(name: str, path: Path) -> None:
    """From the run under uniform noise whose widths the page gives."""
    case = read_case(name)
    run = simulate(case)
    bounds = bw.design(case.plant()).compile().run(run.y, run.u if case.inputs else None)
    truth = dict(zip(bounds.states, run.x.T, strict=True))
    truth |= zip(bounds.parameters, case.true_parameters, strict=True)

    figure = Figure(figsize=(8, 0.9 + 1.05 * len(truth)), layout="constrained")
    panels = figure.subplots(len(truth), 2, sharex=True, squeeze=False)
    for view, title, axes in zip(
        ("bounds", "error"), ("Bounds", "Bounds less the truth"), panels.T, strict=True
    ):
        unit = TIME_UNITS.get(name, "s")
        bounds.plot(truth=truth, view=view, names=[*truth], ax=axes, time_unit=unit)
        axes[0].set_title(title, fontsize="medium")
    for left, right in panels:
        tidy(left)
        tidy(right)
        right.set_ylabel("")
    figure.align_ylabels()
    legend_above(figure)
    finish(panels[0, 0], path)
