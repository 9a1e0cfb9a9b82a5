"""Runs the C on every target, and prints the table in docs/deployment.md: python -m benchmarks.targets

The exit status is 1 if a bit differs from numba's, or an observer passes a limit in `cases.py`.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .cases import Case, pendulum, robots
from .checks import differences, excesses, missed_difference, missed_refusals
from .machines import CORTEX_M7, TARGETS, Measures, TargetError, call

HEADERS = (
    *("Observer", "Flash", "RAM", "State", "Stack, measured", "Stack, by gcc"),
    *("Instructions, median", "Instructions, worst measured", "Width"),
)


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_measures(case: Case, measures: Measures) -> None:
    sizes = measures.flash, measures.ram, measures.state, measures.stack, measures.deepest_calls
    work = int(np.median(measures.instructions)), measures.instructions.max()
    print_row(case.name, *(f"{number:,}" for number in (*sizes, *work)), f"{case.widening:.3f}")


def failures(case: Case, folder: Path, plants_faults: bool) -> Iterator[str]:
    case.design.write(folder / "observer.c")
    for target in TARGETS:
        try:
            target.build(folder)
            found = [*differences(target.run(folder, *case.log), case.answers)]
            if target is CORTEX_M7:
                print_measures(case, measures := CORTEX_M7.measures(folder))
                found += excesses(case, measures)
            if plants_faults:
                found += missed_difference(case, target, folder)
        except TargetError as error:
            found = [str(error)]
        yield from (f"{target.name}: {failure}" for failure in found)
    if plants_faults:
        yield from missed_refusals(case, folder)


def main() -> int:
    tools = dict.fromkeys(tool for target in TARGETS for tool in target.tools)
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        print(f"Missing: {', '.join(missing)}. On Debian, run .ci/tools.", file=sys.stderr)
        return 2
    cases, found = [pendulum(), *robots()], []
    print_row(*HEADERS)
    print_row("---", *["---:"] * (len(HEADERS) - 1))
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            # The quickest to build also shows that the checks can fail.
            failed = failures(case, Path(folder), plants_faults=case is cases[0])
            found += [f"{case.name}: {failure}" for failure in failed]
    print()
    for tool in tools:
        print(call([tool, "--version"], Path.cwd()).decode().splitlines()[0])
    if found:
        print("", *found, sep="\n", file=sys.stderr)
        return 1
    print(f"\nEvery bit is numba's on {'; '.join(target.name for target in TARGETS)}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
