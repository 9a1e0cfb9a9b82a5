"""Expressions over a box, as the analysis functions take them, and the refusals that they share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.exact import from_float
from ..arithmetic.floating_point import check_arithmetic
from ..arithmetic.primitives import Interval
from ..arrays import Array
from ..errors import BoundwiseError
from ..expressions import operations as ops
from ..expressions.arguments import as_mapping
from ..expressions.assumptions import check_range, warn_of_gaps
from ..expressions.derivatives import break_guard
from ..expressions.from_sympy import Reader, declare
from ..expressions.graph import Application, Node, Variable, describe, ordered
from ..expressions.piecewise import without_blur
from ..expressions.ranges import is_finite, is_pair, outer, read_range
from ..inclusion.branch_and_bound import FOR_DESIGN, THOROUGH, Bounder
from ..inclusion.forms import Enclosures
from ..plants.validation import check_covered, check_defined


@dataclass(frozen=True, eq=False)
class Problem:
    formulas: tuple[Any, ...]  # The user's own, with exact numbers for the floats.
    roots: dict[str, Node]  # Under the words that a message uses for each.
    box: dict[Variable, Interval]
    single: bool  # Whether one expression was given, and not a list.

    @cached_property
    def bounder(self) -> Bounder:
        return Bounder(self.box, THOROUGH)

    @property
    def symbols(self) -> tuple[Any, ...]:
        return tuple(variable.symbol for variable in self.box)

    def jacobian(self, *, finite: bool = False) -> tuple[Array, Array]:
        """Refuses a jump, and with `finite` an unbounded slope too."""
        bounds = np.zeros((2, len(self.roots), len(self.box)))
        column = {variable: j for j, variable in enumerate(self.box)}
        for i, (place, root) in enumerate(self.roots.items()):
            for variable, slope in self.bounder.slopes(root, self.box).items():
                bounds[:, i, column[variable]] = slope
                if not is_finite(slope):
                    self._refuse_jump(root, variable, place)
                    if finite:
                        raise self._steep(root, variable, place)
        return bounds[0], bounds[1]

    def unbounded_term(self, root: Node) -> Node:
        """The innermost part of the root whose range is not finite."""
        bounder = Bounder(self.box, FOR_DESIGN)
        while inner := [arg for arg in root.args if not is_finite(bounder.range(arg))]:
            root = inner[0]
        return root

    def where(self, node: Node) -> str:
        sides = [(variable.name, *self.box[variable]) for variable in ordered(node.variables)]
        return ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in sides[:4])

    def _steep_parts(self, root: Node, variable: Variable) -> Iterator[Node]:
        """The chains of parts whose slope in the variable is not finite, from the outside in."""
        bounder = Bounder(self.box, FOR_DESIGN, self.bounder.gradients)
        whole, stack, seen = Enclosures(self.box), [root], {root}
        while stack:
            yield (node := stack.pop())
            args = node.args
            if isinstance(node, Application) and node.operation in (ops.SELECT, ops.SPLICE):
                low, high = whole.natural(args[0])
                args = args[1:2] if low > 0.5 else args[2:] if high < 0.5 else args[1:]
            for arg in args:
                slope = bounder.slopes(arg, [variable]).get(variable, (0.0, 0.0))
                if arg not in seen and not is_finite(slope):
                    seen.add(arg)
                    stack.append(arg)

    def _refuse_jump(self, root: Node, variable: Variable, place: str) -> None:
        for node in self._steep_parts(root, variable):
            if isinstance(node, Application) and node.operation.jumps and self._may_jump(node):
                raise BoundwiseError(
                    f"{describe(node)} in {place} can jump for {self.where(node)}, so it has no "
                    f"slope in {variable.name!r}. Keep the box off the jump, or write a "
                    "continuous form, such as one with tanh, Abs, Min or Max."
                )

    def _may_jump(self, node: Application) -> bool:
        if node.operation is ops.SELECT:
            low, high = self.bounder.range(node.args[0])
            return low < 0.5 < high
        return not is_finite(self.bounder.range(break_guard(node)))

    def _steep(self, root: Node, variable: Variable, place: str) -> BoundwiseError:
        *_, term = self._steep_parts(root, variable)
        needs = term.operation.needs if isinstance(term, Application) else ""
        return BoundwiseError(
            f"{describe(term)} in {place} has no finite bound on its slope in {variable.name!r} "
            f"for {self.where(term)}. Narrow the box"
            + (f", with a margin around what the term needs: {needs}." if needs else ".")
        )


def read_problem(exprs: Any, box: Any) -> Problem:
    check_arithmetic()
    sides: dict[Variable, Interval] = {}
    for symbol, ends in as_mapping(box, "box", "{symbol: (lower, upper)}").items():
        variable = declare(symbol, "a key of the box")
        if any(other.name == variable.name for other in sides):
            raise BoundwiseError(
                f"two different symbols in the box are named {variable.name!r}. Rename one of them."
            )
        what = f"the range of {variable.name!r}"
        shown = read_range(ends, what)
        sides[variable] = outer((_as_given(ends[0], shown[0]), _as_given(ends[1], shown[1])))
        if sides[variable][0] > sides[variable][1]:
            raise BoundwiseError(f"{what} is reversed: {ends}. Write it as (lower, upper).")
        check_range(variable, shown, what)
        warn_of_gaps(variable, sides[variable])

    is_matrix = isinstance(exprs, sp.MatrixBase) or getattr(exprs, "ndim", 0) == 2
    if is_matrix and min(exprs.shape) > 1:
        raise BoundwiseError(
            f"the expressions must be one row or column, but have the shape {exprs.shape}."
        )
    single = not (is_matrix or is_pair(exprs))
    given = [exprs] if single else list(sp.Matrix(exprs) if is_matrix else exprs)
    reader = Reader(
        {variable.symbol: variable for variable in sides}, "Give it a range in the box."
    )
    places = {"the expression" if single else f"expression {i}": f for i, f in enumerate(given)}
    reader.check_size(places)
    roots = {}
    for place, expression in places.items():
        root = roots[place] = without_blur(reader.read(expression, place))
        for call in ordered(root.variables.difference(sides)):
            raise BoundwiseError(
                f"{place} calls the unknown function {call.name}, which has no formula to "
                "analyse. Put a symbol in its place, and give that a range in the box."
            )
        check_defined([root], sides, place, "the box")
    check_covered(reader.gaps, sides, "the box")
    formulas = tuple(
        formula.xreplace({number: from_float(number) for number in formula.atoms(sp.Float)})
        for formula in map(sp.sympify, given)
    )
    return Problem(formulas, roots, sides, single)


def _as_given(end: Any, read: Any) -> Any:
    """A float in a box is the double that it is, and not the decimal that it is in a model."""
    is_float = isinstance(end, float | np.floating | sp.Float) and read.is_finite
    if not is_float:
        return read
    return sp.Rational(end) if isinstance(end, sp.Float) else sp.Rational(*end.as_integer_ratio())
