"""Expressions in the unknown inputs that the observer bounds besides the inputs themselves.

A *lumped term*, such as x d, is cancelled as an input of its own. An *instant sum* is a sum of
inputs that the outputs show at once, although they show each input only later, or never.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..expressions.graph import Node, combine, describe
from .lifting import Lifted
from .outputs import Constraint, cancelled, output_equations
from .terms import Kind


@dataclass(frozen=True)
class InstantSum:
    node: Node
    # Each is one way to read it: the sum is the weighted readings less the constraint's node.
    readings: Sequence[Constraint]


def lumped_terms(lifted: Lifted) -> dict[str, int]:
    """By name, their places among the quantities."""
    quantities = lifted.quantities
    return {quantities[i].label: i for i in lifted.unbounded if quantities[i].kind is Kind.TERM}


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
        sums[describe(node)] = InstantSum(node, [_reading(lifted, node, way) for way in ways])
    return sums


def _reading(lifted: Lifted, node: Node, weights: dict[str, sp.Expr]) -> Constraint:
    outputs = lifted.system.outputs
    return Constraint(
        cancelled(lifted, [(c, outputs[y]) for y, c in weights.items()]) - node, weights
    )
