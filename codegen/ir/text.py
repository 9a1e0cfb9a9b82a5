"""The small pieces of generated source: comments, numbers, calls and function heads."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ...modeling.arithmetic.primitives import INF
from .program import AMBIENT, parameters

POINTERS = "memory: Memory, given: Memory, reals: Reals, integers: Integers"
PASSED = ", ".join(AMBIENT)

# A generated kernel: its text, and what the names in that text stand for.
GeneratedFunction = tuple[str, Mapping[str, Any]]


def comment(text: str) -> str:
    """The user's text on one line, harmless in a comment of Python or of C."""
    plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain).rstrip()
    return plain + "." if plain.endswith("\\") else plain


def comment_block(sign: str, lines: Iterable[str]) -> str:
    """The lines as comments that start with `sign`."""
    return "\n".join(f"{sign} {comment(line)}".rstrip() for line in lines)


def number(value: float) -> str:
    if isinstance(value, int):
        return repr(value)
    return {INF: "INF", -INF: "-INF"}.get(value) or repr(float(value))


def call_text(kernel: Callable[..., Any], args: Sequence[str]) -> str:
    """A call with these arguments, and with the pointers that the kernel asks for."""
    rest = iter(args)
    passed = [name if name in AMBIENT else next(rest) for name in parameters(kernel)]
    return f"{kernel.__name__}({', '.join(passed)})"


def function_text(name: str, more_parameters: str, doc: str, body: Sequence[str]) -> str:
    """A kernel that takes the four pointers first, and returns nothing."""
    lines = [f"def {name}({POINTERS}{more_parameters}) -> None:", f'    """{doc}"""']
    return "\n".join(lines + [f"    {line}".rstrip() for line in body]) + "\n"
