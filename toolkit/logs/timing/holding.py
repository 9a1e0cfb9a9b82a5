"""Holds each input at its last value, through rows and gaps that have none."""

import numpy as np

from ...modeling.arrays import Array
from ..values.digits import Integers


class Holder:
    """Call `add` with rows in order, and then `fill` for steps in order."""

    def __init__(self, inputs: int) -> None:
        self._steps = np.array([-1])
        self._values = np.full((1, inputs), np.nan)

    def add(self, steps: Integers, values: Array) -> None:
        steps, values = np.append(self._steps, steps), np.vstack([self._values, values])
        sources = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(sources), axis=0)
        is_last = np.append(steps[1:] != steps[:-1], True)
        self._steps, self._values = steps[is_last], values[is_last]

    def fill(self, steps: Integers, values: Array) -> Array:
        rows = np.searchsorted(self._steps, steps, side="right") - 1
        held = self._values[rows]
        self._steps, self._values = self._steps[rows[-1] :], self._values[rows[-1] :]
        return np.where(np.isnan(values), held, values)
