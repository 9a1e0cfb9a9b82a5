"""Adaptive sets in a saved observer: each as a plain matrix, apart from the memory that held it.

A set that does not fit the observer which restores it is left out. That observer then starts one
from its box, which costs only width.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...codegen.adaptive import layout as fields
from ...codegen.adaptive.affine_rows import WIDEST
from ...codegen.ir.metadata import FamilyLayout, SetLayout
from ...modeling.arrays import Array

Entry = Mapping[str, Any]
Place = Sequence[int]  # Among the file's numbers.
Put = Callable[[ArrayLike], Place]
Take = Callable[[Place], Array]

_COUNTERS = {"age": fields.AREA_AGE, "wait": fields.AREA_WAIT, "pause": fields.AREA_PAUSE}


def save_part(memory: Array, layout: SetLayout, put: Put) -> Entry:
    status, area = memory[layout.status], memory[layout.area :]
    entry: dict[str, Any] = {"states": layout.states, "empty": bool(status == fields.EMPTY)}
    if status != fields.RUNNING:
        return entry | {"sets": []}
    sets = [_set_at(memory, layout, i) for i in range(1 + int(area[fields.AREA_PIECES]))]
    entry |= {name: int(area[at]) for name, at in _COUNTERS.items()}
    entry["sets"] = [_save_set(zonotope, layout, put) for zonotope in sets]
    return entry | {"families": [_save_family(memory, layout, f, put) for f in layout.families]}


def _save_family(memory: Array, layout: SetLayout, family: FamilyLayout, put: Put) -> Entry:
    header = _header(memory, layout, family)
    left = int(header[fields.FAMILY_LEFT])
    count = int(header[fields.COVER_COUNT]) if left else 0  # Otherwise they are out of date.
    sets = [_set_at(memory, layout, family.first_set + i) for i in range(count)]
    return {
        "sensor": family.sensor,
        "left": left,
        "turns": [int(turn) for turn in header[fields.FAMILY_TURNS :]],
        "sets": [_save_set(zonotope, layout, put) for zonotope in sets],
    }


def _save_set(zonotope: Array, layout: SetLayout, put: Put) -> Entry:
    end = int(zonotope[fields.SET_END])
    rows = _rows(zonotope, layout)[: int(zonotope[fields.SET_ROWS]), :end].copy()
    with np.errstate(all="ignore"):
        unknown = ~(rows[:, fields.SIZE] + rows[:, fields.SLACK] < WIDEST)
    rows[unknown] = 0.0  # They may hold NaN.
    rows[unknown, fields.SLACK] = np.inf
    return {
        "box": put(_box(zonotope, layout)),
        "hints": put(_hints(zonotope, layout)),
        "generators": end - fields.FIRST_SYMBOL,
        "rows": put(rows),
        "substep": float(zonotope[fields.SET_SUBSTEP]),
    }


def restore_part(memory: Array, layout: SetLayout, saved: Sequence[Entry], take: Take) -> None:
    """Raises ValueError for numbers that no set can have."""
    memory[layout.status : layout.status + 2] = fields.FRESH
    entry = next((entry for entry in saved if entry["states"] == layout.states), None)
    if entry is None:
        return
    if entry["empty"]:
        memory[layout.status] = fields.EMPTY
        return
    sets = entry["sets"]
    fit = [_fits(saved_set, layout, take) for saved_set in sets]
    if not sets or not fit[0]:
        return
    if not all(fit) or len(sets) - 1 > layout.most_pieces * (layout.most_pieces > 1):
        sets = sets[:1]  # The pieces hold the truth only all together.
    area = memory[layout.area :]
    memory[layout.status], area[fields.AREA_PIECES] = fields.RUNNING, len(sets) - 1
    for name, at in _COUNTERS.items():
        area[at] = int(entry[name])
    for i, saved_set in enumerate(sets):
        _restore_set(_set_at(memory, layout, i), layout, saved_set, take)
    for family, saved_family in zip_longest(layout.families, entry["families"]):
        if family is not None:
            _restore_family(memory, layout, family, saved_family, take)


def _restore_family(
    memory: Array, layout: SetLayout, family: FamilyLayout, saved: Entry | None, take: Take
) -> None:
    """One that does not fit is left with no readings to take, and so is renewed."""
    header = _header(memory, layout, family)
    header[:] = 0.0
    if saved is None or saved["sensor"] != family.sensor or len(saved["turns"]) != family.turns:
        return
    left, sets = saved["left"], saved["sets"]
    counts = [(left, family.window), *((turn, family.copies) for turn in saved["turns"])]
    if not all(type(n) is int and 0 <= n <= most for n, most in counts) or (left and not sets):
        raise ValueError("a value is out of its range")
    header[fields.FAMILY_TURNS :] = saved["turns"]
    if len(sets) <= family.copies and all(_fits(saved_set, layout, take) for saved_set in sets):
        header[fields.COVER_COUNT], header[fields.FAMILY_LEFT] = len(sets), left
        for i, saved_set in enumerate(sets, family.first_set):
            _restore_set(_set_at(memory, layout, i), layout, saved_set, take)


def _fits(saved_set: Entry, layout: SetLayout, take: Take) -> bool:
    rows, end = _checked_rows(saved_set, layout, take).shape
    return bool(rows <= layout.most_rows and end <= layout.stride)


def _restore_set(zonotope: Array, layout: SetLayout, saved_set: Entry, take: Take) -> None:
    rows = _checked_rows(saved_set, layout, take)
    zonotope[:] = 0.0
    zonotope[fields.SET_STATES] = len(layout.states)
    zonotope[fields.SET_ROWS], zonotope[fields.SET_END] = rows.shape
    zonotope[fields.SET_STRIDE], zonotope[fields.SET_MOST_ROWS] = layout.stride, layout.most_rows
    zonotope[fields.SET_SUBSTEP] = saved_set["substep"]
    _box(zonotope, layout)[:] = take(saved_set["box"]).reshape(2 * len(layout.states))
    # The search checks each place that a hint names, but must be able to make it an integer.
    hints = take(saved_set["hints"]).clip(-layout.most_rows, layout.stride)
    _hints(zonotope, layout)[:] = np.nan_to_num(hints)
    _rows(zonotope, layout)[: rows.shape[0], : rows.shape[1]] = rows


def _checked_rows(saved_set: Entry, layout: SetLayout, take: Take) -> Array:
    generators, substep = saved_set["generators"], saved_set["substep"]
    rows = take(saved_set["rows"]).reshape(-1, fields.FIRST_SYMBOL + generators)
    is_dyadic = 2.0**-20 <= substep <= 1 and np.frexp(substep)[0] == 0.5
    bounds = rows[:, [fields.SLACK, fields.SIZE]]
    if generators < 0 or len(rows) < len(layout.states) or not is_dyadic or (bounds < 0).any():
        raise ValueError("a value is out of its range")
    return rows


def _set_at(memory: Array, layout: SetLayout, number: int) -> Array:
    return memory[layout.first_set + number * layout.set_size :][: layout.set_size]


def _header(memory: Array, layout: SetLayout, family: FamilyLayout) -> Array:
    return memory[layout.area + family.header :][: fields.FAMILY_TURNS + family.turns]


def _box(zonotope: Array, layout: SetLayout) -> Array:
    return zonotope[fields.SET_BOX :][: 2 * len(layout.states)]


def _hints(zonotope: Array, layout: SetLayout) -> Array:
    states = len(layout.states)
    return zonotope[fields.SET_BOX :][2 * states : fields.SET_PER_STATE * states]


def _rows(zonotope: Array, layout: SetLayout) -> Array:
    first = fields.SET_BOX + fields.SET_PER_STATE * len(layout.states)
    return zonotope[first:].reshape(-1, layout.stride)
