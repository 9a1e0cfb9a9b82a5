"""The inputs of a simulation, from any of the forms that a user may give them in."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import data
from ..arrays import Array
from ..errors import BoundwiseError, listing
from ..expressions.arguments import by_name

# Other headers of stamps. Their unit may not be the plant's, and a bare T may be a temperature.
_TIME_LIKE = re.compile(
    r"(?:(?i:time|timestamp|datetime)|t)(?:[ _/]?[(\[]?(?<=[\W_])(?:[nuµμm]?s(?:ec)?|min|h)[)\]]?)?"
)


class Signal:
    """The table of u, d or prescribed noise. Columns that the user leaves out hold their defaults.

    `dt` is the plant's, or has the length of each step where those are uneven.
    """

    def __init__(
        self,
        given: Any,
        argument: str,
        defaults: Mapping[str, float],
        steps: int,
        dt: float | Array | None,
    ):
        names = self._names = list(defaults)
        self.table: Array = np.tile(np.array([*defaults.values()], dtype=float), (steps, 1))
        self._callables: list[tuple[str, Callable[..., Any], bool, slice]] = []
        kind = {"u": "input", "d": "unknown input"}.get(argument, argument)
        _refuse_gaps(given, argument, names, dt)
        if isinstance(given, Mapping):
            data.refuse_shuffled(argument, *given.values())
            for name, part in by_name(given, argument, kind, names).items():
                column = names.index(name)
                _refuse_gaps(part, f"{argument}[{name!r}]", names, dt)
                self._read(part, f"{argument}[{name!r}]", slice(column, column + 1))
        elif given is not None:
            if not names and (callable(given) or _numbers(given, argument).size):
                raise BoundwiseError(f"{argument} is given, but the plant has no {kind}s.")
            if names:
                self._read(given, f"{argument} (for {listing(names)})", slice(None))

    @property
    def is_known(self) -> bool:
        """Whether the whole table is there before the simulation starts."""
        return not self._callables

    def row(self, step: int, state: Array) -> list[float]:
        for what, function, feedback, columns in self._callables:
            value = function(step, state.copy()) if feedback else function(step)
            place = f"{what} at step {step}"
            value = _numbers(data.in_order(value, place, self._names[columns]), place)
            target = self.table[step, columns]
            if value.ndim and value.size != target.size:
                raise BoundwiseError(
                    f"{what} returned {value.size} values at step {step}, not {target.size}."
                )
            target[:] = value.ravel()
        return self.table[step].tolist()

    def _read(self, given: Any, what: str, columns: slice) -> None:
        if callable(given):
            self._callables.append((what, given, _takes_state(given, what), columns))
            return
        target = self.table[:, columns]
        values = _numbers(_by_labels(given, what, self._names[columns]), what)
        steps, count = target.shape
        if count == 1 and values.shape == (steps,):
            values = values[:, None]
        if values.shape not in ((), (count,), (steps, count)):
            raise BoundwiseError(
                f"{what} has shape {values.shape}. Give shape {(steps, count)}, time first, "
                "or a constant, or a function of the step."
            )
        target[:] = values


def _by_labels(given: Any, what: str, names: Sequence[str]) -> Any:
    """A Series of one signal runs over time, unless its index names the signal."""
    entries = data.entries_of(given)
    if entries is None:
        return data.by_columns(given, what, names, extras=True)
    if len(names) == 1 and data.column_of(given) and [label for label, _ in entries] != [*names]:
        return given
    return data.in_order(given, what, names)


def _refuse_gaps(given: Any, what: str, names: Sequence[str], dt: float | Array | None) -> None:
    """Row k is step k, and a simulation cannot leave an input unknown across a gap."""
    if (table := data.table_of(given) or data.column_of(given)) is None:
        return
    clocks = [name for name in ("time", "step") if name not in names]
    stamps = [(data.label_name(label), column) for label, column in table.columns]

    def is_clock(name: Any) -> bool:
        return name in clocks or (name not in names and bool(_TIME_LIKE.fullmatch(str(name))))

    stamps = [(name, column) for name, column in stamps if is_clock(name)]
    stamps += [
        (level.name, level)
        for level in data.levels_of(table.index)
        if level.dtype.kind in "mM" or is_clock(level.name)
    ]
    for name, column in stamps:
        times = np.asarray(getattr(column, "values", column))
        if times.ndim != 1 or len(times) < 2 or times.dtype.kind not in "iufmM":
            continue
        in_seconds = times.dtype.kind in "mM"
        intervals = np.diff(times) / (np.timedelta64(1, "s") if in_seconds else 1.0)
        has_known_unit = in_seconds or name in clocks
        if isinstance(dt, np.ndarray):
            if not has_known_unit and intervals.sum() > 0:
                intervals = intervals * dt.sum() / intervals.sum()
            if name != "step" and (len(dt) != len(intervals) or any(abs(intervals - dt) > dt / 4)):
                raise BoundwiseError(
                    f"the stamps of {what} are not those of the simulation. Give it the same, or "
                    "give its values alone to take one row for each stamp."
                )
            continue
        if not (abs(intervals - intervals[0]) < intervals[0] / 4).all():
            raise BoundwiseError(
                f"the stamps of {what} do not rise evenly, but simulate needs one row for each "
                "step. Fill the gaps, as with .asfreq(dt, method='ffill') in pandas."
            )
        step = 1.0 if name == "step" and not in_seconds else dt
        if step and has_known_unit and (abs(np.cumsum(intervals - step)) > step / 4).any():
            raise BoundwiseError(
                f"the stamps of {what} are {intervals.mean():g} apart, but a step is {step:g}. "
                "Resample it, or give its values alone to take one row for each step."
            )


def _numbers(given: Any, what: str) -> Array:
    values = data.as_floats(given, what)
    if not np.isfinite(values).all():
        raise BoundwiseError(
            f"{what} must be finite, but holds NaN, None, infinity or a masked entry."
        )
    return values


def _takes_state(function: Callable[..., Any], what: str) -> bool:
    try:
        parameters: Sequence[inspect.Parameter] = [*inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(required) > 2 or not parameters:
        raise BoundwiseError(f"{what} must be a function of (k), or of (k, x).")
    return len(required) == 2
