"""Kernels that evaluate a form tape: each expression as an affine row, and as an interval.

A form's symbols are the states, measured from the middle of a box in half its widths, then the
noises, and then one error for each nonlinear operation. Each interval is narrowed by its form's
range, and the next operation is linearised on it.
"""

from ...modeling.arithmetic.intervals import (
    add,
    add_scaled,
    hull,
    intersect,
    middle,
    multiply,
    radius,
    select,
    subtract_scaled,
)
from ...modeling.arithmetic.primitives import Interval
from ..kernels.memory import Integers, Memory, Reals, load, offset, store
from ..kernels.readings import unless_crossed
from .affine_rows import (
    add_to_row,
    add_uncertain,
    around,
    clear_row,
    copy_numbers,
    is_known,
    is_modest,
    row_range,
    sum_of_magnitudes,
)
from .curves import fit_curve, fit_surface, less_line, width_of
from .layout import (
    BRANCH,
    CURVE,
    CURVE_DERIVATIVES,
    CURVE_VALUE,
    GRID,
    LEAF,
    PART_FORMS,
    PRODUCT,
    SUM,
    SURFACE,
    TABLE,
    TAPE_END,
    TAPE_FIRST_ERROR,
    TAPE_NODES,
    TAPE_ROOT_COUNT,
    TAPE_ROOTS,
)
from .table_fits import fit_grid, fit_table


def form_at(forms: Memory, node: int, end: int) -> Memory:
    """A node is its form, and then its interval."""
    return offset(forms, node * (end + 2))


def root_form(area: Memory, part: Integers, tape: Integers, i: int) -> Memory:
    return form_at(offset(area, part[PART_FORMS]), tape[TAPE_ROOTS + i], tape[TAPE_END])


def error_of(form: Memory, tape: Integers) -> float:
    """How much of a form's radius comes from linearising."""
    return sum_of_magnitudes(form, tape[TAPE_FIRST_ERROR], tape[TAPE_END])


def sum_form(
    form: Memory, forms: Memory, reals: Reals, terms: Integers, constant: Interval, end: int
) -> Interval:
    values = constant
    add_uncertain(form, 0, constant)
    for i in range(terms[0]):
        term, factor = form_at(forms, terms[1 + 2 * i], end), reals[terms[2 + 2 * i]]
        add_to_row(form, factor, term, end)
        if factor > 0.0:
            values = add_scaled(values, factor, load(term, end))
        else:
            values = subtract_scaled(values, -factor, load(term, end))
    return values


def product_form(form: Memory, symbol: int, left: Memory, right: Memory, end: int) -> Interval:
    """a b = q a + p b - p q + (a - p) (b - q), about the middles p and q."""
    a, b = load(left, end), load(right, end)
    values = multiply(a, b)
    if is_modest(a) and is_modest(b):
        p, q = middle(a), middle(b)
        add_to_row(form, q, left, end)
        add_to_row(form, p, right, end)
        error = multiply(around(0.0, radius(a, p)), around(0.0, radius(b, q)))
        add_uncertain(form, symbol, add(error, multiply((-p, -p), (q, q))))
    else:
        add_uncertain(form, symbol, values)
    return values


def add_slope(form: Memory, slope: float, argument: Memory, band: Interval, end: int) -> Interval:
    """Add slope * argument, and move the band, which was measured from the argument's lower end."""
    if slope == 0.0:
        return band
    add_to_row(form, slope, argument, end)
    return less_line(band, slope, (argument[end], argument[end]), 0.0)


def branch_form(
    form: Memory, symbol: int, truth: Interval, first: Memory, second: Memory, end: int
) -> Interval:
    """Undecided, it is the mean of the two branches, give or take half their difference."""
    values = select(truth, load(first, end), load(second, end))
    if truth[0] > 0.5 or truth[1] < 0.5:
        copy_numbers(form, first if truth[0] > 0.5 else second, end)
        return values
    add_to_row(form, 0.5, first, end)
    add_to_row(form, -0.5, second, end)
    gap = row_range(form, end)
    error = hull(gap, (-gap[1], -gap[0]))
    clear_row(form, end)
    if width_of(error) < width_of(values):
        add_to_row(form, 0.5, first, end)
        add_to_row(form, 0.5, second, end)
        add_uncertain(form, symbol, error)
    else:
        add_uncertain(form, symbol, values)
    return values


def evaluate_forms(
    area: Memory, reals: Reals, integers: Integers, part: Integers, tape: Integers
) -> None:
    """On the box and the other values that the area holds."""
    forms, end = offset(area, part[PART_FORMS]), tape[TAPE_END]
    word = offset(tape, TAPE_ROOTS + tape[TAPE_ROOT_COUNT])
    for node in range(tape[TAPE_NODES]):
        form, kind, symbol, length = form_at(forms, node, end), word[0], word[1], 4
        clear_row(form, end)
        if kind == LEAF:
            values, length = load(area, word[2]), 3
            add_uncertain(form, symbol, values)
        elif kind == SUM:
            values = sum_form(form, forms, reals, offset(word, 3), load(area, word[2]), end)
            length = 4 + 2 * word[3]
        elif kind == CURVE or kind == TABLE:  # noqa: SIM109 - Kernels have no containers.
            first = form_at(forms, word[2], end)
            if kind == CURVE:
                slope = fit_curve(area, reals, integers, word[3], load(first, end))
            else:
                slope = fit_table(area, offset(reals, word[3]), load(first, end))
            band = add_slope(form, slope, first, load(area, CURVE_DERIVATIVES), end)
            add_uncertain(form, symbol, band)
            values = load(area, CURVE_VALUE)
        else:
            first, second = form_at(forms, word[2], end), form_at(forms, word[3], end)
            if kind == PRODUCT:
                values = product_form(form, symbol, first, second, end)
            elif kind == SURFACE or kind == GRID:  # noqa: SIM109 - Kernels have no containers.
                a, b = load(first, end), load(second, end)
                if kind == SURFACE:
                    slopes = fit_surface(area, reals, integers, word[4], a, b)
                else:
                    slopes = fit_grid(area, offset(reals, word[4]), a, b)
                band = add_slope(form, slopes[0], first, load(area, CURVE_DERIVATIVES), end)
                band = add_slope(form, slopes[1], second, band, end)
                add_uncertain(form, symbol, band)
                values, length = load(area, CURVE_VALUE), 5
            elif kind == BRANCH:
                third = form_at(forms, word[4], end)
                values = branch_form(form, symbol, load(first, end), second, third, end)
                length = 5
            else:
                narrower = width_of(load(first, end)) <= width_of(load(second, end))
                copy_numbers(form, first if narrower else second, end + 2)
                values = load(form, end)
        if not is_known(form):
            clear_row(form, end)
            add_uncertain(form, symbol, values)
        if kind != LEAF:
            reached = row_range(form, end)
            # They cross only where the expression is undefined, as in a branch that is not taken.
            values = unless_crossed(intersect(reached, values), values)
        store(form, end, values)
        word = offset(word, length)
