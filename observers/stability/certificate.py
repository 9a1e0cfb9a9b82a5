"""The certificate: widths e > 0 with M e + b < e, checked on the emitted relations.

That gives M e < e, so widths converge, and their limit is at most e: for all noise and all unknown
inputs, while no sample is missing and the state stays in its domain. No solver is trusted.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ..relations.agents import AgentGraph
from .comparison import Comparison, RelationChoice, Selection, WidthBounds, fixed_point


@dataclass(frozen=True)
class Certificate:
    widths: Array  # By agent and tracked quantity; inf where nothing is proved.
    own: Array  # The same, before the exchange.
    rate: float  # The spectral radius of M in floating point, for information.
    ambiguous: tuple[int, ...] = ()  # Wrapping readings that no proved width may rest on.


def certify(graph: AgentGraph, choice: RelationChoice) -> Certificate:
    """The narrowest certificate that these exact relations can be proved to have."""
    ambiguous: list[int] = []
    while True:
        usable = [
            [
                None if relation and np.isin(relation.quantities, ambiguous).any() else relation
                for relation in own
            ]
            for own in choice
        ]
        certificate = _least_certificate(graph, usable)
        more = _ambiguous_readings(graph, certificate.widths).difference(ambiguous)
        if not more:
            return replace(certificate, ambiguous=tuple(ambiguous))
        ambiguous += sorted(more)


def _ambiguous_readings(graph: AgentGraph, widths: Array) -> set[int]:
    """The wrapping readings whose prediction, from boxes this wide, can span a whole turn."""
    lifted, ambiguous = graph.lifted, set()
    if not lifted.system.periods:
        return set()
    width_bounds, states = WidthBounds(lifted), len(lifted.system.states)
    for agent_model, tracked in zip(graph.agent_models, widths, strict=True):
        predicted = tracked.copy()
        predicted[:states] = _right_sides(width_bounds, lifted, tracked)[:states]
        expected = _right_sides(
            width_bounds, lifted, np.minimum(predicted, agent_model.present[: len(tracked)])
        )
        for equation, width in zip(lifted.equations, expected, strict=True):
            period = lifted.system.periods.get(equation.output or "")
            if (
                period is not None
                and equation.output in agent_model.outputs
                and width >= float(period)
            ):
                held = equation.coefficients
                ambiguous |= {q for q in held if lifted.quantities[q].kind is Kind.READING}
    return ambiguous


def _right_sides(width_bounds: WidthBounds, lifted: Lifted, tracked: Array) -> list[float]:
    """The width of each equation's sum, over a box with those widths."""
    widths = width_bounds.widths(tracked[None])[0]
    for equation in lifted.equations:
        if (term := equation.splits) is not None:
            parts = (abs(c) * widths[q] for q, c in equation.floats.items() if c and q != term)
            widths[term] = min(widths[term], sum(parts))
    return [
        sum(abs(c) * widths[q] for q, c in equation.floats.items() if c)
        for equation in lifted.equations
    ]


def _least_certificate(graph: AgentGraph, choice: RelationChoice) -> Certificate:
    comparison = Comparison(graph, width_bounds := WidthBounds(graph.lifted), choice)
    ceiling = np.full((len(graph.agent_models), graph.lifted.tracked), width_bounds.cap)
    while True:
        widths = comparison.settle(ceiling, ceiling)
        capped = np.isfinite(ceiling) & (widths >= ceiling)
        if not capped.any():
            break
        ceiling = np.where(capped, INF, ceiling)
    selection = comparison.select(widths, np.isfinite(widths))
    for margin in 4 * _rounding(comparison) * 30.0 ** np.arange(6):
        solution = fixed_point(selection.matrix * (1 + margin), selection.constants * (1 + margin))
        if solution is not None and verify(
            graph, choice, widths := selection.spread(solution, INF)
        ):
            own = comparison.own(widths) * (1 + _rounding(comparison))
            return Certificate(widths, own, spectral_radius(selection))
    nothing = np.full_like(ceiling, INF)
    return Certificate(nothing, nothing, INF)


def verify(graph: AgentGraph, choice: RelationChoice, widths: Array) -> bool:
    """Whether one step of the relations, rounded upward, takes every finite width strictly down."""
    comparison = Comparison(graph, WidthBounds(graph.lifted), choice)
    after = comparison.agreed(widths) * (1 + _rounding(comparison))
    return bool(((widths > 0) & ((after < widths) | (widths == INF))).all())


def _rounding(comparison: Comparison) -> float:
    """The relative error of one step. Every term is at least zero, so nothing cancels."""
    return (2 * comparison.longest + 16) * 2.0**-52


def spectral_radius(selection: Selection) -> float:
    matrix = selection.matrix
    if matrix.shape[0] <= 400:
        return float(abs(np.linalg.eigvals(matrix.toarray())).max(initial=0.0))
    vector, growth = np.ones(matrix.shape[0]), 0.0
    for _ in range(200):  # Adding the identity keeps the power method from cycling.
        vector = matrix @ vector + vector
        vector, growth = vector / vector.max(), float(vector.max())
    return growth - 1
