"""Kernels for a constrained zonotope that is held as a simplex tableau, together with a box.

Each state is an affine row in the generators, and each constraint is a row whose value lies in
[-1, 1]. A pivot trades a constraint for a generator. It changes the description and not the set,
so every basis gives valid bounds.
"""

from ...modeling.arithmetic.intervals import down, intersect, middle, radius, up
from ...modeling.arithmetic.primitives import Interval, maximum, where
from ..kernels.memory import Memory, load, offset, store, whole
from .affine_rows import (
    LONG_SUM_ERROR,
    NARROWEST,
    ROUND_UP,
    add_to_entry,
    add_to_row,
    add_uncertain,
    around,
    clear_row,
    copy_numbers,
    half_width,
    is_known,
    loosen_row,
    row_spread,
    scale_row,
)
from .layout import (
    CENTRE,
    FIRST_SYMBOL,
    HINTED,
    SET_BOX,
    SET_END,
    SET_MOST_ROWS,
    SET_PER_STATE,
    SET_ROWS,
    SET_STATES,
    SET_STRIDE,
    SIZE,
    SLACK,
)

THINNEST_STRIP = 2.0**-36  # Of a row's spread. A thinner one would be all rounding.
NEGLIGIBLE_SLACK = 2.0**-30  # Of a row's spread. Less is not worth a generator.


def row_of(zonotope: Memory, i: int) -> Memory:
    first = SET_BOX + SET_PER_STATE * whole(zonotope[SET_STATES])
    return offset(zonotope, first + i * whole(zonotope[SET_STRIDE]))


def side_of(zonotope: Memory, i: int) -> Interval:
    return load(zonotope, SET_BOX + 2 * i)


def hint_of(zonotope: Memory, end_number: int) -> Memory:
    return offset(zonotope, SET_BOX + 2 * whole(zonotope[SET_STATES]) + 2 * HINTED * end_number)


def move_in_hints(zonotope: Memory, last: int, dropped: int) -> None:
    """The last generator or constraint has taken the place of another."""
    hints = hint_of(zonotope, 0)
    for k in range(4 * HINTED * whole(zonotope[SET_STATES])):
        moved = where(hints[k] == float(last), float(dropped), hints[k])
        hints[k] = where(hints[k] == float(dropped), 0.0, moved)


def narrow_side(zonotope: Memory, i: int, side: Interval) -> bool:
    """Intersect the box. False if that leaves nothing."""
    common = intersect(side, side_of(zonotope, i))
    store(zonotope, SET_BOX + 2 * i, common)
    return common[0] <= common[1]


def copy_set(target: Memory, source: Memory) -> None:
    copy_numbers(target, source, SET_BOX + SET_PER_STATE * whole(source[SET_STATES]))
    for i in range(whole(source[SET_ROWS])):
        copy_numbers(row_of(target, i), row_of(source, i), whole(source[SET_END]))


def new_generator(zonotope: Memory) -> int:
    """The place of one more generator, with no effect yet; or 0 if there is no room."""
    end = whole(zonotope[SET_END])
    if end == whole(zonotope[SET_STRIDE]):
        return 0
    for i in range(whole(zonotope[SET_ROWS])):
        row_of(zonotope, i)[end] = 0.0
    zonotope[SET_END] = float(end + 1)
    return end


def slack_to_generator(zonotope: Memory, i: int) -> None:
    """Slack is only ever added up, while a generator can cancel and be constrained."""
    row = row_of(zonotope, i)
    spread = row_spread(row, whole(zonotope[SET_END]))
    if is_known(row) and row[SLACK] > NEGLIGIBLE_SLACK * spread + LONG_SUM_ERROR * row[SIZE]:
        generator = new_generator(zonotope)
        if generator > 0:
            slack = row[SLACK]
            row[SLACK] = 0.0
            add_to_entry(row, generator, slack)


