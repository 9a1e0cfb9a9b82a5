"""`Design.problems`: each synthesis problem of a design, for picos or as a file."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..codegen.files import replacing
from ..modeling.errors import BoundwiseError, BoundwiseWarning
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

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write linear problems as .lp files and LMIs as .dat-s files. Returns their paths."""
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
        data = SynthesisData(graph, window, algorithm.width_bounds(graph), names)
        for size_limit in filter(None, (algorithm.limit, limit)):
            size_limit.check(algorithm.variable_count(data), f"the problem {name!r}")
        try:
            formulation = algorithm.pose(data)
        except SolverFailure as failure:
            raise BoundwiseError(
                f"the problem {name!r} could not be posed: {failure}."
            ) from failure
        if not method.classical and options.gain is not None:
            pin_readings(formulation, plan.choice[0])
        return formulation.program
