"""Kernels that find a line near a function of one argument, or a plane near one of two.

The slopes come from the ends of the interval, and need no trust. The band around them is proved
from enclosures of the function and its derivatives, which an interval tape supplies.
"""

from ...modeling.arithmetic.elementary import clamp
from ...modeling.arithmetic.intervals import (
    add_mean_value,
    hull,
    intersect,
    middle,
    multiply,
    negate,
    square,
    subtract,
)
from ...modeling.arithmetic.primitives import INF, Interval, divide, maximum
from ..kernels.memory import Integers, Memory, Reals, load, store
from ..kernels.stages import run_interval_tape
from .affine_rows import WIDEST, is_modest
from .layout import CURVE_ARGUMENTS, CURVE_DERIVATIVES, CURVE_VALUE

MOST_SECTIONS = 32
CLOSE_BAND = 1.1  # A band this near to what some points attain is not worth refining,
THIN_BAND = 2.0**-8  # and nor is one that is this share of the function's range.


def width_of(a: Interval) -> float:
    return a[1] - a[0]


def enclose_on(
    area: Memory, reals: Reals, integers: Integers, tape: int, a: Interval, b: Interval
) -> Interval:
    store(area, CURVE_ARGUMENTS, a)
    store(area, CURVE_ARGUMENTS + 2, b)
    run_interval_tape(area, area, reals, integers, tape)
    return load(area, CURVE_VALUE)


def secant(first: Interval, last: Interval, span: Interval) -> float:
    slope = divide(middle(last) - middle(first), width_of(span))
    return slope if abs(slope) < WIDEST else 0.0


def less_line(value: Interval, slope: float, at: Interval, origin: float) -> Interval:
    return add_mean_value(value, (-slope, -slope), at, (origin, origin))


def peak(first: Interval, last: Interval, slope: Interval, span: Interval) -> float:
    """An upper bound on a function, from its values at both ends and its slopes between them."""
    rise = last[1] - first[1] - slope[0] * width_of(span)
    # Any point between the ends would be sound. This one is where the two bounds meet.
    meeting = clamp(span[0] + divide(rise, width_of(slope)), span[0], span[1])
    before = add_mean_value(first, slope, (span[0], meeting), (span[0], span[0]))
    after = add_mean_value(last, slope, (meeting, span[1]), (span[1], span[1]))
    return maximum(before[1], after[1])


def between_ends(first: Interval, last: Interval, slope: Interval, span: Interval) -> Interval:
    if not is_modest(slope):  # It may jump, or be undefined at an end.
        return -INF, INF
    return -peak(negate(first), negate(last), negate(slope), span), peak(first, last, slope, span)


def fit_curve(area: Memory, reals: Reals, integers: Integers, tape: int, a: Interval) -> float:
    """Return a slope m. The function's range, and that of f(t) - m (t - a[0]), are left in the area."""
    values = enclose_on(area, reals, integers, tape, a, a)
    band, slope = values, 0.0
    if is_modest(a) and a[0] < a[1]:
        slopes = load(area, CURVE_DERIVATIVES)
        start = enclose_on(area, reals, integers, tape, (a[0], a[0]), a)
        finish = enclose_on(area, reals, integers, tape, (a[1], a[1]), a)
        slope = secant(start, finish, a)
        slope = clamp(slope, slopes[0], slopes[1]) if is_modest(slopes) else slope
        sections = 2
        while True:
            reached, band, attained = (INF, -INF), (INF, -INF), start
            left, first = a[0], start
            for i in range(1, sections + 1):
                right, last = a[1], finish
                if i < sections:
                    right = clamp(a[0] + width_of(a) * (float(i) / float(sections)), left, a[1])
                    last = enclose_on(area, reals, integers, tape, (right, right), a)
                span = left, right
                inside = enclose_on(area, reals, integers, tape, span, a)
                slopes = load(area, CURVE_DERIVATIVES)
                inside = intersect(between_ends(first, last, slopes, span), inside)
                first = less_line(first, slope, (left, left), a[0])
                residual = less_line(last, slope, (right, right), a[0])
                errors = between_ends(first, residual, subtract(slopes, (slope, slope)), span)
                band = hull(intersect(errors, less_line(inside, slope, span, a[0])), band)
                reached, attained = hull(inside, reached), hull(residual, attained)
                left, first = right, last
            enough = maximum(CLOSE_BAND * width_of(attained), THIN_BAND * width_of(reached))
            if sections >= MOST_SECTIONS or not width_of(band) > enough:
                break
            sections = 4 * sections
        values = intersect(reached, values)
    if not width_of(band) < width_of(values):
        band, slope = values, 0.0
    store(area, CURVE_VALUE, values)
    store(area, CURVE_DERIVATIVES, band)
    return slope


def sag(curvature: Interval, span: Interval) -> Interval:
    """How far below its chord a function can be: curvature * (t - first) (last - t) / 2."""
    length = subtract((span[1], span[1]), (span[0], span[0]))
    return multiply(curvature, multiply(square(length), (0.0, 0.125)))


def plane_through(
    origin: Interval, far_a: Interval, far_b: Interval, opposite: Interval, a: Interval, b: Interval
) -> Interval:
    """The two slopes that best fit the values at a box's corners."""
    return (
        0.5 * (secant(origin, far_a, a) + secant(far_b, opposite, a)),
        0.5 * (secant(origin, far_b, b) + secant(far_a, opposite, b)),
    )


def fit_surface(
    area: Memory, reals: Reals, integers: Integers, tape: int, a: Interval, b: Interval
) -> Interval:
    """As `fit_curve`, with a pair of slopes. The band holds the bilinear interpolant, and its error."""
    values = enclose_on(area, reals, integers, tape, a, b)
    along_a, along_b = load(area, CURVE_DERIVATIVES), load(area, CURVE_DERIVATIVES + 2)
    band, slope_a, slope_b = values, 0.0, 0.0
    if is_modest(a) and is_modest(b) and is_modest(along_a) and is_modest(along_b):
        low_a, high_a, low_b, high_b = (a[0], a[0]), (a[1], a[1]), (b[0], b[0]), (b[1], b[1])
        origin = enclose_on(area, reals, integers, tape, low_a, low_b)
        far_a = enclose_on(area, reals, integers, tape, high_a, low_b)
        far_b = enclose_on(area, reals, integers, tape, low_a, high_b)
        opposite = enclose_on(area, reals, integers, tape, high_a, high_b)
        slope_a, slope_b = plane_through(origin, far_a, far_b, opposite, a, b)
        near = hull(origin, less_line(far_a, slope_a, high_a, a[0]))
        far = hull(far_b, less_line(opposite, slope_a, high_a, a[0]))
        corners = hull(near, less_line(far, slope_b, high_b, b[0]))
        band = subtract(subtract(corners, sag(along_a, a)), sag(along_b, b))
    if not width_of(band) < width_of(values):
        band, slope_a, slope_b = values, 0.0, 0.0
    store(area, CURVE_VALUE, values)
    store(area, CURVE_DERIVATIVES, band)
    return slope_a, slope_b