def restart_state(zonotope: Memory, i: int) -> None:
    """Forget all about a state but its side of the box."""
    row = row_of(zonotope, i)
    clear_row(row, whole(zonotope[SET_END]))
    add_uncertain(row, 0, side_of(zonotope, i))
    slack_to_generator(zonotope, i)


def drop_constraint(zonotope: Memory, i: int) -> None:
    last = whole(zonotope[SET_ROWS]) - 1
    copy_numbers(row_of(zonotope, i), row_of(zonotope, last), whole(zonotope[SET_END]))
    zonotope[SET_ROWS] = float(last)
    move_in_hints(zonotope, -last, -i)


def mend_rows(zonotope: Memory) -> None:
    """Start again each state that is unknown, and drop each constraint that has overflowed."""
    states = whole(zonotope[SET_STATES])
    for i in range(whole(zonotope[SET_ROWS]) - 1, -1, -1):
        if not is_known(row_of(zonotope, i)):
            if i < states:
                restart_state(zonotope, i)
            else:
                drop_constraint(zonotope, i)


def spare_row(zonotope: Memory) -> Memory:
    """Where the next constraint is built. There is always room for this one."""
    return row_of(zonotope, whole(zonotope[SET_ROWS]))


def constrain(zonotope: Memory, allowed: Interval) -> bool:
    """Keep the points at which the spare row's value is allowed. False if there are none."""
    row, end = spare_row(zonotope), whole(zonotope[SET_END])
    spread = row_spread(row, end)
    if not is_known(row):
        return True
    reached = around(row[CENTRE], spread)
    strip = intersect((down(allowed[0] - row[SLACK]), up(allowed[1] + row[SLACK])), reached)
    if strip[0] > strip[1]:
        return False
    cuts = strip[0] > reached[0] or strip[1] < reached[1]
    if cuts and zonotope[SET_ROWS] < zonotope[SET_MOST_ROWS]:
        unit = maximum(radius(strip, middle(strip)), THINNEST_STRIP * row[SIZE] + NARROWEST)
        row[SLACK] = 0.0
        add_to_entry(row, CENTRE, -middle(strip))
        scale_row(row, 1.0 / unit, end)
        zonotope[SET_ROWS] = zonotope[SET_ROWS] + 1.0
    return True


def constrain_to_side(zonotope: Memory, i: int) -> bool:
    """Make the box's side for a state a constraint."""
    copy_numbers(spare_row(zonotope), row_of(zonotope, i), whole(zonotope[SET_END]))
    return constrain(zonotope, side_of(zonotope, i))


def compose(row: Memory, form: Memory, box: Memory, zonotope: Memory) -> None:
    """Write in the generators a form's part in the states. Its symbols measure from that box."""
    end = whole(zonotope[SET_END])
    clear_row(row, end)
    add_to_entry(row, CENTRE, form[CENTRE])
    loosen_row(row, form[SLACK])
    for j in range(whole(zonotope[SET_STATES])):
        if form[FIRST_SYMBOL + j] != 0.0:
            side = load(box, 2 * j)
            slope = form[FIRST_SYMBOL + j] / half_width(side)
            add_to_row(row, slope, row_of(zonotope, j), end)
            add_to_entry(row, CENTRE, -slope * middle(side))


def pivot(zonotope: Memory, constraint: int, generator: int) -> None:
    """The new generator is defined as the constraint's affine part, scaled into [-1, 1].

    Solved for the old generator, that definition replaces it everywhere, and bounds it.
    """
    row, end = row_of(zonotope, constraint), whole(zonotope[SET_END])
    entry = row[generator]
    row[generator] = -(1.0 + row[SLACK]) * ROUND_UP
    row[SLACK] = 0.0
    row_spread(row, end)
    scale_row(row, -1.0 / entry, end)
    for i in range(whole(zonotope[SET_ROWS])):
        other = row_of(zonotope, i)
        if i != constraint:
            factor = other[generator]
            other[generator] = 0.0
            add_to_row(other, factor, row, end)
