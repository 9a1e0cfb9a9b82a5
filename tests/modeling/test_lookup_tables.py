"""Tables as sympy expressions, their refusals and imports, and their exact ranges and inverses."""

import itertools
import pickle
import random

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.interpolate import RegularGridInterpolator
from support.expressions import TABLES, holds, mp, random_table, value

import boundwise as bw
from boundwise.modeling.arithmetic import grids, tables
from boundwise.modeling.expressions.from_sympy import Reader, declare
from boundwise.modeling.expressions.to_casadi import to_casadi
from boundwise.modeling.inclusion.forms import at_once

R = sp.Rational
x, y, v = sp.symbols("x y v")
POINTS, VALUES = [0, 0.1, 0.5, 1], [3, 3.5, 3.7, 4.2]
AXES, GRID = ([0, 1, 3], [10, 20]), [[1, 2], [0, 5], [4, 4.5]]
LINE, SURFACE = bw.table(x, POINTS, VALUES), bw.table((x, y), AXES, GRID)


def test_a_table_is_an_ordinary_expression():
    assert LINE.subs(x, R(3, 10)) == R(18, 5)
    assert LINE.subs(x, 0.3) == pytest.approx(3.6) and LINE.subs(x, 0.3).is_Float
    assert LINE.subs(x, sp.pi) == R(16, 5) + sp.pi
    assert abs(LINE.evalf(40, subs={x: sp.pi / 4}) - (R(16, 5) + sp.pi / 4)) < 1e-38
    assert bw.table(x, POINTS, VALUES, outside="hold").subs(x, 7) == R(21, 5)
    assert bw.table(x, [0, sp.pi], [0, sp.sqrt(2)]).subs(x, sp.pi / 2) == sp.sqrt(2) / 2
    assert SURFACE.subs({x: 2, y: 15}) == R(27, 8)
    assert LINE.subs(x, y**2).diff(y).subs(y, R(1, 2)) == R(1, 2)
    assert SURFACE.diff(x, y).subs({x: 2, y: 15}) == -R(9, 40) and LINE.diff(x, 2) == 0
    assert LINE.free_symbols == {x} and str(LINE) == "table_b41116e7(x)"
    assert bw.table(x, np.array(POINTS), [*map(R, map(str, VALUES))]) == LINE
    assert bw.table(x, POINTS, VALUES, outside="hold") != LINE
    whole = LINE * SURFACE.diff(y)
    assert pickle.loads(pickle.dumps(whole)) == whole


@pytest.mark.parametrize("module", ["numpy", "math", "mpmath"])
def test_lambdify_agrees_with_numpy_and_scipy(module):
    held = bw.table(x, POINTS, VALUES, outside="hold")
    function = sp.lambdify((x, y), [held, SURFACE, held.diff(x)], module)
    bilinear = RegularGridInterpolator(AXES, GRID, bounds_error=False, fill_value=None)
    for at, slope in ((-1.0, 0), (0.1, 0.5), (0.7, 1), (4.0, 0)):
        expected = np.interp(at, POINTS, VALUES), bilinear([at, 23.0])[0], slope
        assert [*map(float, function(at, 23.0))] == pytest.approx(expected)


def plant_with(output, **more):
    return bw.Plant({x: x, y: y}, outputs={"z": output}, initial={x: (0, 1), y: (0, 1)}, **more)


