"""The exact expression graph. Equal expressions are one object, and sums are always collected."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import sympy as sp

from ..arithmetic.exact import Number, is_real, spelled
from ..arithmetic.primitives import Interval

Kernel = Callable[..., Interval]

LARGEST_SHOWN = 40  # Operations, in an expression that a message spells out.


class Linearization(Enum):
    """How an operation gets its affine form, where its arguments vary apart from each other."""

    SMOOTH = "from its enclosure and its derivatives"
    PRODUCT = "about the middles of its factors"
    KINK = "through the difference of its two arguments, since adding to both adds to it"
    BRANCH = "from the forms of its two branches"
    TABLE = "from the knots inside the box"


@dataclass(frozen=True, eq=False)
class Operation:
    """All that Boundwise knows of one operation. An exponent or a table follows the arguments."""

    name: str
    symbolic: Callable[..., Any]  # Builds it in sympy.
    enclosure: Kernel
    precise: Callable[..., Any]  # Its value in flint's balls, for simulation.
    # Its slope in each argument, from its own node and the arguments; None for zero.
    derivative: Callable[..., Sequence[Node | None]]
    inverse: Sequence[Kernel | None]  # One for each argument.
    # Where the mean-value theorem fails: a `breaks_...` kernel and its arguments.
    breaks: Callable[..., tuple[Any, ...]] | None = None
    needs: str = ""  # What the arguments must satisfy, if it is not defined everywhere.
    jumps: bool = False
    switches: bool = False  # Whether its slope at one point may hide that it changes elsewhere.
    head: Any = None  # The sympy class that it is read from, if that takes no rewriting.
    linearization: Linearization = Linearization.SMOOTH


class Node:
    """An expression. Nodes compare by identity, and `order` sorts them the same in every run."""

    args: tuple[Node, ...] = ()
    order: tuple[int, int]  # Depth, then a digest of the structure.
    variables: frozenset[Variable]
    original: Node | None = None  # What the user wrote, if this node restates it.

    def __add__(self, other: Node | Number) -> Node:
        return combine([(1, self), (1, as_node(other))])

    def __sub__(self, other: Node | Number) -> Node:
        return combine([(1, self), (-1, as_node(other))])

    def __rsub__(self, other: Number) -> Node:
        return as_node(other) - self

    def __neg__(self) -> Node:
        return combine([(-1, self)])

    def __rmul__(self, factor: Number) -> Node:
        return combine([(factor, self)])


class Variable(Node):
    """A leaf: something that has a box of its own."""

    def __init__(self, symbol: Any, name: str) -> None:
        self.symbol, self.name = symbol, name
        self.order = (0, _digest(name))
        self.variables = frozenset([self])


class Linear(Node):
    """offset + sum of coefficient * term, where no term is Linear. A constant has no terms."""

    def __init__(self, terms: Mapping[Node, Number], offset: Number) -> None:
        self.args = tuple(ordered(terms))
        self.coefficients = tuple(terms[arg] for arg in self.args)
        self.offset = offset
        _inherit(self, *map(_number_digest, (offset, *self.coefficients)))


class Application(Node):
    """An operation applied to arguments."""

    def __init__(self, operation: Operation, args: tuple[Node, ...], extra: tuple[Any, ...]):
        self.operation, self.args, self.extra = operation, args, extra
        _inherit(self, _digest(operation.name), *map(hash, extra))


class UndefinedConstant(ArithmeticError):
    """An operation on constants has no real value."""


AnyNode = TypeVar("AnyNode", bound=Node)
_interned: WeakValueDictionary[Any, Any] = WeakValueDictionary()


def intern(key: Any, build: Callable[[], AnyNode]) -> AnyNode:
    node = _interned.get(key)
    if node is None:
        node = _interned[key] = build()
    return node


def _digest(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def _number_digest(number: Number) -> int:
    return _digest(spelled(number))


def _inherit(node: Node, *parts: int) -> None:
    depth = 1 + max((arg.order[0] for arg in node.args), default=0)
    node.order = (depth, hash((*parts, *(arg.order[1] for arg in node.args))))
    node.variables = frozenset().union(*(arg.variables for arg in node.args))


def ordered(nodes: Iterable[AnyNode]) -> list[AnyNode]:
    return sorted(nodes, key=lambda node: node.order)


def variable(symbol: Any, name: str) -> Variable:
    return intern(("variable", symbol, name), lambda: Variable(symbol, name))


def fresh(name: str) -> Variable:
    """A variable of our own, which no symbol of the user's can equal."""
    return Variable(sp.Dummy(name, real=True), name)


