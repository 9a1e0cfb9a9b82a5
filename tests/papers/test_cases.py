"""Small inputs of the kinds that have broken similar tools, each through a generated observer."""

import math
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support.harness import assert_holds
from sympy.physics.mechanics import dynamicsymbols

import boundwise as bw

x, y, z, u, v = sp.symbols("x y z u v")
INF = math.inf


def after_one_step(dynamics, initial, **more):
    """The bounds of the first state."""
    plant = bw.Plant(dynamics, outputs={}, initial=initial, **more)
    given = np.array([[4], [4]]) if plant.inputs else None
    bounds = bw.design(plant).compile().run(np.empty((2, 0)), given)
    assert not bounds.conflict.any()
    return tuple(float(side[1]) for side in bounds[plant.states[0]])


def enclosures(expression, box):
    """At design time, and in a generated step."""
    return [
        bw.enclose(expression, box),
        after_one_step({z: expression} | {symbol: symbol for symbol in box}, {z: 0} | box),
    ]


def test_a_name_is_a_keyword():
    name = sp.Symbol("lambda")
    assert after_one_step({name: name / 2}, {name: (2, 4)}) == pytest.approx((1, 2))


def test_names_that_are_not_identifiers():
    a, b, c = sp.Symbol("x_{1}"), sp.Symbol("x_1"), sp.Symbol(r"\omega")
    assert after_one_step({a: a - b + c, b: b, c: c}, {a: 3, b: 1, c: 5}) == pytest.approx((7, 7))


@pytest.mark.parametrize("names", ["x0 x1", "t0 t1", "memory load", "measure multiply"])
def test_a_name_meets_a_temporary(names):
    a, b = sp.symbols(names)
    ends = after_one_step({a: (a * b) ** 2 + a * b + a, b: b}, {a: 2, b: 3})
    assert ends == pytest.approx((44, 44))


@pytest.mark.parametrize(
    "text", ['"""\nraise SystemExit\n"""', "a'\\", "*/ #error ??/", "${x}\r\0é"]
)
def test_a_name_is_text_and_never_code(text, tmp_path):
    state = sp.Symbol(text)
    plant = bw.Plant({state: state / 2}, outputs={text: state}, initial={state: (0, 4)}, name=text)
    design = bw.design(plant)
    bounds = design.compile().run([2, np.nan])
    assert bounds.states == (text,)
    assert bounds[text][0] == pytest.approx([2, 1])
    design.write(tmp_path / "observer.py")
    assert (tmp_path / "observer.py").read_bytes().isascii()


def test_functions_of_time():
    q, rate = dynamicsymbols("q"), dynamicsymbols("q", 1)
    low, high = after_one_step({q: q + rate / 10, rate: rate}, {q: 1, rate: 2})
    assert low <= Fraction(6, 5) <= high < low + 1e-14


def test_a_constant_printed_short():
    low, high = after_one_step({x: 0.30000000000000004 * x}, {x: 1})
    assert low <= 0.30000000000000004 <= high < low + 1e-15


@pytest.mark.parametrize("factor", [sp.Rational(1, 3), sp.log(2), sp.pi])
def test_an_exact_constant_is_not_rounded(factor):
    for low, high in enclosures(factor * x, {x: (1, 1)}):
        assert sp.Rational(low) < factor < sp.Rational(high) < low + 1e-14


def test_whole_number_columns():
    assert after_one_step({x: 1 / u}, {x: 0}, inputs=[u]) == pytest.approx((0.25, 0.25))
    low, high = after_one_step({x: 10**20 * x}, {x: 1})
    assert low <= 10**20 <= high < low * (1 + 1e-14)


