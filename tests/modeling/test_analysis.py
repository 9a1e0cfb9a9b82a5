"""The analyses that users call alone: enclosures, Jacobian bounds, decompositions and bands."""

import math
import random

import numpy as np
import pytest
import sympy as sp
from support.expressions import holds, mp, random_box, random_expression, random_point, value

from boundwise.analysis import (
    affine_abstraction,
    decomposition_function,
    enclose,
    jacobian_bounds,
    jacobian_tightness,
    jss_decomposition,
)
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning
from boundwise.modeling.expressions.unknown_functions import unknown_function

x, y = SYMBOLS = sp.symbols("x y", real=True)
v = sp.Symbol("v")
R, INF = sp.Rational, math.inf
LINE = (-INF, INF)
SINC = sp.Piecewise((sp.sin(x) / x, sp.Ne(x, 0)), (1, True))


@pytest.mark.parametrize(
    ("expression", "box", "expected"),
    [
        (v * sp.Abs(v), {v: (-1, 2)}, (-1, 4)),
        (x + sp.sign(x), {x: (-1, 1)}, (-2, 2)),
        (SINC, {x: (0, 0)}, (1, 1)),
        (x * y, {x: (0, 2), y: (-3, INF)}, (-6, INF)),
        (x * y, {x: (0, 0), y: LINE}, (0, 0)),
        (1 / x, {x: (-1, 2)}, LINE),
        (1 / x, {x: (0, 2)}, (0.5, INF)),
        (x ** R(3, 2), {x: (1, 4)}, (1, 8)),
        (x ** R(1, 3), {x: (-8, 8)}, (0, 2)),
        (sp.real_root(x, 3), {x: (-8, 8)}, (-2, 2)),
        (sp.atan2(y, x), {y: (-1, 0), x: (-3, -1)}, (-mp.pi, mp.pi)),
        (sp.tan(x), {x: (6.7, 8.3)}, LINE),
        (x / (1 + x**2), {x: LINE}, (-0.5, 0.5)),
        (x / (2 + x), {x: (0, INF)}, (0, 1)),
        (x**4 - 4 * x, {x: LINE}, (-3, INF)),
        (3, {}, (3, 3)),
    ],
    ids=str,
)
def test_known_ranges(expression, box, expected):
    low, high = enclose(expression, box)
    assert low <= expected[0] and expected[1] <= high
    assert (low, high) == pytest.approx(tuple(map(float, expected)), abs=1e-6)


@pytest.mark.parametrize(
    ("expression", "side", "values"),
    [
        (SINC, (-1, 1), [mp.sin(1), 1]),
        (sp.sin(x), (1e22, 1e22), [-0.8522008497671888]),
        (x - sp.sqrt(x) / 10, (-0.01, 1), [mp.mpf("-0.0025"), mp.mpf("0.9")]),
        (0.30000000000000004 * x, (1, 1), [0.30000000000000004]),
        (x / 3, (1, 1), [mp.mpf(1) / 3]),
        (x * sp.log(2), (1, 1), [mp.log(2)]),
        (x * sp.pi, (1, 1), [+mp.pi]),
        (10**20 * x, (1, 1), [1e20]),
    ],
    ids=range(8),
)
def test_awkward_values_are_held(expression, side, values):
    assert all(holds(enclose(expression, {x: side}), value) for value in values)


@pytest.mark.parametrize("end", [0.1, np.float64(0.1), np.float32(0.1), sp.Float(0.1)], ids=repr)
def test_a_float_in_a_box_is_the_double_that_it_is(end):
    assert enclose(x, {x: (end, end)}) == (float(end), float(end))


def test_a_rational_in_a_box_is_rounded_outward():
    assert enclose(x, {x: (R(1, 10), R(1, 10))}) == (math.nextafter(0.1, 0), 0.1)


@pytest.mark.parametrize("form", [list, tuple, sp.Matrix, np.array, lambda e: sp.Matrix([e])])
def test_shapes_and_the_order_of_columns(form):
    box = {y: (0, 1), v: (0, 1), x: (2, 3)}
    assert np.allclose(enclose(form([x + 2 * y, 5]), box), [[2, 5], [5, 5]])
    assert np.array_equal(jacobian_bounds(form([x + 2 * y, 5]), box), [[[2, 0, 1], [0, 0, 0]]] * 2)


