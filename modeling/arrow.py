"""Arrow's columns that numpy would misread. pyarrow is known here only by its attributes."""

import json
from typing import Any

import numpy as np

from .errors import BoundwiseError


def decoded(column: Any) -> Any:
    """numpy would put one of a dictionary's values in the place of each null."""
    kind: Any = getattr(column, "type", None)
    return column.cast(kind.value_type) if hasattr(kind, "index_type") else column


def columns_of(table: Any) -> list[Any]:
    """With dates for pandas' periods, which are stored as counts of periods since 1970."""
    return [
        column if (frequency := frequency_of(field)) is None else _starts(column, frequency, field)
        for field, column in zip(table.schema, table.itercolumns(), strict=True)
    ]


def frequency_of(field: Any) -> str | None:
    """Of a column of periods. Until pandas registers their type, it is only in the metadata."""
    notes = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(json.loads(field.type.__arrow_ext_serialize__())["freq"])
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(notes[b"ARROW:extension:metadata"])["freq"])
    return None


def _starts(column: Any, frequency: str, field: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise BoundwiseError(
            f"column {field.name!r} holds periods, which are read through pandas. Install it "
            "with: pip install pandas."
        ) from None
    counts = column.cast("int64").fill_null(np.iinfo(np.int64).min).to_numpy()  # That is NaT.
    return pandas.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp().to_numpy()
