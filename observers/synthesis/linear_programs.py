"""The linear syntheses, each posed for all agents at once: least widths, and the least l1 gain.

They share one constraint, which says that M has a linear Lyapunov function: how much an agent
relies on its neighbours' relations for a quantity covers how much its own draw on that one.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...modeling.arrays import Array
from ...modeling.lifting.terms import Kind
from ..relations.relation import Relation
from ..solvers.highs import SolverFailure
from ..solvers.program import ONE, Domain, combined
from ..solvers.solve import Optimum, solve_linear
from .algorithm import most_variables
from .formulation import Channel, Formulation, SynthesisData

MILP_LIMIT = most_variables(10_000)
HEADROOM = 10.0  # The big M of a share, over the most that the two linear programs give it.


def stable_relations(data: SynthesisData, rate: float = 1.0) -> Formulation:
    """Feasible exactly when some relations give the states' M a spectral radius below the rate."""
    formulation, graph = Formulation(data, rate), data.graph
    program, units = formulation.program, data.sizes.max() / data.sizes
    formulation.add_relations(units)
    uses: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for (agent, target), relation in formulation.relations.items():
        heard, label = graph.neighbourhoods[agent].tolist(), graph.lifted.quantities[target].label
        for other in heard:
            share = relation.scale
            if len(graph.agent_models) > 1:
                name = "share", data.agent_label(agent), label, data.agent_label(other)
                share = program.variable(name, float(units[agent, target]), Domain.NONNEGATIVE)
                uses[other, target][share] = 1.0
            formulation.shares[agent, other, target] = share
        relied = {formulation.shares[agent, other, target]: rate for other in heard}
        own = (formulation.relations[agent, i] for i in range(graph.lifted.tracked))
        drawn = [(-1.0, drawing.gains[target]) for drawing in own if target in drawing.gains]
        demand = float(target < data.states)  # A direction counts only through the states.
        program.require(combined([(1.0, relied), *drawn, (-demand, {ONE: 1.0})]))
    for key, shares in uses.items():
        program.require(shares | {formulation.relations[key].scale: -1.0}, equality=True)
    return formulation


def width_problem(data: SynthesisData) -> Formulation:
    """Its optimum is the sum of the states' least widths, over all agents."""
    formulation = stable_relations(data)
    formulation.program.objective = _total_width(formulation)
    return formulation


def _total_width(formulation: Formulation) -> dict[int, float]:
    return combined((1.0, relation.constant) for relation in formulation.relations.values())


def pin_readings(formulation: Formulation, relations: Sequence[Relation | None]) -> None:
    """Fix a lone observer's gains to those of the given relations."""
    lifted = formulation.data.graph.lifted
    for (_, target), scaled in formulation.relations.items():
        if (relation := relations[target]) is None:
            formulation.program.require({scaled.scale: 1.0}, equality=True)
            continue
        gains = {
            (int(lag), lifted.quantities[q].label): float(value)
            for lag, q, value in zip(
                relation.lags, relation.quantities, relation.coefficients, strict=True
            )
            if lifted.quantities[q].kind is Kind.READING
        }
        for instance, variable in scaled.multipliers.items():
            lag, i = divmod(instance, len(scaled.patch.equations))
            if (output := lifted.equations[scaled.patch.equations[i]].output) is not None:
                given = gains.get((lag, output), 0.0), {scaled.scale: -1.0}
                formulation.program.require(
                    combined([(1.0, {variable: 1.0}), given]), equality=True
                )


def channel_weight(data: SynthesisData, width: float) -> float:
    """As published, a lone observer weighs each noise by its width, and a network does not."""
    return width if len(data.graph.agent_models) == 1 else 1.0


def l1_problem(data: SynthesisData) -> Formulation:
    """Its optimum gamma is the most that any one noise adds to the sum of the states' widths."""
    formulation = stable_relations(data)
    program = formulation.program
    effects: dict[Channel, dict[int, float]] = defaultdict(dict)
    for relation in formulation.relations.values():
        for channel, (slack, width) in relation.channels.items():
            effects[channel][slack] = -channel_weight(data, width)
    unit = channel_weight(data, float(data.sizes.max()))
    gamma = program.variable(["gamma"], unit, Domain.NONNEGATIVE)
    for effect in effects.values():
        program.require(effect | {gamma: 1.0})
    program.objective = {gamma: 1.0}
    return formulation


def _optimum(formulation: Formulation) -> Optimum:
    if (optimum := solve_linear(formulation.program)) is None:
        raise SolverFailure("HiGHS took the problem to be infeasible")
    return optimum


def solve_l1(data: SynthesisData) -> tuple[Formulation, Optimum]:
    """Many designs share the least gamma. This takes the narrowest."""
    formulation = l1_problem(data)
    program, first = formulation.program, _optimum(formulation)
    [gamma] = program.objective
    program.require({gamma: -1.0, ONE: float(first.values[gamma]) * (1 + 1e-8)})
    program.objective = _total_width(formulation)
    return formulation, solve_linear(program) or first


def solve_milp(data: SynthesisData) -> tuple[Formulation, Optimum]:
    formulation = milp_problem(data)
    return formulation, _optimum(formulation)


def milp_problem(data: SynthesisData) -> Formulation:
    """The l1 problem, in which each agent relies on one neighbour only for each quantity."""
    formulation = l1_problem(data)
    program, graph = formulation.program, data.graph
    # The variables of the width problem come first in this one, in the same order.
    narrowest = solve_linear(width_problem(data).program)
    known = [optimum.values for optimum in (narrowest, solve_linear(program)) if optimum]

    def relied(values: Array, agent: int, target: int) -> Array:
        return values[
            [formulation.shares[agent, other, target] for other in graph.neighbourhoods[agent]]
        ]

    for agent, target in formulation.relations:
        totals = (
            relied(values, anyone, target).sum()
            for values in known
            for anyone in range(len(graph.agent_models))
        )
        most, choices = HEADROOM * float(max([1.0, *totals])), []
        for other in graph.neighbourhoods[agent].tolist():
            share = formulation.shares[agent, other, target]
            label = graph.lifted.quantities[target].label
            name = "choice", data.agent_label(agent), label, data.agent_label(other)
            choices.append(choice := program.variable(name, 1.0, Domain.BINARY))
            program.require({choice: most, share: -1.0})
        program.require(dict.fromkeys(choices, 1.0) | {ONE: -1.0}, equality=True)
        if narrowest:
            best = int(np.argmax(relied(narrowest.values, agent, target)))
            program.start |= {choice: float(i == best) for i, choice in enumerate(choices)}
    return formulation