def test_names_and_functions_of_time():
    names = sp.symbols(["lambda", "x_{1}", "x_1"])
    q = sp.Function("q")(sp.Symbol("t"))
    box = {symbol: (k, k) for k, symbol in enumerate([*names, q, q.diff()], start=1)}
    expression = names[0] + names[1] - names[2] + q + q.diff() / 10
    assert enclose(expression, box) == pytest.approx((4.5, 4.5))
    f_d = decomposition_function(expression, box)
    assert f_d.formula.free_symbols == {*f_d.a[:2], f_d.b[2], *f_d.a[3:]}


def test_jacobian_bounds_of_the_feedthrough_example():
    f = [0.6 * x - 0.12 * y + 1.1 * sp.sin(0.3 * y - 0.2 * x), -0.2 * x - 0.14 * y]
    h = [0.2 * x + 0.65 * y + 0.8 * sp.sin(0.3 * x + 0.2 * y), sp.sin(x)]
    lower, upper = jacobian_bounds(f + h, {x: LINE, y: LINE})
    assert abs(lower - [[0.38, -0.45], [-0.2, -0.14], [-0.04, 0.49], [-1, 0]]).max() < 1e-12
    assert abs(upper - [[0.82, 0.21], [-0.2, -0.14], [0.44, 0.81], [1, 0]]).max() < 1e-12


@pytest.mark.parametrize(
    ("expression", "box", "expected"),
    [
        (v * sp.Abs(v), {v: (-1, 2)}, (0, 4)),
        (sp.Max(-1, sp.Min(1, 2 * x)), {x: LINE}, (0, 2)),
        (sp.Piecewise((x**2, x > 1), (x, True)), {x: (0, 2)}, (1, 4)),
        (x + sp.sign(x), {x: (0.5, 1)}, (1, 1)),
        (sp.Piecewise((sp.sign(x), x > 5), (sp.sqrt(x), True)), {x: (0, 1)}, (0.5, INF)),
        (x / (1 + x**2), {x: LINE}, (-0.125, 1)),
        (x**3, {x: LINE}, (0, INF)),
        (1 / x, {x: (-1, 2)}, LINE),
    ],
    ids=range(8),
)
def test_known_slopes(expression, box, expected):
    low, high = (bound.item() for bound in jacobian_bounds(expression, box))
    assert low <= expected[0] and expected[1] <= high
    assert (low, high) == pytest.approx(expected, abs=1e-6)


def test_one_rk4_step_of_a_cart_pole_is_within_a_tenth_of_what_is_attained():
    position, speed, angle, rate, force = sp.symbols("position speed angle rate force")

    def field(state):
        sine, cosine = sp.sin(state[2]), sp.cos(state[2])
        push = (force + state[3] ** 2 * sine / 20) / R(11, 10)
        turn = (R(981, 100) * sine - cosine * push) / (R(2, 3) - cosine**2 / 22)
        return sp.Matrix([state[1], push - turn * cosine / 22, state[3], turn])

    state, h = sp.Matrix([position, speed, angle, rate]), R(1, 50)
    stages = [field(state)]
    for share in (h / 2, h / 2, h):
        stages.append(field(state + share * stages[-1]))
    step = state + h / 6 * (stages[0] + 2 * stages[1] + 2 * stages[2] + stages[3])
    box = {position: (-2.4, 2.4), speed: (-3, 3), angle: (-0.4, 0.4), rate: (-2, 2)}
    tightness = jacobian_tightness(step, box | {force: (-10, 10)})
    assert (tightness.lower <= tightness.attained_lower + 1e-14).all()
    assert (tightness.upper >= tightness.attained_upper - 1e-14).all()
    assert tightness.ratio.max() <= 1.1


def test_the_search_finds_an_inner_extreme_and_shows_a_loose_bound():
    tightness = jacobian_tightness([sp.exp(-((x - R(1, 3)) ** 2)), x * sp.exp(-x)], {x: (0, INF)})
    assert tightness.attained_lower[:, 0] == pytest.approx([-math.sqrt(2 / math.e), -math.exp(-2)])
    assert (tightness.ratio >= 1).all()


