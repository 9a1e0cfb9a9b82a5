"""Kernels that take a set through one substep of an ODE, linearised on a box that holds it throughout.

On a trial box the ODE lies in a linear inclusion, whose solutions stay in a tube. If the tube lies
inside the trial box, the state cannot leave that box, since it would have to leave the tube first.
So the inclusion holds for the whole substep. This needs no second derivative of the ODE.
"""

from ...modeling.arithmetic.intervals import (
    add,
    hull,
    intersect,
    middle,
    multiply,
    reciprocal,
    subtract,
)
from ...modeling.arithmetic.primitives import INF, Interval, maximum
from ..kernels.memory import Integers, Memory, Reals, load, offset, store
from .affine_rows import (
    LONG_SUM_ERROR,
    NARROWEST,
    add_to_entry,
    around,
    clear_row,
    copy_numbers,
    half_width,
    is_known,
    is_modest,
    loosen_row,
    scale_row,
    sum_of_magnitudes,
)
from .curves import width_of
from .forms import evaluate_forms, root_form
from .layout import (
    CENTRE,
    FIRST_SYMBOL,
    PART_DYNAMICS,
    PART_OUTCOME,
    PART_REALS,
    PART_STATES,
    PART_VALUES,
    PART_WORK,
    SLACK,
    TAPE_END,
)
from .linear_flow import (
    EXPOSURE,
    FLOW_MATRICES,
    TOTAL,
    deviation,
    first_slice_length,
    matrix_at,
    slice_length,
    slice_slack,
    start_flow,
    take_slice,
)
from .tableau import side_of

MOST_TRIAL_BOXES = 6
TRIAL_MARGIN = 0.1  # Of how far the tube reaches beyond the box at the start.
LEAST_MARGIN = 2.0**-10  # Of the tube's width.
MOST_RIPPLE = (
    1.75  # A noise that its mean and its ripple overstate by more is taken without a mean.
)

# Intervals and numbers for each state, at the start of the work. The matrices follow them.
TRIAL = 0  # The trial box, before the domain clips it. Infinite for a state that is not followed.
TUBE = 2
ORIGIN = 4  # The set's box, in the units of the trial box.
LATEST = 6  # Where the state is at the end of the latest slice, without noise.
SPREAD = 8  # How far the noise can have moved it by then.
DISTURBANCE = 9  # The part of its rate that has no symbol.
FLOW_RECORD = 10


def domain_of(reals: Reals, part: Integers, i: int) -> Interval:
    return reals[part[PART_REALS] + 1 + 2 * i], reals[part[PART_REALS] + 2 + 2 * i]


def record_of(area: Memory, part: Integers, i: int) -> Memory:
    return offset(area, part[PART_WORK] + FLOW_RECORD * i)


def is_followed(record: Memory) -> bool:
    return is_modest(load(record, TRIAL))


def linearize_on_trial(area: Memory, reals: Reals, integers: Integers, part: Integers) -> None:
    for i in range(part[PART_STATES]):
        trial = load(record_of(area, part, i), TRIAL)
        store(area, part[PART_VALUES] + 2 * i, intersect(trial, domain_of(reals, part, i)))
    evaluate_forms(area, reals, integers, part, offset(integers, part[PART_DYNAMICS]))


def start_trial(
    area: Memory, reals: Reals, integers: Integers, part: Integers, zonotope: Memory
) -> None:
    """Linearise on the set's own box. A state whose rate has no bound there is not followed."""
    states, tape = part[PART_STATES], offset(integers, part[PART_DYNAMICS])
    for i in range(states):
        side = side_of(zonotope, i)
        store(record_of(area, part, i), TRIAL, side if is_modest(side) else (-INF, INF))
    settled = False
    while not settled:
        linearize_on_trial(area, reals, integers, part)
        settled = True
        for i in range(states):
            record = record_of(area, part, i)
            if is_followed(record) and not is_known(root_form(area, part, tape, i)):
                store(record, TRIAL, (-INF, INF))
                settled = False


def widen_trial(record: Memory, start: Interval, tube: Interval, share: float) -> None:
    least = LEAST_MARGIN * width_of(tube) + LONG_SUM_ERROR * abs(middle(tube)) + NARROWEST
    below = share * maximum(start[0] - tube[0], 0.0) + least
    above = share * maximum(tube[1] - start[1], 0.0) + least
    store(record, TRIAL, hull((tube[0] - below, tube[1] + above), load(record, TRIAL)))


