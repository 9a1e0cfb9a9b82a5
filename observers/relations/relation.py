"""A parity relation: a weighted sum of the last steps' equations, read as a bound on one target.

    target = sum of coefficient * (quantity, some steps ago)

Any multipliers give a sound relation. Design only decides how narrow it is.
"""

from collections.abc import Mapping, Sequence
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
    # For each multiplier that is not zero: its equation, its lag, and its value as a double.
    multipliers: tuple[Indices, Indices, Array]

    @classmethod
    def recalling(cls, quantity: int, lag: int) -> "Relation":
        """The one which says that a quantity lies in its own box of so many steps ago."""
        term = np.array([quantity]), np.array([lag]), np.ones(1), np.zeros(1, dtype=bool)
        none = np.zeros(0, dtype=np.intp)
        return cls(Target(quantity, lag), *term, lag, (none, none, np.zeros(0)))

    @property
    def equations(self) -> Indices:
        """Those that have a multiplier."""
        return np.unique(self.multipliers[0])

    def width(self, past: Array, present: Array) -> float:
        """Given each quantity's width at earlier steps, and at this one."""
        return float(self.shares(past, present).sum())

    def shares(self, past: Array, present: Array) -> Array:
        widths = np.where(self.lags > 0, past[self.quantities], present[self.quantities])
        return abs(self.coefficients) * widths

    @property
    def is_trivial(self) -> bool:
        """Whether it only says that the target lies in its own box."""
        return not len(self.multipliers[0])

    @property
    def signature(self) -> tuple[Target, int, bytes]:
        terms = self.quantities, self.lags, self.coefficients
        return self.target, self.depth, b"".join(array.tobytes() for array in terms)


class RelationTerms:
    """The terms of all agents' relations, end to end, for following many relations at once."""

    def __init__(self, by_agent: Sequence[Sequence[Relation]], quantities: int) -> None:
        owned = [(agent, relation) for agent, own in enumerate(by_agent) for relation in own]
        empty = np.zeros(0, dtype=np.intp)
        # By relation.
        self.agents = np.array([agent for agent, _ in owned], np.intp)
        self.targets = np.array([r.target.quantity for _, r in owned], np.intp)
        self.depths = np.array([r.depth for _, r in owned], np.intp)
        # By term. A place counts through the quantities of one agent after another.
        self.owners = np.repeat(np.arange(len(owned)), [len(r.lags) for _, r in owned] or empty)
        self.lags = np.concatenate([empty, *(r.lags for _, r in owned)])
        self.places = np.concatenate([empty, *(a * quantities + r.quantities for a, r in owned)])
        self.sizes = np.concatenate([np.zeros(0), *(abs(r.coefficients) for _, r in owned)])

    @property
    def memory(self) -> int:
        """How many past steps they rest on, and at least one."""
        return int(max(self.lags.max(initial=1), self.depths.max(initial=1)))
