"""Reads points and ranges of an unknown function that carry labels, such as a DataFrame's.

The function's arguments have no names, so labels are matched against the plant's calls of it.
"""

import warnings
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from . import data
from .arrays import Array
from .errors import BoundwiseError, BoundwiseWarning, listing

Calls = Sequence[Sequence[str]]  # For each call of one function, its arguments as text.


def labels_of(points: Any) -> list[str]:
    """The labels of the columns of some points, or of one point, unless they only number them."""
    table = data.table_of(points)
    labels = table.labels if table else [label for label, _ in data.entries_of(points) or ()]
    return [] if data.are_positions(labels) else [data.label_name(label) for label in labels]


def read_points(points: Any, name: str, count: int, calls: Calls) -> Array:
    """The points, with labelled coordinates in the order of the function's arguments."""
    what = f"the points of {name!r}"
    if count == 1 and data.column_of(points) is not None:
        return data.as_floats(points, what)
    if labels := labels_of(points):
        order = _order(labels, name, count, calls)
        if data.table_of(points) is None:
            return data.as_floats(data.in_order(points, what, order, extras=True), what)
        return data.as_floats(data.by_columns(points, what, order, extras=True), what)
    if calls and data.is_list(points):  # Labelled points may lie deeper.
        points = data.by_columns(points, what, calls[0])
    return data.as_floats(points, what)


def ranges_in_order(ranges: Any, name: str, count: int, calls: Calls) -> Any:
    """A range for each argument. Labels may be the keys, the columns or the index of a table."""
    entries = data.entries_of(ranges)
    if entries is None and (table := data.table_of(ranges)) is not None:
        if any(set(call) <= set(labels_of(table)) for call in calls):
            entries = table.columns
        elif table.index is not None:
            rows = data.as_floats([column for _, column in table.columns], "ranges").T
            entries = list(zip(table.index, rows, strict=True))
    is_mapping = isinstance(ranges, Mapping)
    if entries is None or (count == 1 and len(entries) == 2 and not is_mapping):  # The two ends.
        return ranges
    if data.are_positions(label for label, _ in entries):
        return [side for _, side in (sorted(entries, key=itemgetter(0)) if is_mapping else entries)]
    order = _order([data.label_name(label) for label, _ in entries], name, count, calls)
    return data.select(entries, "ranges", order, extras=True)


def _order(labels: list[str], name: str, count: int, calls: Calls) -> Sequence[str]:
    fitting = [list(call) for call in calls if set(call) <= set(labels)]
    if labels in fitting or (len(labels) == count == 1):
        return labels
    if len(fitting) == 1:
        return fitting[0]
    if fitting or len(labels) != count or are_misplaced(labels, calls):
        called = f"it is called with {listing(calls[0])}" if calls else f"it takes {count}"
        raise BoundwiseError(
            f"the points of {name!r} are labelled {listing(labels)}, but {called}. Give one "
            "column for each argument, in their order, as a plain array."
        )
    warnings.warn(
        f"{listing(labels)} are not known as the arguments of {name!r}, so they are taken in that "
        "order. To say that this is meant, give a plain array.",
        BoundwiseWarning,
        stacklevel=4,
    )
    return labels


def are_misplaced(labels: Sequence[str], calls: Calls) -> bool:
    """Whether the labels name arguments of some calls, and none of those has them in place."""
    named = [call for call in calls if set(call) & set(labels)]
    return bool(named) and all(
        any(label in call and label != own for label, own in zip(labels, call, strict=True))
        for call in named
    )
