"""Chooses an allowance, "at most q outliers in any W readings", that a log's outliers keep to."""

from typing import NamedTuple

import numpy as np

from ..modeling.arrays import Mask

MOST_OUTLIERS = 63
# The observer deals a window's readings out among q + 1 copies of its set. Each copy needs a few,
# and every further copy costs time and makes each one's readings rarer.
READINGS_PER_COPY = 4


class Allowance(NamedTuple):
    at_most: int
    within: int

    def __str__(self) -> str:
        return f"Outliers(at_most={self.at_most}, within={self.within})"


def allowance(outside: Mask) -> Allowance | None:
    """For one output's readings, in order. None if they need none, or if none is wide enough.

    It is the least q whose longest window leaves each copy enough readings, or else the most.
    """
    places, best = np.flatnonzero(outside), None
    for count in range(1, min(len(places), MOST_OUTLIERS) + 1):
        # A window one longer than the least distance would hold count + 1 outliers.
        longest = int((places[count:] - places[:-count]).min(initial=len(outside)))
        if longest >= READINGS_PER_COPY * (count + 1):
            return Allowance(count, longest)
        if longest > count and (
            best is None or longest / (count + 1) > best.within / (best.at_most + 1)
        ):
            best = Allowance(count, longest)
    return best
