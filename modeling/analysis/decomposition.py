"""Mixed-monotone decompositions of a function, from bounds on its Jacobian over a box.

One is a linear part plus a sign-stable remainder; the other is a decomposition function.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from numbers import Rational
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import ArrayLike, NDArray

from .. import data
from ..arithmetic import intervals as iv
from ..arithmetic.exact import ball, doubles, exact, precise
from ..arithmetic.primitives import Interval
from ..arrays import Array
from ..errors import BoundwiseError, BoundwiseWarning
from ..expressions.graph import Application, Linear, Node, Variable, walk
from ..inclusion.forms import Enclosures, at_once
from .function_on_box import Problem
from .lipschitz import spectral_norm


@dataclass(frozen=True, eq=False)
class JssDecomposition:
    """f(x) = linear x + remainder(x), where no entry of the remainder's Jacobian changes sign.

    Attributes
    ----------
    linear : array
        Each entry is the Jacobian bound that is nearer to zero.
    remainder : sympy.Matrix
        Exact, for the doubles in `linear`.
    signs : array
        1 where the remainder never falls in that variable, and -1 where it never rises.
    """

    linear: Array
    remainder: Any
    signs: NDArray[np.int_]


def _rises(lower: Array, upper: Array) -> NDArray[np.bool_]:
    """Where the lower bound is the one to take out, which leaves a remainder that rises."""
    return -lower <= upper


def split_sign_stable(problem: Problem) -> JssDecomposition:
    lower, upper = problem.jacobian(finite=True)
    rises = _rises(lower, upper)
    linear = np.where(rises, lower, upper)
    remainder = [
        formula - _dot(row, problem.symbols)
        for formula, row in zip(problem.formulas, linear, strict=True)
    ]
    return JssDecomposition(linear, sp.Matrix(remainder), np.where(rises, 1, -1))


class DecompositionFunction:
    """f_d(a, b), which rises in a, falls in b and has f_d(x, x) = f(x), for a and b in the box.

    Row i is f_i(z) + correction[i] (a - b), where z takes each coordinate from a or from b.

    Attributes
    ----------
    correction : array
        Zero where the slope keeps one sign.
    formula : sympy.Matrix
        In the symbols `a` and `b`, which are named x_a and x_b for a variable x.
    lipschitz : float
        In the 2-norm, ``|f_d(upper, lower) - f_d(lower, upper)| <= lipschitz |upper - lower|``.
    """

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.jacobian(finite=True)
        self._problem, self._from_a = problem, _rises(lower, upper)
        self.correction: Array = np.where(self._from_a, -lower, upper).clip(min=0.0) + 0.0
        # Each row has a corner of its own, so f's own Lipschitz constant would not do here.
        steepest = np.maximum(-lower, upper) + 2 * self.correction
        self.lipschitz = float(spectral_norm(steepest * (1 + 2.0**-50)))
        self.a, self.b = (
            tuple(sp.Symbol(f"{variable.name}_{side}", real=True) for variable in problem.box)
            for side in "ab"
        )

    @cached_property
    def formula(self) -> Any:
        gaps = [a - b for a, b in zip(self.a, self.b, strict=True)]
        rows = []
        for i, formula in enumerate(self._problem.formulas):
            corner = np.where(self._from_a[i], self.a, self.b)
            moved = formula.xreplace(dict(zip(self._problem.symbols, corner, strict=True)))
            rows.append(moved + _dot(self.correction[i], gaps))
        return sp.Matrix(rows)

    def __call__(self, a: ArrayLike, b: ArrayLike) -> Array:
        """f_d(a, b), rounded to nearest; `bounds` rounds outward. Warns outside the box."""
        first, second = self._point(a, "a"), self._point(b, "b")
        if outside := self._outside(first) or self._outside(second):
            message = f"{outside}; f_d is monotone only inside it."
            warnings.warn(message, BoundwiseWarning, stacklevel=2)
        values = []
        with precise():
            gaps = [arb(p) - arb(q) for p, q in zip(first, second, strict=True)]
            for i, root in enumerate(self._problem.roots.values()):
                total = _value(root, self._corner(i, first, second))
                total += sum(
                    gap * float(c) for gap, c in zip(gaps, self.correction[i], strict=True)
                )
                values.append(float(total))
        return np.array(values)

    def bounds(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        """f_d(lower, upper) and f_d(upper, lower), rounded outward: they enclose f on that box."""
        low, high = self._point(lower, "lower", end=0), self._point(upper, "upper", end=1)
        if outside := self._outside(low) or self._outside(high):
            raise BoundwiseError(f"{outside}. Build the decomposition on a larger box.")
        for variable, first, second in zip(self._problem.box, low, high, strict=True):
            if first > second:
                raise BoundwiseError(
                    f"the range of {variable.name!r} is reversed: ({first}, {second}). "
                    "Give the lower ends first."
                )
        rows = list(enumerate(self._problem.roots.values()))
        return (
            np.array([self._enclosure(i, root, low, high)[0] for i, root in rows]),
            np.array([self._enclosure(i, root, high, low)[1] for i, root in rows]),
        )

    def _enclosure(self, row: int, root: Node, a: list[float], b: list[float]) -> Interval:
        corner = self._corner(row, a, b)
        total = Enclosures({variable: (z, z) for variable, z in corner.items()}).natural(root)
        for c, p, q in zip(self.correction[row], a, b, strict=True):
            if c:
                total = at_once(iv.add_mean_value, total, (c, c), (p, p), (q, q))
        return total

    def _corner(self, row: int, a: list[float], b: list[float]) -> dict[Variable, float]:
        return dict(zip(self._problem.box, np.where(self._from_a[row], a, b).tolist(), strict=True))

    def _point(self, given: ArrayLike, name: str, end: int | None = None) -> list[float]:
        """With `end`, an exact number gives that end of the doubles around it."""
        count = len(self._problem.box)
        values = data.vector(given, name, [variable.name for variable in self._problem.box])
        try:
            point = np.array(values, dtype=float)
        except (TypeError, ValueError):
            point = np.array(np.nan)
        if point.size != count or not np.isfinite(point).all():
            raise BoundwiseError(
                f"{name} must hold one finite number for each of the {count} variables of the "
                f"box, but is {given!r}."
            )
        return [
            doubles(exact(value, name))[end]
            if end is not None and isinstance(value, Rational | sp.Expr) and value != nearest
            else nearest
            for value, nearest in zip(values, point.ravel().tolist(), strict=True)
        ]

    def _outside(self, point: list[float]) -> str:
        for (variable, (low, high)), value in zip(self._problem.box.items(), point, strict=True):
            if not low <= value <= high:
                return f"{variable.name} = {value} lies outside the box, which has [{low}, {high}]"
        return ""


def _dot(row: Array, terms: Any) -> Any:
    return sp.Add(*(sp.Rational(float(c)) * term for c, term in zip(row, terms, strict=True)))


def _value(root: Node, point: dict[Variable, float]) -> Any:
    known: dict[Node, Any] = {variable: arb(value) for variable, value in point.items()}
    for node in walk([root], known):
        args = [known[arg] for arg in node.args]
        if isinstance(node, Linear):
            terms = zip(node.coefficients, args, strict=True)
            known[node] = sum((ball(c) * arg for c, arg in terms), ball(node.offset))
        elif isinstance(node, Application):
            known[node] = node.operation.precise(*args, *node.extra)
    if known[root].is_finite():
        return known[root]
    # A ball on the very edge of a function's domain reaches over it.
    return arb(
        iv.middle(Enclosures({variable: (z, z) for variable, z in point.items()}).natural(root))
    )
