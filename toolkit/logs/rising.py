"""Finds the unused columns that rise like a clock, so that none is ignored in silence.

One whose unit is a unit of time becomes the stamps. Any other gets a warning.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError
from .blocks import Block
from .columns import Layout, Wanted, undecorated
from .values.cells import Column, Place, Words, column_option, is_blank, shown
from .values.dates import ClockReader, DateReader, is_clock_time, is_date
from .values.stamps import Stamps
from .values.units import SECONDS, fold, split_time_unit, split_unit, unit_of_time

_TIME_LIKE = re.compile(
    "time|stamp|clock|epoch|zeit|temps|secs|second(?!$)|millis|micros", re.IGNORECASE
)
_SECONDS = "sec(?:ond)?s?"
_FEWEST_ROWS = 3
_ROWS_BEYOND_CHANCE = 8
_FASTEST_PACE = 0.05  # Steps for each row.
_GLANCE = 32  # Rows, which rule out most columns.


def with_clock(block: Block, wanted: Wanted) -> Layout:
    """The first block's layout, with stamps if it had none that count and a column tells the time."""
    layout = block.layout
    if layout.has_chosen_stamps or not wanted.finds_stamps:
        return layout
    if layout.stamps is not None:
        # A `step` that stands still numbers the parts of a programme.
        steps = _times(block.column(layout.stamps)[:_GLANCE]) if layout.counts_steps else None
        if steps is None or (np.diff(steps) != 0).all():
            return layout
    elif wanted.timing.dt is None and not wanted.needs_stamps:
        return layout  # Each row is a step, whatever the time.
    for index in _unused(layout, wanted):
        if (unit := stated_unit(layout, index)) and _tells_time(block, index, unit, wanted):
            return replace(layout, stamps=index, counts_steps=False)
    return layout


def _tells_time(block: Block, index: int, unit: str, wanted: Wanted) -> bool:
    """A column such as 'delay (ms)' may rise by chance, so it must also keep the plant's pace."""
    header, dt = block.layout.headers[index], wanted.timing.dt
    is_vouched = _TIME_LIKE.search(header) is not None or not split_unit(header)[1]
    if len(block.numbers) < _FEWEST_ROWS:
        return is_vouched and index == 0
    times = _likely_times(block.column(index))
    if times is None or not _rises(times, is_vouched):
        return False
    pace = np.ptp(times) / len(times) * float(SECONDS[unit] / wanted.timing.unit)
    return is_vouched or dt is None or bool(pace > _FASTEST_PACE * dt)


def stated_unit(layout: Layout, index: int) -> str:
    """The unit of time that a column's header or a row of units gives it, or ''."""
    header = undecorated(layout.headers[index])
    name, suffix = split_time_unit(header)
    stated = [split_unit(header)[1], *layout.units_of(index)]
    if _TIME_LIKE.search(name) and suffix in SECONDS:  # But `i_d` is not in days.
        stated.append(suffix)
    # A lone `second` is a unit, but beside minutes it is a part of a date.
    others = {fold(other) for other in layout.headers} - {name}
    if len(name) > 3 and not any(other in SECONDS and len(other) > 2 for other in others):
        stated.append(name if SECONDS.get(name, 60) <= 1 else "")
    return next(filter(None, map(unit_of_time, stated)), "")


