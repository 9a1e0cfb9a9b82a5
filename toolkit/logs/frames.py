"""Reading a log that is already in memory, as named columns."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from boundwise.logs.assembly import Assembler, Column
from boundwise.logs.cells import Cell, shown
from boundwise.logs.chunk import Chunk
from boundwise.logs.clock import MAX_GAP, TOLERANCE, Timing
from boundwise.logs.columns import Wanted
from boundwise.logs.dates import DateReader
from boundwise.logs.numbers import NumberReader
from boundwise.modeling.errors import BoundwiseError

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
    """Read a DataFrame, or a mapping of names to columns, as `read_log` reads a file.

    A named index counts as a column, and an index of dates or durations gives the stamps if no
    column does. Messages count rows from 0.
    """
    timing = Timing(dt, time_unit, dt_unit, tolerance, max_gap)
    wanted = Wanted(outputs, inputs, optional, columns, has_dt=dt is not None)
    if not hasattr(frame, "items") or getattr(frame, "ndim", 2) != 2:
        raise BoundwiseError(
            f"expected a DataFrame or a mapping of names to columns, not {type(frame).__name__}."
        )
    named = [(str(name), column) for name, column in frame.items()]
    index = getattr(frame, "index", None)
    index_name = getattr(index, "name", None)
    if index_name is not None and str(index_name) not in dict(named):
        named.append((str(index_name), index))
    layout = wanted.match([name for name, _ in named])
    if layout.stamps is None and wanted.stamps_key is None and _kind(index) in ("M", "m"):
        layout = replace(layout, headers=[*layout.headers, "index"], stamps=len(named))
        named.append(("index", index))

    needed = layout.used if layout.date is None else [*layout.used, layout.date]
    data = {position: _column(*named[position]) for position in needed}
    lengths = {named[position][0]: len(column) for position, column in data.items()}
    if len(set(lengths.values())) > 1:
        raise BoundwiseError(f"the columns differ in length: {lengths}.")
    rows = next(iter(lengths.values())) if lengths else len(named[0][1]) if named else 0
    if rows == 0:
        raise BoundwiseError("the table has no rows.")

    dates = DateReader(day_first)
    if layout.stamps is not None and _zone(named[layout.stamps][1]) is not None:
        dates.utc = True
    assembler = Assembler(layout, timing, NumberReader(decimal), dates, wanted.free_key)
    chunks = []
    for chunk in assembler.chunks(data, range(rows), 1.0):
        if chunk.start + len(chunk) - rows > _GAPS_IN_MEMORY * max_gap:
            raise BoundwiseError(
                f"the gaps between the stamps add up to more than {_GAPS_IN_MEMORY * max_gap} "
                "steps. Check dt and time_unit; if the gaps are real, raise max_gap."
            )
        chunks.append(chunk)
    return _join(chunks)


def _kind(column: Any) -> str | None:
    return getattr(getattr(column, "dtype", None), "kind", None)


def _zone(column: Any) -> object:
    return getattr(getattr(column, "dtype", None), "tz", None)


def _column(name: str, column: Any) -> Column:
    if _zone(column) is not None:
        column = getattr(column, "dt", column).tz_convert(None)
    # Left to itself, numpy would turn a list of numbers and words into words.
    array = np.asarray(column, dtype=None if _kind(column) else object)
    if array.ndim != 1:
        raise BoundwiseError(f"column {shown(name)} must be 1-D, but has shape {array.shape}.")
    masked = np.ma.getmaskarray(column) if np.ma.isMaskedArray(column) else False
    if array.dtype.kind in "biuf":
        # A float32 stays one, so that the stamps' tolerance can allow for its rounding.
        return np.where(masked, np.nan, array)
    if array.dtype.kind in "mM":
        array = np.where(masked, np.array("NaT", array.dtype), array)
        microseconds = array.astype(f"{array.dtype.kind}8[us]")
        return microseconds if np.array_equal(microseconds, array, equal_nan=True) else array
    return [_cell(value) for value in np.where(masked, np.array(None), array)]


def _cell(value: object) -> Cell:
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
