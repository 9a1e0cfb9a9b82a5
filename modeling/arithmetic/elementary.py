"""Kernels that enclose the elementary functions, on the part of a box where they are real."""

from .intervals import TINY, choose, holds_zero, intersect, magnitude
from .primitives import (
    INF,
    Interval,
    acos,
    acosh,
    asin,
    asinh,
    atan,
    atan2,
    atanh,
    cosh,
    exp,
    floor,
    log,
    maximum,
    minimum,
    power,
    sinh,
    tan,
    tanh,
    where,
)

LIBM_ERROR = 2.0**-48  # Relative; at least 16 units in the last place.
PI_BELOW = 3.141592653589793
PI_ABOVE = 3.1415926535897936
PI_HEAD = 3.1415926534682512  # 33 bits of pi, so that its multiples up to WAVE_LIMIT are exact.
PI_TAIL = 1.2154201013012384e-10
ONE_OVER_PI = 0.3183098861837907
WAVE_LIMIT = 2.0**20
FAR_LIMIT = 2.0**44
# tests/modeling/test_elementary.py derives a smaller bound in exact arithmetic.
WAVE_ERROR = 2.0**-49


def loosen(low: float, high: float) -> Interval:
    """Widen two results of the C library by its assumed error."""
    return (
        maximum(low - (LIBM_ERROR * abs(low) + minimum(abs(low), TINY)), -INF),
        minimum(high + (LIBM_ERROR * abs(high) + minimum(abs(high), TINY)), INF),
    )


def clamp(x: float, low: float, high: float) -> float:
    return minimum(maximum(x, low), high)


def parity(k: float) -> float:
    """(-1) to the whole power k."""
    return 1.0 - 2.0 * (k - 2.0 * floor(0.5 * k))


def reduced_sine(x: float, turns: float) -> float:
    """sin(x - turns pi) for a difference within pi / 2, by Taylor's polynomial of degree 21."""
    r = (x - turns * PI_HEAD) - turns * PI_TAIL
    s = r * r
    s2 = s * s
    s4 = s2 * s2
    # Estrin's scheme, whose chain of dependent operations is half as long as Horner's.
    low = (-1.0 / 6.0 + s * (1.0 / 120.0)) + s2 * (-1.0 / 5040.0 + s * (1.0 / 362880.0))
    mid = (-1.0 / 39916800.0 + s * (1.0 / 6227020800.0)) + s2 * (
        -1.0 / 1307674368000.0 + s * (1.0 / 355687428096000.0)
    )
    high = -1.0 / 121645100408832000.0 + s * (1.0 / 51090942171709440000.0)
    return r + (r * s) * (low + s4 * (mid + s4 * high))


def wave(a: Interval, shift: float) -> Interval:
    """sin(a + shift pi), for a shift of 0 or 1/2."""
    # Half-wave k is monotone, and ends in an extremum of sign (-1)^k.
    first = floor(a[0] * ONE_OVER_PI + (0.5 + shift))
    last = floor(a[1] * ONE_OVER_PI + (0.5 + shift))
    direction = parity(first)
    left = direction * reduced_sine(a[0], first - shift)
    right = parity(last) * reduced_sine(a[1], last - shift)
    # Near zero the sine's error is relative, which keeps its sign.
    scale_left, scale_right = abs(a[0]) + 2.0 * shift, abs(a[1]) + 2.0 * shift
    pad_left = maximum(WAVE_ERROR * minimum(scale_left, 1.0), minimum(scale_left, TINY))
    pad_right = maximum(WAVE_ERROR * minimum(scale_right, 1.0), minimum(scale_right, TINY))
    # Far out, the reduction and the choice of half-wave each err by about a rounding of a.
    size = maximum(abs(a[0]), abs(a[1]))
    far_error = where(size > WAVE_LIMIT, 2.0**-50 * size, 0.0)
    low = maximum(minimum(left - pad_left, right - pad_right) - far_error, -1.0)
    high = minimum(maximum(left + pad_left, right + pad_right) + far_error, 1.0)
    full = (last > first + 1.0) | (size > FAR_LIMIT)
    return (
        where(full | ((last > first) & (direction < 0.0)), -1.0, low),
        where(full | ((last > first) & (direction > 0.0)), 1.0, high),
    )


def sine(a: Interval) -> Interval:
    return wave(a, 0.0)


def cosine(a: Interval) -> Interval:
    return wave(a, 0.5)


def tangent(a: Interval) -> Interval:
    return choose(holds_zero(cosine(a)), (-INF, INF), loosen(tan(a[0]), tan(a[1])))


def arcsine(a: Interval) -> Interval:
    return loosen(asin(clamp(a[0], -1.0, 1.0)), asin(clamp(a[1], -1.0, 1.0)))


def arccosine(a: Interval) -> Interval:
    return loosen(acos(clamp(a[1], -1.0, 1.0)), acos(clamp(a[0], -1.0, 1.0)))


def arctangent(a: Interval) -> Interval:
    return loosen(atan(a[0]), atan(a[1]))


def span(p: float, q: float, r: float, s: float) -> Interval:
    """Around four results of the C library, any of which may have underflowed."""
    ends = loosen(minimum(minimum(p, q), minimum(r, s)), maximum(maximum(p, q), maximum(r, s)))
    return ends[0] - TINY, ends[1] + TINY


def angle(y: Interval, x: Interval) -> Interval:
    # Adding zero turns -0.0, which would pick the far side of the cut, into 0.0.
    south, north, west, east = y[0] + 0.0, y[1] + 0.0, x[0] + 0.0, x[1] + 0.0
    corners = span(atan2(south, west), atan2(south, east), atan2(north, west), atan2(north, east))
    on_cut = (west < 0.0) & (south < 0.0) & (north >= 0.0)
    return choose(on_cut, (-PI_ABOVE, PI_ABOVE), corners)


def exponential(a: Interval) -> Interval:
    ends = loosen(exp(minimum(a[0], 709.0)), exp(a[1]))
    return maximum(ends[0] - TINY, 0.0), ends[1] + TINY


def logarithm(a: Interval) -> Interval:
    return loosen(log(maximum(a[0], 0.0)), log(maximum(a[1], 0.0)))


def real_power(a: Interval, b: Interval) -> Interval:
    low, high = maximum(a[0], 0.0), maximum(a[1], 0.0)
    ends = span(power(low, b[0]), power(low, b[1]), power(high, b[0]), power(high, b[1]))
    return maximum(ends[0], 0.0), ends[1]


def hyperbolic_sine(a: Interval) -> Interval:
    return loosen(sinh(minimum(a[0], 709.0)), sinh(maximum(a[1], -709.0)))


def hyperbolic_cosine(a: Interval) -> Interval:
    size = magnitude(a)
    return intersect(loosen(cosh(minimum(size[0], 709.0)), cosh(size[1])), (1.0, INF))


def hyperbolic_tangent(a: Interval) -> Interval:
    return intersect(loosen(tanh(a[0]), tanh(a[1])), (-1.0, 1.0))


def area_sine(a: Interval) -> Interval:
    return loosen(asinh(a[0]), asinh(a[1]))


def area_cosine(a: Interval) -> Interval:
    return loosen(acosh(maximum(a[0], 1.0)), acosh(maximum(a[1], 1.0)))


def area_tangent(a: Interval) -> Interval:
    return loosen(atanh(clamp(a[0], -1.0, 1.0)), atanh(clamp(a[1], -1.0, 1.0)))
