"""Kernels for a *cover*: some sets, of which at least one holds the truth.

The pieces are one, and so is each family of copies. A cover's sets are consecutive from `first`,
and its header starts with their count. Only the hull of their boxes ever leaves a cover.
"""

from ...modeling.arithmetic.elementary import PI_BELOW
from ...modeling.arithmetic.intervals import hull
from ...modeling.arithmetic.primitives import INF, Interval, floor
from ..kernels.arcs import add_turns, within_a_turn
from ..kernels.memory import Integers, Memory, Reals, offset, whole
from .curves import width_of
from .layout import COVER_COUNT, PART_ANGLES, PART_SET_SIZE, PART_SETS
from .sets import predict_set, update_set
from .tableau import copy_set, side_of


def set_at(area: Memory, part: Integers, number: int) -> Memory:
    """The parent is number 0. Its pieces follow, and then the families."""
    return offset(area, part[PART_SETS] + number * part[PART_SET_SIZE])


def drop_set(area: Memory, part: Integers, cover: Memory, first: int, number: int) -> None:
    cover[COVER_COUNT] = cover[COVER_COUNT] - 1.0
    copy_set(set_at(area, part, number), set_at(area, part, first + whole(cover[COVER_COUNT])))


def hull_of_cover(area: Memory, part: Integers, cover: Memory, first: int, i: int) -> Interval:
    end = first + whole(cover[COVER_COUNT])
    side = INF, -INF
    for number in range(first, end):
        side = hull(side_of(set_at(area, part, number), i), side)
    if part[PART_ANGLES + i] > 0 and width_of(side) > PI_BELOW:
        return shortest_arc(area, part, first, end, i)
    return side


def shortest_arc(area: Memory, part: Integers, first: int, end: int, i: int) -> Interval:
    """It starts where one of the sets' arcs does, and the others are moved to just after that."""
    shortest = -INF, INF
    for leader in range(first, end):
        arc = side_of(set_at(area, part, leader), i)
        start = arc[0]
        for number in range(first, end):
            side = side_of(set_at(area, part, number), i)
            turns = -floor((side[0] - start) / (2.0 * PI_BELOW))
            arc = hull(add_turns(within_a_turn(side), turns), arc)
        if width_of(arc) < width_of(shortest):
            shortest = arc
    return within_a_turn(shortest)


def predict_cover(
    area: Memory, reals: Reals, integers: Integers, part: Integers, cover: Memory, first: int
) -> None:
    for number in range(first + whole(cover[COVER_COUNT]) - 1, first - 1, -1):
        possible = predict_set(area, reals, integers, part, set_at(area, part, number))
        if not possible:
            drop_set(area, part, cover, first, number)


def update_cover(
    area: Memory,
    reals: Reals,
    integers: Integers,
    part: Integers,
    cover: Memory,
    first: int,
    dealt_to: int,
    sensor: int,
) -> None:
    """Every set takes the trusted readings, and the one numbered `dealt_to` also the sensor's."""
    for number in range(first + whole(cover[COVER_COUNT]) - 1, first - 1, -1):
        believed = sensor if number == dealt_to else 0
        possible = update_set(area, reals, integers, part, set_at(area, part, number), believed)
        if not possible:
            drop_set(area, part, cover, first, number)
