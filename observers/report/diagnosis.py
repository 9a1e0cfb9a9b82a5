"""Draws up the report of a finished design: its verdict, conditions, widths and remedies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...modeling.analysis.decoupling import decouple_lifted
from ...modeling.arithmetic.primitives import INF
from ...modeling.conditions import Condition
from ...modeling.errors import listing
from ...modeling.expressions.graph import Variable, describe, ordered
from ...modeling.expressions.ranges import is_finite
from ...modeling.lifting.input_terms import instant_sums, lumped_terms
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Summand
from ...modeling.plants.model import Model
from ...modeling.plants.system import System, leaves
from ..design.adaptive import AdaptiveChoice, suspect_outputs_of
from ..design.options import USUAL_PIECES, Options
from ..design.plan import Plan, steady_widths
from ..relations.agents import AgentGraph
from ..stability.comparison import Comparison, WidthBounds
from ..synthesis.cpdn import cpdn_condition
from ..synthesis.windows import LONG_WINDOWS
from . import advice
from .distinguishing import distinguishable
from .premises import premises
from .report import (
    ADAPTIVE,
    PROVED,
    STATUSES,
    UNPROVED,
    UNSEEN,
    Parameter,
    Part,
    Report,
    Width,
    names_with,
)
from .visibility import DRIVEN, HIDDEN, RankTests

MOST_EXPLAINED = 2000  # Relations in a certificate whose widths are traced to their causes.


def draw_report(
    model: Model,
    graphs: Sequence[AgentGraph],
    plans: Sequence[Plan],
    adaptive: Sequence[AdaptiveChoice],
    options: Options,
) -> Report:
    widths: list[Width] = []
    parts: list[Part] = []
    parameters: list[Parameter] = []
    conditions: dict[str, list[tuple[str, Condition]]] = {}
    notes: list[str] = []
    long_periods: list[str] = []
    missing_sets: list[str] = []
    unused: dict[str, Sequence[str]] = {}  # By suspect output, its part that has no set.
    seen = list(dict.fromkeys(name for names in model.sensors for name in names))
    rank_tests = RankTests(seen)
    for i, (graph, plan, choice) in enumerate(zip(graphs, plans, adaptive, strict=True)):
        lifted, system = graph.lifted, graph.lifted.system
        mode = str(model.names[i]) if model.kind == "modes" else None
        prefix = "" if mode is None else f"Mode {mode!r}: "
        instances = [str(name) for name in model.names[i:]][: len(plan.agents)]
        own = _widths(graph, plan, instances if instances else [None])
        uncertain = [p.name for p in system.parameters if p.name in model.parameters]
        covered = {name for part in choice.parts for name in part}
        wanted = {entry.name for entry in own if entry.delay is None and entry.width == INF}
        visibility = rank_tests.of(system, wanted | covered.intersection(uncertain))
        widths += (own := [_with_status(entry, covered, visibility) for entry in own])
        parts += [Part(c.members, mode, c.is_on, c.reason) for c in choice.choices]
        parameters += [Parameter(p, mode, p in covered, visibility.get(p)) for p in uncertain]

        too_fast, remedy = advice.uncovered_motion(system, choice)
        long_periods += [remedy] * bool(too_fast)
        for part in (c.members for c in choice.choices if not c.is_on):
            members = [v for v in (*system.states, *system.parameters) if v.name in part]
            unused |= dict.fromkeys(suspect_outputs_of(system, members), part)
        needy = [*names_with(UNPROVED, own), *too_fast, *chain(*unused.values())]
        if needy and not missing_sets:
            missing_sets += advice.adaptive_remedies(model, graph, plan, options, needy)
        decoupling = decouple_lifted(lifted, seen)
        checked = {
            "jacobian_bounds": _jacobian_bounds(lifted),
            **decoupling.conditions,
            "stability": _stability(model, lifted, plan, options, own),
        }
        if checked["detectability"].holds is None and (_terms(lifted) or not wanted):
            # The linear part alone misses what a nonlinear term reveals. The rank test does not.
            checked["detectability"] = replace(checked["detectability"], remedy="")
        if model.is_network:
            checked["cpdn"] = cpdn_condition(graph, model.names)
        for key, condition in checked.items():
            conditions.setdefault(key, []).append((prefix, condition))
        own_notes = (
            *decoupling.notes,
            *_input_terms(model, lifted),
            *_inputs_left_at_range(system, plan),
            _recovery(model, lifted, plan),
        )
        notes += [prefix + note for note in own_notes]

    joined = {key: _joined(by_mode) for key, by_mode in conditions.items()}
    status = max((entry.status for entry in widths if entry.status), key=STATUSES.index)
    verdict = advice.verdict(widths, joined)
    unbounded = {
        name: None
        for system, plan in zip(model.systems, plans, strict=True)
        for name in _unbounded_at_start(system, plan)
    }
    if unbounded:
        verdict += (
            f" A proof needs finite bounds on {listing(unbounded)}, which initial does not give."
        )
    if unused:
        verdict += f" Without an adaptive set, the readings of {listing(unused)} narrow nothing."
    sensors = list(advice.sensor_remedies(model, widths))
    exact = advice.exact_remedies(joined)
    if unused:
        missing_sets[0] = f"The readings of {listing(unused)} go unused. {missing_sets[0]}"
    urgent = [
        *missing_sets[: bool(unused)],
        *long_periods[:1],
        *[f"Give {listing(unbounded)} a finite range in initial=."] * bool(unbounded),
        *(sensors or exact * (status != PROVED)),
        *missing_sets,
        *advice.trial_remedy(widths),
    ]
    others = (c.remedy for c in joined.values() if c.remedy and not c.holds)
    # The remedy for an unseen state says all that the exact conditions would.
    remedies = tuple(
        dict.fromkeys([*urgent, *(r for r in others if not sensors or r not in exact)])
    )
    if options.pieces != USUAL_PIECES and not any(part.adaptive for part in parts):
        notes.append("The option pieces was not used, since no part has an adaptive set.")
    if any(plan.window == LONG_WINDOWS[-1] for plan in plans) and options.window is None:
        notes.append(
            "Widths were still falling at the longest window, so the plant is sampled much faster "
            "than it moves. Directions in coordinates= can narrow them further."
        )
    notes += distinguishable(model) if model.kind == "modes" else []
    notes.append(
        "Certified widths apply while no sample is missing. Rounding acts as one more noise, "
        "of about 1e-14 of the signals at each step, which they leave out."
    )
    if model.systems[0].step_length is not None:
        notes[-1] += " They leave out the rounding of the stamps too."
    return Report(
        name=model.systems[0].name,
        verdict=verdict,
        certified=status == PROVED,
        conditions=joined,
        premises=tuple(premises(model)),
        widths=tuple(widths),
        remedies=remedies,
        notes=tuple(notes),
        window=max(plan.window for plan in plans),
        figures={
            f"{model.names[i]}/{name}" if model.kind == "modes" else name: value
            for i, plan in enumerate(plans)
            for name, value in plan.performance.items()
        },
        unit_kind={"network": "agent", "modes": "mode"}.get(model.kind),
        status=status,
        first_remedy=remedies[0] if remedies and (urgent or status != PROVED) else None,
        parts=tuple(parts),
        parameters=tuple(parameters),
    )


def _with_status(entry: Width, covered: Collection[str], visibility: Mapping[str, str]) -> Width:
    if entry.delay is not None:
        return entry
    if entry.width < INF:
        return replace(entry, status=PROVED)
    finding = visibility.get(entry.name)
    status = ADAPTIVE if entry.name in covered else UNPROVED
    return replace(
        entry, status=UNSEEN if finding in (HIDDEN, DRIVEN) else status, visibility=finding
    )


def _unbounded_at_start(system: System, plan: Plan) -> list[str]:
    """The states that cost the certificate by starting from an infinite box."""
    return [
        state.name
        for state, stays in zip(system.states, plan.stays_infinite.T, strict=True)
        if stays.any() and not is_finite(system.initial_box[state])
    ]


def _joined(by_mode: Sequence[tuple[str, Condition]]) -> Condition:
    """One condition for all modes: the worst verdict, with the details of the modes that have it."""
    if len({condition for _, condition in by_mode}) == 1:
        return by_mode[0][1]
    holds = min((c.holds for _, c in by_mode), key=[False, None, True].index)
    worst = [(prefix, c) for prefix, c in by_mode if c.holds is holds]
    more = f" The same goes for {len(worst) - 3} more modes." if len(worst) > 3 else ""
    details = " ".join(prefix + c.detail for prefix, c in worst[:3]) + more
    return Condition(holds, details, " ".join({c.remedy: None for _, c in worst}))


def _widths(graph: AgentGraph, plan: Plan, instances: Sequence[str | None]) -> list[Width]:
    system, causes, widths = graph.lifted.system, _causes(graph, plan), []
    for agent, (instance, own) in enumerate(
        zip(instances, steady_widths(system, plan), strict=True)
    ):
        for i, (state, value) in enumerate(zip(system.shown_states, own.tolist(), strict=False)):
            widths.append(
                Width(state.name, instance, value, None, causes.get((agent, i), ()) * (value < INF))
            )
        for name, values in plan.input_widths.items():
            widths.append(Width(name, instance, float(values[agent]), plan.delays[name]))
    return widths


def _causes(graph: AgentGraph, plan: Plan) -> dict[tuple[int, int], tuple[tuple[str, float], ...]]:
    """Split e = (I - M)^-1 b by the quantity that each part of b comes from."""
    lifted, widths = graph.lifted, plan.certificate.widths
    comparison = Comparison(graph, width_bounds := WidthBounds(lifted), plan.choice)
    selection = comparison.select(widths, np.isfinite(widths))
    if not 0 < len(selection.used) <= MOST_EXPLAINED:
        return {}
    parts = np.zeros((len(selection.used), len(lifted.quantities)))
    constants = width_bounds.constants[width_bounds.choices(widths)]
    for at, used in enumerate(selection.used.tolist()):
        agent, i = divmod(used, lifted.tracked)
        if (relation := plan.choice[agent][i]) is not None:
            shares = relation.shares(constants[agent], graph.agent_models[agent].present)
            np.add.at(parts[at], relation.quantities, shares)
    system = sparse.csc_array(sparse.eye_array(len(parts)) - selection.matrix)
    parts = splu(system).solve(parts)
    labels = [quantity.label for quantity in lifted.quantities]
    for name, direct in lifted.direct.items():  # A state's own width comes from its sensor's noise.
        if name in lifted.system.suspect_outputs:
            continue
        noise = lifted.system.outputs[name].variables.intersection(lifted.system.noise)
        labels[direct.state] = " and ".join(variable.name for variable in ordered(noise)) or name
    causes = []
    for own_parts in parts:
        totals: dict[str, float] = {}
        for q in np.argsort(-own_parts)[:12]:
            totals[labels[q]] = totals.get(labels[q], 0.0) + float(own_parts[q])
        causes.append(
            tuple(sorted(((k, v) for k, v in totals.items() if v > 0), key=lambda p: -p[1]))
        )
    return {(a, i): causes[pick] for (a, i), pick in np.ndenumerate(selection.picks) if pick >= 0}


def _terms(lifted: Lifted) -> list[Summand]:
    """The nonlinear terms, without remainders, known inputs and renamed attacks."""
    system = lifted.system
    equations = lifted.equations[: len(system.states) + len(system.outputs)]
    used = {q for equation in equations for q in equation.coefficients}.difference(lifted.unbounded)
    quantities = [lifted.quantities[q] for q in sorted(used)]
    own = [term for term in quantities if not (system.flow and term.node in system.flow.box)]
    return [summand for term in own for summand in term.summands if summand.slopes]


def _without_range(system: System, variables: Collection[Variable]) -> list[Variable]:
    """Those that the user could give one in domain=."""
    derived = {system.time, *system.registers, *system.delayed_inputs, *system.angles}
    derived |= {system.step_length} if system.discretization else set()
    return ordered(v for v in variables if v not in derived and not is_finite(system.box[v]))


def _jacobian_bounds(lifted: Lifted) -> Condition:
    system, terms = lifted.system, _terms(lifted)
    steep = [summand for summand in terms if not all(map(is_finite, summand.slopes.values()))]
    if system.discretization and system.step_length is not None:
        return Condition(None, "A step may be of any length, so no slope is bounded in advance.")
    if not terms:
        nodes = (lifted.quantities[i].node for i in lumped_terms(lifted).values())
        mixed = any(not node.variables.isdisjoint(system.states) for node in nodes)
        apart = ", apart from the terms that count as unknown inputs" * mixed
        return Condition(True, f"The plant is linear in its state{apart}.")
    if not steep:
        slopes = [
            (summand, variable, ends)
            for summand in terms
            for variable, ends in summand.slopes.items()
        ]
        shown = "; ".join(
            f"of {describe(summand.node)} in {variable.name}, [{low:.4g}, {high:.4g}]"
            for summand, variable, (low, high) in slopes[:4]
        )
        more = f"; and {len(slopes) - 4} more" if len(slopes) > 4 else ""
        return Condition(True, f"Slopes proved on the domain: {shown}{more}.")
    free = _without_range(system, {v for summand in steep for v in summand.node.variables})
    detail = f"No finite slope is proved for {listing((describe(p.node) for p in steep), 4)}."
    if all(is_finite(summand.range) for summand in steep):
        return Condition(False, f"{detail} It jumps or is too steep, so its range is used instead.")
    if not free:
        remedy = f"Narrow the domain so that {describe(steep[0].node)} stays bounded on it."
        return Condition(False, f"{detail} It is unbounded on the domain.", remedy)
    return Condition(False, detail, f"Give {listing(v.name for v in free)} a range in domain=.")


def _stability(
    model: Model, lifted: Lifted, plan: Plan, options: Options, widths: Sequence[Width]
) -> Condition:
    system = lifted.system
    failed = steady_widths(system, plan)[:, : len(system.shown_states)] == INF
    performance = "".join(
        f" The {name.replace('_', ' ')} is {value:.5g}." for name, value in plan.performance.items()
    )
    steps = f"{plan.window} step{'s' * (plan.window != 1)}"
    if not failed.any():
        return Condition(
            True,
            f"Widths obey e <= M e + b, and M e + b < e was checked on the emitted relations "
            f"(window of {steps}), rounding upward. M has a spectral radius of about "
            f"{plan.certificate.rate:.3g}.{performance}",
        )
    states = [
        state.name
        for state, lost in zip(system.shown_states, failed.any(axis=0), strict=True)
        if lost
    ]
    who = listing(states)
    if model.is_network:
        pairs = [f"{model.names[a]}: {system.states[s].name}" for a, s in np.argwhere(failed)]
        who = f"these pairs of agent and state: {listing(pairs, 12)}"
    detail = (
        f"No width is proved for {who}.{performance} This test is only sufficient, so a bounded "
        "observer may still exist."
    )
    remedies = []
    if ambiguous := [lifted.quantities[q].label for q in plan.certificate.ambiguous]:
        detail += (
            f" The prediction of {listing(ambiguous)} can span a whole turn, so no width may rest "
            "on that reading."
        )
    if infinite := [system.states[i].name for i in np.flatnonzero(plan.stays_infinite.any(axis=0))]:
        detail += (
            f" The relations are stable, but the bounds of {listing(infinite)} may stay infinite: "
            "from the initial box on, every relation for them can read an infinite box."
        )
        unbounded = _unbounded_at_start(system, plan)
        where = "initial=" if unbounded else "domain="
        remedies.append(f"Give {listing(unbounded or infinite)} a finite range in {where}.")
    if options.gain is not None:
        remedies.append("Choose another gain, or leave gain out to have one designed.")
    elif options.window is not None or options.synthesis != "width":
        remedies.append("Try the defaults, window='auto' and synthesis='width'.")
    # No domain bounds the motion over a step of any length.
    is_uneven = system.flow is not None and system.step_length is not None
    if is_uneven:
        remedies.append(
            "Give the plant a dt if its samples lie on a grid: with uneven steps, only a state that "
            "a sensor reads has a proved width."
        )
    elif system.flow:
        moving = {v for node in system.flow.rates.values() for v in node.variables}
        if free := _without_range(system, moving):
            remedies.append(f"Give {listing(v.name for v in free)} a range in domain=.")
    if (failed.any(axis=0) & ~failed.all(axis=0)).any():
        remedies.append("Other agents bound some of these states: add rounds, or links to them.")
    nonlinear = ordered({v for p in _terms(lifted) for v in p.slopes if v in system.domain})
    if nonlinear and not is_uneven:
        remedies.append(
            f"A narrower domain for {listing(v.name for v in nonlinear)} gives gentler slopes, "
            "above all if it keeps roots and divisors away from zero."
        )
    if system.outliers:
        detail += f" It leaves out {listing(system.suspect_outputs)}, which may have outliers."
    # A sensor is no remedy for what the outputs see already, or for what the adaptive set may.
    # An unseen state has a remedy of its own, which comes first.
    if unread := names_with(UNPROVED, (entry for entry in widths if entry.visibility is None)):
        remedies.append(f"{'Or add' if remedies else 'Add'} a sensor that reads {listing(unread)}.")
    if remedies and names_with(ADAPTIVE, widths):
        remedies.insert(0, "If you need a proved width, these may help.")
    return Condition(False, detail, " ".join(remedies))


def _input_terms(model: Model, lifted: Lifted) -> list[str]:
    sums = [*{name: None for outputs in model.sensors for name in instant_sums(lifted, outputs)}]
    if not sums:
        return []
    return [f"The outputs show {listing(sums, 6)} at once, so bounds[{sums[0]!r}] has no delay."]


def _inputs_left_at_range(system: System, plan: Plan) -> list[str]:
    """Relations are chosen for the worst case, so a narrow range can cost an input all of them."""
    read = leaves(*system.outputs.values())
    names = [
        unknown.name
        for unknown in system.unknown_inputs
        if unknown not in read
        and unknown not in system.policies
        and is_finite(system.box[unknown])
        and plan.input_widths[unknown.name].min() == INF
        and not any(agent.inputs[unknown.name] for agent in plan.agents)
    ]
    if not names:
        return []
    return [
        f"The bounds of {listing(names)} stay at the range in domain=, since no estimate beats that "
        "in the worst case. With a much wider range, a run may give narrower bounds."
    ]


def _recovery(model: Model, lifted: Lifted, plan: Plan) -> str:
    lost = [
        state.name
        for i, state in enumerate(lifted.system.shown_states)
        if not plan.recovers[:, i].all() and state not in lifted.system.angles  # At most a turn.
    ]
    event = "a conflict" + " or a missing sample" * bool(lifted.unbounded)
    if lifted.system.flow and lifted.system.step_length is not None:
        event += " or a gap too long to cross"
    if not lost:
        return f"After {event}, finite bounds return for every state, once samples come in a row."
    return (
        f"After {event}, the bounds of {listing(lost)} may stay infinite for good: they cannot "
        "recover from readings alone. A range in domain= would keep them finite."
    )
