"""Kernels that narrow a set's box by the revised dual simplex method.

A state less any weighted sum of constraints bounds that state. So the search for good weights needs
no trust, and may stop anywhere: only `weighted_range` has to be right.

The search leaves the set as it is. It takes in constraints one by one as they are violated, and
keeps the inverse of the small basis that these *active* ones make. Its variables are the
generators, and after them the active constraints' values. It starts from the basis on which the
last step's search ended.
"""

from ...modeling.arithmetic.primitives import INF, Interval, divide, floor, maximum, minimum, where
from ..kernels.memory import Memory, offset, whole
from .affine_rows import (
    NARROWEST,
    add_multiple,
    add_to_row,
    clear_row,
    copy_numbers,
    dot,
    in_fours,
    is_known,
    least_value,
    loosen_row,
    row_range,
    sum_of_magnitudes,
)
from .layout import CENTRE, FIRST_SYMBOL, HINTED, SET_END, SET_ROWS, SET_STATES, SET_STRIDE
from .reduction import balance
from .tableau import constrain_to_side, hint_of, narrow_side, row_of, side_of

MOST_PIVOTS = 30  # For one end of one state.
# Many vertices give the same bound. After this many pivots in a row that gain next to nothing, the
# rest of the search is left to the next step, which starts from the hint.
MOST_STALLS = 4
LEAST_GAIN = 1e-7  # Of the state's spread.
MOST_ACTIVE = 12
SMALLEST_PIVOT = 1e-7
SMALLEST_HINTED_PIVOT = 1e-4
LEAST_VIOLATION = 0.01
NARROWER_BOX = 0.95  # A side this much narrower than the set becomes a constraint.

# A key is a whole number: a ratio's rank, and in the last digits the variable. So the least key
# names its variable, and vector instructions can find it.
KEY_PLACES = 512  # More than there are variables.
RANKS_IN_SPREAD = 2.0**28  # For a ratio as large as the state's spread.
LAST_RANK = 2.0**43

# In the work, with an entry for each active constraint, or for each row of the basis.
SOURCES = 0  # Its number among the set's constraints.
BASIC = MOST_ACTIVE  # The variable that the row gives.
COLUMN = 2 * MOST_ACTIVE
INVERSE = 3 * MOST_ACTIVE  # By row, the weight of each active constraint.
VECTORS = INVERSE + MOST_ACTIVE * MOST_ACTIVE
# Then these vectors, with an entry for each variable.
POINT = 0  # A variable that is not basic is at -1 or 1.
COSTS = 1
PIVOT_ROW = 2
KEYS = 3
VALUES = 4  # The last has an entry for each constraint instead: its value at the point.


def vector_at(work: Memory, zonotope: Memory, which: int) -> Memory:
    return offset(work, VECTORS + which * (whole(zonotope[SET_STRIDE]) + MOST_ACTIVE))


def weights_of(work: Memory, r: int) -> Memory:
    return offset(work, INVERSE + r * MOST_ACTIVE)


def constraint_count(zonotope: Memory) -> int:
    return whole(zonotope[SET_ROWS]) - whole(zonotope[SET_STATES])


def constraint_row(zonotope: Memory, c: int) -> Memory:
    return row_of(zonotope, whole(zonotope[SET_STATES]) + c)


def weighted_range(
    zonotope: Memory, work: Memory, row: Memory, weights: Memory, sign: float, active: int
) -> Interval:
    """Of the row's value on the set. Each multiple of a constraint that is added is within its weight."""
    end = whole(zonotope[SET_END])
    for m in range(active):
        add_to_row(row, sign * weights[m], constraint_row(zonotope, whole(work[SOURCES + m])), end)
        loosen_row(row, abs(weights[m]))
    reached = row_range(row, end)
    return reached if is_known(row) else (-INF, INF)


def most_violated(zonotope: Memory, work: Memory, active: int) -> int:
    """A row of the basis, or `active` plus the number of a constraint, or -1 if nothing is."""
    point, values = vector_at(work, zonotope, POINT), vector_at(work, zonotope, VALUES)
    worst, farthest = -1, 1.0 + LEAST_VIOLATION
    for r in range(active):
        size = abs(point[whole(work[BASIC + r])])
        worst, farthest = r if size > farthest else worst, maximum(size, farthest)
    for c in range(constraint_count(zonotope) if worst < 0 and active < MOST_ACTIVE else 0):
        size = abs(values[c])
        worst, farthest = active + c if size > farthest else worst, maximum(size, farthest)
    return worst


