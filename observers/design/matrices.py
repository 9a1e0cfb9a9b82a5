"""A design as the publications write it: gain matrices, and the comparison system's M and b."""

from dataclasses import dataclass

import numpy as np

from ...modeling.arithmetic.exact import nearest, scalar
from ...modeling.arrays import Array
from ...modeling.expressions.graph import terms_of
from ...modeling.lifting.lifting import Lifted
from ..relations.agents import AgentGraph, AgentModel
from ..relations.relation import Relation
from ..stability.comparison import Comparison, WidthBounds
from .plan import Plan


@dataclass(frozen=True, eq=False)
class ComparisonMatrices:
    """The widths obey ``e <= M e + b``, where on the right each e is its largest over the window.

    Attributes
    ----------
    M, b : arrays
        No entry is negative. Where there is no relation for a state, its entry of b is inf.
    names : tuple of str
        What the rows stand for: the states, and then any directions from `coordinates`.
    """

    M: Array
    b: Array
    names: tuple[str, ...]


def comparison_matrices(graph: AgentGraph, plan: Plan) -> list[ComparisonMatrices]:
    """Each agent's, before the exchange. A term has the bound that is least at the steady widths."""
    lifted, width_bounds = graph.lifted, WidthBounds(graph.lifted)
    comparison = Comparison(graph, width_bounds, plan.choice)
    tracked, count = lifted.tracked, len(lifted.quantities)
    names = tuple(quantity.label for quantity in lifted.quantities[:tracked])
    matrices = []
    for agent, chosen in enumerate(width_bounds.choices(plan.certificate.widths)):
        rows = slice(agent * tracked, (agent + 1) * tracked)
        weights = comparison.weights[rows, agent * count : (agent + 1) * count]
        constants = comparison.constants[rows] + weights @ width_bounds.constants[chosen]
        matrices.append(
            ComparisonMatrices((weights @ width_bounds.matrix[chosen]).toarray(), constants, names)
        )
    return matrices


def gain_matrices(
    graph: AgentGraph, plan: Plan, agent: int, sensors: tuple[str, ...]
) -> dict[str, Array]:
    """For one-step relations: x+ = T f(x) + L (y - h(x)) + Gamma y+, less Gamma times the noise."""
    lifted, n = graph.lifted, len(graph.lifted.system.states)
    rows = [
        _row_of_gains(graph.agent_models[agent], relation, sensors)
        if relation is not None
        else _prediction_row(lifted, i, len(sensors))
        for i, relation in enumerate(plan.choice[agent])
    ]
    weights, gain, newest = np.split(np.array(rows) + 0.0, [n, n + len(sensors)], axis=1)
    return {"L": gain, "T": weights, "Gamma": newest}


def _row_of_gains(agent_model: AgentModel, relation: Relation, sensors: tuple[str, ...]) -> Array:
    """The rows of T, L and Gamma, side by side."""
    lifted, n = agent_model.lifted, len(agent_model.lifted.system.states)
    weights, gains = np.zeros(n), np.zeros((2, len(sensors)))  # The gains are by lag.
    for i, lag, multiplier in zip(*relation.multipliers, strict=True):
        if i < n:
            weights[i] = -multiplier
        elif (output := lifted.equations[i].output) is not None:
            gains[lag, sensors.index(output)] = multiplier
    # Of a state that is read directly, a relation takes the newest box in place of the reading.
    newest = (relation.lags == 0) & (relation.quantities < n)
    direct = [name for name in agent_model.outputs if name in lifted.direct]
    for i, share in zip(relation.quantities[newest], relation.coefficients[newest], strict=True):
        if readers := [name for name in direct if lifted.direct[name].state == i]:
            best = min(readers, key=lambda name: lifted.direct[name].width)
            slope = terms_of(lifted.system.outputs[best])[lifted.system.states[i]]
            gains[0, sensors.index(best)] += share / nearest(scalar(slope))
    return np.concatenate([weights, gains[1], gains[0]])


def _prediction_row(lifted: Lifted, target: int, sensors: int) -> Array:
    """What is left without a relation; NaN where an unbounded input would not cancel."""
    states, terms = lifted.system.states, terms_of(lifted.quantities[target].node)
    weights = [nearest(scalar(terms[state])) if state in terms else 0.0 for state in states]
    equations = (lifted.equations[i] for i in np.flatnonzero(weights))
    is_attacked = any(not e.coefficients.keys().isdisjoint(lifted.unbounded) for e in equations)
    return np.array([*weights, *[0.0] * (2 * sensors)]) * (np.nan if is_attacked else 1.0)
