"""Kernels that take in data, and that notice when the data contradict the model."""

from ...modeling.arithmetic.intervals import (
    TINY,
    add,
    choose,
    down,
    middle,
    multiply,
    reciprocal,
    subtract,
    up,
)
from ...modeling.arithmetic.primitives import INF, Interval, floor, where
from .memory import Memory


def reading(given: Memory, column: int) -> Interval:
    """A measurement, or the whole line if it is missing. The true one may have been rounded."""
    return down(given[column]) - TINY, up(given[column]) + TINY


def known_input(given: Memory, column: int) -> Interval:
    value = given[column]
    return choose(abs(value) < INF, (value, value), (-INF, INF))


def unwrap(value: Interval, expected: Interval, period: Interval) -> Interval:
    """The hull of the reading's copies that meet `expected`; the nearest copy if none does."""
    turns = multiply(subtract(expected, value), reciprocal(period))
    first, last, nearest = -floor(-turns[0]), floor(turns[1]), floor(middle(turns) + 0.5)
    return add(value, multiply(choose(first <= last, (first, last), (nearest, nearest)), period))


def record_conflict(conflict: Interval, value: Interval, cause: float) -> Interval:
    """Record an empty interval as the conflict, unless there is one already."""
    first = (conflict[0] <= 0.0) & (value[0] > value[1])
    return where(first, value[0] - value[1], conflict[0]), where(first, cause, conflict[1])


def unless_crossed(value: Interval, fallback: Interval) -> Interval:
    return choose(value[0] <= value[1], value, fallback)


def unless_fallen(conflict: Interval, value: Interval) -> Interval:
    """Nothing that follows from a box with a conflict means anything."""
    return choose(conflict[0] <= 0.0, value, (-INF, INF))
