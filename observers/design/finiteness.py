"""Follows which boxes are finite from one step of the observer to the next.

A certificate says how finite widths shrink, but an infinite box may stay so for good. Here it is
decided whether a box becomes finite: from the initial box, and again after a conflict.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import count, islice

import numpy as np
from scipy import sparse

from ...modeling.arithmetic.intervals import intersect
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Mask
from ...modeling.expressions import operations as ops
from ...modeling.expressions.graph import Application, Node, size, walk
from ...modeling.expressions.ranges import Box, is_finite
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.outputs import MOST_SWEPT, constraints
from ...modeling.lifting.terms import Kind
from ..relations.agents import AgentGraph
from ..relations.relation import Relation, RelationTerms
from ..stability.comparison import WidthBounds

_POLES = (ops.RECIPROCAL, ops.REAL_POWER, ops.LOG, ops.TAN, ops.ATANH)
_VAST = (-1e30, 1e30)  # Stands for any finite interval, since contraction is monotone.


class Finiteness:
    """The step on masks that say what is finite, while no sample is missing.

    A mask is by agent, and then by state or by quantity of the lifted plant.
    """

    def __init__(self, graph: AgentGraph, relations: Sequence[Sequence[Relation]]) -> None:
        """`relations` are each agent's, for tracked quantities."""
        lifted = self._lifted = graph.lifted
        system, quantities = lifted.system, lifted.quantities
        n = self._states = len(system.states)
        self._agents, self._width_bounds = len(graph.agent_models), WidthBounds(lifted)
        self._needs = _incidence(_needs(lifted), len(quantities))
        self._dynamics = _incidence((e.coefficients for e in lifted.equations[:n]), len(quantities))
        directions = quantities[n : lifted.tracked]
        self._directions = _incidence(
            ([lifted.index[state] for state in q.node.variables] for q in directions), n
        )
        self._hears = _incidence(graph.neighbourhoods, self._agents)
        self._wrapping = np.array(
            [q.kind is Kind.READING and q.label in system.periods for q in quantities]
        )
        self._domain = self._finite_in(system.box)
        self._present = np.array([model.present < INF for model in graph.agent_models])
        for present, model in zip(self._present, graph.agent_models, strict=True):
            present[[lifted.direct[y].state for y in model.outputs if y in lifted.direct]] = True
        self._outputs = [model.outputs for model in graph.agent_models]
        self._constraints, self._contracted = cache(self._constraints_of), cache(self._contract)
        self._terms = RelationTerms(relations, len(quantities))

    def recovering(self) -> Mask:
        """The states that get finite bounds again once every box is infinite."""
        frame, predicted = np.zeros_like(self._present), self._domain
        while True:
            # Nothing finite is lost on the way, so the last step can stand for all earlier ones.
            after, predicted = self._step(predicted, [frame], INF)
            if (after == frame).all():
                return frame[:, : self._states]
            frame = after

    def from_start(self) -> Iterator[Mask]:
        """For steps 0, 1 and so on, the quantities that are finite."""
        past = deque([np.zeros_like(self._present)], maxlen=self._terms.memory)
        predicted = self._finite_in(self._lifted.system.initial_box) | self._domain
        for step in count():
            frame, predicted = self._step(predicted, past, step)
            past.appendleft(frame)
            yield frame

    def lasting(self) -> Mask:
        """The quantities that are finite at every step from some step on, given the initial box."""
        memory, tracked = self._terms.memory, self._lifted.tracked
        frames: list[Mask] = []
        numbers: dict[bytes, int] = {}
        series: list[int] = []
        first_seen: dict[tuple[int, ...], int] = {}
        # The last `memory` steps decide the future, so the masks end in a cycle.
        for step, frame in enumerate(islice(self.from_start(), 4 * memory * (tracked + 2) + 100)):
            if (number := numbers.setdefault(frame.tobytes(), len(frames))) == len(frames):
                frames.append(frame)
            series.append(number)
            if step == 1 and (frames[0] <= frame).all() and frame[:, :tracked].all():
                return frame  # The step is monotone, so what the first one keeps is kept for good.
            start = first_seen.setdefault(tuple(series[-memory:]), step)
            if start < step:
                return np.logical_and.reduce([frames[i] for i in set(series[start:])])
        return self._quantities(self._with_directions(self.recovering()))

    def _step(self, predicted: Mask, past: Iterable[Mask], step: float) -> tuple[Mask, Mask]:
        """This step's quantities, and the next prediction. `past` has the latest step first."""
        n, wrapping, terms = self._states, self._wrapping, self._terms
        newest = self._present.copy()
        newest[:, :n] |= predicted
        own = self._with_directions(newest[:, :n])
        if wrapping.any():  # Such a reading cannot be unwrapped without a finite prediction.
            newest[:, wrapping] = self._quantities(own)[:, wrapping]
        frames = np.array([newest, *past]).reshape(-1, newest.size)
        usable = terms.depths <= step
        usable[terms.owners[~frames[np.minimum(terms.lags, len(frames) - 1), terms.places]]] = False
        own[terms.agents[usable], terms.targets[usable]] = True
        for agent in np.flatnonzero(~own[:, :n].all(axis=1)).tolist():
            own[agent, :n] = self._contracted(agent, tuple(own[agent, :n].tolist()))
        own |= self._with_directions(own[:, :n])
        frame = self._quantities(self._hears @ own.astype(float) > 0)
        frame[:, wrapping] = newest[:, wrapping]
        return frame, _all_finite(self._dynamics, frame) | self._domain

    def _finite_in(self, box: Box) -> Mask:
        finite = [is_finite(box[state]) for state in self._lifted.system.states]
        return np.tile(finite, (self._agents, 1))

    def _with_directions(self, states: Mask) -> Mask:
        return np.hstack([states, _all_finite(self._directions, states)])

    def _quantities(self, tracked: Mask) -> Mask:
        finite = self._width_bounds.widths(np.where(tracked, 1.0, INF)) < INF
        finite[:, self._wrapping] = False
        return finite | (_all_finite(self._needs, finite) & (np.diff(self._needs.indptr) > 0))

    def _constraints_of(self, agent: int) -> list[Node]:
        """What the agent's box is contracted by. Of large outputs, the step may leave that out."""
        system, most = self._lifted.system, MOST_SWEPT / self._agents
        outputs = [y for y in self._outputs[agent] if y not in self._lifted.direct]
        if not outputs or size(*(system.outputs[y] for y in outputs)) > most:
            return []
        sums = constraints(self._lifted, outputs)
        if size(*(constraint.node for constraint in sums)) > most:
            return []
        return [c.node for c in sums if system.periods.keys().isdisjoint(c.weights)]

    def _contract(self, agent: int, finite: tuple[bool, ...]) -> list[bool]:
        """The states that are finite after one sweep through the outputs."""
        system = self._lifted.system
        box = dict(system.box)
        held = (state for state, is_held in zip(system.states, finite, strict=True) if is_held)
        box |= {variable: intersect(box[variable], _VAST) for variable in (*held, *system.inputs)}
        with np.errstate(all="ignore"):
            for node in self._constraints(agent):
                forward = Enclosures(box)
                reading = intersect(forward.natural(node), _VAST)
                box |= contract(forward, node, reading, system.dynamics)
        return [is_finite(box[state]) for state in system.states]


def _incidence(members: Iterable[Iterable[int]], columns: int) -> sparse.csr_array:
    rows = [list(row) for row in members]
    indices = np.array([column for row in rows for column in row], dtype=int)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.ones(len(indices)), indices, starts), (len(rows), columns))


def _all_finite(incidence: sparse.csr_array, finite: Mask) -> Mask:
    """By agent and row of the matrix, whether all that the row holds is finite."""
    return (incidence @ (~finite).T.astype(float)).T == 0


def _needs(lifted: Lifted) -> list[list[int]]:
    """For each expression without poles, what must be finite for it to be, whatever its slopes."""
    needs = []
    for quantity in lifted.quantities:
        node = quantity.node
        tame = quantity.kind in (Kind.TERM, Kind.READING) and not any(
            isinstance(part, Application) and part.operation in _POLES for part in walk([node])
        )
        needs.append([lifted.index[v] for v in node.variables if tame and v in lifted.index])
    return needs
