"""Bounds as a table: the one layout behind `to_csv`, `to_pandas` and `boundwise run`."""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codegen.files import replacing
from ..logs.values.stamps import with_all_digits
from ..logs.writer import TableWriter
from ..modeling.errors import BoundwiseError
from .records import Record

Columns = dict[str, NDArray[Any]]


def to_csv(record: Record, path: str | os.PathLike[str] | None = None) -> str | None:
    """Write the table to `path`, or return it as text."""
    columns = table(record, time_labels(record, slice(None)))
    if path is None or hasattr(path, "write"):
        text: Any = path or io.StringIO(newline="")
        TableWriter(text, list(columns)).write(list(columns.values()))
        return None if path else text.getvalue()
    refuse_workbook(path)
    with replacing(path) as file:
        TableWriter(file, list(columns)).write(list(columns.values()))
    return None


def refuse_workbook(path: str | os.PathLike[str] | None) -> None:
    if path and os.fspath(path).lower().endswith((".xlsx", ".xls")):
        raise BoundwiseError(
            f"tables are written as CSV, so {os.fspath(path)!r} would not open. Use .csv."
        )


def to_pandas(record: Record) -> Any:
    try:
        import pandas
    except ImportError:
        raise BoundwiseError(
            "to_pandas needs pandas. Install it with: pip install pandas. Or use to_csv."
        ) from None
    return pandas.DataFrame(table(record, record.time))


def table(record: Record, time: NDArray[Any], *, live: bool = False) -> Columns:
    """The columns by header: the whole, then each agent's or mode's as ``HEADER[NAME]``.

    A `live` table leaves the bounds of an unknown input on the row where they became known.
    """
    columns = {time_header(time): time, **_ends(record, live), "conflict": record.conflict}
    if record.is_mode:
        columns["possible"] = record.possible
    parts = [(name, agent, {"conflict": agent.conflict}) for name, agent in record.agents.items()]
    parts += [(name, mode, {"possible": mode.possible}) for name, mode in record.modes.items()]
    for name, part, flag in parts:
        for header, column in (_ends(part, live) | flag).items():
            columns[_unused(f"{header}[{name}]", columns)] = column
    # The parameters and the outliers go last, so that no other column's place depends on them.
    for suffix, part in [("", record), *((f"[{name}]", part) for name, part, _ in parts)]:
        for name in record.metadata.parameters:
            for end, column in zip(("lower", "upper"), part.ends(name), strict=True):
                columns[_unused(f"{name}_{end}{suffix}", columns)] = column
    for name, marks in zip(record.metadata.outputs, record.outliers.T, strict=True):
        if name in record.metadata.marks:
            columns[_unused(f"{name}_outlier", columns)] = marks
    return columns


def time_labels(record: Record, rows: Any) -> NDArray[Any]:
    time, digits = record.time[rows], record.origin.digits
    if digits is not None:
        return with_all_digits(time, digits[rows])
    return np.datetime_as_string(time, timezone="UTC") if record.origin.utc else time


def time_header(time: NDArray[Any]) -> str:
    return "step" if time.dtype.kind == "i" else "time"


def truth_headers(names: Iterable[str], signals: Iterable[str]) -> dict[str, str]:
    """Where a log keeps the true value of each name, clear of its outputs and inputs."""
    headers, taken = {}, set(signals)
    for name in names:
        headers[name] = _unused(f"{name}_true", taken)
        taken.add(headers[name])
    return headers


def _ends(record: Record, live: bool) -> Columns:
    metadata = record.metadata
    names = metadata.reported
    delays = dict(zip(metadata.unknown_inputs, metadata.input_delay, strict=True))
    columns: Columns = {}
    for i, name in enumerate(names[: len(names) - len(metadata.parameters)]):
        if name in metadata.hidden_states:
            continue
        ends = record.ends_as_written(i)
        if live and delays.get(name):
            # Under the plain name, these would pass for bounds on this row's value.
            name = _unused(f"{name}[k-{delays[name]}]", names)
        elif name in delays:
            ends = record.ends(name)
        columns[f"{name}_lower"], columns[f"{name}_upper"] = ends
    return columns


def _unused(header: str, taken: Collection[str]) -> str:
    while header in taken:
        header += "_"
    return header
