"""Builds replay.c around an observer for each target, runs it, and reads what it measured."""

import platform
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ..gallery.truth import Array

HERE = Path(__file__).parent
# No -std: gcc's own dialect fuses multiply-adds unless the source's pragmas stop it.
FLAGS = ("-O2", "-Wall", "-Wextra", "-Werror", "-I.")
LONGEST_RUN = 600  # Seconds.

# Under -icount, each instruction moves the emulator's clock by 2**CLOCK_SHIFT ns. The board's timer
# ticks every 40 ns, which resolves single instructions.
CLOCK_SHIFT = 7
TICKS_PER_INSTRUCTION = 2**CLOCK_SHIFT / 40
LOOP_INSTRUCTIONS = 1_000_000  # By which two timed loops differ, as a check on that rate.


class TargetError(Exception):
    """A build, a run or a measurement failed."""


def call(command: Sequence[str], folder: Path, stdin: IO[bytes] | None = None) -> bytes:
    done = subprocess.run(
        command,
        cwd=folder,
        stdin=stdin or subprocess.DEVNULL,
        capture_output=True,
        timeout=LONGEST_RUN,
    )
    if done.returncode != 0:
        errors = done.stderr.decode(errors="replace")[:4000]
        raise TargetError(f"{command[0]} ended with status {done.returncode}.\n{errors}".strip())
    return done.stdout


@dataclass(frozen=True)
class Target:
    """A compiler, and the emulator if its programs need one. A folder holds one program at a time."""

    name: str
    compiler: Sequence[str]
    emulator: Sequence[str] = ()

    @property
    def tools(self) -> list[str]:
        return [self.compiler[0], *self.emulator[:1]]

    def build(self, folder: Path, *flags: str) -> None:
        """From the folder's observer.c."""
        sources = "observer.c", str(HERE / "replay.c")
        call([*self.compiler, *FLAGS, *flags, *sources, "-o", "replay", "-lm"], folder)

    def run(self, folder: Path, y: Array, u: Array) -> Array:
        """All the doubles that the program writes."""
        (folder / "log").write_bytes(np.hstack([y, u]).tobytes())
        return np.frombuffer(self._replay(folder))

    def _replay(self, folder: Path) -> bytes:
        with open(folder / "log", "rb") as log:
            return call([*self.emulator, "./replay"], folder, log)


@dataclass(frozen=True)
class Measures:
    """Of a whole firmware. Sizes are in bytes."""

    flash: int
    variables: int  # .data and .bss, which hold the state.
    state: int
    stack: int  # The most that the run used.
    deepest_calls: int  # The stack by the compiler's account, without the C library's frames.
    instructions: NDArray[np.int64]  # Of each step.

    @property
    def ram(self) -> int:
        return self.variables + max(self.stack, self.deepest_calls)


class Board(Target):
    """A target without an operating system, which cortex_m7.c starts and measures."""

    def build(self, folder: Path, *flags: str) -> None:
        super().build(
            folder,
            *("-nostartfiles", "--specs=nano.specs", "-T", str(HERE / "cortex_m7.ld")),
            *("-Wl,--gc-sections,--wrap=observer_step", "-fcallgraph-info=su"),
            *(f"-DLOOP_INSTRUCTIONS={LOOP_INSTRUCTIONS}", *flags, str(HERE / "cortex_m7.c")),
        )

    def _replay(self, folder: Path) -> bytes:
        super()._replay(folder)
        return (folder / "bounds").read_bytes()

    def measures(self, folder: Path) -> Measures:
        """Of the latest run."""
        state, *ticks, stack = np.fromfile(folder / "measures", "<u4").tolist()
        counts = np.rint(np.array(ticks) / TICKS_PER_INSTRUCTION).astype(np.int64)
        if (counted := counts[1] - counts[0]) != LOOP_INSTRUCTIONS:
            raise TargetError(f"the timer counts {LOOP_INSTRUCTIONS} instructions as {counted}.")
        sizes = call(["arm-none-eabi-size", "replay"], folder).splitlines()[1]
        text, data, bss = map(int, sizes.split()[:3])
        graph = "".join(path.read_text() for path in folder.glob("*.ci"))
        return Measures(text + data, data + bss, state, stack, deepest_calls(graph), counts[2:])


def deepest_calls(graph: str) -> int:
    """The greatest sum of frames along the calls from `reset`, in gcc's -fcallgraph-info."""
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(static\)"', graph))
    if len(frames) != graph.count(" bytes ("):
        raise TargetError("a function's frame has no fixed size.")
    # The linker makes these two calls, so the compiler does not know of them.
    renamed = {"observer_step": "__wrap_observer_step", "__real_observer_step": "observer_step"}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    @cache
    def depth(function: str) -> int:
        callees = (renamed.get(callee, callee) for caller, callee in calls if caller == function)
        return int(frames.get(function, 0)) + max(map(depth, callees), default=0)

    return depth("reset")


NATIVE = Target(f"{platform.machine()}, gcc", ["gcc"])
AARCH64_CLANG = Target(
    "aarch64, clang", ["clang", "--target=aarch64-linux-gnu", "-static"], ["qemu-aarch64"]
)
CORTEX_M7 = Board(
    "Cortex-M7, gcc",
    ["arm-none-eabi-gcc", "-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"],
    [
        *("qemu-system-arm", "-machine", "mps2-an500", "-nodefaults", "-display", "none"),
        *("-semihosting", "-icount", f"shift={CLOCK_SHIFT},sleep=off", "-kernel"),
    ],
)
TARGETS = [
    NATIVE,
    Target(f"{platform.machine()}, clang", ["clang"]),
    Target("aarch64, gcc", ["aarch64-linux-gnu-gcc", "-static"], ["qemu-aarch64"]),
    AARCH64_CLANG,
    CORTEX_M7,
]
