"""The one way of reading the user's numbers, with their labels, masks and units.

Other libraries' tables and quantities are known by their attributes, so none is imported. The
exception is pyarrow, for a table that offers nothing but an exchange protocol.
"""

import datetime
import inspect
import re
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np

from . import arrow
from .arrays import Array
from .errors import BoundwiseError, listing
from .names import name_of

Entries = list[tuple[Any, Any]]  # Labels with their values. Unlike a dict's, a label may repeat.

TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_SCALARS = frozenset({float, int, bool, str, type(None), np.float64, np.float32, np.int64})
_BARE = _SCALARS | {list, tuple}
_AXES = ((), ("steps",), ("records", "steps"))
_MADE_UP_LABEL = re.compile(r"(?:_|column_)\d+")  # By pandas' itertuples, and by polars.


@dataclass(frozen=True)
class Table:
    """Labelled columns, and the labels of the rows where the source has a pandas index."""

    columns: Entries
    index: Any = None

    @property
    def labels(self) -> list[Any]:
        return [label for label, _ in self.columns]


# ---- Masks and units


def plain(value: Any, what: str) -> Any:
    """Arrays, lists and scalars only, with NaN for what is masked. Exact numbers stay exact."""
    if type(value) in _SCALARS or _is_unlabelled(value):
        return value
    if isinstance(value, list | tuple):
        return value if _is_bare(value) else [plain(part, what) for part in value]
    if type(value) is not np.ndarray:
        if isinstance(value, TIMES):
            raise _time_refusal(what, type(value).__name__)
        if type(value).__name__ == "NAType":  # pandas.NA
            return np.nan
        refuse_unit(value, what)
        if is_list(value):
            return plain(list(value), what)
        if not hasattr(value, "__array__") or isinstance(value, np.number):
            return value
    array = np.asarray(arrow.decoded(value))
    if array.dtype.kind in "mM":
        raise _time_refusal(what, array.dtype.name)
    if (mask := mask_of(value)) is not None and array.dtype.kind in "biufO":
        array = np.where(mask, np.nan, array)
    if array.dtype.kind == "O" and not _SCALARS.issuperset(map(type, array.flat)):
        return plain(array.tolist(), what)
    return array


def as_floats(value: Any, what: str) -> Array:
    """The numbers by position. None and masked entries become NaN."""
    value = plain(value, what)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cSUV":
            raise TypeError(f"it holds {array.dtype.name}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise BoundwiseError(f"{what} must hold numbers, and real numbers only: {error}.") from None


def mask_of(value: Any) -> Any:
    """Which entries of a masked array of numpy or astropy are masked; for anything else, None."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.getmaskarray(value)
    return value.mask if hasattr(type(value), "unmasked") else None


def refuse_unit(value: Any, what: str) -> None:
    """A plant has no units to convert a quantity to, so only the user can say which is meant."""
    holders = [value, getattr(value, "dtype", None)]  # A pandas column keeps it in its dtype.
    if _is_xarray(value):
        holders.append(value.data)
    if getattr(holders[1], "kind", None) in ("m", "M"):
        return
    for holder in holders:
        for attribute in ("unit", "units"):
            # A DataFrame also answers to the names of its columns.
            if hasattr(type(holder), attribute) or attribute in getattr(holder, "__dict__", ()):
                unit = getattr(holder, attribute, None)
                if unit is None or inspect.isroutine(unit) or str(unit) in ("", "dimensionless"):
                    continue
                raise BoundwiseError(
                    f"{what} has the unit {str(unit)!r}, and a plant's numbers have none. Give "
                    "plain numbers in the unit of the equations: .m_as(unit) in pint, or "
                    ".to_value(unit) in astropy."
                )


def _time_refusal(what: str, kind: str) -> BoundwiseError:
    return BoundwiseError(
        f"{what} must hold real numbers, but holds dates or durations ({kind}). Give them in the "
        "unit of the equations, as duration / numpy.timedelta64(1, 's') does for seconds."
    )


def _is_bare(parts: Any) -> bool:
    """Whether they are plain numbers, or lists or arrays of those. Long logs are, so it is quick."""
    types = set(map(type, parts))
    if types <= _SCALARS:
        return True
    if types == {np.ndarray}:
        return all(part.dtype.kind in "biuf" for part in parts)
    return types <= {list, tuple} and _is_bare(list(chain.from_iterable(parts)))


# ---- Labels


def label_name(label: Any) -> str:
    """The name that a label stands for, which may be a sympy symbol."""
    if isinstance(label, str) or not hasattr(label, "free_symbols"):
        return str(label)
    return name_of(label)


def is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iat")  # An astropy Table has iloc too.


def _is_unlabelled(value: Any) -> bool:
    """The usual arguments. Searching them for labels would cost more than a short run."""
    return value is None or (type(value) is np.ndarray and value.dtype.kind == "f")


def is_list(value: Any) -> bool:
    """Whether it holds Python objects in a row, each of which may have labels of its own."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "O" and value.ndim == 1 and mask_of(value) is None
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | memoryview)


