"""Rows of cells on their way from a file, and how a refusal points at one."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..modeling.errors import BoundwiseError, Option, option

Cell = str | float


@dataclass(frozen=True)
class Batch:
    """Rows, with the numbers that an editor shows for them. An empty line has no cells."""

    rows: Sequence[Sequence[Cell]]
    numbers: Sequence[int]
    progress: float | None


@dataclass(frozen=True)
class Place:
    """A stretch of one column."""

    header: str
    numbers: Sequence[int]

    def refuse(self, index: int, *cause: str | Option) -> BoundwiseError:
        return BoundwiseError(f"row {self.numbers[index]}, column {shown(self.header)}: ", *cause)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def shown(cell: object, most: int = 60) -> str:
    """Quote a cell for a message."""
    text = str(cell)
    return repr(text if len(text) <= most else text[:most] + "...")


def encoding_advice(text: str) -> tuple[str | Option, ...]:
    """The parts of a sentence to add to a refusal, if the text holds bytes that did not decode."""
    if any("\udc80" <= character <= "\udcff" for character in text):
        advice = " The text is in another encoding: save it as UTF-8, or give "
        return advice, option("encoding", "cp1252"), ", say."
    return ()
