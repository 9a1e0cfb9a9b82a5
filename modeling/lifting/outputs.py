"""The outputs as constraints on the state, once the unbounded unknown inputs are cancelled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..arithmetic.primitives import INF
from ..arithmetic.upper_bounds import magnitude_of
from ..expressions.graph import Node, Variable, combine, size
from ..expressions.ranges import width
from ..plants.validation import separate, unbounded_inputs
from .lifting import Lifted

MOST_SWEPT = 80  # Operations in the outputs. Larger ones get one sweep of contraction.


@dataclass(frozen=True)
class Constraint:
    """node = sum of weight * reading, with no unbounded input in it."""

    node: Node
    weights: Mapping[str, sp.Expr]

    @property
    def name(self) -> str:
        return next(iter(self.weights))


def input_matrix(lifted: Lifted, equations: Sequence[int]) -> sp.Matrix:
    """Those equations' rows of G and H, exactly."""
    columns = lifted.unbounded
    entries = [lifted.equations[i].coefficients.get(q, 0) for i in equations for q in columns]
    return sp.Matrix(len(equations), len(columns), entries)


def output_equations(lifted: Lifted, outputs: Sequence[str]) -> list[int]:
    place = {name: i for i, name in enumerate(lifted.system.outputs, len(lifted.system.states))}
    return [place[name] for name in outputs]


def cancelled(lifted: Lifted, parts: Sequence[tuple[sp.Expr, Node]]) -> Node:
    attacks = unbounded_inputs(lifted.system)
    return combine((weight, separate(node, attacks)) for weight, node in parts)


def constraints(lifted: Lifted, outputs: Sequence[str]) -> list[Constraint]:
    """The outputs that hold no unbounded input, and the sums of the others in which it cancels."""
    nodes = lifted.system.outputs
    feedthrough = input_matrix(lifted, output_equations(lifted, outputs))
    attacked = [i for i in range(len(outputs)) if any(feedthrough.row(i))]
    clean = [
        Constraint(nodes[y], {y: sp.S.One}) for i, y in enumerate(outputs) if i not in attacked
    ]
    for vector in feedthrough[attacked, :].T.nullspace() if attacked else ():
        weights = {outputs[i]: c for i, c in zip(attacked, vector, strict=True) if c != 0}
        clean.append(
            Constraint(cancelled(lifted, [(c, nodes[y]) for y, c in weights.items()]), weights)
        )
    return clean


def contracted_widths(lifted: Lifted, outputs: Sequence[str]) -> NDArray[np.float64]:
    """Roughly what contraction alone leaves of each tracked width, near the initial box."""
    nominal, states = lifted.analysis.nominal, lifted.system.states
    widths = {variable: width(ends) for variable, ends in nominal.box.items()}
    widths |= dict.fromkeys(lifted.system.inputs, 0.0)
    nodes = [constraint.node for constraint in constraints(lifted, outputs)]
    slopes = [nominal.slopes(node, node.variables) for node in nodes if size(*nodes) <= MOST_SWEPT]
    narrowed: dict[Variable, float] = {}
    for output in slopes * 10:
        for variable in (variable for variable in states if variable in output):
            least = max(output[variable][0], -output[variable][1])
            rest = sum(
                magnitude_of(ends) * widths[v] for v, ends in output.items() if v is not variable
            )
            if least > 0 and rest / least < widths[variable]:
                widths[variable] = narrowed[variable] = rest / least
    return np.array(
        [narrowed.get(variable, INF) for variable in states]
        + [INF] * (lifted.tracked - len(states))
    )
