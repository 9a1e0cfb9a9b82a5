"""`design` turns a plant into a `Design`, which reports what is proved and generates the observer."""

from __future__ import annotations

import importlib.util
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .codegen.files import replacing
from .codegen.machine.loading import import_observer
from .codegen.machine.taped import TapedObserver
from .modeling import limits
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, BoundwiseWarning, unknown_name
from .modeling.expressions.arguments import whole_number
from .modeling.expressions.ranges import width
from .modeling.plants.call_labels import calls_by_function, refuse_misplaced_labels
from .modeling.plants.model import Model
from .observer import AgentObserver, Observer
from .observers.design.options import read_options
from .observers.pipeline import Pipeline, linked_tapes, printed_module
from .observers.report.report import UNSEEN, Report, names_with
from .progress import ProgressBar

if TYPE_CHECKING:
    from .modeling.plants.modes import Modes
    from .modeling.plants.network import Network
    from .modeling.plants.plant import Plant
    from .observers.problems import Problems
    from .results.records import Record


def design(
    model: Plant | Network | Modes,
    *,
    window: int | str = "auto",
    synthesis: str = "width",
    form: str = "centered",
    coordinates: Any = None,
    gain: Any = None,
    cells: int | None = None,
    adaptive: bool | str = "auto",
    pieces: int | str = "auto",
    gain_in: str = "states",
) -> Design:
    """Design an interval observer for a model, and prove what can be proved about its widths.

    The defaults suit most plants. Print the result's `report`, and then call its `compile`.

    Parameters
    ----------
    model : Plant, Network or Modes
        What to observe.
    window : int or "auto"
        How many past steps a bound may draw on. 1 is the classical one-step observer.
    synthesis : str
        How the gains are chosen. ``"width"`` minimises every certified width at once. The others
        are ``"l1"``, ``"hinf"`` and ``"ultimate"``, and for a network ``"l1"``, ``"cpdn"``,
        ``"cpdn_width"`` and ``"milp"``.
    form : "centered" or "jss"
        Whether a nonlinear term's linear part is the middle of its Jacobian bounds, or one of them.
    coordinates : matrix or "sylvester"
        A matrix M, whose directions ``M x`` are bounded as well as the state.
    gain : matrix of shape (states, outputs)
        Your own Luenberger gain L, to be verified and generated.
    cells : int
        Also cut the box into this many parts along each state, at every step, and keep those that
        fit the data.
    adaptive : bool or "auto"
        Also keep a set that is linearised afresh at every step. It narrows what one linearisation
        cannot, and uncertain parameters. ``"auto"`` turns it on where that pays.
    pieces : int or "auto"
        Into how many pieces that set may be cut while it is wide. ``"auto"`` is 16.
    gain_in : "states" or "coordinates"
        Whether `gain` is for x, or for ``z = M x`` with a square M in `coordinates`.
    """
    prepared = Model.of(model)
    refuse_misplaced_labels(prepared.systems)
    options = read_options(
        prepared, window, synthesis, form, coordinates, gain, gain_in, cells, adaptive, pieces
    )
    with ProgressBar() as progress:
        return Design(Pipeline(prepared, options, progress))


