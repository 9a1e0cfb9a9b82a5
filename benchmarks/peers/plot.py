"""Width against time, with a panel for each plant and one point for each library."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .cases import COMPARED, Result, Results
from .tables import OURS

# Each is the narrowest of those estimators, and of two as narrow the faster.
SHOWN = {
    "Boundwise": ("#d55e00", "*", [OURS]),
    "Boundwise, adaptive=False and specialised": ("#e69f00", "*", ["boundwise specialised"]),
    "immrax": ("#0072b2", "o", [f"immrax {v}" for v in ("natural", "mixed", "tuned", "expanded")]),
    "codac": ("#009e73", "s", [f"codac {v}" for v in ("natural", "centred", "tuned", "expanded")]),
    "zonoopt": ("#cc79a7", "D", ["zonoopt zonotope", "zonoopt constrained"]),
    "EKF ±3σ, with no guarantee": ("#777777", "x", ["filterpy EKF"]),
}
WIDEST_SHOWN = 50.0  # Times our default's width.


def _time(result: Result) -> float:
    return result.run_us or result.step_us or 0.0


def _draw(panel: Axes, results: dict[str, Result]) -> None:
    ours = results[OURS].width or 1.0
    for label, (colour, marker, estimators) in SHOWN.items():
        points = [
            (r.width / ours, _time(r)) for e in estimators if (r := results.get(e)) and r.width
        ]
        points = [(w if w < WIDEST_SHOWN else WIDEST_SHOWN, time) for w, time in points]
        if points:
            width, time = min(points, key=lambda point: (round(point[0], 2), point[1]))
            size = 17 if marker == "*" else 8
            panel.plot(time, width, marker, color=colour, markersize=size, label=label)
    panel.axhline(1, color="#d55e00", linewidth=0.6, zorder=0)
    panel.axhspan(WIDEST_SHOWN / 1.4, WIDEST_SHOWN * 1.4, color="0.92", zorder=0)
    panel.set(xscale="log", yscale="log", xlim=(0.03, 1e5), ylim=(0.02, WIDEST_SHOWN * 1.4))
    panel.set_yticks([0.1, 1, 10, WIDEST_SHOWN], ["0.1", "1", "10", f"≥ {WIDEST_SHOWN:g}"])
    panel.xaxis.set_major_locator(LogLocator(base=100))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_minor_formatter(NullFormatter())
    panel.minorticks_off()


def plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(9.5, 8), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey=True).flat
    for plant, panel in zip(COMPARED, panels, strict=True):
        _draw(panel, {case.estimator: r for case, r in results.items() if case.plant == plant})
        panel.set_title(plant)
    figure.supxlabel("Microseconds per step. Left is faster.")
    figure.supylabel("Width, as a multiple of Boundwise's. Lower is narrower.")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
