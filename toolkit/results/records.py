"""What an observer returns, as typed data. `Bounds` and `Envelope` are its public faces.

A step writes one output record for the whole observer, and then one for each instance (an agent or
a mode). A record holds the lower ends of the intervals that `Metadata` lists, their upper ends, and
a conflict.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codegen.ir.metadata import Metadata
from ..modeling import data
from ..modeling.arithmetic.primitives import Interval
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, listing, unknown_name
from ..observers.runtime.conflicts import explain

# Along the records of a step.
WHOLE, FIRST_INSTANCE = 0, 1
INSTANCES = slice(FIRST_INSTANCE, None)

# Within a record. A conflict is by how much two bounds crossed, and a tag for its cause.
EXCESS, CAUSE = -2, -1
CONFLICT = slice(EXCESS, None)

REPORTED_KINDS = "state, unknown input, unknown function or uncertain parameter"


def has_conflict(step: Array) -> Any:
    """Whether the records of one step flag a conflict. It is cheap enough to ask at every step."""
    return step[WHOLE, EXCESS] > 0


@dataclass(frozen=True)
class Origin:
    """The observer and the log that some records came from."""

    metadata: Metadata  # The generated module's names and sizes.
    instances: Sequence[Any]  # The agents or modes, as the user named them.
    y: Array | None = None
    time: Any = None  # The log's own stamps.
    utc: bool = False  # Whether those are date-times with a time zone.
    digits: Any = None  # What doubles do not hold of the stamps, as in `Chunk`.
    u: Array | None = None

    def columns(self, names: Sequence[str]) -> tuple[slice, slice]:
        """Where a record holds the lower and the upper ends of names that are reported together."""
        reported = self.metadata.reported
        lower = reported.index(names[0]) if names else 0
        upper = self.metadata.record_intervals + lower
        return slice(lower, lower + len(names)), slice(upper, upper + len(names))

    @cached_property
    def state_ends(self) -> list[tuple[Any, Any]]:
        """For each record of a step, ready indices of the states' lower and upper ends."""
        lower, upper = self.columns(self.metadata.states)
        indices = range(FIRST_INSTANCE + len(self.instances))
        return [((..., index, lower), (..., index, upper)) for index in indices]


