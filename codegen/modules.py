"""Imports generated modules from the cache, where numba keeps their machine code beside them."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from .cache import folder, write_entry
from .pruning import mark_used, prune_daily


def module_name(source: str) -> str:
    """It holds a digest of the text, so stale machine code cannot serve the module."""
    return f"boundwise_observer_{hashlib.sha256(source.encode()).hexdigest()[:32]}"


def import_source(source: str) -> ModuleType:
    content, name = source.encode(), module_name(source)
    if name in sys.modules:
        return sys.modules[name]
    path = folder() / name / f"{name}.py"
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        if not path.is_file() or path.read_bytes() != content:
            write_entry(path, content)
            prune_daily(folder())
    mark_used(path.parent)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def first_call(function: Any, *args: Any) -> Any:
    """Call a numba function, and see that machine code from its cache is as it was written."""
    if getattr(function, "signatures", True) or not function.stats.cache_path:
        return function(*args)
    with intact_machine_code(function):
        return function(*args)


@contextmanager
def intact_machine_code(function: Any) -> Iterator[None]:
    """Delete the damaged files of a cached numba function. Afterwards, vouch for any new ones."""

    def files() -> list[Path]:
        stem = f"{function.__module__}.{function.__qualname__}"
        return list(Path(function.stats.cache_path).glob(f"{stem}*-*.nb?"))

    def checksum(path: Path) -> bytes:
        return hashlib.sha256(path.read_bytes()).digest()

    def is_intact(path: Path) -> bool:
        try:
            return Path(f"{path}.sha256").read_bytes() == checksum(path)
        except OSError:
            return False

    for path in files():
        if not is_intact(path):
            path.unlink(missing_ok=True)
    yield
    for path in files():
        if not is_intact(path):
            with suppress(OSError):
                write_entry(Path(f"{path}.sha256"), checksum(path))
