"""Reads the y and u that a user passes in Python, as arrays or as labelled tables.

The result is what a generated module takes: one row for each step, with y and then u.
"""

import datetime
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..codegen.ir.metadata import Metadata
from ..modeling import data
from ..modeling.arrays import Array
from ..modeling.data import Table
from ..modeling.errors import BoundwiseError, BoundwiseWarning, listing, unknown_name

if TYPE_CHECKING:
    from ..logs.chunk import Chunk


# With the log reader's defaults, for `help`. The reader itself is loaded only for a table.
OPTIONS: dict[str, Any] = {
    "columns": None,
    "decimal": None,
    "day_first": None,
    "time_unit": None,
    "dt_unit": None,
    "tolerance": 0.02,
    "max_gap": 1_000_000,
    "skip_extra_rows": False,
    "hold_inputs": False,
}
_WITHOUT_OPTIONS = (
    " Any option named here is one of run. Elsewhere, rename or convert the column, round its "
    "stamps, or drop them."
)


@dataclass(frozen=True)
class Log:
    """One row of y and u for each step, and the steps' stamps as a `Chunk` has them."""

    given: Array
    time: Any = None
    utc: bool = False
    digits: Any = None
    elapsed: Array | None = None

    @property
    def whole_rows(self) -> Array:
        return with_step_lengths(self.given, self.elapsed)


def with_step_lengths(rows: Array, elapsed: Array | None) -> Array:
    """As a module takes them. A row's step is the next row's `elapsed`, so the last is unknown."""
    if elapsed is None:
        return rows
    return np.hstack([rows, np.vstack([elapsed[1:], [np.nan, np.nan]])[: len(rows)]])


def step_length(dt: Any) -> tuple[float, float]:
    """The two ends of one step's length. It may have been rounded twice, as ticks times a tick are."""
    if isinstance(dt, datetime.timedelta | np.timedelta64):
        from ..modeling.arithmetic.exact import seconds

        dt = float(seconds(dt, "dt"))
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 <= float(dt) < np.inf:
        raise BoundwiseError(
            "this plant takes each sample at its own time, so it needs dt=, the time until the "
            f"next one: a number that is not negative, or a timedelta. It got {dt!r}."
        )
    error = 4 * float(np.finfo(dt if isinstance(dt, np.floating) else float).eps)
    error = max(error, 2.0**-50)
    return float(dt) * (1.0 - error), float(dt) * (1.0 + error)


