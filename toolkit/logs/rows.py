"""Picks out the rows of a log that are samples, and not units, comments, empty lines or totals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import itemgetter

from ..modeling.errors import BoundwiseError, option
from .blocks import Block
from .columns import Layout, Wanted
from .rising import stated_unit, with_clock
from .values.cells import Batch, Cell, encoding_advice, is_blank, shown
from .values.dates import starts_with_minutes
from .values.numbers import is_number, looks_like_sample
from .values.units import looks_like_unit, unit_of_time

_ROWS_PER_BATCH = 1 << 15
_CODE_FENCE = "```"  # It closes a table that was copied from a page.
_SUMMARY = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|average|mean):?\s*", re.I)
_COMMENT = re.compile(r"(?:#+|%+|//)(\s*)(.?)")
_BRACKETS_OR_WORD = re.compile(r"\[[^][]*\]|\([^()]*\)|\S+")
_LABEL = re.compile(r"[#%/]+|.*:")
_ERROR_CODE = re.compile(
    r"#(?i:n/a|nan|inf)|#[A-Z][A-Z/0]*[!?]?|###+"
)  # As a spreadsheet's #DIV/0!.


class RowFilter:
    """Passes on the rows that are samples, each wide enough for the columns that are read.

    In a log with stamps, an empty row says nothing, and is skipped. Without stamps each row is
    a step, so a row of empty cells is a missing sample. So is an empty line where a row of
    empty cells would look the same, unless only such lines follow it; a `live` stream cannot
    wait to see. A workbook has no `delimiter`.
    """

    def __init__(self, layout: Layout, wanted: Wanted, delimiter: str | None, live: bool) -> None:
        self._layout, self._wanted, self._delimiter, self._live = layout, wanted, delimiter, live
        named = [index for index, header in enumerate(layout.headers) if header.strip()]
        self._width = max([*named, *layout.used]) + 1 if named else len(layout.headers)
        self._widths: set[int] = set()  # Those that samples have had.
        self._empty_lines = range(0)
        self._last_row: Sequence[Cell] = ()
        self._commented_out = 0
        self._prose: tuple[int, Sequence[Cell]] | None = None  # It may only end the log.

    def blocks(self, batches: Iterable[Batch]) -> Iterator[Block]:
        is_first = True
        for samples in (samples for batch in batches for samples in self._samples(batch)):
            block = self._block(samples)
            if is_first:
                self._layout = with_clock(block, self._wanted)
                if self._layout.stamps != block.layout.stamps:  # Empty rows now say nothing.
                    rows = zip(samples.numbers, samples.rows, strict=True)
                    kept = [(number, row) for number, row in rows if not all(map(is_blank, row))]
                    block = self._block(_batch(kept, samples.progress))
            is_first = False
            yield block
        if is_first:
            raise BoundwiseError("there are no rows of data below the header.")
        self._finish()

    def _block(self, batch: Batch) -> Block:
        column = partial(_column, batch.rows)
        return Block(
            self._layout, column, batch.numbers, batch.progress, self._live, self._delimiter
        )

    def _samples(self, batch: Batch) -> Iterator[Batch]:
        if self._layout.stamps is None and 0 not in self._layout.used:
            _refuse_summary(batch)
        self._last_row = next(filter(None, reversed(batch.rows)), self._last_row)
        if self._is_regular(batch):
            yield batch
            return
        kept = self._sift(batch)
        while some := list(islice(kept, _ROWS_PER_BATCH)):
            yield _batch(some, batch.progress)

    def _finish(self) -> None:
        last, warn = self._last_row, self._wanted.voice.warn
        # Spreadsheets also leave bare separators at the end by accident.
        if self._layout.stamps is None and len(last) > 1 and all(map(is_blank, last)):
            warn(
                "the log has no stamps and ends in rows of empty cells, so each of those counts "
                "as a step with no samples."
            )
        if self._prose:
            number, row = self._prose
            warn(f"the text from row {number} on, {shown(' '.join(map(str, row)))}, is not read.")

    def _is_regular(self, batch: Batch) -> bool:
        rows, stamps = batch.rows, self._layout.stamps
        if self._empty_lines or self._commented_out or self._prose or batch.is_cut:
            return False
        widths = set(map(len, rows))
        if not widths <= self._widths or max(widths) > self._width:
            return False
        last = rows[-1][0]
        if isinstance(last, str) and not last[:1].isdigit() and not is_number(last):
            return False  # It may be text below the data.
        starts = "".join(map(str, map(itemgetter(0), rows)))
        if any(mark in starts for mark in ("#", "%", "//", _CODE_FENCE)):
            return False
        return stamps is None or (stamps < min(widths) and "" not in map(itemgetter(stamps), rows))

    def _sift(self, batch: Batch) -> Iterator[tuple[int, Sequence[Cell]]]:
        missing = [""] * self._width
        lines_count = self._delimiter is None or len(self._layout.headers) == 1
        for number, row in zip(batch.numbers, batch.rows, strict=True):
            has_stamps = self._layout.stamps is not None
            if not row:
                if lines_count and not has_stamps and self._live:
                    yield number, missing
                elif lines_count and not has_stamps:
                    self._empty_lines = range((self._empty_lines or [number])[0], number + 1)
                continue
            if (has_stamps and all(map(is_blank, row))) or self._is_remark(number, row):
                continue
            if not self._widths and self._take_units(number, row):
                self._empty_lines = range(0)
                continue
            self._end_remarks()
            if len(row) != self._width:
                self._check_width(number, row, batch.is_cut and number == batch.numbers[-1])
            self._widths.add(len(row))
            for earlier in self._empty_lines:
                yield earlier, missing
            self._empty_lines = range(0)
            yield number, row

    def _is_remark(self, number: int, row: Sequence[Cell]) -> bool:
        """Whether the row is a comment, or plain text that may be the end of the log."""
        first = row[0]
        if not isinstance(first, str) or first[:1].isdigit():
            return False
        if len(row) >= self._width and _ERROR_CODE.fullmatch(first.strip()):
            return False
        if comment := _COMMENT.match(first):
            # '#7' may well label a sample, in a column that is not read.
            if not comment[1] and comment[2] and 0 not in self._layout.used and self._fits(row):
                return False
            if not self._widths:
                self._take_commented_units(number, [first[comment.end(1) :], *row[1:]])
            if self._layout.stamps is None and self._widths and re.match(r"\W*\d", _text(row)):
                self._commented_out = self._commented_out or number
            return True
        if len(row) == 1 and first == _CODE_FENCE:
            return True
        is_line = self._delimiter == " " or all(map(is_blank, row[1:]))
        if not is_line or self._live or not self._widths or self._width == 1:
            return False
        if not first[:1].isalpha() and not re.match(r"\W\W|[\[<]", first):
            return False
        if looks_like_sample(first) or self._fits(row) or _SUMMARY.fullmatch(first):
            return False
        if len(row) == self._width and self._layout.stamps is None and 0 in self._layout.used:
            return False  # A sensor's error message in place of a sample.
        self._prose = self._prose or (number, row)
        return True

    def _fits(self, row: Sequence[Cell]) -> bool:
        if self._layout.stamps == 0 and not re.search(r"\d", str(row[0])):
            return False
        cells = [row[i] if i < len(row) else "?" for i in self._layout.signals]
        return all(map(is_blank, row[self._width :])) and all(map(looks_like_sample, cells))

    def _end_remarks(self) -> None:
        """A sample has come, so the remarks before it were not below the data."""
        if self._prose:
            number, row = self._prose
            raise BoundwiseError(
                f"row {number}: {shown(_text(row))} is not a sample, and more samples follow. "
                "Delete the row, or start it with #."
            )
        if self._commented_out:
            self._wanted.voice.warn(
                f"row {self._commented_out} is a comment, so it counts as no step. If it stands "
                "for a missing sample, write NaN."
            )
            self._commented_out = 0

    def _check_width(self, number: int, row: Sequence[Cell], is_cut: bool) -> None:
        layout = self._layout
        if len(row) < self._width:
            lacking = [index for index in layout.used if index >= len(row)]
            # A file that stops in mid-line may have lost digits of its last cell.
            is_cut &= len(row) - 1 in layout.used and len(row) < min(self._widths, default=0)
            if lacking or is_cut:
                absent = shown(layout.name(min(lacking, default=len(row))))
                raise BoundwiseError(
                    f"row {number}, column {absent}: the row ends after {len(row)} of {self._width} "
                    f"cells, with {shown(row[-1])}. It may be cut short, or use another separator. "
                    "Complete the row, or delete it."
                )
            is_labelled = not self._widths and _LABEL.fullmatch(layout.headers[0].strip())
            if is_labelled and len(row) == self._width - 1:
                self._wanted.voice.warn(
                    f"row {number} has one cell fewer than the header, which is taken to be the "
                    f"last. If {shown(layout.headers[0])} heads no column, delete it, since it "
                    "shifts all the names."
                )
            elif self._delimiter == " " and len(row) not in self._widths:
                self._wanted.voice.warn(
                    f"row {number} has {len(row)} of {self._width} cells, and spaces cannot show "
                    "which are missing. They are taken to be the last, here and in rows like it."
                )
        for index in range(self._width, len(row)):
            if not is_blank(row[index]):
                advice = [
                    " If a decimal comma has split a number, separate the cells with semicolons, "
                    "or give ",
                    option("decimal", ","),
                    " for a log of one column.",
                ]
                raise BoundwiseError(
                    f"row {number}, column {index + 1}: {shown(row[index])} has no header. Give "
                    "the column one, or start the row with # if it is a comment.",
                    *(advice if self._delimiter == "," else []),
                )

    def _take_units(self, number: int, row: Sequence[Cell]) -> bool:
        """Whether a row above the samples still belongs to the header, and if so keep it."""
        layout, cells = self._layout, [str(cell).strip() for cell in row]
        filled = [cells[index] if index < len(cells) else "" for index in layout.used]
        words = [cell for cell in filled if cell not in ("", "-")]
        if layout.stamps is not None:
            is_units = bool(unit_of_time(filled[-1])) or not (
                any(map(looks_like_sample, words))
                or re.search(r"\d", filled[-1])
                or (not words and any(map(is_number, cells)))
            )
        elif not any(filled) or any(map(looks_like_sample, words)):
            is_units = False
        elif any(map(unit_of_time, cells)) or (words and all(map(looks_like_unit, words))):
            is_units = True
        elif not words:
            raise BoundwiseError(
                f"row {number}: the dashes could be units or a missing sample. "
                "Delete the row, or write NaN."
            )
        # Mere words could be a sensor's error message, which would count as a step.
        elif is_units := bool(layout.units) and not any(map(is_number, cells)):
            self._wanted.voice.warn(f"row {number}, {shown(_text(row))}, is taken as a heading.")
        if is_units:
            self._keep_units(cells)
        return is_units

    def _take_commented_units(self, number: int, row: Sequence[Cell]) -> None:
        """A comment above the samples is a row of units if it has nothing else, and a time's."""
        text = (self._delimiter or "\t").join(map(str, row)).strip()
        text = re.sub(r"^units? ?: *", "", text, flags=re.I)
        cells = _BRACKETS_OR_WORD.findall(text) if self._delimiter == " " else None
        cells = cells or [cell.strip() for cell in text.split(self._delimiter or "\t")]
        layout, filled = self._layout, [cell for cell in cells if cell]
        own = cells if layout.stamps is None else cells[layout.stamps :][:1]
        if len(filled) < min(2, self._width) or any(cells[len(layout.headers) :]):
            return
        if any(map(_is_time_unit, own)) and all(
            _is_time_unit(cell) or looks_like_unit(cell) for cell in filled
        ):
            self._keep_units(cells)
        elif (
            layout.stamps is not None
            and not (self._wanted.timing.time_unit or stated_unit(layout, layout.stamps))
            and len(cells) >= self._width
            and not any(is_number(cell) or "=" in cell for cell in filled)
            and (encoding_advice(own[0]) or unit_of_time(own[0].lstrip("0123456789. ")))
        ):
            self._wanted.voice.warn(
                f"row {number} is a comment, so {shown(own[0])} is not taken as the stamps' unit. If "
                "they have one, give ",
                option("time_unit"),
                ".",
            )

    def _keep_units(self, cells: list[str]) -> None:
        self._layout = replace(self._layout, units=[*self._layout.units[:9], cells])


def _is_time_unit(cell: str) -> bool:
    return bool(unit_of_time(cell)) or starts_with_minutes(cell)


def _batch(rows: Sequence[tuple[int, Sequence[Cell]]], progress: float | None) -> Batch:
    return Batch([row for _, row in rows], [number for number, _ in rows], progress)


def _column(rows: Sequence[Sequence[Cell]], index: int) -> list[Cell]:
    try:
        return list(map(itemgetter(index), rows))
    except IndexError:
        return [row[index] if index < len(row) else "" for row in rows]


def _text(row: Sequence[Cell]) -> str:
    return " ".join(map(str, row)).strip()


def _refuse_summary(batch: Batch) -> None:
    """Catch a row of totals whose label is in no column that is read."""
    for number, row in zip(batch.numbers, batch.rows, strict=True):
        if row and _SUMMARY.fullmatch(str(row[0])):
            raise BoundwiseError(
                f"row {number}, column 1: {shown(row[0])} marks a summary, not a sample. "
                "Delete the row."
            )