def is_series(value: Any) -> bool:
    return is_pandas(value) and getattr(value, "ndim", None) == 1


def entries_of(value: Any) -> Entries | None:
    """The labelled values of one row: a dict, a Series, a named tuple or a table's record."""
    if type(value) in _BARE or (type(value) is np.ndarray and value.dtype.names is None):
        return None
    value = value if type(value) is dict else _from_xarray(value)
    if isinstance(value, Mapping) or is_series(value):
        return list(value.items())
    is_sequence = issubclass(type(value), Sequence)
    if is_sequence and hasattr(value, "_fields"):
        return list(zip(value._fields, value, strict=True))
    if is_sequence and hasattr(type(value), "keys"):
        return list(zip(value.keys(), value, strict=True))  # A row of a database.
    if (fields := _fields(value)) and not getattr(value, "shape", ()) and not _is_table(value):
        return [(field, value[field]) for field in fields]
    return None


def table_of(value: Any) -> Table | None:
    """The columns of a DataFrame of any library, a dict, a structured array or labelled rows."""
    if _is_unlabelled(value):
        return None
    if isinstance(value, Table):
        return value
    value = _from_xarray(value)
    if isinstance(value, Mapping):
        indexes = list(getattr(value, "indexes", {}).values())  # Of an xarray Dataset.
        return Table(list(value.items()), indexes[0] if len(indexes) == 1 else None)
    if is_pandas(value):
        return None if is_series(value) else Table(list(value.items()), value.index)
    if is_list(value):
        return _table_of_rows(value)
    is_lazy = hasattr(type(value), "collect") and not hasattr(type(value), "__len__")
    if is_lazy and not hasattr(value, "free_symbols"):  # sympy collects terms.
        raise _unreadable(value)
    value = _from_protocol(value)
    if _is_table(value):
        labels = getattr(value, "column_names", None) or list(value.columns)
    elif getattr(value, "ndim", 0):
        labels = _fields(value)
    else:
        return None
    try:
        if hasattr(type(value), "itercolumns") and hasattr(value, "column_names"):
            # Arrow's labels may repeat, and then no label finds a column.
            return Table(list(zip(labels, arrow.columns_of(value), strict=True)))
        return Table([(label, value[label]) for label in labels]) if labels else None
    except (TypeError, LookupError):
        raise _unreadable(value) from None


def column_of(value: Any) -> Table | None:
    """A Series as a table of one column. Without a name, that is labelled 0."""
    if _is_unlabelled(value):
        return None
    value = _from_xarray(value)
    if is_series(value) or (hasattr(value, "to_frame") and hasattr(value, "name")):
        label = 0 if value.name is None or value.name == "" else value.name
        return Table([(label, value)], index_of_rows(value))
    return None


def are_positions(labels: Iterable[Any]) -> bool:
    """Whether they only number things, as the labels that a library makes up do."""
    return all(
        isinstance(label, Integral) or (isinstance(label, str) and _MADE_UP_LABEL.fullmatch(label))
        for label in labels
    )


