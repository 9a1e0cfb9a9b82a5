"""Finds the factors on the noise ranges at which a log stops raising conflicts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..codegen.kernels.memory import PREDICT, START, WHOLE_UPDATE
from ..modeling.arithmetic.primitives import INF
from ..modeling.arrays import Array
from ..modeling.plants.noise_ranges import LARGEST_FACTOR
from ..observers.runtime.engine import INFINITE_SAMPLE, Engine
from ..results.records import Origin, Record

SMALLEST_FACTOR = 1 / LARGEST_FACTOR
PRECISION = 1.01  # The ratio of a factor that passes to the one that is reported.
FIRST_STRETCH, DOUBLES_AT_ONCE = 32, 1 << 18
ROWS_AT_ONCE = 512  # A run ends at most this many rows after its first conflict.


@dataclass(frozen=True)
class Conflict:
    step: int
    cause: str


@dataclass(frozen=True)
class Threshold:
    scale: float  # A factor with a conflict, infinite if the largest has one, or 0 if none has.
    conflict: Conflict | None


class Trials:
    """Runs one log through an observer whose last inputs are the factors."""

    def __init__(self, engine: Engine, origin: Origin, given: Array) -> None:
        if np.isinf(given).any():
            engine.check(INFINITE_SAMPLE, given)
        self._engine, self._origin, self._given = engine, origin, given
        self._most_rows = max(1, min(ROWS_AT_ONCE, DOUBLES_AT_ONCE // engine.record.size))
        self._refuted: list[tuple[Array, Conflict]] = []
        self._passed: set[bytes] = set()

    def conflict(self, factors: Array, at_step: Callable[[int], None]) -> Conflict | None:
        """One that these factors raise, or that larger ones have raised and so refutes these too."""
        for larger, conflict in reversed(self._refuted):
            if (factors <= larger).all():
                return conflict
        if factors.tobytes() in self._passed:
            return None
        if found := self._run(factors, at_step):
            self._refuted.append((factors, found))
        else:
            self._passed.add(factors.tobytes())
        return found

    def _run(self, factors: Array, at_step: Callable[[int], None]) -> Conflict | None:
        engine, start = self._engine, 0
        engine.advance(START)
        while start < len(self._given):
            at_step(start)
            rows = self._given[start : start + min(FIRST_STRETCH + start, self._most_rows)]
            given = np.hstack([rows, np.tile(factors, (len(rows), 1))])
            record = Record(np.empty((len(rows), *engine.record_shape)), self._origin)
            engine.advance(WHOLE_UPDATE | PREDICT, np.ascontiguousarray(given), record.values)
            if record.conflict.any():
                return Conflict(start + int(record.conflict.argmax()), record.explain())
            start += len(rows)
        return None


def threshold(conflict_at: Callable[[float], Conflict | None]) -> Threshold:
    """Bracket it from 1 outward, and bisect. Every factor tried has three digits, to print exactly.

    A linearised set need not shrink with the noise, so a conflict above the result is possible.
    """
    low, high, ratio = 1.0, 1.0, 2.0
    if found := conflict_at(low):
        while True:
            high = min(_three_digits(low * ratio), LARGEST_FACTOR)
            if not (further := conflict_at(high)):
                break
            if high == LARGEST_FACTOR:
                return Threshold(INF, further)
            low, found, ratio = high, further, ratio**2
    else:
        if not (at_zero := conflict_at(0.0)):
            return Threshold(0.0, None)
        while not (found := conflict_at(low := max(_three_digits(high / ratio), SMALLEST_FACTOR))):
            if low == SMALLEST_FACTOR:
                return Threshold(0.0, at_zero)
            high, ratio = low, ratio**2
    while high > low * PRECISION and low < (middle := _three_digits((low * high) ** 0.5)) < high:
        if further := conflict_at(middle):
            low, found = middle, further
        else:
            high = middle
    return Threshold(low, found)


def _three_digits(factor: float) -> float:
    return float(f"{factor:.3g}")
