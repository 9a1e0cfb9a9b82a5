"""Kernels that cut a wide set into pieces.

One linearisation is of no use on a wide box. So beside the *parent*, which never stops, some pieces
that together hold the truth are each linearised on their own. An empty piece is dropped, and the
hull of the others narrows the parent. Nothing else passes between them.
"""

from ...modeling.arithmetic.intervals import middle
from ...modeling.arithmetic.primitives import INF, maximum, minimum, sqrt
from ..kernels.memory import Integers, Memory, Reals, load, offset, store, whole
from .affine_rows import NARROWEST, copy_numbers, is_modest
from .covers import drop_set, hull_of_cover, set_at
from .curves import width_of
from .errors import set_scales, total_error, worst_error
from .forms import evaluate_forms
from .layout import (
    AREA_AGE,
    AREA_PAUSE,
    AREA_PIECES,
    AREA_WAIT,
    FIRST_PIECE,
    PART_DYNAMICS,
    PART_MOST_PIECES,
    PART_OUTPUTS,
    PART_SCALES,
    PART_STATES,
    PART_VALUES,
    SET_BOX,
    SET_CUT_GAIN,
    SET_CUT_STATE,
)
from .sets import linearize_on_box, reduce_in_area
from .tableau import constrain_to_side, copy_set, narrow_side, side_of

WORTH_CUTTING = (
    0.5  # An error of linearising, over its equation's noise. At half this, pieces retire.
)
ALIKE = 0.75  # They also retire when most are this share as wide as their hull, in every state,
LEAST_AGE = 5.0  # after more than this many steps.
LONGEST_PAUSE = 256.0
QUIET_STEPS = 3.0  # Errors far too small for cutting are not weighed again for this long.
NEWS = 0.1  # An update that leaves this share of a state's width ends the pause.


def pieces_are_alike(area: Memory, part: Integers) -> bool:
    pieces = whole(area[AREA_PIECES])
    for i in range(part[PART_STATES]):
        enough, wide = ALIKE * width_of(hull_of_cover(area, part, area, FIRST_PIECE, i)), 0
        for number in range(1, pieces + 1):
            if width_of(side_of(set_at(area, part, number), i)) >= enough:
                wide = wide + 1
        if 2 * wide < pieces:
            return False
    return True


def parent_error(area: Memory, reals: Reals, integers: Integers, part: Integers) -> float:
    """The worst relative error of linearising on the parent's box. This also sets the scales."""
    box, scales = offset(set_at(area, part, 0), SET_BOX), offset(area, part[PART_SCALES])
    worst = 0.0
    for which in range(PART_DYNAMICS, PART_OUTPUTS + 1):
        tape = offset(integers, part[which])
        linearize_on_box(area, reals, integers, part, tape, box)
        set_scales(area, reals, part, tape, scales, which == PART_DYNAMICS)
        worst = maximum(worst_error(area, part, tape, scales), worst)
        scales = offset(scales, part[PART_STATES])
    return worst


def summed_error(area: Memory, reals: Reals, integers: Integers, part: Integers) -> float:
    """Of all equations, on the area's box."""
    total, scales = 0.0, offset(area, part[PART_SCALES])
    for which in range(PART_DYNAMICS, PART_OUTPUTS + 1):
        tape = offset(integers, part[which])
        evaluate_forms(area, reals, integers, part, tape)
        total = total + total_error(area, part, tape, scales)
        scales = offset(scales, part[PART_STATES])
    return total


