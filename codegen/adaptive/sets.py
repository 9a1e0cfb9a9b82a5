"""Kernels that take one set through the two halves of a step: the update and the prediction.

Each returns False if it proves the set empty.
"""

from ...modeling.arithmetic.intervals import intersect
from ...modeling.arithmetic.primitives import Interval, minimum
from ..kernels.arcs import loses_count, narrow_arc
from ..kernels.memory import Integers, Memory, Reals, load, offset, store, whole
from ..kernels.readings import unwrap
from .affine_rows import (
    add_to_entry,
    clear_row,
    copy_numbers,
    is_known,
    is_modest,
    loosen_row,
    row_range,
    sum_of_magnitudes,
)
from .curves import width_of
from .errors import noise_of, set_scales, worst_error
from .flow import domain_of, enclose_substep, start_trial
from .forms import error_of, evaluate_forms, root_form
from .layout import (
    AREA_BOX,
    FIRST_SYMBOL,
    PART_ANGLES,
    PART_CONSTRAINTS,
    PART_DYNAMICS,
    PART_FINE_SUBSTEPS,
    PART_GENERATORS,
    PART_MOST_ROWS,
    PART_OUTCOME,
    PART_OUTPUTS,
    PART_READINGS,
    PART_REALS,
    PART_SCALES,
    PART_STATES,
    PART_STRIDE,
    PART_VALUES,
    PART_WORK,
    SET_BOX,
    SET_END,
    SET_MOST_ROWS,
    SET_PER_STATE,
    SET_ROWS,
    SET_STATES,
    SET_STRIDE,
    SET_SUBSTEP,
    SIZE,
    SLACK,
    TAPE_END,
    TAPE_ROOT_COUNT,
)
from .reduction import reduce_set
from .simplex import NARROWER_BOX, tighten_box
from .tableau import (
    NEGLIGIBLE_SLACK,
    compose,
    constrain,
    constrain_to_side,
    mend_rows,
    narrow_side,
    new_generator,
    restart_state,
    row_of,
    side_of,
    slack_to_generator,
    spare_row,
)

MOST_LINEARIZATIONS = 4  # In one update.
NOTABLE_ERROR = 0.25  # Of an output's noise. With more, it is linearised again,
NOTABLE_NARROWING = 0.7  # if some side has shrunk to this share.
STALE_ROW = 1e3  # A state whose row is this much wider than its side starts again from the side.
MOST_SUBSTEPS = 1000  # Tried in one period.
SHORTEST_SUBSTEP = 2.0**-14  # Of the period.
ADDED_ERROR = (
    0.2  # A substep is halved if the motion within it adds this share to errors and noise.
)


def start_set(area: Memory, part: Integers, zonotope: Memory) -> None:
    """From the step's box alone."""
    states = part[PART_STATES]
    clear_row(zonotope, SET_BOX + SET_PER_STATE * states)
    zonotope[SET_STATES], zonotope[SET_ROWS] = float(states), float(states)
    zonotope[SET_STRIDE] = float(part[PART_STRIDE])
    zonotope[SET_MOST_ROWS] = float(part[PART_MOST_ROWS])
    zonotope[SET_END], zonotope[SET_SUBSTEP] = float(FIRST_SYMBOL), 1.0
    copy_numbers(offset(zonotope, SET_BOX), offset(area, AREA_BOX), 2 * states)
    for i in range(states):
        restart_state(zonotope, i)


def narrow_state(part: Integers, zonotope: Memory, i: int, side: Interval) -> bool:
    """By what another set or the step knows. For an angle, that may be whole turns away."""
    if part[PART_ANGLES + i] == 0:
        return narrow_side(zonotope, i, side)
    own = side_of(zonotope, i)
    arc = narrow_arc(own, side)
    store(zonotope, SET_BOX + 2 * i, arc)
    if loses_count(own, side):
        restart_state(zonotope, i)
    return arc[0] <= arc[1]


def sensor_of(part: Integers, i: int) -> int:
    return part[PART_ANGLES + part[PART_STATES] + i]


def linearize_on_box(
    area: Memory, reals: Reals, integers: Integers, part: Integers, tape: Integers, box: Memory
) -> None:
    copy_numbers(offset(area, part[PART_VALUES]), box, 2 * part[PART_STATES])
    evaluate_forms(area, reals, integers, part, tape)


