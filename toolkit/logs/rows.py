"""Picks out the rows of a log that are samples, and not units, empty lines or totals."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

from ..modeling.errors import BoundwiseError, BoundwiseWarning, option
from .cells import Batch, Cell, is_blank, shown
from .columns import Layout
from .numbers import looks_like_sample
from .units import looks_like_unit

_ROWS_PER_BATCH = 1 << 15
_CODE_FENCE = "```"  # It closes a table that was copied from a page.
_SUMMARY = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|average|mean):?\s*", re.I)


class RowFilter:
    """Passes on the rows that are samples, each wide enough for the header.

    In a log with stamps, an empty row says nothing, and is skipped. Without stamps each row is
    a step, so a row of empty cells is a missing sample. So is an empty line where a row of
    empty cells would look the same (`empty_lines_count`), unless only such lines follow it;
    a `live` stream cannot wait to see.
    """

    def __init__(self, layout: Layout, *, empty_lines_count: bool, live: bool) -> None:
        self._layout = layout
        self._empty_lines_count = empty_lines_count and layout.stamps is None
        self._live = live
        named = [index for index, header in enumerate(layout.headers) if header.strip()]
        self._width = max([*named, *layout.used]) + 1
        self._started = False
        self._empty_lines = range(0)
        self._last_row: Sequence[Cell] = ()
        self.stamp_unit = ""

    def samples(self, batch: Batch) -> Iterator[Batch]:
        if self._layout.stamps is None and 0 not in self._layout.used:
            _refuse_summary(batch)
        self._last_row = next(filter(None, reversed(batch.rows)), self._last_row)
        if self._is_regular(batch.rows):
            yield batch
            return
        kept = self._sift(batch)
        while some := list(islice(kept, _ROWS_PER_BATCH)):
            numbers, rows = zip(*some, strict=True)
            yield Batch(rows, numbers, batch.progress)

    def finish(self) -> None:
        """Warn of bare separators at the end, which spreadsheets also leave by accident."""
        last = self._last_row
        if self._layout.stamps is None and len(last) > 1 and all(map(is_blank, last)):
            warnings.warn(
                "the log has no stamps and ends in rows of empty cells, so each of those counts "
                "as a step with no samples.",
                BoundwiseWarning,
                stacklevel=2,
            )

    def _is_regular(self, rows: Sequence[Sequence[Cell]]) -> bool:
        if not self._started or self._empty_lines or set(map(len, rows)) != {self._width}:
            return False
        stamps = self._layout.stamps
        return stamps is None or "" not in [row[stamps] for row in rows]

    def _sift(self, batch: Batch) -> Iterator[tuple[int, Sequence[Cell]]]:
        missing = [""] * self._width
        for number, row in zip(batch.numbers, batch.rows, strict=True):
            if len(row) == 1 and row[0] == _CODE_FENCE:
                continue
            if not row:
                if self._empty_lines_count and self._live:
                    yield number, missing
                elif self._empty_lines_count:
                    self._empty_lines = range((self._empty_lines or [number])[0], number + 1)
                continue
            if self._layout.stamps is not None and all(map(is_blank, row)):
                continue
            if len(row) != self._width:
                self._check_width(number, row)
            if not self._started:
                self._started = True
                if self._take_units(number, row):
                    self._empty_lines = range(0)
                    continue
            for earlier in self._empty_lines:
                yield earlier, missing
            self._empty_lines = range(0)
            yield number, row

    def _check_width(self, number: int, row: Sequence[Cell]) -> None:
        if len(row) < self._width:
            absent = shown(self._layout.headers[len(row)])
            raise BoundwiseError(
                f"row {number}, column {absent}: the row ends after {len(row)} of {self._width} "
                f"cells, with {shown(row[-1])}. It may be cut short, or use another separator."
            )
        for index in range(self._width, len(row)):
            if not is_blank(row[index]):
                raise BoundwiseError(
                    f"row {number}, column {index + 1}: {shown(row[index])} has no header. If a "
                    "decimal comma has split a number, separate the cells with semicolons, or "
                    "give ",
                    option("decimal", ","),
                    " for a log of one column.",
                )

    def _take_units(self, number: int, row: Sequence[Cell]) -> bool:
        """Whether the first row holds units. Mere words could be a sensor's error message."""
        filled = [str(row[index]).strip() for index in self._layout.used]
        words = [cell for cell in filled if cell not in ("", "-")]
        if not any(filled) or any(map(looks_like_sample, words)):
            return False
        if self._layout.stamps is None:
            if not words:
                raise BoundwiseError(
                    f"row {number}: the dashes could be units or a missing sample. "
                    "Delete the row, or write NaN."
                )
            return all(map(looks_like_unit, words))
        if re.search(r"\d", filled[-1]):
            return False
        self.stamp_unit = filled[-1].strip("[]()")
        return True


def _refuse_summary(batch: Batch) -> None:
    """Catch a row of totals whose label is in no column that is read."""
    for number, row in zip(batch.numbers, batch.rows, strict=True):
        if row and _SUMMARY.fullmatch(str(row[0])):
            raise BoundwiseError(
                f"row {number}, column 1: {shown(row[0])} marks a summary, not a sample. "
                "Delete the row."
            )