def terms_of(node: Node) -> dict[Node, Number]:
    if isinstance(node, Linear):
        return dict(zip(node.args, node.coefficients, strict=True))
    return {node: sp.S.One}


def factors_of(node: Node) -> list[Node]:
    """Those of a product, however they are grouped; of anything else, itself."""
    if isinstance(node, Application) and node.operation.linearization is Linearization.PRODUCT:
        return [factor for arg in node.args for factor in factors_of(arg)]
    return [node]


def offset_of(node: Node) -> Number:
    return node.offset if isinstance(node, Linear) else sp.S.Zero


def is_constant(node: Node) -> bool:
    return isinstance(node, Linear) and not node.args


def combine(parts: Iterable[tuple[Number, Node]], offset: Number = sp.S.Zero) -> Node:
    """offset + sum of factor * node, with like terms collected."""
    terms: dict[Node, Number] = {}
    for factor, node in parts:
        if not isinstance(node, Linear):  # The usual case, without sympy's slow arithmetic.
            terms[node] = terms[node] + factor if node in terms else sp.sympify(factor)
            continue
        offset += factor * node.offset
        for term, coefficient in zip(node.args, node.coefficients, strict=True):
            terms[term] = (
                terms[term] + factor * coefficient if term in terms else factor * coefficient
            )
    kept = {term: value for term, value in terms.items() if value is not sp.S.Zero}
    if offset is sp.S.Zero and list(kept.values()) == [sp.S.One]:
        return next(iter(kept))
    return intern((frozenset(kept.items()), offset), lambda: Linear(kept, offset))


def constant(number: Number) -> Node:
    return combine([], sp.sympify(number))


def as_node(value: Node | Number) -> Node:
    return value if isinstance(value, Node) else constant(value)


ZERO, ONE = constant(0), constant(1)


def apply(operation: Operation, *args: Node, extra: tuple[Any, ...] = ()) -> Node:
    if all(map(is_constant, args)):
        value = operation.symbolic(*map(offset_of, args), *extra)
        if not is_real(value):
            raise UndefinedConstant(value)
        return constant(value)
    return intern((operation, args, extra), lambda: Application(operation, args, extra))


def restated(node: Node, original: Node) -> Node:
    """A twin of the node, which remembers the form in which the same function was written."""
    if not isinstance(node, Application) or node is original:
        return original

    def build() -> Node:
        twin = Application(node.operation, node.args, node.extra)
        twin.original, twin.order = original, (node.order[0], original.order[1])
        return twin

    return intern((node.operation, node.args, node.extra, original), build)


def walk(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """Every node under the roots, once and after its arguments, stopping at known ones."""
    visited: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            visited[node] = None
        elif node not in visited and node not in known:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(visited)


def size(*roots: Node) -> int:
    """Roughly the interval operations that it takes to enclose the roots."""
    return sum(len(node.args) if isinstance(node, Linear) else 1 for node in walk(roots))


def repeated_variables(root: Node) -> list[Variable]:
    """Those that occur more than once. Without any, the natural enclosure is the exact range."""
    paths: dict[Node, int] = defaultdict(int, {root: 1})
    for node in reversed(walk([root])):
        for arg in node.args:
            paths[arg] = min(2, paths[arg] + paths[node])
    return ordered(leaf for leaf in root.variables if paths[leaf] > 1)


def symbolic(root: Node) -> Any:
    """The expression in the user's sympy symbols."""
    built: dict[Node, Any] = {}
    for node in walk([root]):
        args = [built[arg] for arg in node.args]
        if isinstance(node, Variable):
            built[node] = node.symbol
        elif node.original and size(node.original) <= LARGEST_SHOWN:
            built[node] = symbolic(node.original)
        elif isinstance(node, Linear):
            products = (c * arg for c, arg in zip(node.coefficients, args, strict=True))
            built[node] = sp.Add(node.offset, *products)
        elif isinstance(node, Application):
            built[node] = node.operation.symbolic(*args, *node.extra)
    return built[root]


def describe(root: Node, longest: int = 70) -> str:
    """A short text for messages and comments; its numbers are rounded."""
    if isinstance(root, Variable):
        return root.name
    if size(root) > LARGEST_SHOWN:
        names = sorted(leaf.name for leaf in root.variables)
        return f"a function of {', '.join(names[:4])}{', ...' if len(names) > 4 else ''}"
    expression = symbolic(root).xreplace({v.symbol: sp.Symbol(v.name) for v in root.variables})
    long = {n: sp.Float(n, 6) for n in expression.atoms(sp.Rational) if n.q > 9}
    text = sp.sstr(expression.xreplace(long), full_prec=False)
    return text if len(text) <= longest else text[: longest - 3] + "..."
