"""Forward-backward contraction (HC4) of a box by one equation."""

from collections.abc import Container
from inspect import signature

from ..arithmetic import intervals as iv
from ..arithmetic.exact import as_factor, doubles
from ..expressions import operations as ops
from ..expressions.graph import Application, Linear, Node, Variable, ordered, walk
from .forms import Enclosures, Value, add_multiple


def contract(
    forward: Enclosures, root: Node, result: Value, free: Container[Node]
) -> dict[Variable, Value]:
    """Narrower boxes for the free variables, which keep every point where the root is in `result`.

    `result` must already lie within the root's natural enclosure.
    """
    compute, nodes = forward.compute, walk([root])
    narrowed: dict[Node, Value] = {root: result}

    def wanted(node: Node) -> bool:
        return any(variable in free for variable in node.variables)

    def narrow(node: Node, value: Value) -> None:
        narrowed[node] = compute(iv.intersect, narrowed.get(node, forward.natural(node)), value)

    for node in reversed(nodes):
        if node not in narrowed:
            continue
        args = [narrowed.get(arg, forward.natural(arg)) for arg in node.args]
        if isinstance(node, Linear):
            sums = _sums_of_others(forward, node, args) if args else []
            for arg, coefficient, others in zip(node.args, node.coefficients, sums, strict=True):
                if wanted(arg) and as_factor(coefficient) is not None:
                    share = narrowed[node]
                    if others is not None:
                        share = compute(iv.subtract, share, others)
                    narrow(arg, add_multiple(compute, None, 1 / coefficient, share))
        elif isinstance(node, Application):
            for arg, inverse in zip(node.args, node.operation.inverse, strict=False):
                if inverse is not None and wanted(arg) and _is_evaluated(node, arg):
                    # The inverse of a monotone function takes the result alone.
                    given = [narrowed[node], *args, *node.extra]
                    narrow(arg, compute(inverse, *given[: len(signature(inverse).parameters)]))
    return {v: narrowed[v] for v in ordered(root.variables) if v in narrowed and v in free}


def _sums_of_others(forward: Enclosures, node: Linear, args: list[Value]) -> list[Value | None]:
    """For each term, the sum of all the rest; a step program drops those that go unused."""
    terms = list(zip(node.coefficients, args, strict=True))
    before = [doubles(node.offset) if node.offset != 0 else None]
    after: list[Value | None] = [None]
    for head, tail in zip(terms[:-1], reversed(terms[1:]), strict=True):
        before.append(add_multiple(forward.compute, before[-1], *head))
        after.append(add_multiple(forward.compute, after[-1], *tail))
    return [
        left if right is None else add_multiple(forward.compute, left, 1, right)
        for left, right in zip(before, reversed(after), strict=True)
    ]


def _is_evaluated(node: Application, arg: Node) -> bool:
    """False where going backward could impose the domain of a branch that is not taken."""
    if node.operation not in (ops.SELECT, ops.SPLICE):
        return True
    return not any(isinstance(part, Application) and part.operation.needs for part in walk([arg]))