def take_reading(
    area: Memory, reals: Reals, part: Integers, tape: Integers, zonotope: Memory, i: int
) -> bool:
    """Constrain the set to the strip in which an output's form can equal its reading."""
    states, end, form = part[PART_STATES], tape[TAPE_END], root_form(area, part, tape, i)
    reading, expected = load(area, part[PART_READINGS] + 2 * i), load(form, end)
    at = part[PART_REALS] + 1 + 2 * (states + i)
    if reals[at + 1] > 0.0:
        reading = unwrap(reading, expected, (reals[at], reals[at + 1]))
    if reading[0] > expected[1] or reading[1] < expected[0]:
        return False
    row = spare_row(zonotope)
    compose(row, form, offset(area, part[PART_VALUES]), zonotope)
    loosen_row(row, sum_of_magnitudes(form, FIRST_SYMBOL + states, end))
    return constrain(zonotope, reading)


def update_set(
    area: Memory, reals: Reals, integers: Integers, part: Integers, zonotope: Memory, believed: int
) -> bool:
    """Take the trusted readings, and those of one suspect sensor unless `believed` is 0."""
    states, tape = part[PART_STATES], offset(integers, part[PART_OUTPUTS])
    for i in range(states):
        possible = narrow_state(part, zonotope, i, load(area, AREA_BOX + 2 * i))
        if not possible:
            return False
    mend_rows(zonotope)
    for _ in range(MOST_LINEARIZATIONS):
        linearize_on_box(area, reals, integers, part, tape, offset(zonotope, SET_BOX))
        inexact = narrowed = False
        for i in range(tape[TAPE_ROOT_COUNT]):
            is_believed = sensor_of(part, i) == 0 or sensor_of(part, i) == believed
            if is_believed and is_modest(load(area, part[PART_READINGS] + 2 * i)):
                possible = take_reading(area, reals, part, tape, zonotope, i)
                if not possible:
                    return False
                form = root_form(area, part, tape, i)
                inexact = inexact or error_of(form, tape) > NOTABLE_ERROR * noise_of(
                    form, part, tape
                )
        possible = tighten_box(zonotope, offset(area, part[PART_WORK]))
        if not possible:
            return False
        for i in range(states):
            before = width_of(load(area, part[PART_VALUES] + 2 * i))
            narrowed = narrowed or width_of(side_of(zonotope, i)) < NOTABLE_NARROWING * before
        if not (inexact and narrowed):
            break
    return True


def add_noise(zonotope: Memory, forms: Memory, symbol: int, end: int) -> None:
    """A noise or an error that moves several states gets a generator. Any other is slack."""
    states, moved = whole(zonotope[SET_STATES]), 0
    for i in range(states):
        row = row_of(zonotope, i)
        if (
            abs(forms[i * end + symbol])
            > NEGLIGIBLE_SLACK * forms[i * end + SLACK] + 2.0**-50 * row[SIZE]
        ):
            moved = moved + 1
    generator = 0
    if moved > 1 and whole(zonotope[SET_END]) + 2 * states < whole(zonotope[SET_STRIDE]):
        generator = new_generator(zonotope)
    for i in range(states):
        if generator > 0:
            add_to_entry(row_of(zonotope, i), generator, forms[i * end + symbol])
        else:
            loosen_row(row_of(zonotope, i), abs(forms[i * end + symbol]))


def move_set(area: Memory, reals: Reals, part: Integers, zonotope: Memory, end: int) -> bool:
    """Replace the states by the outcome, whose forms measure from the area's box."""
    states, length = part[PART_STATES], whole(zonotope[SET_END])
    box, work = offset(area, part[PART_OUTCOME]), offset(area, part[PART_WORK])
    forms = offset(box, 2 * states)
    for i in range(states):
        row = offset(work, i * length)
        compose(row, offset(forms, i * end), offset(area, part[PART_VALUES]), zonotope)
    for i in range(states):
        copy_numbers(row_of(zonotope, i), offset(work, i * length), length)
    for symbol in range(FIRST_SYMBOL + states, end):
        add_noise(zonotope, forms, symbol, end)
    for i in range(states):
        side = intersect(load(box, 2 * i), domain_of(reals, part, i))
        store(zonotope, SET_BOX + 2 * i, side)
        reached = row_range(row_of(zonotope, i), whole(zonotope[SET_END]))
        possible = narrow_side(zonotope, i, reached)
        if not possible:
            return False
        if is_known(row_of(zonotope, i)) and width_of(reached) < STALE_ROW * width_of(side):
            slack_to_generator(zonotope, i)
        else:
            restart_state(zonotope, i)
    return True


