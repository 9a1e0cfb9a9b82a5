"""Makes blocks of typed columns: those of a table in memory, a Parquet file or a MAT-file."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from ..modeling import arrow, data
from ..modeling.errors import BoundwiseError
from .blocks import Block
from .columns import Layout, Wanted
from .rising import with_clock
from .values.cells import Cell, Column, shown


@dataclass(frozen=True)
class Part:
    """Consecutive rows of all a table's columns, in any library's form."""

    columns: Sequence[Any]
    progress: float


def layout_of(headers: list[str], wanted: Wanted, index: int | None = None) -> Layout:
    """`index` is the position of an index of dates or durations, for a table with no better stamps."""
    layout = wanted.match(headers, is_header=True)
    if index is not None and layout.yields_to_index and wanted.finds_stamps:
        return replace(layout, stamps=index)
    return layout


def table_blocks(
    layout: Layout, parts: Iterable[Part], wanted: Wanted, first_row: int
) -> Iterator[Block]:
    start = first_row
    for part in parts:
        read = cache(partial(_read, layout, part.columns))
        lengths = {layout.headers[index]: len(read(index)) for index in layout.used}
        if len(set(lengths.values())) > 1:
            raise BoundwiseError(f"the columns differ in length: {lengths}.")
        rows = next(iter(lengths.values())) if lengths else len(read(0)) if part.columns else 0
        if not rows:
            continue

        def column(index: int, read: Any = read, rows: int = rows) -> Column:
            """An unused column may hold anything."""
            try:
                return read(index) if len(read(index)) == rows else [""] * rows
            except (ValueError, TypeError):
                return [""] * rows

        zoned = frozenset(i for i, column in enumerate(part.columns) if _has_zone(column))
        block = Block(layout, column, range(start, start + rows), part.progress, zoned=zoned)
        if start == first_row:
            layout = with_clock(block, wanted)
        yield replace(block, layout=layout)
        start += rows
    if start == first_row:
        raise BoundwiseError("the table has no rows.")


def kind_of(column: Any) -> str | None:
    return getattr(getattr(column, "dtype", None), "kind", None)


def _has_zone(column: Any) -> bool:
    kind = getattr(column, "dtype", getattr(column, "type", None))  # pyarrow has the latter.
    kind = getattr(kind, "pyarrow_dtype", kind)
    return getattr(kind, "tz", None) is not None or getattr(kind, "time_zone", None) is not None


def _read(layout: Layout, columns: Sequence[Any], index: int) -> Column:
    column, what = arrow.decoded(columns[index]), f"column {shown(layout.headers[index])}"
    data.refuse_unit(column, what)
    if kind_of(column) and _has_zone(column):  # Other libraries than pandas give UTC by themselves.
        column = getattr(column, "dt", column).tz_convert(None)
    if str(getattr(column, "type", "")).startswith("time64"):  # Arrow's times of day.
        if layout.date is None:
            column = column.cast("int64").cast(f"duration[{column.type.unit}]")
        else:  # Only text is joined to dates, and it is far slower to read.
            column = column.cast("string")
    if isinstance(column, list | tuple):
        column = [
            cell if isinstance(cell, data.TIMES) else data.plain(cell, what) for cell in column
        ]
    # Left to itself, numpy would turn a list of numbers and words into words.
    array = np.asarray(column, dtype=None if hasattr(column, "__array__") else object)
    if array.ndim != 1:
        raise BoundwiseError(f"{what} must be 1-D, but has shape {array.shape}.")
    if array.dtype.kind == "O" and len(array) and all(type(cell) is np.float32 for cell in array):
        array = array.astype(np.float32)
    if array.dtype.kind == "O" and len(array) and all(map(_is_duration, array)):
        array = np.array([getattr(cell, "asm8", None) or np.timedelta64(cell) for cell in array])
    mask = data.mask_of(column)
    masked = mask if mask is not None and mask.any() else False
    # Integers and float32 stay what they are, since that says how stamps were rounded.
    if array.dtype.kind in "iuf" and masked is False:
        return array
    if array.dtype.kind in "biuf":
        return np.where(masked, np.nan, array)
    if array.dtype.kind in "mM":
        return np.where(masked, np.array("NaT", array.dtype), array)
    return [_cell(value) for value in np.where(masked, np.array(None), array)]


def _is_duration(value: object) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def _cell(value: object) -> Cell:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, Real) and not isinstance(value, int | np.integer):
        return float(value)
    return str(value)
