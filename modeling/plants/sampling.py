"""Prepares an ODE for sampling: time runs, registers stand still, and uneven steps scale time.

A step of length h under x' = f is a step of length 1 under x' = h f. So an ODE without dt is an
ordinary one with the period 1, and with h as one more known input.
"""

from dataclasses import replace

import sympy as sp

from ..errors import BoundwiseError
from ..expressions import operations as ops
from ..expressions.graph import ONE, ZERO, Node, Variable, variable
from .delays import earlier, origin_of, refuse_taken_names
from .system import System, leaves


def as_ode(system: System) -> System:
    """`system.dynamics` holds the user's derivatives, and so does the result's."""
    if system.step_length is not None:
        raise BoundwiseError(
            "dt is a symbol, which only a discrete plant can have. Leave dt out, and the ODE takes "
            "each sample at its own stamp."
        )
    system = _with_registers_at_rest(system)
    if (time := system.time) is not None:
        system = replace(
            system,
            dynamics={**system.dynamics, time: ONE},
            inputs=tuple(known for known in system.inputs if known is not time),
            initial={**system.initial, time: (sp.S.Zero, sp.S.Zero)},
        )
    if system.dt is not None:
        return system
    length = _step_length(system)
    scaled = {x: f if f is ZERO else ops.product(length, f) for x, f in system.dynamics.items()}
    return replace(system, dynamics=scaled, inputs=(*system.inputs, length), step_length=length)


def _with_registers_at_rest(system: System) -> System:
    """The adaptive set shifts its registers before a period. So one that is read needs a successor."""
    registers, initial, angles = dict(system.registers), dict(system.initial), [*system.angles]
    derivatives = {x: f for x, f in system.dynamics.items() if x not in registers}
    read = leaves(*derivatives.values())
    for register in system.registers:
        if register in read and register not in system.registers.values():
            state, steps = origin_of(register, registers)
            successor = earlier(state, steps + 1)
            refuse_taken_names([successor], {v.name for v in system.box})
            registers[successor] = register
            initial[successor] = initial[register]
            angles += [successor] * (register in angles)
    at_rest: dict[Variable, Node] = dict.fromkeys(registers, ZERO)
    return replace(
        system,
        dynamics=derivatives | at_rest,
        registers=registers,
        initial=initial,
        angles=tuple(angles),
    )


def _step_length(system: System) -> Variable:
    taken = {v.name for v in (*system.box, *system.noise, *system.parameters)}
    name = "dt"
    while name in taken:
        name += "_"
    return variable(sp.Symbol(name, real=True), name)
