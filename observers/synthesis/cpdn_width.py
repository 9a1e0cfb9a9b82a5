"""The second stage after CPDN: the least widths under which every agent keeps its set.

An agent's *set* is the states whose row of M it can make sum to less than one. Minimising the
noise term alone, as published, lets those sums climb to one and can widen the result. Here each
agent minimises the whole row M e + b, at widths that it learns from its neighbours. Its first
relation is always among the choices, so no width can grow.
"""

from contextlib import suppress

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ..relations.agents import FloatRelation, made_exact
from ..solvers.highs import SolverFailure
from ..solvers.program import ONE, combined
from ..solvers.solve import solve_linear
from ..stability.comparison import Comparison
from .algorithm import Request, Synthesis
from .cpdn import RowSums, largest_row_sum
from .formulation import Formulation, ScaledRelation, SynthesisData, slope_bounds
from .linear_programs import width_problem
from .policy_iteration import EVERYWHERE, Given, PolicyIteration

MOST_ROW_SUM = 0.999  # For a state in the set, unless its least sum is above this.


def row_sum_limits(least_sums: Array) -> Array:
    """By agent and state; inf outside the agent's set."""
    return np.where(least_sums < 1, np.maximum(least_sums, MOST_ROW_SUM), INF)


def _limit_row_sum(formulation: Formulation, relation: ScaledRelation, limit: float) -> None:
    states, gains = formulation.data.states, relation.gains.items()
    row_sum = combined((-1.0, gain) for j, gain in gains if j < states)
    formulation.program.require(row_sum | {relation.scale: limit})
    directions = combined((1.0, gain) for j, gain in gains if j >= states)
    formulation.program.require(directions, equality=True)


class _WithinSets(PolicyIteration):
    """Policy iteration over the relations that keep to the limits, from those of the first stage."""

    def __init__(self, request: Request) -> None:
        super().__init__(request.graph, slope_bounds(request.graph.lifted), request.progress)
        self.sums = RowSums(request.graph, request.window)
        self.choice, least_sums = self.sums.first_stage()
        self.widths = self.comparison.settle(self.ceiling, self.ceiling)
        self.radii[:] = EVERYWHERE
        self._limits = row_sum_limits(least_sums)
        self._data = SynthesisData(request.graph, request.window, self.width_bounds)

    def best_relation(
        self, agent: int, i: int, window: int, past: Array, radius: int, given: Given | None
    ) -> FloatRelation | None:
        best = super().best_relation(agent, i, window, past, radius, given)
        limit = self._limits[agent, i] if i < self._data.states else INF
        if best is None or self.sums.of(agent, best.approximate) <= limit:
            return best
        formulation = Formulation(self._data)
        relation, program = formulation.add_relation(agent, i, 1.0), formulation.program
        program.require({relation.scale: 1.0, ONE: -1.0}, equality=True)
        _limit_row_sum(formulation, relation, float(limit))
        widths = np.minimum(self.widths[agent], self.cap).tolist()
        shares = [(widths[j], gain) for j, gain in relation.gains.items()]
        program.objective = combined([*shares, (1.0, relation.constant)])
        with suppress(SolverFailure):  # The relation so far then stays.
            if optimum := solve_linear(program):
                limited = formulation.float_relation(relation, formulation.cleaned(optimum.values))
                if limited and self.sums.of(agent, limited.exact) < 1:
                    return limited
        return None


def synthesize_cpdn_width(request: Request) -> Synthesis:
    iteration, graph = _WithinSets(request), request.graph
    first_stage = [list(own) for own in iteration.choice]
    iteration.improve(request.window)
    # A relation that bounds nothing for good still serves when messages are lost.
    choice = [
        [second or first for second, first in zip(*pair, strict=True)]
        for pair in zip(iteration.choice, first_stage, strict=True)
    ]
    states, exact = len(graph.lifted.system.states), made_exact(choice)
    sums = [[iteration.sums.of(a, r) for r in own[:states]] for a, own in enumerate(exact)]
    widths = Comparison(graph, iteration.width_bounds, exact).agreed(iteration.widths)
    figures = {
        "total_width": float(widths[:, :states].sum()),
        "largest_row_sum": largest_row_sum(graph, np.array(sums)),
    }
    return Synthesis.of_choice(request.window, choice, figures)


def cpdn_width_problem(data: SynthesisData) -> Formulation:
    """The width problem under the sets, whose optimum the agents reach without a centre."""
    formulation = width_problem(data)
    limits = row_sum_limits(RowSums(data.graph, data.window).first_stage()[1])
    for agent, state in np.argwhere(limits < INF).tolist():
        _limit_row_sum(
            formulation, formulation.relations[agent, state], limits[agent, state].item()
        )
    return formulation
