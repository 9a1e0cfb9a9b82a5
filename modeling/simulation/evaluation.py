"""Expressions evaluated at a point, far more precisely than a double can hold."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import mul

from flint import arb

from ..arithmetic.exact import PRECISION, Number, Scalar, ball
from ..errors import BoundwiseError
from ..expressions import operations as ops
from ..expressions.graph import Application, Linear, Node, Variable, describe, walk
from ..expressions.unknown_functions import Call
from ..plants.system import calls_in

Rule = Callable[..., Scalar]
_NAN = arb("nan")
# A number such as 1/10 is rounded, so a value that is exactly on a jump comes out beside it. One
# within this share of the terms that made it is put back.
_ROUNDING = arb(2) ** (44 - PRECISION)
_SMALL = arb(2) ** -100


def point(number: Number) -> Scalar:
    """The middle of the number's ball. Radii are dropped throughout, so comparisons decide."""
    return ball(number).mid()


class Evaluator:
    """The roots as a flat list of steps. Call it inside `precise()`, with a value per variable.

    `roots` maps the words that a refusal uses for each root to it, and `functions` maps the name
    of each unknown function to its rule.
    """

    def __init__(
        self,
        roots: Mapping[str, Node],
        variables: Sequence[Variable],
        functions: Mapping[str, Rule],
    ) -> None:
        slots: dict[Node, int] = {variable: i for i, variable in enumerate(variables)}
        self._steps: list[tuple[Node, Rule, list[int]]] = []
        calls = calls_in(list(roots.values()))
        for root in [*(node for c in calls for node in (*c.arguments, c)), *roots.values()]:
            for node in walk([root], slots):
                args = node.arguments if isinstance(node, Call) else node.args
                self._steps.append((node, _rule(node, functions), [slots[arg] for arg in args]))
                slots[node] = len(slots)
        self._results = {place: slots[root] for place, root in roots.items()}

    def __call__(self, given: Sequence[Scalar]) -> list[Scalar]:
        values = list(given)
        # A failure is only carried along, because a Piecewise may never use the value.
        failures: dict[int, str] = {}
        for node, rule, slots in self._steps:
            args = [values[slot] for slot in slots]
            if failures and (causes := [s for s in _used(node, slots, args) if s in failures]):
                failures[len(values)], value = failures[causes[0]], _NAN
            elif not (value := rule(*args)).is_finite():
                failures[len(values)] = _failure(node, args)
            values.append(value.mid())
        for place, slot in self._results.items() if failures else ():
            if slot in failures:
                raise BoundwiseError(f"in {place}, {failures[slot]}")
        return [values[slot] for slot in self._results.values()]


def _rule(node: Node, functions: Mapping[str, Rule]) -> Rule:
    if isinstance(node, Call):
        return functions[node.function.name]
    if isinstance(node, Linear):
        coefficients, offset = (
            [point(coefficient) for coefficient in node.coefficients],
            point(node.offset),
        )
        return partial(_weighted_sum, coefficients, offset)
    assert isinstance(node, Application)
    rule, extra = node.operation.precise, node.extra
    if node.operation in (ops.FLOOR, ops.FRACTION):
        return lambda a: rule(_whole_if_near(a))
    return (lambda *args: rule(*args, *extra)) if extra else rule


def _weighted_sum(coefficients: Sequence[Scalar], offset: Scalar, *args: Scalar) -> Scalar:
    total = sum(map(mul, coefficients, args), offset).mid()
    if abs(total) < _SMALL:
        size = sum(map(abs, map(mul, coefficients, args)), abs(offset))
        return arb(0) if abs(total) < _ROUNDING * size else total
    return total


def _whole_if_near(value: Scalar) -> Scalar:
    nearest = (value + 0.5).mid().floor()
    return nearest if abs(value - nearest) < _ROUNDING * abs(value) else value


def _used(node: Node, slots: list[int], args: list[Scalar]) -> list[int]:
    if isinstance(node, Application) and node.operation in (ops.SELECT, ops.SPLICE):
        return [slots[0], slots[1 if args[0] > 0.5 else 2]]
    return slots


def _failure(node: Node, args: list[Scalar]) -> str:
    got = ", ".join(f"{float(arg):g}" for arg in args)
    if isinstance(node, Application) and node.operation.needs:
        operation = node.operation
        return (
            f"{describe(node)} is undefined: {operation.name} needs {operation.needs}, not {got}."
        )
    return f"{describe(node)} has no finite value at {got}."
