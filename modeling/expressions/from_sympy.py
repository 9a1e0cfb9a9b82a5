"""Reads the user's sympy expressions into the exact graph, and refuses what cannot be bounded."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from .. import limits
from ..arithmetic.exact import exact, from_float, is_real
from ..errors import BoundwiseError
from ..names import name_of
from . import operations as ops
from . import piecewise
from .graph import (
    ONE,
    ZERO,
    Node,
    UndefinedConstant,
    Variable,
    apply,
    combine,
    constant,
    is_constant,
    offset_of,
    variable,
)
from .tables import TableFunction
from .unknown_functions import call

_BY_HEAD = {op.head: op for op in ops.OPERATIONS if op.head is not None}
_RECIPROCALS = {
    sp.sec: ops.COS,
    sp.csc: ops.SIN,
    sp.sech: ops.COSH,
    sp.csch: ops.SINH,
    sp.coth: ops.TANH,
}
_SUPPORTED = "+ - * /, powers, " + ", ".join(
    [*(op.name for op in _BY_HEAD.values()), "ceiling", "Mod", "Heaviside", "Piecewise", "table"]
)


def declare(symbol: Any, role: str) -> Variable:
    """The variable for a Symbol, an element such as V[0], a function of time or its derivative."""
    function = symbol.expr if isinstance(symbol, sp.Derivative) else symbol
    timed = isinstance(function, AppliedUndef) and not hasattr(function, "unknown")
    if not (_is_symbol(symbol) or timed):
        raise BoundwiseError(
            f"{role} must be a sympy symbol or a dynamicsymbol, but {symbol!r} is "
            f"of type {type(symbol).__name__}. Make one with sympy.symbols."
        )
    return variable(symbol, name_of(symbol))


def _is_symbol(expression: Any) -> bool:
    is_element = isinstance(expression, MatrixElement) and expression.parent.is_symbol
    return is_element or isinstance(expression, sp.Symbol | sp.Indexed)


class Undeclared(BoundwiseError):
    """An expression uses a symbol that has no role."""

    symbol: Any
    place: str


class Reader:
    """Reads expressions in the given symbols. `advice` says how to declare another."""

    def __init__(self, symbols: Mapping[Any, Node], advice: str) -> None:
        self._declared = dict(symbols)
        self._nodes: dict[Any, Node] = dict(symbols)
        self._advice = advice
        self._place = ""
        self._is_guarded = False  # Within a Piecewise, where a gap may never be reached.
        self._only_guarded: set[Any] = set()  # Read there alone, so their gaps are not listed.
        self.gaps: list[piecewise.Gap] = []  # For `check_covered`, once the domain is known.

    def check_size(self, expressions: Mapping[str, Any]) -> None:
        """Count the parts of expressions, given by place, which is much quicker than reading."""
        seen = set(self._nodes)
        for place, root in expressions.items():
            stack = [root] if isinstance(root, sp.Basic) else []
            try:
                while stack:
                    if (part := stack.pop()) in seen:
                        continue
                    if isinstance(part, sp.Expr):
                        if len(seen) > limits.NODES.most:
                            raise limits.NODES.refusal(place)
                        seen.add(part)
                    stack += [_scaled(arg)[1] for arg in part.args] if part.is_Add else part.args
            except RecursionError:
                raise limits.DEPTH.refusal(place) from None

    def read(self, expression: Any, place: str) -> Node:
        """`place` says where the expression stands, as in "the equation for 'x'"."""
        self._place = place
        if getattr(expression, "is_Matrix", False) and expression.shape == (1, 1):
            expression = expression[0, 0]
        if not isinstance(expression, sp.Basic):
            if isinstance(expression, str):
                raise BoundwiseError(f"{place} is the text {expression!r}. Write it in sympy.")
            return constant(exact(expression, place))
        if not isinstance(expression, sp.Expr) or expression.is_Matrix:
            raise BoundwiseError(f"{place} must be one scalar expression, but is {expression}.")
        try:
            return piecewise.simplified(self._node(expression, 0))
        except UndefinedConstant as error:
            raise BoundwiseError(
                f"{place} holds the constant {error}, which is not a finite real number."
            ) from None
        except RecursionError:
            raise limits.DEPTH.refusal(place) from None

    def _node(self, expression: Any, depth: int) -> Node:
        is_unchecked = not self._is_guarded and expression in self._only_guarded
        if is_unchecked or expression not in self._nodes:
            limits.DEPTH.check(depth, self._place)
            if self._is_guarded:
                self._only_guarded.add(expression)
            else:
                self._only_guarded.discard(expression)
            self._nodes[expression] = self._build(expression, depth + 1)
        return self._nodes[expression]

    def _build(self, expression: Any, depth: int) -> Node:
        head = expression.func
        if expression.is_Float:
            return constant(from_float(expression))
        if expression.is_number and not expression.args:
            if not is_real(expression):
                raise UndefinedConstant(expression)
            return constant(expression)
        if isinstance(expression, sp.Piecewise):
            return self._piecewise(expression.args, depth)
        is_timed = isinstance(expression, sp.Derivative | AppliedUndef)
        if _is_symbol(expression) or (is_timed and not hasattr(head, "unknown")):
            raise self._undeclared(expression)
        if isinstance(expression, MatrixElement):
            matrix, *index = expression.args
            if (entry := matrix.as_explicit()[tuple(index)]) == expression:
                raise self._unsupported(matrix)
            return self._node(entry, depth)
        if not all(isinstance(arg, sp.Expr) for arg in expression.args):
            raise self._unsupported(expression)
        if expression.is_Add:
            return combine(self._term(arg, depth) for arg in expression.args)
        args = [self._node(arg, depth) for arg in expression.args]
        if expression.is_Mul:
            return ops.product(*args)
        if expression.is_Pow:
            return self._power(*args)
        if head in (sp.Min, sp.Max):
            return reduce(lambda a, b: apply(_BY_HEAD[head], a, b), args)
        if head in _BY_HEAD and (head is sp.atan2 or len(args) == 1):
            return apply(_BY_HEAD[head], *args)
        if head in _RECIPROCALS:
            return ops.power(apply(_RECIPROCALS[head], *args), -1)
        if head is sp.cot:
            return ops.product(apply(ops.COS, *args), ops.power(apply(ops.SIN, *args), -1))
        if head is sp.ceiling:
            return -apply(ops.FLOOR, -args[0])
        if head is sp.Mod:
            turns = ops.product(args[0], ops.power(args[1], -1))
            return ops.product(args[1], apply(ops.FRACTION, turns))
        if isinstance(expression, TableFunction) and sum(head.orders) < 2:
            return _table(head, args)
        if head is sp.Heaviside:
            below = ops.select(_positive(-args[0]), ZERO, args[1])
            return ops.select(_positive(args[0]), ONE, below)
        # sympy writes these into Abs of a symbol without assumptions; everything here is real.
        if head in (sp.re, sp.conjugate, sp.UnevaluatedExpr):
            return args[0]
        if head is sp.im:
            return ZERO
        if hasattr(head, "unknown"):
            if len(args) != (count := len(head.unknown.taking(len(args)).lipschitz)):
                has = f"has {count} Lipschitz constants. Give one constant for each argument"
                if head.unknown.as_called:
                    has = f"was first called with {count}. Make another unknown function"
                raise BoundwiseError(
                    f"{expression} in {self._place} has {len(args)} arguments, but "
                    f"{head.unknown.name!r} {has}."
                )
            return call(head, args)
        raise self._unsupported(expression)

    def _term(self, term: Any, depth: int) -> tuple[Any, Node]:
        """A term of a sum, without making nodes of its coefficient and of the product."""
        factor, rest = _scaled(term)
        return from_float(factor) if factor.is_Float else factor, self._node(rest, depth)

    def _power(self, base: Node, exponent: Node) -> Node:
        value = offset_of(exponent) if is_constant(exponent) else None
        if value is not None and value.is_Integer:
            limits.EXPONENT.check(abs(int(value)), self._place)
            return ops.power(base, int(value))
        if value is not None and abs(value) == ops.HALF:
            return ops.power(apply(ops.SQRT, base), int(2 * value))
        if is_constant(base) and value is None and offset_of(base) <= 0:
            raise BoundwiseError(
                f"{self._place} raises {offset_of(base)} to a varying power, which is not real. "
                "A varying exponent needs a positive base."
            )
        return apply(ops.REAL_POWER, base, exponent)

    def _piecewise(self, pieces: Any, depth: int) -> Node:
        taken: list[tuple[Any, Node, Node]] = []
        node: Node = piecewise.UNCOVERED
        is_guarded, self._is_guarded = self._is_guarded, True
        for expression, condition in pieces:
            if (truth := self._truth(condition, depth)) is ONE:
                node = self._node(expression, depth)
                break
            if truth is not ZERO:
                taken.append((condition, truth, self._node(expression, depth)))
        self._is_guarded = is_guarded
        is_covered, is_long = node is not piecewise.UNCOVERED, len(pieces) > limits.BRANCHES.most
        for condition, truth, first in reversed(taken):
            joined = False
            if is_covered and not is_long and isinstance(condition, sp.Rel):
                edge = self._node(condition.lhs, depth) - self._node(condition.rhs, depth)
                joined = piecewise.agree_on_edge(first, node, edge)
            node = ops.select(truth, first, node, continuous=joined)
        if not is_covered:
            if (completed := piecewise.without_gaps(node, self._place)) is None:
                raise BoundwiseError(
                    f"a Piecewise in {self._place} does not cover every case. "
                    "End it with a piece (value, True)."
                )
            node = completed[0]
            self.gaps += [] if is_guarded else completed[1]
        if not is_long:
            return node
        if (table := piecewise.as_table(node)) is None:
            raise limits.BRANCHES.refusal(f"a Piecewise in {self._place}", len(pieces))
        return table

    def _truth(self, condition: Any, depth: int) -> Node:
        """1 where the condition holds and 0 elsewhere."""
        if condition in (sp.true, sp.false):
            return ONE if condition else ZERO
        if isinstance(condition, sp.ITE):
            return self._truth(condition.to_nnf(), depth)
        if isinstance(condition, sp.And | sp.Or | sp.Not):
            parts = [self._truth(arg, depth) for arg in condition.args]
            operation = ops.MIN if isinstance(condition, sp.And) else ops.MAX
            joined = reduce(lambda a, b: apply(operation, a, b), parts)
            return 1 - joined if isinstance(condition, sp.Not) else joined
        if not isinstance(condition, sp.Rel):
            raise self._unsupported(condition)
        gap = self._node(condition.lhs, depth) - self._node(condition.rhs, depth)
        if condition.rel_op in ("==", "!="):
            strict = _positive(apply(ops.ABS, gap))
        else:
            strict = _positive(gap if condition.rel_op in (">", "<=") else -gap)
        return strict if condition.rel_op in (">", "<", "!=") else 1 - strict

    def _undeclared(self, symbol: Any) -> BoundwiseError:
        advice = self._advice
        if any(name_of(declared) == name_of(symbol) for declared in self._declared):
            return BoundwiseError(
                f"{self._place} uses {str(symbol)!r}, which is undeclared. Another symbol of that "
                "name is declared, with other assumptions (such as real=True). Use the same "
                "symbol throughout."
            )
        if isinstance(symbol, AppliedUndef):
            advice += " A function that nobody knows comes from boundwise.unknown_function."
        error = Undeclared(f"{self._place} uses {str(symbol)!r}, which is undeclared. {advice}")
        error.symbol, error.place = symbol, self._place
        return error

    def _unsupported(self, expression: Any) -> BoundwiseError:
        return BoundwiseError(
            f"cannot bound {expression} in {self._place}: {expression.func.__name__} is not "
            f"supported. Write it with {_SUPPORTED}."
        )


def _scaled(term: Any) -> tuple[Any, Any]:
    """A term of a sum, as a coefficient and the rest."""
    if term.is_Mul and len(term.args) == 2 and (term.args[0].is_Rational or term.args[0].is_Float):
        return term.args
    return sp.S.One, term


def _table(function: Any, args: list[Node]) -> Node:
    if not any(function.orders):
        return apply(ops.TABLE if len(args) == 1 else ops.GRID, *args, extra=(function.table,))
    if len(args) == 1:
        return apply(ops.TABLE_SLOPE, *args, extra=(function.table, 1))
    return apply(ops.GRID_SLOPE, *args, extra=(function.table, function.orders[1], 1))


def _positive(a: Node) -> Node:
    return apply(ops.IS_POSITIVE, a)
