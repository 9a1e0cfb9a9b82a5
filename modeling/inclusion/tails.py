"""Enclosures far out along one variable, where the natural form meets zero times infinity.

With t = |x| > 0, each part of an expression is held as t^degree times an interval. Degrees cancel
exactly in a quotient, so x / (1 + x^2) stays bounded on an infinite side.
"""

import numpy as np

from ..arithmetic import elementary as el
from ..arithmetic import intervals as iv
from ..arithmetic.exact import doubles
from ..arithmetic.primitives import Interval
from ..expressions import operations as ops
from ..expressions.graph import Application, Linear, Node, Variable, walk
from .forms import Enclosures, add_multiple, at_once

# f(t^k a) = t^(k times this) f(a)
_HOMOGENEOUS = {ops.RECIPROCAL: -1.0, ops.SQUARE: 2.0, ops.SQRT: 0.5, ops.ABS: 1.0}
_LARGEST_DEGREE = 1024.0  # Degrees are multiples of its inverse too, so their sums are exact.


def tail_form(enclosures: Enclosures, root: Node, far: Variable) -> Interval:
    """An enclosure of the root, on a box whose side for `far` does not hold zero."""
    distance = at_once(iv.magnitude, enclosures.box[far])

    def scaled(degree: float, factor: Interval) -> Interval:
        if not degree:
            return factor
        return at_once(iv.multiply, factor, at_once(el.real_power, distance, (degree, degree)))

    def plain(node: Node) -> Interval:
        return at_once(iv.intersect, scaled(*forms[node]), enclosures.natural(node))

    forms: dict[Node, tuple[float, Interval]] = {
        far: (1.0, at_once(iv.signum, enclosures.box[far]))
    }
    for node in walk([root], forms):
        args = [forms[arg] for arg in node.args]
        forms[node] = 0.0, enclosures.natural(node)
        if far not in node.variables:
            continue
        if isinstance(node, Linear):
            terms = list(zip(node.coefficients, args, strict=True))
            terms += [(1, (0.0, doubles(node.offset)))] if node.offset != 0 else []
            # A guard that is zero must not set the degree.
            terms = [term for term in terms if any(map(np.any, term[1][1]))]
            top, total = max((degree for _, (degree, _) in terms), default=0.0), (0.0, 0.0)
            for coefficient, (degree, factor) in terms:
                total = add_multiple(at_once, total, coefficient, scaled(degree - top, factor))
            forms[node] = top, total
        elif isinstance(node, Application):
            power = _degree(node, [degree for degree, _ in args])
            given = map(plain, node.args) if power is None else [factor for _, factor in args]
            forms[node] = power or 0.0, at_once(node.operation.enclosure, *given, *node.extra)
    return plain(root)


def _degree(node: Application, degrees: list[float]) -> float | None:
    """None where the power of t cannot be drawn out of the operation."""
    if node.operation is ops.MULTIPLY:
        degree = sum(degrees)
    elif node.operation in (ops.EVEN_POWER, ops.ODD_POWER):
        degree = degrees[0] * node.extra[0]
    elif node.operation in _HOMOGENEOUS:
        degree = degrees[0] * _HOMOGENEOUS[node.operation]
    else:
        return None
    exact = abs(degree) <= _LARGEST_DEGREE and (degree * _LARGEST_DEGREE) % 1 == 0
    return degree if exact else None
