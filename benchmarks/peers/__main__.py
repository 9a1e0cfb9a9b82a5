"""Measure Boundwise and its peers, each in its own process, and print the tables.

A run of everything also rewrites the results in docs/benchmarks.md, and their plot.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

from ..pages import with_section
from .cases import CASES, COMPARED, FIRST_USE, PEERS, Case, Result, Results
from .plants import PLANTS
from .tables import machine, markdown

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "build/benchmarks.json"
BRIEF_PLANTS = ("pendulum",)


def launch(case: Case, cache: str, timeout: float, *options: str) -> Result:
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}
    settings |= {"NUMBA_CACHE_DIR": cache, "BOUNDWISE_CACHE": cache}
    command = [sys.executable, "-m", f"{__package__}.measure", *case, *options]
    try:
        done = subprocess.run(
            command,
            cwd=ROOT,
            env=os.environ | settings,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        return Result(error=f"stopped after {timeout:g} s")
    if done.returncode:
        return Result(error=done.stderr.strip()[-2000:] or f"exit status {done.returncode}")
    return Result(**json.loads(done.stdout.splitlines()[-1]))


def benchmark(case: Case, budget: float, timeout: float, brief: bool, kernels: str) -> Result:
    """`kernels` is a cache in which Boundwise has run another plant."""
    thorough = not brief and case.plant in COMPARED
    batch = ["--batch"] * (thorough and case.variant == "specialised")
    with tempfile.TemporaryDirectory() as cache:
        shutil.copytree(kernels, cache, dirs_exist_ok=True)
        result = launch(case, cache, timeout, f"--budget={budget}", *batch)
        if thorough and case.peer in ("boundwise", "numba") and not result.error:
            again = launch(case, cache, timeout, "--budget=0")
            result.cached_s, result.error = again.first_bound_s, again.error
    return result


def measure_all(cases: list[Case], budget: float, timeout: float, brief: bool) -> Results:
    results = {}
    with tempfile.TemporaryDirectory() as kernels:
        if any(case.peer == "boundwise" for case in cases):
            results[FIRST_USE] = launch(FIRST_USE, kernels, timeout, "--budget=0")
        for case in cases:
            start = time.perf_counter()
            results[case] = benchmark(case, budget, timeout, brief, kernels)
            outcome = "failed after" if results[case].error else "took"
            print(*case, f"{outcome} {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return results


def failures(results: Results) -> list[str]:
    """What fails the run: an error anywhere, or a miss of ours."""
    messages = []
    for case, result in results.items():
        if result.error:
            messages.append(f"{' '.join(case)}: {result.error}")
        elif case.peer == "boundwise" and (result.misses or result.corner_misses):
            messages.append(f"{' '.join(case)}: the bounds missed the true state")
    return messages


def write_docs(results: Results, setting: str, folder: Path) -> None:
    from .plot import plot

    plot(results, folder / "images/benchmark.png")
    page = folder / "benchmarks.md"
    image = "![Mean width against time per step, for each plant](images/benchmark.png)"
    text = "\n\n".join([f"Measured on {setting}.", image, markdown(results)])
    page.write_text(with_section(page.read_text("utf-8"), "peers", text), "utf-8")


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PEERS, help="these estimators alone")
    parser.add_argument("--plants", nargs="+", choices=PLANTS, help="these plants alone")
    parser.add_argument("--brief", action="store_true", help="the pendulum, without the extras")
    parser.add_argument("--budget", type=float, default=25, help="CPU seconds for one record")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for one process")
    parser.add_argument(
        "--redraw", action="store_true", help="use the figures of the last whole run"
    )
    args = parser.parse_args()
    if args.budget <= 0:
        parser.error("--budget must be positive")
    if args.redraw and not SAVED.exists():
        parser.error(f"--redraw needs {SAVED}, which a run of everything writes")
    args.whole = args.redraw or not (args.only or args.plants or args.brief)
    plants = args.plants or (BRIEF_PLANTS if args.brief else PLANTS)
    # Plant by plant, so that the timings in a ratio are taken close together.
    args.cases = [
        c for p in plants for c in CASES if c.plant == p and c.peer in (args.only or PEERS)
    ]
    if not args.cases:
        parser.error("none of these estimators runs on these plants")
    return args


def main() -> int:
    args, results = read_arguments(), {}
    if args.redraw:
        setting, entries = json.loads(SAVED.read_text())
        results = {Case(*case): Result(**result) for case, result in entries}
    else:
        # This fails at once if a peer is not installed.
        setting = machine(dict.fromkeys(case.peer for case in args.cases))
        results = measure_all(args.cases, args.budget, args.timeout, args.brief)
    results = {case: results[case] for case in (*CASES, FIRST_USE) if case in results}
    if args.whole:
        SAVED.parent.mkdir(exist_ok=True)
        entries = [(case, asdict(result)) for case, result in results.items()]
        SAVED.write_text(json.dumps([setting, entries], indent=1))
        write_docs(results, setting, ROOT / "docs")
    print(f"{setting}\n\n{markdown(results)}")
    for message in (messages := failures(results)):
        print(f"error: {message}", file=sys.stderr)
    return 1 if messages else 0


if __name__ == "__main__":
    sys.exit(main())
