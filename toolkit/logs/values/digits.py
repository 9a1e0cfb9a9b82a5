"""Reads the digits of many cells at once, as integers, so that none is rounded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...modeling.arrays import Array
from .cells import Cell

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

ONE = 10**18  # The parts of a whole.
LARGEST = 2**62  # The difference of two such wholes fits an int64.
LONGEST = 80  # Characters.
ROWS_AT_ONCE = 1 << 13

_SIGNS_AND_SPACES = [
    ord(c) for c in "\N{MINUS SIGN}\xa0\u2009\u202f’"
]  # Other scripts have digits.
_POWERS = 10 ** np.arange(15, dtype=np.int64)
# By a digit's place, from 10**-19 to 10**19. Both ends stand for all places beyond.
_IN_WHOLE = np.array([0] * 19 + [10**k for k in range(19)] + [0])
_IN_PART = np.array([0] + [10**k for k in range(18)] + [0] * 20)


def characters(cells: Sequence[Cell]) -> NDArray[np.int32]:
    """A row of code points for each cell, ending in zeros. Numbers and long texts are left out."""
    texts = np.array([c if isinstance(c, str) and len(c) <= LONGEST else "" for c in cells], str)
    return texts.astype(f"U{texts.itemsize // 4 + 1}").view(np.int32).reshape(len(cells), -1)


def are_digits(codes: NDArray[np.int32]) -> Flags:
    return (codes >= ord("0")) & (codes <= ord("9"))


def from_first(flags: Flags) -> Flags:
    """True from the first true entry of each row on."""
    return np.logical_or.accumulate(flags, axis=1)


def sum_of_digits(
    codes: NDArray[np.int32], chosen: Flags, places_before_mark: Integers | int
) -> tuple[Integers, Integers, Flags]:
    """The whole and the part that the chosen digits spell, and whether those hold all of them."""
    digits = (codes - ord("0")) * chosen
    places = np.reshape(places_before_mark, (-1, 1)) - chosen.cumsum(axis=1, dtype=np.int8)
    places = np.clip(places, -19, 19) + 19
    is_lost = ((places == 0) | (places == 38)) & (digits != 0)
    whole, part = (np.einsum("ij,ij->i", digits, table[places]) for table in (_IN_WHOLE, _IN_PART))
    return whole, part, ~is_lost.any(axis=1)


def read_decimals(
    cells: Sequence[Cell], values: Array, mark: str
) -> tuple[Integers, Integers, Flags]:
    """Each cell as ``whole + part / ONE``, and whether it is exactly that.

    The cells have been read as `values`, so their form is known to be right.
    """
    if _are_short(cells):
        # A double holds fifteen digits, so scaling it and rounding gives them back.
        decimals = 14 - np.searchsorted(_POWERS[1:], np.abs(values), side="right")
        scale = _POWERS[decimals]
        whole, rest = np.divmod(np.rint(values * scale).astype(np.int64), scale)
        return whole, rest * (ONE // scale), np.ones(len(values), bool)
    blocks = (slice(start, start + ROWS_AT_ONCE) for start in range(0, len(cells), ROWS_AT_ONCE))
    parts = zip(*(_magnitudes(cells[rows], mark) for rows in blocks), strict=True)
    whole, part, exact = map(np.concatenate, parts)
    size = np.abs(values)
    exact &= (size < LARGEST) & (np.abs(whole + part / ONE - size) <= 1e-15 * size)
    whole, part = np.where(exact, whole, 0), np.where(exact, part, 0)
    borrow = (values < 0) & (part > 0)
    return np.where(values < 0, -whole, whole) - borrow, np.where(borrow, ONE - part, part), exact


def _are_short(cells: Sequence[Any]) -> bool:
    """Whether all are texts of at most fifteen characters, with no exponent."""
    try:
        text = "".join(cells)
    except TypeError:
        return False
    return text.isascii() and "e" not in text.lower() and max(map(len, cells)) <= 15


def _magnitudes(cells: Sequence[Cell], mark: str) -> tuple[Integers, Integers, Flags]:
    codes = characters(cells)
    digits, in_exponent = are_digits(codes), from_first((codes == ord("e")) | (codes == ord("E")))
    chosen = digits & ~in_exponent
    places = (chosen & ~from_first(codes == ord(mark))).sum(axis=1)
    if in_exponent.any():
        of_exponent = digits & in_exponent
        exponent = sum_of_digits(codes, of_exponent, of_exponent.sum(axis=1))[0]
        places += np.where((in_exponent & (codes == ord("-"))).any(axis=1), -exponent, exponent)
    whole, part, exact = sum_of_digits(codes, chosen, places)
    is_plain = codes < 128
    if not is_plain.all():
        is_plain |= np.isin(codes, _SIGNS_AND_SPACES)
    return whole, part, exact & chosen.any(axis=1) & is_plain.all(axis=1)
