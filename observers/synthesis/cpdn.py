"""Collective positive detectability over neighbourhoods: a design that each agent makes alone.

Each agent minimises every row sum of its own M. The condition holds if, for each agent and state,
some neighbour's row sums to less than one. It fails whenever information has to be relayed.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arithmetic.upper_bounds import upward
from ...modeling.arrays import Array
from ...modeling.conditions import Condition
from ...modeling.errors import listing
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Relation, Target
from ..solvers.program import ONE, Domain, combined
from .formulation import Formulation, Setting, slope_laws
from .policy_iteration import EVERYWHERE

# Work is counted in coefficients, summed over the linear programs that are solved.
BRIEF_WORK = 100_000  # Past this, the check ends as soon as some pair has failed.
MOST_WORK = 3_000_000
# The weight left to the noise. It chooses among rows of one sum, and without it the simplex method
# stalls on sensors that are nearly alike.
TIE_BREAK = 1e-7


class RowSums:
    """Row sums are widths, where every state's width is one and there is no noise."""

    def __init__(self, graph: AgentGraph, window: int) -> None:
        self.graph, self.window = graph, window
        width_bounds, lifted = slope_laws(graph.lifted), graph.lifted
        ones = np.where(np.arange(lifted.tracked) < len(lifted.system.states), 1.0, INF)
        self._noise = width_bounds.noise
        self._constants = width_bounds.constants.reshape(-1, width_bounds.most).min(axis=1)
        width_bounds.constants = np.where(width_bounds.constants < INF, 0.0, INF)
        self._slopes = width_bounds.widths(ones[None])[0]

    def _weights(self, agent: int, noise: float = 0.0) -> tuple[Array, Array]:
        view, lifted = self.graph.views[agent], self.graph.lifted
        past, present = self._slopes.copy(), view.present.copy()
        for name in lifted.direct.keys() & view.outputs:
            if present[lifted.direct[name].state] < INF:  # Its box stands for the reading.
                past[lifted.direct[name].state] = 0.0
        past[past < INF] += noise * self._constants[past < INF]
        present[present < INF] *= noise
        return past, present

    def best(self, agent: int, target: int) -> FloatRelation | None:
        weights = self._weights(agent, TIE_BREAK / self._noise)
        view = self.graph.views[agent]
        return view.best_relation(Target(target), self.window, *weights, radius=EVERYWHERE)

    def of(self, agent: int, row: Relation | None) -> float:
        return INF if row is None else row.width(*self._weights(agent))


def cpdn_design(graph: AgentGraph, window: int) -> tuple[list[list[FloatRelation | None]], float]:
    """Each agent's rows, and the largest row sum that anyone relies on."""
    sums, lifted = RowSums(graph, window), graph.lifted
    drafts, own = [], np.zeros((len(graph.views), len(lifted.system.states)))
    for agent, view in enumerate(graph.views):
        rows = [sums.best(agent, i) for i in range(lifted.tracked)]
        own[agent] = [sums.of(agent, each.exact) if each else INF for each in rows[: own.shape[1]]]
        drafts.append(rows)
        view.patch(0, EVERYWHERE).stencil.release()
    return drafts, float(max(own[reach].min(axis=0).max() for reach in graph.reach))


def cpdn_problem(setting: Setting) -> Formulation:
    """Its optimum is the largest row sum. Each agent blends its own copies of its neighbours' rows."""
    found = Formulation(setting)
    program = found.program
    largest = program.variable(["largest row sum"], 1.0, Domain.NONNEGATIVE)
    program.objective = {largest: 1.0}
    for agent, reach in enumerate(setting.graph.reach):
        owner = f"for {setting.agent_label(agent)}"
        for state in range(setting.states):
            rows = [found.add_row(other, state, 1.0, owner) for other in reach.tolist()]
            program.require({row.scale: 1.0 for row in rows} | {ONE: -1.0}, equality=True)
            gains = [(j, gain) for row in rows for j, gain in row.gains.items()]
            program.require(combined((-1.0, gain) for _, gain in gains) | {largest: 1.0})
            unused = combined((1.0, gain) for j, gain in gains if j >= setting.states)
            program.require(unused, equality=True)
    return found


def cpdn_condition(graph: AgentGraph, names: Sequence[object]) -> Condition:
    """For one-step rows. A pair passes on an exact row only, with its sum rounded upward."""
    sums, lifted, work = RowSums(graph, 1), graph.lifted, 0
    states, solved = lifted.system.states, set[int]()

    @cache
    def row_sum(agent: int, state: int) -> float:
        nonlocal work
        view = graph.views[agent]
        solved.add(agent)
        work += sum(len(lifted.equations[i].coefficients) for i in view.equations)
        if (draft := sums.best(agent, state)) is None:
            return INF
        found = sums.of(agent, draft.row)
        return upward(sums.of(agent, draft.exact)) if found < 1 else found

    # A state that no sensor reads is the likeliest to fail, and a small neighbourhood the cheapest.
    read = {q for each in lifted.equations if each.output is not None for q in each.coefficients}
    agents = sorted(range(len(names)), key=lambda agent: len(graph.reach[agent]))
    pairs = [(a, s) for s in sorted(range(len(states)), key=read.__contains__) for a in agents]
    best: dict[tuple[int, int], float] = {}
    failed: list[tuple[int, int]] = []
    for agent, state in pairs:
        if work > (BRIEF_WORK if failed else MOST_WORK):
            break
        best[agent, state] = min(row_sum(other, state) for other in graph.reach[agent].tolist())
        if not best[agent, state] < 1:
            failed.append((agent, state))

    for agent in solved:
        graph.views[agent].patch(0, EVERYWHERE).stencil.release()

    largest = max(best.values())
    stopped = ""
    if len(best) < len(pairs):
        stopped = f" The check stopped after {len(best)} of the {len(pairs)} pairs."
    only_sufficient = "This condition is only sufficient, and the certificate does not rest on it."
    if not failed:
        return Condition(
            None if stopped else True,
            f"For each agent and state{' checked' * bool(stopped)}, a neighbour has a row of M that "
            f"sums to less than 1. The largest row sum is {largest:.5g}.{stopped} {only_sufficient}",
        )
    who = listing((f"{names[a]}: {states[s].name}" for a, s in sorted(failed)), 12)
    size = f"{'at least ' * bool(stopped)}{largest:.5g}"
    size = size if largest < INF else "infinite, as some agent hears of no finite row"
    return Condition(
        False,
        "No row of M that sums to less than 1 was found among the neighbours, for these pairs of "
        f"agent and state: {who}. The largest row sum is {size}.{stopped} {only_sufficient}",
    )
