"""Bounds every width at every step from the initial box, by taking widths through the step.

It follows the readings, the relations, the exchange and the prediction. The other refinements
only narrow. Like a certificate, it holds while no sample is missing, and leaves out the rounding
of the signals, and a jump that a logged input lies on. Arrays of widths are by agent, and then by quantity.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import doubles
from ...modeling.arithmetic.primitives import INF, Interval
from ...modeling.arithmetic.upper_bounds import magnitude_of
from ...modeling.arrays import Array
from ...modeling.expressions.graph import Variable, terms_of
from ...modeling.expressions.ranges import outer, width
from ...modeling.inclusion.forms import Enclosures, at_once
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind, Quantity, WidthBound
from ...modeling.plants.angles import TURN, is_periodic, turns_reach_back
from ...modeling.plants.system import System, known_jumps
from ..relations.agents import AgentGraph
from ..relations.relation import Relation, RelationTerms
from ..stability.comparison import WidthBounds
from .plan import Plan
from .prediction import as_summed, mean_value_slopes

# Covers the rounding here, and that of the step for signals of up to some 10,000 widths.
MARGIN = 1 + 2.0**-30
WIDEST_CLEAR_ARC = 2.9  # Up to this width, `narrow_arc` leaves no more than the arc that is read.
LEAST_JUMP = 2.0**-36  # Relative to the value. Less than this is rounding.

# The known inputs that are no points at some step, each with its interval.
Pending = tuple[tuple[Variable, Interval], ...]


def transient_widths(
    graph: AgentGraph, plan: Plan, unknown_inputs: Sequence[str], steps: int
) -> tuple[Array, Array]:
    """For the states and for those inputs, by agent and step.

    An input's bound is at the step where it is reported, and not where it acted.
    """
    transient = _Transient(graph, plan, unknown_inputs)
    states = len(graph.lifted.system.states)
    widths = np.empty((len(graph.agent_models), steps, states + len(unknown_inputs)))
    for step, reported in enumerate(transient.reported_widths(steps)):
        widths[:, step] = reported
        if transient.has_settled:
            widths[:, step:] = reported[:, None]
            break
    return widths[..., :states], widths[..., states:]


class _EnclosureWidths:
    """How wide each quantity is, in the three ways that the step encloses it."""

    def __init__(self, lifted: Lifted, certified: set[int], pending: Pending) -> None:
        variants = lifted, as_summed(lifted, certified), as_summed(lifted)
        self.stored, self.predicted, self.natural = (
            WidthBounds(_with_pending(variant, dict(pending))).widths for variant in variants
        )
        self.pending = {variable for variable, _ in pending}


def _with_pending(lifted: Lifted, pending: dict[Variable, Interval]) -> Lifted:
    """Width bounds take an input as a point, which a pending one is not."""
    system, flow = lifted.system, lifted.system.flow
    if not pending:
        return lifted
    natural = Enclosures(system.box | pending).natural

    def widened(quantity: Quantity) -> Quantity:
        if flow and quantity.node in flow.weights:
            return replace(quantity, width_bounds=())
        held = [s for s in quantity.summands if not s.node.variables.isdisjoint(pending)]
        if not held:
            return quantity
        spread = sum(magnitude_of(doubles(s.factor)) * width(natural(s.node)) for s in held)
        others = quantity.width_bounds if len(held) < len(quantity.summands) else [WidthBound(0.0)]
        bounds = (replace(bound, constant=bound.constant + spread) for bound in others)
        return replace(quantity, width_bounds=tuple(b for b in bounds if b.constant < INF))

    return replace(lifted, quantities=tuple(map(widened, lifted.quantities)))


def _times_on_a_jump(system: System, steps: int) -> dict[int, Pending]:
    """By step, the time, where its rounding leaves both sides of a jump open."""
    time = system.time
    if time is None or time not in system.inputs or system.step_length is not None:
        return {}
    if not (jumps := [node for node in known_jumps(system) if node.variables == {time}]):
        return {}
    clock, dt = np.arange(float(steps)), (1.0, 1.0) if system.dt is None else doubles(system.dt)
    times = at_once(iv.multiply, (clock, clock), dt)
    is_open = np.zeros(steps, dtype=bool)
    for low, high in map(Enclosures({time: times}).natural, jumps):
        with np.errstate(invalid="ignore"):
            is_open |= ~(high - low <= LEAST_JUMP * np.minimum(abs(low), abs(high)))
    ends = np.column_stack(times)
    return {
        step: ((time, tuple(ends[step].tolist())),) for step in np.flatnonzero(is_open).tolist()
    }


class _Transient:
    def __init__(self, graph: AgentGraph, plan: Plan, unknown_inputs: Sequence[str]) -> None:
        lifted = self._lifted = graph.lifted
        system, quantities = lifted.system, lifted.quantities
        self._graph, self._plan, self._states = graph, plan, len(system.states)
        self._domain = np.array([width(system.box[state]) for state in system.states])
        self._angles = [system.states.index(angle) for angle in system.angles]
        self._read, self._arcs = _read_directly(graph), _read_as_arcs(graph)
        self._sums = _magnitudes([e.coefficients for e in lifted.equations], len(quantities))
        self._directions = _magnitudes(
            [
                {lifted.index[state]: c for state, c in terms_of(direction.node).items()}
                for direction in quantities[self._states : lifted.tracked]
            ],
            self._states,
        )
        self._mean_value_forms = self._slopes_of_mean_value_forms()

        def terms(by_agent: Iterable[Sequence[Relation]]) -> RelationTerms:
            return RelationTerms(list(by_agent), len(quantities))

        self._tracking = terms(own.tracked for own in plan.agents)
        self._recovery = terms(own.recovery for own in plan.agents)
        self._lost_beyond = np.array([own.lost_beyond for own in plan.agents])
        present = {unknown.name: unknown for unknown in system.unknown_inputs}
        self._inputs = [
            (
                width(system.box[present[name]]) if name in present else 0.0,
                terms(own.inputs[name] for own in plan.agents),
            )
            for name in unknown_inputs
        ]
        every = self._tracking, self._recovery, *(own for _, own in self._inputs)
        self._memory = max(own.memory for own in every)
        # By lag. The newest frame holds what a relation reads of this step.
        self._frames = np.full((self._memory + 1, len(plan.agents), len(quantities)), INF)
        self._ages = np.zeros(len(plan.agents))  # Steps since each agent last forgot everything.
        self._kept_in_a_turn = np.array(
            [
                q.kind is Kind.FIXED
                or (turns_reach_back(system) and is_periodic(q.node, system.angles))
                for q in quantities
                if system.angles
            ]
        )
        self._enclosure_widths = lru_cache(maxsize=1)(self._widths_while_pending)
        self.has_settled = False

    def reported_widths(self, steps: int) -> Iterator[Array]:
        """Step by step, the widths of the states and then of the unknown inputs."""
        system, n = self._lifted.system, self._states
        initial = [width(system.initial_box[state]) for state in system.states]
        predicted = np.tile(initial, (len(self._ages), 1))
        waits = {v: d for v, d in system.delayed_inputs.items() if len({*d.initial}) > 1}
        on_a_jump = _times_on_a_jump(system, steps)
        last_jump = max(on_a_jump, default=-1)
        for step in range(steps):
            before_the_log = ((v, outer(d.initial)) for v, d in waits.items() if step < d.steps)
            widths = self._enclosure_widths((*before_the_log, *on_a_jump.get(step, ())))
            earlier, self._frames = self._frames, np.roll(self._frames, 1, axis=0)
            own = self._narrowed_by_relations(predicted, widths)
            inputs = self._input_widths(own)
            self._take_turns(own)
            tracked = self._exchanged(own)
            readings = self._frames[0][:, self._readings]
            self._frames[0] = widths.stored(tracked)
            self._frames[0][:, self._readings] = readings
            before, predicted = predicted, self._prediction(tracked, widths)
            self._ages += 1
            self.has_settled = (
                step > max(self._memory, last_jump)
                and not widths.pending
                and np.array_equal(before, predicted)
                and np.array_equal(earlier, self._frames)
            )
            yield np.hstack([tracked[:, :n], inputs])

    @cached_property
    def _readings(self) -> list[int]:
        return [i for i, q in enumerate(self._lifted.quantities) if q.kind is Kind.READING]

    def _widths_while_pending(self, pending: Pending) -> _EnclosureWidths:
        # The prediction takes a term as certified if the history keeps it for a relation.
        kept = [
            {q for relation in own.tracked for q in relation.quantities[relation.lags > 0].tolist()}
            for own in self._plan.agents
        ]
        return _EnclosureWidths(self._lifted, set.intersection(*kept), pending)

    def _narrowed_by_relations(self, predicted: Array, widths: _EnclosureWidths) -> Array:
        lifted, n, frames = self._lifted, self._states, self._frames
        own = np.full((len(predicted), lifted.tracked), INF)
        own[:, :n] = np.minimum(predicted, self._read) * MARGIN
        frames[0] = widths.stored(own)
        # A wrapping reading is a point only while its prediction spans less than a period.
        expected = self._sums @ widths.natural(own).T if lifted.system.periods else []
        for equation, spans in zip(lifted.equations, expected, strict=False):
            if (period := lifted.system.periods.get(equation.output or "")) is not None:
                [reading] = set(equation.coefficients).intersection(self._readings)
                frames[0][spans * MARGIN >= float(period), reading] = INF
        own = np.minimum(own, self._least(self._tracking)[:, : lifted.tracked])
        # A state that is wider than its limit sets off the relations for recovery.
        recovered = np.maximum(self._least(self._recovery)[:, :n], self._lost_beyond)
        own[:, :n] = np.minimum(own[:, :n], recovered)
        own[:, n:] = np.minimum(own[:, n:], (self._directions @ own[:, :n].T).T * MARGIN)
        return own

    def _least(self, terms: RelationTerms) -> Array:
        """What the narrowest of those relations leaves of each quantity."""
        shares = terms.sizes * self._frames.reshape(len(self._frames), -1)[terms.lags, terms.places]
        totals = np.bincount(terms.owners, shares, len(terms.targets)) * MARGIN
        usable = terms.depths <= self._ages[terms.agents]
        least = np.full(self._frames.shape[1:], INF)
        np.minimum.at(least, (terms.agents[usable], terms.targets[usable]), totals[usable])
        return least

    def _input_widths(self, own: Array) -> Array:
        lifted = self._lifted
        self._frames[0][:, : lifted.tracked] = own
        result = np.empty((len(own), len(self._inputs)))
        for i, (domain, terms) in enumerate(self._inputs):
            # The width of a term in the input says nothing of the input's own.
            is_renamed = any(lifted.quantities[q].summands for q in set(terms.targets.tolist()))
            result[:, i] = domain * MARGIN
            if not is_renamed:
                result[:, i] = np.minimum(result[:, i], self._least(terms).min(axis=1))
        return np.array([result[heard].min(axis=0) for heard in self._graph.neighbourhoods])

    def _take_turns(self, own: Array) -> None:
        """An arc of over half a turn may give up its count, and the history with it."""
        if not self._angles:
            return
        may_lose = own[:, self._angles].max(axis=1) * MARGIN > math.pi
        self._frames[:, may_lose[:, None] & ~self._kept_in_a_turn] = INF
        if not turns_reach_back(self._lifted.system):
            self._ages[may_lose] = -1
        own[:, self._angles] = np.minimum(own[:, self._angles], self._arcs)

    def _exchanged(self, own: Array) -> Array:
        agreed, angles = own.copy(), self._angles
        for agent, heard in enumerate(self._graph.neighbourhoods):
            agreed[agent] = own[heard].min(axis=0)
            # Two arcs that add up to a turn may meet at both ends.
            twice = own[heard][:, angles].max(axis=0) + agreed[agent, angles] >= math.tau
            agreed[agent, angles] = np.where(twice, own[agent, angles], agreed[agent, angles])
        return agreed

    def _prediction(self, tracked: Array, widths: _EnclosureWidths) -> Array:
        predicted = (self._sums @ widths.predicted(tracked).T).T[:, : self._states]
        natural = widths.natural(tracked)
        naturally, equations = (self._sums @ natural.T).T, [*self._lifted.system.dynamics.values()]
        for i, (agents, slopes, constant) in self._mean_value_forms.items():
            has_slopes = equations[i].variables.isdisjoint(widths.pending)
            by_slopes = (slopes @ natural[agents].T)[0] + constant if has_slopes else INF
            predicted[agents, i] = np.fmin(naturally[agents, i], by_slopes)
        return np.minimum(predicted * MARGIN, self._domain)

    def _slopes_of_mean_value_forms(self) -> dict[int, tuple[list[int], sparse.csr_array, float]]:
        """By state: the agents that predict it in that form, its steepest slopes, and a constant."""
        lifted, system, forms = self._lifted, self._lifted.system, {}
        for i, node in enumerate(system.dynamics.values()):
            numbered = enumerate(self._plan.agents)
            if agents := [
                a for a, own in numbered if mean_value_slopes(lifted, own, i) is not None
            ]:
                slopes = lifted.analysis.proved.slopes(node, node.variables - {*system.inputs})
                steepest = {v: magnitude_of(ends) for v, ends in slopes.items() if any(ends)}
                row = {lifted.index[v]: g for v, g in steepest.items() if v in lifted.index}
                # The mean of a noise over an ODE's period is no quantity of its own.
                rest = [
                    g * width(system.box[v]) for v, g in steepest.items() if v not in lifted.index
                ]
                forms[i] = agents, _magnitudes([row], len(lifted.quantities)), sum(rest)
        return forms


def _magnitudes(rows: Sequence[Mapping[int, Any]], columns: int) -> sparse.csr_array:
    """Zeros are left out, since they would make NaN of an infinite width."""
    matrix = sparse.dok_array((len(rows), columns))
    for i, row in enumerate(rows):
        for j, value in row.items():
            if value != 0:
                matrix[i, j] = value if isinstance(value, float) else magnitude_of(doubles(value))
    return sparse.csr_array(matrix)


def _read_directly(graph: AgentGraph) -> Array:
    """By agent and state, the width that one step's direct readings leave."""
    lifted = graph.lifted
    widths = np.array([model.present[: len(lifted.system.states)] for model in graph.agent_models])
    for own, model in zip(widths, graph.agent_models, strict=True):
        for direct in (lifted.direct[name] for name in model.outputs if name in lifted.direct):
            own[direct.state] = min(own[direct.state], direct.width)
    return widths


def _read_as_arcs(graph: AgentGraph) -> Array:
    """By agent and angle, the same for the readings that wrap once in a turn."""
    system = graph.lifted.system
    natural = Enclosures(system.box).natural
    widths = np.full((len(graph.agent_models), len(system.angles)), math.tau)
    for (agent, i), _ in np.ndenumerate(widths):
        for name in graph.agent_models[agent].outputs:
            node = system.outputs[name]
            gain = terms_of(node).get(system.angles[i])
            if gain is not None and system.periods[name] == abs(gain) * TURN:
                arc = width(natural(node - gain * system.angles[i])) / abs(float(gain))
                widths[agent, i] = min(widths[agent, i], arc if arc <= WIDEST_CLEAR_ARC else INF)
    return widths * MARGIN
