"""Poses all agents' relations as the variables of one program, on which each synthesis builds.

Each relation is multiplied by a scale p >= 0. Its coefficients are then linear in p and its
multipliers, and its parts of p M and p b are linear in slacks, one for each width bound of each
coefficient's quantity. Larger entries never help, so the slacks are exact and need no integers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind, WidthBound
from ..relations.agents import AgentGraph, FloatRelation, Patch
from ..relations.linear_program import Solution
from ..relations.relation import Target
from ..solvers.program import Domain, Optimization
from ..stability.comparison import WidthBounds
from .policy_iteration import EVERYWHERE, PolicyIteration

NEGLIGIBLE = 1e-8  # In a variable's unit.

Channel = tuple[
    int, int, int, int
]  # What b is made of: an agent, a lag, a quantity and its width bound.


def slope_bounds(lifted: Lifted) -> WidthBounds:
    """The published network designs bound a term by its slopes wherever they are finite."""
    width_bounds = [
        tuple(width_bound for width_bound in quantity.width_bounds if width_bound.slopes)
        or quantity.width_bounds
        for quantity in lifted.quantities
    ]
    for equation in lifted.equations:
        if equation.advances is None and equation.output is None:
            terms = [q for q in equation.coefficients if lifted.quantities[q].kind is Kind.TERM]
            sloped = [
                q for q in terms if any(width_bound.slopes for width_bound in width_bounds[q])
            ]
            for term in set(terms).difference(sloped) if sloped else ():
                width_bounds[term] = ()
    pairs = zip(lifted.quantities, width_bounds, strict=True)
    return WidthBounds(
        replace(lifted, quantities=tuple(replace(q, width_bounds=own) for q, own in pairs))
    )


def published_bounds(graph: AgentGraph) -> WidthBounds:
    """The width bounds of the published syntheses, which differ for a network."""
    return slope_bounds(graph.lifted) if len(graph.agent_models) > 1 else WidthBounds(graph.lifted)


@dataclass(frozen=True, eq=False)
class SynthesisData:
    """What a central problem is posed for."""

    graph: AgentGraph
    window: int
    width_bounds: WidthBounds
    names: Sequence[object] = ()  # Of the agents.

    @property
    def states(self) -> int:
        return len(self.graph.lifted.system.states)

    @cached_property
    def narrowest(self) -> PolicyIteration:
        """The width LP's solution, found a relation at a time. It settles feasibility, and units."""
        design = PolicyIteration(self.graph, self.width_bounds)
        design.radii[:] = EVERYWHERE
        design.improve(self.window)
        return design

    @property
    def is_feasible(self) -> bool:
        return bool(np.isfinite(self.narrowest.widths[:, : self.states]).all())

    @property
    def is_noiseless(self) -> bool:
        """Then every gain is zero, and an LMI would not attain its infimum."""
        return bool(self.narrowest.widths[:, : self.states].max() < 1e-20 * self.width_bounds.noise)

    @cached_property
    def sizes(self) -> Array:
        """A likely width for each tracked quantity, by agent: finite, and not too small."""
        widths = self.narrowest.widths
        largest = widths[widths < INF].max(initial=0.0)
        largest = largest if largest > 1e-20 * self.width_bounds.noise else self.width_bounds.noise
        return np.clip(widths, 1e-9 * largest, largest)

    def variables_per_relation(self, agent: int) -> int:
        """An estimate that builds nothing."""
        own = [self.graph.lifted.equations[i] for i in self.graph.agent_models[agent].equations]
        held = {q for equation in own for q in equation.coefficients}
        return self.window * (len(own) + sum(len(self.width_bounds.width_bounds[q]) for q in held))

    def variable_count(self) -> int:
        """About how many variables a problem has, with one relation for each agent and target."""
        graph = self.graph
        one_target = sum(map(self.variables_per_relation, range(len(graph.agent_models))))
        return graph.lifted.tracked * (one_target + sum(map(len, graph.neighbourhoods)))

    def bounds_at(self, agent: int, lag: int, quantity: int) -> Sequence[WidthBound]:
        """With none, the quantity has to cancel."""
        if lag:
            return self.width_bounds.width_bounds[quantity]
        width = float(self.graph.agent_models[agent].present[quantity])
        return [WidthBound(width)] if width < INF else []

    def agent_label(self, agent: int) -> str:
        return f"agent {self.names[agent]}" if self.names else ""


