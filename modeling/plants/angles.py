"""States that count modulo a turn, and the check that the equations repeat in them.

If they do, adding whole turns to an angle of a true trajectory gives another one from that step
on, with the same readings. An observer may then follow whichever of those it likes.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from ..arithmetic.exact import Number
from ..arithmetic.primitives import Interval
from ..errors import BoundwiseError, unknown_name
from ..expressions import operations as ops
from ..expressions.graph import Application, Linear, Node, Variable, describe, walk
from ..expressions.ranges import outer, width
from ..expressions.unknown_functions import Call
from ..names import name_of
from .system import System

TURN = 2 * sp.pi
ALMOST_A_TURN = 6.28  # As in the domain (-3.14, 3.14).
PERIOD_TOLERANCE = 1e-14  # Relative. It covers a few roundings of pi, as in 180 / numpy.pi.
_TURNS_IN_A_PERIOD = {ops.SIN: sp.S.One, ops.COS: sp.S.One, ops.TAN: sp.S.Half}


class _NotPeriodic(Exception):
    def __init__(self, node: Node) -> None:
        self.node = node


def read_angles(given: Any, states: Sequence[Variable]) -> tuple[Variable, ...]:
    if isinstance(given, Mapping):
        raise BoundwiseError("give angles as a list of states. Each counts modulo 2 pi.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    names = [*map(name_of, given if is_list else [] if given is None else [given])]
    known = [state.name for state in states]
    for name in names:
        if name not in known:
            raise BoundwiseError(f"in angles: {unknown_name('state', name, known)}")
    return tuple(state for state in states if state.name in names)


def with_periodic_angles(system: System) -> System:
    """Check the equations. The result has no domain for an angle, and exact periods."""
    domain, periods = dict(system.domain), dict(system.periods)
    for angle in system.angles:
        if (ends := domain.pop(angle, None)) and width(outer(ends)) < ALMOST_A_TURN:
            raise BoundwiseError(
                f"the angle {angle.name!r} has a domain of less than a turn, so it never wraps. "
                "Leave it out of angles, or leave its domain out."
            )
        for state, node in system.dynamics.items():
            place = f"the equation for {state.name!r}"
            turns = _turns_added(node, angle, place)
            if turns != 0 and not (state in system.angles and turns.is_integer):
                raise _refusal(angle, place, describe(turns * angle))
        for name, node in system.outputs.items():
            if (turns := _turns_added(node, angle, f"output {name!r}")) != 0:
                periods[name] = _fitting_period(name, periods.get(name), turns, angle)
    return replace(system, domain=domain, periods=periods)


def check_derivatives(system: System) -> None:
    """For an ODE, whose derivatives are the dynamics. None may change with a turn."""
    for angle in system.angles:
        for state, node in system.dynamics.items():
            check_periodic(node, angle, f"the derivative of {state.name!r}")


def check_periodic(node: Node, angle: Variable, place: str) -> None:
    if (turns := _turns_added(node, angle, place)) != 0:
        raise _refusal(angle, place, describe(turns * angle))


def is_periodic(node: Node, angles: Iterable[Variable]) -> bool:
    """Whether no turn of any angle changes it."""
    try:
        return all(_shift(node, angle) == 0 for angle in angles)
    except _NotPeriodic:
        return False


def turns_reach_back(system: System) -> bool:
    """Whether any turn of the angles follows from some shift of them one step earlier.

    It does not where an angle is set afresh, or is a copy of another one's last value.
    """
    if system.flow:
        return system.registers.keys().isdisjoint(system.angles)
    rows = [[_shift(system.dynamics[a], b) for b in system.angles] for a in system.angles]
    return bool(sp.Matrix(rows).det() != 0)


def turned_into(value: float, ends: Interval) -> float:
    """The angle plus the whole turns that bring it into that range, or as it is if none do."""
    low, high = ends
    if low <= value <= high or not math.isfinite(value):
        return value
    turns = math.ceil((low - value) / math.tau) if value < low else (high - value) // math.tau
    return turned if low <= (turned := value + turns * math.tau) <= high else value


def _shift(root: Node, angle: Variable) -> Number:
    """By how many turns the value grows when the angle does by one."""
    shifts: dict[Node, Number] = {}
    for node in walk([root]):
        moved = [shifts[arg] for arg in node.args]
        shifts[node] = sp.S.One if node is angle else sp.S.Zero
        if isinstance(node, Call):
            moved = [_shift(argument, angle) for argument in node.arguments]
        if not any(moved):
            continue
        if isinstance(node, Linear):
            shifts[node] = sum(c * turns for c, turns in zip(node.coefficients, moved, strict=True))
            continue
        period = _TURNS_IN_A_PERIOD.get(node.operation) if isinstance(node, Application) else None
        if period is None or not (moved[0] / period).is_integer:
            raise _NotPeriodic(node)
    return shifts[root]


def _turns_added(node: Node, angle: Variable, place: str) -> Number:
    try:
        return _shift(node, angle)
    except _NotPeriodic as error:
        raise _refusal(angle, place, describe(error.node)) from None


def _refusal(angle: Variable, place: str, term: str) -> BoundwiseError:
    return BoundwiseError(
        f"{place} does not repeat in the angle {angle.name!r}, because of {term}. An angle may "
        "enter through sin, cos and tan of its whole multiples. Write the term that way, or leave "
        f"{angle.name!r} out of angles."
    )


def _fitting_period(output: str, period: Number | None, turns: Number, angle: Variable) -> Number:
    """The period, made exact, of which a turn of the angle adds a whole number to the output."""
    added = TURN * abs(turns)
    count = round(float(added / period)) if period is not None else 0
    if not count or not math.isclose(float(added / period), count, rel_tol=PERIOD_TOLERANCE):
        shown = "2 * sympy.pi" if added == TURN else f"{float(added):.17g}"
        raise BoundwiseError(
            f"output {output!r} does not repeat in the angle {angle.name!r}: a turn adds "
            f"{float(added):.6g} to it. If the reading wraps, give periods={{{output!r}: {shown}}}. "
            f"If it counts the turns, leave {angle.name!r} out of angles."
        )
    return added / count
