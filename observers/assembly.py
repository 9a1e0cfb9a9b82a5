"""Joins the steps of all agents or modes into the one program that the back ends print."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from ..codegen.ir.metadata import Metadata
from ..codegen.ir.program import Instruction, Program
from ..codegen.kernels import memory
from ..codegen.kernels.stages import PURPOSES
from ..modeling.arithmetic.exact import doubles
from ..modeling.expressions.digests import content, digest_of
from ..modeling.expressions.graph import terms_of
from ..modeling.expressions.ranges import WHOLE_LINE
from ..modeling.inclusion.forms import Enclosures
from ..modeling.lifting.input_terms import instant_sums
from ..modeling.lifting.lifting import Lifted
from ..modeling.plants.model import Model
from ..modeling.plants.system import leaves
from .design.adaptive import AdaptiveChoice
from .design.options import Options
from .design.plan import Plan
from .refinements.order import Step
from .step.instance import Instance
from .step.slots import Shared


def assemble(
    model: Model,
    lifted_plants: Sequence[Lifted],
    plans: Sequence[Plan],
    adaptive: Sequence[AdaptiveChoice],
    options: Options,
    summary: Sequence[str],
    agent: int | None = None,
) -> Program:
    """The program for the whole model, or for one agent on a device of its own."""
    agents = range(len(model.sensors)) if agent is None else [agent]
    columns = tuple(model.systems[0].outputs) if agent is None else model.sensors[agent]
    has_sets = any(choice.parts for choice in adaptive)
    # Agents with equal boxes predict alike only if the box is all that they predict from.
    sharing = model.is_network and agent is None
    sharing = sharing and not (model.functions or options.cells or has_sets)
    sharing = sharing and not (model.systems[0].delayed_inputs or model.systems[0].delayed_angles)
    input_terms = dict(plans[0].term_delays)
    for lifted, outputs in product(lifted_plants, model.sensors):
        input_terms |= dict.fromkeys(instant_sums(lifted, outputs), 0)
    shared = Shared(model, lifted_plants, columns, _relation_error(plans), sharing, input_terms)
    steps = [
        Step(
            Instance(
                shared,
                lifted,
                model.sensors[i],
                plan.agents[i],
                plan.delays,
                options,
                choice.members(lifted.system),
            )
        )
        for lifted, plan, choice in zip(lifted_plants, plans, adaptive, strict=True)
        for i in agents
    ]
    shared.workspace = 2 * _live_size(steps) + _message_size(shared)
    stages = _stages(steps, sharing)
    metadata = _metadata(shared, steps, plans[0], agent)
    settings = _settings(shared, steps, metadata) | {
        "NEIGHBOUR_TABLE": _neighbour_table(shared, model.hears if agent is None else [(1,)]),
        "ANGLE_TABLE": _angle_table(shared),
        "FINGERPRINT": _fingerprint(shared, plans[0]),
    }
    scratch = shared.workspace + max(step.instance.slots.workspace_size for step in steps)
    return Program(summary, metadata, settings, stages, scratch, shared.tables)


def _live_size(steps: Sequence[Step]) -> int:
    return max(step.instance.slots.size for step in steps)


def _message_size(shared: Shared) -> int:
    return memory.MESSAGE_HEADER + 2 * shared.common if shared.model.is_network else 0


def _relation_error(plans: Sequence[Plan]) -> float:
    """Twice what the coefficients, the products, the sums and the last subtraction can commit."""
    lengths = (
        len(relation.lags)
        for plan in plans
        for own in plan.agents
        for group in (own.tracked, own.recovery, own.sample_relations, *own.inputs.values())
        for relation in group
    )
    return (max(lengths, default=0) + 8) * 2.0**-52


def _stages(steps: Sequence[Step], sharing: bool) -> list[dict[str, list[Instruction]]]:
    common = {stage: steps[0].write(stage) for stage in ("begin", "predict") if sharing}
    return [
        {stage: common[stage] if stage in common else step.write(stage) for stage in PURPOSES}
        for step in steps
    ]


def _neighbour_table(shared: Shared, hears: Sequence[Sequence[int]]) -> int:
    """A lone agent hears one made-up neighbour, into whose outbox each message is copied."""
    table = shared.tables.add_integers([0] * (len(hears) + 1))
    for i, others in enumerate([*hears, ()]):
        shared.tables.integers[table + i] = shared.tables.add_integers(others)
    return table


def _angle_table(shared: Shared) -> int:
    system = shared.model.systems[0]
    places = [system.states.index(angle) for angle in system.angles]
    return shared.tables.add_integers(i in places for i in range(shared.common if places else 0))


def _fingerprint(shared: Shared, plan: Plan) -> float:
    """Messages mean the same only under one model, with the same directions and input delays."""
    model, lifted = shared.model, shared.lifted_plants[0]
    tracked = [content(quantity.node) for quantity in lifted.quantities[: lifted.tracked]]
    delays = *plan.delays.items(), *shared.input_terms.items()
    meaning = model.digest, tracked, *delays, *model.parameters
    return float(int(digest_of(meaning)[:13], 16))


def _settings(shared: Shared, steps: Sequence[Step], metadata: Metadata) -> dict[str, Any]:
    """The values of `codegen/kernels/settings.py`, and sizes for the wrappers."""
    model, lone = shared.model, metadata.kind == "agent"
    several = metadata.kind in ("network", "modes")
    records = len(steps) + 1 if several else 1
    return {
        "SEVERAL": several,
        "MODES": model.kind == "modes",
        "NETWORK": model.is_network,
        "SHARING": shared.sharing,
        "SUMS_STEPS": shared.sums_steps,
        "ANGLES": bool(metadata.angles),
        "BRANCH_FREE": not (model.is_network or model.functions or metadata.has_adaptive_set),
        "INSTANCES": len(steps),
        "ALLOCATED_INSTANCES": len(steps) + lone,
        "RECORDS": records,
        "ROW_SIZE": records * (2 * metadata.record_intervals + 2),
        "LIVE_SIZE": metadata.live_size,
        "OUTBOX": metadata.outbox,
        "REPORTED": metadata.record_intervals,
        "RESIDUALS": len(metadata.residuals),
        "STATES": len(metadata.states) + len(metadata.hidden_states),
        "UNKNOWN_INPUTS": len(metadata.unknown_inputs),
        "OUTPUTS": len(metadata.outputs),
        "GIVEN": metadata.given_columns,
        "TIME_SLOT": metadata.time_slot,
        "COMMON": shared.common,
        "TERMS": len(steps[0].instance.slots.terms),
        "ROUNDS": 0 if lone else min(model.rounds, len(model.sensors)),
        "RELATION_ERROR": shared.relation_error,
    }


def _metadata(shared: Shared, steps: Sequence[Step], plan: Plan, agent: int | None) -> Metadata:
    model, system = shared.model, shared.model.systems[0]
    measured = leaves(*(s.outputs[name] for s in model.systems for name in shared.columns))
    names = [name if type(name) in (int, str) else str(name) for name in model.names]
    live_size = _live_size(steps)
    tables = shared.tables.relations.values()
    return Metadata(
        name=system.name,
        kind=model.kind if agent is None else "agent",
        digest=model.digest,
        dt=None if system.dt is None else float(system.dt),
        is_uneven=system.step_length is not None,
        time_slot=shared.time_slot,
        states=[state.name for state in system.shown_states],
        hidden_states=[state.name for state in system.hidden_states],
        outputs=list(shared.columns),
        inputs=[known.name for known in system.given_inputs],
        unknown_inputs=list(model.unknown_inputs),
        functions=list(model.functions),
        parameters=list(model.parameters),
        angles=[angle.name for angle in system.angles],
        suspect_outputs=list(model.suspect_outputs),
        input_terms=dict(shared.input_terms),
        residuals=shared.residuals,
        input_delay=[plan.delays[name] for name in model.unknown_inputs],
        input_domain=[model.input_domain(name) for name in model.unknown_inputs],
        measured_inputs=[known.name for known in system.given_inputs if known in measured],
        checks_inputs=any(
            s.box[known] != WHOLE_LINE
            for s in model.systems
            for known in s.inputs
            if known not in s.delayed_inputs and known is not s.time
        ),
        direct=_direct_outputs(shared.lifted_plants[0], shared.columns),
        sensors=[list(outputs) for outputs in model.sensors] if model.is_network else [],
        instances=names if agent is None else [names[agent]],
        hears=[list(others) for others in model.hears] if model.is_network else [],
        rounds=model.rounds,
        causes=list(shared.causes),
        outbox=2 * live_size,
        message_size=_message_size(shared),
        live_size=live_size,
        coefficient_count=sum(len(relation.places) for table in tables for relation in table),
        memory=[step.describe() for step in steps],
    )


def _direct_outputs(lifted: Lifted, columns: Sequence[str]) -> dict[str, tuple[str, float, float]]:
    system, direct = lifted.system, {}
    for name in filter(lifted.direct.__contains__, columns):
        state = system.states[lifted.direct[name].state]
        gain = terms_of(system.outputs[name])[state]
        rest = Enclosures(system.box).natural(system.outputs[name] - gain * state)
        direct[name] = state.name, doubles(gain)[0], float(f"{sum(rest) / 2:.12g}")
    return direct
