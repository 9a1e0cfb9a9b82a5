"""Kernels for angles. An *arc* is an interval that holds the angle plus some whole number of turns.

Two arcs need not agree on that number, so they are never simply intersected.
"""

from ...modeling.arithmetic.elementary import PI_ABOVE, PI_BELOW
from ...modeling.arithmetic.intervals import add, choose, hull, intersect, middle, multiply
from ...modeling.arithmetic.primitives import Interval, floor, where
from .readings import unwrap

FULL_TURN = -PI_ABOVE, PI_ABOVE
NARROWER_ARC = 0.9


def add_turns(arc: Interval, turns: float) -> Interval:
    return add(arc, multiply((turns, turns), (2.0 * PI_BELOW, 2.0 * PI_ABOVE)))


def within_a_turn(arc: Interval) -> Interval:
    return choose(arc[1] - arc[0] <= 2.0 * PI_ABOVE, arc, (-PI_ABOVE, PI_ABOVE))


def on_arc(own: Interval, other: Interval) -> Interval:
    """What the other arc leaves of this one, which keeps its count of turns."""
    return intersect(unwrap(other, own, (2.0 * PI_BELOW, 2.0 * PI_ABOVE)), own)


def is_full_turn(arc: Interval) -> bool:
    return arc[1] - arc[0] >= 2.0 * PI_BELOW


def loses_count(own: Interval, other: Interval) -> bool:
    """Whether an arc gives up its count of turns: it stays a full one, or is met twice."""
    left = on_arc(own, other)
    width = left[1] - left[0]
    is_ambiguous = (width > PI_BELOW) & (other[1] - other[0] < NARROWER_ARC * width)
    return is_ambiguous | is_full_turn(left)


def narrow_arc(own: Interval, other: Interval) -> Interval:
    """An arc of at most a turn, from two. It keeps the first one's count, unless `loses_count`."""
    return choose(loses_count(own, other), within_a_turn(other), on_arc(own, other))


def hear_arc(own: Interval, heard: Interval) -> Interval:
    """After an update, nothing that is stored rests on the count of a full turn. Only that may move."""
    return choose(is_full_turn(own), within_a_turn(heard), on_arc(own, heard))


def count_is_lost(own: Interval, other: Interval) -> Interval:
    """`loses_count`, as a truth value."""
    truth = where(loses_count(own, other), 1.0, 0.0)
    return truth, truth


def join_arcs(first: Interval, second: Interval) -> Interval:
    """An arc that holds both. The first may be empty."""
    turns = floor((middle(first) - middle(second)) / (2.0 * PI_BELOW) + 0.5)
    joined = hull(first, choose(turns == 0.0, second, add_turns(second, turns)))
    return within_a_turn(choose(first[0] <= first[1], joined, second))
