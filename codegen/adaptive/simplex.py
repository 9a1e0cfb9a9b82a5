"""Kernels that narrow a set's box by the revised dual simplex method.

A state less any weighted sum of constraints bounds that state. So the search for good weights needs
no trust, and may stop anywhere: only `weighted_range` has to be right.

The search leaves the set as it is. It takes in constraints one by one as they are violated, and
keeps the inverse of the small basis that these *active* ones make. Its variables are the
generators, and after them the active constraints' values.
"""

from ...modeling.arithmetic.primitives import INF, Interval, where
from ..kernels.memory import Memory, offset, whole
from .affine_rows import (
    add_multiple,
    add_to_row,
    clear_row,
    copy_numbers,
    dot,
    is_known,
    loosen_row,
    row_range,
)
from .layout import CENTRE, FIRST_SYMBOL, SET_END, SET_ROWS, SET_STATES, SET_STRIDE, SLACK
from .reduction import balance
from .tableau import constrain_to_side, narrow_side, row_of, side_of

MOST_PIVOTS = 30  # For one end of one state.
MOST_ACTIVE = 12
SMALLEST_PIVOT = 1e-7
LEAST_VIOLATION = 1e-6
NARROWER_BOX = 0.95  # A side this much narrower than the set becomes a constraint.

# In the work, with an entry for each active constraint, or for each row of the basis.
SOURCES = 0  # Its row in the set.
BASIC = MOST_ACTIVE  # The variable that the row gives.
SHIFTS = 2 * MOST_ACTIVE  # How far the move of some variables has taken it from its value.
INVERSE = 3 * MOST_ACTIVE  # By row, the weight of each active constraint.
VECTORS = INVERSE + MOST_ACTIVE * MOST_ACTIVE
# Then these vectors, with an entry for each variable.
POINT = 0  # A variable that is not basic is at -1 or 1.
COSTS = 1
PIVOT_ROW = 2
RATIOS = 3
SEARCH_VECTORS = 4


def vector_at(work: Memory, zonotope: Memory, which: int) -> Memory:
    return offset(work, VECTORS + which * (whole(zonotope[SET_STRIDE]) + MOST_ACTIVE))


def weights_of(work: Memory, r: int) -> Memory:
    return offset(work, INVERSE + r * MOST_ACTIVE)


def active_row(zonotope: Memory, work: Memory, m: int) -> Memory:
    return row_of(zonotope, whole(work[SOURCES + m]))


def weighted_range(
    zonotope: Memory, work: Memory, row: Memory, weights: Memory, sign: float, active: int
) -> Interval:
    """Of the row's value on the set. Each multiple of a constraint that is added is within its weight."""
    end = whole(zonotope[SET_END])
    for m in range(active):
        add_to_row(row, sign * weights[m], active_row(zonotope, work, m), end)
        loosen_row(row, abs(weights[m]))
    reached = row_range(row, end)
    return reached if is_known(row) else (-INF, INF)


def farthest_basic(work: Memory, point: Memory, active: int) -> int:
    """The row whose variable is farthest outside [-1, 1], or `active` if none is."""
    worst, farthest = active, 1.0 + LEAST_VIOLATION
    for r in range(active):
        size = abs(point[whole(work[BASIC + r])])
        worst, farthest = where(size > farthest, r, worst), where(size > farthest, size, farthest)
    return worst


def activate(zonotope: Memory, work: Memory, active: int) -> bool:
    """Give the most violated constraint the next row of the basis. False if there is none."""
    point, end = vector_at(work, zonotope, POINT), whole(zonotope[SET_END])
    worst, farthest, value = 0, LEAST_VIOLATION, 0.0
    for i in range(whole(zonotope[SET_STATES]), whole(zonotope[SET_ROWS])):
        row = row_of(zonotope, i)
        own = row[CENTRE] + dot(row, point, end)
        excess = abs(own) - (1.0 + row[SLACK])
        worse = excess > farthest
        worst, value = where(worse, i, worst), where(worse, own, value)
        farthest = where(worse, excess, farthest)
    if worst == 0:
        return False
    row, weights = row_of(zonotope, worst), weights_of(work, active)
    work[SOURCES + active], work[BASIC + active] = float(worst), float(end + active)
    point[end + active], vector_at(work, zonotope, COSTS)[end + active] = value, 0.0
    clear_row(weights, MOST_ACTIVE)
    for r in range(active):
        add_multiple(weights, row[whole(work[BASIC + r])], weights_of(work, r), 0, MOST_ACTIVE)
    weights[active] = -1.0
    return True


def deactivate(zonotope: Memory, work: Memory, r: int, last: int) -> None:
    """Forget the constraint whose value row r gives. The last row and constraint take the places."""
    end = whole(zonotope[SET_END])
    m = whole(work[BASIC + r]) - end
    copy_numbers(weights_of(work, r), weights_of(work, last), MOST_ACTIVE)
    work[BASIC + r], work[SOURCES + m] = work[BASIC + last], work[SOURCES + last]
    for other in range(last):
        weights = weights_of(work, other)
        weights[m] = weights[last]
        weights[last] = 0.0
    for which in range(POINT, COSTS + 1):
        vector = vector_at(work, zonotope, which)
        vector[end + m] = vector[end + last]


def add_column(
    zonotope: Memory, work: Memory, column: Memory, variable: int, factor: float, active: int
) -> None:
    """Add a multiple of a variable's coefficients in the active constraints."""
    end = whole(zonotope[SET_END])
    if variable >= end:
        column[variable - end] = column[variable - end] - factor
    else:
        for m in range(active):
            column[m] = column[m] + factor * active_row(zonotope, work, m)[variable]


