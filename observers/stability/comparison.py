"""The comparison system: how the relations pass widths on from one step to the next.

With a relation, a width bound for each term and a neighbour chosen, widths obey e <= M e + b
with M >= 0. Arrays of widths are by agent, and then by tracked quantity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Indices, Mask
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind, WidthBound
from ..relations.agents import AgentGraph
from ..relations.relation import Relation
from ..relations.scaling import natural_units

RelationChoice = Sequence[Sequence[Relation | None]]  # By agent, then by tracked quantity.

CAP = 1e9  # Times the largest effect of a noise or a term.
FLOOR = 1e-30  # Times the noise. Added to b, it makes the fixed point positive and unique.


class WidthBounds:
    """Every quantity's width bounds as one matrix. With `nominal`, they prove nothing.

    Nor do they with `linear`, which takes every nonlinear term as known exactly.
    """

    def __init__(self, lifted: Lifted, nominal: bool = False, linear: bool = False) -> None:
        self.width_bounds = [
            (WidthBound(0.0),)
            if linear and q.kind is Kind.TERM
            else (*q.width_bounds, *(q.nominal_bounds if nominal else ()))
            for q in lifted.quantities
        ]
        self.most = max(map(len, self.width_bounds))
        padded = [
            width_bound
            for own in self.width_bounds
            for width_bound in (*own, *[WidthBound(INF)] * self.most)[: self.most]
        ]
        entries = [
            (g, i, j) for i, width_bound in enumerate(padded) for j, g in width_bound.slopes.items()
        ]
        values, rows, columns = zip(*entries, strict=True)
        self.matrix = sparse.csr_array((values, (rows, columns)), (len(padded), lifted.tracked))
        self.constants = np.array([width_bound.constant for width_bound in padded])
        effects = [
            (effect, lifted.quantities[q].kind)
            for equation in lifted.equations
            for q, value in equation.floats.items()
            if 0 < (effect := abs(value) * lifted.quantities[q].fixed_width) < INF
        ]
        sizes = [effect for effect, _ in effects] or [1.0]
        # A term's range may be astronomical, so only the cap takes its scale from those.
        self.noise = max((e for e, kind in effects if kind is Kind.FIXED), default=min(sizes))
        self._largest_effect = max(sizes)
        self._lifted = lifted

    @cached_property
    def cap(self) -> Array:
        """For each tracked quantity, the width beyond which it is taken as unbounded."""
        lifted = self._lifted
        entries = [
            (abs(value), i, q)
            for i, equation in enumerate(lifted.equations)
            for q, value in (*equation.floats.items(), (equation.advances, 1.0))
            if q is not None
        ]
        values, rows, columns = zip(*entries, strict=True)
        sizes = sparse.coo_array(
            (values, (rows, columns)), (len(lifted.equations), len(self.width_bounds))
        )
        widths = np.array([quantity.fixed_width for quantity in lifted.quantities])
        noise = np.array([quantity.kind is Kind.FIXED for quantity in lifted.quantities])
        units = natural_units(sizes, widths, noise)[: lifted.tracked]
        return CAP * np.maximum(units, self._largest_effect)

    def _all(self, widths: Array) -> Array:
        return ((self.matrix @ widths.T).T + self.constants).reshape(len(widths), -1, self.most)

    def widths(self, tracked: Array) -> Array:
        """Of every quantity, by agent."""
        return self._all(tracked).min(axis=2)

    def choices(self, tracked: Array) -> Indices:
        """The row of the matrix that gives each of those."""
        return self._all(tracked).argmin(axis=2) + self.most * np.arange(len(self.width_bounds))


@dataclass(frozen=True)
class Selection:
    """Whose relation each agent relies on, and the system for the relations that anyone relies on."""

    picks: Indices  # By agent and quantity: an index into `used`, or -1 for none.
    used: Indices  # Agent times the number tracked, plus quantity.
    matrix: sparse.csr_array
    constants: Array

    def spread(self, values: Array, otherwise: Array | float) -> Array:
        return np.where(self.picks >= 0, np.append(values, 0.0)[self.picks], otherwise)


class Comparison:
    def __init__(
        self, graph: AgentGraph, width_bounds: WidthBounds, choice: RelationChoice
    ) -> None:
        self.graph, self.width_bounds = graph, width_bounds
        count, tracked = len(graph.lifted.quantities), graph.lifted.tracked
        self.constants = np.full(len(graph.agent_models) * tracked, INF)
        rows, columns, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for agent, (agent_model, own) in enumerate(zip(graph.agent_models, choice, strict=True)):
            for i, relation in enumerate(own, start=agent * tracked):
                if relation is not None:
                    past, sizes = relation.lags > 0, abs(relation.coefficients)
                    self.constants[i] = (
                        sizes[~past] * agent_model.present[relation.quantities[~past]]
                    ).sum()
                    rows.append(np.full(past.sum(), i))
                    columns.append(agent * count + relation.quantities[past])
                    weights.append(sizes[past])
        self.constants += FLOOR * width_bounds.noise
        self.longest = max(map(len, weights)) + count
        self.weights = sparse.csr_array(
            (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))),
            (len(self.constants), len(graph.agent_models) * count),
        )

    def own(self, widths: Array) -> Array:
        """What each agent's relations give, before the exchange."""
        after = self.weights @ self.width_bounds.widths(widths).ravel() + self.constants
        return after.reshape(widths.shape)

    def select(self, widths: Array, active: Mask) -> Selection:
        """The best choices at those widths. The inactive ones enter as constants."""
        own, tracked = self.own(widths), widths.shape[1]
        best = np.array(
            [
                neighbourhood[own[neighbourhood].argmin(axis=0)]
                for neighbourhood in self.graph.neighbourhoods
            ]
        )
        used, inverse = np.unique(
            (best * tracked + np.arange(tracked))[active], return_inverse=True
        )
        picks = np.full(widths.shape, -1)
        picks[active] = inverse
        choices = self.width_bounds.choices(widths)
        slopes = sparse.block_diag(
            [self.width_bounds.matrix[chosen] for chosen in choices], format="csr"
        )
        gains = self.weights[used] @ slopes
        constants = (
            self.constants[used] + self.weights[used] @ self.width_bounds.constants[choices.ravel()]
        )
        constants += gains @ np.where(active, 0.0, widths).ravel()
        placing = sparse.csr_array(
            (np.ones(len(inverse)), (np.flatnonzero(active), inverse)), (widths.size, len(used))
        )
        return Selection(picks, used, sparse.csr_array(gains @ placing), constants)

    def agreed(self, widths: Array) -> Array:
        own = self.own(widths)
        return np.array(
            [own[neighbourhood].min(axis=0) for neighbourhood in self.graph.neighbourhoods]
        )

    def settle(self, widths: Array, ceiling: Array) -> Array:
        """The fixed point under the ceiling, from widths that the step does not increase."""
        for _ in range(50):
            active = np.isfinite(ceiling) & (self.agreed(widths) < ceiling * (1 - 1e-9))
            selection = self.select(widths, active)
            solution = fixed_point(selection.matrix, selection.constants)
            if solution is None:
                break
            before, widths = widths, np.minimum(selection.spread(solution, ceiling), widths)
            if (widths >= before * (1 - 1e-10)).all():
                break
        return widths


def fixed_point(matrix: sparse.csr_array, constants: Array) -> Array | None:
    """The positive solution of e = M e + b in floating point, if there seems to be one."""
    solution = constants
    if len(constants) > 1500:  # Factoring would fill in, and most such systems converge quickly.
        for _ in range(400):
            before, solution = solution, matrix @ solution + constants
            if (solution <= before * (1 + 1e-15)).all():
                return solution
    if not len(constants):
        return constants
    try:
        # Pivots on the diagonal keep the signs of an M-matrix, and so the digits of small entries.
        system = sparse.csc_array(sparse.eye_array(len(constants)) - matrix)
        solution = splu(system, diag_pivot_thresh=0.0).solve(constants)
    except RuntimeError:
        return None
    return solution if np.isfinite(solution).all() and (solution > 0).all() else None
