"""Width against time, with a panel for each plant."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .cases import CASES, COMPARED, Results

COLOURS = {
    "boundwise": "#d55e00",
    "numba": "#000000",
    "immrax": "#0072b2",
    "codac": "#009e73",
    "zonoopt": "#cc79a7",
    "filterpy": "#777777",
}
MARKERS = {
    "default": "*",
    "window=1": "P",
    "hand-written": "x",
    "natural": "o",
    "mixed": "s",
    "centred": "s",
    "tuned": "^",
    "expanded": "v",
    "zonotope": "D",
    "constrained": "h",
    "EKF": "o",
}


def plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = dict(zip(COMPARED, figure.subplots(2, 3, sharex=True).flat, strict=True))
    legend = {}
    for case in CASES:
        result = results.get(case)
        if result is None or result.width is None or case.plant not in panels:
            continue
        is_ekf, colour = case.variant == "EKF", COLOURS[case.peer]
        (legend[case.estimator + ", not guaranteed" * is_ekf],) = panels[case.plant].loglog(
            result.run_us or result.step_us,
            result.width,
            MARKERS[case.variant],
            color=colour,
            markerfacecolor="none" if is_ekf else colour,
            markersize=16 if case.variant == "default" else 7,
            zorder=3 if case.peer == "numba" else 2,
        )
    plain = FuncFormatter(lambda value, _: f"{value:,g}")
    for plant, panel in panels.items():
        panel.set(title=plant, xscale="log", yscale="log")
        panel.margins(0.1)
        panel.grid(alpha=0.3)
        low, high = panel.get_ylim()
        ticks = (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
        panel.yaxis.set_major_locator(LogLocator(subs=ticks))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(NullFormatter())
    figure.supxlabel("Microseconds per step, in a compiled loop where there is one")
    figure.supylabel("Mean width")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
