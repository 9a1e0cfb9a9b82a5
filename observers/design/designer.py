"""From a model to its plans: run the synthesis, make its relations exact, and certify them.

The states are designed first. The relations for unknown inputs, unknown functions and recovery are
then chosen for the widths that the states settle at.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arithmetic.upper_bounds import upward
from ...modeling.arrays import Array, Mask
from ...modeling.expressions.ranges import width
from ...modeling.lifting.input_terms import lumped_terms
from ...modeling.lifting.outputs import contracted_widths
from ...modeling.plants.model import Model
from ..relations.agents import AgentGraph, FloatRelation, made_exact
from ..relations.relation import Relation, Target
from ..stability.certificate import Certificate, certify
from ..stability.comparison import CAP, RelationChoice, WidthBounds
from ..synthesis.algorithm import Request, Synthesis
from ..synthesis.given_gain import apply_gain
from ..synthesis.methods import METHODS
from ..synthesis.policy_iteration import PolicyIteration, Progress
from ..synthesis.windows import design_windows, longest_window
from . import estimates
from .estimates import WidthEstimate
from .finiteness import Finiteness
from .options import Options
from .plan import AgentRelations, Plan
from .recovery import lost_beyond, recovery_relations, start_up_relations

ByAgent = list[list[Relation]]


@dataclass(frozen=True)
class _StateDesign:
    """The part of a plan that does not wait for the other modes."""

    request: Request
    synthesis: Synthesis
    tracked: ByAgent
    recovery: ByAgent
    samples: ByAgent
    choice: RelationChoice
    certificate: Certificate
    proved: list[WidthEstimate]
    nominal: list[WidthEstimate] | None  # Where not all is proved, the widths that are likely.


def make_plans(
    model: Model, graphs: Sequence[AgentGraph], options: Options, progress: Progress
) -> list[Plan]:
    designs = [_design_states(graph, options, progress) for graph in graphs]
    terms = {name: None for graph in graphs for name in lumped_terms(graph.lifted)}
    delays = {}
    for name in (*model.unknown_inputs, *terms):
        progress(f"Designing relations for {name}", 0.0)
        # Modes are fused step by step, so they must agree on which step an estimate is for.
        delays[name] = max(_least_delay(design, name) for design in designs)
    return [_plan(design, delays, model.unknown_inputs) for design in designs]


def _plan(design: _StateDesign, delays: Mapping[str, int], unknown_inputs: Sequence[str]) -> Plan:
    """`delays` has those inputs, and then the lumped terms."""
    graph, certificate = design.request.graph, design.certificate
    finiteness = Finiteness(graph, _joined(design.tracked, design.recovery))
    lasting = finiteness.lasting()
    choice, upheld = _uphold(design, lasting)
    states = len(graph.lifted.system.states)
    inputs: dict[str, ByAgent] = {}
    input_widths: dict[str, Array] = {}
    for name, delay in delays.items():
        inputs[name], input_widths[name] = _design_input(design, name, delay, upheld)
    agents = [
        AgentRelations(
            tracked=design.tracked[agent],
            widths=certificate.widths[agent],
            inputs={name: relations[agent] for name, relations in inputs.items()},
            sample_relations=design.samples[agent],
            recovery=design.recovery[agent],
            lost_beyond=lost_beyond(agent_model, design.recovery[agent]),
        )
        for agent, agent_model in enumerate(graph.agent_models)
    ]
    return Plan(
        window=design.synthesis.window,
        agents=agents,
        choice=choice,
        certificate=upheld,
        recovers=finiteness.recovering(),
        stays_infinite=(certificate.widths[:, :states] < INF) & ~lasting[:, :states],
        performance=design.synthesis.performance,
        delays={name: delays[name] for name in unknown_inputs},
        term_delays={name: delay for name, delay in delays.items() if name not in unknown_inputs},
        input_widths={name: input_widths[name] for name in unknown_inputs},
    )


def _uphold(design: _StateDesign, lasting: Mask) -> tuple[RelationChoice, Certificate]:
    """The certificate without the relations that may read an infinite box for good."""
    graph, certificate = design.request.graph, design.certificate
    if (lasting[:, : graph.lifted.tracked] | (certificate.widths == INF)).all():
        return design.choice, certificate
    choice = [
        [r if r and finite[r.quantities[r.lags > 0]].all() else None for r in own]
        for own, finite in zip(design.choice, lasting, strict=True)
    ]
    return choice, certify(graph, choice)


def _design_states(graph: AgentGraph, options: Options, progress: Progress) -> _StateDesign:
    budget = longest_window(graph)
    window = options.window or (1 if options.is_classical else budget)
    request = Request(options.synthesis, graph, window, options.window is None, progress)
    if options.gain is None:
        synthesis = METHODS[options.synthesis].load().synthesize(request)
    else:
        synthesis = apply_gain(request, options.gain)

    tracked = _exact(request, synthesis.relations)
    choice = made_exact(synthesis.choice)
    certificate = certify(graph, choice)
    tracked = _joined(tracked, choice)  # Thinning may have dropped a certified relation.
    proved = estimates.proved_estimates(graph, certificate)

    nominal = None
    recovery: ByAgent = [[] for _ in tracked]
    if not options.is_classical:
        if nominal_design := _design_nominally(request, certificate.widths):
            promising, nominal = nominal_design
            tracked = _joined(tracked, promising)
        recovery = _design_recovery(request, tracked)
    if options.gain is None:
        emitted = _joined(tracked, recovery)
        tracked = _joined(tracked, _design_start_up(request, options, emitted, certificate))
    samples = [estimates.sample_relations(estimate, budget) for estimate in nominal or proved]
    return _StateDesign(
        request, synthesis, tracked, recovery, samples, choice, certificate, proved, nominal
    )


def _exact(request: Request, by_agent: Sequence[Iterable[FloatRelation]]) -> ByAgent:
    exact = []
    for agent, own in enumerate(by_agent):
        request.progress("Making the relations exact", agent / len(by_agent))
        exact.append([relation.exact for relation in own if relation.exact])
    return exact


def _joined(first: ByAgent, second: Sequence[Sequence[Relation | None]]) -> ByAgent:
    """Each agent's relations of both, without repeats and without those that say nothing."""
    return [
        list({r.signature: r for r in (*own, *more) if r and not r.is_trivial}.values())
        for own, more in zip(first, second, strict=True)
    ]


