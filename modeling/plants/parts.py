"""A plant's independent parts: groups of states and constants that share no equation."""

from collections.abc import Iterable, Sequence

from ..arithmetic.exact import as_factor
from ..expressions.graph import ZERO, Node, Variable
from ..expressions.operations import substitute
from .system import System


def independent_parts(system: System, parameters: Iterable[Variable]) -> list[tuple[Variable, ...]]:
    """Each has its states in the plant's order, and then those of the parameters that act on them."""
    members = [*system.states, *parameters]
    part_of = {member: {member} for member in members}
    equations = zip(system.states, part_dynamics(system, system.states), strict=True)
    linked = [node.variables | {state} for state, node in equations]
    linked += [node.variables for node in system.outputs.values()]
    linked += [frozenset(pair) for pair in system.registers.items()]
    for variables in linked:
        parts = {id(part_of[v]): part_of[v] for v in variables if v in part_of}
        if len(parts) > 1:
            largest = max(parts.values(), key=len)
            for part in parts.values():
                if part is not largest:
                    largest |= part
                    part_of |= dict.fromkeys(part, largest)
    in_order: dict[int, list[Variable]] = {}
    for member in members:
        in_order.setdefault(id(part_of[member]), []).append(member)
    return [tuple(part) for part in in_order.values()]


def part_dynamics(system: System, members: Sequence[Variable]) -> list[Node]:
    """Their next values; or for an ODE their derivatives, once the registers have been shifted."""
    if system.flow:
        moved = {source: z for z, source in system.registers.items() if source in system.registers}
        derivatives = [system.flow.derivatives.get(member, ZERO) for member in members]
        return substitute(derivatives, moved) if moved else derivatives
    return [system.dynamics.get(member, member) for member in members]


def sampling_period(system: System) -> float | None:
    """Zero for a discrete plant. For an ODE the nearest double, if that is within a rounding."""
    return as_factor(system.flow.step) if system.flow else 0.0
