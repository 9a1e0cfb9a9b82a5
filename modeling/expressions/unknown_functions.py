"""Parts of a plant that nobody knows, apart from a range and Lipschitz constants."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from .. import data
from ..argument_labels import labels_of
from ..arithmetic.exact import doubles, exact
from ..arithmetic.primitives import Interval
from ..errors import BoundwiseError, BoundwiseWarning
from .graph import Node, Variable, describe, intern, symbolic
from .ranges import outer, read_range

_PARTS = ("points", "values", "point_error", "value_error")


class LipschitzEstimate(float):
    """A number that says, wherever it is shown, that nothing proves it."""

    def __repr__(self) -> str:
        return f"{float(self):.6g} (an estimate from samples: the true constant may be larger)"


class Samples:
    """Data on an unknown function from before the run, for `unknown_function`.

    Somewhere within `point_error` of each point, the function came within `value_error` of the value.

    Parameters
    ----------
    points : array of shape (count, arguments), or (count,) for one argument
        Where the function was sampled. Labelled columns must be in the order of its arguments,
        and labelled errors and constants are matched to them.
    values : array of shape (count,)
        What was found there.
    point_error, value_error : number or array
        The largest error of the points and of the values. An array broadcasts against them.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        point_error: ArrayLike = 0,
        value_error: ArrayLike = 0,
    ) -> None:
        data.refuse_shuffled("Samples", points, values, point_error, value_error)
        self._labels = labels_of(points) if data.table_of(points) else []
        if self._labels:
            points = data.by_columns(points, "the points of Samples", self._labels)
        if data.as_floats(points, "the points of Samples").ndim == 2 and labels_of(point_error):
            self._labels = self._labels or labels_of(point_error)
            point_error = _errors_by_label(point_error, self._labels)
        given, self.values, point_error, value_error = (
            data.as_floats(part, f"the {name} of Samples").copy()
            for name, part in zip(_PARTS, (points, values, point_error, value_error), strict=True)
        )
        try:
            errors = np.broadcast_to(point_error, given.shape)
            self.value_error = np.broadcast_to(value_error, self.values.shape)
        except ValueError as error:
            raise BoundwiseError(
                f"Samples needs arrays of numbers, with errors that fit them: {error}"
            ) from None
        self.points = given[:, None] if given.ndim == 1 else given
        self.point_error = errors.reshape(self.points.shape)
        if self.points.ndim != 2 or self.values.shape != self.points.shape[:1]:
            raise BoundwiseError(
                "Samples needs points of shape (count, arguments) and values of shape (count,), "
                f"but got {given.shape} and {self.values.shape}."
            )
        for name in _PARTS:
            array = getattr(self, name)
            if not np.isfinite(array).all() or (name.endswith("error") and (array < 0).any()):
                raise BoundwiseError(
                    f"the {name} of Samples must be finite and not masked, and an error cannot be "
                    "negative."
                )

    def estimate_lipschitz(self) -> LipschitzEstimate:
        """The least Euclidean Lipschitz constant that these samples allow, given their errors.

        It is an estimate from below: between the samples, the function may be steeper.
        """
        boxes, steepest = self._boxes(), 0.0
        points, values = boxes[:, :-1], boxes[:, -1]
        for i in range(len(boxes)):
            rise, apart = values[i, 0] - values[:, 1], _farthest(points, points[i])
            with np.errstate(divide="ignore"):
                slopes = rise[rise > 0] / np.linalg.norm(apart[rise > 0], axis=1)
            steepest = max(steepest, slopes.max(initial=0.0))
        return LipschitzEstimate(steepest)

    def _boxes(self) -> NDArray[np.float64]:
        """Shape (count, arguments + 1, 2): each sample's arguments and then its value."""
        centre = np.column_stack([self.points, self.values])
        error = np.column_stack([self.point_error, self.value_error])
        # The pad covers these sums, and the rounding of the user's numbers to doubles.
        error = error + 2.0**-50 * (abs(centre) + error)
        return np.stack([centre - error, centre + error], axis=-1)


