"""Each plant's table in docs/gallery.md, which stands between two comments there."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..pages import with_section
from .measure import Result
from .table import figure, line

PAGE = Path(__file__).parents[2] / "docs" / "gallery.md"
TITLES = ["State", "Uniform noise", "LP hull", "EKF", "Normal noise", "LP hull", "Corner noise"]


def with_results(text: str, results: Sequence[Result]) -> str:
    """The page's text, with new tables for those plants."""
    for plant in dict.fromkeys(result.plant for result in results):
        runs = [result for result in results if result.plant == plant]
        text = with_section(text, f"widths of {plant}", _section(runs))
    return text


def _section(runs: Sequence[Result]) -> str:
    by_case = {(run.wide_start, run.noise): run for run in runs}
    lines = [line(TITLES), line(["---"] + ["--:"] * (len(TITLES) - 1))]
    for wide in sorted({run.wide_start for run in runs}):
        uniform, normal, corners = (by_case[wide, n] for n in ("uniform", "normal", "corners"))
        columns = [
            *(uniform.width, uniform.lp_width, uniform.ekf_width),
            *(normal.width, normal.lp_width, corners.width),
        ]
        for i, state in enumerate(uniform.states):
            label = f"`{state}`" + ", wide start" * wide
            lines.append(line([label, *(figure(widths, i) for widths in columns)]))
    misses, conflicts = sum(run.misses for run in runs), sum(run.conflicts for run in runs)
    ekf = _in_words(by_case[False, noise].ekf_misses for noise in ("uniform", "normal", "corners"))
    ours = f"misses {misses:,} rows" if misses else "misses no row"
    ours += f" and flags {conflicts:,} conflicts" if conflicts else ""
    return "\n".join(
        [*lines, "", f"Boundwise {ours}. The EKF misses {ekf} of {runs[0].steps:,} rows."]
    )


def _in_words(counts: Iterable[int | None]) -> str:
    *others, last = map(str, counts)
    return f"{', '.join(others)} and {last}"
