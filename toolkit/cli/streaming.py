"""Runs a log of any length through an observer, a stretch at a time, in bounded memory."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..logs.chunk import Chunk
from ..logs.writer import TableWriter
from ..modeling.arrays import Array
from ..modeling.errors import ConflictWarning
from ..results.records import FIRST_INSTANCE, Origin, Record, step_times
from ..results.tables import table, time_header, time_labels

DOUBLES_AT_ONCE = 1 << 20
CONFLICTS_IN_FULL = 5  # After these, only the 10th, the 100th and so on are described.


@dataclass(frozen=True)
class Stretch:
    """Consecutive steps. Only the first `count` are its own; the rest bound their unknown inputs."""

    record: Record
    start: int
    count: int
    log_rows: NDArray[np.int64]  # As an editor numbers them, or 0 in a gap.
    extras: dict[str, Array]  # The log's optional columns.
    progress: float | None

    def labels(self, rows: Any) -> NDArray[Any]:
        return time_labels(self.record, rows)


def stretches(
    chunks: Iterable[Chunk], advance: Callable[..., Array], origin: Origin
) -> Iterator[Stretch]:
    """`advance` takes rows of y and u, and with uneven steps their `elapsed`. It returns their records."""
    step_size = (FIRST_INSTANCE + len(origin.instances)) * (
        2 * origin.metadata.record_intervals + 2
    )
    most_rows, dt = max(1, DOUBLES_AT_ONCE // step_size), origin.metadata.dt
    for chunk in chunks:
        time = chunk.time
        if time is None:
            steps = np.arange(chunk.start, chunk.start + len(chunk))
            time = steps if dt is None else step_times(steps, dt)
        log_rows = np.zeros(len(chunk), np.int64)
        log_rows[chunk.present] = chunk.row_numbers
        for first in range(0, len(chunk), most_rows):
            rows = slice(first, first + most_rows)
            given = np.ascontiguousarray(np.hstack([chunk.y[rows], chunk.u[rows]]))
            records = (
                advance(given) if chunk.elapsed is None else advance(given, chunk.elapsed[rows])
            )
            digits = None if chunk.digits is None else chunk.digits[rows]
            own = replace(origin, y=chunk.y[rows], time=time[rows], utc=chunk.utc, digits=digits)
            yield Stretch(
                Record(records, own),
                chunk.start + first,
                len(records),
                log_rows[rows],
                {name: column[rows] for name, column in chunk.optional.items()},
                chunk.progress,
            )


def aligned(fresh: Iterable[Stretch]) -> Iterator[Stretch]:
    """Hold back each step until the later ones that bound its unknown inputs have come."""
    last: Stretch | None = None
    for stretch in fresh:
        if last is not None and last.count < len(last.log_rows):
            stretch = _after_the_rest_of(last, stretch)
        delay = max(stretch.record.origin.metadata.input_delay, default=0)
        last = replace(stretch, count=max(0, stretch.count - delay))
        if last.count:
            yield last
    if last is not None and last.count < len(last.log_rows):
        yield _after_the_rest_of(last, None)


def _after_the_rest_of(earlier: Stretch, later: Stretch | None) -> Stretch:
    def joined(of: Callable[[Stretch], Any]) -> NDArray[Any]:
        rest = of(earlier)[earlier.count :]
        return rest if later is None else np.concatenate([rest, of(later)])

    records = joined(lambda stretch: stretch.record.values)
    y, time = (
        joined(lambda stretch: stretch.record.origin.y),
        joined(lambda stretch: stretch.record.time),
    )
    origin = replace(earlier.record.origin, y=y, time=time)
    if origin.digits is not None:
        origin = replace(origin, digits=joined(lambda stretch: stretch.record.origin.digits))

    def extra(name: str) -> Array:
        return joined(lambda stretch: stretch.extras[name])

    return replace(
        later or earlier,
        record=Record(records, origin),
        start=earlier.start + earlier.count,
        count=len(records),
        log_rows=joined(lambda stretch: stretch.log_rows),
        extras={name: extra(name) for name in earlier.extras},
    )


class BoundsWriter:
    """Writes one row for each row of the log, and none for the steps of a gap."""

    def __init__(self, file: IO[str], live: bool) -> None:
        self._file, self._live = file, live
        self._writer: TableWriter | None = None
        self._conflict_in_gap = False

    def write(self, stretch: Stretch) -> None:
        rows = np.flatnonzero(stretch.log_rows[: stretch.count])
        time = stretch.record.time
        columns = table(stretch.record, time, live=self._live)
        columns = {header: column[rows] for header, column in columns.items()}
        columns[time_header(time)] = stretch.labels(rows)

        # A conflict in a gap has no row of its own, so the next row is flagged for it.
        seen = np.cumsum(stretch.record.conflict[: stretch.count]) + self._conflict_in_gap
        columns["conflict"] = np.diff(seen[rows], prepend=0) > 0
        self._conflict_in_gap = bool(seen[-1] > (seen[rows[-1]] if len(rows) else 0))

        self._writer = self._writer or TableWriter(self._file, list(columns))
        self._writer.write(list(columns.values()))

    def writing(self, fresh: Iterable[Stretch]) -> Iterator[Stretch]:
        """Pass the stretches on, each once it is written."""
        for stretch in fresh:
            self.write(stretch)
            yield stretch


class ConflictTally:
    """Counts conflicts, and warns of enough of them to show what is wrong."""

    def __init__(self) -> None:
        self.count = 0
        self._next_described, self._last_place = 1, ""

    def watching(self, fresh: Iterable[Stretch]) -> Iterator[Stretch]:
        for stretch in fresh:
            rows = np.flatnonzero(stretch.record.conflict)
            while (number := self._next_described) <= self.count + len(rows):
                row = int(rows[number - self.count - 1])
                which = "conflict" if number <= CONFLICTS_IN_FULL else f"conflict number {number}"
                cause = stretch.record.explain(row)
                _warn(f"{which} {_place(stretch, row)}: {cause}. The observer restarts.")
                self._next_described = (
                    number + 1 if number < CONFLICTS_IN_FULL else 10 ** len(str(number))
                )
            if len(rows):
                self.count += len(rows)
                self._last_place = _place(stretch, int(rows[-1]))
            yield stretch

    def sum_up(self) -> None:
        if self.count > 1:
            _warn(f"{self.count} conflicts in all, the last {self._last_place}.")


def _place(stretch: Stretch, row: int) -> str:
    log_row, step = stretch.log_rows[row], stretch.start + row
    where = f"on row {log_row} of the log" if log_row else "in a gap of the log"
    label = stretch.labels([row])[0]
    if time_header(stretch.record.time) == "step":
        return f"{where} (step {label})"
    return f"{where} (step {step}, time {label})"


def _warn(message: str) -> None:
    warnings.warn(message, ConflictWarning, stacklevel=3)
