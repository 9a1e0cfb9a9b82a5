"""Plants faults by editing text. Text that is no longer there is an error, never a pass."""

import inspect
import re
from functools import cache, reduce
from importlib import import_module
from pkgutil import walk_packages
from types import CodeType


class NotPlanted(Exception):
    """The text to edit has changed. Restate the fault in today's words."""


def pattern_of(text):
    """Matches the text however a formatter spaces and wraps it."""
    return re.compile(r"\s*".join(map(re.escape, re.findall(r"\w+|\S", text))))


class TextEdit:
    """An edit of generated modules. A module may lack the text, so `count` says how often it took."""

    def __init__(self, old, new):
        self._pattern, self._new, self.count = pattern_of(old), new, 0

    def __call__(self, text):
        text, count = self._pattern.subn(lambda match: self._new, text)
        self.count += count
        return text


@cache
def design_modules():
    """All that a design may run. A design that comes from the cache imports few of them."""
    layers = [import_module(f"boundwise.{name}") for name in ("modeling", "codegen", "observers")]
    return [
        import_module(found.name)
        for layer in layers
        for found in walk_packages(layer.__path__, f"{layer.__name__}.")
    ]


def plant_in_source(monkeypatch, old, new):
    """Edit the one function of the package that holds the text."""
    pattern = pattern_of(old)
    places = [
        (module, match)
        for module in design_modules()
        for match in pattern.finditer(inspect.getsource(module))
    ]
    if len(places) != 1:
        raise NotPlanted(f"{old!r} is in {len(places)} places of the package")
    ((module, match),) = places
    before, after = match.string[: match.start()], match.string[match.end() :]
    code, line = compile(before + new + after, module.__file__, "exec"), before.count("\n") + 1
    function = module
    while not inspect.isfunction(function):  # Down through any classes.
        inner = [part for part in code.co_consts if isinstance(part, CodeType)]
        code = max((c for c in inner if c.co_firstlineno <= line), key=lambda c: c.co_firstlineno)
        function = inspect.unwrap(reduce(getattr, code.co_qualname.split("."), module))
    monkeypatch.setattr(function, "__code__", code)
