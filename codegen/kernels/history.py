"""Kernels for the ring buffer of past enclosures, and for the relations that read it.

A frame holds each signal of one step as a middle and a radius. Every frame is written twice, a
span apart, so that any window of them is contiguous.
"""

from ...modeling.arithmetic.intervals import TINY, choose, down, intersect, up
from ...modeling.arithmetic.primitives import INF, Interval, anywhere, maximum, where
from .memory import HEAD, SLOTS, Integers, Memory, Reals, load, offset, store, whole
from .settings import RELATION_ERROR, STATES

# A signal beyond BIG is stored with the radius HUGE, and not with inf, which would make NaN of a
# coefficient of zero. Any other coefficient takes the sum past UNBOUNDED.
BIG = 2.0**400
HUGE = 2.0**900
UNBOUNDED = 2.0**590
SMALLEST_COEFFICIENT = 2.0**-300
LARGEST_COEFFICIENT = 2.0**100

RELATIONS_PER_BLOCK = 8


def forget(memory: Memory, history: int, span: int) -> None:
    for i in range(span):
        store(memory, history + 2 * i, (0.0, HUGE))


def forget_signal_if(memory: Memory, signal: int, stride: int, span: int, truth: Interval) -> None:
    if anywhere(truth[0] > 0.0):
        at = signal
        while at < signal + 2 * span:
            store(memory, at, choose(truth[0] > 0.0, (0.0, HUGE), load(memory, at)))
            at = at + stride


def turn(memory: Memory, stride: int, span: int) -> None:
    """Make the oldest frame the newest. Its signals must be written before they are read."""
    head = whole(memory[HEAD]) - stride
    if head < 0:
        head = head + span
    memory[HEAD] = float(head)


def remember(memory: Memory, signal: int, span: int, value: Interval) -> None:
    """Store an enclosure. Its radius grows by the rounding that a relation commits on its middle."""
    bounded = (abs(value[0]) < BIG) & (abs(value[1]) < BIG)
    centre = 0.5 * (value[0] + value[1])
    reach = maximum(value[1] - centre, centre - value[0]) + (RELATION_ERROR * abs(centre) + TINY)
    entry = where(bounded, centre, 0.0), where(bounded, reach, HUGE)
    at = signal + whole(memory[HEAD])
    store(memory, at, entry)
    store(memory, at + span, entry)


def mirror(value: Interval) -> Interval:
    size = maximum(-value[0], value[1])
    return -size, size


def relation_ends(constant: Interval, even: Interval, odd: Interval) -> Interval:
    """A relation's bounds, from its three partial sums of middles and radii."""
    centre = (constant[0] + even[0]) + odd[0]
    reach = ((constant[1] + even[1]) + odd[1]) * (1.0 + RELATION_ERROR)
    reach = where(reach < UNBOUNDED, reach, INF)
    return centre - reach, centre + reach


def partial_sum(frame: Memory, coefficients: Reals, places: Integers, count: int) -> Interval:
    centre, reach = 0.0, 0.0
    for i in range(count):
        centre = centre + coefficients[i] * frame[places[i]]
        reach = reach + abs(coefficients[i]) * frame[places[i] + 1]
    return centre, reach


def apply_relations(
    memory: Memory, reals: Reals, integers: Integers, table: int, history: int
) -> None:
    """Narrow each relation's target to the relation's bounds.

    A relation sums its even and its odd lags apart, oldest first. Every back end keeps to that
    order, so all give the same bits.
    """
    frame = offset(memory, history + whole(memory[HEAD]))
    # A table's head is its count of relations, and where their integers and their reals start.
    relation, numbers = offset(integers, integers[table + 1]), offset(reals, integers[table + 2])
    for _ in range(integers[table]):
        slot, evens, odds = relation[0], relation[1], relation[2]
        even = partial_sum(frame, offset(numbers, 2), offset(relation, 3), evens)
        odd = partial_sum(frame, offset(numbers, 2 + evens), offset(relation, 3 + evens), odds)
        ends = relation_ends((numbers[0], numbers[1]), even, odd)
        store(memory, slot, intersect(ends, load(memory, slot)))
        relation, numbers = offset(relation, 3 + evens + odds), offset(numbers, 2 + evens + odds)


def apply_relations_if_lost(
    memory: Memory,
    reals: Reals,
    integers: Integers,
    table: int,
    history: int,
    spare: int,
    limits: int,
) -> None:
    """Relations that serve only while some state is wider than its limit. They fill spare slots."""
    excess = 0.0
    for i in range(STATES):
        width = memory[SLOTS + 2 * i + 1] - memory[SLOTS + 2 * i]
        excess = maximum(width - reals[limits + i], excess)
    if anywhere(excess > 0.0):
        for i in range(STATES):
            store(memory, spare + 2 * i, (-INF, INF))
        apply_relations(memory, reals, integers, table, history)
        for i in range(STATES):
            box = load(memory, SLOTS + 2 * i)
            narrowed = intersect(load(memory, spare + 2 * i), box)
            store(memory, SLOTS + 2 * i, choose(excess > 0.0, narrowed, box))


def average(memory: Memory, signal: int, stride: int, count: int) -> Interval:
    """c +- e, where the signal's mean distance from c over `count` frames is at most e."""
    frame = offset(memory, signal + whole(memory[HEAD]))
    centre, reach = 0.0, 0.0
    for i in range(count):
        centre = centre + frame[i * stride] / float(count)
    for i in range(count):
        reach = reach + (abs(frame[i * stride] - centre) + frame[i * stride + 1]) / float(count)
    reach = where(reach < UNBOUNDED, reach * (1.0 + 2.0**-40), INF)
    return down(centre - reach), up(centre + reach)
