"""The model learning of the two papers by Khajenejad, Jin and Yong, in plain floating point.

It is as they print it, except that the slack is subtracted from the lower framer. It is here for
comparison only: nothing in it is rounded outward.
"""

import numpy as np


class LearnedFramers:
    """Every sample is kept, and counts with a slack of twice L times the size of its box."""

    def __init__(self, lipschitz, prior):
        self.lipschitz, self.prior = lipschitz, prior
        self.centres, self.lows, self.highs = [], [], []

    def add(self, lower, upper, low, high):
        """Somewhere in the box from `lower` to `upper`, the value was from `low` to `high`."""
        slack = 2 * self.lipschitz * np.linalg.norm(upper - lower)
        self.centres.append((lower + upper) / 2)
        self.lows.append(low - slack)
        self.highs.append(high + slack)

    def over(self, lower, upper):
        """The least and the greatest value that the function can have on that box."""
        if not self.centres:
            return self.prior
        farthest = np.maximum(upper - np.array(self.centres), np.array(self.centres) - lower)
        change = self.lipschitz * np.linalg.norm(farthest, axis=1)
        return max(self.prior[0], *(self.lows - change)), min(self.prior[1], *(self.highs + change))