def select(
    entries: Entries,
    what: str,
    names: Sequence[str],
    *,
    extras: bool = False,
    lone: bool = False,
    others: Collection[str] = (),
) -> list[Any]:
    """The values in the order of the names; as they come, if the labels are only positions.

    `extras` allows entries besides those. With `lone`, a single value for a single name may have
    any label but one of `others`, since it cannot be out of order.
    """
    labels = [label_name(label) for label, _ in entries]
    known = set(labels)
    if missing := [name for name in names if name not in known]:
        is_lone = lone and len(labels) == len(names) == 1 and labels[0] not in others
        if is_lone or (entries and are_positions(label for label, _ in entries)):
            return [value for _, value in entries]
        raise BoundwiseError(
            f"{what} has no entry for {listing(missing)}: its labels are {listing(labels)}. "
            f"Label it with {listing(names)}, or give a plain list or array in that order."
        )
    if len(known) < len(labels) and (twice := [n for n in names if labels.count(n) > 1]):
        raise BoundwiseError(f"{what} has two entries for {twice[0]!r}. Remove one.")
    if not extras and (spare := [label for label in labels if label not in names]):
        raise BoundwiseError(
            f"{what} has an entry for {listing(spare)}, which is not among {listing(names)}. "
            "Remove it."
        )
    values = dict(zip(labels, (value for _, value in entries), strict=True))
    return [values[name] for name in names]


def in_order(
    row: Any, what: str, names: Sequence[str], *, extras: bool = False, others: Collection[str] = ()
) -> Any:
    """One value for each name, from a row that may be labelled. Without labels, the row itself."""
    if (entries := entries_of(row)) is None:
        return row
    if isinstance(row, Mapping):  # Its keys are never made up.
        entries = [(label_name(key), value) for key, value in entries]
    return select(entries, what, names, extras=extras, lone=isinstance(row, tuple), others=others)


def vector(value: Any, what: str, names: Sequence[str]) -> list[Any]:
    """The numbers of a row, a column or a table of one row, still exact, in the names' order."""
    if entries_of(value) is None and (table := table_of(value)) is not None:
        if len(table.columns) == 1 and table.index is not None and not are_positions(table.index):
            value = table.columns[0][1] if label_name(table.labels[0]) not in names else value
        if entries_of(value) is None:
            value = select(table.columns, what, names, lone=True)
    try:
        return list(np.array(plain(in_order(value, what, names), what), dtype=object).ravel())
    except BoundwiseError:
        raise
    except ValueError:
        raise BoundwiseError(f"{what} must have one number for each of {listing(names)}.") from None


def by_columns(value: Any, what: str, names: Sequence[str], *, extras: bool = False) -> Any:
    """Rows with one value for each name, still exact. Without labels, the value itself."""
    if (table := table_of(value)) is None:
        if is_list(value) and not _is_bare(value):
            return [by_columns(in_order(row, what, names), what, names) for row in value]
        return value
    lone = not isinstance(value, Mapping)
    columns = select(table.columns, what, names, extras=extras, lone=lone)
    refuse_shuffled(what, *columns)
    try:
        return np.stack([np.array(plain(column, what), dtype=object) for column in columns], -1)
    except BoundwiseError:
        raise
    except ValueError:
        raise BoundwiseError(f"the columns of {what} differ in length.") from None


def shaped(value: Any, what: str, names: Sequence[str], leading: int) -> Array:
    """Floats with that many leading axes, and then one column for each name."""
    array = as_floats(value, what)
    if array.ndim == leading and len(names) == 1:
        array = array[..., None]
    if array.ndim != leading + 1 or array.shape[-1] != len(names):
        shape = ", ".join([*_AXES[leading], str(len(names))]) + "," * (not leading)
        raise BoundwiseError(
            f"{what} must have the shape ({shape}), with one column for each of {listing(names)}, "
            f"but has the shape {array.shape}."
        )
    return array


def index_of_rows(value: Any) -> Any:
    """The pandas index of a Series or a table, or None."""
    if isinstance(value, Table):
        return value.index
    value = _from_xarray(value)
    return value.index if is_pandas(value) else None


