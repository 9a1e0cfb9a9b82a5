"""Moves an angle's arcs by whole turns, so that they are drawn as one unbroken band."""

import math

import numpy as np

from ..modeling.arrays import Array

TURN = 2 * math.pi


class Unwinding:
    """Follows one angle through the stretches of a run."""

    def __init__(self) -> None:
        self._middle = math.nan  # Of the latest arc, as it is drawn.

    def band(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A full turn may be drawn anywhere, so it stays where the angle was lost."""
        middles, found = (lower + upper) / 2, upper - lower < TURN
        start = self._middle if math.isfinite(self._middle) else [*middles[found][:1], 0.0][0]
        followed = np.unwrap(np.append(start, middles[found]))
        drawn = followed[np.cumsum(found)]
        self._middle = followed[-1]
        return lower + (drawn - middles), upper + (drawn - middles)


def nearest_copy(values: Array, lower: Array, upper: Array) -> Array:
    """Each value, moved by whole turns to the middle of its row's band."""
    return values + TURN * np.round(((lower + upper) / 2 - values) / TURN)
