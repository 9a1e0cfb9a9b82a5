"""Progress on a terminal, for work that turns out to be long. Nothing shows when piped."""

import sys
import time
from typing import Any, Self

PATIENCE = 1.0  # Seconds before anything is shown.


class ProgressBar:
    """Call it with what is being done and the share that is done; use it as a context."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._since: float | None = None

    def __enter__(self) -> Self:
        terminal = getattr(sys.stderr, "isatty", lambda: False)()
        self._since = time.monotonic() if terminal else None
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._since = None

    def __call__(self, task: str, done: float | None) -> None:
        if self._since is None or time.monotonic() - self._since < PATIENCE:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = (
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TimeElapsedColumn(),
            )
            self._bar = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task(task, total=None if done is None else 1.0)
            self._bar.start()
        self._bar.update(self._task, description=task, completed=done)
