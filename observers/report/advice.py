"""The report's verdict, and its remedies in the order in which they matter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ...modeling.conditions import Condition
from ...modeling.errors import listing
from ...modeling.expressions.graph import ZERO
from ...modeling.plants.long_periods import enclosed_period
from ...modeling.plants.model import Model
from ...modeling.plants.system import System
from ...modeling.plants.validation import unbounded_inputs
from ..design.adaptive import AdaptiveChoice, choose_adaptive
from ..design.options import Options
from ..design.plan import Plan
from ..relations.agents import AgentGraph
from .report import ADAPTIVE, UNPROVED, UNSEEN, Width, names_with
from .visibility import DRIVEN, FADING, HIDDEN, SEEN, TIED


def verdict(widths: Sequence[Width], conditions: Mapping[str, Condition]) -> str:
    unseen, unproved, adaptive = (names_with(s, widths) for s in (UNSEEN, UNPROVED, ADAPTIVE))
    if not (unseen or unproved or adaptive):
        return "certified. The bounds hold the true state, and every state's width is proved to settle."
    text = "not certified. The bounds hold the true state."
    if unseen:
        text += (
            f" A rank test, which is advice, finds that the outputs cannot see {listing(unseen)}, "
            "so expect no narrowing there."
        )
    if unproved:
        text += (
            f" The width of {listing(unproved)} is unproved and may grow, with no adaptive set to "
            "narrow it."
        )
    if adaptive:
        text += f" The width of {listing(adaptive)} is left to the adaptive set, which proves none."
        visible = all(w.visibility in (SEEN, TIED, FADING) for w in widths if w.status == ADAPTIVE)
        if visible and not (unseen or exact_remedies(conditions)):
            text += (
                " A rank test, which is advice, finds nothing in the way of narrow bounds there."
            )
    return text


def exact_remedies(conditions: Mapping[str, Condition]) -> list[str]:
    """For what the analysis of the linear part has decided against the plant."""
    decided = (conditions.get(key) for key in ("decoupling", "detectability"))
    return [c.remedy for c in decided if c is not None and c.holds is False and c.remedy]


def sensor_remedies(model: Model, widths: Sequence[Width]) -> Iterator[str]:
    def unseen(visibility: str) -> list[str]:
        return names_with(UNSEEN, [entry for entry in widths if entry.visibility == visibility])

    if driven := unseen(DRIVEN):
        attacks = {d.name: None for system in model.systems for d in unbounded_inputs(system)}
        yield (
            f"Give {listing(attacks)} a range in domain=, or add a sensor that reads "
            f"{listing(driven)}, which an unbounded input moves before any output shows it."
        )
    if hidden := unseen(HIDDEN):
        yield (
            f"If you need {listing(hidden)} narrower than the initial box and the model alone keep "
            f"{'it, add a sensor that reads it' if len(hidden) == 1 else 'them, add a sensor for them'}."
        )


def adaptive_remedies(
    model: Model, graph: AgentGraph, plan: Plan, options: Options, needy: Sequence[str]
) -> Iterator[str]:
    """How those states, which have no adaptive set, can get one."""
    choices = choose_adaptive(model, graph, plan, replace(options, adaptive=True)).choices
    if able := [name for c in choices if c.is_on for name in c.members if name in needy]:
        yield (
            f"Turn the adaptive set on for {listing(able)}, with adaptive=True "
            "(--adaptive on, for a command)."
        )
    for choice in choices:
        if not choice.is_on and (unable := [name for name in choice.members if name in needy]):
            yield (
                f"Split the model, or make it smaller, to get an adaptive set for {listing(unable)}: "
                f"{choice.reason}."
            )
            return


def trial_remedy(widths: Sequence[Width]) -> Iterator[str]:
    if names := names_with(ADAPTIVE, widths):
        yield (
            f"Judge the width of {listing(names)} by a run on a log or a simulation, such as the "
            "trial run of `boundwise check`. The model may need no change."
        )


def uncovered_motion(system: System, choice: AdaptiveChoice) -> tuple[list[str], str]:
    """The states of an ODE that nothing encloses over a whole period, and the remedy."""
    flow, covered = system.flow, {name for part in choice.parts for name in part}
    if flow is None:
        return [], ""
    names = [system.states[i].name for i in flow.moving if system.states[i].name not in covered]
    if not names:
        return [], ""
    # The adaptive set takes substeps, so its parts may be as fast as they like.
    slow = {x: ZERO if x.name in covered else f for x, f in flow.derivatives.items()}
    period = enclosed_period(replace(system, flow=replace(flow, derivatives=slow)))
    if period >= float(flow.step):
        return [], ""
    remedy = f"Sample with dt={period:g} or less" if period else "Give them ranges in domain="
    return names, (
        f"dt={float(flow.step):g} is too long to enclose the motion of {listing(names)} in one step, "
        f"so between samples only the domain bounds it. {remedy}, or use the adaptive set, which "
        "takes substeps."
    )