class ClockWatch:
    """Watches one log's unused columns. Call `see` with each block, and then `finish`."""

    def __init__(self, first: Block, wanted: Wanted) -> None:
        self._first, self._layout, self._wanted = first, first.layout, wanted
        layout, self._rows = first.layout, 0
        self._watched: dict[int, Array] = {}  # The values so far, or a counter's last one.
        if wanted.stamps_key is None and (
            layout.stamps is None
            or layout.may_be_temperature
            or (layout.counts_steps and wanted.timing.dt is not None)
        ):
            self._watched = {
                index: np.empty(0)
                for index in _unused(layout, wanted)
                if layout.stamps is None or self._has_time_header(index)
            }
        self._first_date: str | None = None  # While `watch_date` holds.
        self._warn_of_fraction()

    def watch_date(self) -> None:
        """Durations may run on from day to day, or be times of day. Only the user knows which."""
        date = self._layout.date
        if date is not None and date != self._layout.stamps and not self._layout.has_chosen_stamps:
            self._first_date = str(self._first.column(date)[0])

    def see(self, block: Block) -> None:
        named = [
            i for i in self._watched if self._wanted.timing.dt and self._has_time_header(i, False)
        ]
        if named and self._layout.stamps is None:
            self._warn(next(iter(self.rising(named)), named[0]), "is not read as time stamps")
        was_judged = self._rows >= _ROWS_BEYOND_CHANCE
        self._rows += len(block.numbers)
        for index, earlier in list(self._watched.items()):
            column = block.column(index)
            times = _times(column) if was_judged else _likely_times(column)
            self._watched[index] = np.append(earlier, np.nan if times is None else times)
        if self._rows >= _ROWS_BEYOND_CHANCE:
            self._judge(was_judged)
        self._warn_of_new_date(block)

    def finish(self) -> None:
        if self._rows < _ROWS_BEYOND_CHANCE:
            self._judge(was_judged=False)

    def rising(self, among: list[int] | None = None) -> list[int]:
        """The columns that rise in the first block, the likeliest first, and counters last."""
        ranked = []
        for index in _unused(self._layout, self._wanted) if among is None else among:
            times = _likely_times(self._first.column(index))
            if times is not None and _rises(times):
                ranked.append((not self._has_time_header(index), _counts_rows(times), index))
        return [index for is_plain, counts, index in sorted(ranked) if not (is_plain and counts)]

    def other_stamps(self) -> Words:
        """The sentence that ends a refusal of the stamps."""
        choose = self._wanted.choose_stamps
        if rising := self.rising():
            name = self._layout.name(rising[0])
            advice = [f" Column {shown(name)} rises like a clock; to take it, give ", *choose(name)]
        else:
            advice = [" To choose other stamps, give ", *choose()]
        return advice + ([] if self._wanted.needs_stamps else ["; for none, ", *choose("")]) + ["."]

    def _warn_of_new_date(self, block: Block) -> None:
        date, stamps = self._layout.date, self._layout.stamps
        if self._first_date is None or date is None or stamps is None:
            return
        if any(str(day) != self._first_date for day in block.column(date)):
            self._first_date, name = None, self._layout.name(stamps)
            self._wanted.voice.warn(
                f"column {shown(self._layout.name(date))} changes, but is not read, since the stamps "
                f"in {shown(name)} are durations. If they start again each day, add the dates to "
                "them; if not, give ",
                *self._wanted.choose_stamps(name),
                ".",
            )

    def _warn_of_fraction(self) -> None:
        """ROS and POSIX split a stamp in two, as in `stamp.sec` and `stamp.nanosec`."""
        layout = self._layout
        if layout.stamps is None:
            return
        if whole := re.fullmatch(rf"(.*[\W_]|){_SECONDS}", fold(layout.headers[layout.stamps])):
            fraction = rf"{re.escape(whole[1])}(?:nano|micro|milli|[num]){_SECONDS}"
            for index in _unused(layout, self._wanted):
                if re.fullmatch(fraction, fold(layout.headers[index])):
                    self._wanted.voice.warn(
                        f"column {shown(layout.name(index))} is not added to the stamps in "
                        f"{shown(layout.name(layout.stamps))}. If it holds their fractions of a "
                        "second, join the two in a column 'time'."
                    )

    def _has_time_header(self, index: int, or_unit: bool = True) -> bool:
        is_named = _TIME_LIKE.search(self._layout.headers[index]) is not None
        return is_named or (or_unit and bool(stated_unit(self._layout, index)))

    def _judge(self, was_judged: bool) -> None:
        """Counting the rows tells no more than their order does, until the count skips."""
        rising = []
        for index, times in list(self._watched.items()):
            if _counts_rows(times) and not self._has_time_header(index):
                self._watched[index] = times[-1:]
                continue
            del self._watched[index]
            if was_judged or _rises(times):
                rising.append(index)
        if rising:
            index = max(rising, key=self._has_time_header)
            self._warn(index, "rises like a clock, but is not read as time stamps")

    def _warn(self, index: int, finding: str) -> None:
        name, choose = self._layout.name(index), self._wanted.choose_stamps
        self._watched = {}
        if self._layout.stamps is None:
            taken, silence = "the rows are taken as consecutive steps", choose("")
        elif self._layout.may_be_temperature:
            stamps = self._layout.name(self._layout.stamps)
            taken, silence = f"{shown(stamps)} is taken as the time", choose(stamps)
        else:
            steps = self._layout.name(self._layout.stamps)
            taken, silence = f"{shown(steps)} counts the steps", [column_option("step", steps)]
        self._wanted.voice.warn(
            f"column {shown(name)} {finding}, so {taken}. If it holds the time, give ",
            *choose(name),
            "; if not, ",
            *silence,
            ".",
        )


def _unused(layout: Layout, wanted: Wanted) -> Iterator[int]:
    used = set(layout.used)
    for index, header in enumerate(layout.headers):
        if index not in used and header not in wanted.others and not header.endswith("_true"):
            yield index


def _likely_times(column: Column) -> Array | None:
    glance = _times(column[:_GLANCE])
    if glance is None or len(column) <= _GLANCE:
        return glance
    return _times(column) if (np.diff(glance) < 0).sum() <= 2 else None


def _times(column: Column) -> Array | None:
    """The column's filled cells as numbers, roughly, or None if they are none."""
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "mM":
            return Stamps.of_times(column[~np.isnat(column)]).value
        return column[~np.isnan(column)].astype(float)
    cells = [cell for cell in column if not is_blank(cell)]
    place = Place("", range(len(cells)))
    if cells and is_date(cells[0]):
        for day_first in (True, False):
            with suppress(BoundwiseError):
                return DateReader(day_first).read(cells, place).value
    with suppress(ValueError):
        if cells and is_clock_time(cells[0]):
            return ClockReader(any_zone=True).read(cells, place).value
        values = np.array([float(str(cell).replace(",", ".")) for cell in cells])
        return values[np.isfinite(values)]
    return None


def _rises(times: Array | None, is_vouched: bool = False) -> bool:
    """A clock may repeat a stamp, wrap or restart. A few rows must be roughly even, or vouched for."""
    if times is None or len(times) < _FEWEST_ROWS:
        return False
    with np.errstate(all="ignore"):
        intervals = np.diff(times)
    rises = intervals[intervals > 0]
    if len(rises) < max(2, len(intervals) / 4) or (intervals < 0).mean() > 0.05:
        return False
    usual = np.quantile(rises, 0.5, method="lower")
    is_even = ((rises > usual / 1.5) & (rises < usual * 1.5)).mean() > 0.5
    return bool(is_even or is_vouched or len(rises) >= _ROWS_BEYOND_CHANCE - 1)


def _counts_rows(times: Array) -> bool:
    return bool((np.diff(times) == 1).all() and (times % 1 == 0).all())
