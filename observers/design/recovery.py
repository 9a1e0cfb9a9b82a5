"""Finding a state again once its box is huge, as after a conflict or a long gap."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...modeling.arithmetic.intervals import LARGEST
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Mask
from ...modeling.expressions import operations as ops
from ...modeling.expressions.graph import Application, walk
from ...modeling.expressions.ranges import is_finite, width
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ..relations.agents import AgentGraph, AgentModel
from ..relations.relation import Relation, Target
from ..stability.comparison import WidthBounds
from ..synthesis.policy_iteration import rungs

# A row that reads every 60th sample serves any sensor whose period divides 60, and so on.
STRIDES = (10, 48, 56, 60, 100)
LONGEST = 300  # Steps times states in such a row.
_POLES = (ops.RECIPROCAL, ops.REAL_POWER, ops.LOG, ops.TAN, ops.ATANH)


def recovery_relations(
    view: AgentModel, rows: Iterable[Relation], longest: int, sparse: bool, huge: float
) -> list[Relation]:
    """The shortest rows that read no past box. With `sparse`, also some for slow sensors.

    A state whose domain is narrower than `huge` starts again from that, and gets none.
    """
    system, blind = view.lifted.system, view.present
    n = len(system.states)
    shortest: dict[int, int] = {}
    for row in (row for row in rows if row.width(blind, blind) < INF):
        shortest[row.target.quantity] = min(row.depth, shortest.get(row.target.quantity, row.depth))

    def attempt(i: int, steps: int, stride: int = 1) -> Relation | None:
        draft = view.best_relation(Target(i), steps * stride, blind, blind, radius=2, stride=stride)
        return draft.exact if draft else None

    found: list[Relation | None] = []
    for i, state in enumerate(system.states):
        if blind[i] < INF or width(system.box[state]) < huge:
            continue
        windows = [w for w in rungs(min(longest, 2 * n))[1:] if w < shortest.get(i, INF)]
        if windows and (len(windows) == 1 or attempt(i, windows[-1])):
            found.append(first := next(filter(None, (attempt(i, w) for w in windows)), None))
            shortest |= {i: first.depth} if first else {}
        if sparse and (steps := shortest.get(i)):
            found += [attempt(i, steps, each) for each in STRIDES if n * steps * each <= LONGEST]
    return [row for row in found if row]


def lost_beyond(view: AgentModel, rows: Iterable[Relation]) -> Array:
    """For each state, the width from which the recovery rows are sure to be worth their cost."""
    limits = np.zeros(len(view.lifted.system.states))
    for row in rows:
        state = row.target.quantity
        limits[state] = max(limits[state], 2 * row.width(view.present, view.present))
    return np.where(limits > 0, np.minimum(limits, LARGEST), LARGEST)


def recovering(graph: AgentGraph, rows: Sequence[Sequence[Relation]]) -> Mask:
    """By agent, the states that get finite bounds again once every box is infinite."""
    lifted, width_bounds = graph.lifted, WidthBounds(graph.lifted)
    states, needs = lifted.system.states, _needs(lifted)
    wrapping = [
        i
        for i, each in enumerate(lifted.quantities)
        if each.kind is Kind.READING and each.label in lifted.system.periods
    ]
    finite = np.zeros((len(graph.views), lifted.tracked), dtype=bool)
    finite[:, : len(states)] = [is_finite(lifted.system.box[each]) for each in states]
    while True:
        own = finite.copy()
        for agent, past in enumerate(width_bounds.widths(np.where(finite, 1.0, INF))):
            present = graph.views[agent].present.copy()
            past[wrapping] = INF  # It cannot be unwrapped without a finite prediction.
            for q in np.flatnonzero(past == INF):
                past[q] = past[needs[q]].max() if needs[q] else INF
            present[wrapping] = past[wrapping]
            own[agent] |= present[: lifted.tracked] < INF
            for i in np.flatnonzero(~own[agent, : len(states)]):
                own[agent, i] = (past[list(lifted.equations[i].coefficients)] < INF).all()
            for row in rows[agent]:
                if not own[agent, row.target.quantity]:
                    own[agent, row.target.quantity] = row.width(past, present) < INF
        after = np.array([own[reach].any(axis=0) for reach in graph.reach])
        if (after == finite).all():
            return finite[:, : len(states)]
        finite = after


def _needs(lifted: Lifted) -> list[list[int]]:
    """For each expression without poles, what must be finite for it to be, law or no law."""
    found = []
    for each in lifted.quantities:
        tame = each.kind in (Kind.TERM, Kind.READING) and not any(
            isinstance(node, Application) and node.operation in _POLES for node in walk([each.node])
        )
        found.append([lifted.index[v] for v in each.node.variables if tame and v in lifted.index])
    return found