def read_log(
    metadata: Metadata,
    y: Any,
    u: Any,
    *,
    in_batch: bool = False,
    time: Any = None,
    options: Mapping[str, Any] | None = None,
) -> Log:
    """`time` has a stamp for each row. Uneven steps need stamps, which give `Log.elapsed`.

    `options` are the user's, among `OPTIONS`; or None where the user cannot give any.
    """
    outputs, inputs, uneven = metadata.outputs, metadata.inputs, metadata.is_uneven
    if unknown := [name for name in options or () if name not in OPTIONS]:
        raise unknown_name("option", unknown[0], OPTIONS)

    def read(table: Any, outputs: Sequence[str], inputs: Sequence[str]) -> "Chunk":
        known = [*metadata.outputs, *metadata.inputs, *metadata.reported]
        settings = dict(options or {})
        if columns := settings.get("columns"):  # Each table takes the choices for its own signals.
            elsewhere = {*metadata.outputs, *metadata.inputs} - {*outputs, *inputs}
            chosen = ((data.label_name(name), header) for name, header in columns.items())
            settings["columns"] = {name: header for name, header in chosen if name not in elsewhere}
        settings |= {"others": known, "stamps": time, "uneven": uneven}
        return on_steps(table, outputs, inputs, metadata.dt, options is not None, **settings)

    if _is_several(y):
        if time is not None or np.ndim(u):
            raise BoundwiseError(
                "several logs bring their own stamps and inputs. Leave out time, and put u in the list."
            )
        log = read(y, outputs, inputs if u is None else ())
        return _stamped(_side_by_side(metadata, log.y, log.u if u is None else u, 1), log)

    y_table = _as_table(y, outputs, not_outputs(metadata), in_batch)
    u_table = _as_table(u, inputs, (), in_batch)
    if y_table is None:
        y = data.shaped(data.by_columns(y, "y", outputs), "y", outputs, 1)
    if u_table is None:
        u = data.by_columns(u, "u", inputs)
    if y_table is None and u_table is None:
        given = _side_by_side(metadata, y, u, 1)
        if time is None and not uneven and not options:
            return Log(given)
        y_table = Table(list(zip(outputs, y.T, strict=True)))

    data.refuse_shuffled("y and u", y_table, u_table)
    if u is None and inputs and y_table and {*map(data.label_name, y_table.labels)} == {*outputs}:
        raise missing_inputs(inputs)
    # An array that goes row by row with a table joins it, so that rows are merged and held alike.
    if u_table is None and (both := _with_array(y_table, u, "u", inputs)):
        log = read(both[0], outputs, both[1])
        return _stamped(_side_by_side(metadata, log.y, log.u, 1), log)
    if y_table is None and (both := _with_array(u_table, y, "y", outputs)):
        log = read(both[0], both[1], inputs)
        return _stamped(_side_by_side(metadata, log.y, log.u, 1), log)

    y_log = u_log = None
    if y_table is not None:
        y_log = read(y_table, outputs, inputs if u is None else ())
        y, u = y_log.y, y_log.u if u is None else u
    if u_table is not None:
        u_log = read(u_table, (), inputs)
        u = u_log.u
    stamped = [log for log in (y_log, u_log) if log is not None and log.time is not None]
    if not stamped:
        return Log(_side_by_side(metadata, y, u, 1))
    first, last = stamped[0], stamped[-1]
    if (
        not np.array_equal(first.present, last.present)
        or differ(first.time, last.time, metadata)
        or (uneven and not np.array_equal(np.asarray(first.time), np.asarray(last.time)))
    ):
        raise BoundwiseError(
            "y and u have different time stamps. To merge them by time, give them as several logs: "
            "run([y, u])."
        )
    y, u = (_across_gaps(data.as_floats(*part), first) for part in ((y, "y"), (u, "u")))
    return _stamped(_side_by_side(metadata, y, u, 1), first)


def read_batch(metadata: Metadata, y: Any, u: Any, time: Any = None) -> Array:
    """The shape is (records, steps, columns). `time` has the stamps of all, or those of each."""
    y, u = _logs_of(y, "y", metadata.outputs), _logs_of(u, "u", metadata.inputs)
    if not (_has_labels(y) or _has_labels(u) or time is not None or metadata.is_uneven):
        return _side_by_side(metadata, data.shaped(y, "y", metadata.outputs, 2), u, 2)
    y, u = (part if isinstance(part, list) else _numbers_or_none(part) for part in (y, u))
    if u is None or (not u if isinstance(u, list) else not u.ndim or not u.size):
        u = [u] * _count(y)
    if len(u) != _count(y):
        raise BoundwiseError(f"u has {len(u)} records, and y has {_count(y)}. Give one for each.")
    times = (
        time if time is not None and len(time) and np.ndim(next(iter(time))) else [time] * len(u)
    )
    if len(times) != len(u):
        raise BoundwiseError(
            f"time has {len(times)} records, and y has {len(u)}. Give one for each."
        )
    logs = []
    for i, (*log, stamps) in enumerate(zip(y, u, times, strict=True)):
        try:
            logs.append(read_log(metadata, *log, in_batch=True, time=stamps).whole_rows)
        except BoundwiseError as error:
            raise BoundwiseError(f"in record {i}: {error}") from None
        if len(logs[i]) != len(logs[0]):
            raise BoundwiseError(
                f"record {i} spans {len(logs[i])} steps and record 0 spans {len(logs[0])}, "
                "counting the gaps in their stamps. Cut them to one span, or call run on each."
            )
    return np.stack(logs)


def read_row(row: Any, what: str, names: Sequence[str], others: Sequence[str] = ()) -> Array:
    """One step's y or u. A table of one row counts as that row."""
    if type(row) is dict and all(type(key) is str for key in row) and row.keys() >= set(names):
        row = [row[name] for name in names]  # The usual dict, without the cost of `in_order`.
    elif has_room_for_labels(row):
        if data.entries_of(row) is not None:
            row = data.in_order(row, what, names, extras=True, others=others)
        elif not data.is_list(row) and (table := data.table_of(row)) is not None:
            rows = data.as_floats(data.by_columns(table, what, names, extras=True), what)
            row = rows[0] if len(rows) == 1 else rows
    return data.shaped(row, what, names, 0)


