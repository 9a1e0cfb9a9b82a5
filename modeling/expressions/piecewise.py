"""Finds the branches that meet, so that switching between them is a kink and no jump.

What is continuous and piecewise linear in one argument becomes a table. Each restated node keeps
its original, which is what digests see.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import Any

import sympy as sp

from ..errors import BoundwiseError
from . import operations as ops
from .graph import (
    ZERO,
    Application,
    Linear,
    Node,
    Variable,
    apply,
    combine,
    fresh,
    is_constant,
    offset_of,
    restated,
    symbolic,
    terms_of,
    walk,
)
from .segments import NotLinear, Segments, Span, compared_in, is_branching
from .table_data import TableData

# Pieces that were computed in floats miss each other by up to this share of their numbers.
NEAR_MISS = Fraction(1, 2**44)

UNCOVERED = fresh("no piece")


@dataclass(frozen=True)
class Gap:
    """Values of an argument for which a Piecewise has no piece."""

    argument: Node
    span: Span
    place: str


def simplified(root: Node) -> Node:
    """The same function, with tables and kinks wherever they are proved."""
    comparing: set[Node] = set()
    for node in walk([root]):
        is_comparison = isinstance(node, Application) and node.operation is ops.IS_POSITIVE
        if is_comparison or not comparing.isdisjoint(node.args):
            comparing.add(node)
    built: dict[Node, Node] = {}

    def simplify(node: Node) -> Node:
        if node in comparing and node not in built:
            built[node] = rebuild(node)
        return built.get(node, node)

    def rebuild(node: Node) -> Node:
        if isinstance(node, Linear):
            return _sum_with_tables(node, comparing, simplify)
        if not node.original and (table := as_table(node)):
            return table
        args = {arg: simplify(arg) for arg in node.args}
        if is_branching(node):
            # A blurred branch may miss the other one at the edge, so a kink cannot have one.
            (sharp,) = ops.substitute([node], {arg: without_blur(new) for arg, new in args.items()})
            if not _is_jump(sharp):
                return sharp
            if not _is_jump(spliced := _spliced(sharp)):
                return restated(spliced, node)
        return ops.substitute([node], args)[0]

    return simplify(root)


def without_blur(root: Node) -> Node:
    """With the jumps of nearly continuous pieces put back, for whatever needs true slopes."""
    return ops.as_written(root, _is_blurred)


def _is_blurred(node: Node) -> bool:
    return isinstance(node, Application) and node.operation is ops.TABLE and node.extra[0].blur > 0


def _is_jump(node: Node) -> bool:
    return isinstance(node, Application) and node.operation is ops.SELECT


def as_table(node: Node) -> Node | None:
    if (argument := compared_in(node)) is None:
        return None
    try:
        segments = Segments(argument).of(node)
    except NotLinear:
        return None
    knots, values, misses = [], [], []
    for left, point, right in zip(segments[::2], segments[1::2], segments[2::2], strict=False):
        knot = point.span[0]
        value = point.at(knot)
        if left[1:] != right[1:] or left.at(knot) != value:
            knots.append(knot)
            values.append(value)
            miss = max(abs(side.at(knot) - value) for side in (left, right))
            misses.append((miss, max(abs(side.slope * knot) for side in (left, right))))
    size = max(map(abs, values), default=0)
    if not knots or any(miss > NEAR_MISS * (size + own) for miss, own in misses):
        return None
    if max(abs(knots[0]), abs(knots[-1])) > 1e300:
        return None
    knots = [knots[0] - 1, *knots, knots[-1] + 1]
    values = [values[0] - segments[0].slope, *values, values[-1] + segments[-1].slope]
    blur = sp.Rational(max(miss for miss, _ in misses))
    table = TableData([[*map(sp.Rational, knots)]], [*map(sp.Rational, values)], False, blur)
    return restated(apply(ops.TABLE, argument, extra=(table,)), node)


def _sum_with_tables(node: Linear, comparing: set[Node], simplify: Callable[[Node], Node]) -> Node:
    """Terms that switch on one argument may be continuous only together, as in casadi's pw_lin."""
    groups: dict[Node | None, list[tuple[Any, Node]]] = defaultdict(list)
    for term, coefficient in terms_of(node).items():
        groups[compared_in(term) if term in comparing else None].append((coefficient, term))
    rest: Node = node
    tables: list[Node] = []
    for argument, group in groups.items():
        if argument is not None and not (len(group) == 1 and is_branching(group[0][1])):
            linear = Segments(argument).share(rest) or 0
            part = combine([*group, (linear, argument)], offset_of(rest))
            if table := as_table(part):
                rest, tables = rest - part, [*tables, table]
    parts = [(c, simplify(term)) for term, c in terms_of(rest).items()]
    return combine([*parts, *((1, table) for table in tables)], offset_of(rest))


