"""Peak memory and time of `boundwise run` on a long log of the pendulum, at two lengths.

    python benchmarks/long_log.py [--rows 10000000] [--plot] [--uneven]

The log and the bounds go to the temporary folder: about 110 bytes for each row.
"""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PLANT = Path(__file__).parents[1] / "examples" / "pendulum.py"
SHORTER_BY = 4
UNEVEN_PLANT = """
import sympy as sp
import boundwise as bw
theta, omega, w, v = sp.symbols("theta omega w v")
plant = bw.Plant.continuous(
    {theta: omega, omega: w - 9.81 * sp.sin(theta) - 0.02 * omega},
    outputs={"theta": theta + v},
    noise={w: (-0.1, 0.1), v: (-0.01, 0.01)},
    initial={theta: (0, 2), omega: (-1, 1)},
)
"""


def write_log(path: Path, rows: int) -> None:
    """The example's equations in plain floats, with a process noise that keeps the arm swinging."""
    theta, omega, uniform = 1.0, 0.0, random.Random(0).uniform
    with path.open("w") as file:
        file.write("time,theta\n")
        for k in range(rows):
            file.write(f"{k / 100:.2f},{theta + uniform(-0.0003, 0.0003):.6f}\n")
            acceleration = -63.99 * math.sin(theta + 0.005 * omega) - 0.055 * omega
            theta += 0.01 * omega + 0.00005 * acceleration
            omega += 0.01 * acceleration + math.copysign(0.003, omega) + uniform(-0.02, 0.02)


def write_uneven_log(path: Path, rows: int) -> None:
    """Steps of 5 to 15 ms, in nanoseconds since 1970. The noise's range covers Verlet's error."""
    theta, omega, stamp, generator = 1.0, 0.0, 1_700_000_000 * 10**9, random.Random(0)
    with path.open("w") as file:
        file.write("time (ns),theta\n")
        for _ in range(rows):
            file.write(f"{stamp},{theta + generator.uniform(-0.009, 0.009):.6f}\n")
            stamp += (ticks := generator.randrange(5_000_000, 15_000_000))
            push = math.copysign(0.03, omega) + generator.uniform(-0.05, 0.05) - 0.02 * omega
            omega += ticks * 0.5e-9 * (push - 9.81 * math.sin(theta))
            theta += ticks * 1e-9 * omega
            omega += ticks * 0.5e-9 * (push - 9.81 * math.sin(theta))


def measure(folder: Path, rows: int, plot: bool, uneven: bool) -> tuple[float, float]:
    """Wall seconds and peak megabytes of one run in a process of its own."""
    log, bounds = folder / "log.csv", folder / "bounds.csv"
    plant = folder / "plant.py"
    plant.write_text(UNEVEN_PLANT if uneven else PLANT.read_text())
    (write_uneven_log if uneven else write_log)(log, rows)
    line = [sys.executable, "-m", "boundwise", "run", str(plant), str(log), "-o", str(bounds)]
    start = time.perf_counter()
    process = subprocess.Popen(line + ["--plot", str(folder / "bounds.png")] * plot)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"the run ended with status {process.returncode}")
    with bounds.open("rb") as file:
        if (written := sum(1 for _ in file) - 1) != rows:
            sys.exit(f"{rows} rows went in, and {written} came out")
    bounds.unlink()
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--plot", action="store_true", help="also draw the bounds")
    parser.add_argument("--uneven", action="store_true", help="an ODE with a jittery clock")
    options = parser.parse_args()
    times = []
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 10, options.plot, options.uneven)  # Fills the cache.
        print(f"{'rows':>12} {'seconds':>9} {'peak MB':>9}")
        for rows in (10, options.rows // SHORTER_BY, options.rows):
            seconds, megabytes = measure(Path(folder), rows, options.plot, options.uneven)
            print(f"{rows:12,} {seconds:9.2f} {megabytes:9.0f}", flush=True)
            times.append(seconds)
    start_up, short, long = times
    print(
        f"Without the start-up, {SHORTER_BY} times the rows take "
        f"{(long - start_up) / (short - start_up):.2f} times as long, "
        f"at {(long - start_up) / options.rows * 1e6:.1f} microseconds a row."
    )


if __name__ == "__main__":
    main()
