"""A plant as exact expressions: what every later stage reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from ..arithmetic.exact import Number
from ..arithmetic.intervals import hull
from ..arithmetic.primitives import Interval
from ..expressions.digests import content, digest_of
from ..expressions.graph import Application, Node, Variable, ordered, walk
from ..expressions.operations import IS_POSITIVE, SELECT
from ..expressions.ranges import WHOLE_LINE, Range, outer, width
from ..expressions.unknown_functions import Call, UnknownFunction
from .delays import DelayedInput
from .flow import Flow
from .outliers import SuspectSensor


@dataclass(frozen=True, eq=False)
class System:
    name: str
    dt: Number | None
    dynamics: Mapping[Variable, Node]  # Each state's next value.
    outputs: Mapping[str, Node]
    inputs: tuple[Variable, ...]
    unknown_inputs: tuple[Variable, ...]
    noise: Mapping[Variable, Range]
    parameters: Mapping[Variable, Range]  # The uncertain ones; the others are in the expressions.
    initial: Mapping[Variable, Range]
    domain: Mapping[Variable, Range]
    periods: Mapping[str, Number]
    # An unknown input that has a policy is replaced by that call everywhere.
    policies: Mapping[Variable, Call] = field(default_factory=dict)
    discretization: str | None = None  # How an ODE became `dynamics`.
    flow: Flow | None = None  # The ODE, where the guarantee covers it.
    outliers: tuple[SuspectSensor, ...] = ()
    angles: tuple[Variable, ...] = ()  # The states that count modulo a turn.
    # The next four name some of the inputs and the states, which come last among those.
    time: Variable | None = None  # An input; or a state, in an ODE.
    step_length: Variable | None = None  # Where steps are uneven: the time until the next sample.
    delayed_inputs: Mapping[Variable, DelayedInput] = field(default_factory=dict)
    registers: Mapping[Variable, Variable] = field(default_factory=dict)  # What each takes over.

    @cached_property
    def states(self) -> tuple[Variable, ...]:
        return tuple(self.dynamics)

    @cached_property
    def hidden_states(self) -> tuple[Variable, ...]:
        """Those that the user did not declare, and is not shown."""
        return tuple(x for x in self.states if x in self.registers or x is self.time)

    @property
    def delayed_angles(self) -> tuple[Variable, ...]:
        """Each comes after the one that it takes over."""
        return tuple(z for z in self.registers if z in self.angles)

    @cached_property
    def shown_states(self) -> tuple[Variable, ...]:
        return self.states[: len(self.states) - len(self.hidden_states)]

    @cached_property
    def given_inputs(self) -> tuple[Variable, ...]:
        """The columns of u."""
        derived = {self.time, self.step_length, *self.delayed_inputs}
        return tuple(known for known in self.inputs if known not in derived)

    @cached_property
    def suspect_outputs(self) -> tuple[str, ...]:
        return tuple(name for sensor in self.outliers for name in sensor.outputs)

    def trusted(self, outputs: Iterable[str]) -> tuple[str, ...]:
        """Those that have no outliers."""
        return tuple(name for name in outputs if name not in self.suspect_outputs)

    @property
    def roots(self) -> list[Node]:
        return [*self.dynamics.values(), *self.outputs.values(), *self.policies.values()]

    @cached_property
    def calls(self) -> tuple[Call, ...]:
        """Calls of unknown functions, each after those in its arguments."""
        return calls_in(self.roots)

    @cached_property
    def functions(self) -> tuple[UnknownFunction, ...]:
        return tuple(sorted({call.function for call in self.calls}, key=lambda f: f.name))

    @cached_property
    def box(self) -> dict[Variable, Interval]:
        """What is promised of every variable at all times."""
        box = dict.fromkeys((*self.states, *self.inputs, *self.unknown_inputs), WHOLE_LINE)
        for ranges in (self.domain, self.noise, self.parameters):
            box |= {variable: outer(ends) for variable, ends in ranges.items()}
        for copy, delayed in self.delayed_inputs.items():
            box[copy] = hull(box[delayed.signal], outer(delayed.initial))
        for register, source in self.registers.items():
            box[register] = hull(box[source], outer(self.initial[register]))
        for span in filter(None, (self.step_length, self.time)):
            box[span] = max(box[span][0], 0.0), box[span][1]
        box |= {call: call.function.prior for call in self.calls}
        for variable, policy in self.policies.items():
            box[policy] = (
                max(box[policy][0], box[variable][0]),
                min(box[policy][1], box[variable][1]),
            )
        return {**box, **(self.flow.box if self.flow else {})}

    @cached_property
    def initial_box(self) -> dict[Variable, Interval]:
        ends = {state: (outer(self.initial[state]), self.box[state]) for state in self.states}
        box = {state: (max(a[0], b[0]), min(a[1], b[1])) for state, (a, b) in ends.items()}
        turn = outer((-sp.pi, sp.pi))
        return box | {angle: turn for angle in self.angles if width(box[angle]) > width(turn)}

    @cached_property
    def digest(self) -> str:
        """The same for equal plants, in every process and release."""
        equations = self.flow.derivatives if self.flow else self.dynamics
        ranged = (self.noise, self.parameters, self.initial, self.domain)
        parts: list[Any] = [
            self.name,
            str(self.dt),
            self.discretization,
            [(variable.name, content(node)) for variable, node in equations.items()],
            [(name, content(node)) for name, node in self.outputs.items()],
            [[variable.name for variable in group] for group in (self.inputs, self.unknown_inputs)],
            [
                sorted((variable.name, str(ends)) for variable, ends in group.items())
                for group in ranged
            ],
            sorted((name, str(period)) for name, period in self.periods.items()),
            sorted((variable.name, content(policy)) for variable, policy in self.policies.items()),
            [(f.name, f.lipschitz, f.prior, f.samples.tolist()) for f in self.functions],
        ]
        # Each is added only where it is used, so that older digests stay as they are.
        parts += [("outliers", s.outputs, s.at_most, s.within) for s in self.outliers]
        parts += [("norm", f.name, f.norm) for f in self.functions if f.norm != 1]
        parts += [("angle", angle.name) for angle in self.angles]
        special = ("time", self.time), ("step length", self.step_length)
        parts += [(role, variable.name) for role, variable in special if variable is not None]
        parts += [("delay", v.name, str(d.initial)) for v, d in self.delayed_inputs.items()]
        parts += [("register", v.name, source.name) for v, source in self.registers.items()]
        return digest_of(parts)


def calls_in(roots: list[Node]) -> tuple[Call, ...]:
    calls: dict[Call, None] = {}
    for variable in ordered(frozenset().union(*(root.variables for root in roots))):
        if isinstance(variable, Call):
            calls |= dict.fromkeys([*calls_in(list(variable.arguments)), variable])
    return tuple(calls)


def known_jumps(system: System) -> list[Node]:
    """What jumps with the known inputs alone, and the comparisons of those that choose a branch."""
    applied = [node for node in walk(system.roots) if isinstance(node, Application)]
    inputs = frozenset(system.inputs)
    conditions = {*walk([node.args[0] for node in applied if node.operation is SELECT])}
    return [
        node
        for node in applied
        if node.operation.jumps or (node.operation is IS_POSITIVE and node in conditions)
        if node.variables <= inputs
    ]


def leaves(*roots: Node) -> set[Variable]:
    """The variables that the roots depend on, looking into the arguments of calls too."""
    arguments = [argument for call in calls_in(list(roots)) for argument in call.arguments]
    return set().union(*(node.variables for node in (*roots, *arguments)))
