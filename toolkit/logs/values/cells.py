"""Rows of cells on their way from a file, and how a refusal points at one."""

import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ...modeling.errors import BoundwiseError, BoundwiseWarning, Option, option

Cell = str | float
Column = Sequence[Cell] | NDArray[Any]  # Cells to be read, or numbers, datetime64 or timedelta64.
Words = list[str | Option]  # Parts of a message.


@dataclass(frozen=True)
class Batch:
    """Rows, with the numbers that an editor shows for them. An empty line has no cells."""

    rows: Sequence[Sequence[Cell]]
    numbers: Sequence[int]
    progress: float | None
    is_cut: bool = False  # Whether the last row lacks its line end.


@dataclass(frozen=True)
class Voice:
    """How messages name one log. `name` is empty if there is no other."""

    before_refusals: str = ""
    name: str = ""
    prefix: str = ""  # What makes the choice of a column one for this log alone.

    def refuse(self, *cause: object) -> BoundwiseError:
        return BoundwiseError(self.before_refusals, *cause)

    def warn(self, *parts: object) -> None:
        warning = BoundwiseWarning(f"in {self.name}, " if self.name else "", *parts)
        warnings.warn(warning, stacklevel=2)


@dataclass(frozen=True)
class Place:
    """A stretch of one column."""

    header: str
    numbers: Sequence[int] | NDArray[Any]
    voice: Voice = Voice()
    remedy: str = "Leave a missing sample empty."  # For a cell that is no number.

    def refuse(self, index: int, *cause: str | Option) -> BoundwiseError:
        return self.voice.refuse(
            f"row {self.numbers[index]}, column {shown(self.header)}: ", *cause
        )


def column_option(name: str, header: str = "HEADER") -> Option:
    """The option that chooses a column, quoted as a shell needs it."""
    return Option(
        f"columns={{{name!r}: {header!r}}}", f"--column {shlex.quote(f'{name}={header}')}"
    )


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