@dataclass(eq=False)
class ScaledRelation:
    """The variables of one relation, and what it adds to p M and p b."""

    agent: int
    target: int
    patch: Patch
    scale: int
    multipliers: dict[int, int] = field(default_factory=dict)  # By the stencil's instance.
    slacks: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # By lag and quantity.
    gains: dict[int, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    channels: dict[Channel, tuple[int, float]] = field(default_factory=dict)  # Slack and width.

    @property
    def constant(self) -> Mapping[int, float]:
        return dict(self.channels.values())


class Formulation:
    def __init__(self, data: SynthesisData, rate: float = 1.0) -> None:
        """`rate` is the factor by which M has to contract."""
        self.data, self.rate, self.program = data, rate, Optimization()
        self.relations: dict[tuple[int, int], ScaledRelation] = {}  # By agent and target.
        # By agent, neighbour and target: how much the agent relies on the neighbour's relation.
        self.shares: dict[tuple[int, int, int], int] = {}
        self._sizes = data.width_bounds.widths(data.sizes)
        self._matrices: dict[Patch, sparse.csr_array] = {}

    def add_relations(self, units: Array) -> None:
        """A relation for each agent and tracked quantity, with scales of about those sizes."""
        for (agent, target), unit in np.ndenumerate(units):
            self.relations[agent, target] = self.add_relation(agent, target, float(unit))

    def add_relation(self, agent: int, target: int, unit: float, owner: str = "") -> ScaledRelation:
        data, program, lifted = self.data, self.program, self.data.graph.lifted
        agent_model = data.graph.agent_models[agent]
        patch, label = agent_model.patch(target, EVERYWHERE), lifted.quantities[target].label
        labels = owner, data.agent_label(agent), label
        scale = program.variable(("scale", *labels), unit, Domain.NONNEGATIVE)
        relation = ScaledRelation(agent, target, patch, scale)
        magnitude = unit * float(data.sizes[agent, target])

        matrix = self._matrix(patch)
        sizes = np.tile(self._sizes[agent, patch.quantities], data.window + 1)
        sizes[sizes == INF] = 0.0
        wanted = np.tile(agent_model.present[patch.quantities] > 0, data.window + 1)
        columns: dict[int, dict[int, float]] = defaultdict(dict)
        columns[patch.local(Target(target)).quantity][scale] = 1.0
        for instance, (start, end) in enumerate(pairwise(matrix.indptr)):
            counted = wanted[matrix.indices[start:end]]
            held, weights = matrix.indices[start:end][counted], matrix.data[start:end][counted]
            if not len(held):
                continue
            lag, i = divmod(instance, len(patch.equations))
            name = "multiplier", *labels, lifted.equations[patch.equations[i]].label, f"lag{lag}"
            effect = float((abs(weights) * sizes[held]).max())
            variable = program.variable(name, magnitude / effect if effect else unit, Domain.FREE)
            relation.multipliers[instance] = variable
            for column, weight in zip(held.tolist(), weights.tolist(), strict=True):
                columns[column][variable] = -weight

        for column, coefficient in sorted(columns.items()):
            lag, local = divmod(column, len(patch.quantities))
            quantity = int(patch.quantities[local])
            if not (width_bounds := data.bounds_at(agent, lag, quantity)):
                program.require(coefficient, equality=True)
                continue
            slacks = relation.slacks[lag, quantity] = []
            for number, width_bound in enumerate(width_bounds):
                kind = ("slope" if width_bound.slopes else "range") * (len(width_bounds) > 1)
                name = "slack", *labels, f"{kind} {lifted.quantities[quantity].label}", f"lag{lag}"
                size = float(sizes[column]) or width_bound.constant or magnitude / unit
                slacks.append(slack := program.variable(name, magnitude / size, Domain.NONNEGATIVE))
                for tracked, slope in width_bound.slopes.items():
                    relation.gains[tracked][slack] = slope
                if width_bound.constant:
                    relation.channels[agent, lag, quantity, number] = slack, width_bound.constant
            for sign in (1, -1):
                program.require(
                    dict.fromkeys(slacks, 1.0) | {v: sign * c for v, c in coefficient.items()}
                )
        return relation

    def _matrix(self, patch: Patch) -> sparse.csr_array:
        if patch not in self._matrices:
            self._matrices[patch] = patch.stencil.matrix(self.data.window)
        return self._matrices[patch]

    def cleaned(self, values: Array) -> Array:
        """A solution without what is only the solver's tolerance."""
        return np.where(abs(values) > NEGLIGIBLE * np.array(self.program.units), values, 0.0)

    def float_relation(self, relation: ScaledRelation, values: Array) -> FloatRelation | None:
        """The relation that a cleaned solution holds, unless it has no use for one."""
        if not values[relation.scale] > 0:
            return None
        patch, window, target = relation.patch, self.data.window, Target(relation.target)
        matrix = self._matrix(patch)
        multipliers = np.zeros(matrix.shape[0])
        multipliers[list(relation.multipliers)] = values[list(relation.multipliers.values())]
        multipliers /= values[relation.scale]
        left = patch.stencil.target_vector(window, patch.local(target)) - multipliers @ matrix
        places = [(lag, q) for lag in range(window + 1) for q in patch.quantities.tolist()]
        unbounded = np.array([not self.data.bounds_at(relation.agent, *place) for place in places])
        kept = np.flatnonzero([values[relation.slacks.get(place, [])].any() for place in places])
        instances = np.flatnonzero(multipliers)
        solution = Solution(instances, multipliers[instances], kept, left[kept])
        return FloatRelation(target, patch, solution, unbounded)
