"""Finds a log's header, below whatever titles and export details come first."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, tee

from .columns import Layout, Mismatch, Wanted
from .values.cells import Cell, is_blank
from .values.dates import is_clock_time, is_date
from .values.numbers import is_number, looks_like_sample
from .values.units import SECONDS, split_time_unit

SEARCHED_ROWS = 1000
_SETTINGS_OF_NUMBERS = 20  # Rows. More than these above a header are a log that has none.


@dataclass(frozen=True)
class Reading:
    """One way to split a row into cells. `last_line` is where the row ends."""

    cells: Sequence[Cell]
    last_line: int
    delimiter: str = ""
    is_comment: bool = False


def find_header(
    rows: Iterable[list[Reading]], wanted: Wanted, *, live: bool = False
) -> tuple[Layout, Reading]:
    """Return the best header above the first row of data, or raise the nearest `Mismatch`.

    On a `live` stream, it never waits beyond a row that may need an answer.
    """
    by_name, by_number = tee(islice(rows, SEARCHED_ROWS))
    try:
        layout, header = _by_name(by_name, wanted, live)
    except Mismatch:
        if not wanted.numbered or (found := _by_number(by_number, wanted, live)) is None:
            raise
        return found
    if not wanted.numbered or not all(is_number(header.cells[i]) for i in layout.used):
        return layout, header
    # A choice such as '2' has matched a cell, which may as well be a sample that happens to be 2.
    has_stamp = any(is_date(cell) or is_clock_time(cell) for cell in header.cells)
    if has_stamp and (found := _by_number(by_number, wanted, live)):
        return found
    numbers = [str(cell).strip() for cell in header.cells if is_number(cell)]
    counts = [[str(first + i) for i in range(len(numbers))] for first in (0, 1)]
    if numbers not in counts and (number := min(wanted.numbered) + 1) <= len(header.cells):
        wanted.voice.warn(
            f"row {header.last_line} is taken as the header, though it holds numbers. If it is a "
            f"sample, and column number {number} is meant, choose it as '#{number}'."
        )
    return layout, header


def _by_name(rows: Iterable[list[Reading]], wanted: Wanted, live: bool) -> tuple[Layout, Reading]:
    """A title or a setting can hold the wanted names too, so the search goes on until data begin."""
    best: tuple[Layout, Reading] | None = None
    nearest: tuple[tuple[int, bool, int], Mismatch] | None = None
    widths_of_numbers: list[int] = []
    may_have_begun = False
    for readings in rows:
        if best is not None and readings and readings[0].last_line <= best[1].last_line:
            continue
        if best is not None and (cells := _as_data(readings, *best, live)) is not None:
            # After a label, a number may be a sample or yet another setting.
            if live or best[0].stamps is not None or looks_like_sample(cells[0]):
                break
            may_have_begun = True
        matches = []
        # Left whole by the wrong delimiter, "a (m),b (m)" would pass for one name with a unit.
        is_split = any(len(split.cells) > 1 for split in readings if split.delimiter != " ")
        for reading in readings:
            if is_split and len(reading.cells) == 1:
                continue
            filled = [cell for cell in reading.cells if not is_blank(cell)]
            if not filled:
                break
            try:
                layout = wanted.match(reading.cells)
            except Mismatch as mismatch:
                has_words = not any(map(looks_like_sample, filled))
                rank = (mismatch.matched, has_words, 1 if reading.delimiter == " " else len(filled))
                if nearest is None or rank > nearest[0]:
                    place = f"row {reading.last_line}: "
                    nearest = rank, Mismatch(place, mismatch, matched=mismatch.matched)
                continue
            if best is None or not may_have_begun or _starts_anew(layout, reading, *best):
                matches.append((layout, reading))
        # One row of numbers may count channels. Two are data, unless they are of another table.
        matches = [m for m in matches if widths_of_numbers.count(len(m[1].cells)) < 2]
        if matches:
            match = max(matches, key=lambda match: len(match[0].used))
            if best is None or _displaces(*match, *best, wanted):
                best, may_have_begun = match, False
        elif widths := [len(reading.cells) for reading in readings if _all_numbers(reading.cells)]:
            widths_of_numbers.append(max(widths))
            if live or len(widths_of_numbers) >= (_SETTINGS_OF_NUMBERS if best is None else 2):
                break
    if best is not None:
        return best
    raise nearest[1] if nearest else Mismatch("the log is empty: it has no header.", matched=-1)


def _displaces(
    layout: Layout, reading: Reading, earlier: Layout, header: Reading, wanted: Wanted
) -> bool:
    """A row that fits as well as one above it is the header, unless it only comments on that."""
    if len(layout.used) != len(earlier.used) or not _are_alike(reading, header):
        return len(layout.used) >= len(earlier.used)
    if reading.is_comment and not header.is_comment:
        return False
    if layout.used == earlier.used:
        return _names_time_unit(layout) or not _names_time_unit(earlier)
    if reading.is_comment:
        wanted.voice.warn(
            f"the comments on rows {header.last_line} and {reading.last_line} could each be the "
            "header, and the second is taken. Delete the one that is not."
        )
    return True


def _names_time_unit(layout: Layout) -> bool:
    return (
        layout.stamps is not None and split_time_unit(layout.headers[layout.stamps])[1] in SECONDS
    )


def _are_alike(reading: Reading, other: Reading) -> bool:
    return (reading.delimiter, len(reading.cells)) == (other.delimiter, len(other.cells))


def _by_number(
    rows: Iterable[list[Reading]], wanted: Wanted, live: bool
) -> tuple[Layout, Reading] | None:
    """Find the first row of data, and then the header above it, if there is one."""
    above: list[list[Reading]] = []
    first: tuple[int, Reading] | None = None

    def has_samples(reading: Reading) -> bool:
        cells = [reading.cells[i] for i in wanted.numbered if i < len(reading.cells)]
        return len(cells) == len(wanted.numbered) and all(map(_is_value, cells))

    for readings in rows:
        fitting = [r for r in readings if has_samples(r) and any(map(is_number, r.cells))]
        # A decimal comma splits a row too, but into fewer numbers than it has commas and separators.
        fitting.sort(key=lambda reading: (not _is_data(reading.cells), reading.delimiter == ","))
        if fitting and (first is None or _is_data(fitting[0].cells)):
            first = len(above), fitting[0]
            if _is_data(fitting[0].cells) or live:
                break
        above.append(readings)
    if first is None:
        return None
    start, data = first
    lines = [next((r for r in row if r.delimiter == data.delimiter), None) for row in above[:start]]
    # Settings may stand beside the first samples, in columns that the others leave empty.
    while lines and (line := lines[-1]) and has_samples(line) and _covers(line.cells, data.cells):
        lines.pop()
    end = above[len(lines)][0].last_line - 1 if len(lines) < start else data.last_line - 1
    headings = []
    for line in reversed(lines):
        if line is not None and all(map(is_blank, line.cells)):
            continue
        if line is None or len(line.cells) < len(data.cells) - 1 or any(map(is_number, line.cells)):
            break
        with suppress(Mismatch):
            headings.append((wanted.match(line.cells, is_header=True), line))
    if headings:
        return max(reversed(headings), key=lambda heading: len(heading[0].used))
    blank = Reading([""] * len(data.cells), end, data.delimiter)
    return wanted.match(blank.cells, is_header=True), blank


def _is_value(cell: Cell) -> bool:
    return looks_like_sample(cell) or is_date(cell) or is_clock_time(cell)


def _is_data(cells: Sequence[Cell]) -> bool:
    return _is_value(cells[0]) and 2 * sum(map(_is_value, cells)) > len(cells)


def _covers(cells: Sequence[Cell], data: Sequence[Cell]) -> bool:
    """Whether the row has a value wherever the row of data has a number."""
    pairs = zip(cells, data, strict=False)
    return len(cells) == len(data) and all(_is_value(a) for a, b in pairs if is_number(b))


def _starts_anew(layout: Layout, reading: Reading, earlier: Layout, header: Reading) -> bool:
    """Whether the row heads another table, and is not a sample or a fault in the first."""
    is_better = len(layout.used) > len(earlier.used)
    return (is_better or not _are_alike(reading, header)) and not any(map(is_number, reading.cells))


def _all_numbers(cells: Sequence[Cell]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return bool(filled) and all(map(looks_like_sample, filled))


def _as_data(
    readings: list[Reading], layout: Layout, header: Reading, live: bool
) -> Sequence[Cell] | None:
    """The row's cells, if it could be a sample under this header."""
    for reading in readings:
        cells = reading.cells
        if reading.delimiter != header.delimiter:
            continue
        if len(cells) <= 1 and all(map(is_blank, cells)):
            return cells if live and len(layout.headers) == 1 else None
        if live and any(re.match(r"\W*\d", str(cell)) for cell in cells):
            return cells
        if all(i < len(cells) and looks_like_sample(cells[i]) for i in layout.signals):
            return cells
    return None
