"""Measures one estimator on one plant, and prints the result as JSON. It needs a fresh process."""

import argparse
import importlib
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .cases import Case, Result
from .estimator import Estimator, LoopingEstimator
from .plants import PLANTS, Array, Plant, Run, simulate

BLOCK = 50  # Steps that are timed together.
REPEAT_SECONDS = 0.5
BATCH_RECORDS = 16


def replay(estimator: Estimator, run: Run, budget: float) -> tuple[Array, float]:
    """Bounds of shape (2, steps, n), and the seconds per step of the last half's best block."""
    estimator.reset()
    samples, step = list(zip(run.y, run.u.tolist(), strict=True)), estimator.step
    blocks, times = [], []
    deadline = time.process_time() + budget
    for first in range(0, len(samples), BLOCK):
        block, start = samples[first : first + BLOCK], time.process_time()
        results = [step(y, u) for y, u in block]
        times.append((time.process_time() - start) / len(block))
        blocks.append(np.array(results))
        if time.process_time() > deadline:
            break
    return np.concatenate(blocks).swapaxes(0, 1), min(times[len(times) // 2 :])


def misses(bounds: Array, run: Run) -> int:
    """The steps with any state outside its bounds. NaN counts."""
    truth = run.x[: bounds.shape[1]]
    return int((~((bounds[0] <= truth) & (truth <= bounds[1])).all(axis=1)).sum())


def mean_width(bounds: Array, scored: slice | None = None) -> float:
    """Over the last half of the steps, and by default the last half of the states."""
    _, steps, states = bounds.shape
    return float((bounds[1] - bounds[0])[steps // 2 :, scored or slice(states // 2, None)].mean())


def best_time(task: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times) < REPEAT_SECONDS:
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def batch_gain(observer: Any, plant: Plant) -> float:
    """How many times as fast `run_batch` is as `run`, on one core and with the same bits."""
    if hasattr(os, "sched_setaffinity"):  # Elsewhere, CPU time still adds up the threads.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    runs = [simulate(plant, seed) for seed in range(BATCH_RECORDS)]
    y, u = np.array([run.y for run in runs]), np.array([run.u for run in runs])

    def one_by_one() -> list[Any]:
        return [observer.run(run.y, run.u) for run in runs]

    np.testing.assert_array_equal(observer.run_batch(y, u), np.swapaxes(one_by_one(), 0, 1))
    return best_time(one_by_one) / best_time(lambda: observer.run_batch(y, u))


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(case: Case, budget: float, batch: bool) -> Result:
    """With a budget of zero, only the start is measured."""
    plant, result = PLANTS[case.plant](), Result()
    # Before the import, since codac changes the rounding mode.
    run, corner = simulate(plant), simulate(plant, noise="corner")

    start = time.perf_counter()
    module = importlib.import_module(f".peer_{case.peer}", __package__)
    imported = peak_megabytes()
    estimator = module.Observer(plant, case.variant)
    estimator.step(run.y[0], float(run.u[0]))
    result.first_bound_s = time.perf_counter() - start
    result.memory_mb = peak_megabytes() - imported
    result.design_s = getattr(estimator, "design_seconds", None)
    if not budget:
        return result

    deadline = time.process_time() + REPEAT_SECONDS
    bounds, seconds = replay(estimator, run, budget)
    while time.process_time() < deadline:
        seconds = min(seconds, replay(estimator, run, budget)[1])
    result.steps, result.step_us = bounds.shape[1], seconds * 1e6
    result.width, result.misses = mean_width(bounds, plant.scored), misses(bounds, run)
    at_corner = replay(estimator, corner, budget / 8)[0]
    result.corner_steps, result.corner_misses = at_corner.shape[1], misses(at_corner, corner)
    if isinstance(estimator, LoopingEstimator):
        looped = np.array(estimator.run(run.y, run.u))
        np.testing.assert_allclose(looped[:, : result.steps], bounds, atol=1e-9)
        result.run_us = best_time(lambda: estimator.run(run.y, run.u)) / len(run.u) * 1e6
    if batch:
        result.batch_gain = batch_gain(estimator, plant)
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in Case._fields:
        parser.add_argument(name)
    parser.add_argument("--budget", type=float, required=True)
    parser.add_argument("--batch", action="store_true")
    args = parser.parse_args()
    print(
        json.dumps(
            asdict(measure(Case(args.peer, args.variant, args.plant), args.budget, args.batch))
        )
    )
