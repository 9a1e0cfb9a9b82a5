"""The results as Markdown."""

import os
import platform
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from .cases import COMPARED, FIRST_USE, SCALED, SHEARED, Case, Result, Results
from .plants import STEPS

OURS = "boundwise default"
LIBRARIES = ("immrax", "codac", "zonoopt", "filterpy")
ABSENT = "-"
USELESS = 1e6  # A width beyond this has run away.
CLEAR_WIN = {"width": 1.005, "run_us": 1.1, "step_us": 1.1}  # Smaller ratios count as ties.


def machine(peers: Iterable[str]) -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    versions = ", ".join(f"{peer} {version(peer)}" for peer in peers)
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}; {versions}"


def figure(value: float | None) -> str:
    if value is None:
        return ABSENT
    if not value < USELESS:
        return "diverges"
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 99.95 else f"{value:#.3g}"


def ratio(above: float | None, below: float | None) -> float | None:
    return above / below if above and below else None


def markdown(results: Results) -> str:
    sections = {
        "How many times as fast Boundwise is": _ratios(results),
        "Where a peer wins": _wins(results),
        "Mean width": _by_estimator(results, _width),
        "Steps missed, with uniform / corner noise": _by_estimator(results, _misses),
        "Microseconds per step, in a compiled loop": _by_estimator(
            results, lambda result: figure(result.run_us)
        ),
        "Microseconds per step, called from Python": _by_estimator(
            results, lambda result: figure(result.step_us)
        ),
        "Seconds to the first bound (in brackets, cached)": _by_estimator(results, _start)
        + _first_use(results),
        "Growth with the size of the plant": _scaling(results),
    }
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in sections.items() if text)


def _table(columns: Sequence[str], rows: dict[str, list[str]]) -> str:
    """Without its empty rows, or nothing if all are."""
    lines = [[name, *cells] for name, cells in rows.items() if set(cells) - {ABSENT}]
    head = [["", *columns], ["---", *["--:"] * len(columns)]]
    return "\n".join(f"| {' | '.join(line)} |" for line in head + lines) if lines else ""


def _plants(results: Results) -> list[str]:
    return [plant for plant in COMPARED if any(case.plant == plant for case in results)]


def _find(results: Results, estimator: str, plant: str) -> Result:
    peer, variant = estimator.split()
    return results.get(Case(peer, variant, plant), Result())


def _by_estimator(results: Results, cell: Callable[[Result], str]) -> str:
    plants, rows = _plants(results), {}
    for estimator in dict.fromkeys(case.estimator for case in results):
        by_plant = [_find(results, estimator, plant) for plant in plants]
        rows[estimator] = ["failed" if result.error else cell(result) for result in by_plant]
    return _table(plants, rows)


def _cut(steps: int | None) -> str:
    return f" (cut at {steps:,} steps)" if steps and steps < STEPS else ""


def _width(result: Result) -> str:
    return figure(result.width) + _cut(result.steps)


def _misses(result: Result) -> str:
    if result.misses is None:
        return ABSENT
    counts = (result.misses, result.steps), (result.corner_misses, result.corner_steps)
    return " / ".join(f"{n:,}" + f" of {steps:,}" * (steps != STEPS) for n, steps in counts)


def _start(result: Result) -> str:
    return figure(result.first_bound_s) + (
        f" ({figure(result.cached_s)})" if result.cached_s else ""
    )


def _first_use(results: Results) -> str:
    seconds = results.get(FIRST_USE, Result()).first_bound_s
    return f"\n\nBoundwise's very first use on the machine took {figure(seconds)} s." * bool(
        seconds
    )


def _ratios(results: Results) -> str:
    rows: dict[str, list[str]] = {}
    for plant in _plants(results):
        adaptive = "boundwise adaptive=True" if plant == "pendulum" else OURS
        ours, fixed, special, with_set, ekf, constrained, expanded, jacobian = (
            _find(results, estimator, plant)
            for estimator in (
                OURS,
                "boundwise adaptive=False",
                "boundwise specialised",
                adaptive,
                "filterpy EKF",
                "zonoopt constrained",
                "immrax expanded",
                "immrax tuned" if plant in SHEARED else "immrax mixed",
            )
        )
        steps = [
            result.step_us
            for case, result in results.items()
            if case.plant == plant and case.peer in LIBRARIES and result.step_us
        ]
        ratios = {
            "default `run` against the EKF": ratio(ekf.step_us, ours.run_us),
            "default `run` (pendulum: adaptive=True) against constrained zonotopes": ratio(
                constrained.step_us, with_set.run_us
            ),
            "adaptive=False `step` against the fastest library's": ratio(
                min(steps, default=None), fixed.step_us
            ),
            "specialised `step` against the fastest library's": ratio(
                min(steps, default=None), special.step_us
            ),
            "specialised `run` against immrax tuned, or else mixed": ratio(
                jacobian.run_us, special.run_us
            ),
            "specialised `run` against immrax expanded": ratio(expanded.run_us, special.run_us),
            "specialised `run_batch` against `run`, on one core": special.batch_gain,
        }
        for name, value in ratios.items():
            rows.setdefault(name, []).append(figure(value))
    return _table(_plants(results), rows)


def _wins(results: Results) -> str:
    """Each estimator that missed nothing, and is narrower or faster than our default."""
    rows = {}
    for case, theirs in sorted(results.items(), key=lambda entry: entry[0].plant):
        ours = _find(results, OURS, case.plant)
        if case.peer == "boundwise" or theirs.misses != 0 or theirs.corner_misses:
            continue
        if any(
            (ratio(getattr(ours, k), getattr(theirs, k)) or 0.0) > CLEAR_WIN[k] for k in CLEAR_WIN
        ):
            rows[f"{case.plant}: {case.estimator}{_cut(theirs.steps)}"] = [
                figure(ratio(theirs.width, ours.width)),
                figure(ratio(theirs.run_us or theirs.step_us, ours.run_us)),
                figure(ratio(theirs.step_us, ours.step_us)),
            ]
    return _table(["Its width / ours", "Its time in a loop / ours", "From Python"], rows)


def _scaling(results: Results) -> str:
    small, large = (_find(results, OURS, plant) for plant in SCALED)
    if large.error:
        return f"{SCALED[1]} failed: {large.error.splitlines()[-1]}"
    if large.steps is None:
        return ""
    labels = {
        "design_s": "Seconds to design",
        "first_bound_s": "Seconds to the first bound",
        "run_us": "Microseconds per step",
        "memory_mb": "Peak megabytes, beyond the imports",
        "width": "Mean width",
    }
    rows = {}
    for key, label in labels.items():
        before, after = getattr(small, key), getattr(large, key)
        rows[label] = [figure(before), figure(after), figure(ratio(after, before))]
    rows["Steps missed"] = [_misses(small), _misses(large), ABSENT]
    return _table([*SCALED, "ratio"], rows)
