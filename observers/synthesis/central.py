"""Runs a synthesis that is one program for all agents, and reads relations from its solution."""

from collections.abc import Callable

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.errors import BoundwiseError
from ...modeling.limits import Limit
from ..relations.agents import FloatRelation, made_exact
from ..relations.relation import Target
from ..solvers.highs import SolverFailure
from ..solvers.solve import Optimum
from ..stability.certificate import certify
from ..stability.comparison import WidthBounds
from .algorithm import LINEAR_LIMIT, Algorithm, Request, Synthesis
from .formulation import Formulation, SynthesisData, published_bounds
from .performance import ComparisonSystem, comparison_system
from .policy_iteration import EVERYWHERE


def central(
    pose: Callable[[SynthesisData], Formulation],
    solve: Callable[[SynthesisData], tuple[Formulation, Optimum]],
    objective: str,
    measure: Callable[[ComparisonSystem], float],
    limit: Limit | None = None,
) -> Algorithm:
    """The report gives what `measure` finds under the name `objective`, if the program is feasible."""

    def synthesize(request: Request) -> Synthesis:
        graph, window, agents = request.graph, request.window, len(request.graph.agent_models)
        names = range(agents) if agents > 1 else ()
        data = SynthesisData(graph, window, published_bounds(graph), names)
        (limit or LINEAR_LIMIT).check(data.variable_count(), f"synthesis={request.method!r}")
        if not data.is_feasible:
            return _without_program(data)
        choice = _useful_relations(data)
        if data.is_noiseless:
            return Synthesis.of_choice(window, choice, {objective: _total_certified_width(data)})
        try:
            formulation, optimum = solve(data)
            values = formulation.cleaned(optimum.values)
            for (agent, target), scaled in formulation.relations.items():
                # One that nobody selects stays as the narrowest design has it, for lost messages.
                if (solved := formulation.float_relation(scaled, values)) and solved.exact:
                    choice[agent][target] = solved
            achieved = measure(comparison_system(formulation, values, made_exact(choice)))
            if achieved == INF:
                raise SolverFailure("the relations that it gave are not stable")
        except SolverFailure as failure:
            if _total_certified_width(data) == INF:  # It was feasible in floating point only.
                return _without_program(data)
            raise BoundwiseError(
                f"the solver failed on synthesis={request.method!r}: {failure}. Stable relations "
                "exist, and synthesis='width' finds the narrowest without this solver."
            ) from failure
        gap = {"optimality_gap": optimum.gap} if optimum.gap else {}
        return Synthesis.of_choice(window, choice, {objective: achieved} | gap)

    return Algorithm(synthesize, pose, limit=limit)


def _without_program(data: SynthesisData) -> Synthesis:
    """What an infeasible program leaves: the relations of synthesis='width', and no figure."""
    fallback = SynthesisData(data.graph, data.window, WidthBounds(data.graph.lifted))
    return Synthesis.of_choice(data.window, _useful_relations(fallback), {})


def _total_certified_width(data: SynthesisData) -> float:
    widths = certify(data.graph, made_exact(data.narrowest.choice)).widths
    return float(widths[:, : data.states].sum())


def _useful_relations(data: SynthesisData) -> list[list[FloatRelation | None]]:
    """The narrowest relations; and where a width has no bound, the one that slows its growth most."""
    design = data.narrowest
    choice = [list(own) for own in design.choice]
    capped = data.width_bounds.widths(np.minimum(design.widths, design.cap))
    for agent_model, own, past in zip(data.graph.agent_models, choice, capped, strict=True):
        for i, narrowest in enumerate(own):
            own[i] = narrowest or agent_model.best_relation(
                Target(i), data.window, past, agent_model.present, radius=EVERYWHERE
            )
    return choice
