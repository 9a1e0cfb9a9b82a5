"""Kernels that run an operation backward.

Each takes the result z and then the operation's arguments, and encloses every value of one
argument that could have given z.
"""

from .elementary import (
    ONE_OVER_PI,
    PI_ABOVE,
    PI_BELOW,
    WAVE_LIMIT,
    arcsine,
    arctangent,
    area_cosine,
    cosine,
    logarithm,
    parity,
    real_power,
    sine,
    tangent,
)
from .intervals import (
    add,
    choose,
    down,
    holds_zero,
    hull,
    multiply,
    negate,
    reciprocal,
    square_root,
    subtract,
    up,
)
from .primitives import INF, Interval, divide, floor, maximum, minimum, where


def quotient(z: Interval, other: Interval) -> Interval:
    """Every x with x * other = z."""
    return choose(holds_zero(z) & holds_zero(other), (-INF, INF), multiply(z, reciprocal(other)))


def left_factor(z: Interval, a: Interval, b: Interval) -> Interval:
    return quotient(z, b)


def right_factor(z: Interval, a: Interval, b: Interval) -> Interval:
    return quotient(z, a)


def with_magnitude(z: Interval, a: Interval) -> Interval:
    """The hull of z and -z, less a half that misses a."""
    return where(a[0] > -z[0], z[0], -z[1]), where(a[1] < z[0], -z[0], z[1])


def undo_square(z: Interval, a: Interval) -> Interval:
    return with_magnitude(square_root(z), a)


def root(z: Interval, exponent: int) -> Interval:
    share = divide(1.0, float(exponent))
    return real_power(z, (down(share), up(share)))


def undo_even_power(z: Interval, a: Interval, exponent: int) -> Interval:
    return with_magnitude(root(z, exponent), a)


def undo_odd_power(z: Interval, a: Interval, exponent: int) -> Interval:
    above, below = root(z, exponent), root(negate(z), exponent)
    return where(z[0] < 0.0, -below[1], above[0]), where(z[1] < 0.0, -below[0], above[1])


def power_base(z: Interval, a: Interval, b: Interval) -> Interval:
    return choose(holds_zero(b), (0.0, INF), real_power(z, reciprocal(b)))


def power_exponent(z: Interval, a: Interval, b: Interval) -> Interval:
    return choose(a[0] > 0.0, quotient(logarithm(z), logarithm(a)), (-INF, INF))


def undo_hyperbolic_cosine(z: Interval, a: Interval) -> Interval:
    return with_magnitude(area_cosine(z), a)


def first_solution(start: float, even: Interval, odd: Interval) -> float:
    """A lower bound on the points from `start` on that lie in k pi + (even or odd, as k is)."""
    # The bias keeps rounding from skipping the branch that `start` lies on.
    k = floor(start * ONE_OVER_PI + 0.499999)
    is_even = parity(k) > 0.0
    # Each sum errs by less than the slack, pi's own rounding included.
    slack = 2.0**-50 * (abs(start) + 8.0)
    this, following = choose(is_even, even, odd), choose(is_even, odd, even)
    passed = k * PI_BELOW + this[1] + slack < start
    solution = where(passed, (k + 1.0) * PI_BELOW + following[0], k * PI_BELOW + this[0]) - slack
    return where(abs(start) < WAVE_LIMIT, solution, start)


def undo_sine(z: Interval, a: Interval) -> Interval:
    rising = arcsine(z)
    falling = negate(rising)
    return first_solution(a[0], rising, falling), -first_solution(-a[1], falling, rising)


def undo_cosine(z: Interval, a: Interval) -> Interval:
    quarter = (0.5 * PI_BELOW, 0.5 * PI_ABOVE)
    return subtract(undo_sine(z, add(a, quarter)), quarter)


def undo_tangent(z: Interval, a: Interval) -> Interval:
    branch = arctangent(z)
    mirrored = negate(branch)
    return first_solution(a[0], branch, branch), -first_solution(-a[1], mirrored, mirrored)


def angle_ordinate(z: Interval, y: Interval, x: Interval) -> Interval:
    return choose(holds_zero(cosine(z)), (-INF, INF), multiply(x, tangent(z)))


def angle_abscissa(z: Interval, y: Interval, x: Interval) -> Interval:
    return quotient(multiply(y, cosine(z)), sine(z))


def first_of_least(z: Interval, a: Interval, b: Interval) -> Interval:
    return z[0], where(b[0] > z[1], z[1], INF)


def second_of_least(z: Interval, a: Interval, b: Interval) -> Interval:
    return first_of_least(z, b, a)


def first_of_greatest(z: Interval, a: Interval, b: Interval) -> Interval:
    return where(b[1] < z[0], z[0], -INF), z[1]


def second_of_greatest(z: Interval, a: Interval, b: Interval) -> Interval:
    return first_of_greatest(z, b, a)


def undo_signum(z: Interval, a: Interval) -> Interval:
    return where(z[0] > -1.0, 0.0, -INF), where(z[1] < 1.0, 0.0, INF)


def undo_is_positive(z: Interval, a: Interval) -> Interval:
    return where(z[0] > 0.0, 0.0, -INF), where(z[1] < 1.0, 0.0, INF)


def select_truth(z: Interval, truth: Interval, a: Interval, b: Interval) -> Interval:
    a_fits = maximum(z[0], a[0]) <= minimum(z[1], a[1])
    b_fits = maximum(z[0], b[0]) <= minimum(z[1], b[1])
    return where(b_fits, 0.0, 1.0), where(a_fits, 1.0, 0.0)


def select_first(z: Interval, truth: Interval, a: Interval, b: Interval) -> Interval:
    return choose(truth[0] > 0.5, z, (-INF, INF))


def select_second(z: Interval, truth: Interval, a: Interval, b: Interval) -> Interval:
    return choose(truth[1] < 0.5, z, (-INF, INF))


def first_empty(a: Interval, b: Interval) -> Interval:
    """Empty if either is."""
    return choose(a[0] > a[1], a, b)


def either_case(a: Interval, a_witness: Interval, b: Interval, b_witness: Interval) -> Interval:
    """The hull of what two cases leave. A case whose witness is empty leaves nothing."""
    without_a = first_empty(b_witness, b)
    with_a = choose(b_witness[0] > b_witness[1], a, hull(a, b))
    return choose(a_witness[0] > a_witness[1], without_a, with_a)
