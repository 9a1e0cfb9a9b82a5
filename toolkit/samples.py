"""The user's arrays of y and u, checked and put side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .modeling.errors import BoundwiseError, listing

Array = NDArray[np.float64]

AXES = ((), ("steps",), ("records", "steps"))


def has_names(value: Any) -> bool:
    """Whether it is a DataFrame or a dict, whose columns go by name."""
    return isinstance(value, Mapping) or hasattr(value, "columns")


def as_floats(value: Any, what: str) -> Array:
    """None and masked entries become NaN."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind in "cmMSUV":
            raise TypeError(f"it holds {array.dtype.name}")
        if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
            array = np.ma.stack(value)
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise BoundwiseError(f"{what} must be an array of real numbers: {error}.") from None


def columns(value: Any, what: str, names: Sequence[str], leading: int) -> Array:
    """An array with that many leading axes, and then one column for each name."""
    if not leading and (isinstance(value, Mapping) or hasattr(value, "iloc")):
        missing = [name for name in names if name not in value]
        if missing:
            raise BoundwiseError(
                f"{what} has no entry for {listing(missing)}. Give NaN if missing."
            )
        value = [value[name] for name in names]
    array = as_floats(value, what)
    if array.ndim == leading and len(names) == 1:
        array = array[..., None]
    if array.ndim != leading + 1 or array.shape[-1] != len(names):
        shape = ", ".join([*AXES[leading], str(len(names))]) + "," * (not leading)
        raise BoundwiseError(
            f"{what} must have the shape ({shape}), with one column for each of {listing(names)}, "
            f"but has the shape {array.shape}."
        )
    return array


def side_by_side(about: Mapping[str, Any], y: Any, u: Any, leading: int) -> Array:
    y = columns(y, "y", about["outputs"], leading)
    if u is None and about["inputs"]:
        raise missing_inputs(about["inputs"])
    if u is None or (not about["inputs"] and not np.size(u)):
        return np.require(y, requirements=["C", "A", "W"])
    if leading and isinstance(u, int | float):
        u = np.full((*y.shape[:-1], len(about["inputs"])), u)
    u = columns(u, "u", about["inputs"], leading)
    if u.shape[:-1] != y.shape[:-1]:
        raise BoundwiseError(
            f"u must have one row for each row of y, but their shapes are {u.shape} and {y.shape}."
        )
    return np.ascontiguousarray(np.concatenate([y, u], axis=-1))


def missing_inputs(names: Sequence[str]) -> BoundwiseError:
    return BoundwiseError(
        f"u is needed, with the input {listing(names)}. Give NaN for a value that is not known."
    )
