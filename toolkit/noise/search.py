"""Finds the factors on the noise ranges at which a log stops raising conflicts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from copy import copy
from dataclasses import dataclass
from threading import Event

import numpy as np

from ..codegen.kernels.memory import INFINITE_SAMPLE, PREDICT, START, WHOLE_UPDATE
from ..modeling.arithmetic.primitives import INF
from ..modeling.arrays import Array
from ..modeling.plants.noise_ranges import LARGEST_FACTOR
from ..observers.runtime.engine import Engine
from ..observers.runtime.threads import cores
from ..results.arrays import Log
from ..results.records import Origin, Record

SMALLEST_FACTOR = 1 / LARGEST_FACTOR
PRECISION = 1.01  # The ratio of a factor that passes to the one that is reported.
FIRST_STRETCH, DOUBLES_AT_ONCE = 32, 1 << 18
ROWS_AT_ONCE = 512  # A run ends at most this many rows after its first conflict.
SECONDS_BETWEEN_UPDATES = 0.1


@dataclass(frozen=True)
class Conflict:
    step: int
    cause: str


@dataclass(frozen=True)
class Threshold:
    scale: float  # A factor with a conflict, infinite if the largest has one, or 0 if none has.
    conflict: Conflict | None


def thresholds(
    engine: Engine,
    origin: Origin,
    log: Log,
    noises: Sequence[str],
    progress: Callable[[str, float], None],
) -> tuple[Threshold, dict[str, Threshold]]:
    """For all noises together, and then for each alone. The engine's last inputs are the factors."""
    if np.isinf(log.given).any():
        engine.check(INFINITE_SAMPLE, log.given)
    trials, stopping, status = _Trials(engine, origin, log.whole_rows), Event(), ""

    def search(own: _Trials, which: int | slice, what: str) -> Threshold:
        def conflict_at(factor: float) -> Conflict | None:
            def at_step(step: int) -> None:
                nonlocal status
                status = f"{what} at {factor:g}, step {step:,}"
                if stopping.is_set():
                    raise CancelledError

            factors = np.ones(len(noises))
            factors[which] = factor
            return own.conflict(factors, at_step)

        return _threshold(conflict_at)

    def results(searches: Sequence[Future[Threshold]], done: int) -> list[Threshold]:
        while True:
            finished, pending = wait(searches, SECONDS_BETWEEN_UPDATES)
            progress(status, (done + len(finished)) / (len(noises) + 1))
            if not pending:
                return [future.result() for future in searches]

    with ThreadPoolExecutor(cores()) as pool:
        try:
            (common,) = results([pool.submit(search, trials, slice(None), "All noise")], 0)
            # Each learns from the common search alone, so that no result depends on the timing.
            searches = [
                pool.submit(lambda i: search(trials.fork(), i, f"Noise {noises[i]}"), i)
                for i in range(len(noises))
            ]
            return common, dict(zip(noises, results(searches, 1), strict=True))
        finally:
            stopping.set()  # After Ctrl-C, the pool would wait for every search.


class _Trials:
    """Runs one log under any factors, and remembers how each run ended."""

    def __init__(self, engine: Engine, origin: Origin, given: Array) -> None:
        self._engine, self._origin, self._given = engine, origin, given
        self._most_rows = max(1, min(ROWS_AT_ONCE, DOUBLES_AT_ONCE // engine.record.size))
        self._refuted: list[tuple[Array, Conflict]] = []
        self._passed: set[bytes] = set()

    def fork(self) -> _Trials:
        twin = _Trials(copy(self._engine), self._origin, self._given)
        twin._refuted, twin._passed = list(self._refuted), set(self._passed)
        return twin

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
        # The length of an uneven step follows them.
        first_factor = len(engine.metadata.outputs) + len(engine.metadata.inputs) - len(factors)
        engine.advance(START)
        while start < len(self._given):
            at_step(start)
            rows = self._given[start : start + min(FIRST_STRETCH + start, self._most_rows)]
            given = np.insert(rows, [first_factor] * len(factors), factors, axis=1)
            record = Record(np.empty((len(rows), *engine.record_shape)), self._origin)
            engine.advance(WHOLE_UPDATE | PREDICT, np.ascontiguousarray(given), record.values)
            if record.conflict.any():
                return Conflict(start + int(record.conflict.argmax()), record.explain())
            start += len(rows)
        return None


def _threshold(conflict_at: Callable[[float], Conflict | None]) -> Threshold:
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