def levels_of(index: Any) -> list[Any]:
    """Each level of a pandas index. Any kind of dates or durations becomes numpy's."""
    levels = [index.get_level_values(i) for i in range(getattr(index, "nlevels", 0))]
    for i, level in enumerate(levels):
        if level.inferred_type == "period":
            levels[i] = level.to_timestamp()
        elif level.inferred_type in ("date", "datetime"):
            is_zoned = getattr(level[0], "tzinfo", None) is not None
            levels[i] = sys.modules["pandas"].to_datetime(level, utc=is_zoned)
        elif level.inferred_type == "timedelta":
            levels[i] = sys.modules["pandas"].to_timedelta(level)
    return levels


def has_stamps(index: Any) -> bool:
    """Whether a pandas index may tell the time: it holds dates or durations, or has a name."""
    return any(level.dtype.kind in "mM" or level.name is not None for level in levels_of(index))


def refuse_shuffled(what: str, *parts: Any) -> None:
    """Parts that are paired row by row must not have the same rows in different orders."""
    indexes = [index for index in map(index_of_rows, parts) if index is not None]
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and set(index) == set(indexes[0]):
            raise BoundwiseError(
                f"the rows of {what} have the same index in different orders. Give them one order, "
                "as with .sort_index(), or pair them by position with .to_numpy()."
            )


def stamp_of(row: Any) -> Any:
    """The date or duration that labels a row from pandas' iterrows or itertuples, or None."""
    stamp = row.name if is_series(row) else getattr(row, "Index", None)
    return stamp if isinstance(stamp, TIMES) else None


def _table_of_rows(rows: Sequence[Any]) -> Table | None:
    """The columns of rows that all have the same labels."""
    labelled: list[dict[Any, Any]] = []
    for row in rows:
        if (entries := entries_of(row)) is None:
            return None
        labelled.append(dict(entries))
        if len(labelled[-1]) < len(entries) or labelled[-1].keys() != labelled[0].keys():
            return None
    if not labelled:
        return None
    stamps, index = [stamp_of(row) for row in rows], None
    if "pandas" in sys.modules and any(stamp is not None for stamp in stamps):
        index = sys.modules["pandas"].Index(stamps)
    return Table([(label, [row[label] for row in labelled]) for label in labelled[0]], index)


def _fields(value: Any) -> Sequence[str]:
    return getattr(getattr(value, "dtype", None), "names", None) or ()


def _is_table(value: Any) -> bool:
    # An astropy Row has the columns of its table, and a position in it.
    is_row = isinstance(getattr(value, "index", None), Integral)
    return not is_row and hasattr(value, "columns")


def _unreadable(table: Any) -> BoundwiseError:
    return BoundwiseError(
        f"the columns of this {type(table).__name__} cannot be read. If it is lazy, collect it."
    )


def _from_protocol(value: Any) -> Any:
    """An Arrow table of what only offers Arrow's stream or the dataframe interchange protocol."""
    kind = type(value)
    streams = hasattr(kind, "__arrow_c_stream__")
    is_column = hasattr(kind, "__array__") and not hasattr(kind, "columns")
    has_columns = _is_table(value) and hasattr(kind, "__array__") and hasattr(kind, "__getitem__")
    if is_column or has_columns or not (streams or hasattr(kind, "__dataframe__")):
        return value
    try:
        import pyarrow.interchange
    except ImportError:
        raise BoundwiseError(
            f"a {kind.__name__} is read through pyarrow. Install it with: pip install pyarrow. "
            "Or give a dict of columns."
        ) from None
    try:
        return pyarrow.table(value) if streams else pyarrow.interchange.from_dataframe(value)
    except (pyarrow.ArrowException, TypeError, NotImplementedError) as error:
        raise BoundwiseError(f"this {kind.__name__} cannot be read as a table: {error}.") from None


def _is_xarray(value: Any) -> bool:
    return hasattr(type(value), "coords") and not isinstance(value, Mapping)


def _from_xarray(value: Any) -> Any:
    if not _is_xarray(value) or not hasattr(value, "to_pandas") or value.ndim not in (1, 2):
        return value
    refuse_unit(value, "a DataArray")
    converted = value.to_pandas()
    # A dimension without coordinates has a name, but its numbers are no stamps.
    return converted if value.dims[0] in value.coords else converted.reset_index(drop=True)
