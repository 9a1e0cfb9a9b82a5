"""Rows for what is not a state: unknown inputs, and samples of unknown functions."""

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
from ..stability.comparison import WidthBounds
from ..synthesis.policy_iteration import CLOSE_ENOUGH, rungs

SAMPLE_WINDOWS = (1, 2, 4, 8, 16, 32, 64)
RADIUS = 2


@dataclass(frozen=True)
class WidthEstimate:
    """One agent's widths of every quantity: at earlier steps, and once its box is narrowed."""

    view: AgentModel
    past: Array
    present: Array

    def row(self, target: Target, window: int) -> tuple[Relation | None, float]:
        draft = self.view.best_relation(target, window, self.past, self.present, radius=RADIUS)
        row = draft.exact if draft else None
        return row, INF if row is None else row.width(self.past, self.present)


def outlooks(
    graph: AgentGraph,
    width_bounds: WidthBounds,
    widths: Array,
    own: Array,
    ambiguous: Sequence[int] = (),
) -> list[WidthEstimate]:
    found = []
    for view, past, tracked in zip(graph.views, width_bounds.widths(widths), own, strict=True):
        present = view.present.copy()
        present[: len(tracked)] = np.minimum(tracked, present[: len(tracked)])
        past[list(ambiguous)] = present[list(ambiguous)] = INF
        found.append(WidthEstimate(view, past, present))
    return found


def input_quantity(lifted: Lifted, each: Variable) -> int:
    """What stands for an unknown input in the equations: itself, its policy, or a term in it."""
    if each in lifted.system.policies:
        return lifted.index[lifted.system.policies[each]]
    renamed = [i for i in lifted.unbounded if each in lifted.quantities[i].node.variables]
    return renamed[0] if renamed else lifted.index[each]


def least_delay(
    graph: AgentGraph, seen: Sequence[WidthEstimate], quantity: int, longest: int
) -> int | None:
    """The least lag at which every agent, or else some agent, learns more than the domain."""
    lifted, partly = graph.lifted, None
    known, n = lifted.quantities[quantity].fixed_width, len(lifted.system.states)
    for delay in range(min(longest, n + 1) + 1 if known else 0):
        window = min(longest, delay + max(n, 8))
        works = np.array([each.row(Target(quantity, delay), window)[1] < known for each in seen])
        if all(works[reach].any() for reach in graph.reach):
            return delay
        if works.any() and partly is None:
            partly = delay
    return partly


def input_relations(
    outlook: WidthEstimate, target: Target, longest: int
) -> tuple[list[Relation], float]:
    """A ladder of rows up to the first that is nearly the best, and that one's width."""
    found: dict[object, Relation] = {}
    width = INF
    best = outlook.row(target, max(longest, target.lag))[1]
    for window in rungs(max(longest, target.lag)) if best < INF else ():
        row, cost = outlook.row(target, window) if window >= target.lag else (None, INF)
        if row is not None and cost < width * (1 - 1e-6):
            found[row.signature], width = row, cost
        if width <= CLOSE_ENOUGH * best:
            break
    return list(found.values()), upward(width)


def sample_relations(outlook: WidthEstimate, longest: int) -> list[Relation]:
    """For each call that enters the dynamics linearly, its means over a ladder of lengths."""
    lifted = outlook.view.lifted
    linear = {term for node in lifted.system.dynamics.values() for term in terms_of(node)}
    rows = (
        outlook.row(Target(lifted.index[call], 1, count), count)[0]
        for call in lifted.system.calls
        for count in SAMPLE_WINDOWS
        if call in linear and count <= longest
    )
    return [row for row in rows if row is not None]
