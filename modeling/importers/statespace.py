"""State-space systems of python-control and scipy. Neither library is imported."""

import math
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.exact import exact
from ..errors import BoundwiseError
from ..expressions.arguments import sample_time
from .roles import Arguments, assemble, labels


def read_statespace(
    system: Any, *, states: Any, inputs: Any, outputs: Any, dt: Any, **rest: Any
) -> tuple[Arguments, bool]:
    """The arguments of `Plant`, and whether the equations are derivatives."""
    if not all(hasattr(system, part) for part in ("A", "B", "C", "D", "dt")):
        raise BoundwiseError(
            "from_statespace takes a StateSpace of python-control or scipy, not "
            f"{type(system).__name__}. Convert it with control.ss or .to_ss(), and give initial "
            "in the states that result."
        )
    a, b, c, d = (np.asarray(getattr(system, letter)) for letter in "ABCD")

    def own(kind: str, letter: str, count: int) -> list[str]:
        return getattr(system, f"{kind}_labels", [f"{letter}[{i}]" for i in range(count)])

    states = labels(states, own("state", "x", len(a)), "states")
    inputs = labels(inputs, own("input", "u", b.shape[1]), "inputs")
    outputs = labels(outputs, own("output", "y", len(c)), "outputs")
    symbols = [sp.Symbol(name) for name in (*states, *inputs)]

    def equations(names: list[str], matrix: np.ndarray) -> dict[str, Any]:
        return {
            name: sp.Add(
                *(
                    exact(entry, f"the coefficient of {symbol.name!r} for {name!r}") * symbol
                    for entry, symbol in zip(row, symbols, strict=True)
                    if entry
                )
            )
            for name, row in zip(names, matrix.tolist(), strict=True)
        }

    # python-control numbers unnamed systems, and that number would differ from run to run.
    if not (name := getattr(system, "name", "sys[")).startswith("sys["):
        rest.setdefault("name", name)
    dt, continuous = _timebase(system, dt)
    dynamics, measured = equations(states, np.hstack([a, b])), equations(outputs, np.hstack([c, d]))
    return assemble(dynamics, measured, inputs, dt=dt, **rest), continuous


def _timebase(system: Any, dt: Any) -> tuple[Any, bool]:
    # None means continuous in scipy, and undecided in python-control.
    if system.dt is None and hasattr(system, "state_labels"):
        raise BoundwiseError(
            "the system has dt=None, which leaves open whether it is continuous or discrete. "
            "Build it with dt=0, or with its sample time."
        )
    if not system.dt or system.dt is True:
        return dt, not system.dt
    if dt is not None and not math.isclose(sample_time(dt), sample_time(system.dt)):
        raise BoundwiseError(
            f"dt is {dt}, but the system is discrete with dt={system.dt}. Leave dt out."
        )
    return system.dt, False