def reduce_in_area(area: Memory, part: Integers, zonotope: Memory) -> None:
    work = offset(area, part[PART_WORK])
    reduce_set(zonotope, part[PART_CONSTRAINTS], part[PART_GENERATORS], work)


def shorter_share(share: float, taken: float) -> float:
    """The greatest power of two below what was taken, from one that is at least that."""
    while share >= taken:
        share = 0.5 * share
    return share


def follow_ode(
    area: Memory, reals: Reals, integers: Integers, part: Integers, zonotope: Memory
) -> bool:
    """Cross a period in substeps. If they run out, only the domain is known afterwards."""
    tape, scales = offset(integers, part[PART_DYNAMICS]), offset(area, part[PART_SCALES])
    left, share = 1.0, zonotope[SET_SUBSTEP]  # These are dyadic, so their sums are exact.
    finest = 1.0 / float(part[PART_FINE_SUBSTEPS])
    for _ in range(MOST_SUBSTEPS):
        taken = minimum(share, left)
        start_trial(area, reals, integers, part, zonotope)
        set_scales(area, reals, part, tape, scales, True)
        for i in range(part[PART_STATES]):
            scales[i] = scales[i] + error_of(root_form(area, part, tape, i), tape)
        before = worst_error(area, part, tape, scales)
        duration = taken * reals[part[PART_REALS]]
        enclosed = enclose_substep(area, reals, integers, part, zonotope, duration)
        if not enclosed:
            if taken <= SHORTEST_SUBSTEP:
                break
            share = shorter_share(share, taken)
            continue
        added = worst_error(area, part, tape, scales) - before
        if added > ADDED_ERROR and taken > finest:
            share = shorter_share(share, taken)
            continue
        possible = move_set(area, reals, part, zonotope, tape[TAPE_END])
        if not possible:
            return False
        left = left - taken
        if added < 0.4 * ADDED_ERROR or share < finest:
            share = minimum(2.0 * share, 1.0)
        if left == 0.0:
            zonotope[SET_SUBSTEP] = share
            return True
        reduce_in_area(area, part, zonotope)
    zonotope[SET_SUBSTEP] = share
    for i in range(part[PART_STATES]):
        store(zonotope, SET_BOX + 2 * i, domain_of(reals, part, i))
        restart_state(zonotope, i)
    return True


def shift_registers(integers: Integers, part: Integers, zonotope: Memory) -> None:
    """The oldest first. Each is after the state that it takes over."""
    outputs = integers[part[PART_OUTPUTS] + TAPE_ROOT_COUNT]
    for i in range(part[PART_STATES] - 1, -1, -1):
        source = part[PART_ANGLES + part[PART_STATES] + outputs + i]
        if source >= 0:
            copy_numbers(row_of(zonotope, i), row_of(zonotope, source), whole(zonotope[SET_END]))
            store(zonotope, SET_BOX + 2 * i, side_of(zonotope, source))


def predict_set(
    area: Memory, reals: Reals, integers: Integers, part: Integers, zonotope: Memory
) -> bool:
    states, tape = part[PART_STATES], offset(integers, part[PART_DYNAMICS])
    for i in range(states):  # A neighbour may have narrowed the step's box since the update.
        before = width_of(side_of(zonotope, i))
        possible = narrow_state(part, zonotope, i, load(area, AREA_BOX + 2 * i))
        if possible and width_of(side_of(zonotope, i)) < NARROWER_BOX * before:
            possible = constrain_to_side(zonotope, i)
        if not possible:
            return False
    reduce_in_area(area, part, zonotope)
    if reals[part[PART_REALS]] > 0.0:
        shift_registers(integers, part, zonotope)
        return follow_ode(area, reals, integers, part, zonotope)
    linearize_on_box(area, reals, integers, part, tape, offset(zonotope, SET_BOX))
    outcome, end = offset(area, part[PART_OUTCOME]), tape[TAPE_END]
    for i in range(states):
        form = root_form(area, part, tape, i)
        store(outcome, 2 * i, load(form, end))
        copy_numbers(offset(outcome, 2 * states + i * end), form, end)
    return move_set(area, reals, part, zonotope, end)
