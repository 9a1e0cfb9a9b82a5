"""casadi's linear interpolants, as tables."""

import math
import struct
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from ..errors import BoundwiseError
from ..expressions.tables import table


def read_interpolant(function: Any, args: list[Any], place: str) -> list[Any]:
    """A table in those arguments for each of its results. Each constant is exactly its double."""
    whose = f"the interpolant {function.name()!r} in {place}"
    if function.class_name() != "LinearInterpolant":
        raise BoundwiseError(f"{whose} is not linear. Make it with the method 'linear'.")
    if function.n_in() > 1:
        raise BoundwiseError(
            f"{whose} is parametric. Make it with numbers for its grid and values."
        )
    if function.size2_in(0) > 1 or len(args) > 2:
        raise BoundwiseError(
            f"{whose} takes {len(args)} numbers, and a table takes one or two. Make it without "
            "batch_x, or write it as a sum or a product of smaller interpolants."
        )
    axes, values = _contents(function, whose)
    exactly = np.frompyfunc(sp.Rational, 1, 1)
    return [table(args, [*map(exactly, axes)], exactly(grid)) for grid in values]


def _contents(function: Any, whose: str) -> tuple[list[Any], Any]:
    """casadi shows a grid only in its serialised form. So what is read there is checked."""
    serializer = ca.StringSerializer({"debug": True})  # Each field then follows its name.
    serializer.pack(function)
    nibbles = np.frombuffer(serializer.encode().encode(), np.uint8) - ord("a")
    stored = (nibbles[::2] + 16 * nibbles[1::2]).tobytes()
    try:
        knots, offsets = _vector(stored, "grid", "d"), _vector(stored, "offset", "q")
        axes = np.split(knots, offsets[1:-1])
        shape = function.numel_out(0), *map(len, axes)
        values = _vector(stored, "values", "d").reshape(shape, order="F")
        points = np.stack([side.ravel() for side in np.meshgrid(*axes, indexing="ij")])
        given = function(points).full().reshape(shape)
        scale = np.nan_to_num(abs(values)).max()
        is_right = np.allclose(given, values, 0, 1e-9 * scale) or not math.isfinite(values.sum())
    except (ValueError, RuntimeError, struct.error):
        is_right = False
    if not is_right:
        raise BoundwiseError(
            f"the grid of {whose} cannot be read in casadi {ca.__version__}. Write it with "
            "casadi.pw_lin, or write the plant in sympy with boundwise.table."
        )
    return axes, values


def _vector(stored: bytes, field: str, kind: str) -> Any:
    """Its length and each of its entries follow one byte that tells their type."""
    marker = f"Interpolant::{field}VJ".encode()
    start = stored.index(marker) + len(marker)
    (length,) = struct.unpack_from("=q", stored, start)
    return np.frombuffer(stored, [("type", "S1"), ("value", kind)], length, start + 8)["value"]
