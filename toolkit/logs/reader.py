"""Reading a log from a file or a stream."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import IO

from ..modeling.errors import BoundwiseError
from .assembly import Assembler, Column
from .chunk import Chunk
from .clock import MAX_GAP, TOLERANCE, Timing
from .columns import Wanted
from .dates import DateReader
from .delimited import read_delimited
from .lines import Lines
from .numbers import NumberReader
from .rows import RowFilter
from .sheets import read_workbook


def read_log(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    outputs: Sequence[str],
    inputs: Sequence[str],
    dt: float | None,
    columns: Mapping[str, str] | None = None,
    optional: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    dt_unit: str | None = None,
    tolerance: float = TOLERANCE,
    max_gap: int = MAX_GAP,
) -> Iterator[Chunk]:
    """Yield a log in chunks of bounded size, with one row per step of the plant.

    Nothing is read, or refused, before the first chunk is asked for. A log with no rows is
    refused, so there is always a first chunk.

    Parameters
    ----------
    source : path or binary stream
        CSV, TSV or xlsx, told apart by content. From a pipe, each chunk holds the lines that
        have arrived, so none waits for the next.
    outputs, inputs : sequence of str
        The columns of `Chunk.y` and `Chunk.u`.
    dt : float or None
        The plant's step. Without one, time stamps must be evenly spaced.
    columns : mapping, optional
        The header for a name, or for ``"time"`` or ``"step"``; ``{"time": ""}`` ignores stamps.
    optional : sequence of str
        Further columns to return if the log has them.
    encoding, delimiter, decimal, sheet, day_first : optional
        Needed only where the file is ambiguous.
    time_unit, dt_unit : str, optional
        The units of the stamps (by default the header's, or else dt's) and of dt (seconds).
    tolerance : float
        How far a stamp may be from its step, as a fraction of dt.
    max_gap : int
        The most steps that one gap may skip.
    """
    timing = Timing(dt, time_unit, dt_unit, tolerance, max_gap)
    wanted = Wanted(outputs, inputs, optional, columns, has_dt=dt is not None)
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "the log"
    try:
        with ExitStack() as cleanup:
            if isinstance(source, str | os.PathLike):
                source = cleanup.enter_context(open(source, "rb"))
            if _is_workbook(source):
                layout, batches = read_workbook(source, wanted, sheet, cleanup)
                row_filter = RowFilter(layout, empty_lines_count=True, live=False)
            else:
                lines = Lines(source, encoding)
                layout, delimiter, batches = read_delimited(lines, wanted, delimiter, decimal)
                one_column = len(layout.headers) == 1
                row_filter = RowFilter(layout, empty_lines_count=one_column, live=lines.live)
            numbers = NumberReader(decimal, expect_comma=delimiter == ";")
            assembler = Assembler(layout, timing, numbers, DateReader(day_first), wanted.free_key)
            needed = layout.used if layout.date is None else [*layout.used, layout.date]
            for batch in batches:
                for samples in row_filter.samples(batch):
                    assembler.unit = assembler.unit or row_filter.stamp_unit
                    cells: dict[int, Column] = {i: [row[i] for row in samples.rows] for i in needed}
                    yield from assembler.chunks(cells, samples.numbers, samples.progress)
            if not assembler.rows:
                raise BoundwiseError("there are no rows of data below the header.")
            row_filter.finish()
    except OSError as error:
        raise BoundwiseError(f"cannot read {label}: {error.strerror or error}.") from error
    except BoundwiseError as error:
        raise BoundwiseError(f"cannot read {label}: ", error) from None


def _is_workbook(stream: IO[bytes]) -> bool:
    if not stream.seekable():
        return False
    start = stream.tell()
    signature = stream.read(4)
    stream.seek(start)
    return signature == b"PK\x03\x04"
