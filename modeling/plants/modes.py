"""A hidden mode: several plants, of which an unknown one is the true one. Attacks on a few of
many channels are modelled so.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import sympy as sp

from .. import limits
from ..errors import BoundwiseError, BoundwiseWarning, listing, unknown_name
from ..expressions.arguments import as_mapping, whole_number
from ..expressions.digests import content
from ..expressions.from_sympy import Reader
from ..expressions.graph import ZERO, Node, Variable
from ..expressions.unknown_functions import Call
from ..names import name_of
from .angles import check_periodic
from .discretization import discretize_system, substitute_deeply
from .plant import Plant
from .system import System, leaves
from .validation import check_system


class Modes:
    """Several plants, called modes, of which an unknown one is the true one and stays so.

    The observer bounds the state under each mode, and rules out those that contradict the data.

    Parameters
    ----------
    modes : {name: Plant}
        All share their states, inputs, outputs and dt. An unknown input that a mode lacks is zero.
    """

    def __init__(self, modes: Mapping[Any, Plant]) -> None:
        self.modes = as_mapping(modes, "Modes", "{name: plant}")
        if not self.modes:
            raise BoundwiseError("Modes is empty. Give at least one {name: plant}.")
        limits.MODES.check(len(self.modes), "the model")
        if len(set(map(str, self.modes))) < len(self.modes):
            raise BoundwiseError("two modes have names that print the same. Rename one.")
        for name, plant in self.modes.items():
            if not isinstance(plant, Plant):
                raise BoundwiseError(f"mode {name!r} must be a Plant, not {type(plant).__name__}.")
        first_name, first = next(iter(self.modes.items()))
        seen: dict[Any, Any] = {}
        for name, plant in self.modes.items():
            for part in ("states", "inputs", "outputs", "dt"):
                if getattr(plant, part) != getattr(first, part):
                    raise BoundwiseError(
                        f"mode {name!r} has the {part} {getattr(plant, part)}, but mode "
                        f"{first_name!r} has {getattr(first, part)}. Modes must agree on these, "
                        "in the same order."
                    )
            if _timing(plant._system) != _timing(first._system):
                raise BoundwiseError(
                    f"modes {first_name!r} and {name!r} differ in their time, in whether their steps "
                    "are even, or in the delays of their states. Modes must agree on these."
                )
            if differing := {*plant._system.angles} ^ {*first._system.angles}:
                raise BoundwiseError(
                    f"modes {first_name!r} and {name!r} differ on whether "
                    f"{listing(sorted(v.name for v in differing))} is an angle. Give them the same "
                    "angles."
                )
            twin = seen.setdefault(_behaviour(plant._system), name)
            if twin != name:
                warnings.warn(
                    f"modes {twin!r} and {name!r} have the same equations, so no data can tell "
                    "them apart.",
                    BoundwiseWarning,
                    stacklevel=2,
                )
        _check_names(self.modes)

    def __repr__(self) -> str:
        return f"<Modes {listing(self.modes)}>"


def _timing(system: System) -> tuple[Any, ...]:
    return system.hidden_states, system.time is None, system.step_length is None


def _behaviour(system: System) -> tuple[Any, ...]:
    """All that bears on which outputs a mode can give."""
    variables = sorted(leaves(*system.roots), key=lambda variable: variable.name)
    return (
        *map(content, system.roots),
        *(system.box[variable] for variable in (*system.states, *variables)),
        *system.initial_box.values(),
        *sorted(system.periods.items()),
        *system.outliers,
        *system.delayed_inputs.values(),
        *((f.lipschitz, f.norm, f.samples.tobytes()) for f in system.functions),
    )


def _check_names(modes: Mapping[Any, Plant]) -> None:
    """Results are fused by name, so a name must stand for one kind of thing in every mode."""
    seen: dict[str, tuple[Any, str]] = {}
    for mode, plant in modes.items():
        system = plant._system
        roles = {d.name: "an unknown input" for d in system.unknown_inputs}
        for function in system.functions:
            count = len(function.lipschitz)
            roles[function.name] = f"an unknown function of {count} argument{'s' * (count != 1)}"
        for name, role in roles.items():
            first, known = seen.setdefault(name, (mode, role))
            if known != role:
                raise BoundwiseError(
                    f"{name!r} is {known} in mode {first!r}, but {role} in mode {mode!r}. "
                    "Rename one."
                )


def attack_modes(
    model: Plant | Modes, at_most: int = 1, policies: Mapping[Any, Any] | None = None
) -> Modes:
    """The `Modes` of a plant in which only a few of the unknown inputs act, and nobody knows which.

    There is one mode for each choice of `at_most` unknown inputs, in which the others are zero.
    A mode is named by joining its inputs' names with ``+``; given Modes, that follows the old name
    and a colon.

    Parameters
    ----------
    model : Plant or Modes
        Its unknown inputs are the channels that may be attacked.
    at_most : int
        How many of them may act. Smaller attacks are covered, so each domain must hold 0.
    policies : {unknown input: call of an unknown function}
        How an attack depends on the state. The function is learned in each mode that has the input.
    """
    if not isinstance(model, Plant | Modes):
        raise BoundwiseError(f"attack_modes takes a Plant or Modes, not {type(model).__name__}.")
    plants = model.modes if isinstance(model, Modes) else {None: model}
    at_most = whole_number(at_most, "at_most", least=1)
    policies = as_mapping(policies, "policies", "{unknown input: call of an unknown function}")
    known = {symbol for plant in plants.values() for symbol in plant.unknown_inputs}
    for symbol in policies.keys() - known:
        raise unknown_name("unknown input", name_of(symbol), map(name_of, known))
    for plant in plants.values():
        if plant._system.policies:
            raise BoundwiseError(
                f"{plant.name!r} has policies already, so its channels can no longer be left "
                "alone. Call attack_modes once, with all the policies."
            )
        if at_most > len(plant.unknown_inputs):
            raise BoundwiseError(
                f"at_most is {at_most}, but {plant.name!r} has {len(plant.unknown_inputs)} "
                "unknown inputs. Declare each channel open to attack in unknown_inputs."
            )
    count = sum(math.comb(len(plant.unknown_inputs), at_most) for plant in plants.values())
    limits.MODES.check(count, f"an attack on {at_most} channels")

    modes = {}
    for prefix, plant in plants.items():
        system = plant._system
        for attack in system.unknown_inputs:
            if not system.box[attack][0] <= 0 <= system.box[attack][1]:
                raise BoundwiseError(
                    f"the domain of {attack.name!r} does not hold 0, so it could not be a channel "
                    "that is left alone. Widen it to hold 0."
                )
        calls = {
            attack: _policy(plant, attack, policies[attack.symbol])
            for attack in system.unknown_inputs
            if attack.symbol in policies
        }
        for active in combinations(system.unknown_inputs, at_most):
            name = "+".join(attack.name for attack in active)
            key = name if not isinstance(model, Modes) else f"{prefix}:{name}"
            if key in modes:
                raise BoundwiseError(f"two modes would be named {key!r}. Rename an unknown input.")
            modes[key] = plant._with(_attacked(system, active, calls))
    return Modes(modes)


def _policy(plant: Plant, attack: Variable, expression: Any) -> Call:
    place = f"the policy of {attack.name!r}"
    node = Reader(plant._symbols, "A policy depends on states and inputs.").read(expression, place)
    system = plant._system
    if not isinstance(node, Call) or not leaves(node) <= {node, *system.states, *system.inputs}:
        raise BoundwiseError(
            f"{place} must be one call of an unknown function on states and inputs, such as "
            f"mu(x), but is {expression}."
        )
    (low, high), prior = system.box[attack], node.function.prior
    if prior[0] > high or prior[1] < low:
        raise BoundwiseError(
            f"{place} has the prior [{prior[0]:g}, {prior[1]:g}], which lies outside the domain "
            f"[{low:g}, {high:g}] of {attack.name!r}. Correct one of them."
        )
    return node


def _attacked(
    system: System, active: tuple[Variable, ...], calls: Mapping[Variable, Call]
) -> System:
    idle = [attack for attack in system.unknown_inputs if attack not in active]
    policies = {attack: calls[attack] for attack in active if attack in calls}
    values: dict[Variable, Node] = {**dict.fromkeys(idle, ZERO), **policies}

    def applied(equations: Mapping[Any, Node]) -> dict[Any, Node]:
        return dict(zip(equations, substitute_deeply([*equations.values()], values), strict=True))

    attacked = replace(
        system,
        dynamics=applied(system.flow.derivatives if system.flow else system.dynamics),
        outputs=applied(system.outputs),
        domain={**system.domain, **dict.fromkeys(idle, (sp.S.Zero, sp.S.Zero))},
        policies={**{d: c for d, c in system.policies.items() if d in active}, **policies},
        flow=None,
    )
    check_system(attacked)
    for angle in system.angles:
        for attack, policy in policies.items():
            check_periodic(policy, angle, f"the policy of {attack.name!r}")
    return discretize_system(attacked, "guaranteed") if system.flow else attacked
