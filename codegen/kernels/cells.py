"""Kernels that cut the box of states into cells, and gather those that agree with the readings."""

from ...modeling.arithmetic.intervals import choose, hull
from ...modeling.arithmetic.primitives import INF, Interval, floor, minimum, where


def count_up(counter: Interval) -> Interval:
    return counter[0] + 1.0, counter[1] + 1.0


def cell_side(side: Interval, counter: Interval, stride: float, cuts: float) -> Interval:
    """One side of the cell with that number. Neighbours compute their common edge alike."""
    place = floor((counter[0] + 0.5) / stride)
    place = place - cuts * floor((place + 0.5) / cuts)
    step = (side[1] - side[0]) / cuts
    low = minimum(side[0] + place * step, side[1])
    high = where(place + 1.0 < cuts, minimum(side[0] + (place + 1.0) * step, side[1]), side[1])
    return choose(step < INF, (low, high), side)


def unless_empty(verdict: Interval, value: Interval) -> Interval:
    """The truth value `verdict`, made false if the interval is empty."""
    return choose(value[0] <= value[1], verdict, (0.0, 0.0))


def gather(kept: Interval, verdict: Interval, value: Interval) -> Interval:
    return choose((verdict[0] > 0.5) & (value[0] <= value[1]), hull(kept, value), kept)