@pytest.mark.parametrize("seed", range(12))
def test_properties_of_random_expressions(seed):
    rng = random.Random(seed)
    f, box = random_expression(rng, SYMBOLS, 2), random_box(rng, SYMBOLS)
    lower, upper = jacobian_bounds(f, box)
    split, f_d = jss_decomposition(f, box), decomposition_function(f, box)
    band = affine_abstraction(f, box)
    assert ((split.linear == lower) | (split.linear == upper)).all()

    def decomposed(a, b):
        return value(f_d.formula[0], dict(zip(f_d.a + f_d.b, [*a, *b], strict=True)))

    noise = mp.ldexp(1, -200)
    for _ in range(15):
        point, other, j = random_point(rng, box), random_point(rng, box), rng.randrange(2)
        moved = point | {SYMBOLS[j]: other[SYMBOLS[j]]}
        a, b, c = (list(coordinates.values()) for coordinates in (point, other, moved))
        here, step = value(f, point), mp.mpf(c[j]) - a[j]

        plane = mp.fdot(band.slope[0].tolist(), a)
        assert holds((band.lower[0], band.upper[0]), here - plane, 1)
        assert value(band.formulas[0][0], point) - noise <= here
        assert here <= value(band.formulas[1][0], point) + noise
        rest = value(split.remainder[0], point)
        assert abs(rest + mp.fdot(split.linear[0].tolist(), a) - here) < noise
        assert abs(decomposed(a, a) - here) < noise
        assert f_d(a, b)[0] == pytest.approx(float(decomposed(a, b)), rel=1e-15, abs=1e-60)
        below, above = f_d.bounds(np.minimum(a, b), np.maximum(a, b))
        assert holds((below[0], above[0]), value(f, moved), 1)
        if step:
            assert holds((lower[0, j], upper[0, j]), (value(f, moved) - here) / step, 1)
            assert (
                int(split.signs[0, j]) * step * (value(split.remainder[0], moved) - rest) > -noise
            )
            assert step * (decomposed(c, b) - decomposed(a, b)) > -noise
            assert step * (decomposed(b, c) - decomposed(b, a)) < noise


@pytest.mark.parametrize(("f", "side", "slack"), [(sp.sin(x), LINE, 2), (x, LINE, 0)])
def test_the_slack_of_a_remainder_is_the_distance_between_the_bounds(f, side, slack):
    lower, upper = jacobian_bounds(jss_decomposition(f, {x: side}).remainder, {x: side})
    assert max(-lower.item(), upper.item()) == pytest.approx(slack)


def test_corners_are_right_where_the_upper_bound_is_taken_out():
    split = jss_decomposition(-sp.sin(x), {x: (0, 1)})
    assert split.linear.item() == pytest.approx(-math.cos(1)) and split.signs.item() == -1
    for f, expected in ((sp.sin(x), [0, math.sin(1)]), (-x, [-1, 0])):
        bounds = decomposition_function(f, {x: (0, 1)}).bounds([0], [1])
        assert np.ravel(bounds) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("f", "side", "slope", "band"),
    [
        (1 - sp.Abs(x), (-1, 1), 0, (0, 1)),  # The vertices alone give (0, 0).
        (-(x**2), (0, 0.2), -0.2, (0, 0.01)),
        (x + 5, (-1, 1), 1, (5, 5)),
        (sp.exp(x), (0, 1), math.e - 1, ((math.e - 1) * (1 - math.log(math.e - 1)), 1)),
    ],
    ids=str,
)
def test_the_band_is_the_narrowest(f, side, slope, band):
    abstraction = affine_abstraction(f, {x: side})
    assert [abstraction.slope.item(), *abstraction.lower, *abstraction.upper] == pytest.approx(
        [slope, *band], abs=1e-6
    )


def test_a_band_holds_a_spike_between_the_samples_and_a_jump():
    spike = sp.Max(0, 1 - 10**6 * sp.Abs(x - R(1, 777)))
    abstraction = affine_abstraction([spike, sp.sign(x)], {x: (-1, 1)})
    assert abstraction.slope[0, 0] / 777 + abstraction.upper[0] >= 1
    assert abstraction.lower[1] <= -1 and abstraction.upper[1] >= 1


