"""A user's Python file that defines `plant`, and the experiment to simulate it with."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..modeling import data
from ..modeling.errors import BoundwiseError, BoundwiseWarning
from ..modeling.expressions.arguments import by_name
from ..modeling.plants.model import Model
from ..modeling.plants.modes import Modes
from ..modeling.plants.network import Network
from ..modeling.plants.plant import Plant
from ..modeling.simulation.timeline import read_stamps

# Not the file's own name, which could take the place of a library's.
MODULE_NAME = "boundwise_plant_file"


class PlantFile:
    """Runs the file. `plant` is what it defines, and `outputs` and `inputs` are a log's columns."""

    def __init__(self, path: str) -> None:
        self._label, self._path = path, Path(path).absolute()
        try:
            source = self._path.read_bytes()
        except OSError as error:
            raise BoundwiseError(f"cannot read {path}: {error.strerror}.") from None
        if self._path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise BoundwiseError(f"{path} is a log. The plant's Python file comes first.")
        self._module = sys.modules[MODULE_NAME] = ModuleType(MODULE_NAME)
        self._module.__file__ = str(self._path)
        with self.running():
            # Compiled here, because Python's bytecode cache misses an edit within one second.
            exec(compile(source, self._path, "exec", dont_inherit=True), vars(self._module))
            plant = self._get("plant")
        if not isinstance(plant, Plant | Network | Modes):
            instead = (
                "does not define it"
                if plant is None
                else f"gives it the type {type(plant).__name__}"
            )
            raise BoundwiseError(
                f"`plant` must be a Plant, a Network or Modes, but {path} {instead}. "
                "Write plant = bw.Plant(...) at the top level of the file."
            )
        self.plant, self.model = plant, Model.of(plant)
        system = self.model.systems[0]
        self.outputs, self.inputs = list(system.outputs), [u.name for u in system.given_inputs]
        self.states = [state.name for state in system.shown_states]
        self.is_uneven = system.step_length is not None
        self.dt = None if system.dt is None else float(system.dt)

    def experiment(self) -> dict[str, Any]:
        """What the file defines of the arguments of `simulate`, where the plant has a use for it."""
        uses = {
            "u": self.inputs,
            "d": self.model.unknown_inputs,
            "functions": self.model.functions,
            "x0": self.states,
            "parameters": self.model.parameters,
        }
        with self.running():
            defined = {name: self._get(name) for name, needed in uses.items() if needed}
        given = {k: v for k, v in defined.items() if v is not None and not _is_symbolic(v)}
        # A file may well use these two names for the plant's own ranges, or an operating point.
        if "parameters" in given:
            given["parameters"] = self._true_parameters(given["parameters"])
        if self.is_uneven and (stamps := self._stamps()) is not None:
            given["time"] = stamps
        if "x0" in given and not self._is_a_start(given["x0"]):
            del given["x0"]
            warnings.warn(
                f"the x0 of {self._label} is no point of the initial box, so it is not used.",
                BoundwiseWarning,
                stacklevel=2,
            )
        return given

    def steps(self) -> int | None:
        """The file's `steps`, if that is a count."""
        with self.running():
            steps = self._get("steps")
        return int(steps) if isinstance(steps, Integral) and int(steps) > 0 else None

    def _stamps(self) -> NDArray[Any] | None:
        """They are not called `time`, which a file may well import."""
        with self.running():
            stamps = self._get("stamps")
        return None if stamps is None else read_stamps(stamps, "stamps")

    def _true_parameters(self, given: Any) -> dict[Any, Any]:
        """The entries that give an uncertain parameter one number."""
        entries = given.items() if isinstance(given, Mapping) else ()
        return {
            key: value
            for key, value in entries
            if str(getattr(key, "name", key)) in self.model.parameters
            and isinstance(value, Real | sp.Expr)
        }

    def _is_a_start(self, x0: Any) -> bool:
        try:
            if isinstance(x0, Mapping):
                given = by_name(x0, "x0", "state", self.states)
            else:
                given = dict(zip(self.states, data.vector(x0, "x0", self.states), strict=True))
            start = {name: float(value) for name, value in given.items()}
        except (TypeError, ValueError):
            return False
        return any(
            all(low <= start.get(x.name, low) <= high for x, (low, high) in s.initial_box.items())
            for s in self.model.systems
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around the user's code: it imports its neighbours, and prints to standard error.

        Whatever it raises becomes a refusal that gives its line.
        """
        folder, arguments = str(self._path.resolve().parent), sys.argv
        sys.path.insert(0, folder)
        sys.argv = [self._label]
        try:
            with output_set_aside():
                yield
        except (Exception, SystemExit) as error:
            refusal = self._refusal(error)
            if refusal is None:
                raise
            raise refusal from None
        finally:
            sys.argv = arguments
            if folder in sys.path:
                sys.path.remove(folder)

    def _get(self, name: str) -> Any:
        try:
            return getattr(self._module, name)
        except AttributeError as error:
            if error.obj is self._module or error.obj is None:
                return None
            raise  # From a mistake inside the file's own __getattr__.

    def _refusal(self, error: BaseException) -> BoundwiseError | None:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._path)]
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        if isinstance(error, SyntaxError) and error.filename in (str(self._path), None):
            lines, cause = [error.lineno], f"{type(error).__name__}: {error.msg}"
        elif isinstance(error, SystemExit):
            cause = "the file exits. Put such code under `if __name__ == '__main__':`."
        elif isinstance(error, BoundwiseError | MemoryError):
            if not lines:
                return None
            cause = str(error) or cause
        place = f", line {lines[-1]}" if lines and lines[-1] else ""
        return BoundwiseError(f"{self._label}{place}: {cause}")


@contextmanager
def output_set_aside() -> Iterator[None]:
    """Send what is printed to standard error, also by a C library or a child process."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _is_symbolic(value: Any) -> bool:
    """Whether a `u`, `d` or `x0` is only part of the plant's equations."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return any(map(_is_symbolic, value))
    if isinstance(value, sp.Basic | sp.MatrixBase):
        return bool(value.free_symbols)
    return isinstance(value, sp.FunctionClass) or type(value).__name__ in ("SX", "MX")
