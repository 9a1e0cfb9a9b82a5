"""Checks on the arguments that users give: dicts keyed by symbols, and plain numbers."""

import datetime
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..arithmetic.exact import Number, exact, seconds
from ..errors import BoundwiseError, unknown_name
from ..names import name_of


def as_mapping(value: Any, argument: str, form: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise BoundwiseError(f"{argument} must be a dict {form}, but is {value!r}.")
    return dict(value or {})


def by_name(
    given: Mapping[Any, Any], argument: str, kind: str, names: Collection[str]
) -> dict[str, Any]:
    """The entries under their names, whether they were keyed by symbol or by name."""
    entries = {}
    for key, value in given.items():
        if (name := name_of(key)) not in names:
            raise BoundwiseError(f"in {argument}: {unknown_name(kind, name, names)}")
        if name in entries:
            raise BoundwiseError(f"{argument} has two entries for {name!r}. Remove one.")
        entries[name] = value
    return entries


def positive(value: Any, what: str) -> Number:
    number = exact(value, what)
    if number <= 0:
        raise BoundwiseError(f"{what} must be positive, but is {value}.")
    return number


def sample_time(dt: Any) -> Number:
    is_span = isinstance(dt, np.timedelta64 | datetime.timedelta)
    return positive(seconds(dt, "dt") if is_span else dt, "dt")


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise BoundwiseError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
