"""Forward-backward contraction (HC4) of a box by one equation."""

import heapq
from collections.abc import Container, Iterator
from functools import partial, reduce
from inspect import signature

from ..arithmetic import intervals as iv
from ..arithmetic.exact import as_factor, doubles
from ..arithmetic.inverses import either_case, first_empty
from ..expressions.graph import Application, Linear, Node, Variable, ordered, walk
from ..expressions.segments import is_branching
from .forms import Enclosures, Value, add_multiple

MOST_IN_CASES = 1500  # Nodes. Cases within cases multiply, so beyond this they are not told apart.


def contract(
    forward: Enclosures, root: Node, result: Value, free: Container[Node]
) -> dict[Variable, Value]:
    """Narrower boxes for the free variables, which keep every point where the root is in `result`.

    `result` must already lie within the root's natural enclosure.
    """
    narrowed, _ = _Backward(forward, free, root).sweep({root: result})
    return {v: narrowed[v] for v in ordered(root.variables) if v in narrowed and v in free}


class _Backward:
    def __init__(self, forward: Enclosures, free: Container[Node], root: Node) -> None:
        self._forward, self._compute, self._free = forward, forward.compute, free
        self._position = {node: i for i, node in enumerate(walk([root]))}
        self._room = MOST_IN_CASES

    def sweep(self, results: dict[Node, Value]) -> tuple[dict[Node, Value], list[Value]]:
        """What the results leave of each node; and those intervals in which two findings met."""
        compute, natural = self._compute, self._forward.natural
        narrowed, meetings = dict(results), list(results.values())
        pending = [(-self._position[node], node) for node in results]
        heapq.heapify(pending)
        while pending:
            node = heapq.heappop(pending)[1]
            for arg, value in self._implied(node, narrowed):
                is_new = arg not in narrowed
                narrowed[arg] = compute(iv.intersect, narrowed.get(arg, natural(arg)), value)
                if is_new:
                    heapq.heappush(pending, (-self._position[arg], arg))
                if not is_new or isinstance(arg, Variable):
                    meetings.append(narrowed[arg])
        return narrowed, meetings

    def _is_wanted(self, node: Node) -> bool:
        return any(variable in self._free for variable in node.variables)

    def _implied(self, node: Node, narrowed: dict[Node, Value]) -> Iterator[tuple[Node, Value]]:
        compute, result = self._compute, narrowed[node]
        args = [narrowed.get(arg, self._forward.natural(arg)) for arg in node.args]
        if isinstance(node, Linear):
            sums = _sums_of_others(self._forward, node, args) if args else []
            for arg, coefficient, others in zip(node.args, node.coefficients, sums, strict=True):
                if self._is_wanted(arg) and as_factor(coefficient) is not None:
                    share = result if others is None else compute(iv.subtract, result, others)
                    yield arg, add_multiple(compute, None, 1 / coefficient, share)
        elif is_branching(node) and self._room > 0 and self._is_wanted(node):
            yield from self._by_cases(node, result, args)
        elif isinstance(node, Application):
            for arg, inverse in zip(node.args, node.operation.inverse, strict=False):
                if inverse is not None and self._is_wanted(arg) and _is_evaluated(node, arg):
                    # The inverse of a monotone function takes the result alone.
                    given = [result, *args, *node.extra]
                    yield arg, compute(inverse, *given[: len(signature(inverse).parameters)])

    def _by_cases(
        self, node: Node, result: Value, args: list[Value]
    ) -> Iterator[tuple[Node, Value]]:
        """Go back through each branch under its own condition, and join what the two leave."""
        compute, truth, cases = self._compute, node.args[0], []
        for branch, values, holds in zip(node.args[1:], args[1:], (1.0, 0.0), strict=True):
            assumed = compute(iv.intersect, args[0], (holds, holds))
            results = {truth: assumed} if _is_evaluated(node, truth) else {}
            narrowed, meetings = self.sweep(
                results | {branch: compute(iv.intersect, values, result)}
            )
            self._room -= len(narrowed)
            cases.append((narrowed, reduce(partial(compute, first_empty), meetings, assumed)))
        for variable in ordered(v for v in node.variables if v in self._free):
            whole = self._forward.natural(variable)
            left = [part for own, witness in cases for part in (own.get(variable, whole), witness)]
            yield variable, compute(either_case, *left)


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


def _is_evaluated(node: Node, arg: Node) -> bool:
    """False where going backward could impose the domain of a branch that is not taken."""
    if not is_branching(node):
        return True
    return not any(isinstance(part, Application) and part.operation.needs for part in walk([arg]))
