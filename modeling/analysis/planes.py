"""Affine abstractions: a plane below and a plane above a function, proved on a box."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic import intervals as iv
from ..arithmetic.exact import nearest, scalar
from ..arrays import Array
from ..errors import BoundwiseError
from ..expressions.graph import Node, Variable, combine, describe, ordered, terms_of
from ..expressions.ranges import is_finite
from ..inclusion.abstraction import fit_planes, plane_slopes
from ..inclusion.forms import at_once
from .function_on_box import Problem

CELLS = 2000  # Into which the box of a learned function is cut.
MOST_CUT_ARGUMENTS = 6  # The fit reads every corner of every cell.


@dataclass(frozen=True, eq=False)
class AffineAbstraction:
    """``lower_slope @ x + lower <= f(x) <= upper_slope @ x + upper`` on the box, in exact arithmetic.

    Where the two planes are parallel, `slope` is that of both.
    """

    lower_slope: Array
    upper_slope: Array
    lower: Array
    upper: Array
    symbols: tuple[Any, ...]

    @property
    def slope(self) -> Array:
        if not np.array_equal(self.lower_slope, self.upper_slope):
            raise BoundwiseError("these planes are not parallel. Use lower_slope and upper_slope.")
        return self.lower_slope

    @property
    def formulas(self) -> tuple[Any, Any]:
        """The lower and the upper plane, as exact sympy columns."""

        def exactly(array: Array) -> Any:
            return sp.Matrix(array).applyfunc(sp.Rational)

        point = sp.Matrix(len(self.symbols), 1, self.symbols)
        return (
            exactly(self.lower_slope) * point + exactly(self.lower),
            exactly(self.upper_slope) * point + exactly(self.upper),
        )


def abstract_expressions(problem: Problem, parallel: bool) -> AffineAbstraction:
    slopes = np.zeros((2, len(problem.roots), len(problem.box)))
    offsets = np.zeros((2, len(problem.roots)))
    for i, (place, root) in enumerate(problem.roots.items()):
        slopes[:, i] = _fit_slopes(problem, root, place, parallel)
        for side in (0, 1):
            exact = map(sp.Rational, slopes[side, i].tolist())
            ends = problem.bounder.range(root - combine(zip(exact, problem.box, strict=True)))
            if not is_finite(ends):
                term = problem.unbounded_term(root)
                raise BoundwiseError(
                    f"{describe(term)} in {place} has no finite bound for {problem.where(term)}, so "
                    "no band holds it. Narrow the box."
                )
            offsets[side, i] = ends[side]
    return AffineAbstraction(slopes[0], slopes[1], offsets[0], offsets[1], problem.symbols)


def _fit_slopes(problem: Problem, root: Node, place: str, parallel: bool) -> Array:
    for variable in ordered(root.variables):
        if not is_finite(problem.box[variable]):
            raise BoundwiseError(
                f"an affine abstraction of {place} needs a finite range for {variable.name!r}, but "
                f"the box has {problem.where(variable)}."
            )
    # The linear terms need no LP, whose tolerance would blur them.
    terms = terms_of(root)
    curved = combine((c, term) for term, c in terms.items() if not isinstance(term, Variable))
    slopes = [
        [nearest(scalar(terms.get(v, sp.S.Zero))) + fitted.get(v, 0.0) for v in problem.box]
        for fitted in plane_slopes(curved, problem.box, list(problem.box), parallel)
    ]
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def abstract_envelope(
    enclose: Callable[[Array], Array], box: Array, symbols: tuple[Any, ...], parallel: bool
) -> AffineAbstraction:
    """`enclose` takes boxes, of the shape (count, arguments, 2), to the function's range on each."""
    free = np.flatnonzero(box[:, 0] < box[:, 1])
    cut = free[:MOST_CUT_ARGUMENTS]
    count = max(2, int(CELLS ** (1 / len(cut)))) if len(cut) else 1
    edges = [np.linspace(a, b, count + 1 if j in cut else 2) for j, (a, b) in enumerate(box)]
    cells = np.array(list(product(*(np.column_stack([e[:-1], e[1:]]) for e in edges))))
    low, high = enclose(cells).T

    slopes = np.zeros((2, len(box)))
    if len(cut):
        # Neighbouring cells share their corners, where the planes must clear them all.
        places = np.array(list(product(range(count), repeat=len(cut))))
        lows, highs = (np.full((count + 1,) * len(cut), end) for end in (np.inf, -np.inf))
        for corner in product((0, 1), repeat=len(cut)):
            np.minimum.at(lows, tuple((places + corner).T), low)
            np.maximum.at(highs, tuple((places + corner).T), high)
        unit = np.array(list(product(np.linspace(-1, 1, count + 1), repeat=len(cut))))
        half = box[cut, 1] / 2 - box[cut, 0] / 2
        slopes[:, cut] = fit_planes(unit, lows.ravel(), highs.ravel(), parallel) / half

    def less_plane(slope: Array) -> tuple[Array, Array]:
        rest: Any = low, high
        for j, m in enumerate(slope.tolist()):
            part = at_once(iv.multiply, (m, m), (cells[:, j, 0], cells[:, j, 1]))
            rest = at_once(iv.subtract, rest, part)
        return rest[0], rest[1]

    lower, upper = less_plane(slopes[0])[0].min(), less_plane(slopes[1])[1].max()
    return AffineAbstraction(slopes[:1], slopes[1:], np.array([lower]), np.array([upper]), symbols)
