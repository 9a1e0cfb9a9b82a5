"""What a target must do. Each check yields its failures, as sentences."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..gallery.truth import Array
from .cases import Case
from .machines import AARCH64_CLANG, CORTEX_M7, Measures, Target

BAD_ARITHMETIC = -1
# Builds whose arithmetic would void the guarantee.
UNSOUND_BUILDS = {
    "fused multiply-adds": (AARCH64_CLANG, "-ffp-contract=fast"),
    "flush-to-zero": (CORTEX_M7, "-DFPSCR=0x01000000"),
    "rounding toward zero": (CORTEX_M7, "-DFPSCR=0x00C00000"),
}


def differences(actual: Array, expected: Array) -> Iterator[str]:
    if actual.size != expected.size:
        yield f"it wrote {actual.size} numbers instead of {expected.size}."
        return
    differs = actual.reshape(expected.shape).view(np.int64) != expected.view(np.int64)
    if differs.any():
        first = differs.any(axis=1).argmax()
        yield f"{differs.sum()} numbers differ from numba's, the first in row {first}."


def excesses(case: Case, measures: Measures) -> Iterator[str]:
    if case.most_ram is not None and measures.ram > case.most_ram:
        yield f"it needs {measures.ram:,} bytes of RAM, and may have {case.most_ram:,}."
    if case.most_widening is not None and not case.widening <= case.most_widening:
        yield f"its bounds are {case.widening:.3f} times as wide as the default's."


def missed_difference(case: Case, target: Target, folder: Path) -> Iterator[str]:
    """Move the readings by one unit in the last place, which the comparison has to notice."""
    y, u = case.log
    if not any(differences(target.run(folder, np.nextafter(y, np.inf), u), case.answers)):
        yield "a planted difference went unnoticed."


def missed_refusals(case: Case, folder: Path) -> Iterator[str]:
    for fault, (target, flag) in UNSOUND_BUILDS.items():
        target.build(folder, flag)
        statuses = target.run(folder, *case.log).reshape(-1, case.answers.shape[1])[:, -1]
        if statuses.tolist() != [BAD_ARITHMETIC] * len(case.answers):
            yield f"{target.name} did not refuse {fault}."
