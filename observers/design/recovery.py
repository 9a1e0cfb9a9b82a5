"""Relations for when a box is huge or infinite: at the start, after a conflict, or after a gap."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ...modeling.arithmetic.intervals import LARGEST
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Mask
from ...modeling.expressions.ranges import width
from ..relations.agents import AgentGraph, AgentModel
from ..relations.relation import Relation, Target
from ..stability.comparison import WidthBounds
from ..synthesis.windows import windows_up_to
from .finiteness import Finiteness

# A relation that reads every 60th sample serves any sensor whose period divides 60, and so on.
STRIDES = (10, 48, 56, 60, 100)
LONGEST = 300  # Steps times states in such a relation.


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


def start_up_relations(
    graph: AgentGraph, relations: Sequence[Sequence[Relation]], wanted: Mask, longest: int
) -> list[list[Relation]]:
    """By agent, short relations for the `wanted` states that the first steps would leave infinite.

    A relation cannot be used before its window has filled, and by then the boxes that it reads may
    be infinite, as where an unbounded input enters the prediction.
    """
    lifted, width_bounds = graph.lifted, WidthBounds(graph.lifted)
    n = len(lifted.system.states)
    added: list[list[Relation]] = [[] for _ in relations]
    for window in windows_up_to(min(longest, 2 * n)):
        finiteness = Finiteness(graph, [[*a, *b] for a, b in zip(relations, added, strict=True)])
        frames = np.array(list(islice(finiteness.from_start(), window + 1)))
        readable = frames[:-1, :, : lifted.tracked].all(axis=0)
        past = width_bounds.widths(np.where(readable, 1e3 * width_bounds.noise, INF))
        for agent, i in np.argwhere(wanted & ~frames[-1, :, :n]).tolist():
            model = graph.agent_models[agent]
            best = model.best_relation(Target(i), window, past[agent], model.present, radius=2)
            if best and best.exact and not best.exact.is_trivial:
                added[agent].append(best.exact)
    return added
