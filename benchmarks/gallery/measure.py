"""Runs one plant's observer and the yardsticks, under each noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import boundwise as bw

from .cases import read_case
from .truth import Array, Noise, simulate
from .yardsticks import ekf, lp_hull

HULL_ROWS = 10  # Each costs two linear programs for every state.


@dataclass
class Result:
    """One run. Widths are by state, and None is what was not measured."""

    plant: str
    wide_start: bool
    noise: Noise
    states: list[str]
    steps: int
    width: list[float]
    misses: int
    conflicts: int
    lp_width: list[float] | None = None
    ekf_width: list[float] | None = None
    ekf_misses: int | None = None


def mean_width(lower: Array, upper: Array) -> list[float]:
    """By state, over the last half of the rows."""
    return (upper - lower)[len(lower) // 2 :].mean(axis=0).tolist()


def misses(x: Array, lower: Array, upper: Array) -> int:
    """The rows with any value outside its bounds. NaN counts."""
    return int((~((lower <= x) & (x <= upper))).any(axis=1).sum())


def measure(name: str, wide_start: bool, noises: Sequence[Noise], yardsticks: bool) -> list[Result]:
    case = read_case(name).with_wide_start() if wide_start else read_case(name)
    observer, results = bw.design(case.plant()).compile(), []
    for noise in noises:
        truth = simulate(case, noise=noise)
        bounds = observer.run(truth.y, truth.u if case.inputs else None)
        result = Result(
            plant=name,
            wide_start=wide_start,
            noise=noise,
            states=[state.name for state in case.dynamics],
            steps=case.steps,
            width=mean_width(bounds.lower, bounds.upper),
            misses=misses(
                np.c_[truth.x, np.tile(case.true_parameters, (case.steps, 1))],
                np.c_[bounds.lower, bounds.parameter_lower],
                np.c_[bounds.upper, bounds.parameter_upper],
            ),
            conflicts=int(bounds.conflict.sum()),
        )
        # Both yardsticks linearise near the truth, so they say nothing about a wide start.
        if yardsticks and not wide_start:
            band = ekf(case, truth)
            result.ekf_width, result.ekf_misses = mean_width(*band), misses(truth.x, *band)
            if noise != "corners":  # That noise tests the guarantee, and not the width.
                rows = np.linspace(case.steps // 2, case.steps - 1, HULL_ROWS).astype(int)
                result.lp_width = lp_hull(case, truth, rows.tolist()).mean(axis=0).tolist()
        results.append(result)
    return results
