"""Whether the period of an ODE is too long to be enclosed at once."""

from dataclasses import replace

from ..arithmetic.exact import short
from ..arithmetic.primitives import INF
from ..arithmetic.upper_bounds import magnitude_of
from ..expressions.ranges import Box, is_finite
from ..inclusion.forms import at_once
from .flow import TRIES, Flow
from .system import System


def needs_substeps(system: System) -> bool:
    """Whether a period of this ODE is too long to be enclosed at once, or may be of any length."""
    if system.flow is None:
        return False
    return system.step_length is not None or enclosed_period(system) < float(system.flow.step)


def enclosed_period(system: System) -> float:
    """The ODE's period, or a shorter one, for which one Picard enclosure starts from the initial box.

    Zero if there is none. Where it is shorter, only substeps or the domain bound the state.
    """
    assert system.flow is not None
    centre = {
        state: (mid := sum(side) / 2 if is_finite(side) else min(max(0, side[0]), side[1]), mid)
        for state, side in system.initial_box.items()
    }
    step = system.flow.step
    for _ in range(60):
        if _encloses_a_period(system, replace(system.flow, step=step), centre):
            return float(step)
        step = short(float(step) / 2, 1)
    return 0.0


def _encloses_a_period(system: System, flow: Flow, state: Box) -> bool:
    """Whether Picard's map gives a finite enclosure from that box, with unbounded inputs at rest."""
    start = {
        variable: side if is_finite(side) else (rest := min(max(0.0, side[0]), side[1]), rest)
        for variable, side in {**system.box, **state}.items()
    }
    enclosure = flow.sweep(at_once, start, state, system.box)
    for _ in range(TRIES):
        enclosure, verdict = flow.attempt(at_once, start, enclosure, system.box)
        if verdict[0]:
            return all(magnitude_of(side) < INF for side in enclosure.values())
    return False
