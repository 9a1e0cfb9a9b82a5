"""Merges samples by time: several logs into one, and the rows of one moment into one row."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...modeling.errors import BoundwiseError
from ..values.cells import Voice, Words
from ..values.digits import Flags, Integers
from .samples import SKIP, Samples


def interleaved(logs: Sequence[Iterator[Samples]]) -> Iterator[Samples]:
    """All rows in order of time. At most one batch of each log is in memory."""
    if len(logs) == 1:
        yield from logs[0]
        return
    waiting: list[Samples] = []
    unfinished, progress = set(range(len(logs))), [0.0] * len(logs)
    while unfinished:
        for log in sorted(unfinished - {int(i) for part in waiting for i in np.unique(part.logs)}):
            if (batch := next(logs[log], None)) is None:
                unfinished.remove(log)
            else:
                waiting.append(replace(batch, logs=np.full(len(batch), log)))
                progress[log] = batch.progress or 0.0
        samples = Samples.joined(waiting)
        samples = replace(samples[samples.stamps.order()], progress=sum(progress) / len(logs))
        # Beyond the last row that an unfinished log has shown, it may still have earlier ones.
        ends = (int(np.flatnonzero(samples.logs == log)[-1]) + 1 for log in unfinished)
        end = min(ends, default=len(samples))
        if end:
            yield samples[:end]
        waiting = [samples[end:]]


class Merger:
    """Makes one row of the rows with one stamp, or on a grid of those with one step.

    `header` gives a log's header for a signal. With `skips`, a cell is taken from the row nearest
    to the step, and the first of equals; otherwise cells that disagree are refused.
    """

    def __init__(
        self,
        voices: Sequence[Voice],
        header: Callable[[int, int], str],
        other_stamps: Callable[[int], Words],
        *,
        on_grid: bool,
        skips: bool,
    ) -> None:
        self._voices, self._header, self._other_stamps = voices, header, other_stamps
        self._on_grid, self._skips = on_grid, skips
        self._rows = self._skipped = 0
        self._first_skipped = ""
        self._has_split_rows = False

    def merged(self, batches: Iterable[Samples], *, prompt: bool) -> Iterator[Samples]:
        """A `prompt` stream gets each row at once, unless its rows are known to come in parts."""
        held: Samples | None = None  # It ends in the last moment, which the next batch may add to.
        is_answered = False
        for batch in batches:
            self._rows += len(batch)
            if batch.between.any():
                self._skip(batch, batch.between)
                if not len(batch := batch[~batch.between]):
                    continue
            old = 0
            if held is not None:
                done, held = self._split_off_last(held)
                if len(done):
                    yield self._collapsed(done)
                batch, old = Samples.joined([held, batch]), len(held)
            held = self._needed(batch, old if is_answered else 0)
            if prompt:
                start = int(np.searchsorted(self._moments(held), 1)) if is_answered else 0
                done, last = self._split_off_last(held)
                is_answered = start == len(held) or self._is_complete(last)
                if len(ready := (held if is_answered else done)[start:]):
                    yield self._collapsed(ready)
                held = last
        if held is not None and not is_answered:
            yield self._collapsed(held)
        if self._skipped:
            Voice().warn(
                f"skipped {self._skipped} of {self._rows} rows, which lie between steps or repeat "
                f"one. The first is {self._first_skipped}. If an input changes in them, the noise "
                "must cover that."
            )

    def _is_complete(self, last: Samples) -> bool:
        if self._skips and (last.moved & (last.offsets < 0)).all():
            return False  # A row nearer to the step may follow.
        return not self._has_split_rows or bool((~np.isnan(last.values)).any(axis=0).all())

    def _moments(self, samples: Samples) -> Integers:
        """For each row, how many distinct moments come before it."""
        if self._on_grid:
            return np.cumsum(np.diff(samples.steps, prepend=samples.steps[:1]) != 0)
        return np.cumsum(samples.stamps.since(samples.stamps.before(None)) != 0)

    def _split_off_last(self, samples: Samples) -> tuple[Samples, Samples]:
        moments = self._moments(samples)
        start = int(np.searchsorted(moments, moments[-1]))
        return samples[:start], samples[start:]

    def _needed(self, samples: Samples, answered: int) -> Samples:
        """Each moment's best row first, and then only those of its rows that add a cell."""
        moments = self._moments(samples)
        if moments[-1] == len(samples) - 1:
            return samples
        is_late = np.arange(len(samples)) >= answered
        distance = np.abs(samples.offsets) if self._skips else np.zeros(len(samples))
        order = np.lexsort((distance, is_late, moments))
        samples, is_late = samples[order], is_late[order]
        starts = np.flatnonzero(np.diff(moments, prepend=-1))
        at, filled = np.arange(len(samples))[:, None], ~np.isnan(samples.values)
        sources = np.minimum.reduceat(np.where(filled, at, len(samples) - 1), starts)[moments]
        differs = filled & (samples.values != np.take_along_axis(samples.values, sources, 0))
        if differs.any() and not self._skips:
            row, signal = map(int, np.argwhere(differs)[0])
            raise self._disagreement(samples, row, int(sources[row, signal]), signal)
        leads = at[:, 0] == starts[moments]
        adds = (filled & (sources == at)).any(axis=1) & ~leads
        if answered and (too_late := adds & is_late & (moments == 0)).any():
            row = int(too_late.argmax())
            raise self._voices[samples.logs[row]].refuse(
                f"row {samples.rows[row]}: the stamp {samples.stamps.text(row)} repeats with more "
                "cells, but the stream has had its answer for that time. Send the samples of one "
                "time on one line, or write the bounds to a file with -o."
            )
        self._has_split_rows |= bool(adds.any())
        if self._skips:
            is_other = samples.offsets != samples.offsets[starts[moments]]
            self._skip(samples, ~leads & ~adds & (differs.any(axis=1) | is_other))
            # A row that stays for some of its cells loses the others.
            self._skip(samples, adds & differs.any(axis=1))
            samples = replace(samples, values=np.where(differs, np.nan, samples.values))
        return samples[leads | adds]

    def _collapsed(self, samples: Samples) -> Samples:
        starts = np.flatnonzero(np.diff(self._moments(samples), prepend=-1))
        if len(starts) == len(samples):
            return samples
        return replace(
            samples[starts],
            values=np.fmax.reduceat(samples.values, starts),
            offsets=np.maximum.reduceat(np.abs(samples.offsets), starts),
            moved=np.logical_or.reduceat(samples.moved, starts),
        )

    def _skip(self, samples: Samples, skipped: Flags) -> None:
        if skipped.any() and not self._skipped:
            self._first_skipped = row_name(samples, int(skipped.argmax()), self._voices)
        self._skipped += int(skipped.sum())

    def _disagreement(self, samples: Samples, row: int, first: int, signal: int) -> BoundwiseError:
        log, stamps = int(samples.logs[row]), samples.stamps
        repeats = stamps[[row]].since(stamps[[first]])[0] == 0
        return self._voices[log].refuse(
            f"row {samples.rows[row]}, column {self._header(log, signal)!r}: the stamp "
            f"{stamps.text(row)} {'repeats' if repeats else 'is on a step that has a sample'}, and "
            f"{float(samples.values[row, signal])!r} disagrees with "
            f"{float(samples.values[first, signal])!r} on {row_name(samples, first, self._voices)}.",
            *self._other_stamps(log),
            " To keep only the first of such rows, give ",
            SKIP,
            ".",
        )


def row_name(samples: Samples, row: int, voices: Sequence[Voice]) -> str:
    name = voices[samples.logs[row]].name
    return f"row {samples.rows[row]}" + (f" of {name}" if name else "")
