"""`Block`, the form in which every kind of source hands over its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .columns import Layout
from .values.cells import Column


@dataclass(frozen=True)
class Block:
    """Consecutive rows of samples. `column` takes a position in the layout's headers."""

    layout: Layout
    column: Callable[[int], Column]
    numbers: Sequence[int]
    progress: float | None
    live: bool = False  # Whether the rows come as they happen.
    delimiter: str | None = None
    zoned: frozenset[int] = frozenset()  # The columns of dates that were converted to UTC.