class Design:
    """An observer that is ready to `compile` or `write`, and what is proved about it.

    It comes from `design`. Its bounds hold the true state even if it is not `certified`, but they
    may then grow.
    """

    def __init__(self, pipeline: Pipeline, agent: int | None = None) -> None:
        self._pipeline, self._agent = pipeline, agent

    @property
    def report(self) -> Report:
        """What was proved, what it rests on and what to change. Print it to read it."""
        return self._pipeline.outcome.report

    @property
    def certified(self) -> bool:
        """Whether every state has a proved width that does not rest on clipping."""
        widths = self.steady_width
        return bool(np.isfinite([*widths.values()] if isinstance(widths, dict) else widths).all())

    @property
    def steady_width(self) -> Any:
        """Each state's proved long-run width, or inf; a dict by agent or by mode, where they are."""
        return self._widths(inputs=False)

    @property
    def steady_input_width(self) -> Any:
        """The same as `steady_width`, for the unknown inputs."""
        return self._widths(inputs=True)

    @property
    def input_delay(self) -> dict[str, int]:
        """By unknown input, how many steps later its bounds arrive."""
        return dict(self._pipeline.outcome.delays)

    @property
    def gains(self) -> Any:
        """The matrices ``"L"``, ``"T"`` and ``"Gamma"`` of a design with ``window=1``.

        For ``x+ = f(x) + w`` and ``y = C x + v``, the observer encloses the right side of
        ``x+ = T (f(x) + w) + L (y - C x - v) + Gamma (y+ - v+)``, where ``T = I - Gamma C``.
        There is a row for each of `comparison.names`. For a network or modes, it is a dict of those.
        """
        from .observers.design.matrices import gain_matrices

        pipeline, sensors = self._pipeline, self._pipeline.model.sensors
        if (window := self.report.window) > 1:
            raise BoundwiseError(
                f"this design draws on the last {window} steps, so no one gain describes it. "
                "Design with window=1 for an observer that has the gains L, T and Gamma."
            )
        pairs = zip(pipeline.graphs, pipeline.plans, strict=True)
        return self._by_instance(
            [gain_matrices(*pair, *agent) for pair in pairs for agent in enumerate(sensors)]
        )

    @property
    def comparison(self) -> Any:
        """The system ``e <= M e + b`` that the widths obey, with `M`, `b` and the rows' `names`.

        For a network or modes it is a dict. An agent's is its own, and it then takes the least
        width among those that it hears.
        """
        from .observers.design.matrices import comparison_matrices

        pairs = zip(self._pipeline.graphs, self._pipeline.plans, strict=True)
        return self._by_instance([own for pair in pairs for own in comparison_matrices(*pair)])

    @cached_property
    def cpdn_sets(self) -> Any:
        """By agent, the states that it can contract alone: their rows of M can sum to less than 1.

        CPDN holds if the sets of each agent and of those that it hears cover all the states.
        """
        from .observers.synthesis.cpdn import cpdn_sets

        self._need("network", "agents")
        return self._by_instance(cpdn_sets(self._pipeline.graphs[0]))

    def mode_eliminations(
        self, start: Any = None, *, steps: int = 100, parts: int = 512
    ) -> dict[tuple[Any, Any], Any]:
        """By true and false mode, what is proved of when the observer rules out the false one.

        Each result has the `step` by which it does so, for every start, input and noise, or None.
        Its `share` is how much of the start that is proved for.

        Parameters
        ----------
        start : {state: value or (lower, upper)}
            Where the true state starts, if you know more than the initial box.
        steps : int
            How far to look ahead.
        parts : int
            Into how many parts the start is cut. It is rounded down to a power of two.
        """
        from .modeling.plants.plant import read_start
        from .observers.report.distinguishing import eliminations

        self._need("modes", "a hidden mode")
        model, steps = self._pipeline.model, whole_number(steps, "steps", least=1)
        parts = 1 << whole_number(parts, "parts", least=1).bit_length() - 1
        limits.MODE_PARTS.check(parts * len(model.systems) ** 2, "this test")
        return eliminations(model, read_start(start, model.systems), steps, parts)

    def width_bound(self, steps: int) -> Any:
        """A proved bound on each state's width on the first `steps` rows of a run.

        It has the shape (steps, states), or is a dict of such arrays by agent or by mode. Like
        `steady_width`, it holds for every noise while no sample is missing.
        """
        shown = len(self._pipeline.model.systems[0].shown_states)
        return self._by_instance([states[:, :shown] for states, _ in self._transients(steps)])

    def input_width_bound(self, steps: int) -> Any:
        """A proved bound on each unknown input's width on the first `steps` rows of a run.

        It is on the rows where `Observer.run` puts their bounds, and is otherwise like `width_bound`.
        """
        bounds = [inputs for _, inputs in self._transients(steps)]
        for i, (name, delay) in enumerate(self.input_delay.items()):
            domain = width(self._pipeline.model.input_domain(name))
            for own in bounds:  # The last rows have only the domain.
                own[:, i] = np.append(own[delay:, i], np.full(delay, domain))[:steps]
        return self._by_instance(bounds)

    def _transients(self, steps: int) -> list[tuple[Array, Array]]:
        """For each agent or mode, the bounds for the states and for the unknown inputs."""
        from .observers.design.transient import transient_widths

        pipeline, steps = self._pipeline, whole_number(steps, "steps", least=0)
        names = pipeline.model.unknown_inputs
        return [
            own
            for pair in zip(pipeline.graphs, pipeline.plans, strict=True)
            for own in zip(*transient_widths(*pair, names, steps), strict=True)
        ]

    def _bounds_for(self, record: Record) -> dict[str, Array]:
        """By name, the proved widths for the rows of that run; NaN where they do not apply."""
        metadata, pipeline = record.metadata, self._pipeline
        if metadata.digest != pipeline.model.digest:
            raise BoundwiseError("design is for another model than these bounds. Give their own.")
        if metadata.kind == "agent":
            raise BoundwiseError(
                "a lone agent's widths rest on the messages that it got, so no bound is proved for "
                "its run. Run the whole network, and plot bounds.agents[name]."
            )
        whole, steps = Design(pipeline), record.shape[0]
        parts = whole.width_bound(steps), whole.input_width_bound(steps)
        if metadata.kind == "plant":
            limit = np.hstack(parts)
        else:
            each = np.array([np.hstack([own[name] for own in parts]) for name in parts[0]])
            limit = record.of_instances(each)
        limit[record.first_irregular_row :] = np.nan
        for i, delay in enumerate(metadata.input_delay, start=len(metadata.states)):
            limit[max(0, record.first_irregular_row - delay) :, i] = np.nan
        return dict(zip([*metadata.states, *metadata.unknown_inputs], limit.T, strict=True))

    def _widths(self, inputs: bool) -> Any:
        by_instance: dict[str | None, list[float]] = {}
        for entry in self.report.widths:
            widths = by_instance.setdefault(entry.unit, [])
            if (entry.delay is not None) == inputs:
                widths.append(entry.width)
        return self._by_instance([np.array(widths, dtype=float) for widths in by_instance.values()])

    def _by_instance(self, values: Sequence[Any]) -> Any:
        """From one value for each agent or mode: a dict by name, or this design's only one."""
        names = self._pipeline.model.names
        if self._agent is not None or not names:
            return values[self._agent or 0]
        return dict(zip(names, values, strict=True))

    @cached_property
    def problems(self) -> Problems:
        """Each synthesis problem as a ``picos.Problem``, built when it is first asked for."""
        from .observers.problems import Problems

        return Problems(self._pipeline)

    def agent(self, name: Any) -> Design:
        """The design of the agent called `name`, to compile or write for a device of its own."""
        model = self._pipeline.model
        self._need("network", "agents")
        if name not in model.names:
            raise unknown_name("agent", name, model.names)
        return Design(self._pipeline, model.names.index(name))

    def _need(self, kind: str, what: str) -> None:
        if (own := self._pipeline.model.kind) != kind:
            wanted = {"network": "a Network has", "modes": "Modes have"}[kind]
            raise BoundwiseError(f"only {wanted} {what}, and this is a design for {own}.")

    def compile(self, *, specialize: bool | str = "auto") -> Observer:
        """A new observer, in machine code.

        Parameters
        ----------
        specialize : bool or "auto"
            Whether to compile code for this plant alone, which takes some seconds and gives the
            same bounds. A small plant without an adaptive set then runs faster. ``"auto"`` does so
            in `run` or `run_batch` once there are millions of rows, and never in `step`.
        """
        if specialize not in (True, False, "auto"):
            raise BoundwiseError(f"specialize is True, False or 'auto', and not {specialize!r}.")
        kind, model = Observer if self._agent is None else AgentObserver, self._pipeline.model
        calls, unseen = calls_by_function(model.systems), names_with(UNSEEN, self.report.widths)
        if specialize == "auto" or not specialize:
            tapes = self._pipeline.printed("tapes", self._agent, linked_tapes)
            code: Any = TapedObserver(tapes, self._module_text, may_specialize=bool(specialize))
        else:
            code = import_observer(self._module_text())
        return kind(code, model.names, self._module_text, calls, unseen)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the observer as source code that runs without Boundwise.

        Parameters
        ----------
        path : path
            A name that ends in .py gives a module that needs only numpy and numba. One that ends
            in .c gives C, and a header beside it.
        """
        path = Path(path)
        if path.suffix == ".py":
            texts = {path: self._module_text()}
        elif path.suffix == ".c":
            from .codegen.c.printer import print_c

            source, header = print_c(self._pipeline.program(self._agent), path.stem)
            texts = {path.with_suffix(".h"): header, path: source}
        else:
            raise BoundwiseError(f"cannot write {str(path)!r}: the name must end in .py or .c.")
        outdates = False
        if path.suffix == ".py" and path.is_file():
            with suppress(OSError):
                old, new = path.read_bytes(), texts[path].encode()
                outdates = old != new and old.startswith(new[: new.index(b"\n")])
        for target, text in texts.items():
            with replacing(target, "wb") as file:
                file.write(text.encode())
        # Python would trust its old bytecode for a file of the same size and second.
        with suppress(OSError, NotImplementedError):
            os.unlink(importlib.util.cache_from_source(str(path)))
        if outdates:
            warnings.warn(
                f"{str(path)!r} held another observer. A numba function with cache=True that calls "
                "it keeps the old one: delete that function's .nbi and .nbc files in __pycache__.",
                BoundwiseWarning,
                stacklevel=2,
            )

    def _module_text(self) -> str:
        return self._pipeline.printed("numba", self._agent, printed_module)

    def __repr__(self) -> str:
        return f"<Design for {self.report.name!r}: {'' if self.certified else 'not '}certified>"
