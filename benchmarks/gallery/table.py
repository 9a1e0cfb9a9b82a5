"""The results as a Markdown table, with a line for each state."""

from collections.abc import Iterable, Sequence

from .measure import Result


def heading(noises: Sequence[str]) -> str:
    widths = [f"{noise.capitalize()}: Boundwise / LP hull / EKF" for noise in noises]
    titles = ["Plant", "State", *widths, "Missed rows", "Conflicts", "EKF's missed rows"]
    return "\n".join([line(titles), line(["---"] * 2 + ["--:"] * (len(titles) - 2))])


def lines(runs: Sequence[Result]) -> str:
    """For one plant and start. The counts are by noise, and stand on the first line."""
    first, table = runs[0], []
    label = first.plant + ", wide start" * first.wide_start
    counts = [
        " / ".join("-" if count is None else str(count) for count in by_noise)
        for by_noise in zip(*((r.misses, r.conflicts, r.ekf_misses) for r in runs), strict=True)
    ]
    for i, state in enumerate(first.states):
        widths = [
            " / ".join(figure(widths, i) for widths in (run.width, run.lp_width, run.ekf_width))
            for run in runs
        ]
        table.append(line([label, state, *widths, *counts]))
        label, counts = "", [""] * len(counts)
    return "\n".join(table)


def figure(widths: Sequence[float] | None, state: int) -> str:
    # Through float, so that 1234 is printed as 1230 and not as 1.23e+03.
    return "-" if widths is None else f"{float(f'{widths[state]:.3g}'):g}"


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
