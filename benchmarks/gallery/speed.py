"""On each plant of the gallery: a step beside filterpy's EKF, and the wait after an edit.

    python -m benchmarks.gallery.speed [PLANT ...]

It needs filterpy. A run of all the plants also rewrites its table in docs/benchmarks.md.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from copy import copy
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

import boundwise as bw
from boundwise.codegen.adaptive.layout import AREA_PIECES

from ..pages import with_section
from ..peers.measure import best_time
from ..peers.tables import figure, machine
from .cases import FOLDER, NAMES, Case, read_case
from .table import line
from .truth import Array, Truth, simulate
from .yardsticks import Linearised

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
TITLES = ["Plant", "States", "Steps with pieces", "Boundwise, µs", "EKF, µs", "EKF / Boundwise"]
TITLES += ["New, s", "Cached, s", "New / cached"]
FIRST_BOUNDS = """
import runpy, sys, boundwise as bw
plant = runpy.run_path(sys.argv[1])["plant"]
bw.design(plant).compile().step(None, [float("nan")] * len(plant.inputs))
"""


class Filter(ExtendedKalmanFilter):
    """The noise's covariances are fixed. An ODE takes one RK4 step, with first-order slopes."""

    def __init__(self, case: Case, truth: Truth) -> None:
        self._model = model = Linearised(case)
        super().__init__(len(model.symbols), len(case.outputs))
        self._points = np.c_[truth.x, np.tile(case.true_parameters, (case.steps, 1))]
        self._truth, self._w, self._dt = truth, model.noise.mean(axis=0), case.dt
        self._identity, self._slopes = np.eye(self.dim_x), np.zeros((self.dim_x, self.dim_x))
        q, at = np.diag(np.ptp(model.noise, axis=0) ** 2 / 12), (truth.known[0], self._w)
        g = model.transition(self._points[0], self._points[1], *at)[1]
        d = model.reading(self._points[0], *at)[1]
        self.Q, self.R = g @ q @ g.T, d @ q @ d.T

    def predict_x(self, u: Array) -> None:
        model, n, dt = self._model, self._model.n, self._dt
        x, rest = self.x[:n], (u, self._w, self.x[n:])
        self._slopes[:n] = model.df(x, *rest)[:, : self.dim_x]
        if model.case.continuous:
            self.F, a = self._identity + dt * self._slopes, model.f(x, *rest)
            b = model.f(x + 0.5 * dt * a, *rest)
            c = model.f(x + 0.5 * dt * b, *rest)
            self.x[:n] = x + dt / 6 * (a + 2 * (b + c) + model.f(x + dt * c, *rest))
        else:
            self.F[:n], self.x[:n] = self._slopes[:n], model.f(x, *rest)

    def replay(self, first: int) -> None:
        """Each step starts afresh from the true state, since on some plants the filter diverges."""
        model, n, w, truth = self._model, self._model.n, self._w, self._truth

        def slopes(z: Array, u: Array) -> Array:
            return model.dh(z[:n], u, w, z[n:])[:, : len(z)]

        def reading(z: Array, u: Array) -> Array:
            return model.h(z[:n], u, w, z[n:])

        for z, y, u in zip(self._points[first:], truth.y[first:], truth.known[first:], strict=True):
            self.x, self.P = z, self.Q
            self.update(y, slopes, reading, args=(u,), hx_args=(u,))
            self.predict(u)


def share_with_pieces(observer: bw.Observer, truth: Truth, first: int) -> float:
    engine, steps = observer._engine, []
    observer.reset()
    for y, u in zip(truth.y, truth.u, strict=True):
        observer.step(y, u)
        parts = engine.metadata.memory[0].sets
        steps.append(any(engine.state[part.area + AREA_PIECES] for part in parts))
    return float(np.mean(steps[first:]))


def seconds_to_first_bounds(name: str, cache: str) -> float:
    command, start = (
        [sys.executable, "-c", FIRST_BOUNDS, FOLDER / f"{name}.py"],
        time.perf_counter(),
    )
    subprocess.run(command, env=os.environ | {"BOUNDWISE_CACHE": cache}, check=True)
    return time.perf_counter() - start


def waits(name: str, kernels: str) -> list[float]:
    """When the plant is new, and then when it is cached."""
    with tempfile.TemporaryDirectory() as cache:
        shutil.copytree(kernels, cache, dirs_exist_ok=True)
        return [seconds_to_first_bounds(name, cache) for _ in range(2)]


def measure(name: str, kernels: str) -> str:
    """A line of the table. `kernels` is a cache in which another plant has run."""
    new, cached = np.min([waits(name, kernels) for _ in range(2)], axis=0)
    case = read_case(name)
    truth, half = simulate(case), case.steps // 2
    observer, ekf = bw.design(case.plant()).compile(specialize=False), Filter(case, truth)
    observer.run(truth.y[:half], truth.u[:half])
    rest = np.c_[truth.y, truth.u][half:]
    tasks = lambda: copy(observer)._continue(rest), lambda: ekf.replay(half)
    # By turns, since the machine's own speed drifts.
    ours, theirs = np.min([[best_time(task) for task in tasks] for _ in range(2)], axis=0)
    times = [1e6 * seconds / (case.steps - half) for seconds in (ours, theirs)]
    figures = map(figure, (*times, theirs / ours, new, cached, new / cached))
    return line([name, str(ekf.dim_x), f"{share_with_pieces(observer, truth, half):.0%}", *figures])


def main() -> None:
    lines = [line(TITLES), line(["---"] + ["--:"] * (len(TITLES) - 1))]
    print(*lines, sep="\n")
    with tempfile.TemporaryDirectory() as kernels:
        seconds_to_first_bounds("../pendulum", kernels)
        for name in sys.argv[1:] or NAMES:
            lines.append(measure(name, kernels))
            print(lines[-1], flush=True)
    if not sys.argv[1:]:
        text = "\n".join([f"Measured on {machine(['boundwise', 'filterpy'])}.", "", *lines])
        PAGE.write_text(with_section(PAGE.read_text("utf-8"), "gallery's speed", text), "utf-8")


if __name__ == "__main__":
    main()
