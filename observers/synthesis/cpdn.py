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
from .algorithm import Request, Synthesis
from .formulation import Formulation, SynthesisData, slope_bounds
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
        width_bounds, lifted = slope_bounds(graph.lifted), graph.lifted
        ones = np.where(np.arange(lifted.tracked) < len(lifted.system.states), 1.0, INF)
        self._noise = width_bounds.noise
        self._constants = width_bounds.constants.reshape(-1, width_bounds.most).min(axis=1)
        width_bounds.constants = np.where(width_bounds.constants < INF, 0.0, INF)
        self._slopes = width_bounds.widths(ones[None])[0]

    def _weights(self, agent: int, noise: float = 0.0) -> tuple[Array, Array]:
        agent_model, lifted = self.graph.agent_models[agent], self.graph.lifted
        past, present = self._slopes.copy(), agent_model.present.copy()
        for name in lifted.direct.keys() & agent_model.outputs:
            if present[lifted.direct[name].state] < INF:  # Its box stands for the reading.
                past[lifted.direct[name].state] = 0.0
        past[past < INF] += noise * self._constants[past < INF]
        present[present < INF] *= noise
        return past, present

    def best(self, agent: int, target: int) -> FloatRelation | None:
        weights = self._weights(agent, TIE_BREAK / self._noise)
        agent_model = self.graph.agent_models[agent]
        return agent_model.best_relation(Target(target), self.window, *weights, radius=EVERYWHERE)

    def of(self, agent: int, relation: Relation | None) -> float:
        return INF if relation is None else relation.width(*self._weights(agent))

    def first_stage(self) -> tuple[list[list[FloatRelation | None]], Array]:
        """Each agent's relations of least row sum, and those sums by agent and state."""
        graph, lifted = self.graph, self.graph.lifted
        choice, sums = [], np.zeros((len(graph.agent_models), len(lifted.system.states)))
        for agent, agent_model in enumerate(graph.agent_models):
            best = [self.best(agent, i) for i in range(lifted.tracked)]
            sums[agent] = [self.of(agent, r.exact) if r else INF for r in best[: sums.shape[1]]]
            choice.append(best)
            agent_model.patch(0, EVERYWHERE).stencil.release()
        return choice, sums


def largest_row_sum(graph: AgentGraph, sums: Array) -> float:
    """Among those that anyone relies on."""
    return float(max(sums[heard].min(axis=0).max() for heard in graph.neighbourhoods))


def synthesize_cpdn(request: Request) -> Synthesis:
    choice, sums = RowSums(request.graph, request.window).first_stage()
    figures = {"largest_row_sum": largest_row_sum(request.graph, sums)}
    return Synthesis.of_choice(request.window, choice, figures)


def cpdn_sets(graph: AgentGraph) -> list[tuple[str, ...]]:
    """For each agent, the states whose one-step row of M it can make sum to less than one."""
    states, sums = graph.lifted.system.shown_states, RowSums(graph, 1).first_stage()[1]
    return [
        tuple(x.name for x, row_sum in zip(states, own, strict=False) if upward(row_sum) < 1)
        for own in sums
    ]


def cpdn_variable_count(data: SynthesisData) -> int:
    graph = data.graph
    counts = np.array(
        [data.variables_per_relation(agent) for agent in range(len(graph.agent_models))]
    )
    return data.states * sum(
        int(counts[neighbourhood].sum()) for neighbourhood in graph.neighbourhoods
    )


def cpdn_problem(data: SynthesisData) -> Formulation:
    """Its optimum is the largest row sum. Each agent weighs copies of its neighbours' relations."""
    formulation = Formulation(data)
    program = formulation.program
    largest = program.variable(["largest row sum"], 1.0, Domain.NONNEGATIVE)
    program.objective = {largest: 1.0}
    for agent, neighbourhood in enumerate(data.graph.neighbourhoods):
        owner = f"for {data.agent_label(agent)}"
        for state in range(data.states):
            relations = [
                formulation.add_relation(other, state, 1.0, owner)
                for other in neighbourhood.tolist()
            ]
            program.require(
                {relation.scale: 1.0 for relation in relations} | {ONE: -1.0}, equality=True
            )
            gains = [(j, gain) for relation in relations for j, gain in relation.gains.items()]
            program.require(combined((-1.0, gain) for _, gain in gains) | {largest: 1.0})
            unused = combined((1.0, gain) for j, gain in gains if j >= data.states)
            program.require(unused, equality=True)
    return formulation


def cpdn_condition(graph: AgentGraph, names: Sequence[object]) -> Condition:
    """For one-step relations. A pair passes on an exact relation only, with its sum rounded upward."""
    sums, lifted, work = RowSums(graph, 1), graph.lifted, 0
    states, solved = lifted.system.states, set[int]()

    @cache
    def row_sum(agent: int, state: int) -> float:
        nonlocal work
        agent_model = graph.agent_models[agent]
        solved.add(agent)
        work += sum(len(lifted.equations[i].coefficients) for i in agent_model.equations)
        if (float_relation := sums.best(agent, state)) is None:
            return INF
        approximate = sums.of(agent, float_relation.approximate)
        return upward(sums.of(agent, float_relation.exact)) if approximate < 1 else approximate

    # A state that no sensor reads is the likeliest to fail, and a small neighbourhood the cheapest.
    read = {
        q
        for equation in lifted.equations
        if equation.output is not None
        for q in equation.coefficients
    }
    agents = sorted(range(len(names)), key=lambda agent: len(graph.neighbourhoods[agent]))
    pairs = [(a, s) for s in sorted(range(len(states)), key=read.__contains__) for a in agents]
    best: dict[tuple[int, int], float] = {}
    failed: list[tuple[int, int]] = []
    for agent, state in pairs:
        if work > (BRIEF_WORK if failed else MOST_WORK):
            break
        best[agent, state] = min(
            row_sum(other, state) for other in graph.neighbourhoods[agent].tolist()
        )
        if not best[agent, state] < 1:
            failed.append((agent, state))

    for agent in solved:
        graph.agent_models[agent].patch(0, EVERYWHERE).stencil.release()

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
    size = size if largest < INF else "infinite, as some agent hears of no finite relation"
    return Condition(
        False,
        "No row of M that sums to less than 1 was found among the neighbours, for these pairs of "
        f"agent and state: {who}. The largest row sum is {size}.{stopped} {only_sufficient}",
    )
