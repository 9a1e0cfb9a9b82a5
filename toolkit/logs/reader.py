"""Reading logs from files or streams."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import IO, Any

from .assembly import Assembler
from .blocks import Block
from .chunk import Chunk
from .columns import Wanted, choices_by_log
from .delimited import read_delimited
from .lines import MAT_FILE, PARQUET, WORKBOOK, Lines
from .matfiles import read_mat_file
from .parquet import read_parquet
from .rows import RowFilter
from .sheets import read_workbook
from .steps import Steps, naming
from .timing.samples import Timing
from .values.cells import Voice

Source = str | os.PathLike[str] | IO[bytes]


def read_log(
    source: Source | list[Source],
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
    prompt: bool = True,
    **timing_options: Any,
) -> Iterator[Chunk]:
    """Yield a log in chunks of bounded size, with one row per step of the plant.

    Nothing is read, or refused, before the first chunk is asked for. A log with no rows is
    refused, so there is always a first chunk.

    Parameters
    ----------
    source : path or binary stream, or a list of them
        CSV, TSV, xlsx, Parquet or a MAT-file, told apart by content. Several are merged by time.
    outputs, inputs : sequence of str
        The columns of `Chunk.y` and `Chunk.u`.
    dt : float or None
        The plant's step. Without one, there is a row for each distinct stamp.
    columns : mapping, optional
        The header or number for a name, or for ``"time"`` or ``"step"``; ``{"time": ""}`` ignores
        stamps. ``"FILE:name"`` chooses for one of several logs.
    optional : sequence of str
        Further columns to return if the log has them.
    encoding, delimiter, decimal, sheet, day_first : optional
        Needed only where the file is ambiguous.
    prompt : bool
        Whether each chunk of a lone pipe holds the lines that have arrived, so that none waits for
        the next. Otherwise it is read as a file is.
    **timing_options
        The other fields of `Timing`. With ``uneven=True``, each chunk has `Chunk.elapsed`.
    """
    timing, sources = Timing(dt, **timing_options), source if isinstance(source, list) else [source]
    outputs, inputs, optional = (list(map(str, names)) for names in (outputs, inputs, optional))
    labels = [_label(source, i, len(sources)) for i, source in enumerate(sources)]
    choices = choices_by_log(columns, [[label, os.path.basename(label)] for label in labels])
    with ExitStack() as cleanup:
        logs = []
        for one, label, chosen in zip(sources, labels, choices, strict=True):
            among_others = (label, f"{label}:") if len(sources) > 1 else ()
            voice = Voice(f"cannot read {label}: ", *among_others)
            wanted = Wanted([*outputs, *inputs], optional, chosen, voice, timing)
            with naming(voice):
                stream = one
                if isinstance(stream, str | os.PathLike):
                    stream = cleanup.enter_context(open(stream, "rb"))
                start = _start_of(stream)
                if start.startswith(PARQUET):
                    blocks = read_parquet(stream, wanted)
                elif start.startswith(MAT_FILE) or _is_old_mat_file(label, start):
                    blocks = read_mat_file(stream, wanted, cleanup)
                elif start.startswith(WORKBOOK):
                    layout, batches = read_workbook(stream, wanted, sheet, cleanup)
                    blocks = RowFilter(layout, wanted, None, live=False).blocks(batches)
                else:
                    blocks = _text_blocks(Lines(stream, encoding), wanted, delimiter, decimal)
                logs.append(Assembler(blocks, wanted, timing, decimal, day_first))
        is_prompt = prompt and len(logs) == 1 and logs[0].column.live
        yield from Steps(logs, outputs, inputs, timing, prompt=is_prompt)


def _text_blocks(
    lines: Lines, wanted: Wanted, delimiter: str | None, decimal: str | None
) -> Iterator[Block]:
    layout, delimiter, batches = read_delimited(lines, wanted, delimiter, decimal)
    return RowFilter(layout, wanted, delimiter, lines.live).blocks(batches)


def _label(source: Source, index: int, count: int) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return "the log" if count == 1 else f"log {index + 1}"


def _start_of(stream: IO[bytes]) -> bytes:
    if not stream.seekable():
        return b""
    position = stream.tell()
    start = stream.read(16)
    stream.seek(position)
    return start


def _is_old_mat_file(label: str, start: bytes) -> bool:
    """Version 4 has no signature, but it starts with a small integer, as text never does."""
    return label.lower().endswith(".mat") and b"\0" in start[:4]
