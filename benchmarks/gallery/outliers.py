"""Prints what `Outliers(3, 100)` costs in width: python -m benchmarks.gallery.outliers."""

import math
import runpy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import boundwise as bw

from ..peers.sympy_plants import chain
from .cases import FOLDER, Case, read_case
from .measure import mean_width, misses
from .truth import Array, simulate

AT_MOST, WITHIN = 3, 100
SIZES = (1.5, 3, 10, 1e3, 1e12)  # In widths of the noise range.
SEEDS = range(5)


def _swing(build: Callable[[], Any], u: Callable[[int], Any]) -> Case:
    with mock.patch.object(bw, "Plant") as recorder:
        build()
    (dynamics,), arguments = recorder.call_args
    arguments = {"name": "pendulum", "dt": 0.01} | arguments
    experiment = {"steps": 1000, "x0": [0.5, 0], "true_parameters": [], "u": u}
    return Case(dynamics=dynamics, continuous=False, **arguments, **experiment)


CASES: dict[str, Callable[[], Case]] = {
    "pendulum": lambda: _swing(lambda: chain(1), lambda k: math.sin(0.02 * k)),
    "robot_gps": lambda: read_case("robot_gps"),
    "spring": lambda: read_case("spring"),
    "examples/pendulum.py": lambda: _swing(
        lambda: runpy.run_path(str(FOLDER.parent / "pendulum.py")), lambda k: ()
    ),
}


def with_allowance(case: Case) -> Case:
    """All its outputs are one sensor."""
    return replace(case, outliers={tuple(case.outputs): bw.Outliers(AT_MOST, WITHIN)})


def spoiled(case: Case, y: Array, places: Sequence[int], sizes: Any) -> Array:
    """Outliers at those places of every window. `sizes` is one number, or a column of them."""
    noises = [(node.free_symbols & case.noise.keys()).pop() for node in case.outputs.values()]
    widths = np.array([np.ptp(case.noise[symbol]) for symbol in noises], float)
    return y + np.isin(np.arange(len(y)) % WITHIN, places)[:, None] * sizes * widths


def ratios(case: Case, run: Callable[..., Any], plain: Callable[..., Any], seed: int) -> Array:
    """By state: with outliers of mixed sizes and signs at random places, and on the clean log."""
    truth, rng = simulate(case, seed, "normal"), np.random.default_rng(seed)
    sizes = rng.choice(SIZES, (case.steps, 1)) * rng.choice([-1, 1], truth.y.shape)
    y = spoiled(case, truth.y, rng.choice(WITHIN, AT_MOST, replace=False), sizes)
    u, widths = truth.u if case.inputs else None, []
    for bounds in run(y, u), run(truth.y, u), plain(truth.y, u):
        if bounds.conflict.any() or misses(truth.x, bounds.lower, bounds.upper):
            raise ArithmeticError(f"the bounds of {case.name} lose the truth, with the seed {seed}")
        widths.append(mean_width(bounds.lower, bounds.upper))
    return np.divide(widths[:2], widths[2])


def main() -> None:
    print("| Plant | State | With outliers | On the clean log |\n|---|---|---|---|")
    for name, read in CASES.items():
        case = read()
        runs = [bw.design(each.plant()).compile().run for each in (with_allowance(case), case)]
        table = np.mean([ratios(case, *runs, seed) for seed in SEEDS], axis=0)
        columns = [
            ", ".join(map(str, case.dynamics)),
            *(", ".join(f"{ratio:.2f}" for ratio in row) for row in table),
        ]
        print(f"| `{name}` | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
