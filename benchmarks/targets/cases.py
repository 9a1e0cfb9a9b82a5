"""The observers that run on every target, their logs, and what the Python observer makes of those."""

import runpy
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import boundwise as bw

from ..gallery.cases import FOLDER, read_case
from ..gallery.truth import Array

STEPS = 400
GAP = slice(100, 110)  # Rows without readings.
OUTLIER = 380  # The row whose conflict takes the observer through a restart.
WIDTH_LOGS = 10  # On a single log, luck moves a width by some percent.


@dataclass(frozen=True)
class Case:
    name: str
    plant: bw.Plant
    experiment: dict[str, Any]  # For `simulate`.
    pieces: int | str = "auto"
    most_ram: int | None = None  # In bytes.
    most_widening: float | None = None

    @cached_property
    def design(self) -> bw.Design:
        return bw.design(self.plant, pieces=self.pieces)

    @cached_property
    def observer(self) -> bw.Observer:
        return self.design.compile()

    @cached_property
    def log(self) -> tuple[Array, Array]:
        """The readings and the inputs."""
        truth = bw.simulate(self.plant, STEPS, seed=0, **self.experiment)
        y = truth.y.copy()
        y[GAP], y[OUTLIER] = np.nan, y[OUTLIER] + 50.0
        return y, truth.u

    @cached_property
    def answers(self) -> Array:
        """What replay.c must write. These plants have nothing to bound but their states."""
        with warnings.catch_warnings(action="ignore", category=bw.BoundwiseWarning):  # The outlier.
            bounds = self.observer.run(*self.log)
        return np.column_stack([bounds.lower, bounds.upper, bounds.conflict])

    @cached_property
    def widening(self) -> float:
        """The greatest ratio of a state's mean settled width to that of the default design."""
        if self.pieces == "auto":
            return 1.0
        logs = [
            bw.simulate(self.plant, STEPS, seed=i, **self.experiment) for i in range(WIDTH_LOGS)
        ]
        ours, default = (
            np.mean([observer.run(log.y, log.u).width[STEPS // 2 :] for log in logs], axis=(0, 1))
            for observer in (self.observer, bw.design(self.plant).compile())
        )
        return float((ours / default).max())


def pendulum() -> Case:
    return Case("Pendulum", runpy.run_path(str(FOLDER.parent / "pendulum.py"))["plant"], {})


def robots() -> list[Case]:
    """Without pieces an unknown heading is never found, so that one keeps its file's start."""
    robot = read_case("robot_gps")
    lost, experiment = robot.with_wide_start().plant(), {"u": robot.u, "x0": robot.x0}
    return [
        Case("Robot, `pieces=1`", robot.plant(), experiment, pieces=1, most_ram=32_000),
        Case(
            "Robot, any heading, `pieces=7`",
            lost,
            experiment,
            pieces=7,
            most_ram=128_000,
            most_widening=1.02,
        ),
        Case("Robot, any heading, 16 pieces", lost, experiment),
    ]
