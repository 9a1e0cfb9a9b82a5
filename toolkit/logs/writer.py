"""Writes a table as CSV, in digits that read back to the same doubles."""

import re
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Leading apostrophes count too, so that no two names are defused to the same text.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@＝＋－＠])")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^[\s#]|\s$')
_NUMERAL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?")  # A stamp too long for a double.
_CELLS_AT_ONCE = 1 << 17


def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def undo_defuse(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


class TableWriter:
    """Write a header at once, then rows as they come. Open `file` with ``newline=""``."""

    def __init__(self, file: IO[str], header: Sequence[str]) -> None:
        self._file = file
        self._width = len(header)
        file.write(",".join(map(_text_cell, header)) + "\n")

    def write(self, columns: Sequence[ArrayLike]) -> None:
        """Append and flush rows, given as one 1-D array per name in the header.

        Floats, integers, booleans (as 0 and 1), datetime64 and text are written.
        """
        arrays = [np.asarray(column) for column in columns]
        shapes = [array.shape for array in arrays]
        if len(arrays) != self._width or len(set(shapes)) != 1 or arrays[0].ndim != 1:
            raise ValueError(f"expected {self._width} columns of one length, got shapes {shapes}")
        rows_at_once = max(1, _CELLS_AT_ONCE // self._width)
        for start in range(0, len(arrays[0]), rows_at_once):
            cells = [_cells(array[start : start + rows_at_once]) for array in arrays]
            self._file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")
        self._file.flush()


def _cells(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind == "b":
        column = column.astype(np.uint8)
    if column.dtype.kind in "fiu":
        return list(map(repr, column.tolist()))
    if column.dtype.kind == "M":
        return np.datetime_as_string(column).tolist()
    texts = map(str, column.tolist())
    return [text if _NUMERAL.fullmatch(text) else _text_cell(text) for text in texts]


def _text_cell(text: str) -> str:
    text = defuse(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
