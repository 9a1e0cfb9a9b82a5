"""Takes the samples of one log or several, and yields the plant's steps as chunks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain

import numpy as np

from ..modeling.errors import BoundwiseError, listing
from .assembly import Assembler
from .chunk import Chunk
from .timing.clock import Clock, period_of
from .timing.holding import Holder
from .timing.merging import Merger, interleaved, row_name
from .timing.samples import HOLD, Samples, Timing
from .values.cells import Voice, column_option
from .values.dates import ADD_DATES
from .values.digits import Integers
from .values.stamps import Stamps

_CELLS_PER_CHUNK = 1 << 17
_UNEVEN = 0.25  # Without dt: how far an interval may differ from the first one, with no warning.


@contextmanager
def naming(voice: Voice) -> Iterator[None]:
    """Make a refusal say which log it is about."""
    try:
        yield
    except OSError as error:
        raise voice.refuse(f"{error.strerror or error}.") from error
    except BoundwiseError as error:
        raise voice.refuse(error) from None


class Steps:
    """Iterate over it once. A `prompt` stream gets its chunk for each line at once."""

    def __init__(
        self,
        logs: Sequence[Assembler],
        outputs: Sequence[str],
        inputs: Sequence[str],
        timing: Timing,
        *,
        prompt: bool = False,
    ) -> None:
        self._logs, self._timing, self._prompt = logs, timing, prompt
        self._voices = [log.voice for log in logs]
        found = (name for log in logs for name in log.layout.columns)
        self._names = list(dict.fromkeys([*outputs, *inputs, *found]))
        self._y, self._u = ([self._names.index(n) for n in names] for names in (outputs, inputs))
        self._optional = range(len({*outputs, *inputs}), len(self._names))
        self._check_columns()
        self._holder = Holder(len(inputs)) if timing.hold_inputs else None
        self._has_stamps = logs[0].layout.stamps is not None

        batches = [_named(log.samples(self._names), log.voice) for log in logs]
        firsts = [next(rest) for rest in batches]
        self._check_kinds([first.stamps for first in firsts])
        starts = Stamps.joined([first.stamps[:1] for first in firsts])
        self._origin = starts[starts.order()[:1]]
        self._period = period_of(self._origin, timing)
        self._starts, self._ends = starts.value, starts.value.copy()
        self._batches = [
            self._placed(i, chain([first], rest))
            for i, (first, rest) in enumerate(zip(firsts, batches, strict=True))
        ]
        self._rows = 0
        self._last: Stamps | None = None
        self._first_interval = math.nan
        self._moved, self._warned_of, self._furthest = 0, 0.0, 0.0
        self._furthest_row = ""
        self._lack_inputs = 0

    def __iter__(self) -> Iterator[Chunk]:
        merger = Merger(
            self._voices,
            lambda i, signal: self._logs[i].layout.name(
                self._logs[i].layout.columns[self._names[signal]]
            ),
            lambda i: self._logs[i].column.others(),
            on_grid=self._period is not None,
            skips=self._timing.skip_extra_rows,
        )
        for samples in merger.merged(self._noted(interleaved(self._batches)), prompt=self._prompt):
            if self._period is None:
                samples = replace(samples, steps=np.arange(self._rows, self._rows + len(samples)))
                self._hold(samples)
            self._note_moves(samples)
            yield from self._chunks(samples)
        self._warn_of_moves()
        self._warn_of_merging()

    def _placed(self, index: int, batches: Iterator[Samples]) -> Iterator[Samples]:
        log = self._logs[index]
        if not self._has_stamps:
            yield from (replace(samples, steps=samples.stamps.whole) for samples in batches)
            return
        for samples in Clock(self._timing, log.column, self._origin).placed(batches):
            self._ends[index] = samples.stamps.value[-1]
            yield samples

    def _noted(self, batches: Iterable[Samples]) -> Iterator[Samples]:
        """On a grid, a row that is skipped still tells an input's last value."""
        for samples in batches:
            if self._period is not None:
                self._hold(samples)
            yield samples

    def _hold(self, samples: Samples) -> None:
        if self._holder:
            self._holder.add(samples.steps, samples.values[:, self._u])

    def _chunks(self, samples: Samples) -> Iterator[Chunk]:
        """These rows and the gaps before them, in chunks of bounded size."""
        most_rows = max(1, _CELLS_PER_CHUNK // (1 + len(self._names)))
        while self._rows <= samples.steps[-1]:
            end = min(self._rows + most_rows, int(samples.steps[-1]) + 1)
            own = samples[slice(*np.searchsorted(samples.steps, [self._rows, end]))]
            yield self._chunk(own, np.arange(self._rows, end))
            self._rows = end

    def _chunk(self, samples: Samples, steps: Integers) -> Chunk:
        at, present = samples.steps - steps[0], np.zeros(len(steps), bool)
        values = np.full((len(steps), len(self._names)), np.nan)
        present[at], values[at] = True, samples.values
        y, u = (values.take(columns, axis=1) for columns in (self._y, self._u))
        if self._holder:
            u = self._holder.fill(steps, u)
        self._lack_inputs += int(np.isnan(u).any(axis=1).sum())
        optional = {self._names[i]: values[:, i].copy() for i in self._optional}
        chunk = Chunk(
            y,
            u,
            optional,
            None,
            present,
            self._rows,
            samples.progress,
            self._logs[0].utc,
            samples.rows,
        )
        if not self._has_stamps:
            return chunk
        stamps, elapsed = samples.stamps, None
        if self._period is None:
            if self._timing.uneven:
                elapsed = stamps.elapsed(self._last)
            else:
                self._check_evenness(samples)
            self._last = stamps[-1:]
        elif not present.all() or samples.moved.any():
            # The bounds are for the step, so a sample that was moved there goes by the step's time.
            rows = np.arange(len(steps))
            rows[at[~samples.moved]] = len(steps) + np.flatnonzero(~samples.moved)
            stamps = Stamps.joined([self._origin.after_steps(steps, self._period), stamps])[rows]
        return replace(chunk, time=stamps.labels(), elapsed=elapsed, digits=stamps.digits())

    def _check_columns(self) -> None:
        for header in {log.chosen_stamps for log in self._logs} - {""}:
            choosing = [log for log in self._logs if log.chosen_stamps == header]
            if not any(log.layout.has_chosen_stamps for log in choosing):
                where = (
                    f"{choosing[0].voice.name} lacks"
                    if len(choosing) == 1
                    else "none of the logs has"
                )
                raise BoundwiseError(
                    f"{where} the column {header!r}, which is chosen for the stamps."
                )
        for name in self._names:
            logs = [log for log in self._logs if name in log.layout.columns]
            if not logs:
                raise BoundwiseError(
                    f"none of the logs has a column for {name!r}. If it has another header, say so: ",
                    column_option(name),
                    ".",
                )
            if len(logs) > 1:
                header = logs[0].layout.name(logs[0].layout.columns[name])
                Voice().warn(
                    f"{name!r} is read from {' and '.join(log.voice.name for log in logs)}, as one "
                    "signal. To read it from the first alone, give ",
                    column_option(logs[0].voice.prefix + name, header),
                    ".",
                )

    def _check_kinds(self, stamps: Sequence[Stamps]) -> None:
        kinds = [
            f"{'zoned ' * log.utc}{own.kind}s" for log, own in zip(self._logs, stamps, strict=True)
        ]
        for voice, kind in zip(self._voices, kinds, strict=True):
            if kind != kinds[0]:
                raise BoundwiseError(
                    f"the stamps of {self._voices[0].name} are {kinds[0]}, and those of {voice.name} "
                    f"are {kind}, so they cannot be put in one order. Convert one to the other's kind."
                )
        for log in self._logs:
            if log.zone != self._logs[0].zone:
                raise BoundwiseError(
                    f"the times of day of {self._voices[0].name} and {log.voice.name} are not in "
                    f"one time zone. {ADD_DATES}"
                )

    def _check_evenness(self, samples: Samples) -> None:
        """A discrete plant without dt takes a step for each row, whatever time has passed."""
        intervals = samples.stamps.since(samples.stamps.before(self._last))
        if math.isnan(self._first_interval) and intervals.any():
            self._first_interval = float(intervals[intervals > 0][0])
        usual = self._first_interval
        if (uneven := (intervals > 0) & (np.abs(intervals - usual) > _UNEVEN * usual)).any():
            at, self._first_interval = int(uneven.argmax()), math.inf
            Voice().warn(
                f"the stamps are uneven: {row_name(samples, at, self._voices)} comes "
                f"{intervals[at]:.6g} after the one before, and the first two are {usual:.6g} apart. "
                "Each row is still taken as one step. Give the plant its dt, so that a gap is "
                "counted in steps; or, if its equations hold the step's length, that input as dt."
            )

    def _note_moves(self, samples: Samples) -> None:
        distances = np.abs(samples.offsets)
        if distances.max() > self._furthest:
            self._furthest = float(distances.max())
            self._furthest_row = row_name(samples, int(distances.argmax()), self._voices)
        self._moved += int(samples.moved.sum())
        if self._logs[0].column.live and self._furthest > 2 * self._warned_of:
            self._warn_of_moves()  # A stream may never end.

    def _warn_of_moves(self) -> None:
        if self._period and self._moved and self._furthest > 1.001 * self._warned_of:
            self._warned_of = self._furthest
            Voice().warn(
                f"{self._moved} of the rows were moved onto the steps, by up to {self._furthest:.3g} "
                f"({100 * self._furthest / self._period:.3g}% of dt, on {self._furthest_row}), and "
                "are labelled with their steps' times. The bounds hold only if the noise covers "
                "that jitter: what the outputs and inputs change in that time. To take each sample "
                "at its own stamp, leave dt out of Plant.continuous."
            )

    def _warn_of_merging(self) -> None:
        if len(self._logs) == 1:
            return
        early, late = int(self._ends.argmin()), int(self._starts.argmax())
        names = [set(self._logs[i].layout.columns) for i in (early, late)]
        if self._ends[early] < self._starts[late] and names[0] != names[1]:
            Voice().warn(
                f"{self._voices[early].name} ends before {self._voices[late].name} begins. Check that "
                "their stamps are from one clock, and in the right units."
            )
        if self._lack_inputs and not self._holder:
            Voice().warn(
                f"on {self._lack_inputs} of {self._rows} steps, an input among "
                f"{listing(self._names[i] for i in self._u)} has no value, and so may be anywhere "
                "in its domain. If it keeps its last value, give ",
                HOLD,
                ".",
            )


def _named(batches: Iterator[Samples], voice: Voice) -> Iterator[Samples]:
    with naming(voice):
        yield from batches
