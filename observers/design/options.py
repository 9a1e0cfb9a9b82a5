"""The arguments of `design`, such as the window and the synthesis method, read and checked."""

import math
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
import sympy as sp

from ...modeling import data, limits
from ...modeling.arithmetic.exact import Number, exact, is_modest, nearest, scalar
from ...modeling.errors import BoundwiseError, listing, option
from ...modeling.expressions.arguments import whole_number
from ...modeling.plants.model import Model
from ..synthesis.methods import METHODS, method_names

Matrix = tuple[tuple[Number, ...], ...]

FORMS = ("centered", "jss")
USUAL_PIECES = 16


@dataclass(frozen=True)
class Options:
    window: int | None = None  # None chooses it.
    synthesis: str = "width"
    form: str = "centered"
    coordinates: Matrix | str | None = None
    gain: Matrix | None = None
    cells: int | None = None
    adaptive: bool | None = None  # None turns it on where it pays.
    pieces: int = USUAL_PIECES

    @property
    def is_classical(self) -> bool:
        """Whether the observer has one window, and a gain on each reading itself."""
        return self.gain is not None or METHODS[self.synthesis].classical


def read_options(
    model: Model,
    window: Any,
    synthesis: Any,
    form: Any,
    coordinates: Any,
    gain: Any,
    gain_in: Any,
    cells: Any,
    adaptive: Any,
    pieces: Any,
) -> Options:
    system = model.systems[0]
    n, m = len(system.shown_states), len(system.outputs)
    states = [state.name for state in system.shown_states]
    if isinstance(window, str) and window == "auto":
        window = None
    else:
        window = whole_number(window, "window, unless it is 'auto',", least=1)
        limits.WINDOW.check(window, "the window")
    _choice("synthesis", synthesis, method_names(model.is_network), model)
    _choice("form", form, FORMS, model)
    _choice("gain_in", gain_in, ("states", "coordinates"), model)
    if gain_in == "coordinates" and gain is None:
        raise BoundwiseError("gain_in says which rows a gain has, but no gain is given.")
    if cells is not None:
        cells = whole_number(cells, "cells", least=1)
        cut = len(system.states)
        if cut * math.log2(cells) > math.log2(limits.CELLS.most):
            count = cells**cut if cut * math.log2(cells) < 60 else None
            raise limits.CELLS.refusal(f"cells={cells} on {cut} states", count)

    if isinstance(coordinates, str):
        _choice("coordinates, unless it is a matrix,", coordinates, ("sylvester",), model)
    elif coordinates is not None:
        coordinates = data.by_columns(coordinates, "coordinates", states)
        coordinates = _matrix(coordinates, "coordinates", None, n, "a column for each state")
        if (rank := _rank(coordinates)) < min(len(coordinates), n):
            raise BoundwiseError(
                f"coordinates is singular: its rank is {rank}, and it has {len(coordinates)} rows. "
                "Give rows that are independent."
            )
        coordinates = tuple((*row, *[sp.S.Zero] * len(system.hidden_states)) for row in coordinates)
        for angle in system.angles:
            column = system.states.index(angle)
            if any(row[column] != 0 and sum(c != 0 for c in row) > 1 for row in coordinates):
                raise BoundwiseError(
                    f"coordinates adds {angle.name!r} to other states, but it counts modulo a turn. "
                    "Give it a row of its own, and make the rest of its column zero."
                )
    if gain is not None:
        if system.hidden_states:
            raise BoundwiseError(
                "a gain has no row for an ODE's time or for a delayed state. Leave gain out, or "
                "write those as states of your own."
            )
        if model.suspect_outputs:
            raise BoundwiseError(
                f"a gain would trust every reading of {listing(model.suspect_outputs)}, which may "
                "have outliers. Leave gain out."
            )
        if model.is_network:
            raise BoundwiseError("gain is for a single observer; a network's gains are designed.")
        if window not in (None, 1) or synthesis != "width":
            raise BoundwiseError(
                "gain fixes a one-step observer, so leave window and synthesis at their defaults."
            )
        if gain_in == "coordinates":
            gain = _gain_for_states(gain, coordinates, n, list(system.outputs))
        else:
            gain = _gain_by_labels(gain, states, list(system.outputs))
            gain = _matrix(gain, "gain", n, m, "a row for each state and a column for each output")
    return Options(window, synthesis, form, coordinates, gain, cells, *_adaptive(adaptive, pieces))


