"""The two layouts of a table of rows: one row at a time, and eight side by side for SIMD."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.history import HUGE, RELATIONS_PER_BLOCK
from .program import StoredRelation

Layout = tuple[int, NDArray[np.int64], NDArray[np.float64]]  # A count, integers and reals.

BLOCK_OVERHEAD = 10  # What a block costs besides its columns, in columns.


def one_at_a_time(rows: Sequence[StoredRelation]) -> Layout:
    """As `history.apply_relations` reads them."""
    integers: list[Any] = []
    reals: list[Any] = []
    for row in rows:
        order = np.argsort(row.odd, kind="stable")
        odds = int(row.odd.sum())
        integers += [[row.slot, len(order) - odds, odds], row.places[order]]
        reals += [row.constant, row.coefficients[order]]
    return len(rows), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def side_by_side(rows: Sequence[StoredRelation]) -> Layout:
    """Blocks of rows that read much the same places, padded with zeros to read exactly the same.

    A block's integers are its rows (0 if all have one slot), its pairs of columns, where its reals
    start, eight slots, and each pair's even and odd place. Its reals are eight middles, eight
    radii, and eight coefficients for each column. Like parts of a plant share their reals.
    """
    integers: list[Any] = []
    reals, size = [], 0
    starts: dict[bytes, int] = {}
    blocks = _blocks(rows)
    for block in blocks:
        halves = [
            np.unique(np.concatenate([row.places[row.odd == odd] for row in block]))
            for odd in (False, True)
        ]
        pairs = max(map(len, halves))
        places = np.full((pairs, 2), max((int(half[0]) for half in halves if half.size), default=0))
        numbers = np.zeros((pairs + 1, 2, RELATIONS_PER_BLOCK))
        numbers[0, 1] = HUGE  # A lane without a row bounds nothing.
        for odd, half in enumerate(halves):
            places[pairs - len(half) :, odd] = half[::-1]
            for lane, row in enumerate(block):
                mine = row.odd == odd
                columns = pairs - np.searchsorted(half, row.places[mine])
                numbers[columns, odd, lane] = row.coefficients[mine]
                numbers[0, odd, lane] = row.constant[odd]
        slots = [row.slot for row in block] + [0] * (RELATIONS_PER_BLOCK - len(block))
        if (start := starts.setdefault(numbers.tobytes(), size)) == size:
            reals.append(numbers.ravel())
            size += numbers.size
        count = len(block) * (len({row.slot for row in block}) > 1)
        integers += [[count, pairs, start, *slots], places.ravel()]
    return len(blocks), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def _blocks(rows: Sequence[StoredRelation]) -> list[list[StoredRelation]]:
    """A full ladder is a block. Each other starts with the longest row left, and takes its like."""
    masks = [sum(1 << place // 2 for place in row.places.tolist()) for row in rows]
    ladders: dict[int, list[int]] = {}
    for i, row in enumerate(rows):
        ladders.setdefault(row.slot, []).append(i)
    full = [each for each in ladders.values() if len(each) == RELATIONS_PER_BLOCK]
    rest = set(range(len(rows))).difference(*full)
    left = sorted(rest, key=lambda i: (-len(rows[i].places), rows[i].slot, i))
    readers: dict[int, list[int]] = {}
    for i in left:
        for place in rows[i].places[-4:].tolist():
            readers.setdefault(place, []).append(i)
    free, blocks = set(left), [[rows[i] for i in each] for each in full]
    for at, first in enumerate(left):
        if first not in free:
            continue
        free.remove(first)
        block, read = [first], masks[first]
        near = (i for place in rows[first].places[-16:].tolist() for i in readers.get(place, ()))
        candidates = sorted(free.intersection([*near, *left[at : at + 32]]))
        while len(block) < RELATIONS_PER_BLOCK and candidates:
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
