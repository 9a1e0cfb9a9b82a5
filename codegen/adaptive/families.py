"""Kernels that use a sensor of which at most q in any W readings are wrong.

A *family* is q + 1 copies of the parent, among which the sensor's next W readings are dealt out.
At least one copy meets no outlier, so the family is a cover. A copy that is found empty has met
one, so there are still more copies than outliers to come, and the rest share its turns.
"""

from ...modeling.arithmetic.intervals import intersect
from ..kernels.arcs import narrow_arc
from ..kernels.memory import Integers, Memory, Reals, load, offset, store, whole
from .affine_rows import clear_row, is_modest
from .covers import hull_of_cover, predict_cover, set_at, update_cover
from .layout import (
    AREA_BOX,
    COVER_COUNT,
    FAMILY_COPIES,
    FAMILY_FIRST_SET,
    FAMILY_FIRST_WINDOW,
    FAMILY_HEADER,
    FAMILY_LEFT,
    FAMILY_PRESENT,
    FAMILY_SENSOR,
    FAMILY_TABLE_SIZE,
    FAMILY_TURNS,
    FAMILY_WINDOW,
    PART_ANGLES,
    PART_FAMILIES,
    PART_FAMILY_COUNT,
    PART_MARKS,
    PART_OUTPUTS,
    PART_READINGS,
    PART_STATES,
    SET_BOX,
    SET_ROWS,
    TAPE_ROOT_COUNT,
)
from .sets import linearize_on_box, sensor_of, take_reading
from .tableau import copy_set, side_of


def family_at(part: Integers, which: int) -> Integers:
    return offset(part, part[PART_FAMILIES] + which * FAMILY_TABLE_SIZE)


def renew_family(area: Memory, part: Integers, family: Integers, window: int) -> None:
    cover = offset(area, family[FAMILY_HEADER])
    cover[COVER_COUNT], cover[FAMILY_LEFT] = float(family[FAMILY_COPIES]), float(window)
    for number in range(family[FAMILY_COPIES]):
        copy_set(set_at(area, part, family[FAMILY_FIRST_SET] + number), set_at(area, part, 0))


def start_families(area: Memory, integers: Integers, part: Integers) -> None:
    for which in range(part[PART_FAMILY_COUNT]):
        family = family_at(part, which)
        turns = offset(area, family[FAMILY_HEADER] + FAMILY_TURNS)
        clear_row(turns, integers[part[PART_OUTPUTS] + TAPE_ROOT_COUNT])
        renew_family(area, part, family, family[FAMILY_FIRST_WINDOW])


def is_read_by(area: Memory, part: Integers, family: Integers, i: int) -> bool:
    reading = load(area, part[PART_READINGS] + 2 * i)
    return sensor_of(part, i) == family[FAMILY_SENSOR] and is_modest(reading)


def deal_reading(area: Memory, part: Integers, family: Integers, outputs: int) -> int:
    """The set whose turn it is. Each output has its own turns, in case the outputs alternate."""
    cover = offset(area, family[FAMILY_HEADER])
    for i in range(outputs):
        if is_read_by(area, part, family, i):
            turn = cover[FAMILY_TURNS + i] + 1.0
            cover[FAMILY_TURNS + i] = turn if turn < cover[COVER_COUNT] else 0.0
            place = whole(cover[FAMILY_TURNS + i]) + i
            while place >= whole(cover[COVER_COUNT]):
                place = place - whole(cover[COVER_COUNT])
            return family[FAMILY_FIRST_SET] + place
    return 0


def bound_unbounded_sides(area: Memory, part: Integers, family: Integers, copy: Memory) -> None:
    """A set cannot take a reading of a state that is unbounded, as it may be after a conflict."""
    for i in range(part[PART_STATES]):
        if not is_modest(side_of(copy, i)):
            read = load(area, family[FAMILY_PRESENT] + 2 + 2 * i)
            store(copy, SET_BOX + 2 * i, intersect(read, side_of(copy, i)))


def family_allows(
    area: Memory, reals: Reals, integers: Integers, part: Integers, family: Integers, i: int
) -> bool:
    """Whether some copy could have given that reading. No copy is changed."""
    tape, first = offset(integers, part[PART_OUTPUTS]), family[FAMILY_FIRST_SET]
    for number in range(first, first + whole(area[family[FAMILY_HEADER] + COVER_COUNT])):
        zonotope = set_at(area, part, number)
        rows = zonotope[SET_ROWS]
        linearize_on_box(area, reals, integers, part, tape, offset(zonotope, SET_BOX))
        possible = take_reading(area, reals, part, tape, zonotope, i)
        zonotope[SET_ROWS] = rows
        if possible:
            return True
    return False


def update_families(area: Memory, reals: Reals, integers: Integers, part: Integers) -> bool:
    """Narrow the area's box by each family's hull, and mark the readings that one rules out."""
    outputs = integers[part[PART_OUTPUTS] + TAPE_ROOT_COUNT]
    for i in range(outputs):
        store(area, part[PART_MARKS] + 2 * i, (0.0, 1.0))
    for which in range(part[PART_FAMILY_COUNT]):
        family = family_at(part, which)
        cover, first = offset(area, family[FAMILY_HEADER]), family[FAMILY_FIRST_SET]
        if cover[FAMILY_LEFT] == 0.0:
            renew_family(area, part, family, family[FAMILY_WINDOW])
        # A reading counts even if this part has no use for it.
        cover[FAMILY_LEFT] = cover[FAMILY_LEFT] - area[family[FAMILY_PRESENT]]
        dealt_to = deal_reading(area, part, family, outputs)
        if dealt_to > 0:
            bound_unbounded_sides(area, part, family, set_at(area, part, dealt_to))
        update_cover(area, reals, integers, part, cover, first, dealt_to, family[FAMILY_SENSOR])
        if cover[COVER_COUNT] == 0.0:
            return False
        for i in range(part[PART_STATES]):
            side, found = load(area, AREA_BOX + 2 * i), hull_of_cover(area, part, cover, first, i)
            side = narrow_arc(side, found) if part[PART_ANGLES + i] > 0 else intersect(found, side)
            store(area, AREA_BOX + 2 * i, side)
        for i in range(outputs):
            if is_read_by(area, part, family, i):
                possible = family_allows(area, reals, integers, part, family, i)
                if not possible:
                    area[part[PART_MARKS] + 2 * i] = 1.0
    return True


def predict_families(area: Memory, reals: Reals, integers: Integers, part: Integers) -> bool:
    for which in range(part[PART_FAMILY_COUNT]):
        family = family_at(part, which)
        cover = offset(area, family[FAMILY_HEADER])
        if cover[FAMILY_LEFT] > 0.0:  # Otherwise the next update renews it.
            predict_cover(area, reals, integers, part, cover, family[FAMILY_FIRST_SET])
            if cover[COVER_COUNT] == 0.0:
                return False
    return True
