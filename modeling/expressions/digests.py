"""Digests of what an expression means. Saved observers hold them, so they must never change."""

import hashlib
from typing import Any
from weakref import WeakKeyDictionary

from ..arithmetic.exact import Number, spelled
from .graph import Application, Linear, Node, Variable, factors_of, walk
from .operations import as_written
from .unknown_functions import Call


def digest_of(parts: Any) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


_contents: WeakKeyDictionary[Node, str] = WeakKeyDictionary()


def content(root: Node) -> str:
    """A digest of what an expression means, which does not depend on the order of its terms."""
    known = _contents
    root = root if root in known else as_written(root)
    for node in walk([root], known):
        args = [known[arg] for arg in node.args]
        parts: Any
        if isinstance(node, Call):
            parts = [node.function.name, [content(argument) for argument in node.arguments]]
        elif isinstance(node, Variable):
            parts = node.name
        elif isinstance(node, Linear):
            terms = sorted(zip(args, map(_spelled, node.coefficients), strict=True))
            parts = (_spelled(node.offset), terms)
        elif isinstance(node, Application):
            if node.operation.name == "product":  # However its factors are grouped.
                args = sorted(map(content, factors_of(node)))
            parts = (node.operation.name, args, node.extra)
        known[node] = digest_of(parts)
    return known[root]


def _spelled(number: Number) -> str:
    """As saved observers know it."""
    if not number.is_Rational:
        return str(number)
    if max(abs(number.p), number.q).bit_length() < 4000:
        return f"{number.p}/{number.q}"
    return f"#{spelled(number)}"
