"""Kernels for interval arithmetic, rounded outward.

No end of an interval is ever NaN, and an end that is exactly zero stays zero, so that signs
survive. Only `intersect` can make an empty interval, whose lower end exceeds its upper.
"""

from .primitives import INF, Interval, divide, floor, maximum, minimum, sqrt, where

ULP = 2.0**-52  # ULP * |x| is at least the distance from a normal x to its neighbours.
TINY = 2.0**-500  # Covers underflow, and is large enough not to be slow.
LARGEST = 1.7976931348623157e308


def down(x: float) -> float:
    """A number below whatever was rounded to x. NaN, as from inf - inf, becomes -inf."""
    return maximum(x - ULP * abs(x), -INF)


def up(x: float) -> float:
    """A number above whatever was rounded to x. NaN becomes inf."""
    return minimum(x + ULP * abs(x), INF)


def intersect(a: Interval, b: Interval) -> Interval:
    return maximum(a[0], b[0]), minimum(a[1], b[1])


def hull(a: Interval, b: Interval) -> Interval:
    return minimum(a[0], b[0]), maximum(a[1], b[1])


def choose(condition: bool, a: Interval, b: Interval) -> Interval:
    return where(condition, a[0], b[0]), where(condition, a[1], b[1])


def holds_zero(a: Interval) -> bool:
    return (a[0] <= 0.0) & (a[1] >= 0.0)


def negate(a: Interval) -> Interval:
    return -a[1], -a[0]


def add(a: Interval, b: Interval) -> Interval:
    # A sum too small to be normal is exact, so TINY is not needed.
    return down(a[0] + b[0]), up(a[1] + b[1])


def subtract(a: Interval, b: Interval) -> Interval:
    return down(a[0] - b[1]), up(a[1] - b[0])


def add_scaled(a: Interval, factor: float, b: Interval) -> Interval:
    """a + c b, for any c > 0 whose nearest double is `factor`."""
    low, high = factor * b[0], factor * b[1]
    # The factor, the product, the sum and the last line each err by ULP / 2 at most.
    below = 3.0 * ULP * (abs(a[0]) + abs(low)) + minimum(abs(b[0]), TINY)
    above = 3.0 * ULP * (abs(a[1]) + abs(high)) + minimum(abs(b[1]), TINY)
    return maximum(a[0] + low - below, -INF), minimum(a[1] + high + above, INF)


def subtract_scaled(a: Interval, factor: float, b: Interval) -> Interval:
    return add_scaled(a, factor, (-b[1], -b[0]))


def times(x: float, y: float) -> float:
    """The product of two ends, with 0 * inf = 0."""
    product = x * y
    return where(product == product, product, 0.0)


def multiply(a: Interval, b: Interval) -> Interval:
    p, q, r, s = times(a[0], b[0]), times(a[0], b[1]), times(a[1], b[0]), times(a[1], b[1])
    low = down(minimum(minimum(p, q), minimum(r, s))) - TINY
    high = up(maximum(maximum(p, q), maximum(r, s))) + TINY
    can_be_negative = ((a[0] < 0.0) & (b[1] > 0.0)) | ((a[1] > 0.0) & (b[0] < 0.0))
    can_be_positive = ((a[1] > 0.0) & (b[1] > 0.0)) | ((a[0] < 0.0) & (b[0] < 0.0))
    return (
        where(can_be_negative, low, maximum(low, 0.0)),
        where(can_be_positive, high, minimum(high, 0.0)),
    )


def reciprocal(a: Interval) -> Interval:
    low, high = down(divide(1.0, a[1])) - TINY, up(divide(1.0, a[0])) + TINY
    positive, negative = (a[0] >= 0.0) & (a[1] > 0.0), (a[1] <= 0.0) & (a[0] < 0.0)
    return (
        where(positive, maximum(low, 0.0), where(a[1] < 0.0, low, -INF)),
        where(negative, minimum(high, 0.0), where(a[0] > 0.0, high, INF)),
    )


def magnitude(a: Interval) -> Interval:
    return maximum(maximum(a[0], -a[1]), 0.0), maximum(-a[0], a[1])


def multiply_positive(a: Interval, b: Interval) -> Interval:
    """The product of two powers of one number that is not negative."""
    low, high = down(a[0] * b[0]) - TINY, up(a[1] * b[1]) + TINY
    return maximum(low, 0.0), where(a[1] > 0.0, high, 0.0)


def square(a: Interval) -> Interval:
    size = magnitude(a)
    return multiply_positive(size, size)


def raise_positive(a: Interval, exponent: int) -> Interval:
    """a to a whole power of at least 1, by squaring, for a >= 0."""
    bit = 1
    while 2 * bit <= exponent:
        bit = 2 * bit
    result = a
    while bit > 1:
        bit = bit // 2
        result = multiply_positive(result, result)
        if exponent // bit % 2 == 1:
            result = multiply_positive(result, a)
    return result