def test_a_stale_cache(tmp_path):
    script = (
        "import sys, numpy, sympy, boundwise as bw; x = sympy.Symbol('x')\n"
        "if len(sys.argv) > 1:\n"
        "    for gain in (0.75, 0.25):\n"
        "        plant = bw.Plant({x: gain * x}, outputs={}, initial={x: 1})\n"
        "        bw.design(plant).write('observer.py')\n"
        "        sys.modules.pop('observer', None); import observer\n"
        "else:\n"
        "    import observer; print(observer.run(numpy.empty((2, 0))).lower[1, 0])"
    )
    subprocess.run([sys.executable, "-c", script, "write"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == pytest.approx(0.25)


def test_absolute_value():
    for low, high in enclosures(v * sp.Abs(v), {v: (-1, 2)}):
        assert low <= -1 and 4 <= high < 4.001
    low, high = bw.jacobian_bounds([v * sp.Abs(v)], {v: (-1, 2)})
    assert low[0, 0] <= 0 and high[0, 0] >= 4


def test_a_jump():
    for ends in enclosures(x + sp.sign(x), {x: (-1, 1)}):
        assert ends[0] <= -2 and ends[1] >= 2
    with pytest.raises(bw.BoundwiseError, match="sign"):
        bw.jacobian_bounds([x + sp.sign(x)], {x: (-1, 1)})


def test_a_branch_not_taken():
    sinc = sp.Piecewise((sp.sin(x) / x, sp.Ne(x, 0)), (1, True))
    for ends in enclosures(sinc, {x: (0, 0)}):
        assert ends[0] <= 1 <= ends[1]
    for ends in enclosures(sinc, {x: (-1, 1)}):
        assert ends[0] <= math.sin(1) and ends[1] >= 1


def test_zero_times_infinity():
    for ends in enclosures(x * y, {x: (0, 2), y: (-3, INF)}):
        assert ends == pytest.approx((-6, INF))
    for ends in enclosures(x * y, {x: (0, 0), y: (-INF, INF)}):
        assert ends == (0, 0)


def test_a_divisor_around_zero():
    assert enclosures(1 / x, {x: (-1, 2)}) == [(-INF, INF)] * 2
    for low, high in enclosures(1 / x, {x: (0, 2)}):
        assert 0.49 < low <= 0.5 and high == INF


def test_fractional_powers():
    for ends in enclosures(x ** sp.Rational(3, 2), {x: (1, 4)}):
        assert ends == pytest.approx((1, 8))
    for ends in enclosures(x ** sp.Rational(1, 3), {x: (-8, 8)}):
        assert ends == pytest.approx((0, 2))  # The negative part is not real, and is ignored.


def test_the_cut_of_atan2():
    for low, high in enclosures(sp.atan2(y, x), {y: (-1, 0), x: (-3, -1)}):
        assert low < -mpmath.pi and high > mpmath.pi


def test_beyond_the_first_turn():
    assert enclosures(sp.tan(x), {x: (6.7, 8.3)}) == [(-INF, INF)] * 2
    for low, high in enclosures(sp.sin(x), {x: (1e22, 1e22)}):
        assert low <= -0.8522008497671888 <= high


def test_an_empty_intersection():
    plant = bw.Plant({x: x}, outputs={"y": x + v}, noise={v: (-0.1, 0.1)}, initial={x: (0, 1)})
    with pytest.warns(bw.ConflictWarning, match="'y' lies 3.9 beyond"):
        assert bw.design(plant).compile().run([np.nan, 5]).conflict.tolist() == [False, True]


def test_a_box_leaves_a_functions_domain():
    for low, high in enclosures(x - sp.sqrt(x) / 10, {x: (-0.01, 1)}):
        assert -0.2 < low <= -0.0025 and 0.9 <= high < 1.1


def test_bounds_that_explode():
    plant = bw.Plant.continuous(
        {x: v, v: -v - x - 2 * x**3},
        dt=0.1,
        discretize="rk4",
        outputs={},
        initial={x: (0.9, 1.1), v: (0.9, 1.1)},
    )
    design = bw.design(plant)
    assert not design.certified
    bounds = design.compile().run(np.empty((200, 0)))
    for corner in ([0.9, 0.9], [1.1, 1.1], [0.9, 1.1]):
        assert_holds(bounds, bw.simulate(plant, 200, x0=corner).x)


@pytest.mark.parametrize("form", [np.array, list, np.ma.masked_invalid, pd.DataFrame])
def test_missing_samples(form):
    plant = bw.Plant(
        {x: x},
        outputs={"a": x + u, "b": x + v},
        noise={u: (-1, 1), v: (-1, 1)},
        initial={x: (-9, 9)},
    )
    rows = [[0.0, np.nan], [np.nan, np.nan], [np.nan, 0.5]]
    if form is list:
        rows = [[0, None], [None, None], [None, 0.5]]
    given = form(rows, columns=["a", "b"]) if form is pd.DataFrame else form(rows)
    assert bw.design(plant).compile().run(given).lower[:, 0] == pytest.approx([-1, -1, -0.5])


def test_a_wrapping_angle():
    plant = bw.Plant(
        {x: x + 1},
        outputs={"compass": x + v},
        noise={v: (-0.05, 0.05)},
        initial={x: (3.0, 3.3)},
        periods={"compass": 2 * sp.pi},
    )
    observer = bw.design(plant).compile()
    assert observer.step([-3.1])["x"] == pytest.approx((2 * math.pi - 3.15, 2 * math.pi - 3.05))
    truth = bw.simulate(plant, 50)
    assert abs(truth.y).max() <= math.pi
    assert_holds(bounds := observer.run(truth.y), truth.x)
    assert bounds.width.max() < 0.1001
    with pytest.warns(bw.ConflictWarning, match="compass"):
        assert observer.run([0.0]).conflict[0]


def test_time_stamps():
    plant = bw.Plant({x: x + 1}, outputs={"y": x}, initial={x: (0, 0)}, dt=0.1)
    bounds = bw.design(plant).compile().run({"time": [0.1, 0.2, 0.3, 0.5], "y": [0, 1, 2, 4]})
    assert not bounds.conflict.any()
    assert bounds.lower[:, 0] == pytest.approx([0, 1, 2, 3, 4])


def test_empty_groups():
    plant = bw.Plant({x: x}, outputs={"x": x}, initial={x: (0, 2)})
    low, high = bw.design(plant).compile().step([1])["x"]
    assert 1 - 1e-15 < low <= 1 <= high < 1 + 1e-15
