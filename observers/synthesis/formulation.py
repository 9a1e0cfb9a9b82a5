"""Rows as the variables of one central problem, which every synthesis shares.

Each row is multiplied by a scale p >= 0. Its coefficients are then linear in p and its multipliers,
and its parts of p M and p b are linear in slacks, one for each law of each coefficient's quantity.
Larger entries never help, so the slacks are exact and no integers are needed.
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

Channel = tuple[int, int, int, int]  # What b is made of: an agent, a lag, a quantity and its law.


def slope_laws(lifted: Lifted) -> WidthBounds:
    """The published network designs bound a term by its slopes wherever they are finite."""
    width_bounds = [
        tuple(width_bound for width_bound in each.width_bounds if width_bound.slopes)
        or each.width_bounds
        for each in lifted.quantities
    ]
    for tie in lifted.equations:
        if tie.advances is None and tie.output is None:
            sources = [q for q in tie.coefficients if lifted.quantities[q].kind is Kind.TERM]
            sloped = [
                q for q in sources if any(width_bound.slopes for width_bound in width_bounds[q])
            ]
            for term in set(sources).difference(sloped) if sloped else ():
                width_bounds[term] = ()
    pairs = zip(lifted.quantities, width_bounds, strict=True)
    return WidthBounds(
        replace(lifted, quantities=tuple(replace(q, width_bounds=own) for q, own in pairs))
    )


@dataclass(frozen=True, eq=False)
class Setting:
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
        """The width LP's solution, found a row at a time. It settles feasibility, and units."""
        design = PolicyIteration(self.graph, self.width_bounds)
        design.radii[:] = EVERYWHERE
        design.improve(self.window)
        return design

    @property
    def is_feasible(self) -> bool:
        return bool(np.isfinite(self.narrowest.widths[:, : self.states]).all())

    @cached_property
    def sizes(self) -> Array:
        """A likely width for each tracked quantity, by agent: finite, and not too small."""
        widths = self.narrowest.widths
        largest = widths[widths < INF].max(initial=0.0)
        largest = largest if largest > 1e-20 * self.width_bounds.noise else self.width_bounds.noise
        return np.clip(widths, 1e-9 * largest, largest)

    def variables_per_row(self, agent: int) -> int:
        """An estimate that builds nothing."""
        own = [self.graph.lifted.equations[i] for i in self.graph.views[agent].equations]
        held = {q for each in own for q in each.coefficients}
        return self.window * (len(own) + sum(len(self.width_bounds.width_bounds[q]) for q in held))

    def laws_at(self, agent: int, lag: int, quantity: int) -> Sequence[WidthBound]:
        """With none, the quantity has to cancel."""
        if lag:
            return self.width_bounds.width_bounds[quantity]
        width = float(self.graph.views[agent].present[quantity])
        return [WidthBound(width)] if width < INF else []

    def agent_label(self, agent: int) -> str:
        return f"agent {self.names[agent]}" if self.names else ""


@dataclass(eq=False)
class ScaledRow:
    """The variables of one row, and what it adds to p M and p b."""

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
    def __init__(self, setting: Setting, rate: float = 1.0) -> None:
        """`rate` is the factor by which M has to contract."""
        self.setting, self.rate, self.program = setting, rate, Optimization()
        self.rows: dict[tuple[int, int], ScaledRow] = {}  # By agent and target.
        # By agent, neighbour and target: how much the agent relies on the neighbour's row.
        self.shares: dict[tuple[int, int, int], int] = {}
        self._sizes = setting.width_bounds.widths(setting.sizes)
        self._matrices: dict[Patch, sparse.csr_array] = {}

    def add_rows(self, units: Array) -> None:
        """A row for each agent and tracked quantity, with scales of about those sizes."""
        for (agent, target), unit in np.ndenumerate(units):
            self.rows[agent, target] = self.add_row(agent, target, float(unit))

    def add_row(self, agent: int, target: int, unit: float, owner: str = "") -> ScaledRow:
        setting, program, lifted = self.setting, self.program, self.setting.graph.lifted
        view = setting.graph.views[agent]
        patch, label = view.patch(target, EVERYWHERE), lifted.quantities[target].label
        labels = owner, setting.agent_label(agent), label
        scale = program.variable(("scale", *labels), unit, Domain.NONNEGATIVE)
        row = ScaledRow(agent, target, patch, scale)
        reach = unit * float(setting.sizes[agent, target])

        matrix = self._matrix(patch)
        sizes = np.tile(self._sizes[agent, patch.quantities], setting.window + 1)
        sizes[sizes == INF] = 0.0
        wanted = np.tile(view.present[patch.quantities] > 0, setting.window + 1)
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
            variable = program.variable(name, reach / effect if effect else unit, Domain.FREE)
            row.multipliers[instance] = variable
            for column, weight in zip(held.tolist(), weights.tolist(), strict=True):
                columns[column][variable] = -weight

        for column, coefficient in sorted(columns.items()):
            lag, local = divmod(column, len(patch.quantities))
            quantity = int(patch.quantities[local])
            if not (width_bounds := setting.laws_at(agent, lag, quantity)):
                program.require(coefficient, equality=True)
                continue
            slacks = row.slacks[lag, quantity] = []
            for number, width_bound in enumerate(width_bounds):
                kind = ("slope" if width_bound.slopes else "range") * (len(width_bounds) > 1)
                name = "slack", *labels, f"{kind} {lifted.quantities[quantity].label}", f"lag{lag}"
                size = float(sizes[column]) or width_bound.constant or reach / unit
                slacks.append(slack := program.variable(name, reach / size, Domain.NONNEGATIVE))
                for tracked, slope in width_bound.slopes.items():
                    row.gains[tracked][slack] = slope
                if width_bound.constant:
                    row.channels[agent, lag, quantity, number] = slack, width_bound.constant
            for sign in (1, -1):
                program.require(
                    dict.fromkeys(slacks, 1.0) | {v: sign * c for v, c in coefficient.items()}
                )
        return row

    def _matrix(self, patch: Patch) -> sparse.csr_array:
        if patch not in self._matrices:
            self._matrices[patch] = patch.stencil.matrix(self.setting.window)
        return self._matrices[patch]

    def cleaned(self, values: Array) -> Array:
        """A solution without what is only the solver's tolerance."""
        return np.where(abs(values) > NEGLIGIBLE * np.array(self.program.units), values, 0.0)

    def draft(self, row: ScaledRow, values: Array) -> FloatRelation | None:
        """The row that a cleaned solution holds, unless it has no use for one."""
        if not values[row.scale] > 0:
            return None
        patch, window, target = row.patch, self.setting.window, Target(row.target)
        matrix = self._matrix(patch)
        multipliers = np.zeros(matrix.shape[0])
        multipliers[list(row.multipliers)] = values[list(row.multipliers.values())]
        multipliers /= values[row.scale]
        left = patch.stencil.target_vector(window, patch.local(target)) - multipliers @ matrix
        places = [(lag, q) for lag in range(window + 1) for q in patch.quantities.tolist()]
        unbounded = np.array([not self.setting.laws_at(row.agent, *each) for each in places])
        kept = np.flatnonzero([values[row.slacks.get(each, [])].any() for each in places])
        instances = np.flatnonzero(multipliers)
        solution = Solution(instances, multipliers[instances], kept, left[kept])
        return FloatRelation(target, patch, solution, unbounded)
