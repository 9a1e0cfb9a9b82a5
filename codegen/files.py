"""Writing a file so that a failure never leaves half of one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

from ..modeling.errors import BoundwiseError

_STANDARD_STREAMS = (1, 2)


@contextmanager
def replacing(path: str | os.PathLike[str], mode: Literal["w", "wb"] = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` once the block ends without an error.

    Text is UTF-8, with line ends as written. A symbolic link is followed, and an existing
    file keeps its permissions. A device or pipe cannot be replaced, so it is written in place.
    An `OSError`, from the block too, becomes a `BoundwiseError`; the exception is
    `BrokenPipeError`, which only says that the reader has seen enough.
    """
    try:
        try:
            existing = os.stat(path)
        except FileNotFoundError:
            existing = None
        if existing is not None and (descriptor := _standard_stream(existing)) is not None:
            # Opening /dev/stdout anew would truncate a file that the shell is appending to.
            with _open(os.dup(descriptor), mode) as file:
                yield file
        elif os.fspath(path).endswith(os.sep) or (existing and not stat.S_ISREG(existing.st_mode)):
            with _open(path, mode) as file:
                yield file
        else:
            target, permissions = Path(os.path.realpath(path)), None
            if existing is not None:
                # A rename would go through even where the user has made the file read-only.
                os.close(os.open(target, os.O_WRONLY))
                permissions = stat.S_IMODE(existing.st_mode)
            with renamed_at_the_end(target, mode, permissions) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise BoundwiseError(f"cannot write {os.fspath(path)!r}: {cause}.") from error


@contextmanager
def renamed_at_the_end(target: Path, mode: str, permissions: int | None) -> Iterator[IO[Any]]:
    """Write a new file beside `target`, and rename it once the block ends without an error.

    The file never allows more than `permissions`. With None, it has those of any new file.
    """
    temporary = target.parent / f".boundwise-{secrets.token_hex(8)}.tmp"
    try:
        with _open(temporary, mode.replace("w", "x"), permissions) as file:
            if permissions is not None:
                temporary.chmod(permissions)  # The umask may have taken some away.
            yield file
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _open(
    target: int | str | os.PathLike[str], mode: str, permissions: int | None = None
) -> IO[Any]:
    opener = None if permissions is None else partial(os.open, mode=permissions)
    if "b" in mode:
        return open(target, mode, opener=opener)
    return open(target, mode, encoding="utf-8", newline="", opener=opener)


def _standard_stream(status: os.stat_result) -> int | None:
    for descriptor in _STANDARD_STREAMS:
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None
