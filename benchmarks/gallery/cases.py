"""The gallery's plant files, read as sympy equations and an experiment."""

import math
import runpy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest import mock

import sympy as sp

import boundwise as bw

Range = tuple[float, float]
Box = dict[sp.Symbol, Range]

FOLDER = Path(__file__).parents[2] / "examples" / "gallery"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py"))

# Initial ranges that no single linearisation can start from.
WIDE_STARTS: dict[str, dict[str, Range]] = {
    "robot_gps": {"heading": (-math.pi, math.pi)},
    "beacons": {"x": (-20, 20), "y": (-10, 30), "heading": (-math.pi, math.pi)},
    "pmsm": {"angle": (-math.pi, math.pi)},
}


@dataclass(frozen=True, kw_only=True)
class Case:
    """The arguments of a plant, as its file wrote them, and one experiment on it."""

    name: str
    dynamics: dict[sp.Symbol, sp.Expr]  # Derivatives if continuous, and otherwise next values.
    continuous: bool
    dt: float
    outputs: dict[str, sp.Expr]
    periods: dict[str, sp.Expr] = field(default_factory=dict)
    inputs: Sequence[sp.Symbol] = ()
    noise: Box
    parameters: Box = field(default_factory=dict)
    initial: Box
    domain: Box = field(default_factory=dict)
    angles: Sequence[sp.Symbol] = ()
    outliers: dict[Any, bw.Outliers] = field(default_factory=dict)

    steps: int
    x0: Sequence[float]
    true_parameters: Sequence[float]
    u: Callable[[int], Any]

    def plant(self) -> bw.Plant:
        build = bw.Plant.continuous if self.continuous else bw.Plant
        return build(
            self.dynamics,
            dt=self.dt,
            outputs=self.outputs,
            periods=self.periods,
            inputs=self.inputs,
            noise=self.noise,
            parameters=self.parameters,
            initial=self.initial,
            domain=self.domain,
            name=self.name,
            angles=self.angles,
            outliers=self.outliers,
        )

    def with_wide_start(self) -> "Case":
        ranges = {sp.Symbol(state): ends for state, ends in WIDE_STARTS[self.name].items()}
        return replace(self, initial=self.initial | ranges)


def read_case(name: str) -> Case:
    """Runs the file, and records what it passes to `Plant`.

    The truth and the yardsticks then rest on the user's own sympy, not on Boundwise's reading of it.
    """
    with mock.patch.object(bw, "Plant") as recorder:
        file = runpy.run_path(str(FOLDER / f"{name}.py"))
    (dynamics,), arguments = recorder.continuous.call_args or recorder.call_args
    return Case(
        dynamics=dynamics,
        continuous=recorder.continuous.called,
        **arguments,
        steps=file["steps"],
        x0=file["x0"],
        true_parameters=[file["parameters"][p.name] for p in arguments.get("parameters", ())],
        u=file.get("u", lambda k: ()),
    )