def activate(zonotope: Memory, work: Memory, c: int, active: int) -> None:
    """Give a constraint the next row of the basis."""
    row, weights = constraint_row(zonotope, c), weights_of(work, active)
    variable = whole(zonotope[SET_END]) + active
    work[SOURCES + active], work[BASIC + active] = float(c), float(variable)
    vector_at(work, zonotope, COSTS)[variable] = 0.0
    clear_row(weights, MOST_ACTIVE)
    for r in range(active):
        add_multiple(weights, row[whole(work[BASIC + r])], weights_of(work, r), 0, MOST_ACTIVE)
    weights[active] = -1.0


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


def in_row(work: Memory, r: int, active: int) -> float:
    """What the column comes to in that row of the basis."""
    weights, total = weights_of(work, r), 0.0
    for m in range(active):
        total = total + weights[m] * work[COLUMN + m]
    return total


def write_pivot_row(zonotope: Memory, work: Memory, r: int, active: int) -> None:
    row, weights = vector_at(work, zonotope, PIVOT_ROW), weights_of(work, r)
    constraints, stride = constraint_row(zonotope, 0), whole(zonotope[SET_STRIDE])
    first, end = offset(constraints, whole(work[SOURCES]) * stride), whole(zonotope[SET_END])
    weight = weights[0]
    for k in range(in_fours(end), end):
        row[k] = weight * first[k]
    for m in range(1, active):
        other = offset(constraints, whole(work[SOURCES + m]) * stride)
        add_multiple(row, weights[m], other, in_fours(end), end)
    for m in range(active):
        row[end + m] = -weights[m]


def rank_variables(zonotope: Memory, work: Memory, r: int, end: int, ranks: float) -> None:
    """Give a key to each variable that can bring row r nearer to its bounds."""
    point, costs = vector_at(work, zonotope, POINT), vector_at(work, zonotope, COSTS)
    row, keys = vector_at(work, zonotope, PIVOT_ROW), vector_at(work, zonotope, KEYS)
    side = 1.0 if point[whole(work[BASIC + r])] > 0.0 else -1.0
    for k in range(in_fours(end), end):
        rank = floor(minimum(ranks * abs(divide(costs[k], row[k])), LAST_RANK))
        key = float(KEY_PLACES) * rank + float(k & (KEY_PLACES - 1))
        keys[k] = where(side * row[k] * point[k] < -SMALLEST_PIVOT, key, INF)


def move_variable(zonotope: Memory, work: Memory, variable: int, change: float) -> None:
    point, values = vector_at(work, zonotope, POINT), vector_at(work, zonotope, VALUES)
    column, stride = offset(constraint_row(zonotope, 0), variable), whole(zonotope[SET_STRIDE])
    for c in range(constraint_count(zonotope) if variable < whole(zonotope[SET_END]) else 0):
        values[c] = values[c] + change * column[c * stride]
    point[variable] = point[variable] + change


def settle_basis(zonotope: Memory, work: Memory, active: int) -> None:
    """Move the basic variables, so that each active constraint has the value of its variable."""
    point, values = vector_at(work, zonotope, POINT), vector_at(work, zonotope, VALUES)
    end = whole(zonotope[SET_END])
    for m in range(active):
        work[COLUMN + m] = point[end + m] - values[whole(work[SOURCES + m])]
    for r in range(active):
        move_variable(zonotope, work, whole(work[BASIC + r]), in_row(work, r, active))


def entering_variable(zonotope: Memory, work: Memory, r: int, active: int) -> int:
    """Flip the cheapest variables while row r stays violated, and name the one that ends it.

    The point is left as it will be after the pivot. Returns 0 if no variable will do.
    """
    row, keys = vector_at(work, zonotope, PIVOT_ROW), vector_at(work, zonotope, KEYS)
    point, end, entering = vector_at(work, zonotope, POINT), whole(zonotope[SET_END]) + active, 0
    excess = abs(point[whole(work[BASIC + r])]) - 1.0
    while excess > 0.0:
        key = least_value(keys, end)
        if key == INF:
            return 0
        entering = whole(key) & (KEY_PLACES - 1)
        reach, keys[entering] = 2.0 * abs(row[entering]), INF
        change = -2.0 * point[entering] * minimum(excess / reach, 1.0)
        move_variable(zonotope, work, entering, change)
        excess = excess - reach
    settle_basis(zonotope, work, active)
    leaving = whole(work[BASIC + r])
    point[leaving] = 1.0 if point[leaving] > 0.0 else -1.0
    return entering