def in_row(work: Memory, r: int, column: Memory, active: int) -> float:
    weights, total = weights_of(work, r), 0.0
    for m in range(active):
        total = total + weights[m] * column[m]
    return total


def least_at(ratios: Memory, end: int) -> int:
    """Where the first of the least is, or 0 if all are infinite."""
    place, least = 0, INF
    for k in range(FIRST_SYMBOL, end):
        lower = ratios[k] < least
        place, least = where(lower, k, place), where(lower, ratios[k], least)
    return place


def entering_variable(zonotope: Memory, work: Memory, r: int, active: int) -> int:
    """Flip the cheapest variables while row r stays violated, and name the one that ends it.

    The point is left as it will be after the pivot. Returns 0 if no variable will do.
    """
    point, costs = vector_at(work, zonotope, POINT), vector_at(work, zonotope, COSTS)
    row, ratios = vector_at(work, zonotope, PIVOT_ROW), vector_at(work, zonotope, RATIOS)
    end, weights, shifts = whole(zonotope[SET_END]), weights_of(work, r), offset(work, SHIFTS)
    clear_row(row, end)
    for m in range(active):
        add_multiple(row, weights[m], active_row(zonotope, work, m), FIRST_SYMBOL, end)
        row[end + m] = -weights[m]
    leaving = whole(work[BASIC + r])
    side, excess = 1.0 if point[leaving] > 0.0 else -1.0, abs(point[leaving]) - 1.0
    for k in range(FIRST_SYMBOL, end + active):
        helps = side * row[k] * point[k] < -SMALLEST_PIVOT
        ratios[k] = where(helps, abs(costs[k] / row[k]), INF)
    clear_row(shifts, MOST_ACTIVE)
    entering = 0
    while excess > 0.0:
        entering = least_at(ratios, end + active)
        if entering == 0:
            return 0
        reach = 2.0 * abs(row[entering])
        move = -2.0 * point[entering] * where(reach < excess, 1.0, excess / reach)
        add_column(zonotope, work, shifts, entering, move, active)
        point[entering], ratios[entering] = point[entering] + move, INF
        excess = excess - reach
    for other in range(active):
        variable = whole(work[BASIC + other])
        point[variable] = point[variable] - in_row(work, other, shifts, active)
    point[leaving] = side
    return entering


def exchange_basic(zonotope: Memory, work: Memory, r: int, entering: int, active: int) -> None:
    """Make row r give the entering variable."""
    costs, row = vector_at(work, zonotope, COSTS), vector_at(work, zonotope, PIVOT_ROW)
    weights, column, scale = weights_of(work, r), offset(work, SHIFTS), 1.0 / row[entering]
    end = whole(zonotope[SET_END]) + active
    add_multiple(costs, -costs[entering] * scale, row, FIRST_SYMBOL, end)
    clear_row(column, MOST_ACTIVE)
    add_column(zonotope, work, column, entering, 1.0, active)
    for m in range(MOST_ACTIVE):
        weights[m] = scale * weights[m]
    for other in range(active):
        if other != r:
            entry = in_row(work, other, column, active)
            add_multiple(weights_of(work, other), -entry, weights, 0, MOST_ACTIVE)
    work[BASIC + r] = float(entering)


def bound_state(zonotope: Memory, state: int, sign: float, work: Memory) -> Interval:
    """Its range, with the end toward `sign` as tight as can be found. It crosses if the set is empty."""
    target, end, active = row_of(zonotope, state), whole(zonotope[SET_END]), 0
    point, costs = vector_at(work, zonotope, POINT), vector_at(work, zonotope, COSTS)
    row = vector_at(work, zonotope, PIVOT_ROW)
    for k in range(FIRST_SYMBOL, end):
        costs[k] = sign * target[k]
        point[k] = where(costs[k] >= 0.0, 1.0, -1.0)
    for _ in range(MOST_PIVOTS):
        r = farthest_basic(work, point, active)
        if r == active:
            if active == MOST_ACTIVE:
                break
            is_violated = activate(zonotope, work, active)
            if not is_violated:
                break
            active = active + 1
        entering = entering_variable(zonotope, work, r, active)
        if entering == 0:
            clear_row(row, end)
            zero = weighted_range(zonotope, work, row, weights_of(work, r), 1.0, active)
            if zero[0] > 0.0 or zero[1] < 0.0:
                return INF, -INF
            break
        exchange_basic(zonotope, work, r, entering, active)
        if entering >= end:
            active = active - 1
            deactivate(zonotope, work, r, active)
    copy_numbers(row, target, end)
    return weighted_range(zonotope, work, row, offset(costs, end), -sign, active)


def tighten_box(zonotope: Memory, work: Memory) -> bool:
    """Narrow the box to the set, and the set to the box. False if they have no point in common."""
    balance(zonotope)  # From that basis, no end is many pivots away.
    for i in range(whole(zonotope[SET_STATES])):
        ends = -INF, INF
        for end_number in range(2 if is_known(row_of(zonotope, i)) else 0):
            reached = bound_state(zonotope, i, 1.0 - 2.0 * float(end_number), work)
            overlaps = narrow_side(zonotope, i, reached)
            if not overlaps:
                return False
            ends = reached[0], reached[1] if end_number == 0 else ends[1]
        side = side_of(zonotope, i)
        if side[1] - side[0] < NARROWER_BOX * (ends[1] - ends[0]):
            possible = constrain_to_side(zonotope, i)
            if not possible:
                return False
    return True
