"""Adaptive sets in a saved observer: each as a plain matrix, apart from the memory that held it.

A set that does not fit the observer which restores it is left out. That observer then starts one
from its box, which costs only width.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...codegen.adaptive import layout as fields
from ...codegen.adaptive.affine_rows import WIDEST
from ...codegen.ir.metadata import SetLayout
from ...modeling.arrays import Array

Entry = Mapping[str, Any]
Place = Sequence[int]  # Among the file's numbers.

_COUNTERS = {"age": fields.AREA_AGE, "wait": fields.AREA_WAIT, "pause": fields.AREA_PAUSE}


def save_part(memory: Array, layout: SetLayout, put: Callable[[ArrayLike], Place]) -> Entry:
    status, area = memory[layout.status], memory[layout.area :]
    entry: dict[str, Any] = {"states": layout.states, "empty": bool(status == fields.EMPTY)}
    if status != fields.RUNNING:
        return entry | {"sets": []}
    sets = [_set_at(memory, layout, i) for i in range(1 + int(area[fields.AREA_PIECES]))]
    entry |= {name: int(area[at]) for name, at in _COUNTERS.items()}
    return entry | {"sets": [_save_set(zonotope, layout, put) for zonotope in sets]}


def _save_set(zonotope: Array, layout: SetLayout, put: Callable[[ArrayLike], Place]) -> Entry:
    end = int(zonotope[fields.SET_END])
    rows = _rows(zonotope, layout)[: int(zonotope[fields.SET_ROWS]), :end].copy()
    with np.errstate(all="ignore"):
        unknown = ~(rows[:, fields.SIZE] + rows[:, fields.SLACK] < WIDEST)
    rows[unknown] = 0.0  # They may hold NaN.
    rows[unknown, fields.SLACK] = np.inf
    return {
        "box": put(_box(zonotope, layout)),
        "generators": end - fields.FIRST_SYMBOL,
        "rows": put(rows),
        "substep": float(zonotope[fields.SET_SUBSTEP]),
    }


def restore_part(
    memory: Array, layout: SetLayout, saved: Sequence[Entry], take: Callable[[Place], Array]
) -> None:
    """Raises ValueError for numbers that no set can have."""
    memory[layout.status : layout.status + 2] = fields.FRESH
    entry = next((entry for entry in saved if entry["states"] == layout.states), None)
    if entry is None:
        return
    if entry["empty"]:
        memory[layout.status] = fields.EMPTY
        return
    sets = [(saved_set, _checked_rows(saved_set, layout, take)) for saved_set in entry["sets"]]
    fit = [rows.shape[0] <= layout.most_rows and rows.shape[1] <= layout.stride for _, rows in sets]
    if not sets or not fit[0]:
        return
    if not all(fit) or len(sets) - 1 > layout.most_pieces * (layout.most_pieces > 1):
        sets = sets[:1]  # The pieces hold the truth only all together.
    area = memory[layout.area :]
    memory[layout.status], area[fields.AREA_PIECES] = fields.RUNNING, len(sets) - 1
    for name, at in _COUNTERS.items():
        area[at] = int(entry[name])
    for i, (saved_set, rows) in enumerate(sets):
        zonotope = _set_at(memory, layout, i)
        zonotope[:] = 0.0
        zonotope[fields.SET_STATES] = len(layout.states)
        zonotope[fields.SET_ROWS], zonotope[fields.SET_END] = rows.shape
        zonotope[fields.SET_STRIDE], zonotope[fields.SET_MOST_ROWS] = (
            layout.stride,
            layout.most_rows,
        )
        zonotope[fields.SET_SUBSTEP] = saved_set["substep"]
        _box(zonotope, layout)[:] = take(saved_set["box"]).reshape(2 * len(layout.states))
        _rows(zonotope, layout)[: rows.shape[0], : rows.shape[1]] = rows


def _checked_rows(saved_set: Entry, layout: SetLayout, take: Callable[[Place], Array]) -> Array:
    generators, substep = saved_set["generators"], saved_set["substep"]
    rows = take(saved_set["rows"]).reshape(-1, fields.FIRST_SYMBOL + generators)
    is_dyadic = 2.0**-20 <= substep <= 1 and np.frexp(substep)[0] == 0.5
    bounds = rows[:, [fields.SLACK, fields.SIZE]]
    if generators < 0 or len(rows) < len(layout.states) or not is_dyadic or (bounds < 0).any():
        raise ValueError("a value is out of its range")
    return rows


def _set_at(memory: Array, layout: SetLayout, number: int) -> Array:
    return memory[layout.first_set + number * layout.set_size :][: layout.set_size]


def _box(zonotope: Array, layout: SetLayout) -> Array:
    return zonotope[fields.SET_BOX :][: 2 * len(layout.states)]


def _rows(zonotope: Array, layout: SetLayout) -> Array:
    return zonotope[fields.SET_BOX + 2 * len(layout.states) :].reshape(-1, layout.stride)
