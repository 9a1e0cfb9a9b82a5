"""Checks on a whole plant: its ranges agree, and its equations are defined on them."""

from collections.abc import Collection, Iterable

import sympy as sp

from ..arithmetic.primitives import INF
from ..errors import BoundwiseError, listing
from ..expressions import operations as ops
from ..expressions.assumptions import assumptions_of, check_range
from ..expressions.derivatives import break_guard
from ..expressions.graph import (
    Application,
    Linear,
    Node,
    Variable,
    combine,
    describe,
    offset_of,
    ordered,
    terms_of,
    walk,
)
from ..expressions.piecewise import Gap
from ..expressions.ranges import Box, is_finite, outer
from ..inclusion.forms import Enclosures
from .system import System, leaves


def equations(system: System) -> dict[str, Node]:
    """Every equation, under the words that a message uses for it."""
    return {f"the equation for {state.name!r}": node for state, node in system.dynamics.items()} | {
        f"output {name!r}": node for name, node in system.outputs.items()
    }


def unbounded_inputs(system: System) -> tuple[Variable, ...]:
    return tuple(
        variable
        for variable in system.unknown_inputs
        if variable not in system.policies and not is_finite(system.box[variable])
    )


def check_assumptions(system: System) -> None:
    """Refuse ranges that contradict their symbols. The whole line says nothing, so it does not."""
    whole_line = (-sp.oo, sp.oo)
    for variable in (*system.states, *system.inputs, *system.unknown_inputs):
        assumptions_of(variable)
    # Only the part of an initial range that lies within the domain counts.
    initial = {}
    for variable, (low, high) in system.initial.items():
        least, most = system.domain.get(variable, whole_line)
        initial[variable] = max(low, least), min(high, most)
    for name, ranges in (("noise", system.noise), ("domain", system.domain), ("initial", initial)):
        for variable, ends in ranges.items():
            if ends != whole_line and (ends[0] > ends[1]) is not sp.true:
                check_range(variable, ends, f"the {name} range of {variable.name!r}")


def check_system(system: System) -> None:
    missing = [variable.name for variable in system.states if variable not in system.initial]
    if missing:
        raise BoundwiseError(
            f"initial has no range for {listing(missing)}. Give each state one; "
            "(-inf, inf) says that nothing is known."
        )
    for variable, (low, high) in system.initial_box.items():
        if low > high:
            raise BoundwiseError(
                f"the initial range {_text(outer(system.initial[variable]))} of {variable.name!r} lies "
                f"outside its domain {_text(system.box[variable])}. Correct one of them."
            )
    check_function_names(system)
    for name, node in system.outputs.items():
        if system.step_length in leaves(node):
            raise BoundwiseError(
                f"output {name!r} holds dt, the time until the next sample, which is not known when "
                "that output is read. Keep it in a state, and read that."
            )
    for place, node in equations(system).items():
        check_defined([node], system.box, place, "the domain")


def check_function_names(system: System) -> None:
    """What is reported gets its slot by name, and the hidden states are among that."""
    names = [variable.name for variable in (*system.states, *system.unknown_inputs)]
    names += [function.name for function in system.functions]
    for function in system.functions:
        if names.count(function.name) > 1:
            raise BoundwiseError(
                f"the name {function.name!r} is used by an unknown function and by something "
                "else. Rename one, or call unknown_function once and reuse its result."
            )


def check_defined(roots: Iterable[Node], box: Box, place: str, where: str) -> None:
    """Refuse an operation that is undefined on the whole box. On a part, that part is ignored."""
    enclosures, seen = Enclosures(box), set()
    stack = list(roots)
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        # A branch that is never taken may be undefined.
        branches = isinstance(node, Application) and node.operation in (ops.SELECT, ops.SPLICE)
        stack.extend(() if branches else node.args)
        if isinstance(node, Application) and node.operation.needs:
            guard = break_guard(node)
            if not guard.args:
                continue
            low, high = enclosures.natural(guard.args[-1])
            if (low == high == 0) if node.operation is ops.RECIPROCAL else high < 0:
                argument = node.args[0]
                raise BoundwiseError(
                    f"cannot bound {describe(node)} in {place}: {node.operation.name} needs "
                    f"{node.operation.needs}, but {where} puts {describe(argument)} in "
                    f"{_text(enclosures.natural(argument))}. Correct the expression or the ranges."
                )


def check_covered(gaps: Iterable[Gap], box: Box, where: str) -> None:
    """Refuse a Piecewise that lacks a piece for some of the box, by more than a rounding."""
    for gap in gaps:
        reached, (low, high) = Enclosures(box).natural(gap.argument), map(float, gap.span)
        rounding = 1e-12 * max((abs(end) for end in reached if abs(end) < INF), default=0.0)
        if low < high and low + rounding < reached[1] and reached[0] < high - rounding:
            argument = describe(gap.argument)
            raise BoundwiseError(
                f"a Piecewise in {gap.place} does not cover every case: it has no piece for "
                f"{argument} in ({low:g}, {high:g}), and {where} puts that in {_text(reached)}. "
                f"End it with a piece (value, True), or narrow {where}."
            )


def separate(root: Node, inputs: Collection[Variable]) -> Node:
    """The root, with products multiplied out as far as it takes to set the inputs' terms apart."""
    built: dict[Node, Node] = {}
    for node in walk([root]):
        built[node] = node
        if node.variables.isdisjoint(inputs):
            continue
        args = [built[arg] for arg in node.args]
        if isinstance(node, Linear):
            built[node] = combine(zip(node.coefficients, args, strict=True), node.offset)
        elif isinstance(node, Application) and node.operation is ops.MULTIPLY:
            left, right = (_split(arg, inputs) for arg in args)
            built[node] = combine((1, ops.product(a, b)) for a in left for b in right)
    return built[root]


def _split(node: Node, inputs: Collection[Variable]) -> list[Node]:
    """The node as its part with the inputs and its part without."""
    terms = terms_of(node).items()
    free = combine([(c, t) for t, c in terms if t.variables.isdisjoint(inputs)], offset_of(node))
    return [node - free, free]


def check_inputs_are_held(ode: System) -> None:
    """A term that mixes an unbounded input with the state moves within a period, so cannot cancel."""
    inputs = unbounded_inputs(ode)
    for state, derivative in ode.dynamics.items() if inputs else ():
        for term in terms_of(separate(derivative, inputs)):
            attacks = ordered(term.variables.intersection(inputs))
            states = ordered(leaves(term).intersection(ode.states))
            if attacks and states:
                raise BoundwiseError(
                    f"the unknown input {attacks[0].name!r} cannot be separated from the state "
                    f"{states[0].name!r} in the term {describe(term)} of the equation for "
                    f"{state.name!r}, which changes between the samples. Give {attacks[0].name!r} a "
                    "range in domain=, or declare a formula to be the plant with discretize='euler'."
                )


def _text(interval: tuple[float, float]) -> str:
    return f"[{interval[0]:g}, {interval[1]:g}]"