def guess_trial(
    area: Memory, part: Integers, tape: Integers, zonotope: Memory, duration: float
) -> bool:
    """Move each face of the box at its own rate. True if the trial box grows manyfold."""
    states, end, grows = part[PART_STATES], tape[TAPE_END], False
    for i in range(states):
        record, form = record_of(area, part, i), root_form(area, part, tape, i)
        if is_followed(record) and is_known(form):
            side, own = side_of(zonotope, i), form[FIRST_SYMBOL + i]
            unit = half_width(load(area, part[PART_VALUES] + 2 * i))
            time = duration / maximum(-own * duration / unit, 1.0)  # A fast state soon settles.
            noise = sum_of_magnitudes(form, FIRST_SYMBOL + states, end) + form[SLACK]
            pushed = sum_of_magnitudes(form, FIRST_SYMBOL, FIRST_SYMBOL + states) - abs(own)
            outward = noise + pushed + own
            below = time * maximum(outward - form[CENTRE], 0.5 * noise)
            above = time * maximum(outward + form[CENTRE], 0.5 * noise)
            before = width_of(load(record, TRIAL))
            widen_trial(record, side, (side[0] - below, side[1] + above), TRIAL_MARGIN)
            grows = grows or width_of(load(record, TRIAL)) > 4.0 * before
    return grows


def pose_inclusion(
    area: Memory, part: Integers, tape: Integers, zonotope: Memory, duration: float
) -> None:
    """Measure each state from the middle of the trial box in half its width, and time in substeps."""
    states, end = part[PART_STATES], tape[TAPE_END]
    for i in range(states):
        record, row = record_of(area, part, i), offset(record_of(area, part, states), i * end)
        clear_row(row, end)
        clear_row(offset(record, ORIGIN), FLOW_RECORD - ORIGIN)
        if is_followed(record):
            box = load(area, part[PART_VALUES] + 2 * i)
            centre, unit = middle(box), half_width(box)
            start = subtract(side_of(zonotope, i), (centre, centre))
            start = intersect(multiply(start, reciprocal((unit, unit))), (-1.0, 1.0))
            store(record, ORIGIN, start)
            store(record, LATEST, start)
            store(record, TUBE, start)
            copy_numbers(row, root_form(area, part, tape, i), end)
            scale_row(row, duration / unit, end)
            for j in range(states):
                if not is_followed(record_of(area, part, j)):
                    loosen_row(row, abs(row[FIRST_SYMBOL + j]))
                    row[FIRST_SYMBOL + j] = 0.0
            record[DISTURBANCE], row[SLACK] = row[SLACK], 0.0


def disturbance_on(area: Memory, part: Integers, i: int, end: int) -> float:
    """How far the parts of the rates that have no symbol can have moved a state, so far."""
    states, total = part[PART_STATES], 0.0
    exposure = offset(matrix_at(record_of(area, part, states), EXPOSURE, states, end), i * end)
    for j in range(states):
        total = total + exposure[FIRST_SYMBOL + j] * record_of(area, part, j)[DISTURBANCE]
    return total


def extend_tube(area: Memory, part: Integers, number: int, length: float, end: int) -> None:
    """Add the latest slice: the chord between its ends, how far the path bends, and the noise."""
    states = part[PART_STATES]
    work = record_of(area, part, states)
    for i in range(states):
        record = record_of(area, part, i)
        total = offset(matrix_at(work, TOTAL, states, end), i * end)
        increase = offset(matrix_at(work, FLOW_MATRICES + 2 * number, states, end), i * end)
        bend = offset(increase, states * end)
        reached = around(total[CENTRE], total[SLACK])
        for j in range(states):
            gain = total[FIRST_SYMBOL + j], total[FIRST_SYMBOL + j]
            gain = add(gain, (1.0, 1.0)) if i == j else gain
            reached = add(reached, multiply(gain, load(record_of(area, part, j), ORIGIN)))
        spread = record[SPREAD] + slice_slack(increase, bend, length)
        for k in range(FIRST_SYMBOL + states, end):
            spread = spread + deviation(increase, bend, k, 0.0, length)
        record[SPREAD] = spread * (1.0 + LONG_SUM_ERROR)
        bent = sum_of_magnitudes(bend, CENTRE, FIRST_SYMBOL + states) + bend[SLACK]
        beyond = (
            record[SPREAD] + 0.125 * length * length * bent + disturbance_on(area, part, i, end)
        )
        margin = around(0.0, beyond * (1.0 + LONG_SUM_ERROR))
        store(
            record, TUBE, hull(add(hull(reached, load(record, LATEST)), margin), load(record, TUBE))
        )
        store(record, LATEST, reached)


def in_own_units(area: Memory, part: Integers, i: int, side: Interval) -> Interval:
    box = load(area, part[PART_VALUES] + 2 * i)
    centre, unit = middle(box), half_width(box)
    return add((centre, centre), multiply((unit, unit), side))


