"""Peak memory and time of `boundwise run` on a long log of the pendulum, at two lengths.

    python benchmarks/long_log.py [--rows 10000000] [--plot]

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


def measure(folder: Path, rows: int, plot: bool) -> tuple[float, float]:
    """Wall seconds and peak megabytes of one run in a process of its own."""
    log, bounds = folder / "log.csv", folder / "bounds.csv"
    write_log(log, rows)
    line = [sys.executable, "-m", "boundwise", "run", str(PLANT), str(log), "-o", str(bounds)]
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
    options = parser.parse_args()
    times = []
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 10, options.plot)  # Fills the cache.
        print(f"{'rows':>12} {'seconds':>9} {'peak MB':>9}")
        for rows in (10, options.rows // SHORTER_BY, options.rows):
            seconds, megabytes = measure(Path(folder), rows, options.plot)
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
