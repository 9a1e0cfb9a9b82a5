"""Boundwise, through its public interface."""

import time
import warnings
from typing import Any

import boundwise as bw

from .estimator import Ends
from .plants import Array, Plant
from .sympy_plants import SYMPY_PLANTS

OPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "adaptive=True": {"adaptive": True},
    "adaptive=False": {"adaptive": False},
    "specialised": {"adaptive": False},
    "window=1": {"window": 1, "coordinates": [[1, 0], [-4, 1]]},  # Those of peer_numba.py.
}

# The data fit the model, so a conflict is a bug; and its wide bounds would hide a miss.
warnings.simplefilter("error", bw.ConflictWarning)


class Observer:
    def __init__(self, plant: Plant, variant: str) -> None:
        start = time.perf_counter()
        design = bw.design(SYMPY_PLANTS[plant.name](), **OPTIONS[variant])
        self.design_seconds = time.perf_counter() - start
        # A record is far too short for "auto" to specialise, but its repeats might add up to that.
        self._observer = design.compile(specialize=variant in ("specialised", "window=1"))
        self._driven = plant.drive is not None

    def reset(self) -> None:
        self._observer.reset()

    def step(self, y: Array, u: float) -> Ends:
        bounds = self._observer.step(y, u if self._driven else None)
        return bounds.lower, bounds.upper

    def run(self, y: Array, u: Array) -> Ends:
        bounds = self._observer.run(y, u if self._driven else None)
        return bounds.lower, bounds.upper

    def run_batch(self, y: Array, u: Array) -> Ends:
        bounds = self._observer.run_batch(y, u if self._driven else None)
        return bounds.lower, bounds.upper