def _design_nominally(
    request: Request, proved: Array
) -> tuple[ByAgent, list[WidthEstimate]] | None:
    """Where there is no certificate, design around the initial box and the domain all the same."""
    graph, lifted = request.graph, request.graph.lifted
    system, known = lifted.system, np.full(lifted.tracked, INF)
    known[: len(system.states)] = [width(system.box[state]) or 1e-300 for state in system.states]
    has_nominal_bounds = any(quantity.nominal_bounds for quantity in lifted.quantities)
    if (proved < INF).all() or not (has_nominal_bounds or (proved > known).any()):
        return None
    width_bounds = WidthBounds(lifted, nominal=True)
    iteration = PolicyIteration(graph, width_bounds, request.progress, known)
    synthesis = design_windows(iteration, request.window, request.free_window)
    promising = []
    for agent, own in enumerate(synthesis.relations):
        # A relation earns its cost only if it promises more than is proved, or than contraction.
        contracted = contracted_widths(lifted, graph.agent_models[agent].outputs)
        narrower = iteration.widths[agent] < np.minimum(proved[agent] / 2, contracted)
        promising.append([relation for relation in own if narrower[relation.target.quantity]])
    own_widths = np.minimum(iteration.comparison.own(iteration.widths), known)
    nominal = estimates.width_estimates(graph, width_bounds, iteration.widths, own_widths)
    return _exact(request, promising), nominal


def _design_recovery(request: Request, tracked: ByAgent) -> ByAgent:
    request.progress("Designing relations to recover with", 0.0)
    graph = request.graph
    sparse = request.free_window and len(graph.agent_models) == 1
    huge = CAP * WidthBounds(graph.lifted).noise
    return [
        recovery_relations(agent_model, own, request.window, sparse, huge)
        for agent_model, own in zip(graph.agent_models, tracked, strict=True)
    ]


def _design_start_up(
    request: Request, options: Options, emitted: ByAgent, certificate: Certificate
) -> ByAgent:
    """For a classical observer that waits for its window; and for any that would never start."""
    graph, states = request.graph, len(request.graph.lifted.system.states)
    if options.is_classical and request.window > 1:
        wanted = np.ones((len(emitted), states), dtype=bool)
    else:
        lasting = Finiteness(graph, emitted).lasting()
        wanted = (certificate.widths[:, :states] < INF) & ~lasting[:, :states]
    if not wanted.any():
        return [[] for _ in emitted]
    return start_up_relations(graph, emitted, wanted, request.window)


def _input_quantity(graph: AgentGraph, name: str) -> int | None:
    """None in a mode that lacks this input or lumped term."""
    inputs = {variable.name: variable for variable in graph.lifted.system.unknown_inputs}
    if name in inputs:
        return estimates.input_quantity(graph.lifted, inputs[name])
    return lumped_terms(graph.lifted).get(name)


def _least_delay(design: _StateDesign, name: str) -> int:
    graph, longest = design.request.graph, design.request.window
    if (quantity := _input_quantity(graph, name)) is None:
        return 0
    delay = estimates.least_delay(graph, design.proved, quantity, longest)
    if delay is None and design.nominal:
        delay = estimates.least_delay(graph, design.nominal, quantity, longest)
    return delay or 0


def _design_input(
    design: _StateDesign, name: str, delay: int, upheld: Certificate
) -> tuple[ByAgent, Array]:
    """Each agent's relations for an unknown input, and the width that is proved for it."""
    graph, longest = design.request.graph, design.request.window
    quantity, quantities = _input_quantity(graph, name), graph.lifted.quantities
    relations: ByAgent = [[] for _ in graph.agent_models]
    own = np.zeros(len(relations))
    if quantity is None:
        return relations, own
    target, known = Target(quantity, delay), quantities[quantity].fixed_width
    for agent, proved in enumerate(design.proved if known else ()):
        relations[agent], own[agent] = estimates.input_relations(proved, target, longest)
        if not relations[agent] and design.nominal:
            relations[agent], _ = estimates.input_relations(design.nominal[agent], target, longest)
    if upheld is not design.certificate and known:
        for agent, estimate in enumerate(estimates.proved_estimates(graph, upheld)):
            left = [
                relation.width(estimate.past, estimate.present) for relation in relations[agent]
            ]
            own[agent] = max(own[agent], upward(min(left, default=INF)))
    widths = np.array([own[neighbourhood].min() for neighbourhood in graph.neighbourhoods])
    # The width of a term in the input says nothing of the input's own.
    renamed = bool(quantities[quantity].summands)
    return relations, np.where((widths > known) | renamed, INF, widths)
