"""A parity relation: a weighted sum of the last steps' equations, read as a bound on one target.

    target = sum of coefficient * (quantity, some steps ago)

Any multipliers give a sound relation. Design only decides how narrow it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...modeling.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Target:
    """The mean of a quantity over `count` steps, of which the latest is `lag` steps ago."""

    quantity: int
    lag: int = 0
    count: int = 1

    @property
    def weights(self) -> Mapping[int, Fraction]:
        return dict.fromkeys(range(self.lag, self.lag + self.count), Fraction(1, self.count))


@dataclass(frozen=True, eq=False)
class Relation:
    """Each exact coefficient is within a rounding of the one given, unless it is `loose`.

    A loose coefficient's exact value is only known to be no larger in magnitude.
    """

    target: Target
    quantities: Indices
    lags: Indices
    coefficients: Array
    loose: Mask
    depth: int  # The oldest step whose equations it rests on.
    equations: tuple[int, ...]  # Those that have a multiplier.

    def width(self, past: Array, present: Array) -> float:
        """Given each quantity's width at earlier steps, and at this one."""
        return float(self.shares(past, present).sum())

    def shares(self, past: Array, present: Array) -> Array:
        widths = np.where(self.lags > 0, past[self.quantities], present[self.quantities])
        return abs(self.coefficients) * widths

    @property
    def is_trivial(self) -> bool:
        """Whether it only says that the target lies in its own box."""
        return not self.equations

    @property
    def signature(self) -> tuple[Target, int, bytes]:
        terms = self.quantities, self.lags, self.coefficients
        return self.target, self.depth, b"".join(array.tobytes() for array in terms)