@pytest.mark.parametrize("function", [jacobian_bounds, jss_decomposition, decomposition_function])
@pytest.mark.parametrize(
    ("jump", "named"),
    [
        (sp.sign(x), r"sign\(x\)"),
        (sp.Piecewise((1, x > 0), (0, True)), r"Piecewise\(\(1, x > 0\)"),
        (sp.atan2(x, x - 2), r"atan2\(x, x - 2\)"),
    ],
)
def test_a_jump_is_refused_by_name(function, jump, named):
    with pytest.raises(BoundwiseError, match=named + ".* in expression 1 can jump"):
        function([x, x + sp.tanh(jump)], {x: (-1, 1)})


@pytest.mark.parametrize("function", [jss_decomposition, decomposition_function])
def test_an_unbounded_slope_is_refused_by_name(function):
    with pytest.raises(BoundwiseError, match=r"sqrt\(y\) in the expression .* slope in 'y'"):
        function(x + sp.sin(sp.sqrt(y)), {x: (0, 1), y: (0, 1)})


@pytest.mark.parametrize(
    ("function", "exprs", "box", "message"),
    [
        (enclose, x + y, {x: (0, 1)}, "'y', which is undeclared"),
        (enclose, x, {x: (1, 0)}, "'x' is reversed"),
        (enclose, x, {x: (0, math.nan)}, "upper end of the range of 'x'"),
        (enclose, x, {x: 1}, "must be a pair"),
        (enclose, x, {"x": (0, 1)}, "must be a sympy symbol"),
        (enclose, x, [(0, 1)], "box must be a dict"),
        (enclose, x, {x: (0, 1), sp.Symbol("x"): (0, 1)}, "named 'x'"),
        (enclose, "x", {x: (0, 1)}, "is the text"),
        (enclose, sp.eye(2) * x, {x: (0, 1)}, "one row or column"),
        (enclose, sp.gamma(x), {x: (0, 1)}, "gamma is not supported"),
        (enclose, sp.log(x), {x: (-2, -1)}, r"log\(x\)"),
        (enclose, unknown_function("r", lipschitz=1, prior=(0, 1))(x), {x: (0, 1)}, r"r\(x\)"),
        (affine_abstraction, x + 1 / x, {x: (0, 1)}, "1/x in the expression has no finite"),
        (affine_abstraction, sp.sin(x), {x: LINE}, "finite range for 'x'"),
    ],
    ids=range(14),
)
def test_bad_input_is_named(function, exprs, box, message):
    with pytest.raises(BoundwiseError, match=message):
        function(exprs, box)


def test_a_decomposition_function_checks_its_points():
    f_d = decomposition_function(sp.sin(x), {x: (0, 1)})
    with pytest.warns(BoundwiseWarning, match="x = 2.0 lies outside"):
        f_d([2], [0])
    for lower, upper, message in ((0, 2, "outside"), (1, 0, "reversed"), ([0, 0], 1, "one finite")):
        with pytest.raises(BoundwiseError, match=message):
            f_d.bounds(lower, upper)


@pytest.mark.parametrize("number", [np.float32(1234567), np.float32(0.9999996), np.float16(1234)])
def test_a_float_of_low_precision_keeps_its_value(number):
    for expression in (x + number, (x + 1) * number, sp.Matrix([number])[0] + x):
        assert np.ravel(enclose(expression, {x: (0, 0)})) == pytest.approx(float(number), rel=1e-12)


@pytest.mark.parametrize("end", [R(1, 3), R(1, 10), 2**53 + 1])
def test_a_decomposition_rounds_exact_ends_outward(end):
    (lower,), (upper,) = decomposition_function([x], {x: (0, 2**54)}).bounds([end], [end])
    assert R(float(lower)) <= end <= R(float(upper))


def test_a_gap_in_a_piecewise_is_refused_though_it_was_first_met_behind_a_guard():
    partial = sp.sin(sp.Piecewise((x, x > 0)))
    guarded = sp.Piecewise((partial, y > 0), (0, True), evaluate=False)
    with pytest.raises(BoundwiseError, match="Piecewise"):
        enclose([guarded, partial], {x: (-1, 1), y: (-1, 1)})
