"""Kernels that narrow a set's box by the dual simplex method.

Every basis gives a valid bound, so the search for a good one needs no trust, and may stop anywhere.
"""

from ...modeling.arithmetic.primitives import INF, sqrt
from ..kernels.memory import Memory, offset, whole
from .affine_rows import dot, is_known, row_range
from .layout import CENTRE, FIRST_SYMBOL, SET_END, SET_ROWS, SET_STATES, SET_STRIDE, SLACK
from .tableau import constrain_to_side, narrow_side, pivot, row_of, side_of

MOST_PIVOTS = 30  # For one end of one state.
SMALLEST_PIVOT = 1e-7
LEAST_VIOLATION = 1e-6
NARROWER_BOX = 0.95  # A side this much narrower than the set becomes a constraint.


def most_violated(zonotope: Memory, vertex: Memory) -> int:
    """The constraint from which the vertex is farthest, or 0 if it meets them all."""
    end, worst, farthest = whole(zonotope[SET_END]), 0, LEAST_VIOLATION
    for i in range(whole(zonotope[SET_STATES]), whole(zonotope[SET_ROWS])):
        row = row_of(zonotope, i)
        excess = abs(row[CENTRE] + dot(row, vertex, end)) - (1.0 + row[SLACK])
        if excess > farthest:
            distance = excess / sqrt(1.0 + dot(row, row, end))
            if distance > farthest:
                worst, farthest = i, distance
    return worst


def leaving_generator(target: Memory, row: Memory, vertex: Memory, ratios: Memory, end: int) -> int:
    """Flip the cheapest generators while the constraint stays violated, and name the one that ends it.

    The vertex is left as it will be after the pivot. Returns 0 if no generator will do.
    """
    value = row[CENTRE] + dot(row, vertex, end)
    side, excess = 1.0 if value > 0.0 else -1.0, abs(value) - (1.0 + row[SLACK])
    for k in range(FIRST_SYMBOL, end):
        helps = side * row[k] * vertex[k] > SMALLEST_PIVOT
        ratios[k] = abs(target[k] / row[k]) if helps else INF
    for _ in range(end):
        cheapest, least = 0, INF
        for k in range(FIRST_SYMBOL, end):
            if ratios[k] < least:
                cheapest, least = k, ratios[k]
        if cheapest == 0:
            return 0
        excess = excess - 2.0 * abs(row[cheapest])
        if excess <= 0.0:
            vertex[cheapest] = side
            return cheapest
        vertex[cheapest], ratios[cheapest] = -vertex[cheapest], INF
    return 0


def maximize(zonotope: Memory, state: int, sign: float, work: Memory) -> bool:
    """Pivot toward the basis that bounds sign * state best. False if the set is proved empty."""
    target, end = row_of(zonotope, state), whole(zonotope[SET_END])
    vertex, ratios = work, offset(work, whole(zonotope[SET_STRIDE]))
    for k in range(FIRST_SYMBOL, end):
        vertex[k] = 1.0 if sign * target[k] >= 0.0 else -1.0
    for _ in range(MOST_PIVOTS):
        constraint = most_violated(zonotope, vertex)
        if constraint == 0:
            break
        row = row_of(zonotope, constraint)
        generator = leaving_generator(target, row, vertex, ratios, end)
        if generator == 0:
            reached = row_range(row, end)
            return not (reached[0] > 1.0 or reached[1] < -1.0)
        pivot(zonotope, constraint, generator)
    return True


def tighten_box(zonotope: Memory, work: Memory) -> bool:
    """Narrow the box to the set, and the set to the box. False if they have no point in common."""
    for i in range(whole(zonotope[SET_STATES])):
        row, ends = row_of(zonotope, i), (-INF, INF)
        for end_number in range(2 if is_known(row) else 0):
            possible = maximize(zonotope, i, 1.0 - 2.0 * float(end_number), work)
            reached = row_range(row, whole(zonotope[SET_END]))
            overlaps = narrow_side(zonotope, i, reached)
            if not (possible and overlaps):
                return False
            ends = reached[0], reached[1] if end_number == 0 else ends[1]
        side = side_of(zonotope, i)
        if side[1] - side[0] < NARROWER_BOX * (ends[1] - ends[0]):
            possible = constrain_to_side(zonotope, i)
            if not possible:
                return False
    return True
