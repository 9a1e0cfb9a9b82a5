"""What a factor on a noise's range means, and which of a plant's variables it acts on."""

from collections.abc import Iterable
from itertools import product

import sympy as sp

from ..arithmetic.exact import Number
from ..expressions.graph import Variable
from ..expressions.ranges import Range
from .system import System

LARGEST_FACTOR = 1e9


def noise_names(systems: Iterable[System]) -> list[str]:
    """Modes that give a noise the same name share its factor."""
    return list(dict.fromkeys(noise.name for system in systems for noise in system.noise))


def pivot_of(ends: Range) -> Number:
    """The point that a factor leaves in place. It is in the range, so scaled ranges are nested."""
    low, high = ends
    return (low + high) / 2 if low.is_positive or high.is_negative else sp.S.Zero


def noise_variables(system: System) -> dict[Variable, tuple[Variable, Number]]:
    """Each variable whose range scales with a noise's, with that noise and its own pivot."""
    found = {noise: (noise, pivot_of(ends)) for noise, ends in system.noise.items()}
    if not system.flow:
        return found
    # An ODE's own variables go by the names in `discretization.py`, which never change.
    left = {v.name: v for v in system.flow.box if v not in system.flow.labels}
    components = range(len(system.states))
    for noise, pivot in list(found.values()):
        copies = [f"mean of {noise.name}", f"later {noise.name}"]
        copies += [f"{noise.name} in slope {j}" for j in components]
        found |= {left.pop(name): (noise, pivot) for name in copies if name in left}
        swings = (
            f"swing {j} of {noise.name} in {state.name}"
            for j, state in product(components, system.states)
        )
        found |= {left.pop(name): (noise, sp.S.Zero) for name in swings if name in left}
    # Only the slopes of unknown functions remain. A noise that was missed would fake a conflict.
    assert all(name.startswith("slope ") for name in left), left
    return found
