"""Reads a log's cells as correctly rounded doubles, whichever decimal mark they use."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError, Option, option
from .cells import Cell, Place, encoding_advice, shown

_MISSING = frozenset(
    ["", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "nat", "none", "null", "missing"]
    + ["-", "--"]
)
_WORDS = dict.fromkeys(_MISSING, math.nan) | {"true": 1.0, "false": 0.0}
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other} '’])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def _tidy(cell: str) -> str:
    # NFKC would turn 10² into 102, so it is applied only to wide forms and to spaces.
    if not cell.isascii():
        cell = "".join(
            unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c
            for c in cell.replace("\N{MINUS SIGN}", "-")
        )
    return cell.strip().lower()


def _parse(text: str, mark: str) -> float | None:
    match = _NUMBER[mark].fullmatch(text)
    if match is None:
        return None
    try:
        return float(text.replace(match["group"] or " ", "").replace(mark, "."))
    except ValueError:
        return None


def looks_like_sample(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark, or is missing."""
    if not isinstance(cell, str):
        return True
    text = _tidy(cell)
    return text in _WORDS or any(_parse(text, mark) is not None for mark in _NUMBER)


def is_missing(cell: Cell) -> bool:
    return _tidy(cell) in _MISSING if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    return looks_like_sample(cell) and not is_missing(cell)


def refuse_infinite(values: Array, place: Place) -> Array:
    if (infinite := np.isinf(values)).any():
        cause = f"the value is infinite, or too large for a double. {place.remedy}"
        raise place.refuse(int(infinite.argmax()), cause)
    return values


class NumberReader:
    """Reads the numbers of one log, which must all use the same decimal mark."""

    def __init__(self, decimal: str | None, *, expect_comma: bool = False) -> None:
        if decimal not in (None, ".", ","):
            raise BoundwiseError(option("decimal"), f" must be '.' or ',', not {decimal!r}.")
        self._mark = decimal
        self._declared = decimal is not None
        self._expect_comma = expect_comma

    @property
    def mark(self) -> str:
        return self._mark or "."

    def learn_mark(self, columns: Sequence[Sequence[Cell]]) -> None:
        """Take the decimal mark from the first cell that can be read in only one way."""
        if self._mark is not None:
            return
        cells = [c for column in columns for c in column if isinstance(c, str)]
        whole = "".join(cells)
        if "," not in whole:
            self._mark = "." if "." in whole else None
            return
        for text in map(_tidy, cells):
            marks = [mark for mark in _NUMBER if _parse(text, mark) is not None]
            if len(marks) == 1:
                self._mark = marks[0]
                return
        if self._expect_comma:
            self._mark = ","

    def read(self, cells: Sequence[Cell], place: Place) -> Array:
        values = self._read_plain(cells)
        if values is None:
            values = np.array([self._read_cell(cell, i, place) for i, cell in enumerate(cells)])
        return refuse_infinite(values, place)

    def _read_plain(self, cells: Sequence[Cell]) -> Array | None:
        """The fast path, for a column of text with nothing but plain numbers and empty cells."""
        texts = cast(Sequence[str], cells)
        with suppress(TypeError, ValueError):
            whole = "".join(texts)
            # Python's float would take 1_000, and a point whatever the decimal mark.
            if "_" in whole or (self._mark == "," and "." in whole):
                return None
            if self._mark == ",":
                texts = [text.replace(",", ".") for text in texts]
            if "" in texts:
                texts = [text or "nan" for text in texts]
            return np.fromiter(map(float, texts), np.float64, len(texts))
        return None

    def _read_cell(self, cell: Cell, index: int, place: Place) -> float:
        if not isinstance(cell, str):
            return cell
        text = _tidy(cell)
        if text in _WORDS:
            return _WORDS[text]
        mark = self.mark
        value = _parse(text, mark)
        if value is not None and (self._declared or _OTHER_MARK[mark] not in text):
            return value
        rival = _parse(text, _OTHER_MARK[mark])
        if value is not None and rival is None:
            return value
        if text.lstrip("+-") in ("inf", "infinity", "∞"):
            return math.inf
        advice: tuple[str | Option, ...] = ()
        if value is not None:
            cause = f"could be {value:g} or {rival:g}."
            advice = " Give ", option("decimal", "."), " or ", option("decimal", ","), "."
        elif rival is not None:
            cause = f"does not fit the decimal {_MARK_NAMES[mark]} of the rest of the log."
        elif text.startswith("="):
            cause = "is a formula with no saved value. Save the file from a spreadsheet."
        else:
            cause, advice = f"is not a number. {place.remedy}", encoding_advice(cell)
        raise place.refuse(index, f"{shown(cell)} {cause}", *advice)
