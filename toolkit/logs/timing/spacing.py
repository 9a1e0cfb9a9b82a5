"""Surveys the spacing of a log's stamps, so that a refusal advises only what would fit them all."""

import math
from fractions import Fraction

import numpy as np

from ...modeling.arrays import Array
from ...modeling.errors import Option, option
from ..values.cells import Words
from ..values.units import SECONDS, UNITS
from .samples import SKIP, WIDEST_TOLERANCE, Timing

_ROWS_AT_ONCE = 1000
_ROWS_TO_SHOW_DRIFT = 3


class Spacing:
    """Takes the distinct stamps after the first, in bounded memory.

    `unit` is that of the stamps, or '' for the plant's own; None if they are dates or durations.
    """

    def __init__(self, timing: Timing, dt: float, unit: str | None, *, alone: bool) -> None:
        self._timing, self._dt, self._unit, self._alone = timing, dt, unit, alone
        self._waiting: list[tuple[Array, Array]] = []
        self._rows = self._surveyed = 0
        self._usual, self._shortest, self._longest = math.nan, math.inf, 0.0
        self._count = self._end = 0.0  # In usual intervals and in time, up to the last stamp.
        self._fitting = 0.0, math.inf  # Every dt in this range fits all stamps so far.
        self._is_crowded = False  # Whether two stamps are nearest to one step.
        self._furthest = 0.0  # From a step of the plant, in steps.

    def add(self, intervals: Array, elapsed: Array) -> None:
        is_new = intervals > 0
        self._waiting.append((intervals[is_new], elapsed[is_new]))
        self._rows += int(is_new.sum())
        if max(self._rows - self._surveyed, len(self._waiting)) >= _ROWS_AT_ONCE:
            self._survey()

    def unit_advice(self) -> Words:
        """The unit in which the usual interval is dt, if there is another such."""
        self._survey()
        timing = self._timing
        own = SECONDS[self._unit] if self._unit else timing.unit
        choices: list[tuple[str, str, Fraction]] = []
        if self._unit is not None:
            choices += [("time_unit", unit, SECONDS[unit] / own) for unit in UNITS]
        if self._unit != "" and timing.dt_unit is None:
            choices += [("dt_unit", unit, 1 / SECONDS[unit]) for unit in UNITS]
        for name, unit, factor in choices:
            if factor != 1 and math.isclose(self._usual * factor, self._dt, rel_tol=0.1):
                subject = "they are" if name == "time_unit" else "dt is"
                return [
                    f" The stamps are a step apart if {subject} in {unit}: give ",
                    option(name, unit),
                    ".",
                ]
        return []

    def advice(self, other_stamps: Words) -> Words:
        """What to do about a stamp that is off its step, with a line for each remedy."""
        if advice := self.unit_advice():
            return [*advice, *other_stamps]
        fit = self._fit()
        remedies: list[Words] = []
        if fit is not None:
            remedies.append([f" The stamps fit dt = {fit!r}, so give the plant that dt."])
        elif self._rows > 1:
            advice = [f" The intervals run from {self._shortest:.6g} to {self._longest:.6g}."]
        remedies.append(
            [
                " For uneven stamps, leave dt out: Plant.continuous then takes each sample at its own."
            ]
        )
        drifts = fit is not None and self._rows >= _ROWS_TO_SHOW_DRIFT
        if self._furthest <= WIDEST_TOLERANCE and not self._is_crowded and not drifts:
            share = min(math.floor(self._furthest * 100 + 1.001) / 100, WIDEST_TOLERANCE)
            tolerance = Option(f"tolerance={share}", f"--tolerance {share}")
            remedies.append(
                [" If the noise covers moving the samples onto the steps, give ", tolerance, "."]
            )
        if self._is_crowded or not self._alone:
            remedies.append([" To skip the rows between steps, give ", SKIP, "."])
        if self._unit == "":
            remedies.append(
                [" If the stamps are in another unit than dt, give ", option("time_unit"), "."]
            )
        advice.append(" Choose what applies:")
        for remedy in filter(None, (*remedies, other_stamps)):
            advice += ["\n  -", *remedy]
        return advice

    def _survey(self) -> None:
        waiting, self._waiting = self._waiting, []
        if self._rows == self._surveyed:
            return
        intervals, elapsed = map(np.concatenate, zip(*waiting, strict=True))
        if not self._surveyed:
            self._usual = float(np.quantile(intervals, 0.5, method="lower"))
        self._surveyed = self._rows
        self._shortest = min(self._shortest, float(intervals.min()))
        self._longest = max(self._longest, float(intervals.max()))
        with np.errstate(all="ignore"):
            counts = self._count + np.maximum(np.rint(intervals / self._usual), 1).cumsum()
            least = (elapsed / (counts + self._timing.tolerance)).max()
            most = (elapsed / (counts - self._timing.tolerance)).min()
            steps = elapsed / self._dt
            self._is_crowded |= bool(
                (np.rint(steps) == np.rint(steps - intervals / self._dt)).any()
            )
            self._furthest = max(self._furthest, float(np.abs(steps - np.rint(steps)).max()))
        self._fitting = max(self._fitting[0], float(least)), min(self._fitting[1], float(most))
        self._count, self._end = float(counts[-1]), float(elapsed[-1])

    def _fit(self) -> float | None:
        """A dt that every stamp fits, in as few digits as keep the last one on its step."""
        least, most = self._fitting[0] * (1 - 1e-15), self._fitting[1] * (1 + 1e-15)
        if not self._alone or not self._rows or not least <= most < math.inf:
            return None
        best = self._end / self._count
        best = best if least <= best <= most else (least + most) / 2
        for digits in range(1, 17):
            dt = float(f"{best:.{digits}g}")
            if least <= dt <= most and abs(dt - best) * self._count <= 1e-4 * best:
                return dt
        return best
