"""The inputs of a simulation, from any of the forms that a user may give them in."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import BoundwiseError, listing
from .plant import by_name

Array = NDArray[np.float64]


class Signal:
    """The table of u or d. Columns that the user leaves out hold their defaults."""

    def __init__(self, given: Any, argument: str, defaults: Mapping[str, float], steps: int):
        names = list(defaults)
        self.table: Array = np.tile(np.array([*defaults.values()], dtype=float), (steps, 1))
        self._callables: list[tuple[str, Callable[..., Any], bool, slice]] = []
        kind = "input" if argument == "u" else "unknown input"
        if isinstance(given, Mapping):
            for name, part in by_name(given, argument, kind, names).items():
                column = names.index(name)
                self._read(part, f"{argument}[{name!r}]", slice(column, column + 1))
        elif given is not None:
            if not names and (callable(given) or _numbers(given, argument).size):
                raise BoundwiseError(f"{argument} is given, but the plant has no {kind}s.")
            if names:
                self._read(given, f"{argument} (for {listing(names)})", slice(None))

    def row(self, step: int, state: Array) -> list[float]:
        for what, function, feedback, columns in self._callables:
            value = function(step, state.copy()) if feedback else function(step)
            target, value = self.table[step, columns], _numbers(value, f"{what} at step {step}")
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
        target, values = self.table[:, columns], _numbers(given, what)
        steps, count = target.shape
        if count == 1 and values.shape == (steps,):
            values = values[:, None]
        if values.shape not in ((), (count,), (steps, count)):
            raise BoundwiseError(
                f"{what} has shape {values.shape}. Give shape {(steps, count)}, time first, "
                "or a constant, or a function of the step."
            )
        target[:] = values


def _numbers(given: Any, what: str) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise BoundwiseError(f"{what} must hold numbers, but is {given!r:.60}.") from None
    if not np.isfinite(values).all():
        raise BoundwiseError(f"{what} must be finite, but holds NaN, None or infinity.")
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