def tube_is_inside(
    area: Memory,
    reals: Reals,
    part: Integers,
    tape: Integers,
    zonotope: Memory,
    duration: float,
    share: float,
) -> bool:
    """Whether it is inside the trial box. Where it is not, that box grows by a share of the tube."""
    inside = True
    for i in range(part[PART_STATES]):
        record, side = record_of(area, part, i), side_of(zonotope, i)
        if is_followed(record):
            rates = load(root_form(area, part, tape, i), tape[TAPE_END])
            travel = multiply((0.0, duration * (1.0 + LONG_SUM_ERROR)), rates)
            tube = intersect(in_own_units(area, part, i, load(record, TUBE)), add(side, travel))
            tube, trial = intersect(tube, domain_of(reals, part, i)), load(record, TRIAL)
            if not (tube[0] > trial[0] and tube[1] < trial[1]):
                widen_trial(record, side, tube, share)
                inside = False
    return inside


def write_outcome(
    area: Memory, part: Integers, i: int, first: float, slices: int, end: int
) -> None:
    """A state at the end of the substep: as a side of a box, and as a form on the trial box.

    A noise acts through its mean over the substep, which all states share, and a ripple.
    """
    states, record = part[PART_STATES], record_of(area, part, i)
    work, form = (
        record_of(area, part, states),
        offset(area, part[PART_OUTCOME] + 2 * states + i * end),
    )
    copy_numbers(form, offset(matrix_at(work, TOTAL, states, end), i * end), end)
    disturbance = disturbance_on(area, part, i, end)
    ripple = disturbance
    for k in range(FIRST_SYMBOL + states, end):
        about_mean = about_zero = 0.0
        for number in range(slices):
            increase = offset(matrix_at(work, FLOW_MATRICES + 2 * number, states, end), i * end)
            bend, length = offset(increase, states * end), slice_length(first, number)
            about_mean = about_mean + deviation(increase, bend, k, form[k], length)
            about_zero = about_zero + deviation(increase, bend, k, 0.0, length)
            if k == end - 1:
                ripple = ripple + slice_slack(increase, bend, length)
        if abs(form[k]) + about_mean > MOST_RIPPLE * about_zero:
            form[k], about_mean = 0.0, about_zero
        ripple = ripple + about_mean
    loosen_row(form, ripple * (1.0 + LONG_SUM_ERROR))
    add_to_entry(form, FIRST_SYMBOL + i, 1.0)
    box = load(area, part[PART_VALUES] + 2 * i)
    scale_row(form, half_width(box), end)
    add_to_entry(form, CENTRE, middle(box))
    margin = around(0.0, (record[SPREAD] + disturbance) * (1.0 + LONG_SUM_ERROR))
    side = in_own_units(area, part, i, add(load(record, LATEST), margin))
    store(area, part[PART_OUTCOME] + 2 * i, side)


def enclose_substep(
    area: Memory,
    reals: Reals,
    integers: Integers,
    part: Integers,
    zonotope: Memory,
    duration: float,
) -> bool:
    """Write the outcome, starting from the forms of `start_trial`. False if no tube is found."""
    states, tape = part[PART_STATES], offset(integers, part[PART_DYNAMICS])
    end, work, followed = tape[TAPE_END], record_of(area, part, states), 0
    for i in range(states):
        followed = followed + 1 if is_followed(record_of(area, part, i)) else followed
    for _ in range(states):  # A state that starts at one point moves others only at second order.
        grows = guess_trial(area, part, tape, zonotope, duration)
        linearize_on_trial(area, reals, integers, part)
        if not grows:
            break
    for attempt in range(MOST_TRIAL_BOXES):
        bounded = 0
        for i in range(states):
            if is_followed(record_of(area, part, i)) and is_known(root_form(area, part, tape, i)):
                bounded = bounded + 1
        if bounded < followed:
            return False
        pose_inclusion(area, part, tape, zonotope, duration)
        first = first_slice_length(work, states, end)
        if first == 0.0:
            return False
        start_flow(work, first, states, end)
        slices = 0
        while slice_length(first, slices) < 1.0:
            take_slice(work, slices, states, end)
            extend_tube(area, part, slices, slice_length(first, slices), end)
            slices = slices + 1
        share = TRIAL_MARGIN * float(attempt + 1)
        inside = tube_is_inside(area, reals, part, tape, zonotope, duration, share)
        if inside:
            for i in range(states):
                write_outcome(area, part, i, first, slices, end)
                rates = load(root_form(area, part, tape, i), end)
                travel = multiply(around(duration, LONG_SUM_ERROR * duration), rates)
                side = add(side_of(zonotope, i), travel)
                if is_followed(record_of(area, part, i)):
                    side = intersect(load(area, part[PART_OUTCOME] + 2 * i), side)
                else:
                    area[part[PART_OUTCOME] + 2 * states + i * end + SLACK] = INF
                store(area, part[PART_OUTCOME] + 2 * i, side)
            return True
        linearize_on_trial(area, reals, integers, part)
    return False
