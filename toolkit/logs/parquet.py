"""Reads a log from a Parquet file, through pyarrow, some rows at a time."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..modeling import arrow
from ..modeling.errors import BoundwiseError
from .blocks import Block
from .columns import Wanted
from .tables import Part, layout_of, table_blocks

_CELLS_AT_ONCE = 1 << 18


def read_parquet(stream: IO[bytes], wanted: Wanted) -> Iterator[Block]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise BoundwiseError(
            "Parquet files are read through pyarrow. Install it with: pip install pyarrow "
            "(the extra 'parquet'). Or save the log as CSV."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
        schema = _flat(file.schema_arrow.empty_table()).schema
        # pandas saves an index as a column, or only its ends if it is a range.
        indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        ranges = [index for index in indexes if isinstance(index, dict) and index["name"]]
        ranges = [
            index
            for index in ranges
            if index["name"] not in schema.names and _fits(index, file.metadata.num_rows, wanted)
        ]
        times = (
            i
            for i, field in enumerate(schema)
            if field.name in indexes
            and (pyarrow.types.is_temporal(field.type) or arrow.frequency_of(field))
        )
        headers = [*schema.names, *(str(index["name"]) for index in ranges)]
        layout = layout_of(headers, wanted, next(times, None))
        yield from table_blocks(layout, _parts(file, len(headers), ranges), wanted, first_row=1)
    except (pyarrow.ArrowException, OSError) as error:
        cause = " ".join(str(error).split())
        raise BoundwiseError(f"this is not a readable Parquet file ({cause}).") from error


def _fits(index: dict[str, Any], rows: int, wanted: Wanted) -> bool:
    """Arrow keeps the ends of a range as they were, even when it drops rows."""
    if (length := len(range(index["start"], index["stop"], index["step"]))) != rows:
        wanted.voice.warn(
            f"the index {index['name']!r} was saved for {length} rows, and the file has {rows}, so "
            "it is not read. Make it a column before rows are dropped."
        )
    return length == rows


def _parts(file: Any, width: int, ranges: list[dict[str, Any]]) -> Iterator[Part]:
    import pyarrow

    done = 0
    for batch in file.iter_batches(max(256, _CELLS_AT_ONCE // max(width, 4)), use_threads=False):
        rows = np.arange(done, done + len(batch))
        done += len(batch)
        columns = arrow.columns_of(_flat(pyarrow.Table.from_batches([batch])))
        columns += [index["start"] + index["step"] * rows for index in ranges]
        yield Part(columns, done / max(1, file.metadata.num_rows))


def _flat(table: Any) -> Any:
    """With a column 'a.b' for each field of a struct."""
    while (flatter := table.flatten()).schema != table.schema:
        table = flatter
    return table
