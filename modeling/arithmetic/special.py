"""Kernels for whole and fractional parts, the error function and sinc, forward and backward."""

from .elementary import ONE_OVER_PI, PI_BELOW, WAVE_LIMIT, clamp, cosine, loosen, sine
from .intervals import (
    TINY,
    ULP,
    add,
    choose,
    down,
    hull,
    intersect,
    lower_corner,
    magnitude,
    multiply,
    negate,
    reciprocal,
    square,
    subtract,
    up,
    upper_corner,
)
from .inverses import with_magnitude
from .primitives import INF, Interval, anywhere, atan, erf, erfc, floor, maximum, minimum, where

HALVINGS = 52  # Of a bracket, to invert a monotone function.
ERFC_REACH = 32.0  # Beyond this, erfc is 0 or 2 to within TINY.
MAIN_LOBE = 4.4934  # sinc falls from zero to just past here,
SIDE_LOBE = 0.1284  # and then stays below this.
STEEPEST_SINC = 0.4362


def whole_part(a: Interval) -> Interval:
    return floor(a[0]), floor(a[1])


def undo_whole_part(z: Interval) -> Interval:
    return -floor(-z[0]), up(floor(z[1]) + 1.0)


def fractional_part(a: Interval) -> Interval:
    base = floor(a[0])
    inside = intersect(subtract(a, (base, base)), (0.0, 1.0))
    return choose(base == floor(a[1]), inside, (0.0, 1.0))


def undo_fractional_part(z: Interval, a: Interval) -> Interval:
    """The whole part lies in a - z."""
    wholes = subtract(a, z)
    return add((-floor(-wholes[0]), floor(wholes[1])), z)


def error_function(a: Interval) -> Interval:
    return intersect(loosen(erf(a[0]), erf(a[1])), (-1.0, 1.0))


def error_complement(a: Interval) -> Interval:
    ends = loosen(erfc(a[1]), erfc(a[0]))
    return maximum(ends[0] - TINY, 0.0), minimum(ends[1] + TINY, 2.0)


def undo_error_complement(z: Interval) -> Interval:
    """Each end moves inward only to a point that is proved to lie outside."""
    low, high, step = -ERFC_REACH, ERFC_REACH, ERFC_REACH
    for _ in range(HALVINGS):
        values = error_complement((high - step, low + step))
        low = where(values[0] > z[1], low + step, low)
        high = where(values[1] < z[0], high - step, high)
        step = 0.5 * step
    return where(low > -ERFC_REACH, low, -INF), where(high < ERFC_REACH, high, INF)


def undo_error_function(z: Interval) -> Interval:
    return undo_error_complement(subtract((1.0, 1.0), z))


def sinc_near(a: Interval) -> Interval:
    """For a narrow interval that is not negative."""
    return choose(a[1] < 2.0**-27, (1.0 - ULP, 1.0), multiply(sine(a), reciprocal(a)))


def cardinal_sine(a: Interval) -> Interval:
    """The extremes shrink outward, so only the ends and the first two of them count."""
    size = magnitude(a)
    low, high = hull(sinc_near(lower_corner(size)), sinc_near(upper_corner(size)))
    if anywhere(size[1] > MAIN_LOBE):
        first = maximum(floor(size[0] * ONE_OVER_PI), 1.0)
        for i in range(3):
            crest = (first + float(i) + 0.5) * PI_BELOW
            turn = crest
            # It turns where tan x = x. Each pass gains a factor of 21, which leaves under 3e-9.
            for _ in range(6):
                turn = crest - atan(1.0 / turn)
            turn = clamp(turn, size[0], minimum(size[1], 2.0 * WAVE_LIMIT))
            values = sinc_near((turn, turn))  # So near a turn, it is off by less than ULP.
            low = where(size[1] > MAIN_LOBE, minimum(values[0] - 2.0 * ULP, low), low)
            high = where(size[1] > MAIN_LOBE, maximum(values[1] + 2.0 * ULP, high), high)
    reach = minimum(reciprocal(size)[1], 1.0)
    return choose(size[0] < WAVE_LIMIT, (low, minimum(high, 1.0)), (-reach, reach))


def cardinal_sine_slopes(a: Interval) -> Interval:
    """The slope is (cos a - sinc a) / a, and also -a times something in 1/3 - [0, a^2 / 30]."""
    third = (down(1.0 / 3.0), up(1.0 / 3.0))
    near = multiply(negate(a), subtract(third, multiply(square(a), (0.0, up(1.0 / 30.0)))))
    far = multiply(subtract(cosine(a), cardinal_sine(a)), reciprocal(a))
    return intersect(intersect(near, far), (-STEEPEST_SINC, STEEPEST_SINC))


def undo_cardinal_sine(z: Interval, a: Interval) -> Interval:
    """By halving on the main lobe. Beyond it, only |sinc a| <= 1 / |a| is used."""
    low, high, step = 0.0, MAIN_LOBE, 0.5 * MAIN_LOBE
    for _ in range(HALVINGS):
        inner, outer = minimum(low + step, MAIN_LOBE), maximum(high - step, 0.0)
        low = where(sinc_near((inner, inner))[0] > z[1], inner, low)
        high = where(sinc_near((outer, outer))[1] < z[0], outer, high)
        step = 0.5 * step
    on_lobe = (z[0] > SIDE_LOBE) | (magnitude(a)[1] <= MAIN_LOBE)
    return with_magnitude((low, where(on_lobe, high, reciprocal(magnitude(z))[1])), a)
