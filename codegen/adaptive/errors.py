"""Kernels that weigh the errors of linearising against the noise. They only steer, and prove nothing."""

from ...modeling.arithmetic.primitives import maximum, minimum
from ..kernels.memory import Integers, Memory, Reals, load
from .affine_rows import NARROWEST, WIDEST, is_known, sum_of_magnitudes
from .curves import width_of
from .forms import error_of, root_form
from .layout import (
    FIRST_SYMBOL,
    PART_REALS,
    PART_STATES,
    PART_VALUES,
    SLACK,
    TAPE_FIRST_ERROR,
    TAPE_ROOT_COUNT,
)

WIDTH_AS_NOISE = (
    0.005  # An error below this share of a state's width is harmless, even without noise.
)


def noise_of(form: Memory, part: Integers, tape: Integers) -> float:
    first = FIRST_SYMBOL + part[PART_STATES]
    return sum_of_magnitudes(form, first, tape[TAPE_FIRST_ERROR]) + form[SLACK] + NARROWEST


def set_scales(
    area: Memory, reals: Reals, part: Integers, tape: Integers, scales: Memory, advances: bool
) -> None:
    """What counts as noise in each equation, from the forms as they are."""
    period = reals[part[PART_REALS]]
    for i in range(tape[TAPE_ROOT_COUNT]):
        scales[i] = noise_of(root_form(area, part, tape, i), part, tape)
        if advances:
            width = width_of(load(area, part[PART_VALUES] + 2 * i))
            scales[i] = scales[i] + WIDTH_AS_NOISE * (width / period if period > 0.0 else width)


def relative_error(area: Memory, part: Integers, tape: Integers, scales: Memory, i: int) -> float:
    """Of an equation whose scale is infinite, none: linearising it better would not help."""
    form = root_form(area, part, tape, i)
    if not scales[i] < WIDEST:
        return 0.0
    return minimum(error_of(form, tape) / scales[i], WIDEST) if is_known(form) else WIDEST


def worst_error(area: Memory, part: Integers, tape: Integers, scales: Memory) -> float:
    worst = 0.0
    for i in range(tape[TAPE_ROOT_COUNT]):
        worst = maximum(relative_error(area, part, tape, scales, i), worst)
    return worst


def total_error(area: Memory, part: Integers, tape: Integers, scales: Memory) -> float:
    total = 0.0
    for i in range(tape[TAPE_ROOT_COUNT]):
        total = total + relative_error(area, part, tape, scales, i)
    return total
