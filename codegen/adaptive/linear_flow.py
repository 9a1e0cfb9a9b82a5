"""Kernels that solve a linear differential inclusion over one unit of time, with proved errors.

The inclusion is z' = g + A z + B s(t), for any s(t) in [-1, 1]. The matrix N = [g A B] is held as
affine rows, whose slack bounds the 1-norm of each row's error. With T(t) the integral of
exp(A t) N, and s at rest, z(t) = z(0) + T(t) (1, z(0), 0). Taylor's series gives T on a short first
slice of time, and each later slice doubles the time: T(2 t) = T(t) + exp(A t) T(t). So a stiff
mode costs only the logarithm of its rate.

For each slice, the work holds the increase of T, and a bound on the second derivative of T.
"""

from ...modeling.arithmetic.intervals import TINY
from ...modeling.arithmetic.primitives import maximum
from ..kernels.memory import Memory, offset
from .affine_rows import (
    LONG_SUM_ERROR,
    add_to_row,
    clear_row,
    copy_numbers,
    loosen_row,
    row_spread,
    scale_row,
    sum_of_magnitudes,
)
from .layout import CENTRE, FIRST_SYMBOL, SIZE, SLACK

MOST_SLICES = 16
FIRST_SLICE = 0.25  # The most that its length may be, and its length times the norm of A.
SERIES_TOLERANCE = 2.0**-30
MOST_TERMS = 12

# The matrices in the work. Then come the increase and the bend of each slice.
RATES = 0  # N.
TOTAL = 1  # T at the end of the latest slice.
FIRST_BEND = 2  # A N, the second derivative of T at the start.
REACH = 3  # At least |exp(A t)| for every t up to a slice's length, in the places of A.
EXPOSURE = 4  # At least the integral of that magnitude, up to the end of the latest slice.
TERM = 5
NEXT_TERM = 6
FLOW_MATRICES = 7


def matrix_at(work: Memory, which: int, states: int, end: int) -> Memory:
    return offset(work, which * states * end)


def slice_length(first: float, number: int) -> float:
    length = first
    for _ in range(1, number):
        length = 2.0 * length
    return length


def largest_row(matrix: Memory, states: int, end: int) -> float:
    total = 0.0
    for i in range(states):
        size = matrix[i * end + SIZE] + matrix[i * end + SLACK]
        total = total + size if size != size else maximum(size, total)  # NaN must not be lost.
    return total


def state_norm(row: Memory, states: int) -> float:
    return sum_of_magnitudes(row, FIRST_SYMBOL, FIRST_SYMBOL + states)


def add_product(target: Memory, left: Memory, right: Memory, states: int, end: int) -> None:
    """Add the square block of `left`, in the places of A, times `right`."""
    largest = largest_row(right, states, end)
    for i in range(states):
        row, factors = offset(target, i * end), offset(left, i * end)
        for j in range(states):
            add_to_row(row, factors[FIRST_SYMBOL + j], offset(right, j * end), end)
        loosen_row(row, factors[SLACK] * largest)


def first_slice_length(work: Memory, states: int, end: int) -> float:
    """A power of two; or zero if the rates are too fast for the slices that there is room for."""
    norm = 1.0
    for i in range(states):
        norm = maximum(state_norm(offset(work, i * end), states), norm)
    length = FIRST_SLICE
    for _ in range(MOST_SLICES - 2):
        if length * norm <= FIRST_SLICE:
            return length
        length = 0.5 * length
    return 0.0


