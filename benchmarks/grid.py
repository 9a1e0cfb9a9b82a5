"""The 145-bus grid: its certified widths, and what design, compilation and a step cost.

Usage: python benchmarks/grid.py [FOLDER OF TABLES]
"""

import os
import resource
import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import boundwise as bw

STEPS = 100


def main() -> None:
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/power_grid.py"))
    network = example["power_grid"](sys.argv[1] if len(sys.argv) > 1 else None)
    start = time.perf_counter()
    design = bw.design(network)
    designed = time.perf_counter()
    observer = design.compile()
    compiled = time.perf_counter()

    attack = np.random.default_rng(0).uniform(-1e6, 1e6, STEPS)
    truth = bw.simulate(network, STEPS, d=attack, x0=np.zeros(100))
    durations = []
    for _ in range(3):
        before = time.perf_counter()
        bounds = observer.run(truth.y)
        durations.append((time.perf_counter() - before) / STEPS)
    misses = sum(
        int(((agent.lower > truth.x) | (agent.upper < truth.x)).sum())
        + int(((agent.input_lower > truth.d) | (agent.input_upper < truth.d)).sum())
        for agent in bounds.agents.values()
    )
    speed = max(widths[50] for widths in design.steady_width.values())
    push = max(widths[0] for widths in design.steady_input_width.values())
    figures = {
        "Widest certified bound on the attacked machine's speed": f"{speed:.4f} rad/s",
        "Widest certified bound on the attack": f"{push:.1f} rad/s²",
        f"Misses and conflicts in {STEPS} steps, with attacks up to 1e6": (
            misses + int(bounds.conflict.sum())
        ),
        "Design, for each agent": f"{(designed - start) / len(network.sensors):.2f} s",
        "Generation and compilation": f"{compiled - designed:.0f} s",
        "One step of all agents, over the sample time of 10 ms": f"{min(durations) / 0.01:.2f}",
        "Peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
    }
    print("| Figure | Value |\n|---|---|")
    print("\n".join(f"| {name} | {value} |" for name, value in figures.items()))
    sys.exit(bool(misses or bounds.conflict.any()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["BOUNDWISE_CACHE"]:
        main()
