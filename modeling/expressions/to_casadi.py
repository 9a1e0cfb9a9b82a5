"""The graph as casadi expressions. Constants are rounded, so no proof may rest on these."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import casadi as ca

from ..arithmetic.exact import Number, nearest, scalar
from . import operations as ops
from .graph import Application, Linear, Node, Operation, Variable, walk
from .table_data import TableData


def _sinc(a: Any) -> Any:
    return ca.if_else(ca.fabs(a) < 1e-4, 1 - a * a / 6, ca.sin(a) / a)


def _table(table: TableData, *args: Any) -> Any:
    axes, values = table.in_doubles
    grid = [knots.tolist() for knots in axes]
    interpolant = ca.interpolant(table.name, "linear", grid, values.ravel(order="F").tolist())
    if table.holds:
        args = tuple(ca.fmin(ca.fmax(a, k[0]), k[-1]) for a, k in zip(args, grid, strict=True))
    return interpolant(ca.vertcat(*args))


def _slope(rule: Callable[..., Any], side: int, *args: Any) -> Any:
    at = ca.SX.sym("at", len(args))
    slope = ca.gradient(rule(*ca.vertsplit(at)), at)[side]
    return ca.Function("slope", [at], [slope])(ca.vertcat(*args))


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
    ops.FRACTION: lambda a: a - ca.floor(a),
    ops.ERFC: lambda a: 1 - ca.erf(a),
    ops.SINC: _sinc,
    ops.TABLE: lambda a, table: _table(table, a),
    ops.GRID: lambda a, b, table: _table(table, a, b),
    ops.SINC_SLOPE: lambda a: _slope(_sinc, 0, a),
    ops.TABLE_SLOPE: lambda a, table, _: _slope(partial(_table, table), 0, a),
    ops.GRID_SLOPE: lambda a, b, table, side, _: _slope(partial(_table, table), side, a, b),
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
