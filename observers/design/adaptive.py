"""Decides which parts of a plant get an adaptive set, and keeps the reasons for the report."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError, listing, option
from ...modeling.expressions.graph import Variable, walk
from ...modeling.inclusion.affine import AffineProgram
from ...modeling.plants.long_periods import needs_substeps
from ...modeling.plants.model import Model
from ...modeling.plants.parts import independent_parts, part_dynamics, sampling_period
from ...modeling.plants.system import System
from ..relations.agents import AgentGraph
from ..stability.comparison import Comparison, WidthBounds
from .options import Options
from .plan import Plan, steady_widths

MOST_IN_A_PART = 24  # States and parameters. The work of a step grows with their third power.
MOST_OPERATIONS = 600  # In a part's dynamics, and in its outputs.
MOST_IN_ALL = 256  # States and parameters, over all parts, agents and modes.
# The share of a certified width from which nonlinear terms count as its main cause. It is measured
# with the relations held fixed, which understates it: they were chosen to avoid those terms.
MOSTLY = 1 / 3


@dataclass(frozen=True)
class PartChoice:
    members: tuple[str, ...]  # States, and then uncertain parameters.
    is_on: bool
    reason: str  # A clause that follows "because".


@dataclass(frozen=True)
class AdaptiveChoice:
    """For one system: a plant, or one mode."""

    choices: tuple[PartChoice, ...]

    @property
    def parts(self) -> list[tuple[str, ...]]:
        """Those that get a set."""
        return [choice.members for choice in self.choices if choice.is_on]

    def members(self, system: System) -> list[list[Variable]]:
        by_name = {variable.name: variable for variable in (*system.states, *system.parameters)}
        return [[by_name[name] for name in part] for part in self.parts]


def refuse_if_too_large(model: Model) -> None:
    """For `adaptive=True`, before any time is spent on a design."""
    parts = [(system, part) for system in model.systems for part in _parts(model, system)]
    obstacles = [_obstacle(system, part, _room(model)) for system, part in parts]
    if all(obstacles):
        names = listing((member.name for member in parts[0][1]), 4)
        raise BoundwiseError(
            f"no part of this plant can have an adaptive set. That of {names} cannot, because "
            f"{obstacles[0]}. Give ",
            option("adaptive", "auto"),
            " to go without it, or split the model.",
        )


def choose_adaptive(
    model: Model, graph: AgentGraph, plan: Plan, options: Options
) -> AdaptiveChoice:
    system, room = graph.lifted.system, _room(model)
    parts = _parts(model, system)
    if ruled_out := _ruled_out(options):
        return AdaptiveChoice(tuple(_off(part, ruled_out) for part in parts))
    unproved = np.isinf(steady_widths(system, plan).max(axis=0))
    nonlinear = _nonlinear_shares(graph, plan)
    has_long_periods = needs_substeps(system)
    choices = {}
    for part in sorted(parts, key=len):  # The smallest first, since room may run out.
        states = [system.states.index(member) for member in part if member in system.dynamics]
        if options.adaptive:
            benefit = "it was asked for"
        elif system.flow and system.step_length is not None:
            benefit = "it follows the ODE over a step of any length"
        elif names := suspect_outputs_of(system, part):
            benefit = f"nothing else can use {listing(names, 4)}, which may have outliers"
        elif names := [system.states[i].name for i in states if unproved[i]]:
            benefit = f"the fixed relations prove no width for {listing(names, 4)}"
        elif names := [member.name for member in part if member in system.parameters]:
            benefit = f"it can narrow {listing(names, 4)}"
        elif names := [system.states[i].name for i in states if nonlinear[i] > MOSTLY]:
            benefit = (
                f"the certified width of {listing(names, 4)} comes largely from nonlinear terms"
            )
        elif has_long_periods:
            benefit = "dt is too long for the ODE to be enclosed without substeps"
        else:
            choices[part] = _off(part, "every width is proved, and comes mostly from noise")
            continue
        if obstacle := _obstacle(system, part, room):
            choices[part] = _off(part, obstacle)
        else:
            choices[part], room = PartChoice(_names(part), True, benefit), room - len(part)
    return AdaptiveChoice(tuple(choices[part] for part in parts))


def suspect_outputs_of(system: System, part: Collection[Variable]) -> list[str]:
    return [y for y in system.suspect_outputs if not system.outputs[y].variables.isdisjoint(part)]


def _parts(model: Model, system: System) -> list[tuple[Variable, ...]]:
    reported = [parameter for parameter in system.parameters if parameter.name in model.parameters]
    return independent_parts(system, reported)


def _room(model: Model) -> int:
    """For one agent or mode."""
    return MOST_IN_ALL // (len(model.systems) * len(model.sensors))


def _ruled_out(options: Options) -> str:
    if options.adaptive is not None:
        return "" if options.adaptive else "it was turned off"
    if options.gain is not None:
        return "a gain was given"
    if options.synthesis != "width":
        return f"the synthesis {options.synthesis!r} was chosen"
    return "a window was given" if options.window is not None else ""


def _obstacle(system: System, part: Sequence[Variable], room: int) -> str:
    if len(part) > MOST_IN_A_PART:
        return f"{len(part)} states and parameters depend on each other, and the limit is {MOST_IN_A_PART}"
    if len(part) > room:
        return f"all parts, agents and modes may have {MOST_IN_ALL} states and parameters together"
    outputs = [node for node in system.outputs.values() if not node.variables.isdisjoint(part)]
    for roots in (part_dynamics(system, part), outputs):
        count = len(walk(roots))
        if count <= MOST_OPERATIONS:  # Flattening products and kinks can make more steps.
            count = len(AffineProgram(roots, system.inputs).steps)
        if count > MOST_OPERATIONS:
            return f"its equations have {count} operations, and the limit is {MOST_OPERATIONS}"
    return "dt is too far from any double" if sampling_period(system) is None else ""


def _nonlinear_shares(graph: AgentGraph, plan: Plan) -> Array:
    """By state, for the worst agent: how much of its certified width exact terms would save."""
    widths = plan.certificate.widths
    linear = Comparison(graph, WidthBounds(graph.lifted, linear=True), plan.choice)
    with np.errstate(all="ignore"):
        shares = 1 - linear.settle(widths, widths * (1 + 1e-6)) / widths
    return np.nan_to_num(shares).max(axis=0)


def _names(part: Sequence[Variable]) -> tuple[str, ...]:
    return tuple(member.name for member in part)


def _off(part: Sequence[Variable], reason: str) -> PartChoice:
    return PartChoice(_names(part), False, reason)