def even_power(a: Interval, exponent: int) -> Interval:
    return raise_positive(magnitude(a), exponent)


def odd_power(a: Interval, exponent: int) -> Interval:
    low = raise_positive((abs(a[0]), abs(a[0])), exponent)
    high = raise_positive((abs(a[1]), abs(a[1])), exponent)
    return where(a[0] < 0.0, -low[1], low[0]), where(a[1] < 0.0, -high[0], high[1])


def square_root(a: Interval) -> Interval:
    return down(sqrt(maximum(a[0], 0.0))), up(sqrt(maximum(a[1], 0.0)))


def least(a: Interval, b: Interval) -> Interval:
    return minimum(a[0], b[0]), minimum(a[1], b[1])


def greatest(a: Interval, b: Interval) -> Interval:
    return maximum(a[0], b[0]), maximum(a[1], b[1])


def signum(a: Interval) -> Interval:
    return (
        where(a[0] > 0.0, 1.0, where(a[0] < 0.0, -1.0, 0.0)),
        where(a[1] > 0.0, 1.0, where(a[1] < 0.0, -1.0, 0.0)),
    )


def is_positive(a: Interval) -> Interval:
    """A truth value: [1, 1] is true, [0, 0] false and [0, 1] undecided."""
    return where(a[0] > 0.0, 1.0, 0.0), where(a[1] > 0.0, 1.0, 0.0)


def select(truth: Interval, a: Interval, b: Interval) -> Interval:
    return choose(truth[0] > 0.5, a, choose(truth[1] < 0.5, b, hull(a, b)))


def unless(condition: bool) -> Interval:
    """Zero, or the whole line where the condition holds. Added to a slope, it voids it there."""
    return where(condition, -INF, 0.0), where(condition, INF, 0.0)


def breaks_at_zero(a: Interval) -> Interval:
    return unless(holds_zero(a))


def breaks_below_zero(a: Interval) -> Interval:
    return unless(a[0] < 0.0)


def breaks_at_whole(a: Interval) -> Interval:
    return unless(floor(a[0]) < floor(a[1]))


def breaks_anywhere(a: Interval) -> Interval:
    """For a slope, whose own slope is not worth bounding."""
    return unless(a[0] <= INF)


def breaks_on_cut(y: Interval, x: Interval) -> Interval:
    return unless(holds_zero(y) & (x[0] <= 0.0))


def breaks_of_power(exponent: Interval, base: Interval) -> Interval:
    return unless((base[0] < 0.0) | ((base[0] <= 0.0) & (exponent[0] <= 0.0)))


def breaks_between(truth: Interval, a: Interval, b: Interval) -> Interval:
    """The branches are arguments so that each Piecewise has a guard of its own."""
    return unless((truth[0] < 0.5) & (truth[1] > 0.5))


def middle(a: Interval) -> float:
    """A finite point, in the interval if that is finite and not empty."""
    return minimum(maximum(0.5 * a[0] + 0.5 * a[1], -LARGEST), LARGEST)


def radius(a: Interval, centre: float) -> float:
    return up(maximum(a[1] - centre, centre - a[0]))


def lower_corner(a: Interval) -> Interval:
    """The lower end; for an infinite one, all numbers beyond the doubles."""
    return a[0], maximum(a[0], -LARGEST)


def upper_corner(a: Interval) -> Interval:
    return minimum(a[1], LARGEST), a[1]


def best_centre(a: Interval, fall: float, rise: float) -> Interval:
    """Baumann's point of a: for slopes in [fall, rise], the mean-value bound above is least there.

    Any point of a would be sound, so its rounding does not matter.
    """
    inner = a[0] + divide(rise, rise - fall) * (a[1] - a[0])
    point = where(fall >= 0.0, a[1], where(rise <= 0.0, a[0], inner))
    point = minimum(maximum(point, maximum(a[0], -LARGEST)), minimum(a[1], LARGEST))
    return point, point


def centre_for_upper(a: Interval, slope: Interval) -> Interval:
    return best_centre(a, slope[0], slope[1])


def centre_for_lower(a: Interval, slope: Interval) -> Interval:
    return best_centre(a, -slope[1], -slope[0])


def add_mean_value(total: Interval, slope: Interval, a: Interval, centre: Interval) -> Interval:
    return add(total, multiply(slope, subtract(a, centre)))


def intersect_ends(a: Interval, below: Interval, above: Interval) -> Interval:
    """Narrow a to the lower end of `below` and the upper end of `above`."""
    return maximum(a[0], below[0]), minimum(a[1], above[1])