def _adaptive(adaptive: Any, pieces: Any) -> tuple[bool | None, int]:
    if isinstance(adaptive, bool | np.bool_):
        adaptive = bool(adaptive)
    elif isinstance(adaptive, str) and adaptive == "auto":
        adaptive = None
    else:
        raise BoundwiseError(f"adaptive must be 'auto', True or False, not {adaptive!r}.")
    if isinstance(pieces, str) and pieces == "auto":
        return adaptive, USUAL_PIECES
    pieces = whole_number(pieces, "pieces, unless it is 'auto',", least=0)
    limits.PIECES.check(pieces, "the adaptive set")
    if adaptive is False and pieces > 1:
        raise BoundwiseError(
            option("pieces"),
            " cuts the adaptive set, which ",
            option("adaptive"),
            " turns off. Leave one of them out.",
        )
    return adaptive, max(pieces, 1)


def _choice(what: str, value: Any, allowed: tuple[str, ...], model: Model) -> None:
    if not isinstance(value, str) or value not in allowed:
        scope = f" for a {model.kind}" if what == "synthesis" else ""
        raise BoundwiseError(f"{what} must be one of {listing(allowed)}{scope}, not {value!r}.")


def _gain_by_labels(gain: Any, states: list[str], outputs: list[str]) -> Any:
    """A DataFrame's index names the states, as do the labels of a lone column or a dict's keys."""
    if data.entries_of(gain) is not None:
        return data.by_columns(data.in_order(gain, "gain", states), "a row of gain", outputs)
    rows, index = data.by_columns(gain, "gain", outputs), data.index_of_rows(gain)
    if index is None:
        return rows
    return data.select(list(zip(index, rows, strict=True)), "the index of gain", states, lone=True)


def _gain_for_states(gain: Any, coordinates: Any, states: int, outputs: list[str]) -> Matrix:
    """A gain L for z = M x is the gain M^-1 L for x."""
    if not isinstance(coordinates, tuple) or len(coordinates) != states:
        raise BoundwiseError(
            f"gain_in='coordinates' needs a square matrix M in coordinates, with {states} rows. "
            "Give one, or give the gain for the states."
        )
    if data.entries_of(gain) is not None or data.index_of_rows(gain) is not None:
        raise BoundwiseError(
            "the rows of coordinates have no names, so the labelled rows of gain cannot be matched "
            "to them. Give gain as a plain array, in the order of those rows."
        )
    layout = "a row for each row of coordinates and a column for each output"
    gain = _matrix(data.by_columns(gain, "gain", outputs), "gain", states, len(outputs), layout)
    return tuple(map(tuple, sp.Matrix(coordinates).LUsolve(sp.Matrix(gain)).tolist()))


def _rank(matrix: Matrix) -> int:
    """Exact for rationals. Irrational entries are rounded, as the rank is no part of any proof."""
    if all(is_modest(entry) for row in matrix for entry in row):
        return int(flint.fmpq_mat([[scalar(entry) for entry in row] for row in matrix]).rank())
    return int(np.linalg.matrix_rank([[nearest(scalar(entry)) for entry in row] for row in matrix]))


def _matrix(value: Any, what: str, rows: int | None, columns: int, layout: str) -> Matrix:
    value = data.plain(value, what)
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        raise BoundwiseError(f"{what} must be a matrix, but its rows differ in shape.") from None
    if array.shape == (rows,) and columns == 1:
        array = array[:, None]
    if array.ndim != 2 or not len(array) or array.shape != (rows or len(array), columns):
        raise BoundwiseError(
            f"{what} must have the shape ({rows or 'rows'}, {columns}), {layout}, "
            f"but has the shape {array.shape}."
        )
    return tuple(tuple(exact(entry, f"an entry of {what}") for entry in row) for row in array)
