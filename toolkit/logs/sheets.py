"""Reads the rows of a log from an xlsx workbook."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from typing import IO, Any

from ..modeling.errors import BoundwiseError, listing, option, unknown_name
from .columns import Layout, Mismatch, Wanted
from .header import Reading, find_header
from .values.cells import Batch, Cell, is_blank
from .values.serials import SerialDuration, serial_cell

_ROWS_PER_BATCH = 4096


def read_workbook(
    stream: IO[bytes], wanted: Wanted, name: str | None, cleanup: ExitStack
) -> tuple[Layout, Iterator[Batch]]:
    """Return the layout and rows of the sheet called `name`, or of the only one that fits."""
    workbook = _load(stream, cleanup, formulas=False)
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if name is not None and name not in sheets:
        raise unknown_name("sheet", name, sheets)
    fitting, mismatches = [], []
    for title in sheets if name is None else [name]:
        sheet = sheets[title]
        declared_rows = sheet.max_row
        rows = enumerate(_rows(sheet), 1)
        readings = ([Reading([*map(_cell, row)], number)] for number, row in rows)
        try:
            fitting.append((title, declared_rows, *find_header(readings, wanted)))
        except Mismatch as mismatch:
            mismatches.append(Mismatch(f"sheet {title!r}, ", mismatch, matched=mismatch.matched))
    if not fitting:
        empty = Mismatch("the workbook has no sheet of cells.", matched=0)
        raise max(mismatches, key=lambda mismatch: mismatch.matched, default=empty)
    if len(fitting) > 1:
        titles = [title for title, *_ in fitting]
        raise BoundwiseError(
            f"the sheets {listing(titles)} all have the columns. Choose one: ",
            option("sheet", titles[0]),
            ".",
        )
    title, declared_rows, layout, header = fitting[0]
    rows_below = islice(_values(sheets[title], stream, cleanup), header.last_line, None)
    return layout, _batches(rows_below, header.last_line + 1, len(layout.headers), declared_rows)


@contextmanager
def _openpyxl_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except Exception as error:  # A damaged file surfaces as anything from zipfile, zlib or XML.
        raise BoundwiseError(f"this is not a readable xlsx workbook ({error}).") from error


def _load(stream: IO[bytes], cleanup: ExitStack, *, formulas: bool) -> Any:
    import openpyxl

    with _openpyxl_errors():
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)
    cleanup.callback(workbook.close)
    # openpyxl has no option to leave dates as they are stored, and would round them to milliseconds.
    workbook._date_formats = set()
    return workbook


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs declare too few rows, and openpyxl would stop there.
    rows = sheet.iter_rows()
    while True:
        with _openpyxl_errors():
            some = list(islice(rows, 256))
        if not some:
            return
        yield from some


def _values(sheet: Any, stream: IO[bytes], cleanup: ExitStack) -> Iterator[list[Cell]]:
    """Yield each row's values, with the formula itself where none was ever computed."""
    formulas = None
    for number, row in enumerate(_rows(sheet)):
        values = [*map(_cell, row)]
        # Only a second reading tells such a formula from a cell that is merely formatted.
        doubtful = [
            index
            for index, cell in enumerate(row)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]
        if doubtful:
            if formulas is None:
                formulas = enumerate(_rows(_load(stream, cleanup, formulas=True)[sheet.title]))
            written = next(cells for at, cells in formulas if at == number)
            for index in doubtful:
                values[index] = _cell(written[index])
        yield values


def _cell(cell: Any) -> Cell:
    if (value := cell.value) is None:
        return ""
    if cell.data_type == "n":
        is_time, is_duration = _kind_of_format(_format_of(cell))
        if is_time:
            return serial_cell(value, cell.parent.parent.epoch, is_duration)
    if isinstance(value, float | bool):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return SerialDuration(value.total_seconds())
    return str(value)


def _format_of(cell: Any) -> str:
    try:
        return str(cell.number_format) if cell.has_style else "General"
    except IndexError:  # Some programs refer to a style that they never wrote.
        return "General"


@lru_cache(maxsize=256)
def _kind_of_format(number_format: str) -> tuple[bool, bool]:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    return is_date_format(number_format), is_timedelta_format(number_format)


def _batches(
    rows: Iterator[list[Cell]], first: int, width: int, declared_rows: int | None
) -> Iterator[Batch]:
    while some := list(islice(rows, _ROWS_PER_BATCH)):
        padded = [
            [] if all(map(is_blank, row)) else row + [""] * (width - len(row)) for row in some
        ]
        end = first + len(some)
        progress = min(1.0, (end - 1) / declared_rows) if declared_rows else None
        yield Batch(padded, range(first, end), progress)
        first = end
