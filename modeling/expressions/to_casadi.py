"""The graph as casadi expressions. Constants are rounded, so no proof may rest on these."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca

from ..arithmetic.exact import Number, nearest, scalar
from . import operations as ops
from .graph import Application, Linear, Node, Operation, Variable, walk

# The others have the same name in casadi.
_RULES: dict[Operation, Callable[..., Any]] = {
    ops.MULTIPLY: lambda a, b: a * b,
    ops.RECIPROCAL: lambda a: 1 / a,
    ops.SQUARE: lambda a: a * a,
    ops.EVEN_POWER: pow,
    ops.ODD_POWER: pow,
    ops.REAL_POWER: pow,
    ops.ABS: ca.fabs,
    ops.MIN: ca.fmin,
    ops.MAX: ca.fmax,
    ops.IS_POSITIVE: lambda a: a > 0,
    ops.SELECT: ca.if_else,
    ops.SPLICE: ca.if_else,
}


def to_casadi(roots: Sequence[Node], symbols: Mapping[Variable, Any]) -> Any:
    """The roots as an SX column, given an SX for each of their variables."""
    built: dict[Node, Any] = {variable: symbol for variable, symbol in symbols.items()}
    for node in walk(roots, built):
        args = [built[arg] for arg in node.args]
        if isinstance(node, Linear):
            terms = (_double(c) * arg for c, arg in zip(node.coefficients, args, strict=True))
            built[node] = sum(terms, ca.SX(_double(node.offset)))
        elif isinstance(node, Application):
            rule = _RULES.get(node.operation) or getattr(ca, node.operation.name)
            built[node] = rule(*args, *node.extra)
    return ca.vertcat(*(built[root] for root in roots))


def _double(number: Number) -> float:
    return nearest(scalar(number))
