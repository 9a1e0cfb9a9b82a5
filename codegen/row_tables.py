"""The two layouts of a table of rows: one row at a time, and eight side by side for SIMD."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .history import ROWS_PER_BLOCK
from .program import StoredRow

Layout = tuple[int, NDArray[np.int64], NDArray[np.float64]]  # A count, integers and reals.

BLOCK_OVERHEAD = 10  # What a block costs besides its columns, in columns.


def one_at_a_time(rows: Sequence[StoredRow]) -> Layout:
    """As `history.apply_rows` reads them."""
    integers, reals = [], []
    for row in rows:
        order = np.argsort(row.odd, kind="stable")
        odds = int(row.odd.sum())
        integers += [[row.slot, len(order) - odds, odds], row.places[order]]
        reals += [row.constant, row.coefficients[order]]
    return len(rows), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def side_by_side(rows: Sequence[StoredRow]) -> Layout:
    """Blocks of rows that read much the same places, padded with zeros to read exactly the same.

    A block's integers are its rows, its pairs of columns, eight slots, and each pair's even and
    odd place. Its reals are eight middles, eight radii, and eight coefficients for each column.
    """
    integers, reals = [], []
    blocks = _blocks(rows)
    for block in blocks:
        halves = [
            np.unique(np.concatenate([row.places[row.odd == odd] for row in block]))
            for odd in (False, True)
        ]
        pairs = max(map(len, halves))
        places = np.full((pairs, 2), max((int(half[0]) for half in halves if half.size), default=0))
        numbers = np.zeros((pairs + 1, 2, ROWS_PER_BLOCK))
        for odd, half in enumerate(halves):
            places[pairs - len(half) :, odd] = half[::-1]
            for lane, row in enumerate(block):
                mine = row.odd == odd
                columns = pairs - np.searchsorted(half, row.places[mine])
                numbers[columns, odd, lane] = row.coefficients[mine]
                numbers[0, odd, lane] = row.constant[odd]
        slots = [row.slot for row in block] + [0] * (ROWS_PER_BLOCK - len(block))
        integers += [[len(block), pairs, *slots], places.ravel()]
        reals.append(numbers.ravel())
    return len(blocks), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def _blocks(rows: Sequence[StoredRow]) -> list[list[StoredRow]]:
    """Start a block with the longest row left, and fill it with those that it has most room for."""
    masks = [sum(1 << place // 2 for place in row.places.tolist()) for row in rows]
    left = sorted(range(len(rows)), key=lambda i: (-len(rows[i].places), rows[i].slot))
    readers: dict[int, list[int]] = {}
    for i in left:
        for place in rows[i].places[-4:].tolist():
            readers.setdefault(place, []).append(i)
    free, blocks = set(left), []
    for at, first in enumerate(left):
        if first not in free:
            continue
        free.remove(first)
        block, read = [first], masks[first]
        near = (i for place in rows[first].places[-16:].tolist() for i in readers.get(place, ()))
        candidates = sorted(free.intersection([*near, *left[at : at + 32]]))
        while len(block) < ROWS_PER_BLOCK and candidates:
            # A row saves the columns that it shares, and costs those that it adds.
            gains = [
                (masks[i] & read).bit_count() - (masks[i] & ~read).bit_count() / 2
                for i in candidates
            ]
            if max(gains) < -BLOCK_OVERHEAD:
                break
            block.append(candidates.pop(int(np.argmax(gains))))
            free.remove(block[-1])
            read |= masks[block[-1]]
        blocks.append([rows[i] for i in block])
    return blocks