class Record:
    """The output record of the whole or of one instance, over a step, a run or a batch of runs.

    `values` has the shape (..., records, numbers), and `index` picks among those records.
    """

    def __init__(self, values: Array, origin: Origin, index: int = WHOLE) -> None:
        self.values, self.origin, self.index = values, origin, index
        self.metadata = origin.metadata

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a step, (rows,) for a run, and (runs, rows) for a batch."""
        return self.values.shape[:-2]

    @property
    def is_agent(self) -> bool:
        return self.index != WHOLE and self.metadata.kind == "network"

    @property
    def is_mode(self) -> bool:
        return self.index != WHOLE and self.metadata.kind == "modes"

    @property
    def agents(self) -> dict[Any, Record]:
        return self._instances("network")

    @property
    def modes(self) -> dict[Any, Record]:
        return self._instances("modes")

    @property
    def visible_outputs(self) -> Sequence[str]:
        """An agent's own sensors, or else all the outputs."""
        if self.is_agent:
            return self.metadata.sensors[self.index - FIRST_INSTANCE]
        return self.metadata.outputs

    @cached_property
    def conflict(self) -> NDArray[np.bool_]:
        """A mode that falls is no conflict, so a mode has those of the whole."""
        return self.values[..., WHOLE if self.is_mode else self.index, EXCESS] > 0

    @property
    def possible(self) -> NDArray[np.bool_]:
        return self.values[..., self.index, EXCESS] <= 0

    @property
    def first_irregular_row(self) -> int:
        """In a run, the first with a conflict or a missing value; else the number of rows."""
        is_irregular = self.conflict.copy()
        for given in (self.origin.y, self.origin.u):
            is_irregular |= given is not None and np.isnan(given).any(axis=1)
        return int(np.append(is_irregular, True).argmax())

    def of_instances(self, widths: Array) -> Array:
        """This record's, from bounds on each instance's widths in a run; NaN where there is none."""
        if self.metadata.kind == "modes":
            alive = (self.values[:, INSTANCES, EXCESS] <= 0).T
            if self.index == WHOLE:  # The hull of two modes may be of any width.
                alive = alive & (alive.sum(axis=0) == 1)
            widths = np.where(alive[..., None], widths, np.nan)
        return (
            np.fmin.reduce(widths) if self.index == WHOLE else widths[self.index - FIRST_INSTANCE]
        )

    @property
    def time(self) -> Any:
        if self.origin.time is not None:
            return self.origin.time
        steps, dt = np.arange(len(self.values)), self.metadata.dt
        return steps if dt is None else step_times(steps, dt)

    def ends(self, name: str) -> tuple[Array, Array]:
        """The lower and upper end of a reported name, on the rows that they hold for."""
        if (delay := self.metadata.input_terms.get(name)) is not None:
            position = self.metadata.first_input_term + [*self.metadata.input_terms].index(name)
            lower, upper = self._moved_back(
                self.ends_as_written(position), delay, (-np.inf, np.inf)
            )
            return lower, upper
        if name not in self.metadata.unknown_inputs:
            return self.ends_as_written(self.metadata.reported.index(name))
        (lower, upper), column = self.input_ends, self.metadata.unknown_inputs.index(name)
        return lower[..., column], upper[..., column]

    def ends_as_written(self, position: int) -> tuple[Array, Array]:
        """Those at a position in `Metadata.reported`, on the rows where they became known."""
        upper = self.metadata.record_intervals + position
        return self.values[..., self.index, position], self.values[..., self.index, upper]

    @cached_property
    def input_ends(self) -> Array:
        """Both ends of the unknown inputs; in a run, moved back to the rows where they acted."""
        metadata, own = self.metadata, self.values[..., self.index, :]
        ends = np.stack([own[..., side] for side in self.origin.columns(metadata.unknown_inputs)])
        for i, delay in enumerate(metadata.input_delay):
            ends[..., i] = self._moved_back(ends[..., i], delay, metadata.input_domain[i])
        return ends

    def _moved_back(self, ends: Any, delay: int, domain: Interval) -> Array:
        """In a run, both ends on the rows that they are for, and the domain on the last ones."""
        if not self.shape:
            return np.asarray(ends)
        moved = np.roll(ends, -delay, axis=-1)
        for side, limit in zip(moved, domain, strict=True):
            side[..., max(0, side.shape[-1] - delay) :] = limit
        return moved

    @property
    def residual_ends(self) -> tuple[Array, Array]:
        metadata, own = self.metadata, self.values[..., self.index, :]
        if len(metadata.residuals) < len(metadata.outputs):
            raise BoundwiseError(
                "this module has no residuals. Generate it again."
                if metadata.kind == "modes"
                else "residuals are reported for Modes. Design Modes({'only': plant}) to get a plant's."
            )
        first, count = metadata.first_residual, metadata.record_intervals
        return own[..., first:count], own[..., count + first : 2 * count]

    @property
    def parameter_ends(self) -> tuple[Array, Array]:
        lower, upper = self.origin.columns(self.metadata.parameters)
        return self.values[..., self.index, lower], self.values[..., self.index, upper]

    @cached_property
    def outliers(self) -> NDArray[np.bool_]:
        """By output, whether the reading is proved wrong."""
        outputs = self.metadata.outputs
        marks = np.zeros((*self.shape, len(outputs)), dtype=bool)
        for name, position in self.metadata.marks.items():
            marks[..., outputs.index(name)] = self.ends_as_written(position)[0] > 0
        return marks

    def explain(self, row: int | None = None) -> str:
        """The cause of that row's conflict, or of the first one, in the user's names."""
        excess = self.values[..., self.index, EXCESS].ravel()
        causes = self.values[..., self.index, CAUSE].ravel()
        rows = len(excess)
        row = int((excess > 0).argmax()) if row is None and rows else row or 0
        if rows and not -rows <= row < rows:
            raise BoundwiseError(f"there is no row {row}: these bounds have {rows}.")
        if not rows or excess[row] <= 0:
            return "no conflict"
        reason = explain(self.metadata, float(excess[row]), float(causes[row]))
        if self.is_mode:
            return f"this mode is ruled out. If it were the true one, {reason}"
        if self.metadata.kind == "network" and not self.is_agent:
            agents_causes = self.values[..., INSTANCES, CAUSE].reshape(rows, -1)[row]
            finders = np.flatnonzero(agents_causes == causes[row]).tolist()
            if finders:
                names = listing((self.origin.instances[i] for i in finders), 4)
                return f"{reason}, as found by agent {names}"
        return reason

    def _instances(self, kind: str) -> dict[Any, Record]:
        if self.metadata.kind != kind or self.index != WHOLE:
            return {}
        numbered = enumerate(self.origin.instances, start=FIRST_INSTANCE)
        return {name: Record(self.values, self.origin, index) for index, name in numbered}


@dataclass(frozen=True)
class FunctionRecord:
    """What has been learned of one unknown function."""

    name: str
    ranges: Sequence[tuple[float, float]]  # Of each argument on the domain.
    enclose: Callable[[Array], tuple[Array, Array]]  # From points to lower and upper ends.

    def sides(self, ranges: Any) -> list[tuple[float, float]]:
        """The box that a user's `ranges` stand for."""
        count = len(self.ranges)
        if ranges is None:
            if np.isfinite(self.ranges).all():
                return list(self.ranges)
            raise BoundwiseError(
                f"the arguments of {self.name!r} have no finite domain, so say where to look: "
                f"ranges={[(-1, 1)] * count}, say."
            )
        ranges = data.plain(ranges, "ranges")
        try:
            given_sides = [ranges] if count == 1 and np.ndim(ranges) == 1 else ranges
            sides = np.array([np.broadcast_to(side, 2) for side in given_sides], dtype=float)
        except (TypeError, ValueError):
            sides = np.empty((0, 2))
        if len(sides) != count or not np.isfinite(sides).all() or (sides[:, 0] > sides[:, 1]).any():
            raise BoundwiseError(
                f"ranges must have a finite (lower, upper) or a number for each of the {count} "
                f"arguments of {self.name!r}, but is {ranges!r:.60}."
            )
        return [(low, high) for low, high in sides.tolist()]


def adaptive_members(metadata: Metadata) -> set[str]:
    """The states and parameters that some adaptive set holds."""
    return {name for layout in metadata.memory for part in layout.sets for name in part.states}


def step_times(steps: NDArray[np.int64], dt: float) -> Array:
    """steps * dt, as 0.3 and not 0.30000000000000004."""
    from fractions import Fraction

    step = Fraction(repr(dt))
    return steps * float(step.numerator) / float(step.denominator)


def known_name(name: Any, names: Sequence[str], kind: str = REPORTED_KINDS) -> str:
    """The one of `names` that is meant by a text or a sympy symbol."""
    if not isinstance(name, str):
        from ..modeling.names import name_of

        name = name_of(name)
    if name not in names:
        raise unknown_name(kind, name, names)
    return names[names.index(name)]
