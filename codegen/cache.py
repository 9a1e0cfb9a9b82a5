"""Designs and machine code, kept by content in a folder that only their user can write.

An entry is never changed: it is written whole under a temporary name, and carries a checksum.
Whatever is missing, corrupt or unwritable is made again.
"""

import atexit
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from ..modeling.errors import BoundwiseError
from .files import renamed_at_the_end
from .pruning import mark_used, prune_daily

T = TypeVar("T")

HASHED_LAYERS = ("modeling", "codegen", "observers")  # All that shapes a design, or is pickled.


def folder() -> Path:
    """$BOUNDWISE_CACHE, or the user's cache folder; a temporary one if that is not private."""
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        path = Path(os.environ.get("BOUNDWISE_CACHE") or Path(home) / "boundwise").absolute()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Entries are code, so nobody else may have been able to put one there.
        status = path.stat()
        private = os.name != "posix" or (
            status.st_uid == os.geteuid() and not status.st_mode & 0o22
        )
        if private and os.access(path, os.W_OK):
            return path
    return _temporary_folder()


@cache
def _temporary_folder() -> Path:
    path = Path(tempfile.mkdtemp(prefix="boundwise-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


@cache
def toolchain() -> str:
    """A digest of our own source, and of the libraries that shape a design."""
    from importlib.metadata import version

    digest = hashlib.sha256(sys.version.encode())
    for name in ("sympy", "numpy", "scipy", "highspy", "python-flint"):
        digest.update(version(name).encode())
    for layer in HASHED_LAYERS:
        for name, path in source_files(layer).items():
            digest.update(f"{layer}/{name}\0".encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def source_files(layer: str) -> dict[str, Path]:
    """Every file of one of our packages, at any depth and of any kind, by its name in there."""
    spec = find_spec(f"boundwise.{layer}")
    paths = {
        name.as_posix(): path
        for root in map(Path, (spec and spec.submodule_search_locations) or ())
        for path in root.rglob("*")
        for name in [path.relative_to(root)]
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }
    if "__init__.py" not in paths:
        # A key without the source would serve designs that other code has made.
        raise BoundwiseError(
            f"cannot find the source of boundwise.{layer}, which the cache's key must cover. "
            "Install Boundwise again, as plain files."
        )
    return dict(sorted(paths.items()))


def remembered(key: str, make: Callable[[], T]) -> T:
    """What `make` gave for this key before, or else what it gives now."""
    name = hashlib.sha256((toolchain() + key).encode()).hexdigest()[:40]
    path = folder() / f"{name}.design"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(name.encode() + stored[32:]).digest() == stored[:32]:
            mark_used(path)
            return pickle.loads(stored[32:])
    value = make()
    body = pickle.dumps(value)
    with suppress(OSError):
        write_entry(path, hashlib.sha256(name.encode() + body).digest() + body)
    prune_daily(path.parent)
    return value


def write_entry(path: Path, content: bytes) -> None:
    with renamed_at_the_end(path, "wb", permissions=0o600) as file:
        file.write(content)