def start_flow(work: Memory, length: float, states: int, end: int) -> None:
    """Find T, the reach and the exposure on the first slice, and the first bend."""
    size, rates, total = states * end, work, matrix_at(work, TOTAL, states, end)
    term, following = matrix_at(work, TERM, states, end), matrix_at(work, NEXT_TERM, states, end)
    copy_numbers(term, rates, size)
    clear_row(total, size)
    for order in range(1, MOST_TERMS + 1):
        for i in range(states):
            scale_row(offset(term, i * end), length / float(order), end)
            add_to_row(offset(total, i * end), 1.0, offset(term, i * end), end)
        last = largest_row(term, states, end)
        if order == MOST_TERMS or last < SERIES_TOLERANCE * length:
            break
        clear_row(following, size)
        add_product(following, rates, term, states, end)
        term, following = following, term

    bend, reach = matrix_at(work, FIRST_BEND, states, end), matrix_at(work, REACH, states, end)
    clear_row(bend, size)
    add_product(bend, rates, rates, states, end)
    clear_row(reach, size)
    for i in range(states):
        # Each later term of either series is at most a quarter of the one before it.
        speed = length * state_norm(offset(rates, i * end), states)
        loosen_row(offset(total, i * end), speed * last)
        for j in range(states):
            entry = length * abs(rates[i * end + FIRST_SYMBOL + j]) + FIRST_SLICE * speed
            reach[i * end + FIRST_SYMBOL + j] = (entry + 1.0 if i == j else entry) * (
                1.0 + LONG_SUM_ERROR
            )
    exposure = matrix_at(work, EXPOSURE, states, end)
    for k in range(size):
        exposure[k] = length * reach[k] + TINY


def extend_reach(work: Memory, which: int, states: int, end: int) -> None:
    """Take the reach or the exposure from the times up to t to those up to 2 t, where T is at t."""
    reach, total = matrix_at(work, which, states, end), matrix_at(work, TOTAL, states, end)
    earlier = matrix_at(work, TERM, states, end)
    copy_numbers(earlier, reach, states * end)
    for i in range(states):
        row = offset(total, i * end)
        for k in range(FIRST_SYMBOL, FIRST_SYMBOL + states):
            entry = 0.0
            for j in range(states):
                transition = row[FIRST_SYMBOL + j] + 1.0 if i == j else row[FIRST_SYMBOL + j]
                entry = entry + (abs(transition) + row[SLACK]) * earlier[j * end + k]
            before = earlier[i * end + k]
            entry = (entry if which == REACH else entry + before) * (1.0 + LONG_SUM_ERROR)
            reach[i * end + k] = maximum(before, entry)


def take_slice(work: Memory, number: int, states: int, end: int) -> None:
    """Record the slice with that number, and move T to its end."""
    size, total = states * end, matrix_at(work, TOTAL, states, end)
    increase = matrix_at(work, FLOW_MATRICES + 2 * number, states, end)
    bend, at_start = offset(increase, size), matrix_at(work, NEXT_TERM, states, end)
    first_bend = matrix_at(work, FIRST_BEND, states, end)
    copy_numbers(increase, total, size)
    copy_numbers(at_start, first_bend, size)
    if number > 0:
        add_product(increase, total, total, states, end)
        add_product(at_start, total, first_bend, states, end)
    for i in range(states):
        for k in range(CENTRE, end):
            at_start[i * end + k] = abs(at_start[i * end + k])
    clear_row(bend, size)
    add_product(bend, matrix_at(work, REACH, states, end), at_start, states, end)
    if number > 0:
        extend_reach(work, REACH, states, end)
        extend_reach(work, EXPOSURE, states, end)
        for i in range(states):
            add_to_row(offset(total, i * end), 1.0, offset(increase, i * end), end)
            # Sizes double with each slice unless they are taken afresh, and the slack with them.
            row_spread(offset(total, i * end), end)


def deviation(increase: Memory, bend: Memory, k: int, mean: float, length: float) -> float:
    """At least the integral over a slice of |entry k of exp(A t) N, less `mean`|, apart from slack.

    The entry is within half the slice times the bend of its own mean there. The worst case spends
    half the slice at each extreme.
    """
    return maximum(abs(increase[k] - mean * length), 0.5 * length * length * bend[k])


def slice_slack(increase: Memory, bend: Memory, length: float) -> float:
    """What the deviations of a row may fall short by, in all."""
    return increase[SLACK] + 0.5 * length * length * bend[SLACK]
