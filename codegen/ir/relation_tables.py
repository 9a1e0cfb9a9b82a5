"""Packs a table of relations into numbers: one relation at a time, or eight side by side for SIMD.

A relation bounds one slot by a weighted sum of past signals. Both layouts give the same sums.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.history import HUGE, RELATIONS_PER_BLOCK
from .program import StoredRelation

Packed = tuple[int, NDArray[np.int64], NDArray[np.float64]]  # A count, integers and reals.

BLOCK_OVERHEAD = 10  # What a block costs besides its columns, in columns.


class Layout(NamedTuple):
    head: int  # Where in a table's head its count and its two starts go.
    lay_out: Callable[[Sequence[StoredRelation]], Packed]
    description: str


def one_at_a_time(relations: Sequence[StoredRelation]) -> Packed:
    """As `history.apply_relations` reads them."""
    integers: list[Any] = []
    reals: list[Any] = []
    for relation in relations:
        order = np.argsort(relation.odd, kind="stable")
        odds = int(relation.odd.sum())
        integers += [[relation.slot, len(order) - odds, odds], relation.places[order]]
        reals += [relation.constant, relation.coefficients[order]]
    return len(relations), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def side_by_side(relations: Sequence[StoredRelation]) -> Packed:
    """Blocks of relations that read much the same places, padded with zeros to read the same.

    A block's integers are its count of relations (0 if all have one slot), its pairs of columns,
    where its reals start, eight slots, and each pair's even and odd place. Its reals are eight
    middles, eight radii, and eight coefficients for each column. Like parts of a plant share
    their reals.
    """
    integers: list[Any] = []
    reals, size = [], 0
    starts: dict[bytes, int] = {}
    blocks = _blocks(relations)
    for block in blocks:
        halves = [
            np.unique(np.concatenate([relation.places[relation.odd == odd] for relation in block]))
            for odd in (False, True)
        ]
        pairs = max(map(len, halves))
        places = np.full((pairs, 2), max((int(half[0]) for half in halves if half.size), default=0))
        numbers = np.zeros((pairs + 1, 2, RELATIONS_PER_BLOCK))
        numbers[0, 1] = HUGE  # A lane without a relation bounds nothing.
        for odd, half in enumerate(halves):
            places[pairs - len(half) :, odd] = half[::-1]
            for lane, relation in enumerate(block):
                mine = relation.odd == odd
                columns = pairs - np.searchsorted(half, relation.places[mine])
                numbers[columns, odd, lane] = relation.coefficients[mine]
                numbers[0, odd, lane] = relation.constant[odd]
        slots = [relation.slot for relation in block] + [0] * (RELATIONS_PER_BLOCK - len(block))
        if (start := starts.setdefault(numbers.tobytes(), size)) == size:
            reals.append(numbers.ravel())
            size += numbers.size
        count = len(block) * (len({relation.slot for relation in block}) > 1)
        integers += [[count, pairs, start, *slots], places.ravel()]
    return len(blocks), np.concatenate(integers).astype(np.int64), np.concatenate(reals)


def _blocks(relations: Sequence[StoredRelation]) -> list[list[StoredRelation]]:
    """Eight relations for one slot are a block.

    Each other block starts with the longest relation left, and takes those that are like it.
    """
    masks = [sum(1 << place // 2 for place in relation.places.tolist()) for relation in relations]
    by_slot: dict[int, list[int]] = {}
    for i, relation in enumerate(relations):
        by_slot.setdefault(relation.slot, []).append(i)
    full = [group for group in by_slot.values() if len(group) == RELATIONS_PER_BLOCK]
    rest = set(range(len(relations))).difference(*full)
    left = sorted(rest, key=lambda i: (-len(relations[i].places), relations[i].slot, i))
    readers: dict[int, list[int]] = {}
    for i in left:
        for place in relations[i].places[-4:].tolist():
            readers.setdefault(place, []).append(i)
    free, blocks = set(left), [[relations[i] for i in group] for group in full]
    for at, first in enumerate(left):
        if first not in free:
            continue
        free.remove(first)
        block, read = [first], masks[first]
        near = (
            i for place in relations[first].places[-16:].tolist() for i in readers.get(place, ())
        )
        candidates = sorted(free.intersection([*near, *left[at : at + 32]]))
        while len(block) < RELATIONS_PER_BLOCK and candidates:
            # A relation saves the columns that it shares, and costs those that it adds.
            gains = [
                (masks[i] & read).bit_count() - (masks[i] & ~read).bit_count() / 2
                for i in candidates
            ]
            if max(gains) < -BLOCK_OVERHEAD:
                break
            block.append(candidates.pop(int(np.argmax(gains))))
            free.remove(block[-1])
            read |= masks[block[-1]]
        blocks.append([relations[i] for i in block])
    return blocks


ONE_AT_A_TIME = Layout(0, one_at_a_time, "one relation at a time")
SIDE_BY_SIDE = Layout(3, side_by_side, "eight relations side by side")
