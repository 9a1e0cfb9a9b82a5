"""The two kernels that the step calls. They take a part's families, pieces and parent in turn."""

from ...modeling.arithmetic.primitives import INF, Interval
from ..kernels.memory import Integers, Memory, Reals, offset, store
from .affine_rows import clear_row, copy_numbers
from .covers import hull_of_cover, predict_cover, set_at, update_cover
from .families import predict_families, start_families, update_families
from .layout import (
    AREA_BOX,
    AREA_PIECES,
    CURVE_ARGUMENTS,
    EMPTY,
    FIRST_PIECE,
    PART_AREA,
    PART_MOST_PIECES,
    PART_OUTCOME,
    PART_STATES,
    PART_STATUS,
    RUNNING,
    SET_BOX,
)
from .pieces import manage_pieces, notice_news
from .sets import narrow_state, predict_set, start_set, update_set


def is_a_box(area: Memory, part: Integers) -> bool:
    for i in range(part[PART_STATES]):
        if not area[AREA_BOX + 2 * i] <= area[AREA_BOX + 2 * i + 1]:
            return False
    return True


def narrow_to_pieces(area: Memory, part: Integers) -> bool:
    """False if none is left."""
    possible = area[AREA_PIECES] > 0.0
    for i in range(part[PART_STATES]):
        if possible:
            side = hull_of_cover(area, part, area, FIRST_PIECE, i)
            possible = narrow_state(part, set_at(area, part, 0), i, side)
    return possible


def update_part(area: Memory, reals: Reals, integers: Integers, part: Integers) -> bool:
    parent, predicted = set_at(area, part, 0), offset(area, part[PART_OUTCOME])
    copy_numbers(predicted, offset(parent, SET_BOX), 2 * part[PART_STATES])
    possible = update_families(area, reals, integers, part)
    if possible and area[AREA_PIECES] > 0.0:
        update_cover(area, reals, integers, part, area, FIRST_PIECE, 0, 0)
        possible = narrow_to_pieces(area, part)
    if possible:
        possible = update_set(area, reals, integers, part, parent, 0)
    notice_news(area, part, predicted)
    return possible


def predict_part(area: Memory, reals: Reals, integers: Integers, part: Integers) -> bool:
    possible = predict_families(area, reals, integers, part)
    if possible and part[PART_MOST_PIECES] > 1:
        possible = manage_pieces(area, reals, integers, part)
    if possible:
        possible = predict_set(area, reals, integers, part, set_at(area, part, 0))
    if possible and area[AREA_PIECES] > 0.0:
        predict_cover(area, reals, integers, part, area, FIRST_PIECE)
        possible = narrow_to_pieces(area, part)
    return possible


def advance_part(
    memory: Memory, reals: Reals, integers: Integers, table: int, predicts: int
) -> None:
    """Update or predict one part. The area's box is narrowed, or replaced by the next step's.

    If the set is proved empty, the status says so, and the box is the whole space.
    """
    part = offset(integers, table)
    area, status = offset(memory, part[PART_AREA]), offset(memory, part[PART_STATUS])
    parent = set_at(area, part, 0)
    possible = status[0] != EMPTY and is_a_box(area, part)
    if possible and status[0] != RUNNING:
        clear_row(area, CURVE_ARGUMENTS)
        start_set(area, part, parent)
        start_families(area, integers, part)
    if possible and predicts > 0:
        possible = predict_part(area, reals, integers, part)
    elif possible:
        possible = update_part(area, reals, integers, part)
    copy_numbers(offset(area, AREA_BOX), offset(parent, SET_BOX), 2 * part[PART_STATES])
    possible = possible and is_a_box(area, part)
    status[0] = RUNNING if possible else EMPTY
    for i in range(0 if possible else part[PART_STATES]):
        store(area, AREA_BOX + 2 * i, (-INF, INF))


def set_verdict(memory: Memory, status: int) -> Interval:
    """An empty interval if the part's set has been proved empty."""
    return INF if memory[status] == EMPTY else 0.0, 0.0