def choose_cut(
    area: Memory, reals: Reals, integers: Integers, part: Integers, piece: Memory
) -> None:
    """Find the state whose narrowing removes most of a piece's errors."""
    box = offset(area, part[PART_VALUES])
    copy_numbers(box, offset(piece, SET_BOX), 2 * part[PART_STATES])
    before = summed_error(area, reals, integers, part)
    piece[SET_CUT_GAIN] = 0.0
    for i in range(part[PART_STATES]):
        side = side_of(piece, i)
        if is_modest(side) and side[0] < middle(side) < side[1]:
            store(box, 2 * i, (side[0] + 0.4 * width_of(side), side[1] - 0.4 * width_of(side)))
            after = summed_error(area, reals, integers, part)
            store(box, 2 * i, side)
            # A state that has been cut often gives way to the others.
            share = width_of(side) / (width_of(side_of(set_at(area, part, 0), i)) + NARROWEST)
            gain = (before - after) * sqrt(minimum(share, 1.0))
            if gain > piece[SET_CUT_GAIN]:
                piece[SET_CUT_GAIN], piece[SET_CUT_STATE] = gain, float(i)


def cut_pieces(area: Memory, reals: Reals, integers: Integers, part: Integers) -> None:
    """Halve the pieces that gain most by it, while there is room."""
    most = part[PART_MOST_PIECES]
    for number in range(1, whole(area[AREA_PIECES]) + 1 if whole(area[AREA_PIECES]) < most else 0):
        choose_cut(area, reals, integers, part, set_at(area, part, number))
    for _ in range(2 * most):
        pieces, best = whole(area[AREA_PIECES]), 1
        for number in range(2, pieces + 1):
            if set_at(area, part, number)[SET_CUT_GAIN] > set_at(area, part, best)[SET_CUT_GAIN]:
                best = number
        piece = set_at(area, part, best)
        if pieces == 0 or pieces == most or not piece[SET_CUT_GAIN] > 0.0:
            return
        state = whole(piece[SET_CUT_STATE])
        centre = middle(side_of(piece, state))
        copy_set(set_at(area, part, pieces + 1), piece)
        area[AREA_PIECES] = float(pieces + 1)
        for half in range(2):
            chosen = pieces + 1 if half == 0 else best
            piece = set_at(area, part, chosen)
            narrow_side(piece, state, (centre, INF) if half == 0 else (-INF, centre))
            possible = constrain_to_side(piece, state)
            if possible:
                reduce_in_area(area, part, piece)
                choose_cut(area, reals, integers, part, piece)
            else:
                drop_set(area, part, area, FIRST_PIECE, chosen)


def manage_pieces(area: Memory, reals: Reals, integers: Integers, part: Integers) -> bool:
    """Start, cut or retire them. False if cutting proves the set empty."""
    area[AREA_AGE] = area[AREA_AGE] + 1.0
    if area[AREA_PIECES] > 0.0 and area[AREA_AGE] > LEAST_AGE and pieces_are_alike(area, part):
        # Cutting has gained little. Each time that happens, the next try waits longer.
        area[AREA_PIECES], area[AREA_WAIT] = 0.0, area[AREA_PAUSE]
        area[AREA_PAUSE] = minimum(2.0 * area[AREA_PAUSE] + 1.0, LONGEST_PAUSE)
    if area[AREA_WAIT] > 0.0:
        area[AREA_WAIT] = area[AREA_WAIT] - 1.0
        return True
    error = parent_error(area, reals, integers, part)
    if error > WORTH_CUTTING:
        if area[AREA_PIECES] == 0.0:
            copy_set(set_at(area, part, 1), set_at(area, part, 0))
            area[AREA_PIECES], area[AREA_AGE] = 1.0, 0.0
        cut_pieces(area, reals, integers, part)
        return area[AREA_PIECES] > 0.0
    if error < 0.5 * WORTH_CUTTING:
        area[AREA_PIECES], area[AREA_PAUSE] = 0.0, 0.0
    if error < 0.25 * WORTH_CUTTING:
        area[AREA_WAIT] = QUIET_STEPS
    return True


def notice_news(area: Memory, part: Integers, predicted: Memory) -> None:
    """When a sensor returns after a long silence, cutting is worth a new try at once."""
    for i in range(part[PART_STATES]):
        if width_of(side_of(set_at(area, part, 0), i)) < NEWS * width_of(load(predicted, 2 * i)):
            area[AREA_WAIT] = area[AREA_PAUSE] = 0.0