def _spliced(node: Node) -> Node:
    """The same choice as a chain of kinks, if it is proved to be one; else the node."""
    truth, first, second = node.args
    comparison, *others = terms_of(truth)
    if not others and isinstance(comparison, Application):
        is_plain = comparison.operation is ops.IS_POSITIVE
        if is_plain and _meet(first, second, comparison.args[0]):
            return ops.select(truth, first, second, continuous=True)
    if (argument := compared_in(node)) is None:
        return node
    runs = list(Segments(argument).branches(node))
    chain, is_joined = _chain(argument, runs)
    return chain if is_joined else node


def without_gaps(node: Node, place: str) -> tuple[Node, list[Gap]] | None:
    """For a choice with `UNCOVERED` among its branches. Its pieces go on where it has none."""
    if (argument := compared_in(node)) is None:
        return None
    runs = list(Segments(argument).branches(node))
    covered = [(span, branch) for span, branch in runs if branch is not UNCOVERED]
    if not covered or any(UNCOVERED in branch.variables for _, branch in covered):
        return None
    gaps = [Gap(argument, span, place) for span, branch in runs if branch is UNCOVERED]
    return _chain(argument, covered)[0], gaps


def _chain(argument: Node, runs: list[tuple[Span, Node]]) -> tuple[Node, bool]:
    """The branches from left to right, and whether each meets the next."""
    ends = [[*group][-1] for _, group in groupby(runs, key=lambda run: run[1])]
    chain, is_joined, following = ends[-1][1], True, ends[-1][1]
    for (low, high), branch in reversed(ends[:-1]):
        edge = argument - sp.Rational(high)
        truth = 1 - apply(ops.IS_POSITIVE, edge) if low == high else apply(ops.IS_POSITIVE, -edge)
        meets = _meet(branch, following, edge)
        chain = ops.select(truth, branch, chain, continuous=meets)
        is_joined, following = is_joined and meets, branch
    return chain, is_joined


def _is_continuous(edge: Node) -> bool:
    """Otherwise it could be leapt over."""
    applied = (node for node in walk([edge]) if isinstance(node, Application))
    return not any(n.operation.breaks or n.operation.jumps or _is_blurred(n) for n in applied)


def _on_edge(node: Node, edge: Node, term: Node) -> Node | None:
    """The node where edge = 0, with that term of the edge eliminated."""
    try:
        return ops.substitute([node], {term: term - (1 / terms_of(edge)[term]) * edge})[0]
    except BoundwiseError:
        return None


def _meet(a: Node, b: Node, edge: Node) -> bool:
    """Whether a = b is proved wherever edge = 0."""
    return _is_continuous(edge) and any(_on_edge(a - b, edge, t) is ZERO for t in terms_of(edge))


def agree_on_edge(a: Node, b: Node, edge: Node) -> bool:
    """As `_meet`, by sympy's algebra. Digests depend on which edges this proves, so it stays as is."""
    if not _is_continuous(edge):
        return False
    terms = terms_of(edge)
    is_linear = all(isinstance(term, Variable) and c.is_Rational for term, c in terms.items())
    if terms and is_linear and offset_of(edge).is_Rational:  # The same answer, far sooner.
        gap = _on_edge(a - b, edge, next(iter(terms)))
        if gap is not None and is_constant(gap) and offset_of(gap).is_Rational:
            return gap is ZERO
    real = {leaf.symbol: sp.Dummy(real=True) for leaf in (a - b).variables | edge.variables}
    difference, equation = symbolic(a - b).xreplace(real), symbolic(edge).xreplace(real)
    for unknown in equation.free_symbols:
        for side, signs in ((unknown, [1]), (sp.Abs(unknown), [1, -1])):
            factor = equation.coeff(side)
            rest = equation - factor * side
            if factor.is_number and factor != 0 and not rest.has(unknown):
                edges = [difference.subs(unknown, -sign * rest / factor) for sign in signs]
                if all(sp.expand(gap) == 0 for gap in edges):
                    return True
    return False
