"""Kernels that keep a set's description small, by enlarging the set as little as they can."""

from ...modeling.arithmetic.primitives import INF, divide, maximum, sqrt
from ..kernels.memory import Memory, offset, whole
from .affine_rows import (
    LONG_SUM_ERROR,
    NARROWEST,
    ROUND_UP,
    add_multiple,
    clear_row,
    dot,
    in_fours,
    is_known,
    largest_entry,
    loosen_row,
    place_of_least,
    row_spread,
    scale_row,
    sum_of_magnitudes,
)
from .layout import CENTRE, FIRST_SYMBOL, SET_END, SET_ROWS, SET_STATES, SET_STRIDE, SLACK
from .tableau import drop_constraint, mend_rows, move_in_hints, new_generator, pivot, row_of

BALANCED_ENTRY = 1.01
MOST_BALANCING = 40  # Pivots.
SPARE_GENERATORS = 16  # Merging has a fixed cost, so it waits for this many.
CONSTRAINT_WEIGHT = 0.04  # Of a squared entry, beside a state's in the round frame.
LEAST_ALIGNMENT = 0.5  # The squared cosine from which two generators are merged.
FLATTEST_FRAME = 1e-10


def balance(zonotope: Memory) -> None:
    """Pivot until no constraint has an entry much above one: a basis of locally least volume."""
    end = whole(zonotope[SET_END])
    for _ in range(MOST_BALANCING):
        constraint, largest = 0, BALANCED_ENTRY
        for i in range(whole(zonotope[SET_STATES]), whole(zonotope[SET_ROWS])):
            size = largest_entry(row_of(zonotope, i), end)
            if size > largest:
                constraint, largest = i, size
        if constraint == 0:
            return
        generator = FIRST_SYMBOL
        while abs(row_of(zonotope, constraint)[generator]) != largest:
            generator = generator + 1
        pivot(zonotope, constraint, generator)


def drop_constraints(zonotope: Memory, kept: int, margins: Memory) -> None:
    """Drop those that are redundant, and then those farthest from the centre."""
    states, end = whole(zonotope[SET_STATES]), whole(zonotope[SET_END])
    for i in range(states, whole(zonotope[SET_ROWS])):
        row = row_of(zonotope, i)
        room, spread = (
            1.0 + row[SLACK] - abs(row[CENTRE]),
            sum_of_magnitudes(row, FIRST_SYMBOL, end),
        )
        margins[i] = room / (sqrt(dot(row, row, end)) + NARROWEST) if spread > room else INF
    for last in range(whole(zonotope[SET_ROWS]) - 1, states - 1, -1):
        weakest = last
        for i in range(states, last):
            if margins[i] > margins[weakest]:
                weakest = i
        if last < states + kept and margins[weakest] < INF:
            return
        margins[weakest] = margins[last]
        drop_constraint(zonotope, weakest)


def into_round_frame(zonotope: Memory, frame: Memory) -> None:
    """Replace the states' generators G by W, where G = F W and F is a Cholesky factor of G G'."""
    states, end = whole(zonotope[SET_STATES]), whole(zonotope[SET_END])
    for i in range(states):
        row = row_of(zonotope, i)
        least = FLATTEST_FRAME * dot(row, row, end) + NARROWEST * NARROWEST
        for j in range(i):
            earlier = row_of(zonotope, j)
            share = dot(row, earlier, end)
            frame[i * states + j] = share
            for k in range(FIRST_SYMBOL, end):
                row[k] = row[k] - share * earlier[k]
        length = sqrt(maximum(dot(row, row, end), least))
        frame[i * states + i] = length
        for k in range(FIRST_SYMBOL, end):
            row[k] = row[k] / length


def out_of_round_frame(zonotope: Memory, frame: Memory, norms: Memory) -> None:
    """Multiply by F again, and allow for every rounding since the frame was entered.

    Merging never lessens a row's 1-norm, so the last norms bound what was rounded on the way.
    """
    states, end = whole(zonotope[SET_STATES]), whole(zonotope[SET_END])
    for i in range(states):
        norms[i] = sum_of_magnitudes(row_of(zonotope, i), FIRST_SYMBOL, end)
    for i in range(states - 1, -1, -1):
        row, length = row_of(zonotope, i), frame[i * states + i]
        rounded = length * norms[i]
        for k in range(FIRST_SYMBOL, end):
            row[k] = length * row[k]
        for j in range(i):
            earlier, share = row_of(zonotope, j), frame[i * states + j]
            rounded = rounded + abs(share) * norms[j]
            for k in range(FIRST_SYMBOL, end):
                row[k] = row[k] + share * earlier[k]
        loosen_row(row, LONG_SUM_ERROR * rounded)


