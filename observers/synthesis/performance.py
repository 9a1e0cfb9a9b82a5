"""What a synthesis achieved, recomputed in floating point from the relations that are emitted.

Only the weights on width bounds and on neighbours are the solver's. Any give a valid comparison
system, since the observer takes the least of them.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ..stability.comparison import Comparison, RelationChoice, fixed_point
from .formulation import Channel, Formulation
from .linear_programs import channel_weight


@dataclass(frozen=True)
class ComparisonSystem:
    """e <= M e + B 1, for the agents' states and the directions that those depend on."""

    matrix: sparse.csr_array
    noise: sparse.csr_array  # Each column is weighted as the gain gamma weighs it.
    observed: Array  # One for a state, and zero for a direction.
    scales: Array
    rate: float  # The contraction that was asked for.

    def responses(self) -> Array | None:
        """The lasting effect of each noise on each state's width; None if widths do not settle."""
        if fixed_point(self.matrix, np.ones(len(self.observed))) is None:
            return None
        system = splu(sparse.csc_array(sparse.eye_array(len(self.observed)) - self.matrix))
        return system.solve(self.noise.toarray())[self.observed > 0]

    def l1_gain(self) -> float:
        responses = self.responses()
        return INF if responses is None else float(responses.sum(axis=0).max())

    def hinf_gain(self) -> float:
        """A nonnegative system's gain is greatest at frequency zero."""
        responses = self.responses()
        return INF if responses is None else float(np.linalg.norm(responses, 2))

    def ultimate_bound(self) -> float:
        roots = np.sqrt(self.scales)
        if not roots.all():
            return INF
        norm = float(np.linalg.norm(roots[:, None] * self.matrix.toarray() / roots, 2))
        rate = max(norm, self.rate)
        forcing = np.linalg.norm(roots * self.noise.sum(axis=1)) / roots[self.observed > 0].min()
        return float(forcing / (1 - rate)) if rate < 1 else INF


def comparison_system(
    formulation: Formulation, values: Array, choice: RelationChoice
) -> ComparisonSystem:
    """Where the solution is silent, the choices are those of the narrowest design."""
    data, graph = formulation.data, formulation.data.graph
    own = Comparison(graph, data.width_bounds, choice).own(data.sizes)
    nodes = [(agent, i) for agent in range(len(graph.agent_models)) for i in range(data.states)]
    index = {node: k for k, node in enumerate(nodes)}
    channels: dict[Channel, int] = {}
    gains: dict[tuple[int, int], float] = defaultdict(float)
    noise: dict[tuple[int, int], float] = defaultdict(float)

    def add(node: int, weight: float, agent: int, target: int) -> None:
        relation, scaled = choice[agent][target], formulation.relations[agent, target]
        if relation is None:
            gains[node, node] += 2.0  # Nothing bounds it.
            return
        terms = (
            relation.lags.tolist(),
            relation.quantities.tolist(),
            abs(relation.coefficients).tolist(),
        )
        for lag, quantity, size in zip(*terms, strict=True):
            if not graph.agent_models[agent].present[quantity]:
                continue
            width_bounds = data.bounds_at(agent, lag, quantity)
            widths = [
                width_bound.constant
                + sum(g * data.sizes[agent, j] for j, g in width_bound.slopes.items())
                for width_bound in width_bounds
            ]
            given = values[scaled.slacks.get((lag, quantity), [])]
            for number, share in _shares(given, np.array(widths)):
                width_bound, part = width_bounds[number], weight * share * size
                for j, slope in width_bound.slopes.items():
                    if (agent, j) not in index:
                        index[agent, j] = len(nodes)
                        nodes.append((agent, j))
                    gains[node, index[agent, j]] += part * slope
                if width_bound.constant:
                    column = channels.setdefault((agent, lag, quantity, number), len(channels))
                    noise[node, column] += part * channel_weight(data, width_bound.constant)

    for node, (agent, target) in enumerate(nodes):  # The list grows as directions are met.
        heard = graph.neighbourhoods[agent]
        given = values[[formulation.shares[agent, other, target] for other in heard]]
        for k, share in _shares(given * (own[heard, target] < INF), own[heard, target]):
            add(node, share, int(heard[k]), target)
    return ComparisonSystem(
        _sparse(gains, len(nodes), len(nodes)),
        _sparse(noise, len(nodes), len(channels) or 1),
        np.array([float(target < data.states) for _, target in nodes]),
        values[[formulation.relations[node].scale for node in nodes]],
        formulation.rate,
    )


def _shares(given: Array, widths: Array) -> list[tuple[int, float]]:
    if not (given > 0).any():
        return [(int(widths.argmin()), 1.0)]
    total = given[given > 0].sum()
    return [(i, float(share / total)) for i, share in enumerate(given) if share > 0]


def _sparse(entries: dict[tuple[int, int], float], rows: int, columns: int) -> sparse.csr_array:
    places = np.array(list(entries), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.array(list(entries.values())), tuple(places)), (rows, columns))
