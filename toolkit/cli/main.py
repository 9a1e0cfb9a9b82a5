"""The `boundwise` command: picks the work, and turns how it ends into words and a status."""

import io
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ..modeling.errors import BoundwiseError, BoundwiseWarning, for_command_line
from .arguments import parser

BAD_INPUT = 2
BUG = 70  # Python's own status for a crash is 1, which here is a verdict.
SIGNALLED = 128  # Plus the signal's number, as a shell reports it.
SIGPIPE = 13


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        options = parser().parse_args(argv)
        with _plain_warnings(), _tidy_termination():
            from . import commands

            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
            status: int = getattr(commands, options.command)(options)
            sys.stdout.flush()
            return status
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt as stop:
        _say("interrupted.")
        return SIGNALLED + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except BrokenPipeError:
        _drop_output()
        return SIGNALLED + SIGPIPE
    except BoundwiseError as error:
        _say(f"error: {for_command_line(error)}")
    except MemoryError:
        _say("error: out of memory.")
    except OSError as error:
        subject = "" if error.filename is None else f"{error.filename}: "
        _say(f"error: {subject}{error.strerror or error}.")
        _drop_output()
    except Exception:
        traceback.print_exc()
        _say("this is a bug in Boundwise. Please report it, with the plant file.")
        return BUG
    return BAD_INPUT


def _say(message: str) -> None:
    with suppress(OSError):
        print(f"boundwise: {message}", file=sys.stderr, flush=True)


def _drop_output() -> None:
    """If standard output is broken, keep Python from failing on it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _plain_warnings() -> Iterator[None]:
    def show(message: Warning | str, *origin: Any, **more: Any) -> None:
        _say(f"warning: {for_command_line(message)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", BoundwiseWarning)
        warnings.showwarning = show
        yield


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that it too removes an unfinished file."""

    def stop(*cause: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
