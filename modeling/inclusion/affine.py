"""How to take the affine forms of some expressions, as a list of steps that a kernel runs on any box.

An affine form is linear in the variables and in one error for each nonlinear step. Few and large
steps give small errors, so whatever depends on a single subexpression is one step, a *curve*.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from ..arithmetic.exact import Number, as_factor
from ..expressions import operations as ops
from ..expressions.derivatives import Gradients
from ..expressions.graph import (
    ZERO,
    Application,
    Linear,
    Linearization,
    Node,
    Variable,
    apply,
    combine,
    constant,
    factors_of,
    fresh,
    offset_of,
    terms_of,
    walk,
)
from ..expressions.table_data import TableData


@dataclass(frozen=True)
class Leaf:
    """A variable, which gets a symbol; or an expression in known inputs, which needs none."""

    node: Node


@dataclass(frozen=True)
class Sum:
    known: Node
    terms: tuple[tuple[float, int], ...]  # A coefficient's nearest double, and an earlier step.


@dataclass(frozen=True)
class Product:
    left: int
    right: int
    is_linear: bool  # One factor is known.


@dataclass(frozen=True)
class Smooth:
    """A curve, with its slope; or a surface, with its second derivative in each argument."""

    arguments: tuple[int, ...]
    variables: tuple[Variable, ...]  # These stand for the arguments.
    function: Node
    derivatives: tuple[Node, ...]


@dataclass(frozen=True)
class Lookup:
    arguments: tuple[int, ...]
    table: TableData


@dataclass(frozen=True)
class Branch:
    truth: int
    first: int
    second: int


@dataclass(frozen=True)
class Either:
    """Two steps that differ by whole periods of the output that they stand in."""

    first: int
    second: int


Step = Leaf | Sum | Product | Smooth | Lookup | Branch | Either


def has_error(step: Step) -> bool:
    return isinstance(step, Smooth | Lookup | Branch) or (
        isinstance(step, Product) and not step.is_linear
    )


def _may_skip_undefined(node: Node, core: Node | None) -> bool:
    """A curve needs its argument to have a value, which a branch that is not taken need not have."""
    if (
        not isinstance(node, Application)
        or node.operation.linearization is not Linearization.BRANCH
    ):
        return False
    below = walk([core] if core else [])
    return any(
        isinstance(n, Application) and (n.operation.needs or n.operation.breaks) for n in below
    )


class AffineProgram:
    def __init__(
        self, roots: Sequence[Node], known: Container[Variable], periods: Sequence[Number] = ()
    ) -> None:
        """`periods` has one entry for each root that counts modulo it, and None for any other."""
        self._known = known
        self._numbers: dict[Step, int] = {}
        self._steps_of: dict[Node, int] = {}
        self._cores: dict[Node, Node | None] = {}
        self._placeholders = fresh("first argument"), fresh("second argument")
        self._gradients = Gradients()
        self.roots = [
            self._step_of(root) if period is None else self._wrapping(root, period)
            for root, period in zip(roots, periods or [None] * len(roots), strict=True)
        ]

    @property
    def steps(self) -> list[Step]:
        """Each after those that it reads."""
        return list(self._numbers)

    def is_uncertain(self, node: Node) -> bool:
        return self._core(node) is not None

    def _add(self, step: Step) -> int:
        return self._numbers.setdefault(step, len(self._numbers))

    def _core(self, root: Node) -> Node | None:
        """The one subexpression that the root is a function of, or itself; None if it is known."""
        for node in walk([root], self._cores):
            inner = {self._cores[arg] for arg in node.args} - {None}
            if isinstance(node, Variable):
                self._cores[node] = None if node in self._known else node
            elif len(inner) > 1 or (inner and _may_skip_undefined(node, *inner)):
                self._cores[node] = node
            else:
                self._cores[node] = next(iter(inner), None)
        return self._cores[root]

    def _is_affine(self, node: Node) -> bool:
        """Whether it is affine in its core, with known coefficients."""
        core = self._core(node)
        if core is None or core is node:
            return True
        if isinstance(node, Linear):
            return all(map(self._is_affine, node.args))
        varying = [factor for factor in factors_of(node) if self._core(factor)]
        return varying != [node] and len(varying) == 1 and self._is_affine(varying[0])

    def _has_one_affine_argument(self, node: Node) -> bool:
        """And no other that is uncertain. A table in it is then a curve whose knots are known."""
        uncertain = [arg for arg in node.args if self._core(arg)]
        return len(uncertain) == 1 and self._is_affine(uncertain[0])

    def _step_of(self, node: Node) -> int:
        if node not in self._steps_of:
            self._steps_of[node] = self._plan(node)
        return self._steps_of[node]

    def _plan(self, node: Node) -> int:
        core = self._core(node)
        if core is None or isinstance(node, Variable):
            return self._add(Leaf(node))
        if isinstance(node, Linear):
            return self._sum(node)
        assert isinstance(node, Application)
        rule = node.operation.linearization
        if rule is Linearization.PRODUCT:
            return self._product(node)
        if rule is Linearization.TABLE and (core is node or self._has_one_affine_argument(node)):
            return self._add(Lookup(tuple(map(self._step_of, node.args)), *node.extra))
        if core is not node:
            return self._curve(node)
        if rule is Linearization.BRANCH:
            return self._add(Branch(*map(self._step_of, node.args)))
        if rule is Linearization.KINK:  # f(a, b) = b + f(a - b, 0), a curve in the difference.
            first, second = node.args
            return self._step_of(second + apply(node.operation, first - second, ZERO))
        return self._surface(node)

    def _sum(self, node: Node, more: Sequence[tuple[float, int]] = ()) -> int:
        known: list[tuple[Number, Node]] = []
        terms = list(more)
        by_core: dict[Node | None, list[tuple[Number, Node]]] = defaultdict(list)
        for term, coefficient in terms_of(node).items():
            if self._core(term) is None:
                known.append((coefficient, term))
            else:
                by_core[term if self._is_affine(term) else self._core(term)].append(
                    (coefficient, term)
                )
        for group in by_core.values():
            coefficient, term = group[0]
            if len(group) > 1:
                terms.append((1.0, self._curve(combine(group))))
            elif (factor := as_factor(coefficient)) is not None:
                terms.append((factor, self._step_of(term)))
            else:
                terms.append((1.0, self._scaled(constant(coefficient), self._step_of(term))))
        return self._add(Sum(combine(known, offset_of(node)), tuple(terms)))

    def _scaled(self, known: Node, step: int) -> int:
        return self._add(Product(self._step_of(known), step, is_linear=True))

    def _product(self, node: Node) -> int:
        by_core: dict[Node | None, list[Node]] = defaultdict(list)
        for factor in factors_of(node):
            by_core[self._core(factor)].append(factor)
        known = by_core.pop(None, [])
        factors = [
            self._step_of(group[0]) if len(group) == 1 else self._curve(ops.product(*group))
            for group in by_core.values()
        ]
        step = reduce(lambda left, right: self._add(Product(left, right, False)), factors)
        return self._scaled(ops.product(*known), step) if known else step

    def _curve(self, node: Node) -> int:
        core, argument = self._core(node), self._placeholders[0]
        assert core is not None
        (function,) = ops.substitute([node], {core: argument})
        slope = self._derivative(function, argument)
        return self._add(Smooth((self._step_of(core),), (argument,), function, (slope,)))

    def _surface(self, node: Application) -> int:
        variables = self._placeholders
        function = apply(node.operation, *variables, extra=node.extra)
        curvatures = (self._derivative(self._derivative(function, v), v) for v in variables)
        arguments = tuple(map(self._step_of, node.args))
        return self._add(Smooth(arguments, variables, function, tuple(curvatures)))

    def _derivative(self, node: Node, variable: Variable) -> Node:
        return self._gradients.of(node).get(variable, ZERO)

    def _wrapping(self, root: Node, period: Number) -> int:
        """A bearing jumps by a turn behind the sensor, where the opposite one plus pi does not."""
        bearings = []
        for term, coefficient in terms_of(root).items():
            is_bearing = isinstance(term, Application) and term.operation is ops.ATAN2
            if is_bearing and (coefficient * 2 * sp.pi / period).is_Integer:
                opposite = apply(ops.ATAN2, *(-arg for arg in term.args)) + sp.pi
                either = self._add(Either(self._step_of(term), self._step_of(opposite)))
                bearings.append((1.0, self._scaled(constant(coefficient), either)))
                root -= coefficient * term
        return self._sum(root, bearings)
