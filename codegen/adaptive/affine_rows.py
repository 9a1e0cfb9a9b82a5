"""Kernels for affine rows, whose slack takes up every rounding that is committed on them.

A row stands for a true value that is within its slack of centre + coefficients . symbols. An
infinite slack says that nothing is known. Overflow and NaN also end in a slack that is not finite.
"""

from ...modeling.arithmetic.intervals import TINY, down, middle, radius, up
from ...modeling.arithmetic.primitives import INF, Interval, maximum, minimum
from ..kernels.memory import Memory
from .layout import CENTRE, FIRST_SYMBOL, SIZE, SLACK

# Eight roundings: a product, a sum, and a factor that is itself up to four roundings off.
ELEMENT_ERROR = 2.0**-50
ROUND_UP = 1.0 + 2.0**-49  # Covers a few operations on numbers that are not negative.
LONG_SUM_ERROR = 2.0**-42  # Covers 2,000 of them.
# Within these sizes, no factor between two radii can overflow or underflow.
WIDEST = 2.0**200
NARROWEST = 2.0**-200


def is_modest(a: Interval) -> bool:
    return abs(a[0]) < WIDEST and abs(a[1]) < WIDEST


def half_width(a: Interval) -> float:
    """The unit in which an interval's own symbol is measured, from its middle."""
    return maximum(radius(a, middle(a)), NARROWEST)


def is_known(row: Memory) -> bool:
    return row[SIZE] + row[SLACK] < WIDEST


def clear_row(row: Memory, end: int) -> None:
    for k in range(end):
        row[k] = 0.0


def copy_numbers(target: Memory, source: Memory, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


def sum_of_magnitudes(row: Memory, start: int, end: int) -> float:
    """Rounded up. Four partial sums make one vector instruction."""
    a = b = c = d = rest = 0.0
    fours = start + ((end - start) & 3)
    for k in range(start, fours):
        rest = rest + abs(row[k])
    for k in range(fours, end, 4):
        a, b = a + abs(row[k]), b + abs(row[k + 1])
        c, d = c + abs(row[k + 2]), d + abs(row[k + 3])
    return (((a + c) + (b + d)) + rest) * (1.0 + LONG_SUM_ERROR)


def dot(row: Memory, other: Memory, end: int) -> float:
    """Of the coefficients, rounded to nearest: good for choosing, and for nothing else."""
    a = b = c = d = rest = 0.0
    fours = FIRST_SYMBOL + ((end - FIRST_SYMBOL) & 3)
    for k in range(FIRST_SYMBOL, fours):
        rest = rest + row[k] * other[k]
    for k in range(fours, end, 4):
        a, b = a + row[k] * other[k], b + row[k + 1] * other[k + 1]
        c, d = c + row[k + 2] * other[k + 2], d + row[k + 3] * other[k + 3]
    return ((a + c) + (b + d)) + rest


def in_fours(end: int) -> int:
    """A start, at or before the first symbol, from which a loop takes only whole vectors."""
    return end & 3


def least_value(values: Memory, end: int) -> float:
    """Of the symbols' values. Those before the first symbol must be infinite."""
    a, b, c, d = INF, INF, INF, INF
    for k in range(in_fours(end), end, 4):
        a, b = minimum(values[k], a), minimum(values[k + 1], b)
        c, d = minimum(values[k + 2], c), minimum(values[k + 3], d)
    return minimum(minimum(a, c), minimum(b, d))


def place_of_least(values: Memory, end: int) -> int:
    """The first symbol that has the least value, or else the last. The places before are spoilt."""
    for k in range(FIRST_SYMBOL):
        values[k] = INF
    smallest, place = least_value(values, end), FIRST_SYMBOL
    while place < end - 1 and values[place] != smallest:
        place = place + 1
    return place


def largest_entry(row: Memory, end: int) -> float:
    a = b = c = d = rest = 0.0
    fours = FIRST_SYMBOL + ((end - FIRST_SYMBOL) & 3)
    for k in range(FIRST_SYMBOL, fours):
        rest = maximum(abs(row[k]), rest)
    for k in range(fours, end, 4):
        a, b = maximum(abs(row[k]), a), maximum(abs(row[k + 1]), b)
        c, d = maximum(abs(row[k + 2]), c), maximum(abs(row[k + 3]), d)
    return maximum(maximum(maximum(a, c), maximum(b, d)), rest)


def row_spread(row: Memory, end: int) -> float:
    """The 1-norm of the coefficients. The row's size, which only ever grows, is taken afresh."""
    spread = sum_of_magnitudes(row, FIRST_SYMBOL, end)
    row[SIZE] = (abs(row[CENTRE]) + spread) * ROUND_UP
    return spread


def around(centre: float, reach: float) -> Interval:
    return down(centre - reach * ROUND_UP), up(centre + reach * ROUND_UP)


def row_range(row: Memory, end: int) -> Interval:
    spread = row_spread(row, end)
    return around(row[CENTRE], spread + row[SLACK])


def loosen_row(row: Memory, slack: float) -> None:
    row[SLACK] = (row[SLACK] + slack) * ROUND_UP + TINY


def account_for(row: Memory, size: float, slack: float) -> None:
    """Record that something of that size and slack has been added to the row."""
    row[SIZE] = (row[SIZE] + size) * ROUND_UP
    loosen_row(row, slack + ELEMENT_ERROR * row[SIZE])


def add_to_entry(row: Memory, k: int, value: float) -> None:
    row[k] = row[k] + value
    account_for(row, abs(value), 0.0)


def add_multiple(target: Memory, factor: float, other: Memory, start: int, end: int) -> None:
    """Of plain numbers, with no account of the rounding."""
    for k in range(start, end):
        target[k] = target[k] + factor * other[k]


def add_to_row(row: Memory, factor: float, other: Memory, end: int) -> None:
    if factor != 0.0:
        add_multiple(row, factor, other, CENTRE, end)
        account_for(row, abs(factor) * other[SIZE], abs(factor) * other[SLACK])


def scale_row(row: Memory, factor: float, end: int) -> None:
    for k in range(CENTRE, end):
        row[k] = factor * row[k]
    size, slack = abs(factor) * row[SIZE], abs(factor) * row[SLACK]
    row[SIZE] = row[SLACK] = 0.0
    account_for(row, size, slack)


def add_uncertain(row: Memory, symbol: int, value: Interval) -> None:
    """Add a number from the interval, as a symbol that is still unused; for symbol 0, as slack."""
    if not is_modest(value):
        row[SLACK] = INF
        return
    add_to_entry(row, CENTRE, middle(value))
    if symbol > 0:
        add_to_entry(row, symbol, half_width(value))
    else:
        loosen_row(row, radius(value, middle(value)))
