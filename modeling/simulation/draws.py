"""What a simulation takes from a range: drawn at random, or replayed as the user prescribes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from flint import arb

from ..arithmetic.exact import Scalar
from ..arrays import Array
from ..errors import BoundwiseError, listing
from ..expressions.arguments import by_name
from ..expressions.graph import Variable
from ..expressions.ranges import Range, width
from ..plants.system import System
from .evaluation import point
from .integration import ODE_SHARE
from .signals import Signal

NOISES = ("uniform", "normal", "corners")
SIGMAS = 4  # From the middle of a range to either end, for normal draws.


class Sampler:
    """Draws from exact ranges, leaving out all but `share` of each."""

    def __init__(self, seed: Any, noise: Any, share: float) -> None:
        if not isinstance(noise, Mapping) and not (isinstance(noise, str) and noise in NOISES):
            raise BoundwiseError(
                f"noise must be one of {listing(NOISES)} or a dict {{symbol: values}}, but is "
                f"{noise!r:.60}."
            )
        try:
            self._generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise BoundwiseError(
                f"seed must be a whole number, not negative, but is {seed!r}."
            ) from None
        self._kind, self._margin = noise, (1 - share) / 2

    def over(self, ranges: Iterable[Range]) -> Callable[[], list[Scalar]]:
        ends = [(point(low), point(high)) for low, high in ranges]

        def draw() -> list[Scalar]:
            shares = self._margin + (1 - 2 * self._margin) * self._shares(len(ends))
            return [
                high if share == 1 else (low + (high - low) * share).mid()
                for (low, high), share in zip(ends, shares.tolist(), strict=True)
            ]

        return draw

    def _shares(self, count: int) -> Array:
        if self._kind == "normal":
            return self._generator.normal(0.5, 0.5 / SIGMAS, count).clip(0, 1)
        shares = self._generator.random(count)
        return shares.round() if self._kind == "corners" else shares


class Noise:
    """A system's noises. All are drawn, so that prescribing one changes no other draw."""

    def __init__(
        self,
        given: Any,
        system: System,
        systems: list[System],
        sampler: Sampler,
        steps: int,
        lengths: float | Array | None,
    ) -> None:
        names = {w.name: None for other in systems for w in other.noise}
        given = by_name(given, "noise", "noise", names) if isinstance(given, Mapping) else {}
        self._box, self._noises = system.box, [*system.noise]
        self.prescribed = [w for w in system.noise if w.name in given]
        given = {w.name: given[w.name] for w in self.prescribed}
        self.signal = Signal(given, "noise", dict.fromkeys(given, 0.0), steps, lengths)
        self._ends = {w: [*map(point, system.noise[w])] for w in self.prescribed}
        self._draw = sampler.over(system.noise.values())
        self._held: dict[Variable, Scalar] = {}

    @property
    def unused(self) -> dict[Variable, float]:
        """How far each noise of an ODE is known to stay from the ends of its range."""
        unused = {w: (1 - ODE_SHARE) / 2 * width(self._box[w]) for w in self._noises}
        for w, values in zip(self.prescribed, self.signal.table.T, strict=True):
            low, high = self._box[w]
            nearest = min(values.min() - low, high - values.max()) if self.signal.is_known else 0.0
            unused[w] = min(unused[w], abs(nearest))
        return unused

    def begin_row(self, row: int, state: Array) -> None:
        values = zip(self.prescribed, self.signal.row(row, state), strict=True)
        self._held = {w: self._meant(w, value) for w, value in values}

    def draw(self) -> list[Scalar]:
        drawn = zip(self._noises, self._draw(), strict=True)
        return [self._held.get(w, value) for w, value in drawn]

    def _meant(self, w: Variable, value: float) -> Scalar:
        """The double 0.1 lies just beyond a range that ends at 0.1, and stands for that end."""
        low, high = self._ends[w]
        is_inside = self._box[w][0] <= value <= self._box[w][1]
        return min(max(arb(value), low), high) if is_inside else arb(value)
