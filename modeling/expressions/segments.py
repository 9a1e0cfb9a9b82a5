"""Expressions that are piecewise linear in one argument, taken apart exactly."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from ..arithmetic.exact import Number
from ..arithmetic.primitives import INF
from . import operations as ops
from .graph import Application, Linear, Node, combine, is_constant, offset_of, terms_of, walk

Span = tuple[
    Any, Any
]  # An open interval between fractions or infinities; if they are equal, a point.
EVERYWHERE: Span = (-INF, INF)

_KINKS = (ops.ABS, ops.MIN, ops.MAX, ops.SIGN, ops.IS_POSITIVE)


class NotLinear(Exception):
    """The expression is not piecewise linear in the argument, with rational coefficients."""


class Segment(NamedTuple):
    span: Span
    offset: Fraction
    slope: Fraction

    def at(self, point: Fraction) -> Fraction:
        return self.offset + self.slope * point


def is_branching(node: Node) -> bool:
    return isinstance(node, Application) and node.operation in (ops.SELECT, ops.SPLICE)


def compared_in(root: Node) -> Node | None:
    """What the root's first comparison is about, without its scale and offset."""
    while is_branching(root):
        root = root.args[0]
    applied = (node for node in reversed(walk([root])) if isinstance(node, Application))
    node = next((n.args[0] for n in applied if n.operation is ops.IS_POSITIVE), None)
    if node is None:
        return None
    while len(terms := terms_of(node)) == 1:
        (node,) = terms
        if not (isinstance(node, Application) and node.operation in _KINKS):
            return node
        node = next(arg for arg in node.args if not is_constant(arg))
    lead = next(iter(terms.values()))
    return combine((coefficient / lead, term) for term, coefficient in terms.items())


class Segments:
    """Cuts the line of one argument wherever an expression changes its formula."""

    def __init__(self, argument: Node) -> None:
        self._terms = terms_of(argument)

    def branches(self, root: Node, span: Span = EVERYWHERE) -> Iterator[tuple[Span, Node]]:
        """The branch that is taken on each part of the span, from left to right."""
        stack = [(span, root)]
        while stack:
            span, node = stack.pop()
            try:
                truths = self.of(node.args[0], span) if is_branching(node) else []
            except NotLinear:
                truths = []
            if not truths:
                yield span, node
            stack += [(part.span, node.args[1 if part.offset else 2]) for part in reversed(truths)]

    def of(self, node: Node, span: Span = EVERYWHERE) -> list[Segment]:
        """From left to right."""
        if isinstance(node, Linear) or node in self._terms:
            return self._sum(node, span)
        if is_branching(node):
            taken = list(self.branches(node, span))
            if any(is_branching(branch) and branch not in self._terms for _, branch in taken):
                raise NotLinear
            return [segment for part, branch in taken for segment in self.of(branch, part)]
        if not isinstance(node, Application) or node.operation not in (*_KINKS, ops.MULTIPLY):
            raise NotLinear
        firsts = self.of(node.args[0], span)
        if len(node.args) == 1:
            return [_of_one(node, part, sign) for a in firsts for part, sign in _signed(a)]
        return [
            c for a in firsts for b in self.of(node.args[1], a.span) for c in _of_two(node, a, b)
        ]

    def share(self, node: Node) -> Number | None:
        """The multiple of the argument that the sum holds; None if its terms are out of proportion."""
        terms = terms_of(node)
        shares = {terms.get(term, 0) / coefficient for term, coefficient in self._terms.items()}
        return shares.pop() if len(shares) == 1 else None

    def _sum(self, node: Node, span: Span) -> list[Segment]:
        totals = [Segment(span, _fraction(offset_of(node)), _fraction(self.share(node)))]
        for term, coefficient in terms_of(node).items():
            if term not in self._terms:
                factor = _fraction(coefficient)
                totals = [
                    Segment(b.span, a.offset + factor * b.offset, a.slope + factor * b.slope)
                    for a in totals
                    for b in self.of(term, a.span)
                ]
        return totals


def _fraction(number: Number | None) -> Fraction:
    if number is None or not number.is_Rational:
        raise NotLinear
    return Fraction(number.p, number.q)


def _signed(line: Segment) -> list[tuple[Segment, int]]:
    """Its parts on which it has one sign."""
    if not line.slope:
        return [(line, (line.offset > 0) - (line.offset < 0))]
    (low, high), root, sign = line.span, -line.offset / line.slope, 1 if line.slope > 0 else -1
    if not low < root < high:
        return [(line, sign * ((root < high) - (root > low)))]
    parts = ((low, root), -sign), ((root, root), 0), ((root, high), sign)
    return [(line._replace(span=span), sign) for span, sign in parts]


def _of_one(node: Application, a: Segment, sign: int) -> Segment:
    if node.operation is ops.ABS:
        return Segment(a.span, sign * a.offset, sign * a.slope)
    return Segment(a.span, Fraction(sign if node.operation is ops.SIGN else sign > 0), Fraction(0))


def _of_two(node: Application, a: Segment, b: Segment) -> list[Segment]:
    """On the span of b, which lies within that of a."""
    if node.operation is ops.MULTIPLY:
        if a.slope and b.slope:
            raise NotLinear
        return [Segment(b.span, a.offset * b.offset, a.offset * b.slope + a.slope * b.offset)]
    return [
        (a if (sign > 0) == (node.operation is ops.MAX) else b)._replace(span=part.span)
        for part, sign in _signed(Segment(b.span, a.offset - b.offset, a.slope - b.slope))
    ]
