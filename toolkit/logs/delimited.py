"""Splits the lines of a CSV, TSV or similar log into cells, and finds their delimiter."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from ..modeling.errors import BoundwiseError, option
from .columns import Layout, Wanted
from .header import Reading, find_header
from .lines import Lines
from .values.cells import Batch, Cell, Voice
from .values.numbers import is_number

_DELIMITERS = ",;\t| "
_COMMENTS = "# ", "% ", "//"


def read_delimited(
    lines: Lines, wanted: Wanted, delimiter: str | None, decimal: str | None
) -> tuple[Layout, str, Iterator[Batch]]:
    """Return the layout, the delimiter that made the header match, and the rows below it."""
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise BoundwiseError(
            option("delimiter"), f" must be one character, such as ';', not {delimiter!r}."
        )
    # The order matters only to a header of one name, which every delimiter fits.
    candidates = delimiter or (";,\t| " if decimal == "," else _DELIMITERS)
    layout, header = find_header(_readings(lines, candidates), wanted, live=lines.live)
    lines.drop(header.last_line)
    return layout, header.delimiter, _batches(lines, header.delimiter, wanted.voice)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _readings(lines: Lines, candidates: str) -> Iterator[list[Reading]]:
    index = 0
    while index < len(lines.waiting) or lines.read_more():
        line = lines.waiting[index]
        readings = []
        for delimiter in candidates:
            if delimiter == " " and len(candidates) > 1 and re.search(r"[,;\t|]", line):
                continue
            with suppress(csv.Error):
                reader = _split(lines.ahead(index), delimiter)
                cells = next(reader)
                if is_comment := line.startswith(("# ", "% ")):  # As numpy.savetxt's header is.
                    cells = cells[1:] if delimiter == " " else [cells[0][2:], *cells[1:]]
                readings.append(Reading(cells, index + reader.line_num, delimiter, is_comment))
        yield readings
        index += 1


def _batches(lines: Lines, delimiter: str, voice: Voice) -> Iterator[Batch]:
    has_warned = False
    while lines.waiting or lines.read_more():
        arrived, first = len(lines.waiting), lines.used + 1
        rows: list[list[Cell]] = []
        with suppress(csv.Error):
            rows = list(_split(lines.waiting, delimiter))
        if len(rows) == arrived:
            _clear_blank_lines(rows, lines.waiting)
            yield _take_batch(lines, arrived, rows, range(first, first + arrived))
            continue
        # A quoted cell spans lines, so go row by row, and read on if the last is unfinished.
        rows, numbers, index = [], [], 0
        while index < arrived:
            if (line := lines.waiting[index]).startswith(_COMMENTS):  # Its quotes open no cell.
                reader = _split([line.replace('"', "")], delimiter)
            else:
                reader = _split(lines.ahead(index), delimiter)
            try:
                row = next(reader)
            except csv.Error as error:
                raise BoundwiseError(
                    f"row {first + index}: a quote is misplaced or never closed, "
                    f"or a cell is too long ({error})."
                ) from None
            inner = lines.waiting[index + 1 : index + reader.line_num]
            if not has_warned and any(_is_like(row, line, delimiter) for line in inner):
                has_warned = True
                voice.warn(
                    f"row {first + index}: a quoted cell runs on to row {first + index + len(inner)}, "
                    "over lines that look like samples. If they are, remove the quotes."
                )
            rows.append(row if lines.waiting[index].strip(" \r\n") else [])
            numbers.append(first + index)
            index += reader.line_num
        yield _take_batch(lines, index, rows, numbers)


def _take_batch(lines: Lines, count: int, rows: list[list[Cell]], numbers: Sequence[int]) -> Batch:
    """Use up the lines that the rows were split from."""
    is_cut = not lines.waiting[count - 1].endswith(("\r", "\n"))
    lines.drop(count)
    return Batch(rows, numbers, lines.progress, is_cut)


def _is_like(row: list[str], line: str, delimiter: str) -> bool:
    """Whether the line is as wide as the row, and has a number where that has one."""
    cells = line.split(None if delimiter == " " else delimiter)
    pairs = zip(cells, row, strict=False)
    return len(cells) == len(row) and any(is_number(a) and is_number(b) for a, b in pairs)


def _clear_blank_lines(rows: list[list[Cell]], lines: list[str]) -> None:
    """Make a line of spaces an empty line, unlike the quoted empty cell that parses the same."""
    if [""] in rows:
        for row, line in zip(rows, lines, strict=True):
            if not line.strip(" \r\n"):
                row.clear()
