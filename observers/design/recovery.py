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
from ..synthesis.windows import windows_up_to

# A relation that reads every 60th sample serves any sensor whose period divides 60, and so on.
STRIDES = (10, 48, 56, 60, 100)
LONGEST = 300  # Steps times states in such a relation.
_POLES = (ops.RECIPROCAL, ops.REAL_POWER, ops.LOG, ops.TAN, ops.ATANH)


def recovery_relations(
    agent_model: AgentModel, tracked: Iterable[Relation], longest: int, sparse: bool, huge: float
) -> list[Relation]:
    """The shortest relations that read no past box. With `sparse`, also some for slow sensors.

    A state whose domain is narrower than `huge` starts again from that, and gets none.
    """
    system, blind = agent_model.lifted.system, agent_model.present
    n = len(system.states)
    shortest: dict[int, int] = {}
    for relation in (relation for relation in tracked if relation.width(blind, blind) < INF):
        shortest[relation.target.quantity] = min(
            relation.depth, shortest.get(relation.target.quantity, relation.depth)
        )

    def attempt(i: int, steps: int, stride: int = 1) -> Relation | None:
        float_relation = agent_model.best_relation(
            Target(i), steps * stride, blind, blind, radius=2, stride=stride
        )
        return float_relation.exact if float_relation else None

    attempts: list[Relation | None] = []
    for i, state in enumerate(system.states):
        if blind[i] < INF or width(system.box[state]) < huge:
            continue
        windows = [w for w in windows_up_to(min(longest, 2 * n))[1:] if w < shortest.get(i, INF)]
        if windows and (len(windows) == 1 or attempt(i, windows[-1])):
            attempts.append(first := next(filter(None, (attempt(i, w) for w in windows)), None))
            shortest |= {i: first.depth} if first else {}
        if sparse and (steps := shortest.get(i)):
            attempts += [
                attempt(i, steps, stride) for stride in STRIDES if n * steps * stride <= LONGEST
            ]
    return [relation for relation in attempts if relation]


def lost_beyond(agent_model: AgentModel, relations: Iterable[Relation]) -> Array:
    """For each state, the width from which the recovery relations are sure to be worth their cost."""
    limits = np.zeros(len(agent_model.lifted.system.states))
    for relation in relations:
        state = relation.target.quantity
        limits[state] = max(
            limits[state], 2 * relation.width(agent_model.present, agent_model.present)
        )
    return np.where(limits > 0, np.minimum(limits, LARGEST), LARGEST)


def recovering(graph: AgentGraph, relations: Sequence[Sequence[Relation]]) -> Mask:
    """By agent, the states that get finite bounds again once every box is infinite."""
    lifted, width_bounds = graph.lifted, WidthBounds(graph.lifted)
    states, needs = lifted.system.states, _needs(lifted)
    wrapping = [
        i
        for i, quantity in enumerate(lifted.quantities)
        if quantity.kind is Kind.READING and quantity.label in lifted.system.periods
    ]
    finite = np.zeros((len(graph.agent_models), lifted.tracked), dtype=bool)
    finite[:, : len(states)] = [is_finite(lifted.system.box[state]) for state in states]
    while True:
        own = finite.copy()
        for agent, past in enumerate(width_bounds.widths(np.where(finite, 1.0, INF))):
            present = graph.agent_models[agent].present.copy()
            past[wrapping] = INF  # It cannot be unwrapped without a finite prediction.
            for q in np.flatnonzero(past == INF):
                past[q] = past[needs[q]].max() if needs[q] else INF
            present[wrapping] = past[wrapping]
            own[agent] |= present[: lifted.tracked] < INF
            for i in np.flatnonzero(~own[agent, : len(states)]):
                own[agent, i] = (past[list(lifted.equations[i].coefficients)] < INF).all()
            for relation in relations[agent]:
                if not own[agent, relation.target.quantity]:
                    own[agent, relation.target.quantity] = relation.width(past, present) < INF
        after = np.array([own[neighbourhood].any(axis=0) for neighbourhood in graph.neighbourhoods])
        if (after == finite).all():
            return finite[:, : len(states)]
        finite = after


def _needs(lifted: Lifted) -> list[list[int]]:
    """For each expression without poles, what must be finite for it to be, width bound or no width bound."""
    needs = []
    for quantity in lifted.quantities:
        tame = quantity.kind in (Kind.TERM, Kind.READING) and not any(
            isinstance(node, Application) and node.operation in _POLES
            for node in walk([quantity.node])
        )
        needs.append(
            [lifted.index[v] for v in quantity.node.variables if tame and v in lifted.index]
        )
    return needs
