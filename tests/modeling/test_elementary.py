"""Our own sine: an a-priori bound on its error, and the constants that the bound rests on."""

import math
import random
from fractions import Fraction

import pytest
from support.expressions import holds, mp

from boundwise.modeling.arithmetic import elementary as el
from boundwise.modeling.inclusion.forms import at_once

U = Fraction(1, 2**53)  # One rounding errs by at most this share of its result.
PI_ERROR = Fraction(1, 10**50)
PI = Fraction("3.14159265358979323846264338327950288419716939937510")
MOST_TURNS = Fraction(el.WAVE_LIMIT) / 3 + 1
OVERSHOOT = Fraction(1, 10**9)  # How far rounding can put a point on the wrong half-wave.
REACH = PI / 2 + 2 * OVERSHOOT


class Traced:
    """A double computed from r: an exact polynomial, and one in |r| that bounds the difference.

    Running the kernel on it analyses the very operations of the source. Underflow is left to TINY.
    """

    def __init__(self, exact, error=None):
        self.exact, self.error = exact, error or {}

    @property
    def size(self):
        return {power: abs(c) for power, c in self.exact.items()}

    def rounded(self):
        total = plus(self.size, self.error)
        return Traced(self.exact, plus(self.error, {k: U * c for k, c in total.items()}))

    def __add__(self, other):
        other = traced(other)
        return Traced(plus(self.exact, other.exact), plus(self.error, other.error)).rounded()

    def __mul__(self, other):
        other = traced(other)
        error = plus(
            times(self.error, plus(other.size, other.error)), times(self.size, other.error)
        )
        return Traced(times(self.exact, other.exact), error).rounded()

    def __sub__(self, other):
        assert other == 0, "only the reduction subtracts, and it is analysed apart"
        return self

    __radd__, __rmul__ = __add__, __mul__


def traced(number):
    return number if isinstance(number, Traced) else Traced({0: Fraction(number)})


def plus(a, b):
    return {k: a.get(k, 0) + b.get(k, 0) for k in a.keys() | b.keys()}


def times(a, b):
    product = {}
    for i, p in a.items():
        product = plus(product, {i + j: p * q for j, q in b.items()})
    return product


def polynomial_error(reach):
    """Bounds |computed - sin r| / |r| for |r| <= reach: rounding, coefficients and truncation."""
    result = el.reduced_sine(Traced({1: Fraction(1)}), 0.0)
    taylor = {k: Fraction((-1) ** (k // 2), math.factorial(k)) for k in range(1, 23, 2)}
    apart = plus(result.exact, {k: -c for k, c in taylor.items()})
    error = plus(plus(result.error, Traced(apart).size), {23: Fraction(1, math.factorial(23))})
    assert min(error) >= 1
    return sum(c * reach ** (k - 1) for k, c in error.items())


def test_the_constants_are_what_they_claim():
    assert abs(mp.mpf(PI.numerator) / PI.denominator - mp.pi) < mp.mpf(10) ** -50
    assert Fraction(el.PI_BELOW) < PI - PI_ERROR and Fraction(el.PI_ABOVE) > PI + PI_ERROR
    # Turns are multiples of 1/2, so their product with the head is exact.
    assert Fraction(el.PI_HEAD).numerator * 2 * MOST_TURNS < 2**53


def test_the_half_wave_is_found_to_within_the_overshoot():
    limit, inverse = Fraction(el.WAVE_LIMIT), Fraction(el.ONE_OVER_PI)
    in_turns = limit * (abs(inverse - 1 / PI) + PI_ERROR) + 2 * U * (1 + U) * (limit * inverse + 1)
    assert in_turns * (PI + PI_ERROR) < OVERSHOOT


def test_the_error_of_the_wave_is_below_its_pad():
    head, tail = Fraction(el.PI_HEAD), Fraction(el.PI_TAIL)
    shift = MOST_TURNS * tail * (1 + U)
    split = MOST_TURNS * (abs(PI - head - tail) + PI_ERROR)
    reduction = split + U * shift + 2 * U * (1 + U) * (REACH + 2 * shift)
    assert reduction < OVERSHOOT / 2
    missed_extremum = OVERSHOOT**2 / 2
    padding = U * (1 + 2 * Fraction(el.WAVE_ERROR))  # Adding the pad rounds, too.
    total = polynomial_error(REACH) * REACH + reduction + missed_extremum + padding
    assert total < Fraction(el.WAVE_ERROR) * (1 - U)


def test_the_error_of_the_sine_is_relative_below_one():
    # There no turn is taken off, so r is x itself, and the pad is WAVE_ERROR |x|.
    assert Fraction(el.ONE_OVER_PI) + Fraction(1, 2) < Fraction(9, 10)
    assert polynomial_error(Fraction(1)) + 2 * U < Fraction(el.WAVE_ERROR) * (1 - U)


@pytest.mark.parametrize(("kernel", "oracle"), [(el.sine, mp.sin), (el.cosine, mp.cos)])
def test_waves_hold_their_values_beside_every_kind_of_turn(kernel, oracle):
    rng = random.Random(0)
    for _ in range(1500):
        turn = round(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 5.9)) * mp.pi / 2
        low, high = sorted(
            float(turn) + rng.uniform(-1, 1) * 10 ** rng.uniform(-16, 0) for _ in "ab"
        )
        enclosure = at_once(kernel, (low, high))
        for point in (low, high, min(max(turn, low), high)):
            assert holds(enclosure, oracle(mp.mpf(point))), (low, high)


@pytest.mark.parametrize("x", [1e-300, 1e-20, 0.5])
def test_the_sine_keeps_its_sign_near_zero(x):
    assert at_once(el.sine, (x, 1.0))[0] >= 0 and at_once(el.sine, (-1.0, -x))[1] <= 0
    assert at_once(el.sine, (0.0, x))[0] == 0


def test_far_waves_hold_and_stay_narrow():
    """A rotor's angle passes a million within an hour."""
    rng = random.Random(0)
    for _ in range(3000):
        point = rng.choice([-1, 1]) * 2 ** rng.uniform(20, 44)
        if rng.random() < 0.5:  # Beside an extremum, where the half-wave can be mistaken.
            point = float(mp.nint(point / (mp.pi / 2)) * mp.pi / 2)
        ends = point, point + rng.choice([0, 1, 2]) * math.ulp(point)
        for kernel, oracle in ((el.sine, mp.sin), (el.cosine, mp.cos)):
            low, high = kernel(ends)
            inner = (mp.mpf(ends[0]) + (mp.mpf(ends[1]) - ends[0]) * i / 8 for i in range(9))
            assert all(low <= oracle(argument) <= high for argument in inner)
            assert high - low < 2.0**-48 * abs(point)
