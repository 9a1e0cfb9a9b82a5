"""Symbolic slopes. Their enclosure on a box holds every difference quotient there.

Where an operation jumps or is undefined, a guard makes that enclosure the whole line.
"""

from collections import defaultdict
from typing import Any

from . import operations as ops
from .graph import ONE, ZERO, Application, Linear, Node, Variable, apply, combine, ordered, walk

Gradient = dict[Variable, Node]


class Gradients:
    """Differentiates expressions, and remembers the parts that they share."""

    def __init__(self) -> None:
        self._known: dict[Node, Gradient] = {}

    def of(self, root: Node) -> Gradient:
        """The slope in each variable, leaving out those that are zero."""
        for node in walk([root], self._known):
            self._known[node] = self._gradient(node)
        return self._known[root]

    def _gradient(self, node: Node) -> Gradient:
        if isinstance(node, Variable):
            return {node: ONE}
        inner = [self._known[arg] for arg in node.args]
        parts: dict[Variable, list[tuple[Any, Node]]] = defaultdict(list)
        if isinstance(node, Linear):
            for coefficient, gradient in zip(node.coefficients, inner, strict=True):
                for variable, slope in gradient.items():
                    parts[variable].append((coefficient, slope))
        elif isinstance(node, Application):
            for partial, gradient in zip(_partials(node), inner, strict=True):
                for variable, slope in gradient.items() if partial is not ZERO else ():
                    parts[variable].append((1, ops.product(partial, slope)))
            if node.operation in (ops.SELECT, ops.SPLICE):
                for variable in inner[1].keys() | inner[2].keys():
                    branches = inner[1].get(variable, ZERO), inner[2].get(variable, ZERO)
                    parts[variable].append((1, ops.select(node.args[0], *branches)))
        slopes = {variable: combine(parts[variable]) for variable in ordered(parts)}
        return {variable: slope for variable, slope in slopes.items() if slope is not ZERO}


def break_guard(node: Application, position: int = 0) -> Node:
    """Zero on a box where the operation is defined and continuous, else the whole line."""
    if node.operation.breaks is None:
        return ZERO
    kernel, *args = node.operation.breaks(*node.args)
    return apply(ops.guard(node.operation, kernel, position), *args)


def _partials(node: Application) -> list[Node]:
    partials = node.operation.derivative(node, *node.args, *node.extra)
    return [break_guard(node, i) + (partial or ZERO) for i, partial in enumerate(partials)]
