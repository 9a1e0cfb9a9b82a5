"""Lookup tables as sympy functions, and the checks on what users give for them."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .. import data, limits
from ..arithmetic.exact import Number, exact, from_float, is_real, precise, scalar
from ..errors import BoundwiseError
from .table_data import Orders, TableData, neighbours


def table(x: Any, points: Any, values: Any, *, outside: str = "extend") -> Any:
    """A sympy expression that interpolates linearly between the values at the points.

    ``table((x, y), (xs, ys), grid)`` is bilinear, and ``grid[i][j]`` is its value at
    ``(xs[i], ys[j])``.

    Parameters
    ----------
    x : a sympy expression, or a pair of them
    points : numbers that rise, or a pair of such lists
    values : numbers, with one axis for each argument
        A Series or DataFrame that has the points as its labels is read by label.
    outside : "extend" or "hold"
        Beyond the first and last points, the outer segments go on, or the outer values are kept.

    A float means the shortest decimal that reads back to it.
    """
    if not isinstance(outside, str) or outside not in ("extend", "hold"):
        raise BoundwiseError(
            f"outside is {outside!r}. Give 'extend' to continue the table's outer segments, or "
            "'hold' to keep its outer values."
        )
    several = isinstance(x, tuple | list | sp.Tuple | sp.MatrixBase)
    arguments = [_argument(part) for part in (x if several else [x])]
    if len(arguments) not in (1, 2):
        raise BoundwiseError(
            f"a table has one or two arguments, not {len(arguments)}. For more, write a sum or a "
            "product of tables."
        )
    whose = f"the table in {', '.join(map(str, arguments))}"
    given = _axes(points, arguments, whose)
    axes = [
        _knots(
            axis, f"the points of {whose}" if len(given) == 1 else f"the points for {a} of {whose}"
        )
        for axis, a in zip(given, arguments, strict=True)
    ]
    what = f"the values of {whose}"
    if len(axes) == 1:
        data.refuse_shuffled(whose, given[0], values)
    numbers = _array(_by_label(values, given, axes, what), what)
    shape = tuple(map(len, axes))
    if numbers.shape != shape:
        remedy = "Give one value for each point."
        if len(axes) == 2:
            remedy = f"Give one row for each point of {arguments[0]}"
            remedy += ", by transposing them." if numbers.shape == shape[::-1] else "."
        raise BoundwiseError(
            f"{what} have the shape {numbers.shape}, but its points need {shape}. {remedy}"
        )
    limits.TABLE.check(numbers.size, whose)
    contents = TableData(axes, _exact(numbers, what), holds=outside == "hold")
    return function_of(contents, (0,) * len(axes))(*arguments)


class TableFunction(sp.Function):
    """Each table is a subclass, and so is each of its derivatives."""

    table: ClassVar[TableData]
    orders: ClassVar[Orders]

    @classmethod
    def eval(cls, *args: Any) -> Any:
        point = [a.xreplace({f: from_float(f) for f in a.atoms(sp.Float)}) for a in args]
        if not all(at.is_number and is_real(at) for at in point):
            return sp.nan if sp.nan in args else None
        value = cls.table.exactly(point, cls.orders)
        return value.evalf() if any(arg.has(sp.Float) for arg in args) else value

    def fdiff(self, argindex: int = 1) -> Any:
        """Away from the knots, as sympy differentiates a Piecewise."""
        if self.orders[argindex - 1]:
            return sp.S.Zero
        orders = tuple(order + (i == argindex) for i, order in enumerate(self.orders, start=1))
        return function_of(self.table, orders)(*self.args)

    def _eval_evalf(self, prec: int) -> Any:
        point = [arg._eval_evalf(prec + 20) or arg for arg in self.args]
        if not all(at.is_Float or at.is_Rational for at in point):
            return None
        return self.table.exactly([*map(sp.Rational, point)], self.orders)._eval_evalf(prec)

    def _eval_is_real(self) -> bool | None:
        return all(arg.is_real for arg in self.args) or None

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _applied, (self.table, self.orders, self.args)


_functions: WeakValueDictionary[tuple[str, Orders], Any] = WeakValueDictionary()


def function_of(contents: TableData, orders: Orders) -> Any:
    """The sympy function. Its name has the start of its digest, by which lambdify tells it apart."""
    if (function := _functions.get((contents.digest, orders))) is None:
        axes = [f"_d{i}" for i, order in enumerate(orders, start=1) if order]
        members = {
            "table": contents,
            "orders": orders,
            "nargs": len(orders),
            "_imp_": staticmethod(lambda *point: contents.roughly(point, orders)),
        }
        function = type(contents.name + "".join(axes), (TableFunction,), members)
        _functions[contents.digest, orders] = function
    return function


def _applied(contents: TableData, orders: Orders, args: tuple[Any, ...]) -> Any:
    return function_of(contents, orders)(*args)


def _argument(given: Any) -> Any:
    if isinstance(given, sp.Expr) and not given.is_Matrix:
        return given
    if isinstance(given, int | float | np.number):
        return exact(given, "the argument of a table")
    raise BoundwiseError(
        f"the argument of a table must be a sympy expression, but is of type "
        f"{type(given).__name__}. Call it as table(x, points, values), with x from sympy.symbols."
    )


def _axes(points: Any, arguments: list[Any], whose: str) -> list[Any]:
    """What was given for each argument."""
    names = [data.label_name(argument) for argument in arguments]
    if isinstance(points, Mapping) or (len(names) == 2 and hasattr(points, "_fields")):
        return list(data.in_order(points, f"the points of {whose}", names))
    is_nested = (data.is_list(points) or getattr(points, "ndim", 0) == 2) and not data.is_pandas(
        points
    )
    if is_nested and len(points) == len(names) and all(hasattr(p, "__len__") for p in points):
        labels = [getattr(axis, "name", None) for axis in points]
        if len(names) == 2 and labels == names[::-1] != names:
            raise BoundwiseError(
                f"the points of {whose} are labelled {labels[0]}, {labels[1]}. Give them in the "
                "order of the arguments."
            )
        return list(points)
    if len(names) == 2:
        raise BoundwiseError(
            f"the points of {whose} must be a pair of lists, one for each argument, as in "
            "table((x, y), (xs, ys), grid)."
        )
    return [points]


def _array(given: Any, what: str) -> NDArray[Any]:
    if isinstance(given, sp.MatrixBase):
        given = list(given) if 1 in given.shape else given.tolist()
    if isinstance(given, set | frozenset | Mapping):
        raise BoundwiseError(f"{what} are a {type(given).__name__}. Give a list or an array.")
    plain = data.plain(given, what)
    try:
        return np.array(plain, dtype=object)
    except ValueError:
        raise BoundwiseError(f"the rows of {what} differ in length. Fill them.") from None


def _exact(numbers: NDArray[Any], what: str) -> NDArray[Any]:
    result = np.empty(numbers.shape, dtype=object)
    for index, number in np.ndenumerate(numbers):
        entry = f"entry {index[0] if len(index) == 1 else index} of {what}"
        if number is None or number is sp.nan or (isinstance(number, float) and math.isnan(number)):
            raise BoundwiseError(f"{entry} is NaN or missing. Fill it in, or leave that point out.")
        result[index] = exact(number, entry)
    return result


def _knots(given: Any, what: str) -> list[Number]:
    numbers = _array(given, what)
    if numbers.ndim != 1 or len(numbers) < 2:
        raise BoundwiseError(
            f"{what} must be a flat list of at least two numbers, but have the shape "
            f"{numbers.shape}."
        )
    limits.TABLE.check(len(numbers), what)
    knots = list(_exact(numbers, what))
    with precise():
        scalars = [scalar(knot) for knot in knots]
        for i, (before, after) in enumerate(pairwise(scalars)):
            if knots[i] == knots[i + 1]:
                raise BoundwiseError(
                    f"{what} repeat {numbers[i]}, at entries {i} and {i + 1}. Keep one of the two. "
                    "For a jump, join two tables with Piecewise."
                )
            if not before < after:
                raise BoundwiseError(
                    f"{what} must rise, but entry {i + 1} is {numbers[i + 1]}, after {numbers[i]}. "
                    "Sort the points, and the values with them, as with numpy.argsort."
                )
        for number, (low, high) in zip(numbers, map(neighbours, scalars), strict=True):
            if not math.isfinite(high - low) or math.nextafter(low, high) != high:
                raise BoundwiseError(
                    f"{number} in {what} cannot be placed between two doubles. Give it as a float."
                )
    return knots


def _by_label(values: Any, given: list[Any], axes: list[list[Number]], what: str) -> Any:
    """The values in the order of the points, where their labels are those points."""
    if data.is_series(values) or (isinstance(values, Mapping) and len(axes) == 1):
        entries = data.entries_of(values) or []
        index = data.index_of_rows(given[0])
        if index is not None and index.equals(data.index_of_rows(values)):
            return values  # Two columns of one frame.
        order = _positions([label for label, _ in entries], axes[0], what)
        data.refuse_unit(values, what)
        return [entries[i][1] for i in order]
    if len(axes) == 1 or (frame := data.table_of(values)) is None:
        return values
    columns = [
        frame.columns[j][1] for j in _positions(frame.labels, axes[1], f"the columns of {what}")
    ]
    grid = _array([data.plain(column, what) for column in columns], what).T
    if frame.index is None:
        return grid
    return grid[_positions(list(frame.index), axes[0], f"the rows of {what}")]


def _positions(labels: list[Any], knots: list[Number], what: str) -> list[int]:
    """Where each point stands among the labels. Labels that only count are taken in order."""
    try:
        places = {float(label): i for i, label in enumerate(labels)}
    except (TypeError, ValueError):
        places = {}
    points = [float(knot) for knot in knots]
    if len(labels) == len(points) and places.keys() == set(points):
        return [places[point] for point in points]
    made_up = all(isinstance(label, str) for label in labels) and data.are_positions(labels)
    if made_up or labels == list(range(len(labels))):
        return list(range(len(labels)))
    shown = ", ".join(map(str, labels[:4])) + ", ..." * (len(labels) > 4)
    raise BoundwiseError(
        f"{what} have the labels {shown}, which are not the table's points. Label them with the "
        "points, or give them by position with .to_numpy()."
    )
