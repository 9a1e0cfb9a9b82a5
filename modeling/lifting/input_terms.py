"""Expressions in the unknown inputs that the observer bounds besides the inputs themselves.

A *lumped term*, such as x d, is cancelled as an input of its own. An *instant sum* is a sum of
inputs that the outputs show at once, although they show each input only later, or never.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..expressions.digests import content
from ..expressions.graph import LARGEST_SHOWN, Node, combine, describe, size, symbolic, terms_of
from ..expressions.unknown_functions import Call
from ..plants.system import leaves
from .lifting import Lifted
from .outputs import Constraint, cancelled, output_equations
from .terms import Kind

MOST_BITS = 200  # Of a number that a name spells out.


@dataclass(frozen=True)
class InstantSum:
    node: Node
    # Each is one way to read it: the sum is the weighted readings less the constraint's node.
    readings: Sequence[Constraint]


def exact_name(node: Node) -> str:
    """Agents intersect what has one name, and the inputs may be huge, so nothing is rounded or cut.

    What is too large to spell out ends in a digest.
    """
    if all(size(term) <= LARGEST_SHOWN for term in terms_of(node)):
        names = {v.symbol: sp.Symbol(v.name) for v in leaves(node) if not isinstance(v, Call)}
        expression = symbolic(node).xreplace(names)
        numbers = expression.atoms(sp.Rational)
        if all(max(abs(n.p), n.q).bit_length() <= MOST_BITS for n in numbers):
            return sp.sstr(_with_decimals(expression, numbers), full_prec=False)
    return f"{describe(node)} #{content(node)[:12]}"


def _with_decimals(expression: sp.Expr, numbers: set[sp.Rational]) -> sp.Expr:
    """Only if they read back as the same expression."""
    decimal = expression.xreplace({n: sp.Float(n, 15) for n in numbers if n.q > 9})
    read_back = decimal.xreplace({f: sp.Rational(str(f)) for f in decimal.atoms(sp.Float)})
    return decimal if read_back == expression else expression


def lumped_terms(lifted: Lifted) -> dict[str, int]:
    """By name, their places among the quantities."""
    terms = (i for i in lifted.unbounded if lifted.quantities[i].kind is Kind.TERM)
    return {exact_name(lifted.quantities[i].node): i for i in terms}


def instant_sums(lifted: Lifted, outputs: Sequence[str]) -> dict[str, InstantSum]:
    """By name, the rows of the reduced echelon form of H that hold more than one input."""
    system = lifted.system
    plain = [lifted.index[d] for d in system.unknown_inputs if d not in system.policies]
    columns = list(dict.fromkeys([*plain, *lifted.unbounded]))
    usable = [name for name in system.trusted(outputs) if name not in system.periods]
    rows = {
        name: row
        for name, i in zip(usable, output_equations(lifted, usable), strict=True)
        if any(row := [lifted.equations[i].coefficients.get(q, sp.S.Zero) for q in columns])
    }
    if all(sum(map(bool, row)) == 1 for row in rows.values()):
        return {}
    feedthrough, sums = sp.Matrix(list(rows.values())), {}
    echelon, pivots = feedthrough.rref()
    # With H = F R for those rows R, the least-squares weights are the left inverse of F.
    factor = feedthrough[:, list(pivots)]
    least_squares = (factor.T * factor).LUsolve(factor.T)
    for i in range(len(pivots)):
        if sum(map(bool, echelon.row(i))) < 2:
            continue
        node = combine(
            zip(echelon.row(i), (lifted.quantities[q].node for q in columns), strict=True)
        )
        ways = [{name: c for name, c in zip(rows, least_squares.row(i), strict=True) if c != 0}]
        # An output that holds this sum alone may be far more precise than the others.
        ways += [
            {name: 1 / factor[j, i]}
            for j, name in enumerate(rows)
            if factor[j, i] != 0 and sum(map(bool, factor.row(j))) == 1 and len(ways[0]) > 1
        ]
        sums[exact_name(node)] = InstantSum(node, [_reading(lifted, node, way) for way in ways])
    return sums


def _reading(lifted: Lifted, node: Node, weights: dict[str, sp.Expr]) -> Constraint:
    outputs = lifted.system.outputs
    return Constraint(
        cancelled(lifted, [(c, outputs[y]) for y, c in weights.items()]) - node, weights
    )
