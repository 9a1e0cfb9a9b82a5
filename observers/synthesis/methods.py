"""The published syntheses: solving one for a design, and handing each to the user."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.errors import BoundwiseError, BoundwiseWarning
from ...modeling.limits import Limit
from ..design.options import NETWORK_SYNTHESES, SYNTHESES
from ..relations.agents import AgentGraph, AgentModel, FloatRelation
from ..relations.relation import Target
from ..solvers.highs import SolverFailure
from ..solvers.problem_files import lp_text, sdpa_text
from ..solvers.program import Names, Optimization
from ..solvers.solve import Optimum, solve_linear, solve_semidefinite
from ..stability.certificate import certify
from ..stability.comparison import WidthBounds
from . import cpdn, lmis
from . import linear_programs as central
from .formulation import Formulation, Setting, slope_laws
from .performance import Blend, blend
from .policy_iteration import EVERYWHERE

if TYPE_CHECKING:
    from ..pipeline import Pipeline

Drafts = list[list[FloatRelation | None]]

_ADVICE = "Shorten the window, or use synthesis='width', which solves one row at a time."
_LINEAR = Limit(100_000, "variables", _ADVICE)
_SEMIDEFINITE = Limit(2_000, "variables", _ADVICE)
_LIMITS = {
    "milp": Limit(10_000, "variables", _ADVICE),
    "hinf": _SEMIDEFINITE,
    "ultimate": _SEMIDEFINITE,
}
_FOR_PICOS = Limit(20_000, "variables", "Shorten the window, or use problems.write(folder).")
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


class Problems(Mapping[str, Any]):
    """Each synthesis problem of a design, by name, as a ``picos.Problem``."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, model = pipeline, pipeline.model
        offered = NETWORK_SYNTHESES if model.is_network else SYNTHESES
        kinds = dict.fromkeys([pipeline.options.synthesis, *offered])
        prefixes = [f"{name}/" for name in model.names] if model.kind == "modes" else [""]
        self._keys = {
            prefix + kind: (system, kind)
            for kind in kinds
            for system, prefix in enumerate(prefixes)
        }
        self._built: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def __repr__(self) -> str:
        return f"<Problems: {', '.join(self)}>"

    def __getitem__(self, name: str) -> Any:
        if name not in self._built:
            from ..solvers.picos_export import to_picos

            self._built[name] = to_picos(self._program(name, _FOR_PICOS))[0]
        return self._built[name]

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write linear problems as .lp files and LMIs as .dat-s files. Returns their paths."""
        paths, stems = [], Names()
        for name in self:
            stem = stems.new(*name.rsplit("/", 1))
            try:
                program = self._program(name, _LINEAR)
            except BoundwiseError as error:
                warnings.warn(f"not written: {error}", BoundwiseWarning, stacklevel=2)
                continue
            suffix, text = (".dat-s", sdpa_text) if program.inequalities else (".lp", lp_text)
            paths.append(Path(folder) / (stem + suffix))
            _replace(paths[-1], text(program))
        return paths

    def _program(self, name: str, limit: Limit) -> Optimization:
        (system, kind), pipeline = self._keys[name], self._pipeline
        graph, options, model = pipeline.graphs[system], pipeline.options, pipeline.model
        # Each reading keeps its own equation, so that its multipliers are the observer's gains.
        stencils: dict[Any, Any] = {}
        views = tuple(
            AgentModel(graph.lifted, view.outputs, stencils, False) for view in graph.views
        )
        window = pipeline.plans[system].window if kind == "width" else options.window or 1
        names = model.names if model.is_network else ()
        setting = _setting(AgentGraph(graph.lifted, views, graph.reach), kind, window, names)
        for each in (_LIMITS.get(kind, limit), limit):
            each.check(_size(setting, kind), f"the problem {name!r}")
        try:
            found = _pose(setting, kind)
        except SolverFailure as failure:
            raise BoundwiseError(
                f"the problem {name!r} could not be posed: {failure}."
            ) from failure
        if kind == "width" and options.gain is not None:
            central.pin_readings(found, pipeline.plans[system].policy[0])
        return found.program


def _replace(path: Path, text: str) -> None:
    temporary = path.with_name(f".boundwise-{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(text.encode())
        temporary.replace(path)
    except OSError as error:
        raise BoundwiseError(f"cannot write {str(path)!r}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
