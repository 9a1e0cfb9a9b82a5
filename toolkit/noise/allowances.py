"""Chooses an allowance, "at most q outliers in any W readings", that a log's outliers keep to."""

import numpy as np

from ..modeling import limits
from ..modeling.arrays import Mask
from ..modeling.plants.outliers import Outliers

# The observer deals a window's readings out among q + 1 copies of its set. Each copy needs a few,
# and every further copy costs time and makes each one's readings rarer.
READINGS_PER_COPY = 4


def allowance(outside: Mask) -> Outliers | None:
    """For one output's readings, in order. None if they need none, or if none is wide enough.

    It is the least q whose longest window leaves each copy enough readings, or else the most.
    """
    places, possible = np.flatnonzero(outside), []
    whole = min(len(outside), limits.OUTLIER_WINDOW.most)
    for count in range(1, min(len(places), limits.OUTLIERS.most) + 1):
        # A window one longer than the least distance would hold count + 1 outliers.
        longest = int((places[count:] - places[:-count]).min(initial=whole))
        if longest >= READINGS_PER_COPY * (count + 1):
            return Outliers(count, longest)
        if longest > count:
            possible.append(Outliers(count, longest))
    return max(possible, key=lambda one: one.within / (one.at_most + 1), default=None)