def exchange_basic(zonotope: Memory, work: Memory, r: int, entering: int, active: int) -> None:
    """Make row r give the entering variable."""
    costs, row = vector_at(work, zonotope, COSTS), vector_at(work, zonotope, PIVOT_ROW)
    end, weights, scale = whole(zonotope[SET_END]), weights_of(work, r), 1.0 / row[entering]
    constraints, stride = constraint_row(zonotope, 0), whole(zonotope[SET_STRIDE])
    add_multiple(costs, -costs[entering] * scale, row, in_fours(end + active), end + active)
    for m in range(active):
        if entering < end:
            work[COLUMN + m] = constraints[whole(work[SOURCES + m]) * stride + entering]
        else:
            work[COLUMN + m] = -1.0 if entering == end + m else 0.0
    for m in range(MOST_ACTIVE):
        weights[m] = scale * weights[m]
    for other in range(active):
        if other != r:
            entry = in_row(work, other, active)
            add_multiple(weights_of(work, other), -entry, weights, 0, MOST_ACTIVE)
    work[BASIC + r] = float(entering)


def follow_hint(zonotope: Memory, work: Memory, hint: Memory) -> int:
    """Rebuild what is left of an earlier basis, and return its size."""
    row, end, active = vector_at(work, zonotope, PIVOT_ROW), whole(zonotope[SET_END]), 0
    for i in range(HINTED):
        c = -whole(hint[i]) - whole(zonotope[SET_STATES])
        if 0 <= c < constraint_count(zonotope):
            activate(zonotope, work, c, active)
            write_pivot_row(zonotope, work, active, active + 1)
            entering, largest = 0, SMALLEST_HINTED_PIVOT
            for j in range(HINTED, 2 * HINTED):
                k = whole(hint[j])
                size = abs(row[k]) if FIRST_SYMBOL <= k < end else 0.0
                entering, largest = k if size > largest else entering, maximum(size, largest)
            if entering > 0:
                exchange_basic(zonotope, work, active, entering, active + 1)
                active = active + 1
    return active


def leave_hint(zonotope: Memory, work: Memory, hint: Memory, active: int) -> None:
    clear_row(hint, 2 * HINTED)
    for m in range(active if active < HINTED else HINTED):
        hint[m], hint[HINTED + m] = -work[SOURCES + m] - zonotope[SET_STATES], work[BASIC + m]


def start_point(zonotope: Memory, work: Memory, active: int) -> None:
    """Put each variable that is not basic at the end that its cost prefers."""
    point, costs = vector_at(work, zonotope, POINT), vector_at(work, zonotope, COSTS)
    end, values = whole(zonotope[SET_END]), vector_at(work, zonotope, VALUES)
    for k in range(in_fours(end + active), end + active):
        point[k] = where(costs[k] >= 0.0, 1.0, -1.0)
    clear_row(point, FIRST_SYMBOL)  # So these places, which loops run into, never get a key.
    for c in range(constraint_count(zonotope)):
        row = constraint_row(zonotope, c)
        values[c] = row[CENTRE] + dot(row, point, end)
    settle_basis(zonotope, work, active)


def bound_state(zonotope: Memory, state: int, sign: float, work: Memory) -> Interval:
    """Its range, with the end toward `sign` as tight as can be found. It crosses if the set is empty."""
    target, end = row_of(zonotope, state), whole(zonotope[SET_END])
    point, costs = vector_at(work, zonotope, POINT), vector_at(work, zonotope, COSTS)
    row, hint = (
        vector_at(work, zonotope, PIVOT_ROW),
        hint_of(zonotope, 2 * state + (1 if sign > 0.0 else 0)),
    )
    ranks = RANKS_IN_SPREAD / (sum_of_magnitudes(target, FIRST_SYMBOL, end) + NARROWEST)
    for k in range(in_fours(end), end):
        costs[k] = sign * target[k]
    active = follow_hint(zonotope, work, hint)
    start_point(zonotope, work, active)
    stalls = 0
    for _ in range(MOST_PIVOTS):
        r = most_violated(zonotope, work, active)
        if r < 0:
            break
        if r >= active:
            activate(zonotope, work, r - active, active)
            point[end + active] = vector_at(work, zonotope, VALUES)[r - active]
            r, active = active, active + 1
        write_pivot_row(zonotope, work, r, active)
        rank_variables(zonotope, work, r, end + active, ranks)
        excess = abs(point[whole(work[BASIC + r])]) - 1.0
        entering = entering_variable(zonotope, work, r, active)
        if entering == 0:
            clear_row(row, end)
            zero = weighted_range(zonotope, work, row, weights_of(work, r), 1.0, active)
            if zero[0] > 0.0 or zero[1] < 0.0:
                return INF, -INF
            break
        gain = ranks * excess * abs(costs[entering] / row[entering])
        exchange_basic(zonotope, work, r, entering, active)
        if entering >= end:
            active = active - 1
            deactivate(zonotope, work, r, active)
        stalls = stalls + 1 if gain < LEAST_GAIN * RANKS_IN_SPREAD else 0
        if stalls == MOST_STALLS:
            break
    leave_hint(zonotope, work, hint, active)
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
