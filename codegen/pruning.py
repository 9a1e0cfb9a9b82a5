"""Keeps the cache small. It deletes only what has the name of one of the cache's own entries."""

import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

DAY = 86_400.0
LONGEST_UNUSED = 30 * DAY
MOST_BYTES = 10**9

_ENTRY = re.compile(
    r"[0-9a-f]{40}\.design|boundwise_observer_[0-9a-f]{32}|\.boundwise-[0-9a-f]{16}\.tmp"
)
_STAMP = "boundwise.pruned"


def mark_used(entry: Path) -> None:
    with suppress(OSError):
        os.utime(entry)


def prune_daily(folder: Path) -> None:
    """Drop what has long been unused, and then the least recently used until the rest fits.

    What was used today stays, since a running process may be about to read it.
    """
    now, stamp = time.time(), folder / _STAMP
    with suppress(OSError):
        if stamp.exists() and abs(now - stamp.stat().st_mtime) < DAY:
            return
        stamp.touch(mode=0o600)
        kept = 0
        for used, size, entry in sorted(_entries(folder), reverse=True):
            kept += size
            if now - used > (DAY if kept > MOST_BYTES else LONGEST_UNUSED):
                if entry.is_dir():
                    shutil.rmtree(entry, ignore_errors=True)
                else:
                    entry.unlink(missing_ok=True)


def _entries(folder: Path) -> list[tuple[float, int, Path]]:
    """When each was last used, and its bytes."""
    entries = []
    for entry in folder.iterdir():
        with suppress(OSError):  # Another process may be pruning too.
            if _ENTRY.fullmatch(entry.name):
                size = sum(path.stat().st_size for path in (entry, *entry.rglob("*")))
                entries.append((entry.stat().st_mtime, size, entry))
    return entries
