"""Prints Boundwise's widths on the gallery, beside the LP hull's and the EKF's.

The exit status is 1 if Boundwise misses the truth, or flags a conflict.
"""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import get_args

from . import page, table
from .cases import NAMES, WIDE_STARTS
from .measure import Result, measure
from .truth import Noise

NOISES, STARTS = get_args(Noise), ("usual", "wide")


def read_options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gallery", description=__doc__)
    add = parser.add_argument
    add("--plants", nargs="+", choices=NAMES, default=NAMES, metavar="NAME", help=", ".join(NAMES))
    add("--noise", nargs="+", choices=NOISES, default=NOISES)
    add("--start", nargs="+", choices=STARTS, default=STARTS)
    add("--no-yardsticks", action="store_true", help="leave out the LP hull and the EKF")
    add("--json", type=Path, metavar="FILE", help="also write the results there")
    add("--page", action="store_true", help="also rewrite their tables in docs/gallery.md")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes (default: one a core)")
    options = parser.parse_args(arguments)
    options.tasks = [
        (name, start == "wide")
        for name in options.plants
        for start in options.start
        if start == "usual" or name in WIDE_STARTS
    ]
    if not options.tasks:
        parser.error(f"only these plants have a wide start: {', '.join(WIDE_STARTS)}")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.json and (options.json.is_dir() or not options.json.parent.is_dir()):
        parser.error(f"--json needs a file in a folder that exists, and {options.json} is not one")
    is_whole = {*options.noise, *options.start} == {*NOISES, *STARTS} and not options.no_yardsticks
    if options.page and not is_whole:
        parser.error("--page needs every noise, both starts and the yardsticks")
    return options


def measure_all(options: argparse.Namespace) -> Iterator[list[Result]]:
    task = partial(measure, noises=options.noise, yardsticks=not options.no_yardsticks)
    names, wide_starts = zip(*options.tasks, strict=True)
    if (jobs := min(options.jobs, len(names))) == 1:
        yield from map(task, names, wide_starts)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(task, names, wide_starts)


def write_json(path: Path, results: Sequence[Result]) -> None:
    records = [asdict(result) for result in results]
    for record in records:
        for key in ("width", "lp_width", "ekf_width"):
            if record[key]:  # JSON has no infinity or NaN.
                record[key] = [width if math.isfinite(width) else None for width in record[key]]
    path.write_text("[\n" + ",\n".join(map(json.dumps, records)) + "\n]\n")


def main(arguments: Sequence[str] | None = None) -> int:
    options, results = read_options(arguments), []
    print(table.heading(options.noise), flush=True)
    for runs in measure_all(options):
        print(table.lines(runs), flush=True)
        results += runs
        if options.json:  # After each plant, so that an interrupted run keeps what it has.
            write_json(options.json, results)
    if options.page:
        page.PAGE.write_text(page.with_results(page.PAGE.read_text("utf-8"), results), "utf-8")
    failures = [run for run in results if run.misses or run.conflicts]
    for run in failures:
        print(
            f"{run.plant}{', wide start' * run.wide_start}, {run.noise} noise: "
            f"{run.misses} missed rows and {run.conflicts} conflicts",
            file=sys.stderr,
        )
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