def row_weight(zonotope: Memory, i: int) -> float:
    return 1.0 if i < whole(zonotope[SET_STATES]) else CONSTRAINT_WEIGHT


def merge_shortest(
    zonotope: Memory, lengths: Memory, products: Memory, rests: Memory, boxed: Memory
) -> None:
    """Write the shortest generator as a multiple of its most nearly parallel partner, and a rest.

    The partner grows by that multiple, and the rest is added to `boxed`, row by row.
    """
    rows, end = whole(zonotope[SET_ROWS]), whole(zonotope[SET_END])
    stride = whole(zonotope[SET_STRIDE])
    first, last = row_of(zonotope, 0), end - 1
    shortest = place_of_least(lengths, end)
    clear_row(products, end)
    for i in range(rows):
        row = offset(first, i * stride)
        add_multiple(products, row_weight(zonotope, i) * row[shortest], row, in_fours(end), end)
    length = lengths[shortest]
    for k in range(in_fours(end), end):
        rests[k] = length - divide(products[k] * products[k], lengths[k])
    rests[shortest] = INF
    partner = place_of_least(rests, end)
    share = 0.0
    if rests[partner] < (1.0 - LEAST_ALIGNMENT) * length and lengths[partner] > NARROWEST:
        share = products[partner] / lengths[partner]
    else:
        partner = shortest
    growth = 1.0 + abs(share)
    lengths[partner] = lengths[partner] * (growth * growth)
    lengths[shortest] = lengths[last]
    for i in range(rows):
        row = offset(first, i * stride)
        boxed[i] = boxed[i] + abs(row[shortest] - share * row[partner])
        row[partner] = growth * row[partner]
        row[shortest] = row[last]
    zonotope[SET_END] = float(last)
    move_in_hints(zonotope, last, shortest)


def merge_generators(zonotope: Memory, kept: int, work: Memory) -> None:
    states, rows = whole(zonotope[SET_STATES]), whole(zonotope[SET_ROWS])
    stride = whole(zonotope[SET_STRIDE])
    lengths, products, rests = work, offset(work, stride), offset(work, 2 * stride)
    boxed = offset(rests, stride)
    frame = offset(boxed, rows)
    into_round_frame(zonotope, frame)
    clear_row(lengths, stride)
    clear_row(boxed, rows)
    for i in range(rows):
        row, weight = row_of(zonotope, i), row_weight(zonotope, i)
        for k in range(FIRST_SYMBOL, whole(zonotope[SET_END])):
            lengths[k] = lengths[k] + weight * (row[k] * row[k])
    for _ in range(whole(zonotope[SET_END]) - FIRST_SYMBOL - kept + states):
        merge_shortest(zonotope, lengths, products, rests, boxed)
    for i in range(states):
        generator = new_generator(zonotope)
        row_of(zonotope, i)[generator] = boxed[i]
    out_of_round_frame(zonotope, frame, lengths)
    for i in range(rows):
        row = row_of(zonotope, i)
        spread = row_spread(row, whole(zonotope[SET_END]))
        if i >= states:
            loosen_row(row, boxed[i] + LONG_SUM_ERROR * (spread + boxed[i]))


def reduce_set(zonotope: Memory, constraints: int, generators: int, work: Memory) -> None:
    """Keep that many constraints; and that many generators, which must exceed the states."""
    balance(zonotope)
    drop_constraints(zonotope, constraints, work)
    if whole(zonotope[SET_END]) > FIRST_SYMBOL + generators + SPARE_GENERATORS:
        merge_generators(zonotope, generators, work)
        for i in range(whole(zonotope[SET_STATES]), whole(zonotope[SET_ROWS])):
            rescale_constraint(zonotope, i)
    mend_rows(zonotope)


def rescale_constraint(zonotope: Memory, i: int) -> None:
    """Take a constraint's slack into its scale, so that its entries compare with the others'."""
    row = row_of(zonotope, i)
    unit = (1.0 + row[SLACK]) * ROUND_UP
    if is_known(row):
        row[SLACK] = 0.0
        scale_row(row, 1.0 / unit, whole(zonotope[SET_END]))