def test_the_digest_of_a_plant_with_tables_stays():
    assert (
        plant_with(LINE * SURFACE)._system.digest
        == "d5e0907db281faa75d6b2d390618dae60ffe38552ed887c4a87bf024c5320064"
    )


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (
            (x, [0, 2, 1], [1, 2, 3]),
            "points of the table in x must rise, but entry 2 is 1, after 2. Sort",
        ),
        ((x, [0, 1, 1], [1, 2, 3]), "repeat 1, at entries 1 and 2. Keep one"),
        ((x, [0, np.nan, 1], [1, 2, 3]), "entry 1 of the points of the table in x is NaN"),
        ((x, [0, np.inf], [1, 2]), "entry 1 of the points .* finite"),
        ((x, [0, 1], np.ma.array([1, 2], mask=[0, 1])), "entry 1 of the values .* NaN or missing"),
        ((x, [0, 1], ["1", "2"]), "entry 0 of the values .* must be a number"),
        ((x, [0, 1], [1, y]), "entry 1 of the values .* real number"),
        ((x, [0], [1]), "at least two"),
        ((x, {0, 1}, [1, 2]), "are a set"),
        ((x, [0, 1], [1, 2, 3]), r"shape \(3,\), but its points need \(2,\). Give one value"),
        (((x, y), AXES, np.transpose(GRID)), "one row for each point of x, by transposing"),
        (((x, y), AXES, [[1, 2], [0], [4, 4]]), r"need \(3, 2\)"),
        (((x, y), ([0, 1, 3], [2, 1]), GRID), "points for y of the table in x, y must rise"),
        (((x, y), [0, 1], GRID), "a pair of lists"),
        (((x, y, v), AXES, GRID), "one or two arguments, not 3"),
        (("x", POINTS, VALUES), "must be a sympy expression"),
        ((x, POINTS, pd.Series(VALUES, index=[5, 6, 7, 8])), "not the table's points"),
        ((x, pd.Series(POINTS), pd.Series(VALUES)[::-1]), "same index in different orders"),
        (((x, y), AXES, pd.DataFrame(GRID, columns=["a", "b"])), "the columns of the values"),
        (
            ((x, y), (pd.Index([0, 1], name="y"), pd.Index([0, 1], name="x")), np.eye(2)),
            "order of the arguments",
        ),
    ],
)
def test_bad_tables_are_refused(args, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.table(*args)


def test_a_bad_outside_is_refused():
    with pytest.raises(bw.BoundwiseError, match="'clip'. Give 'extend' .* or 'hold'"):
        bw.table(x, POINTS, VALUES, outside="clip")


def test_labelled_values_are_read_by_label():
    series, frame = pd.Series(VALUES, index=POINTS), pd.DataFrame(GRID, *AXES)
    columns = pd.DataFrame({"a": POINTS, "b": VALUES}, index=[9, 3, 4, 1])
    assert bw.table(x, series.index, series[::-1]) == LINE
    assert bw.table(x, POINTS, series[::-1].to_dict()) == LINE
    assert bw.table(x, columns["a"], columns["b"]) == LINE
    assert bw.table(x, POINTS, pd.Series(VALUES)) == LINE
    assert bw.table((x, y), (frame.index, frame.columns), frame.iloc[::-1, ::-1]) == SURFACE
    assert bw.table((x, y), {y: AXES[1], "x": AXES[0]}, frame.rename(columns=str)) == SURFACE


def cuts(knots, side):
    """Every place at which a table can turn."""
    inside = [value(knot, {}) for knot in knots if R(side[0]) < knot < R(side[1])]
    return [mp.mpf(side[0]), *inside, mp.mpf(side[1])]


def random_side(rng):
    return tuple(
        sorted(
            rng.choice([rng.uniform(-4, 4), rng.randint(-12, 12) / 4 + 2**-9 * end])
            for end in (0, 1)
        )
    )


@pytest.mark.parametrize("dimensions", [1, 2])
def test_ranges_and_slopes_are_exact(dimensions):
    rng = random.Random(dimensions)
    for _ in range(40):
        function = random_table(rng, dimensions, sizes=(2, 3, 8, 13, 100 if dimensions == 1 else 5))
        table, oracle = function.table, TABLES[function.__name__]
        box = [random_side(rng) for _ in range(dimensions)]
        places = [cuts(knots, side) for knots, side in zip(table.axes, box, strict=True)]
        values = np.reshape([oracle(*at) for at in itertools.product(*places)], [*map(len, places)])
        found = [at_once(tables.table_range if dimensions == 1 else grids.grid_range, *box, table)]
        expected = [values]
        for side in range(dimensions):
            kernel, more = (
                (tables.table_slopes, ()) if dimensions == 1 else (grids.grid_slopes, (side,))
            )
            found.append(at_once(kernel, *box, table, *more, 0))
            expected.append(np.diff(np.moveaxis(values, side, -1)) / np.diff(places[side]))
        for ends, exact in zip(found, expected, strict=True):
            assert holds(ends, exact.min(), 1) and holds(ends, exact.max(), 1)
            assert ends == pytest.approx((float(exact.min()), float(exact.max())), abs=1e-11)


def test_the_inverse_is_exact():
    rng = random.Random(0)
    for _ in range(150):
        function, side = random_table(rng, 1, sizes=(2, 5, 16, 90)), random_side(rng)
        oracle, places = TABLES[function.__name__], cuts(function.table.axes[0], side)
        level = float(oracle(mp.mpf(rng.uniform(*side))))
        z = level - rng.uniform(1e-6, 0.1), level + rng.uniform(1e-6, 0.1)
        solutions = [at for at in places if z[0] <= oracle(at) <= z[1]]
        for (a, b), end in itertools.product(itertools.pairwise(places), z):
            if (oracle(a) - end) * (oracle(b) - end) < 0:
                solutions.append(a + (b - a) * (end - oracle(a)) / (oracle(b) - oracle(a)))
        found = at_once(tables.undo_table, z, side, function.table)
        assert holds(found, min(solutions), 1) and holds(found, max(solutions), 1)
        assert found == pytest.approx((float(min(solutions)), float(max(solutions))), abs=1e-10)


def test_the_inverse_of_a_rising_grid_is_exact():
    table = bw.table((x, y), ([0, 1, 2, 4], [1, 2, 3]), np.outer([0, 1, 2, 4], [1, 2, 3])).table
    assert at_once(
        grids.undo_grid_first, (3.0, 4.5), (0.0, 9.0), (1.5, 2.5), table
    ) == pytest.approx((1.2, 3))
    assert at_once(
        grids.undo_grid_second, (3.0, 4.5), (1.2, 1.5), (0.0, 9.0), table
    ) == pytest.approx((2, 3.75))


def test_the_work_grows_with_the_logarithm_of_the_size(monkeypatch):
    def reads(count):
        table, addresses = bw.table(x, range(count), range(count)).table, []
        monkeypatch.setattr(tables, "lookup", lambda t, at: addresses.append(at) or t[int(at)])
        side = 0.1 * count, 0.9 * count
        tables.table_range(side, table), tables.table_slopes(side, table, 0)
        at_once(tables.undo_table, (0.5 * count, 0.6 * count), side, table)
        return len(addresses)

    assert reads(64**2) <= 2.5 * reads(64)


def test_a_slope_in_a_model_has_a_value_at_a_knot_and_a_tables_own_slopes_stop_there():
    assert bw.enclose(LINE.diff(x), {x: (0.25, 0.5)}) == pytest.approx((0.5, 1))
    assert np.ravel(bw.jacobian_bounds(LINE, {x: (0.25, 0.5)})) == pytest.approx([0.5, 0.5])
    assert bw.enclose(SURFACE.diff(y), {x: (0, 3), y: (10, 20)}) == pytest.approx((0.05, 0.5))


def test_the_analyses_take_tables():
    box = {x: (0, 1), y: (10, 20)}
    tightness = bw.jacobian_tightness([LINE * y, SURFACE], box)
    assert tightness.lower[1] == pytest.approx([-1, 0.1]) and tightness.upper[1] == pytest.approx(
        [3, 0.5]
    )
    assert (tightness.ratio < 1.01).all()


@pytest.mark.parametrize(
    "expression",
    [
        bw.table((x, y), AXES, GRID, outside="hold") * LINE,
        SURFACE.diff(y) + LINE.diff(x),
        sp.sinc(x) + sp.erfc(x) * sp.erf(y) + sp.floor(y) + sp.Mod(x, 3),
    ],
)
def test_casadi_gets_the_same_function(expression):
    variables = {symbol: declare(symbol, "a symbol") for symbol in (x, y)}
    root, at = Reader(variables, "").read(expression, "the test"), ca.SX.sym("at", 2)
    function = ca.Function(
        "f", [at], [to_casadi([root], {variables[x]: at[0], variables[y]: at[1]})]
    )
    for point in ((0.3, 12.5), (-1.5, 25.25), (2.5, 3.5)):
        assert float(function(point)) == pytest.approx(
            float(expression.subs(zip((x, y), point, strict=True)))
        )


def imported(interpolant, kind=ca.MX):
    m = kind.sym("m", 2)
    function = ca.Function("f", [m], [m, interpolant(m)])
    return bw.Plant.from_casadi(function, initial=(-5, 50)), function


@pytest.mark.parametrize("kind", [ca.MX, ca.SX])
def test_casadis_linear_interpolants_are_imported(kind):
    line = ca.interpolant("line", "linear", [POINTS], VALUES)
    two_results = ca.interpolant("surface", "linear", [*AXES], np.sin(np.arange(12.0)).tolist())
    plant, function = imported(lambda m: ca.vertcat(line(m[1] / 9), two_results(m)), kind)
    for start in ([0.5, 12], [2, 3], [-1, 30]):
        readings = bw.simulate(plant, 1, x0=start).y[0]
        np.testing.assert_allclose(readings, function(start)[1].full().ravel(), rtol=1e-13)


@pytest.mark.parametrize(
    ("interpolant", "message"),
    [
        (lambda m: ca.interpolant("s", "bspline", [POINTS], VALUES)(m[0]), "interpolant.*'linear'"),
        (
            lambda m: ca.interpolant("p", "linear", [POINTS], 1)(m[0], ca.vertcat(m, m)),
            "'p'.*parametric",
        ),
        (
            lambda m: ca.interpolant("c", "linear", [[0, 1]] * 3, [0] * 8)(ca.vertcat(m, 1)),
            "'c'.*3 numbers",
        ),
    ],
)
def test_other_interpolants_are_refused_by_name(interpolant, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        imported(interpolant)
