"""What the `Observer(plant, variant)` of each peer_*.py provides."""

from typing import Protocol, runtime_checkable

from .plants import Array

Ends = Array | tuple[Array, Array]  # The lower ends, then the upper ends.


class Estimator(Protocol):
    def reset(self) -> None:
        """Return to the initial set."""

    def step(self, y: Array, u: float) -> Ends:
        """Correct with y[k], predict with u[k], and return new arrays that bound x[k]."""


@runtime_checkable
class LoopingEstimator(Estimator, Protocol):
    def run(self, y: Array, u: Array) -> Ends:
        """The bounds for a whole record, from the initial set, in one compiled loop."""
