"""Arguments of `Plant` that are written with sympy matrices, taken apart into their entries."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..errors import BoundwiseError, listing
from ..expressions.ranges import is_pair
from ..names import name_of


def is_matrix(value: Any) -> bool:
    return isinstance(value, sp.MatrixBase | sp.MatrixExpr)


def entries(value: Any) -> list[Any]:
    """Row by row. Anything but a matrix is its own only entry."""
    if isinstance(value, sp.MatrixExpr):
        value = value.as_explicit()
    return list(value) if is_matrix(value) else [value]


def signals(given: Any) -> Any:
    """A list of symbols, with each matrix in it taken apart. Whatever is no list is passed on."""
    if is_matrix(given):
        return entries(given)
    if isinstance(given, list | tuple):
        return [entry for signal in given for entry in entries(signal)]
    return given


def equations(given: Mapping[Any, Any]) -> dict[Any, Any]:
    """From {matrix of states: matrix of expressions}, and scalar equations beside them."""
    pairs: list[tuple[Any, Any]] = []
    for key, value in given.items():
        if not is_matrix(key):
            pairs.append((key, value))
            continue
        is_array = isinstance(value, list | tuple | np.ndarray)
        values = _as_array(value).ravel().tolist() if is_array else entries(value)
        pairs += _paired(key, value, values, "equations")
    return _once_each(pairs, "dynamics")


def outputs(given: Any) -> Any:
    """An output y with several entries becomes y[0], y[1] and so on. So does a bare matrix."""
    if is_matrix(given):
        return {f"y[{i}]": entry for i, entry in enumerate(entries(given))}
    if not isinstance(given, Mapping):
        return given
    pairs: list[tuple[Any, Any]] = []
    for key, value in given.items():
        values = entries(value)
        if is_matrix(key):
            pairs += _paired(key, value, values, "expressions")
        elif len(values) == 1:
            pairs.append((key, values[0]))
        else:
            pairs += [(f"{name_of(key)}[{i}]", entry) for i, entry in enumerate(values)]
    return _once_each(pairs, "outputs")


def values(given: Any, argument: str) -> Any:
    """For ranges and parameters. A matrix takes one value or pair for all, or one for each entry.

    Two numbers in a tuple or a list are always one range, and never the values of two entries.
    """
    if not isinstance(given, Mapping):
        return given
    pairs: list[tuple[Any, Any]] = []
    for key, value in given.items():
        if not is_matrix(key):
            pairs.append((key, value))
        elif is_matrix(value):
            pairs += _paired(key, value, entries(value), "values")
        elif _has_shape(value, key.shape):
            pairs += _paired(key, value, _as_array(value).ravel().tolist(), "values")
        else:
            pairs += _ranges(key, value, argument)
    return _once_each(pairs, argument)


def _ranges(key: Any, value: Any, argument: str) -> list[tuple[Any, Any]]:
    parts = list(value) if is_pair(value) or isinstance(value, np.ndarray) else []
    if len(parts) == 2 and any(_holds_all_ends(key, end) for end in parts):
        lower, upper = (_ends(key, end) for end in parts)
        return list(zip(entries(key), zip(lower, upper, strict=True), strict=True))
    if not parts or (len(parts) == 2 and not any(map(is_pair, parts))):
        if isinstance(value, np.ndarray) and len(entries(key)) == 2:
            raise BoundwiseError(
                f"the array for {_shown(key)} in {argument} could be one range or two values. Give "
                "a tuple (lower, upper) for a range, or a sympy Matrix for the values."
            )
        return [(symbol, value) for symbol in entries(key)]
    if len(entries(key)) == 2 and not isinstance(value, list):
        raise BoundwiseError(
            f"the entry for {_shown(key)} in {argument} could be two ranges, or all lower ends and "
            "all upper ends. Give a list [(lower, upper), (lower, upper)], or two sympy Matrices."
        )
    return _paired(key, value, parts, "ranges")


def _holds_all_ends(key: Any, end: Any) -> bool:
    """Two numbers may as well be one entry's range, unless they are a sympy matrix."""
    count = len(entries(key))
    return is_matrix(end) or _has_shape(end, key.shape) or (count > 2 and _has_shape(end, (count,)))


def _ends(key: Any, end: Any) -> list[Any]:
    """One for each entry. A number serves for all."""
    if is_matrix(end):
        parts = entries(end)
    elif is_pair(end) or isinstance(end, np.ndarray):
        parts = _as_array(end).ravel().tolist()
    else:
        parts = [end] * len(entries(key))
    return [part for _, part in _paired(key, end, parts, "ends")]


def _as_array(value: Any) -> Any:
    return np.array(value, dtype=object)


def _has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    """For a numpy array, or lists of numbers."""
    if isinstance(value, np.ndarray):
        return value.shape == shape
    if not shape:
        return not (is_pair(value) or is_matrix(value))
    return (
        is_pair(value) and len(value) == shape[0] and all(_has_shape(v, shape[1:]) for v in value)
    )


def _paired(key: Any, value: Any, parts: Iterable[Any], kind: str) -> list[tuple[Any, Any]]:
    symbols, parts = entries(key), list(parts)
    shape = getattr(value, "shape", ())
    misshapen = len(shape) == 2 and 1 not in key.shape and shape != key.shape
    if len(symbols) != len(parts) or misshapen:
        given = f"the shape {shape}" if shape else str(len(parts))
        raise BoundwiseError(
            f"{_shown(key)} has the shape {key.shape}, but its {kind} have {given}. Give one for "
            "each entry."
        )
    return list(zip(symbols, parts, strict=True))


def _shown(key: Any) -> str:
    return f"the matrix of {listing(map(name_of, entries(key)), 3)}"


def _once_each(pairs: Iterable[tuple[Any, Any]], argument: str) -> dict[Any, Any]:
    merged = {}
    for key, value in pairs:
        if key in merged:
            raise BoundwiseError(f"{argument} has two entries for {name_of(key)!r}. Remove one.")
        merged[key] = value
    return merged
