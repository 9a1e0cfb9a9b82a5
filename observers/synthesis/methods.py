"""The published syntheses: solving one for a design, and handing each to the user."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.errors import BoundwiseError
from ...modeling.limits import Limit
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Target
from ..solvers.highs import SolverFailure
from ..solvers.solve import Optimum, solve_linear, solve_semidefinite
from ..stability.certificate import certify
from ..stability.comparison import WidthBounds
from . import cpdn, lmis
from . import linear_programs as central
from .formulation import Formulation, Setting, slope_laws
from .performance import Blend, blend
from .policy_iteration import EVERYWHERE

Drafts = list[list[FloatRelation | None]]

_ADVICE = "Shorten the window, or use synthesis='width', which solves one row at a time."
_LINEAR = Limit(100_000, "variables", _ADVICE)
_SEMIDEFINITE = Limit(2_000, "variables", _ADVICE)
_LIMITS = {
    "milp": Limit(10_000, "variables", _ADVICE),
    "hinf": _SEMIDEFINITE,
    "ultimate": _SEMIDEFINITE,
}
_FIGURES = {
    "l1": ("gamma", Blend.l1_gain),
    "milp": ("gamma", Blend.l1_gain),
    "hinf": ("gamma", Blend.hinf_gain),
    "ultimate": ("ultimate_bound", Blend.ultimate_bound),
}


def solve_problem(
    graph: AgentGraph, synthesis: str, window: int
) -> tuple[Drafts, dict[str, float]]:
    """Rows by agent and tracked quantity, and figures for the report: none if it is infeasible."""
    if synthesis == "cpdn":
        drafts, largest = cpdn.cpdn_design(graph, window)
        return drafts, {"largest_row_sum": largest}
    setting = _setting(graph, synthesis, window, range(len(graph.views)) if graph.views[1:] else ())
    _LIMITS.get(synthesis, _LINEAR).check(_size(setting, synthesis), f"synthesis={synthesis!r}")
    if not setting.is_feasible:
        return _useful_rows(Setting(graph, window, WidthBounds(graph.lifted))), {}
    name, figure = _FIGURES[synthesis]
    drafts = _useful_rows(setting)
    if _is_noiseless(setting):
        widths = certify(graph, setting.narrowest.exact_policy()).widths
        return drafts, {name: float(widths[:, : setting.states].sum())}
    try:
        found, optimum = _solve(setting, synthesis)
        values = found.cleaned(optimum.values)
        for (agent, target), row in found.rows.items():
            # A row that nobody selects stays as the narrowest design has it, for lost messages.
            if (draft := found.draft(row, values)) and draft.exact:
                drafts[agent][target] = draft
        policy = [[draft.exact if draft else None for draft in own] for own in drafts]
        if (achieved := figure(blend(found, values, policy))) == INF:
            raise SolverFailure("the rows that it gave are not stable")
    except SolverFailure as failure:
        raise BoundwiseError(
            f"the solver failed on synthesis={synthesis!r}: {failure}. Stable rows exist, and "
            "synthesis='width' finds the narrowest without this solver."
        ) from failure
    return drafts, {name: achieved} | ({"optimality_gap": optimum.gap} if optimum.gap else {})


def _setting(graph: AgentGraph, synthesis: str, window: int, names: Sequence[object]) -> Setting:
    by_slopes = synthesis == "cpdn" or (len(graph.views) > 1 and synthesis != "width")
    width_bounds = slope_laws(graph.lifted) if by_slopes else WidthBounds(graph.lifted)
    return Setting(graph, window, width_bounds, names)


def _size(setting: Setting, synthesis: str) -> int:
    """About how many variables the problem has."""
    graph = setting.graph
    rows = np.array([setting.variables_per_row(agent) for agent in range(len(graph.views))])
    if synthesis == "cpdn":
        return setting.states * sum(int(rows[reach].sum()) for reach in graph.reach)
    return graph.lifted.tracked * (int(rows.sum()) + sum(map(len, graph.reach)))


def _is_noiseless(setting: Setting) -> bool:
    """Then every gain is zero for the narrowest rows, and an LMI would not attain its infimum."""
    return bool(
        setting.narrowest.widths[:, : setting.states].max() < 1e-20 * setting.width_bounds.noise
    )


def _useful_rows(setting: Setting) -> Drafts:
    """The narrowest rows; and where a width has no bound, the row that slows its growth most."""
    design = setting.narrowest
    drafts = [list(own) for own in design.drafts]
    capped = setting.width_bounds.widths(np.minimum(design.widths, design.cap))
    for view, own, past in zip(setting.graph.views, drafts, capped, strict=True):
        for i, draft in enumerate(own):
            own[i] = draft or view.best_relation(
                Target(i), setting.window, past, view.present, radius=EVERYWHERE
            )
    return drafts


def _solve(setting: Setting, synthesis: str) -> tuple[Formulation, Optimum]:
    if synthesis == "ultimate":
        return lmis.solve_ultimate(setting)
    found = _pose(setting, synthesis)
    if synthesis == "hinf":
        return found, solve_semidefinite(found.program)
    optimum = central.solve_l1(found) if synthesis == "l1" else solve_linear(found.program)
    if optimum is None:
        raise SolverFailure("HiGHS took the problem to be infeasible")
    return found, optimum


def _pose(setting: Setting, synthesis: str) -> Formulation:
    if synthesis != "ultimate":
        return {
            "width": central.width_problem,
            "l1": central.l1_problem,
            "milp": central.milp_problem,
            "hinf": lmis.hinf_problem,
            "cpdn": cpdn.cpdn_problem,
        }[synthesis](setting)
    if setting.is_feasible and not _is_noiseless(setting):
        return lmis.solve_ultimate(setting)[0]
    return lmis.ultimate_problem(setting, lmis.SLOWEST_RATE)
