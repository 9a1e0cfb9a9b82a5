"""From the plans to one step program, with a unit for each agent or mode."""

from collections.abc import Sequence
from typing import Any

from ...codegen.ir.metadata import Metadata
from ...codegen.ir.program import Program
from ...codegen.kernels import memory
from ...codegen.kernels.stages import PURPOSES
from ...modeling.arithmetic.exact import doubles
from ...modeling.expressions.digests import content, digest_of
from ...modeling.expressions.graph import terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Enclosures
from ...modeling.lifting.lifting import Lifted
from ...modeling.plants.model import Model
from ...modeling.plants.system import leaves
from ..design.options import Options
from ..design.plan import Plan
from .layout import Shared
from .step import InstanceWriter


def assemble(
    model: Model,
    lifteds: Sequence[Lifted],
    plans: Sequence[Plan],
    options: Options,
    summary: Sequence[str],
    agent: int | None = None,
) -> Program:
    """The program for the whole model, or for one agent on a device of its own."""
    agents = range(len(model.sensors)) if agent is None else [agent]
    columns = tuple(model.systems[0].outputs) if agent is None else model.sensors[agent]
    longest = max(
        (
            len(row.lags)
            for plan in plans
            for rows in plan.agents
            for group in (rows.tracked, rows.recovery, rows.sample_relations, *rows.inputs.values())
            for row in group
        ),
        default=0,
    )
    # Twice what the coefficients, the products, the sums and the last subtraction can commit.
    shared = Shared(model, lifteds, relation_error=(longest + 8) * 2.0**-52)
    several = model.kind != "plant" and agent is None
    sharing = model.is_network and several and not (model.functions or options.cells)
    writers = [
        InstanceWriter(
            shared,
            lifted,
            plan.agents[i],
            plan.delays,
            model.sensors[i],
            columns,
            options.cells,
            sharing,
        )
        for lifted, plan in zip(lifteds, plans, strict=True)
        for i in agents
    ]
    common = {"begin": writers[0].begin(), "predict": writers[0].predict()} if sharing else {}
    units = [
        {
            stage: common[stage] if stage in common else getattr(writer, stage)()
            for stage in PURPOSES
        }
        for writer in writers
    ]

    # A lone agent hears one made-up neighbour, into whose outbox each message is copied.
    heard = [model.hears[i] for i in agents] if agent is None else [(1,)]
    table = shared.tables.add_integers([0] * (len(heard) + 1))
    for i, others in enumerate([*heard, ()]):
        shared.tables.integers[table + i] = shared.tables.add_integers(others)

    live = max(writer.slots.size for writer in writers)
    message = memory.MESSAGE_HEADER + 2 * shared.common if model.is_network else 0
    system = model.systems[0]
    settings = {
        "SEVERAL": several,
        "MODES": model.kind == "modes",
        "NETWORK": model.is_network,
        "SHARING": sharing,
        "BRANCH_FREE": not model.is_network and not model.functions,
        "INSTANCES": len(units),
        "ALLOCATED_INSTANCES": len(units) + (agent is not None),
        "RECORDS": len(units) + 1 if several else 1,
        "LIVE_SIZE": live,
        "OUTBOX": 2 * live,
        "REPORTED": len(shared.reported),
        "STATES": len(system.states),
        "UNKNOWN_INPUTS": len(model.unknown_inputs),
        "OUTPUTS": len(columns),
        "GIVEN": len(columns) + len(system.inputs),
        "COMMON": shared.common,
        "TERMS": len(writers[0].source_slots),
        "ROUNDS": min(model.rounds, len(model.sensors)) if agent is None else 0,
        "NEIGHBOUR_TABLE": table,
        "FINGERPRINT": _fingerprint(model, lifteds[0], plans[0]),
        "RELATION_ERROR": shared.relation_error,
    }
    about = _about(model, lifteds, plans, columns, agent)
    about |= {
        "unit_size": 0,
        "in_lanes": False,
        "suspects": list(shared.suspects),
        "outbox": 2 * live,
        "message_size": message,
        "live_size": live,
        "terms": sum(len(row.places) for rows in shared.tables.relations.values() for row in rows),
        "memory": [writer.description().to_plain() for writer in writers],
    }
    return Program(
        summary, Metadata.from_plain(about), settings, units, 2 * live + message, shared.tables
    )


def _fingerprint(model: Model, lifted: Lifted, plan: Plan) -> float:
    """Messages mean the same only under one model, with the same directions and input delays."""
    tracked = [content(quantity.node) for quantity in lifted.quantities[: lifted.tracked]]
    return float(int(digest_of((model.digest, tracked, *plan.delays.items()))[:13], 16))


def _about(
    model: Model,
    lifteds: Sequence[Lifted],
    plans: Sequence[Plan],
    columns: Sequence[str],
    agent: int | None,
) -> dict[str, Any]:
    system, lifted = model.systems[0], lifteds[0]
    measured = leaves(*(each.outputs[name] for each in model.systems for name in columns))
    domains = []
    for name in model.unknown_inputs:
        found = [
            next((s.box[each] for each in s.unknown_inputs if each.name == name), (0.0, 0.0))
            for s in model.systems
        ]
        domains.append((min(each[0] for each in found), max(each[1] for each in found)))
    direct = {}
    for name in (name for name in columns if name in lifted.direct):
        state = system.states[lifted.direct[name].state]
        gain = terms_of(system.outputs[name])[state]
        rest = Enclosures(system.box).natural(system.outputs[name] - gain * state)
        direct[name] = state.name, doubles(gain)[0], float(f"{sum(rest) / 2:.12g}")
    names = [name if type(name) in (int, str) else str(name) for name in model.names]
    return {
        "name": system.name,
        "kind": model.kind if agent is None else "agent",
        "digest": model.digest,
        "dt": None if system.dt is None else float(system.dt),
        "states": [each.name for each in system.states],
        "outputs": list(columns),
        "inputs": [each.name for each in system.inputs],
        "unknown_inputs": list(model.unknown_inputs),
        "functions": list(model.functions),
        "input_delay": [plans[0].delays[name] for name in model.unknown_inputs],
        "input_domain": domains,
        "measured_inputs": [each.name for each in system.inputs if each in measured],
        "checks_inputs": any(s.box[each] != WHOLE_LINE for s in model.systems for each in s.inputs),
        "direct": direct,  # By output: the state that it reads, its gain and its offset.
        "sensors": [list(each) for each in model.sensors] if model.is_network else [],
        "units": names if agent is None else [names[agent]],
        "hears": [list(each) for each in model.hears] if model.is_network else [],
        "rounds": model.rounds,
    }
