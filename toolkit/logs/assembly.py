"""Turns the cells of one log's wanted columns into samples: numbers under time stamps."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, option
from .blocks import Block
from .columns import Wanted, undecorated
from .rising import ClockWatch, stated_unit
from .timing.clock import StampColumn
from .timing.samples import Samples, Timing
from .values.cells import Column, Place, encoding_advice, shown
from .values.dates import ClockReader, DateReader, is_clock_time, is_date, starts_with_minutes
from .values.digits import Flags, Integers, read_decimals
from .values.numbers import NumberReader, is_missing, refuse_infinite
from .values.serials import SerialDuration, with_serial_rounding
from .values.stamps import Stamps
from .values.units import SECONDS, fold, split_time_unit

_THIS_CENTURY = 10**9, 41 * 10**8  # In seconds since 1970.
_UNLIKELY_GAP = 500  # Steps between all rows.


class Assembler:
    """Reads one log's rows in order. Its first block is read at once, to learn its layout.

    Without `infers_unit`, numbers with no unit are always in the plant's.
    """

    def __init__(
        self,
        blocks: Iterator[Block],
        wanted: Wanted,
        timing: Timing,
        decimal: str | None,
        day_first: bool | None,
        *,
        infers_unit: bool = True,
    ) -> None:
        first = next(blocks)
        self.layout, self.voice, self._timing = first.layout, wanted.voice, timing
        self.chosen_stamps = wanted.chosen_stamps
        self._blocks, self._infers_unit = chain([first], blocks), infers_unit
        self._numbers = NumberReader(decimal, expect_comma=first.delimiter == ";")
        self._dates, self._clock = DateReader(day_first), ClockReader()
        self._watch = ClockWatch(first, wanted)
        self._unit: str | None = ""
        self._is_date = self._is_text = False
        layout, header = self.layout, ""
        if wanted.needs_stamps and (
            layout.stamps is None or (timing.uneven and layout.counts_steps)
        ):
            need = "this plant takes each sample at its own time"
            raise BoundwiseError(
                f"there are no time stamps, and {need if timing.uneven else 'logs are merged by time'}. "
                "Add a column 'time'.",
                *self._watch.other_stamps(),
            )
        if layout.stamps is not None:
            header = layout.name(layout.stamps)
            if layout.stamps in first.zoned:
                self._dates.utc = True
            self._learn_stamps(first, layout.stamps)
        self.column = StampColumn(
            header, self._unit, self.voice, self._watch.other_stamps, first.live
        )

    @property
    def utc(self) -> bool:
        return bool(self._dates.utc)

    @property
    def zone(self) -> str:
        """That of times of day without a date."""
        return self._clock.zone or ""

    def samples(self, names: Sequence[str]) -> Iterator[Samples]:
        """With a column for each name. A log without stamps gets its rows' count as steps."""
        layout, count = self.layout, 0
        for block in self._blocks:
            columns = {index: block.column(index) for index in layout.used}
            self._learn_mark(columns)
            rows = _as_array(block.numbers)
            if layout.stamps is None:
                stamps = replace(
                    Stamps.of_numbers(np.arange(count, count + len(rows))), kind="step"
                )
            else:
                stamps = self._read_stamps(block, layout.stamps, columns[layout.stamps])
                if self._timing.uneven:
                    stamps = with_serial_rounding(stamps, columns[layout.stamps])
                if stamps.kind != "step":
                    own = SECONDS[self._unit or "s"] if self._unit != "" else self._timing.unit
                    stamps = stamps.converted(own, self._timing.unit)
            values = np.full((len(rows), len(names)), np.nan)
            for position, name in enumerate(names):
                if (index := layout.columns.get(name)) is not None:
                    values[:, position] = self._read_numbers(
                        columns[index], self._place(block, index)
                    )
            self._watch.see(block)
            count += len(rows)
            yield Samples.of(values, stamps, rows, block.progress)
        self._watch.finish()

    def _place(self, block: Block, index: int) -> Place:
        return Place(self.layout.name(index), block.numbers)

    def _learn_mark(self, columns: dict[int, Column]) -> None:
        numeric = self.layout.signals if self._is_text else self.layout.used
        cells = (columns[index] for index in numeric)
        self._numbers.learn_mark([part for part in cells if not isinstance(part, np.ndarray)])

    def _read_numbers(self, column: Column, place: Place) -> Array:
        if not isinstance(column, np.ndarray):
            return self._numbers.read(column, place)
        if column.dtype.kind not in "fiu":
            raise place.refuse(0, f"{shown(column[0])} is not a number.")
        return refuse_infinite(column, place)

    def _read_stamps(self, block: Block, index: int, column: Column) -> Stamps:
        """In their own unit, which for dates and durations is seconds."""
        layout = self.layout
        place = replace(self._place(block, index), remedy="Correct the stamp, or delete the row.")
        if isinstance(column, np.ndarray) and self._unit is None:
            self._refuse_absent(np.isnat(column), place)
            return Stamps.of_times(column)
        if not isinstance(column, np.ndarray) and self._is_text:
            try:
                return self._read_text(block, index, column, place)
            except BoundwiseError:
                self._refuse_absent(np.array([is_missing(cell) for cell in column]), place)
                raise
        values = self._read_numbers(column, place)
        self._refuse_absent(np.isnan(values), place)
        stamps = Stamps.of_numbers(values)
        if layout.counts_steps:
            return replace(stamps, kind="step")
        if isinstance(column, np.ndarray):
            return stamps
        whole, part, exact = read_decimals(column, values, self._numbers.mark)
        return replace(stamps, whole=whole, part=part, exact=exact)

    def _read_text(
        self, block: Block, index: int, cells: Sequence[str | float], place: Place
    ) -> Stamps:
        if self._is_date:
            return self._dates.read(cells, place)
        if self.layout.date is None or self.layout.date == index or self._clock.minutes_first:
            return self._clock.read(cells, place)
        # A spreadsheet's dates come with a time of midnight.
        days = [
            re.sub("[T ]00:00.*", "", str(day).strip()) for day in block.column(self.layout.date)
        ]
        joined = [f"{day} {str(clock).strip()}" for day, clock in zip(days, cells, strict=True)]
        return self._dates.read(joined, place)

    def _refuse_absent(self, absent: Flags, place: Place) -> None:
        if absent.any():
            cause = "the row has no stamp. Fill it in, or delete the row."
            raise place.refuse(int(absent.argmax()), cause, *self._watch.other_stamps())

    def _learn_stamps(self, block: Block, index: int) -> None:
        """Find the stamps' form and their unit."""
        layout, column, timing = self.layout, block.column(index), self._timing
        if layout.counts_steps:
            return
        if not isinstance(column, np.ndarray):
            self._is_date = is_date(column[0])
            self._is_text = self._is_date or is_clock_time(column[0])
        kind = column.dtype.kind if isinstance(column, np.ndarray) else None
        stated = split_time_unit(undecorated(layout.headers[index]))[1]
        in_minutes = any(map(starts_with_minutes, [stated, *layout.units_of(index)]))
        self._clock = ClockReader(minutes_first=in_minutes)
        is_duration = kind == "m" or isinstance(column[0], SerialDuration)
        is_duration |= in_minutes and self._is_text and not self._is_date
        if is_duration:
            self._watch.watch_date()
        if self._is_text or is_duration or kind == "M":
            self._unit = None
            return
        below = (cell.strip("[]()") for cell in layout.units_of(index))
        stated = (
            stated if stated in SECONDS else stated_unit(layout, index) or stated or next(below, "")
        )
        # Among several logs, the option is for those that need it.
        is_settled = self.voice.name and fold(stated) in SECONDS
        unit = fold(stated if is_settled else timing.time_unit or stated)
        if unit in SECONDS:
            self._unit = unit
        elif timing.dt is None and not timing.uneven:
            return
        elif unit != "utc" and not re.fullmatch(r"-?|[\d:]+,[\d:]+", unit):  # As in M(:,1).
            raise self._place(block, index).refuse(
                0,
                f"{shown(unit)} is not a known unit of time. Give ",
                option("time_unit"),
                " as 'ns', 'us', 'ms', 's', 'min', 'h' or 'd'.",
                *encoding_advice(unit),
            )
        elif timing.dt_unit is None:
            self._learn_mark({i: block.column(i) for i in layout.used})
            self._learn_epoch(self._read_stamps(block, index, column[:100]), layout.name(index))

    def _learn_epoch(self, stamps: Stamps, header: str) -> None:
        """Know fractions of a second since 1970 by their size, unless the plant's dt says otherwise."""
        dt, (start, end) = self._timing.dt, _THIS_CENTURY
        units = (u for u in ("ns", "us", "ms") if start <= stamps.value[0] * SECONDS[u] < end)
        if (unit := next(units, None)) is None:
            return
        if dt is not None:
            intervals = stamps.since(stamps.before(None))
            shortest = intervals[intervals > 0].min(initial=np.inf)
            if (
                shortest >= _UNLIKELY_GAP * dt
                and (shortest < np.inf or dt < 1)
                and self._infers_unit
            ):
                self._unit = unit
            return
        taken = "and are read so" if self._infers_unit else "but are taken in the plant's unit"
        self.voice.warn(
            f"the stamps in {shown(header)} look like {unit} since 1970, {taken}. If they are, and "
            "the plant's time is in seconds, say so with ",
            option("time_unit", unit),
            f". If the plant's time is in {unit} too, give ",
            option("dt_unit", unit),
            ".",
        )
        self._unit = unit if self._infers_unit else ""


def _as_array(numbers: Sequence[int]) -> Integers:
    """numpy would take a range number by number."""
    return (
        np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else np.array(numbers)
    )
