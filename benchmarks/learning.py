"""Shows that an observer which learns needs no more time or memory for a step as its run grows.

    python benchmarks/learning.py [--steps 1000000]

One run is fed in blocks. Each line is for a tenth of it, as ratios to the first tenth. Time is the
median over the blocks of the processor time for a step; memory is the process's resident size.
"""

import argparse
import os
import statistics
import subprocess
import time

import numpy as np
import sympy as sp

import boundwise as bw

BLOCK, PARTS, NOISE = 1000, 10, 0.01


def plant(domain):
    """With a domain the function is kept on a grid, and without one in a pool of cones."""
    x, z, u, w1, w2, v1, v2 = sp.symbols("x z u w1 w2 v1 v2")
    r = bw.unknown_function("r", lipschitz=(0.2, 0.2), prior=(-1, 1))
    return bw.Plant(
        {x: 0.5 * x + 0.3 * z + w1, z: 0.5 * z + u + r(x, z) + w2},
        outputs={"y1": x + v1, "y2": z + v2},
        inputs=[u],
        noise=dict.fromkeys([w1, w2, v1, v2], (-NOISE, NOISE)),
        initial={x: (-1, 1), z: (-1, 1)},
        domain={x: (-3, 3), z: (-3, 3)} if domain else None,
    )


def blocks():
    """States, readings and inputs, without end. The input is random, so new points keep coming."""
    rng, x, z = np.random.default_rng(0), 0.0, 0.0
    while True:
        noise, u, states = rng.uniform(-NOISE, NOISE, (BLOCK, 4)), rng.uniform(-1, 1, BLOCK), []
        for push, (w1, w2) in zip(u.tolist(), noise[:, :2].tolist(), strict=True):
            states.append((x, z))
            x, z = 0.5 * x + 0.3 * z + w1, 0.5 * z + push + 0.2 * np.sin(x + z) + w2
        yield np.array(states), states + noise[:, 2:], u[:, None]


def resident():
    """The present size. The peak would be the compiler's, and could hide a slow leak."""
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def measure(observer, steps):
    """For each part of the run: its last step, seconds a step, memory, and r's mean width."""
    source, count = blocks(), max(1, steps // (BLOCK * PARTS))
    for part in range(1, PARTS + 1):
        seconds, widths = [], []
        for _ in range(count):
            states, y, u = next(source)
            start = time.process_time()
            results = [observer.step(*row) for row in zip(y, u, strict=True)]
            seconds.append((time.process_time() - start) / BLOCK)
            for bounds, state in zip(results, states, strict=True):
                if bounds.conflict or not ((bounds.lower <= state) & (state <= bounds.upper)).all():
                    raise SystemExit("the bounds lost the true state")
            widths.append(np.mean([np.ptp(bounds["r"]) for bounds in results[::10]]))
        yield part * count * BLOCK, statistics.median(seconds), resident(), np.mean(widths)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=1_000_000)
    steps = parser.parse_args().steps
    for store in ("grid", "pool"):
        parts = list(measure(bw.design(plant(store == "grid")).compile(), steps))
        _, first_seconds, first_size, _ = parts[0]
        print(f"{store}: {first_seconds * 1e6:.1f} us a step at first, with the call from Python")
        print(f"{'steps':>10} {'time':>6} {'memory':>7} {'width of r':>11}")
        for step, seconds, size, width in parts:
            print(
                f"{step:>10} {seconds / first_seconds:6.2f} {size / first_size:7.3f} {width:11.4f}"
            )


if __name__ == "__main__":
    main()