def has_room_for_labels(row: Any) -> bool:
    """False for the usual rows, which then skip the search for labels and stamps."""
    return type(row) not in (float, list) and (type(row) is not np.ndarray or row.dtype.kind == "V")


def holds(row: Any, names: Sequence[str]) -> bool:
    """Whether the row has a label for any of the names."""
    if type(row) is dict and not row.keys().isdisjoint(names):
        return True
    return any(data.label_name(label) in names for label, _ in data.entries_of(row) or ())


def not_outputs(metadata: Metadata) -> list[str]:
    """The labels that show a lone value to be something other than the output."""
    signals = [*metadata.inputs, *(name for sensors in metadata.sensors for name in sensors)]
    return [name for name in (*signals, "time") if name not in metadata.outputs]


def missing_inputs(names: Sequence[str]) -> BoundwiseError:
    return BoundwiseError(
        f"u is needed, with the input {listing(names)}. Give NaN for a value that is not known."
    )


def on_steps(
    table: Any,
    outputs: Sequence[str],
    inputs: Sequence[str],
    dt: float | None,
    takes_options: bool = False,
    **options: Any,
) -> "Chunk":
    from ..logs.frames import read_frame

    try:
        return read_frame(table, outputs=outputs, inputs=inputs, dt=dt, **options)
    except BoundwiseError as error:
        raise BoundwiseError(error, "" if takes_options else _WITHOUT_OPTIONS) from None


def differ(first: Any, second: Any, metadata: Metadata) -> bool:
    """Whether two logs' stamps are further apart than jitter explains, if they are of one kind."""
    from ..logs.timing.samples import TOLERANCE

    if first.shape != second.shape or first.dtype.kind != second.dtype.kind:
        return bool(first.shape != second.shape)
    if first.dtype.kind == "i":
        return bool((first != second).any())
    second_long = np.timedelta64(1, "s") if first.dtype.kind == "M" else 1.0
    step = metadata.dt or (np.ptp(first) / second_long / max(len(first) - 1, 1))
    return bool((abs(first - second) / second_long > 2 * TOLERANCE * step).any())


class StampWatch:
    """Warns when rows that come one at a time have stamps that do not keep to the steps."""

    def __init__(self, metadata: Metadata) -> None:
        self._dt = metadata.dt
        self._may_be_time = "time" not in (*metadata.outputs, *metadata.inputs)
        self.last: tuple[int, float] | None = None  # The step and the seconds of the last stamp.

    def see(self, row: Any, step: int, depth: int) -> None:
        if self._dt is None or (seconds := self._seconds(row)) is None:
            return
        last, self.last = self.last, (step, seconds)
        if last is None or step <= last[0]:
            return
        elapsed, taken = (seconds - last[1]) / self._dt, step - last[0]
        if abs(elapsed - taken) > 0.5:
            warnings.warn(
                f"by its stamp, row {step} comes {elapsed:.4g} steps after row {last[0]}, but it is "
                f"taken as {taken} after, so the bounds may not hold. Check dt, and call "
                "step(None, u) for each step of a gap; or give the whole table to run.",
                BoundwiseWarning,
                stacklevel=depth,
            )

    def _seconds(self, row: Any) -> float | None:
        if (type(row) is dict and "time" not in row) or (entries := data.entries_of(row)) is None:
            return None
        stamp = data.stamp_of(row)
        if self._may_be_time:
            stamp = next((value for label, value in entries if label == "time"), stamp)
        if stamp is None or stamp != stamp:  # NaN and NaT.
            return None
        if isinstance(stamp, datetime.datetime):
            return stamp.replace(tzinfo=stamp.tzinfo or datetime.UTC).timestamp()
        if isinstance(stamp, datetime.timedelta):
            return stamp.total_seconds()
        if isinstance(stamp, np.datetime64):
            stamp = stamp - np.datetime64(0, "s")
        if isinstance(stamp, np.timedelta64):
            return float(stamp / np.timedelta64(1, "s"))
        return float(stamp) if isinstance(stamp, Real) else None


