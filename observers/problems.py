"""`Design.problems`: each synthesis problem of a design, for picos or as a file."""

import os
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..modeling.errors import BoundwiseError, BoundwiseWarning
from ..modeling.limits import Limit
from .design.options import NETWORK_SYNTHESES, SYNTHESES
from .pipeline import Pipeline
from .relations.agents import AgentGraph, AgentModel
from .solvers.highs import SolverFailure
from .solvers.problem_files import lp_text, sdpa_text
from .solvers.program import Names, Optimization
from .synthesis import linear_programs as central
from .synthesis.methods import _LIMITS, _LINEAR, _pose, _setting, _size

_FOR_PICOS = Limit(20_000, "variables", "Shorten the window, or use problems.write(folder).")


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
            from .solvers.picos_export import to_picos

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
