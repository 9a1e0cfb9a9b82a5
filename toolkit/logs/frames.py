"""Reading logs that are already in memory, as named columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..modeling import data
from ..modeling.errors import BoundwiseError, option
from .assembly import Assembler
from .blocks import Block
from .chunk import Chunk
from .columns import Wanted, choices_by_log
from .steps import Steps, naming
from .tables import Part, kind_of, layout_of, table_blocks
from .timing.clock import Clock
from .timing.samples import Timing
from .values.cells import Column, Voice

_ROWS_AT_ONCE = 1 << 16
_GAPS_IN_MEMORY = 10  # All gaps together may be this many times max_gap.


def read_frame(
    frame: Any,
    *,
    outputs: Sequence[str],
    inputs: Sequence[str],
    dt: float | None,
    columns: Mapping[str, str] | None = None,
    optional: Sequence[str] = (),
    others: Collection[str] = (),
    stamps: Any = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    **timing_options: Any,
) -> Chunk:
    """Read any table with named columns, or a list of them, as `read_log` reads files.

    A named index counts as a column, and an index of dates or durations gives the stamps if no
    column does. `stamps`, as `read_stamps` takes them, go before either. Columns named in `others`
    are known to be no clocks. Messages count rows and logs from 0.
    """
    timing, frames = Timing(dt, **timing_options), several_logs(frame) or [frame]
    outputs, inputs, optional = (list(map(str, names)) for names in (outputs, inputs, optional))
    choices = choices_by_log(columns, [[str(i)] for i in range(len(frames))])
    logs, rows = [], 0
    for i, (table, chosen) in enumerate(zip(frames, choices, strict=True)):
        voice = Voice(f"in log {i}: ", f"log {i}", f"{i}:") if len(frames) > 1 else Voice()
        wanted = Wanted([*outputs, *inputs], optional, chosen, voice, timing, others)
        with naming(voice):
            (block,) = _blocks(table, wanted, stamps)
            rows += len(block.numbers)
            logs.append(
                Assembler(
                    _cut_up(block), wanted, timing, decimal, day_first, infers_unit=stamps is None
                )
            )
    chunks, most = [], _GAPS_IN_MEMORY * timing.max_gap
    for chunk in Steps(logs, outputs, inputs, timing):
        if chunk.start + len(chunk) - rows > most:
            raise BoundwiseError(
                f"the gaps between the stamps add up to more than {most} steps. Check dt and ",
                option("time_unit"),
                "; if the gaps are real, raise ",
                option("max_gap"),
                ".",
            )
        chunks.append(chunk)
    return _join(chunks)


def read_stamps(stamps: Any, time_unit: str | None = None, dt_unit: str | None = None) -> Chunk:
    """The `time`, `elapsed`, `digits` and `utc` of stamps alone, with one row for each.

    They are floats, integers, datetime64 or timedelta64, in an array, a list, or a Series or index
    of pandas. Unlike in a log, a stamp that repeats keeps its row.
    """
    timing = Timing(None, uneven=True, time_unit=time_unit, dt_unit=dt_unit)
    wanted = Wanted([], [], {}, Voice(), timing)
    log = Assembler(_blocks({}, wanted, stamps), wanted, timing, None, None, infers_unit=False)
    (samples,) = log.samples([])
    (samples,) = Clock(timing, log.column, samples.stamps[:1]).placed(iter([samples]))
    empty, own = samples.values, samples.stamps
    chunk = Chunk(empty, empty, {}, own.labels(), np.ones(len(own), bool), utc=log.utc)
    return replace(chunk, row_numbers=samples.rows, elapsed=own.elapsed(), digits=own.digits())


def several_logs(value: Any) -> list[data.Table] | None:
    """The tables in a list of logs, or None for anything else, such as a list of labelled rows."""
    if not isinstance(value, list | tuple) or not value:
        return None
    tables = []
    for item in value:
        if data.is_series(item):
            is_log = data.has_stamps(item.index) and item.index.inferred_type != "string"
            table = data.column_of(item) if is_log else None
        elif isinstance(item, Mapping):
            is_log = bool(item) and all(np.ndim(column) == 1 for column in item.values())
            table = data.table_of(item) if is_log else None
        else:
            table = None if isinstance(item, list | tuple) else data.table_of(item)
        if table is None:
            return None
        tables.append(table)
    return tables


def _blocks(frame: Any, wanted: Wanted, stamps: Any) -> Iterator[Block]:
    if (table := data.table_of(frame)) is None:
        raise BoundwiseError(
            f"expected a DataFrame or a mapping of names to columns, not {type(frame).__name__}."
        )
    named = [(data.label_name(label), column) for label, column in table.columns]
    data.refuse_shuffled("the columns", *(column for _, column in named))
    levels = data.levels_of(_shared_index(named) if table.index is None else table.index)
    named += [(str(level.name), level) for level in levels if _is_new(level.name, named)]
    # An index with no name may be a clock too, or show that rows were dropped.
    if (
        len(levels) == 1
        and levels[0].name is None
        and "index" not in (*dict(named), *wanted.required)
    ):
        is_range = type(levels[0]).__name__ == "RangeIndex"
        named += [("index", levels[0])] if kind_of(levels[0]) in ("f", "i") and not is_range else []
    layout, header = layout_of([name for name, _ in named], wanted), "time"
    if stamps is None and layout.yields_to_index and wanted.finds_stamps:
        found = None if layout.stamps is None else named[layout.stamps][1]
        stamps = next((level for level in levels if kind_of(level) in ("M", "m")), None)
        stamps = None if stamps is found else stamps
        header = "index"
    if stamps is not None:
        header += "_" * (header in layout.headers)
        headers = [*layout.headers, header]
        layout = replace(layout, headers=headers, stamps=len(named), counts_steps=False, date=None)
        named.append((header, next(iter(data.levels_of(stamps)), stamps)))
    return table_blocks(layout, [Part([column for _, column in named], 1.0)], wanted, first_row=0)


def _cut_up(block: Block) -> Iterator[Block]:
    """Stretches of a table, to bound what is held meanwhile. Text stays whole, to show its form."""
    layout = block.layout
    if not all(isinstance(block.column(index), np.ndarray) for index in layout.used):
        yield block
        return

    def column(rows: slice, index: int) -> Column:
        return block.column(index)[rows]

    for start in range(0, len(block.numbers), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield replace(block, column=partial(column, rows), numbers=block.numbers[rows])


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


def _join(chunks: list[Chunk]) -> Chunk:
    first, arrays = chunks[0], ("y", "u", "time", "present", "row_numbers", "elapsed", "digits")
    joined: Any = {
        name: np.concatenate([getattr(chunk, name) for chunk in chunks])
        for name in arrays
        if getattr(first, name) is not None
    }
    optional = {name: np.concatenate([c.optional[name] for c in chunks]) for name in first.optional}
    return replace(first, optional=optional, **joined)
