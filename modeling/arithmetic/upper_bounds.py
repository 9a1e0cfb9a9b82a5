"""Upper bounds for design time, where only one side of a result matters."""

from .primitives import Interval


def magnitude_of(slope: Interval) -> float:
    return max(-slope[0], slope[1], 0.0)


def upward(total: float) -> float:
    """Cover the rounding in a sum of up to a few thousand products that are not negative."""
    return total * (1 + 2.0**-40)