def _as_table(
    value: Any, names: Sequence[str], others: Sequence[str], in_batch: bool
) -> Table | None:
    """The value's columns, under the names where its own labels say nothing against them."""
    column = data.column_of(value)
    if column is not None and not len(value):
        return None
    if (table := column or data.table_of(value)) is None or isinstance(value, Mapping):
        return table
    labels = [data.label_name(label) for label in table.labels]
    if len(labels) != len(names) or set(labels) == set(names):
        return table
    # A Series keeps its name through arithmetic, so that name need not be the signal's.
    lenient = column is not None or in_batch or data.is_list(value)
    if data.are_positions(table.labels) or (
        lenient and len(names) == 1 and labels[0] not in others
    ):
        columns = (column for _, column in table.columns)
        return Table(list(zip(names, columns, strict=True)), table.index)
    return table


def _is_several(y: Any) -> bool:
    if not isinstance(y, list | tuple) or not y or not has_room_for_labels(y[0]):
        return False
    from ..logs.frames import several_logs

    return several_logs(y) is not None


def _with_array(
    table: Table | None, value: Any, what: str, names: Sequence[str]
) -> tuple[Table, list[str]] | None:
    """The table with the array's columns, and their labels; None unless it has the table's rows."""
    if table is None or value is None or not names:
        return None
    array = data.as_floats(value, what)
    lengths = {len(column) for _, column in table.columns if hasattr(column, "__len__")}
    if not array.ndim or lengths - {len(array)}:
        return None
    labels = [f"{name} in {what}" for name in names]
    columns = zip(labels, data.shaped(array, what, names, 1).T, strict=True)
    return Table([*table.columns, *columns], table.index), labels


def _stamped(given: Array, log: "Chunk") -> Log:
    return Log(given, log.time, log.utc, log.digits, log.elapsed)


def _across_gaps(rows: Array, log: "Chunk") -> Array:
    """Rows without stamps go with the stamped rows that are there, or else with all the steps."""
    if not rows.ndim or len(rows) != log.present.sum() or log.present.all():
        return rows
    steps = np.full((len(log), *rows.shape[1:]), np.nan)
    steps[log.present] = rows
    return steps


def _logs_of(batch: Any, what: str, names: Sequence[str]) -> Any:
    """The batch as a list of its logs, wherever they may have labels."""
    dimensions, dtype = getattr(batch, "ndim", 0), getattr(batch, "dtype", None)
    holds_tables = getattr(dtype, "names", None) or hasattr(batch, "coords")
    if data.is_list(batch) or (holds_tables and dimensions > 1):
        return list(batch)
    if data.is_pandas(batch) and dimensions == 2:  # A row for each log of a single signal.
        if batch.columns.dtype.kind in "mM":
            return [row.rename(None) for _, row in batch.iterrows()]
        if batch.index.dtype.kind not in "mM" and not set(map(str, batch.columns)) & set(names):
            return batch
    elif data.table_of(batch) is None:
        return list(batch) if dimensions and getattr(dtype, "kind", None) == "O" else batch
    raise BoundwiseError(
        f"{what} is one table, and run_batch takes several logs. Give a list of tables, or use run."
    )


def _has_labels(logs: Any) -> bool:
    def is_labelled(log: Any) -> bool:
        if data.is_list(log):
            return any(data.entries_of(row) is not None for row in log)
        return (data.column_of(log) or data.table_of(log)) is not None

    return isinstance(logs, list) and any(map(is_labelled, logs))


def _numbers_or_none(value: Any) -> Array | None:
    return None if value is None else data.as_floats(value, "y or u")


def _count(logs: Any) -> int:
    if not isinstance(logs, list) and not np.ndim(logs):
        raise BoundwiseError("y must hold one log for each record.")
    return len(logs)


def _side_by_side(metadata: Metadata, y: Array, u: Any, leading: int) -> Array:
    y, inputs = data.shaped(y, "y", metadata.outputs, leading), metadata.inputs
    if u is None and inputs:
        raise missing_inputs(inputs)
    u = np.empty(0) if u is None else data.as_floats(u, "u")
    if not inputs and not u.size:
        return np.require(y, requirements=["C", "A", "W"])
    if not u.ndim:
        u = np.full((*y.shape[:-1], len(inputs)), u)
    u = data.shaped(u, "u", inputs, leading)
    if u.shape[:-1] != y.shape[:-1]:
        raise BoundwiseError(
            f"u must have one row for each row of y, but their shapes are {u.shape} and {y.shape}."
        )
    return np.ascontiguousarray(np.concatenate([y, u], axis=-1))
