"""Spreads work over the cores. Machine code releases the GIL, so threads will do."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count() or 1, thread_name_prefix="boundwise")


def in_parallel(task: Any, count: int, step: int = 1) -> None:
    """Call `task(first, last)` on shares of range(count), one for each core."""
    shares = max(1, min(cores(), -(-count // step)))
    edges = [min(count, -(-count * i // (shares * step)) * step) for i in range(shares + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(task, *share) for share in zip(edges[1:-1], edges[2:], strict=True)]
    try:
        task(edges[0], edges[1])
    finally:
        for other in others:
            other.result()
