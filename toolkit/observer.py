"""`Observer`: a compiled observer, for whole logs or one sample at a time.

Pickles name `boundwise.observer.Observer` and `AgentObserver`, so both must stay in this module.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np

from .bounds import Bounds
from .codegen.kernels import memory
from .codegen.kernels.memory import (
    COMMIT,
    FUSE,
    GATHER,
    PREDICT,
    REPORT,
    SEND,
    START,
    UPDATE,
    WHOLE_UPDATE,
)
from .codegen.machine.loading import import_observer
from .codegen.machine.taped import TapedObserver, observer_from
from .envelopes import Envelope
from .modeling import data
from .modeling.argument_labels import Calls
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, BoundwiseWarning, ConflictWarning, unknown_name
from .modeling.signatures import forwards
from .observers.runtime import snapshots
from .observers.runtime.engine import Engine
from .results import arrays
from .results.endings import uninformative_ending
from .results.records import CONFLICT, WHOLE, Origin, has_conflict, known_name

_STEP = WHOLE_UPDATE | PREDICT
_PICKLE_FORMAT = 1
_ARRAY, _FLOAT, _NEW = np.ndarray, np.dtype(float), object.__new__


class Observer:
    """Turns measurements into guaranteed bounds. NaN in y is a missing sample.

    It comes from `Design.compile` or `load`. Call `run` on a whole log, or `step` on each sample.

    Row k of a result uses rows 0 to k of y for the state; u[k] acts between k and k + 1.
    A copy, shallow or deep or through pickle, is independent and continues with the same bits.
    """

    _update_phases, _predict_phases = WHOLE_UPDATE, PREDICT

    def __init__(
        self,
        module: ModuleType | TapedObserver,
        instances: Sequence[Any] | None = None,
        source: Callable[[], str] | None = None,
        calls: Mapping[str, Calls] | None = None,
        unseen: Collection[str] = (),
    ) -> None:
        self._adopt(Engine(module), instances, source, calls or {}, unseen)

    def _adopt(
        self,
        engine: Engine,
        instances: Sequence[Any] | None,
        source: Callable[[], str] | None,
        calls: Mapping[str, Calls],
        unseen: Collection[str] = (),
    ) -> None:
        self._engine, self._metadata = engine, engine.metadata
        self._source = source  # Gives the module's text, which a pickle holds.
        self._calls = calls  # By unknown function. A loaded module does not name the arguments.
        self._unseen = unseen  # The states that the design's report calls so.
        self._origin = Origin(engine.metadata, instances or engine.metadata.instances)
        self._stamps = arrays.StampWatch(engine.metadata)
        self._not_outputs = arrays.not_outputs(engine.metadata)
        self._outputs, self._inputs = len(engine.metadata.outputs), len(engine.metadata.inputs)
        self._y, self._u = (
            engine.given[0, : self._outputs],
            engine.given[0, self._outputs :][: self._inputs],
        )
        self._step_length = engine.given[0, self._outputs + self._inputs :]  # If steps are uneven.
        self._is_uneven = engine.metadata.is_uneven
        self._records = engine.record[0]
        columns = self._origin.columns(engine.metadata.states)
        self._lower_ends, self._upper_ends = ((WHOLE, ends) for ends in columns)
        self._updated = False  # Between `update` and `predict`.
        self._late_conflict: Array | None = None  # Found in `predict`, and flagged on the next row.

    def reset(self) -> None:
        """Go back to the initial box, and forget what has been learned."""
        self._engine.given[:] = np.nan
        self._engine.advance(START)
        self._updated, self._late_conflict, self._stamps.last = False, None, None

    @forwards(**arrays.OPTIONS)
    def run(self, y: Any, u: Any = None, *, time: Any = None, **options: Any) -> Bounds:
        """Bounds for a whole log, from the initial box. The observer is left at its end.

        With uneven steps that is after the last update, so ``predict(u, dt=...)`` comes next.

        Parameters
        ----------
        y : array of shape (steps, outputs), a table, or a list of tables
            The measurements, with NaN where one is missing. A table's columns go by name, and may
            include the inputs and the time. Several tables are merged by time.
        u : array of shape (steps, inputs), or a table
            The known inputs. Row k acts between steps k and k + 1.
        time : numbers, dates or durations
            A stamp for each row of arrays.
        columns : {name: header or number}
            Which column of a table holds an output, an input or the ``"time"``.
        decimal : "." or ","
            The decimal mark in columns of text.
        day_first : bool
            Whether a date such as 01/02/2024 starts with the day.
        time_unit, dt_unit : "ns", "us", "ms", "s", "min", "h" or "d"
            The unit of the stamps, and that of the plant's time, which is seconds by default.
        tolerance : float
            How far a stamp may be from its step, as a share of dt.
        max_gap : int
            The most steps that one gap in the stamps may skip.
        skip_extra_rows : bool
            Skip rows between steps, and repeats that disagree, in place of refusing them.
        hold_inputs : bool
            Let a missing input keep its last value.
        """
        if isinstance(y, str | os.PathLike):
            raise BoundwiseError("run takes arrays or a DataFrame. For a file, use boundwise run.")
        log = arrays.read_log(self._metadata, y, u, time=time, options=options)
        self.reset()
        y, u = log.given[:, : self._outputs], log.given[:, self._outputs :][:, : self._inputs]
        origin = replace(self._origin, y=y, u=u, time=log.time, utc=log.utc, digits=log.digits)
        bounds = self._warned(Bounds(self._continue(log.given, log.elapsed), origin))
        self._warn_of_ending(bounds._records[-1:], log.given[-1:])
        return bounds

    def run_batch(self, y: Any, u: Any = None, *, time: Any = None) -> Bounds:
        """`run` on many logs of one length, with the very same results.

        Parameters
        ----------
        y, u : arrays with a leading axis of logs, or lists of whatever `run` takes
            The measurements and the known inputs.
        time : stamps
            Those of all the logs, or a row of stamps for each.
        """
        given = arrays.read_batch(self._metadata, y, u, time)
        bounds = self._warned(Bounds(self._engine.run_batch(given), self._origin))
        if given.shape[1]:
            self._warn_of_ending(
                bounds._records[:, -1], given[:, -1, : self._outputs + self._inputs]
            )
        return bounds

    def step(self, y: Any, u: Any = None, dt: Any = None) -> Bounds:
        """Take one sample, and return the bounds on the state at that sample.

        The bounds of an unknown input are for `Design.input_delay` steps ago.

        Parameters
        ----------
        y : one number for each output, or a dict by name
            The measurements, with NaN where one is missing.
        u : one number for each input, or a dict by name
            The inputs that act from now until the next sample.
        dt : number or timedelta
            For a plant with uneven steps, the time until the next sample.
        """
        if self._is_uneven or dt is not None:
            self._step_length[:] = self._read_step_length(dt)
        # The usual arguments go straight in, since checks would cost more than the step.
        if type(y) is _ARRAY and y.dtype is _FLOAT and y.ndim == 1 and len(y) == self._outputs:
            self._y[...] = y
        else:
            self._take_y(y)
            if u is None and self._inputs and arrays.holds(y, self._metadata.inputs):
                u = y
        if isinstance(u, float) and self._inputs == 1:
            self._u[0] = u
        elif type(u) is _ARRAY and u.dtype is _FLOAT and u.ndim == 1 and len(u) == self._inputs:
            self._u[...] = u
        elif u is not None or self._inputs:
            self._take_u(u, self._metadata.inputs)
        engine = self._engine
        if self._updated or self._late_conflict is not None or engine.threaded:
            return self._advance(_STEP)
        if status := engine.step():
            engine.check(status, engine.given)
            return self._warned(Bounds(self._records.copy(), self._origin), steps_on=1)
        # Each call of a Python function would add a tenth to a small plant's step.
        bounds, records = _NEW(Bounds), self._records.copy()
        bounds._records, bounds._origin = records, self._origin
        bounds.lower, bounds.upper = records[self._lower_ends], records[self._upper_ends]
        return bounds

    def update(self, y: Any, u: Any = None) -> Bounds:
        """The first half of `step`: take the measurements y, and return the bounds on the state now.

        A feedback loop can then choose its input, and give that to `predict`. Here, u is needed
        only if an output depends on it.
        """
        self._take_y(y)
        needed = self._metadata.measured_inputs
        self._take_u(y if u is None and needed and arrays.holds(y, needed) else u, needed)
        self._step_length[:] = np.nan
        return self._advance(self._update_phases)

    def predict(self, u: Any = None, dt: Any = None) -> None:
        """The second half of `step`: move on to the next sample, with u and dt as for `step`.

        Without an `update` before it, the sample is missing.
        """
        length = self._read_step_length(dt) if self._is_uneven or dt is not None else None
        if not self._updated:
            self.update(None, u)
        self._take_u(u, self._metadata.inputs)
        if self._predict_finds_conflict(length):
            self._warned(Bounds(self._records.copy(), self._origin), steps_on=1)

    def learned(self, name: Any, mode: Any = None) -> Envelope:
        """What is known of an unknown function now, as a callable from points to (lower, upper).

        Parameters
        ----------
        name : str
            The name that was given to `unknown_function`.
        mode : name of a mode or an agent
            Whose knowledge to return. By default it is the hull over the surviving modes, or the
            intersection over the agents.
        """
        functions, instances = self._metadata.functions, list(self._origin.instances)
        name = known_name(name, functions, "unknown function")
        if mode is not None and mode not in instances:
            raise unknown_name(
                "agent" if self._metadata.kind == "network" else "mode", mode, instances
            )
        instance = None if mode is None else instances.index(mode)
        return Envelope(self._engine, name, instance, self._calls.get(name, ()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the running observer to the file `path`, with all that it has learned."""
        snapshots.save(self._engine, self._phase, path)

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Continue from the file `path`, which `save` wrote for the same model.

        A refused file changes nothing.
        """
        self._resume(snapshots.restore(self._engine, path))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin._adopt(
            copy(self._engine), self._origin.instances, self._source, self._calls, self._unseen
        )
        twin._updated, twin._late_conflict = self._updated, copy(self._late_conflict)
        twin._stamps.last = self._stamps.last
        vars(twin).update(self._users_attributes())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(deepcopy(self._users_attributes(), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A generated module and a saved observer: formats that every later release reads."""
        module = self._engine.module
        source = self._source() if self._source else Path(module.__file__).read_text("utf-8")
        return {
            "format": _PICKLE_FORMAT,
            "module": source,
            "tapes": module.to_plain() if isinstance(module, TapedObserver) else None,
            "saved": snapshots.to_bytes(self._engine, self._phase),
            "units": list(self._origin.instances),
            "calls": self._calls,
            "unseen": list(self._unseen),
            "stamp": self._stamps.last,
            "attributes": self._users_attributes(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != _PICKLE_FORMAT:
            raise BoundwiseError(
                f"this pickled observer has the format {state['format']}, and this Boundwise reads "
                f"{_PICKLE_FORMAT}. Upgrade Boundwise."
            )
        source = state["module"]
        engine = Engine(observer_from(state.get("tapes"), source))
        self._adopt(engine, state["units"], lambda: source, state["calls"], state.get("unseen", ()))
        self._resume(snapshots.from_bytes(self._engine, state["saved"], "the pickle"))
        self._stamps.last = state["stamp"]
        vars(self).update(state["attributes"])

    def _users_attributes(self) -> dict[str, Any]:
        """Those that the user or a subclass has added to what `_adopt` sets."""
        bare = object.__new__(Observer)
        bare._adopt(self._engine, None, None, {})
        return {name: value for name, value in vars(self).items() if name not in vars(bare)}

    def __repr__(self) -> str:
        return f"<Observer for {self._metadata.name!r}, at step {self._clock}>"

    @property
    def _clock(self) -> int:
        return int(self._engine.state[memory.CLOCK])

    @property
    def _phase(self) -> snapshots.Phase:
        return snapshots.Phase(self._updated, self._late_conflict)

    def _resume(self, phase: snapshots.Phase) -> None:
        (self._updated, self._late_conflict), self._stamps.last = phase, None

    def _continue(self, given: Array, elapsed: Array | None = None) -> Array:
        """The records for more rows of y and u. With uneven steps, `elapsed` is as in a `Chunk`."""
        records = np.empty((len(given), *self._engine.record_shape))
        if elapsed is None or not len(given):
            self._engine.advance(_STEP, given, records)
            return records
        # The last row's step ends at a stamp that is still to come, so its prediction waits.
        is_late = self._updated and self._predict_finds_conflict(elapsed[0])
        rows = arrays.with_step_lengths(given, elapsed)
        self._engine.advance(_STEP, rows[:-1], records[:-1])
        self._engine.given[:] = rows[-1]
        self._engine.advance(self._update_phases)
        records[-1] = self._records
        if is_late and not has_conflict(records[0]):
            records[0, WHOLE, CONFLICT] = self._late_conflict
        self._updated, self._late_conflict = True, None
        return records

    def _predict_finds_conflict(self, step_length: Any) -> bool:
        """One that the update could not see, and that the next row will flag."""
        if step_length is not None:
            self._step_length[:] = step_length
        self._engine.advance(self._predict_phases)
        self._updated = False
        if not (self._metadata.checks_inputs or self._predict_phases & COMMIT):
            return False
        flagged = has_conflict(self._records)
        self._engine.advance(REPORT | FUSE)
        if is_new := bool(has_conflict(self._records) and not flagged):
            self._late_conflict = self._records[WHOLE, CONFLICT].copy()
        return is_new

    def _read_step_length(self, dt: Any) -> tuple[float, float]:
        if not self._is_uneven:
            raise BoundwiseError(
                "the steps of this plant are all alike, so leave dt out. For steps of any length, "
                "leave dt out of Plant.continuous, or give a symbol as the dt of a discrete Plant."
            )
        return arrays.step_length(dt)

    def _advance(self, phases: int) -> Bounds:
        if self._updated and phases & UPDATE:
            raise BoundwiseError("this step has had its update. Call predict(u) before the next.")
        self._engine.advance(phases)
        self._updated = not phases & PREDICT
        records = self._records.copy()
        bounds = Bounds(records, self._origin)
        if has_conflict(records):
            self._warned(bounds, int(not self._updated), depth=4)
        elif self._late_conflict is not None:
            records[WHOLE, CONFLICT] = self._late_conflict
        self._late_conflict = None
        return bounds

    def _take_y(self, y: Any) -> None:
        if y is None:
            self._y[...] = np.nan
            return
        self._y[...] = arrays.read_row(y, "y", self._metadata.outputs, self._not_outputs)
        if arrays.has_room_for_labels(y) and not self._updated:
            self._stamps.see(y, self._clock, depth=4)

    def _take_u(self, u: Any, needed: Sequence[str]) -> None:
        if u is None and needed:
            raise arrays.missing_inputs(needed)
        self._u[...] = np.nan if u is None else arrays.read_row(u, "u", self._metadata.inputs)

    def _warn_of_ending(self, records: Array, given: Array) -> None:
        """Takes the last step of each run, and its row of the log."""
        if message := uninformative_ending(
            self._engine, self._origin, records, given, self._unseen
        ):
            warnings.warn(message, BoundwiseWarning, stacklevel=3)

    def _warned(self, bounds: Bounds, steps_on: int = 0, depth: int = 3) -> Bounds:
        if bounds.conflict.any():
            where = np.argwhere(np.atleast_1d(bounds.conflict))
            row, dt = int(where[0, -1]), self._metadata.dt
            if not bounds.conflict.ndim:
                row = self._clock - steps_on
            time = None if dt is None else f"{row * dt:g}"
            if bounds._origin.time is not None:
                time = str(bounds._origin.time[row])
            place = f"row {row}" + (f" (time {time})" if time else "")
            place += f" of record {where[0, 0]}" * (where.shape[1] > 1)
            more = f" There are {len(where)} conflicts in all." * (len(where) > 1)
            message = f"conflict on {place}: {bounds.explain()}. The observer restarts.{more}"
            warnings.warn(message, ConflictWarning, stacklevel=depth)
        return bounds


class AgentObserver(Observer):
    """One agent on a device of its own.

    After `update`, each round is a `message` to send and a `receive` for each one that arrives;
    then comes `predict`. Lost and late messages cost width, and never the guarantee.
    """

    _update_phases, _predict_phases = UPDATE | REPORT, COMMIT | PREDICT

    def message(self) -> Array:
        """This agent's bounds for this step, as an array of doubles."""
        self._need_update("message")
        self._engine.advance(SEND)
        return self._engine.outbox(0).copy()

    def receive(self, message: Any) -> Bounds:
        """Narrow this step's bounds by a neighbour's `message`. One for another step is ignored."""
        self._need_update("receive")
        inbox = self._engine.outbox(1)
        if isinstance(message, bytes | bytearray | memoryview) and len(message) == inbox.nbytes:
            message = np.frombuffer(message, dtype=float)
        values = data.as_floats(message, "a message")
        if values.shape != inbox.shape:
            raise BoundwiseError(
                f"a message of this network has {len(inbox)} numbers, but this one has the shape "
                f"{values.shape}. It was not used."
            )
        if values[0] != self._engine.module.FINGERPRINT:
            raise BoundwiseError("this message is from another network or design. It was not used.")
        inbox[:], flagged = values, has_conflict(self._records)
        self._engine.advance(GATHER | REPORT)
        bounds = Bounds(self._records.copy(), self._origin)
        return bounds if flagged else self._warned(bounds)

    def _need_update(self, what: str) -> None:
        if not self._updated:
            raise BoundwiseError(f"{what} belongs between update(y) and predict(u).")


def load(path: str | os.PathLike[str]) -> Observer:
    """The observer of the module at `path`, which `Design.write` generated. This runs the file."""
    try:
        source = Path(path).read_text(encoding="utf-8")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", "it is not text")
        raise BoundwiseError(f"cannot read {os.fspath(path)!r}: {reason}.") from None
    damaged = BoundwiseError(
        f"{os.fspath(path)!r} is not a whole observer module from Boundwise. "
        "Make one with design.write, or boundwise generate."
    )
    if "generated by Boundwise" not in source[:200]:
        raise damaged
    try:
        module = import_observer(source)
    except SyntaxError:
        raise damaged from None
    if not hasattr(module, "INTEGERS"):
        raise damaged
    kind = AgentObserver if module.ABOUT["kind"] == "agent" else Observer
    return kind(module, source=lambda: source)