def _farthest(boxes: NDArray[np.float64], box: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along each argument, how far a point of each of the boxes can be from one of the box."""
    return np.maximum(boxes[..., 1] - box[:, 0], box[:, 1] - boxes[..., 0])


def _errors_by_label(errors: Any, labels: Sequence[str]) -> Any:
    """Each argument's error is a number, or one for each sample."""
    what = "the point_error of Samples"
    table = data.table_of(errors)
    entries = table.columns if table else data.entries_of(errors) or []
    parts = [data.as_floats(part, what) for part in data.select(entries, what, labels)]
    try:
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
    except ValueError:
        raise BoundwiseError(f"the columns of {what} differ in length.") from None


@dataclass(frozen=True, eq=False)
class UnknownFunction:
    name: str
    lipschitz: tuple[float, ...]
    prior: Interval
    samples: NDArray[np.float64]  # As `Samples._boxes` lays them out.
    labels: tuple[str, ...] = ()  # Of the arguments, if the samples or the constants had any.
    norm: int = 1  # How the changes along the arguments add up: 1 as a sum, 2 as a length.
    # With one Euclidean constant and no samples, the first call decides the number of arguments.
    as_called: list[UnknownFunction] | None = None

    def taking(self, count: int) -> UnknownFunction:
        """It has another number of constants if it cannot take that many arguments."""
        if self.as_called is None:
            return self
        if not self.as_called:
            constants, samples = self.lipschitz * count, np.empty((0, count + 1, 2))
            self.as_called.append(
                replace(self, lipschitz=constants, samples=samples, as_called=None)
            )
        return self.as_called[0]


class Call(Variable):
    """An unknown function at some arguments. Its box comes from what has been learned."""

    def __init__(self, head: Any, arguments: tuple[Node, ...]) -> None:
        self.head, self.arguments = head, arguments
        self.function: UnknownFunction = head.unknown.taking(len(arguments))
        name = f"{self.function.name}({', '.join(map(describe, arguments))})"
        super().__init__(head(*map(symbolic, arguments)), name)
        self.order = (0, hash((self.order[1], *(argument.order[1] for argument in arguments))))


def call(head: Any, arguments: Sequence[Node]) -> Call:
    # Not keyed by the head: sympy cannot hash that while Python shuts down.
    return intern((head.unknown, tuple(arguments)), lambda: Call(head, tuple(arguments)))


def unknown_function(
    name: str,
    *,
    lipschitz: Any,
    prior: tuple[Any, Any],
    samples: Samples | None = None,
    norm: int = 1,
) -> Any:
    """Return a sympy function, for any equation, that the observer learns while it runs.

    Parameters
    ----------
    name : str
        What it is called in `Bounds` and `Observer.learned`.
    lipschitz : number, or one number for each argument
        How steep the function r may be: ``|r(s) - r(t)| <= sum(L[j] |s[j] - t[j]|)``.
    prior : (lower, upper)
        A finite range that holds all its values.
    samples : Samples, optional
        Data from before the run.
    norm : 1 or 2
        With 2, the promise has the Euclidean length of those changes in place of their sum. One
        number then serves all arguments: ``|r(s) - r(t)| <= L |s - t|``.
    """
    if isinstance(norm, bool) or norm not in (1, 2):
        raise BoundwiseError(f"norm must be 1 or 2, but is {norm!r}.")
    if isinstance(lipschitz, LipschitzEstimate):
        warnings.warn(
            f"the Lipschitz constant of {name!r} is an estimate from samples, and the true one may be "
            "larger. The bounds hold only if it is not. Multiply it by a margin that you can vouch for.",
            BoundwiseWarning,
            stacklevel=2,
        )
        lipschitz = float(lipschitz)
    if not isinstance(name, str) or not name:
        raise BoundwiseError(f"an unknown function's name must be text, but is {name!r}.")
    if samples is not None and not isinstance(samples, Samples):
        raise BoundwiseError(f"the samples of {name!r} must be given as Samples(points, values).")
    labels, what = samples._labels if samples else [], f"lipschitz of {name!r}"
    if not isinstance(lipschitz, sp.Expr) and (own_labels := labels_of(lipschitz)):
        labels = labels or own_labels
        lipschitz = data.vector(lipschitz, what, labels)
    lipschitz = data.plain(lipschitz, what)
    given = list(lipschitz) if np.array(lipschitz, dtype=object).ndim else [lipschitz]
    constants = [exact(constant, f"a Lipschitz constant of {name!r}") for constant in given]
    if not constants or any(constant < 0 for constant in constants):
        raise BoundwiseError(
            f"{name!r} needs one Lipschitz constant, not negative, for each argument; "
            f"got {lipschitz!r}."
        )
    serves_all = norm == 2 and not np.array(lipschitz, dtype=object).ndim
    if serves_all and samples is not None:
        given, constants = (own * samples.points.shape[1] for own in (given, constants))
    boxes = np.empty((0, len(given) + 1, 2)) if samples is None else samples._boxes()
    if boxes.shape[1] != len(given) + 1:
        raise BoundwiseError(
            f"{name!r} has {len(given)} Lipschitz constants, but its samples have "
            f"{boxes.shape[1] - 1} arguments. Give one constant for each argument."
        )
    function = UnknownFunction(
        name,
        tuple(doubles(constant)[1] for constant in constants),
        outer(read_range(prior, f"the prior of {name!r}", finite=True)),
        boxes,
        tuple(labels),
        int(norm),
        [] if serves_all and samples is None else None,
    )
    _check_samples(function)
    return sp.Function(name, real=True, unknown=function)


def _check_samples(function: UnknownFunction) -> None:
    points, values = function.samples[:, :-1], function.samples[:, -1]
    for i, (point, (low, high)) in enumerate(zip(points, values, strict=True)):
        if low > function.prior[1] or high < function.prior[0]:
            raise BoundwiseError(
                f"sample {i} of {function.name!r} has the value {(low + high) / 2:g}, outside the "
                f"prior [{function.prior[0]:g}, {function.prior[1]:g}]. Widen the prior."
            )
        apart = _farthest(points, point)
        allowed = np.linalg.norm(apart * function.lipschitz, function.norm, axis=1)
        excess = low - values[:, 1] - allowed * (1 + 1e-12)
        if excess[j := int(excess.argmax())] > 0:
            first, second = sorted((i, j))
            raise BoundwiseError(
                f"samples {first} and {second} of {function.name!r} contradict its Lipschitz "
                f"constants: at {points[first].mean(1).round(9).tolist()} and "
                f"{points[second].mean(1).round(9).tolist()}, the values "
                f"{values[first].mean():g} and {values[second].mean():g} differ by "
                f"{excess[j]:g} more than is allowed. Raise lipschitz, or the samples' errors."
            )
