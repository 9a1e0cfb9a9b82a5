"""Gathers the source text of kernels, with every kernel and constant that they use.

A kernel is a plain Python function, in a small subset, whose text the back ends print.
"""

import ast
import builtins
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import FunctionType
from typing import Any

from ...modeling.arithmetic import primitives
from ..kernels import memory, settings, stages
from .text import GeneratedFunction

# Each back end defines these itself.
PRIMITIVES = frozenset(
    name for name, value in vars(primitives).items() if callable(value) and name[0].islower()
) | {"offset", "whole", "INF"}
TYPES = frozenset({"Interval", "Memory", "Reals", "Integers"})


@dataclass
class Kernels:
    """Constants and functions, each function after those that it calls."""

    values: Mapping[str, Any]  # The program's settings.
    supplied: Mapping[str, GeneratedFunction]
    constants: dict[str, int | float] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    _included: dict[str, Any] = field(default_factory=dict)

    def include(self, name: str, value: Any = None) -> None:
        if name in PRIMITIVES | TYPES:
            return
        if name in self._included:
            assert name in self.supplied or self._included[name] == value, (
                f"{name} has two meanings"
            )
            return
        self._included[name] = value
        if name in self.supplied:
            self._add_function(name, *self.supplied[name])
        elif isinstance(value, FunctionType):
            assert value.__module__ != stages.__name__, f"the program has no stage {name}"
            self._add_function(name, _source(value), value.__globals__)
        else:
            assert isinstance(value, int | float), f"a kernel cannot use {name}"
            self.constants[name] = self.values[name] if hasattr(settings, name) else value

    def defined_in(self, package: str) -> list[str]:
        """The names of the kernels that come from the package."""
        homes = {name: getattr(self._included[name], "__module__", "") for name in self.functions}
        return [name for name, home in homes.items() if home.startswith(f"{package}.")]

    def _add_function(self, name: str, text: str, scope: Mapping[str, Any]) -> None:
        flags = {key: value for key, value in self.values.items() if isinstance(value, bool)}
        if any(f"if {flag}:" in text for flag in flags):
            text = _resolve_flags(text, flags)
        for used in outer_names(ast.parse(text)):
            self.include(used, scope.get(used, getattr(memory, used, None)))
        self.functions[name] = text


def outer_names(function: ast.AST) -> list[str]:
    """The names that a function reads and that are neither its own nor Python's, in their order."""
    nodes = list(ast.walk(function))
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    local |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    names.sort(key=lambda node: (node.lineno, node.col_offset))
    return [node.id for node in names if node.id not in local and not hasattr(builtins, node.id)]


@cache
def _source(function: Callable[..., Any]) -> str:
    return textwrap.dedent(inspect.getsource(function))


def _resolve_flags(text: str, flags: Mapping[str, bool]) -> str:
    """Replace each ``if FLAG:`` by the branch that is taken, keeping its comments."""
    while True:
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.If) and getattr(node.test, "id", None) in flags:
                break
        else:
            return text
        lines = text.splitlines(keepends=True)
        taken = node.body if flags[ast.unparse(node.test)] else node.orelse
        kept = lines[taken[0].lineno - 1 : taken[-1].end_lineno] if taken else []
        lines[node.lineno - 1 : node.end_lineno] = [line.removeprefix("    ") for line in kept]
        text = "".join(lines)
