"""Finds a log's header, below whatever titles and export details come first."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from .cells import Cell, is_blank
from .columns import Layout, Mismatch, Wanted
from .numbers import looks_like_sample

SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Reading:
    """One way to split a row into cells. `last_line` is where the row ends."""

    cells: Sequence[Cell]
    last_line: int
    delimiter: str = ""


def find_header(
    rows: Iterable[list[Reading]], wanted: Wanted, *, live: bool = False
) -> tuple[Layout, Reading]:
    """Return the best header above the first row of data, or raise the nearest `Mismatch`.

    A title can hold the wanted names too, so the search goes on until the data begin.
    On a `live` stream, it never waits beyond a row that may need an answer.
    """
    best: tuple[Layout, Reading] | None = None
    nearest: tuple[tuple[int, bool, int], Mismatch] | None = None
    rows_of_numbers = 0
    for readings in islice(rows, SEARCHED_ROWS):
        if best is not None and readings and readings[0].last_line <= best[1].last_line:
            continue
        if best is not None and _begins_data(readings, *best, live):
            break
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
                matches.append((wanted.match(reading.cells), reading))
            except Mismatch as mismatch:
                has_words = not any(map(looks_like_sample, filled))
                rank = (mismatch.matched, has_words, 1 if reading.delimiter == " " else len(filled))
                if nearest is None or rank > nearest[0]:
                    place = f"row {reading.last_line}: "
                    nearest = rank, Mismatch(place, mismatch, matched=mismatch.matched)
        if matches:
            match = max(matches, key=lambda match: len(match[0].used))
            if best is None or len(match[0].used) >= len(best[0].used):
                best = match
        elif any(_all_numbers(reading.cells) for reading in readings):
            rows_of_numbers += 1  # One may be a row of channel numbers; two are data.
            if live or rows_of_numbers == 2:
                break
    if best is not None:
        return best
    raise nearest[1] if nearest else Mismatch("the log is empty: it has no header.", matched=-1)


def _all_numbers(cells: Sequence[Cell]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return bool(filled) and all(map(looks_like_sample, filled))


def _begins_data(readings: list[Reading], layout: Layout, header: Reading, live: bool) -> bool:
    for reading in readings:
        cells = reading.cells
        if reading.delimiter != header.delimiter:
            continue
        if len(cells) <= 1 and all(map(is_blank, cells)):
            return live and len(layout.headers) == 1
        if live and any(re.match(r"\W*\d", str(cell)) for cell in cells):
            return True
        return all(i < len(cells) and looks_like_sample(cells[i]) for i in layout.signals)
    return False
