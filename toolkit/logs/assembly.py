"""Turns the cells of a log's wanted columns into chunks of numbers, with one row for each step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modeling.arrays import Array
from ..modeling.errors import option
from .cells import Cell, Place, encoding_advice, shown
from .chunk import Chunk
from .clock import Clock, Timing
from .columns import Layout
from .dates import DateReader, is_clock_time, is_date, read_clock_times
from .numbers import NumberReader, refuse_infinite
from .units import SECONDS, fold, split_time_unit

# Cells still to be read, or an array of floats, datetime64 or timedelta64.
Column = Sequence[Cell] | NDArray[Any]

_CELLS_PER_CHUNK = 1 << 17


class Assembler:
    """Reads one log's rows in order. `key` is what the user calls the stamps in ``--column``."""

    def __init__(
        self, layout: Layout, timing: Timing, numbers: NumberReader, dates: DateReader, key: str
    ) -> None:
        self._layout, self._timing, self._key = layout, timing, key
        self._numbers, self._dates = numbers, dates
        self._clock: Clock | None = None
        self._first_stamp: Cell = 0.0
        self.unit = ""
        if layout.stamps is not None:
            self.unit = split_time_unit(layout.headers[layout.stamps])[1]
        self.rows = 0

    def chunks(
        self, columns: dict[int, Column], row_numbers: Sequence[int], progress: float | None
    ) -> Iterator[Chunk]:
        """Yield these rows and the gaps before them, in chunks of bounded size."""
        layout = self._layout
        places = {index: Place(layout.headers[index], row_numbers) for index in columns}
        cells = {i: column for i, column in columns.items() if not isinstance(column, np.ndarray)}
        if self._clock is None and layout.stamps in cells:
            self._first_stamp = cells[layout.stamps][0]
        numeric = layout.signals if self._stamps_are_text() else layout.used
        self._numbers.learn_mark([cells[index] for index in numeric if index in cells])

        steps, stamps = np.arange(self.rows, self.rows + len(row_numbers)), None
        if layout.stamps is not None:
            place = places[layout.stamps]
            stamps = self._read_stamps(columns, layout.stamps, place)
            if self._clock is None:
                unit = self._unit_of(columns[layout.stamps], place)
                self._clock = Clock(self._timing, unit, layout.counts_steps, self._key)
            steps = self._clock.steps(stamps, place)
            stamps = self._clock.convert(stamps)
        values = np.empty((len(row_numbers), len(layout.signals)))
        for position, index in enumerate(layout.signals):
            values[:, position] = self._read_numbers(columns[index], places[index])

        most_rows = max(1, _CELLS_PER_CHUNK // (1 + len(layout.signals)))
        while self.rows <= steps[-1]:
            end = min(self.rows + most_rows, int(steps[-1]) + 1)
            part = slice(*np.searchsorted(steps, [self.rows, end]))
            time = None if stamps is None else stamps[part]
            chunk = self._chunk(values[part], time, steps[part], end, progress)
            yield replace(chunk, row_numbers=row_numbers[part])
            self.rows = end

    def _chunk(
        self,
        values: Array,
        time: NDArray[Any] | None,
        steps: NDArray[np.int64],
        end: int,
        progress: float | None,
    ) -> Chunk:
        present = np.zeros(end - self.rows, bool)
        present[steps - self.rows] = True
        if self._clock is not None and not present.all():
            all_values = np.full((len(present), values.shape[1]), np.nan)
            all_time = self._clock.stamps_at(np.arange(self.rows, end))
            all_values[present], all_time[present] = values, time
            values, time = all_values, all_time
        layout = self._layout
        y, u, rest = np.split(values, np.cumsum([len(layout.outputs), len(layout.inputs)]), axis=1)
        optional = {name: rest[:, i].copy() for i, name in enumerate(layout.optional)}
        utc = bool(self._dates.utc)
        return Chunk(y.copy(), u.copy(), optional, time, present, self.rows, progress, utc)

    def _read_numbers(self, column: Column, place: Place) -> Array:
        if not isinstance(column, np.ndarray):
            return self._numbers.read(column, place)
        if column.dtype.kind != "f":
            raise place.refuse(0, f"{shown(column[0])} is not a number.")
        return refuse_infinite(column, place)

    def _stamps_are_text(self) -> bool:
        first = self._first_stamp
        return not self._layout.counts_steps and (is_date(first) or is_clock_time(first))

    def _read_stamps(self, columns: dict[int, Column], index: int, place: Place) -> NDArray[Any]:
        column = columns[index]
        if isinstance(column, np.ndarray) and not self._layout.counts_steps:
            if column.dtype.kind == "M":
                return column
            if column.dtype.kind == "m":
                return column / np.timedelta64(1, "s")
        if isinstance(column, np.ndarray) or not self._stamps_are_text():
            return self._read_numbers(column, place)
        if is_date(self._first_stamp):
            return self._dates.read(column, place)
        if self._layout.date in (None, index):
            return read_clock_times(column, place)
        # A spreadsheet's dates come with a time of midnight.
        days = [str(day).strip().partition("T00:00")[0] for day in columns[self._layout.date]]
        joined = [f"{day} {str(clock).strip()}" for day, clock in zip(days, column, strict=True)]
        return self._dates.read(joined, place)

    def _unit_of(self, column: Column, place: Place) -> str:
        if self._stamps_are_text() or (isinstance(column, np.ndarray) and column.dtype.kind != "f"):
            return "s"
        unit = fold(self._timing.time_unit or self.unit)
        if unit in SECONDS:
            return unit
        if unit in ("", "-", "utc") or self._layout.counts_steps or self._timing.dt is None:
            return ""
        raise place.refuse(
            0,
            f"{shown(unit)} is not a known unit of time. Give ",
            option("time_unit"),
            " as 'ns', 'us', 'ms', 's', 'min', 'h' or 'd'.",
            *encoding_advice(unit),
        )
