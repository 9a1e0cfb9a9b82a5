"""Designs the relations that bound unknown inputs, and samples of unknown functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arithmetic.upper_bounds import upward
from ...modeling.arrays import Array
from ...modeling.expressions.graph import Variable, terms_of
from ...modeling.lifting.lifting import Lifted
from ..relations.agents import AgentGraph, AgentModel
from ..relations.relation import Relation, Target
from ..stability.certificate import Certificate
from ..stability.comparison import WidthBounds
from ..synthesis.windows import CLOSE_ENOUGH, windows_up_to

SAMPLE_WINDOWS = (1, 2, 4, 8, 16, 32, 64)
RADIUS = 2


@dataclass(frozen=True)
class WidthEstimate:
    """One agent's widths of every quantity: at earlier steps, and once its box is narrowed."""

    agent_model: AgentModel
    past: Array
    present: Array

    def best(self, target: Target, window: int) -> tuple[Relation | None, float]:
        float_relation = self.agent_model.best_relation(
            target, window, self.past, self.present, radius=RADIUS
        )
        relation = float_relation.exact if float_relation else None
        return relation, INF if relation is None else relation.width(self.past, self.present)


def width_estimates(
    graph: AgentGraph,
    width_bounds: WidthBounds,
    widths: Array,
    own: Array,
    ambiguous: Sequence[int] = (),
) -> list[WidthEstimate]:
    estimates = []
    for agent_model, past, tracked in zip(
        graph.agent_models, width_bounds.widths(widths), own, strict=True
    ):
        present = agent_model.present.copy()
        present[: len(tracked)] = np.minimum(tracked, present[: len(tracked)])
        past[list(ambiguous)] = present[list(ambiguous)] = INF
        estimates.append(WidthEstimate(agent_model, past, present))
    return estimates


def proved_estimates(graph: AgentGraph, certificate: Certificate) -> list[WidthEstimate]:
    return width_estimates(
        graph, WidthBounds(graph.lifted), certificate.widths, certificate.own, certificate.ambiguous
    )


def input_quantity(lifted: Lifted, unknown_input: Variable) -> int:
    """What stands for an unknown input in the equations: itself, its policy, or a term in it."""
    if unknown_input in lifted.system.policies:
        return lifted.index[lifted.system.policies[unknown_input]]
    renamed = [i for i in lifted.unbounded if unknown_input in lifted.quantities[i].node.variables]
    return renamed[0] if renamed else lifted.index[unknown_input]


def least_delay(
    graph: AgentGraph, estimates: Sequence[WidthEstimate], quantity: int, longest: int
) -> int | None:
    """The least lag at which every agent, or else some agent, learns more than the domain."""
    lifted, partly = graph.lifted, None
    known, n = lifted.quantities[quantity].fixed_width, len(lifted.system.states)
    for delay in range(min(longest, n + 1) + 1 if known else 0):
        window = min(longest, delay + max(n, 8))
        works = np.array(
            [estimate.best(Target(quantity, delay), window)[1] < known for estimate in estimates]
        )
        if all(works[neighbourhood].any() for neighbourhood in graph.neighbourhoods):
            return delay
        if works.any() and partly is None:
            partly = delay
    return partly


def input_relations(
    estimate: WidthEstimate, target: Target, longest: int
) -> tuple[list[Relation], float]:
    """Ever longer relations up to the first that is nearly the best, and that one's width."""
    relations: dict[object, Relation] = {}
    width = INF
    best = estimate.best(target, max(longest, target.lag))[1]
    for window in windows_up_to(max(longest, target.lag)) if best < INF else ():
        relation, cost = estimate.best(target, window) if window >= target.lag else (None, INF)
        if relation is not None and cost < width * (1 - 1e-6):
            relations[relation.signature], width = relation, cost
        if width <= CLOSE_ENOUGH * best:
            break
    return list(relations.values()), upward(width)


def sample_relations(estimate: WidthEstimate, longest: int) -> list[Relation]:
    """For each call that enters the dynamics linearly, its means over several lengths."""
    lifted = estimate.agent_model.lifted
    if not lifted.system.calls:
        return []
    estimate = _made_finite(estimate)
    linear = {term for node in lifted.system.dynamics.values() for term in terms_of(node)}
    relations = (
        estimate.best(Target(lifted.index[call], 1, count), count)[0]
        for call in lifted.system.calls
        for count in SAMPLE_WINDOWS
        if call in linear and count <= longest
    )
    return [relation for relation in relations if relation is not None]


def _made_finite(estimate: WidthEstimate) -> WidthEstimate:
    """A sample is worth taking even from boxes whose widths have no bound."""
    lifted = estimate.agent_model.lifted
    width_bounds, widths = WidthBounds(lifted, nominal=True), estimate.past[: lifted.tracked]
    widths = np.where(widths < INF, widths, 1e3 * width_bounds.noise)
    present = estimate.present.copy()
    present[: lifted.tracked] = widths
    return WidthEstimate(estimate.agent_model, width_bounds.widths(widths[None])[0], present)
