"""Reading a log that is already in memory, as named columns."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..modeling import data
from ..modeling.errors import BoundwiseError, option
from .assembly import Assembler, Column
from .cells import Cell, shown
from .chunk import Chunk
from .clock import MAX_GAP, TOLERANCE, Timing
from .columns import Wanted
from .dates import DateReader
from .numbers import NumberReader

_GAPS_IN_MEMORY = 10  # All gaps together may be this many times max_gap.


def read_frame(
    frame: Any,
    *,
    outputs: Sequence[str],
    inputs: Sequence[str],
    dt: float | None,
    columns: Mapping[str, str] | None = None,
    optional: Sequence[str] = (),
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    dt_unit: str | None = None,
    tolerance: float = TOLERANCE,
    max_gap: int = MAX_GAP,
) -> Chunk:
    """Read any table with named columns, as `read_log` reads a file.

    A named index counts as a column, and an index of dates or durations gives the stamps if no
    column does. Messages count rows from 0.
    """
    timing = Timing(dt, time_unit, dt_unit, tolerance, max_gap)
    wanted = Wanted(outputs, inputs, optional, columns, has_dt=dt is not None)
    if (table := data.table_of(frame)) is None:
        raise BoundwiseError(
            f"expected a DataFrame or a mapping of names to columns, not {type(frame).__name__}."
        )
    named = [(data.label_name(label), column) for label, column in table.columns]
    data.refuse_shuffled("the columns", *(column for _, column in named))
    levels = data.levels_of(_shared_index(named) if table.index is None else table.index)
    named += [(str(level.name), level) for level in levels if _is_new(level.name, named)]
    index = next((level for level in levels if _kind(level) in ("M", "m")), None)
    layout = wanted.match([name for name, _ in named])
    if layout.stamps is None and wanted.stamps_key is None and index is not None:
        layout = replace(layout, headers=[*layout.headers, "index"], stamps=len(named))
        named.append(("index", index))

    needed = layout.used if layout.date is None else [*layout.used, layout.date]
    cells = {position: _column(*named[position]) for position in needed}
    lengths = {named[position][0]: len(column) for position, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise BoundwiseError(f"the columns differ in length: {lengths}.")
    rows = next(iter(lengths.values())) if lengths else len(named[0][1]) if named else 0
    if rows == 0:
        raise BoundwiseError("the table has no rows.")

    dates = DateReader(day_first)
    if layout.stamps is not None and _has_zone(named[layout.stamps][1]):
        dates.utc = True
    assembler = Assembler(layout, timing, NumberReader(decimal), dates, wanted.free_key)
    chunks = []
    for chunk in assembler.chunks(cells, range(rows), 1.0):
        if chunk.start + len(chunk) - rows > _GAPS_IN_MEMORY * max_gap:
            raise BoundwiseError(
                f"the gaps between the stamps add up to more than {_GAPS_IN_MEMORY * max_gap} "
                "steps. Check dt and time_unit; if the gaps are real, raise ",
                option("max_gap"),
                ".",
            )
        chunks.append(chunk)
    return _join(chunks)


def _kind(column: Any) -> str | None:
    return getattr(getattr(column, "dtype", None), "kind", None)


def _is_new(name: Any, named: data.Entries) -> bool:
    return name is not None and str(name) not in dict(named)


def _shared_index(named: data.Entries) -> Any:
    """The index of the Series in a dict, which must agree on it if it holds stamps."""
    indexes = [index for _, column in named if (index := data.index_of_rows(column)) is not None]
    stamped = [index for index in indexes if data.has_stamps(index)]
    if any(not index.equals(stamped[0]) for index in stamped[1:]):
        raise BoundwiseError(
            "the columns have different time stamps. Join them, as pandas.DataFrame(columns) does."
        )
    return next(iter(stamped), None)


def _has_zone(column: Any) -> bool:
    kind = getattr(column, "dtype", getattr(column, "type", None))  # pyarrow has the latter.
    return getattr(kind, "tz", None) is not None or getattr(kind, "time_zone", None) is not None


def _column(name: str, column: Any) -> Column:
    data.refuse_unit(column, f"column {shown(name)}")
    if _kind(column) and _has_zone(column):  # Other libraries than pandas give UTC by themselves.
        column = getattr(column, "dt", column).tz_convert(None)
    if isinstance(column, list | tuple):
        what = f"column {shown(name)}"
        column = [
            cell if isinstance(cell, data.TIMES) else data.plain(cell, what) for cell in column
        ]
    # Left to itself, numpy would turn a list of numbers and words into words.
    array = np.asarray(column, dtype=None if hasattr(column, "__array__") else object)
    if array.ndim != 1:
        raise BoundwiseError(f"column {shown(name)} must be 1-D, but has shape {array.shape}.")
    masked = False if (mask := data.mask_of(column)) is None else mask
    if array.dtype.kind in "biuf":
        # A float32 stays one, so that the stamps' tolerance can allow for its rounding.
        return np.where(masked, np.nan, array)
    if array.dtype.kind in "mM":
        array = np.where(masked, np.array("NaT", array.dtype), array)
        microseconds = array.astype(f"{array.dtype.kind}8[us]")
        return microseconds if np.array_equal(microseconds, array, equal_nan=True) else array
    return [_cell(value) for value in np.where(masked, np.array(None), array)]


def _cell(value: object) -> Cell:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, Real) and not isinstance(value, int):
        return float(value)
    return str(value)


def _join(chunks: list[Chunk]) -> Chunk:
    first = chunks[0]
    times = [chunk.time for chunk in chunks if chunk.time is not None]
    return replace(
        first,
        y=np.concatenate([chunk.y for chunk in chunks]),
        u=np.concatenate([chunk.u for chunk in chunks]),
        optional={n: np.concatenate([c.optional[n] for c in chunks]) for n in first.optional},
        time=np.concatenate(times) if times else None,
        present=np.concatenate([chunk.present for chunk in chunks]),
        row_numbers=np.concatenate([chunk.row_numbers for chunk in chunks]).tolist(),
    )
