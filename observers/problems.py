"""`Design.problems`: each synthesis problem of a design, for picos or as a file."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..codegen.files import replacing
from ..modeling import data
from ..modeling.errors import BoundwiseError, BoundwiseWarning
from ..modeling.expressions.arguments import positive
from ..modeling.limits import Limit
from .pipeline import Pipeline
from .relations.agents import AgentGraph, AgentModel
from .solvers.highs import SolverFailure
from .solvers.problem_files import lp_text, sdpa_text
from .solvers.program import Names, Optimization
from .synthesis.algorithm import LINEAR_LIMIT
from .synthesis.formulation import SynthesisData
from .synthesis.linear_programs import pin_readings
from .synthesis.methods import METHODS, method_names

_FOR_PICOS = Limit(20_000, "variables", "Shorten the window, or use problems.write(folder).")


class Problems(Mapping[str, Any]):
    """Each synthesis problem of a design, by name, as a ``picos.Problem``."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, model = pipeline, pipeline.model
        offered = dict.fromkeys([pipeline.options.synthesis, *method_names(model.is_network)])
        prefixes = [f"{name}/" for name in model.names] if model.kind == "modes" else [""]
        self._keys = {
            prefix + method_name: (system, method_name)
            for method_name in offered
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
            from .solvers.picos_export import to_picos

            self._built[name] = to_picos(self._program(name, _FOR_PICOS))[0]
        return self._built[name]

    def cooperative_lmi(self, decay: float, gammas: Any, psi: Any = None) -> Any:
        """The LMI for a gain L with ``A - L C >= 0``, as a ``picos.Problem``, for your constants.

        It is posed for ``z = M x`` if the design has a square M in `coordinates`. It holds where
        the optimum is below zero. The variable ``"P"`` is then the diagonal of P, and ``"PL"`` is P L.

        Parameters
        ----------
        decay : number between 0 and 1
            The share by which the Lyapunov function must fall in each step.
        gammas : six positive numbers
            The weights in Young's inequality for the six cross terms.
        psi : matrix with two rows and two columns for each state, optional
            How the nonlinearity passes on the errors of both bounds. By default it is derived.
        """
        from .synthesis.cooperative_lmi import cooperative_lmi

        pipeline = self._pipeline
        if pipeline.model.kind != "plant":
            raise BoundwiseError("this LMI is for a single Plant. Design one, and ask that.")
        lifted, rows = pipeline.graphs[0].lifted, pipeline.options.coordinates
        n = len(lifted.system.states)
        if rows is not None and (isinstance(rows, str) or len(rows) != n):
            raise BoundwiseError("this LMI needs a square matrix in coordinates, or none at all.")
        if not (decay := float(positive(decay, "decay"))) < 1:
            raise BoundwiseError(f"decay must be below 1, but is {decay:g}.")
        weights = data.as_floats(gammas, "gammas")
        if weights.shape != (6,) or not (np.isfinite(weights) & (weights > 0)).all():
            raise BoundwiseError(f"gammas must be six positive numbers, but is {gammas!r:.60}.")
        if psi is not None:
            psi = data.as_floats(psi, "psi")
            if psi.shape != (2 * n, 2 * n) or not (np.isfinite(psi) & (psi >= 0)).all():
                raise BoundwiseError(
                    f"psi must have the shape ({2 * n}, {2 * n}), and finite entries that are not "
                    "negative."
                )
        change = np.eye(n) if rows is None else np.array(rows, dtype=float)
        return cooperative_lmi(lifted, change, decay, weights.tolist(), psi)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write linear problems as .lp files and LMIs as .dat-s files in `folder`. Returns their paths."""
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = error.strerror or error
            raise BoundwiseError(f"cannot write {os.fspath(folder)!r}: {cause}.") from error
        paths, stems = [], Names()
        for name in self:
            stem = stems.new(*name.rsplit("/", 1))
            try:
                program = self._program(name, LINEAR_LIMIT)
            except BoundwiseError as error:
                warnings.warn(f"not written: {error}", BoundwiseWarning, stacklevel=2)
                continue
            suffix, text = (".dat-s", sdpa_text) if program.inequalities else (".lp", lp_text)
            paths.append(Path(folder) / (stem + suffix))
            with replacing(paths[-1]) as file:
                file.write(text(program))
        return paths

    def _program(self, name: str, limit: Limit) -> Optimization:
        (system, method_name), pipeline = self._keys[name], self._pipeline
        graph, options, model = pipeline.graphs[system], pipeline.options, pipeline.model
        # Each reading keeps its own equation, so that its multipliers are the observer's gains.
        stencils: dict[Any, Any] = {}
        agent_models = tuple(
            AgentModel(graph.lifted, agent_model.outputs, stencils, False)
            for agent_model in graph.agent_models
        )
        method, plan = METHODS[method_name], pipeline.plans[system]
        window = (options.window or 1) if method.classical else plan.window
        names = model.names if model.is_network else ()
        graph, algorithm = (
            AgentGraph(graph.lifted, agent_models, graph.neighbourhoods),
            method.load(),
        )
        posed = SynthesisData(graph, window, algorithm.width_bounds(graph), names)
        for size_limit in filter(None, (algorithm.limit, limit)):
            size_limit.check(algorithm.variable_count(posed), f"the problem {name!r}")
        try:
            formulation = algorithm.pose(posed)
        except SolverFailure as failure:
            raise BoundwiseError(
                f"the problem {name!r} could not be posed: {failure}."
            ) from failure
        if not method.classical and options.gain is not None:
            pin_readings(formulation, plan.choice[0])
        return formulation.program
