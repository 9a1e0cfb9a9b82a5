"""Branches that meet are kinks or tables, keep their released digests, and contract case by case."""

import random
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
import sympy as sp
from support.expressions import holds, mp, value
from support.harness import assert_holds

import boundwise as bw
from boundwise.modeling.expressions import operations as ops
from boundwise.modeling.expressions.from_sympy import Reader, declare
from boundwise.modeling.expressions.graph import Application, walk
from boundwise.modeling.inclusion.forms import Enclosures

R = sp.Rational
x, w, v = SYMBOLS = sp.symbols("x w v")
VARIABLES = {symbol: declare(symbol, "a symbol") for symbol in SYMBOLS}
CHARGES, VOLTS = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1], [3.5, 3.57, 3.63, 3.71, 3.93, 4.08, 4.19]


def lines(points, values, at=x):
    spans = pairwise(zip(points, values, strict=True))
    pieces = [(p + (q - p) / (b - a) * (at - a), at < b) for (a, p), (b, q) in spans]
    return sp.Piecewise(*pieces[:-1], (pieces[-1][0], True))


def rising_lines(count):
    grid = [R(i, count - 1) for i in range(count)]
    volts = "3.0 3.45 3.55 3.62 3.68 3.74 3.82 3.91 4.0 4.09 4.2".split()  # noqa: SIM905
    if count != 11:
        volts = [f"{3 + float(a) + 0.2 * float(a) ** 3:.4f}" for a in grid]
    return lines(grid, [*map(R, volts)])


def sensor(output, following=x, build=bw.Plant, **more):
    return build(
        {x: following + w},
        outputs={"y": output + v},
        noise={w: (-0.001, 0.001), v: (-0.01, 0.01)},
        initial={x: (0, 1)},
        **{"domain": {x: (0, 1)}, **more},
    )


def operations_in(root):
    return {node.operation for node in walk([root]) if isinstance(node, Application)}


def read(expression):
    return Reader(VARIABLES, "").read(expression, "the test")


def from_pw_lin():
    m = ca.SX.sym("m")
    function = ca.Function("f", [m], [m, ca.pw_lin(m, ca.DM(CHARGES), ca.DM(VOLTS))])
    return bw.Plant.from_casadi(
        function, outputs=["y"], initial=(0, 1), domain={"m": (0, 1)}, sensor_noise=(-0.01, 0.01)
    )


SATURATION = sp.Piecewise((2 * x + w, sp.Abs(2 * x + w) < 1), (1, 2 * x + w > 0), (-1, True))
BUMP = sp.Piecewise((1 - x**2, (x > -1) & (x < 1)), (0, True))
ON_A_CURVE = sp.Piecewise((sp.sin(x) * v, sp.sin(x) > w), (w * v, True))
TABLES = {
    "lines": rising_lines(11),
    "lines in floats": lines(CHARGES, VOLTS),
    "lines in a sine": lines([0, R(1, 3), 1], [1, 2, 0], sp.sin(x)),
    "a saturation": SATURATION,
    "a ramp": (x - 1) * sp.Heaviside(x - 1) + 3 * x,
    "more lines than a Piecewise may have": rising_lines(200),
}
KINKS = {"a bump": BUMP, "an edge that is a curve": ON_A_CURVE}
JUMPS = {
    "a dead band": sp.Piecewise((0, sp.Abs(x + v) < 0.2), (x + v, True)),
    "one odd point": sp.Piecewise((5, sp.Eq(x, 1)), (x, x < 0), (2 * x, True)),
    "a small step": sp.Piecewise((x, x < 1), (2 * x - 1 + R(1, 10**9), True)),
}


@pytest.mark.parametrize("name", TABLES | KINKS | JUMPS)
def test_branches_are_recognised_and_keep_their_values(name):
    expression = (TABLES | KINKS | JUMPS)[name]
    root, rng = read(expression), random.Random(0)
    found = operations_in(root) & {ops.TABLE, ops.SPLICE, ops.SELECT}
    if name in JUMPS:
        assert ops.SELECT in found
    else:
        assert found == {ops.TABLE if name in TABLES else ops.SPLICE}
    for _ in range(60):
        point = {s: rng.choice([*CHARGES, -1.0, rng.uniform(-2, 2)]) for s in SYMBOLS}
        low, high = Enclosures({VARIABLES[s]: (at, at) for s, at in point.items()}).natural(root)
        assert holds((low, high), value(expression, point)), point
        assert high - low < 1e-12 or name in JUMPS


def test_lines_that_nearly_meet_are_held_on_both_sides_and_have_no_slope():
    miss = R(1, 10**14)
    expression = sp.Piecewise((x, x < 1), (2 * x - 1 + miss, True))
    root = read(expression)
    assert operations_in(root) == {ops.TABLE}
    for at in (0.0, np.nextafter(1.0, 0), 1.0, 3.0):
        assert holds(Enclosures({VARIABLES[x]: (at, at)}).natural(root), value(expression, {x: at}))
    with pytest.raises(bw.BoundwiseError, match="can jump"):
        bw.jacobian_bounds(expression, {x: (0, 2)})
    ode = sensor(x, -expression, bw.Plant.continuous, dt=0.1)
    assert ops.TABLE not in operations_in(*ode._system.flow.derivatives.values())


def as_ode(formula):
    return sensor(
        x, -SATURATION * lines(CHARGES, VOLTS) * x, bw.Plant.continuous, dt=0.1, discretize=formula
    )


RELEASED = {  # The plant, and its digest in the first release.
    "lines": (
        lambda: sensor(rising_lines(11)),
        "b60bc5521dc993744edd9ac79360acad0a86c6ebcbdc010856d98b636beebb59",
    ),
    "lines in floats": (
        lambda: sensor(lines(CHARGES, VOLTS)),
        "a01798dd8cdf0735fd6f72274f836c8f66c187bac054c9794b1ddfcd7f5860e1",
    ),
    "kinks and jumps": (
        lambda: sensor(BUMP + ON_A_CURVE + sum(JUMPS.values()), SATURATION),
        "4192de7d6fc1880f431d525c736ab04e5a56f6d7ff8a38fc438ef8697d4244a9",
    ),
    "a ramp": (
        lambda: sensor(TABLES["a ramp"] * sp.sin(x), TABLES["lines in a sine"]),
        "147b3f824f19e2250dec68d46eb1aa3f10e6ccc4cd531eb79b002d40a7136544",
    ),
    "pw_lin": (from_pw_lin, "287be48fee5ca70a4a9e4ba9c4d3c9a3251b0968fec136a25bc6b9fbcb653078"),
    "an ODE": (
        lambda: as_ode("guaranteed"),
        "f836a4f9dbb55870376374c2cf93309453fc8535f6c57e0687c497dc6fa79fa9",
    ),
    "rk4": (
        lambda: as_ode("rk4"),
        "3fe8684fa768cd69912ba9a145164a5569e82c5ee4c1b76132a9bd1bea1030f8",
    ),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_digest_stays(name):
    build, digest = RELEASED[name]
    assert build()._system.digest == digest


@pytest.mark.parametrize(("count", "expected"), [(11, (0.5375, 0.5625)), (101, (0.7011, 0.7165))])
def test_lines_as_a_sensor_are_inverted_and_certified(count, expected):
    """The ends are where the lines reach 3.77 and 3.79."""
    design = bw.design(sensor(rising_lines(count)), adaptive=False)
    bounds = design.compile().run([3.78] * 20)
    assert design.certified
    assert (bounds.lower[-1, 0], bounds.upper[-1, 0]) == pytest.approx(expected, abs=1e-4)


def dead_band():
    plant = bw.Plant(
        {x: x + w},
        outputs={"y": JUMPS["a dead band"]},
        noise={w: (-0.5, 0.5), v: (-0.1, 0.1)},
        initial={x: (-5, 5)},
    )
    return bw.design(plant, adaptive=False).compile()


def test_a_dead_band_narrows():
    bounds = dead_band().run([0, 0, 0.5])
    np.testing.assert_allclose(bounds.lower.ravel(), [-0.3, -0.3, 0.4])
    np.testing.assert_allclose(bounds.upper.ravel(), [0.3, 0.3, 0.6])


def test_a_reading_that_no_branch_can_give_is_a_conflict():
    with pytest.warns(bw.ConflictWarning):
        assert dead_band().run([0, 0.1]).conflict.tolist() == [False, True]


def test_branches_within_branches_do_not_multiply_the_step():
    output = x
    for _ in range(12):
        output = sp.Function("f")(output)
    with sp.evaluate(False):
        output = output.replace(
            sp.Function("f"), lambda a: sp.Piecewise((sp.sin(a), x > v), (sp.cos(a), True))
        )
    program = bw.design(sensor(output), window=1)._pipeline.program()
    assert len(program.instances[0]["update"]) < 20_000


@pytest.mark.parametrize(
    ("degree", "points", "values", "operation"),
    [
        (1, CHARGES, VOLTS, ops.TABLE),
        (3, [R(i, 5) for i in range(6)], [3, 4, 6, 7, 9, 12], ops.SPLICE),
    ],
)
def test_an_interpolating_spline_covers_its_domain(degree, points, values, operation):
    spline = sp.interpolating_spline(degree, x, points, values)
    plant = sensor(spline)
    assert operations_in(plant._system.outputs["y"]) & {ops.TABLE, ops.SPLICE, ops.SELECT} == {
        operation
    }
    design = bw.design(plant, adaptive=False)
    assert design.certified
    observer = design.compile()
    for at in (0.0, 0.25, 0.61, 1.0):
        bounds = observer.run([float(value(spline, {x: mp.mpf(at)}))] * 10)
        assert_holds(bounds, at)
        assert bounds.width[-1] < 0.07
    with pytest.raises(bw.BoundwiseError, match=r"no piece for x in \(1, inf\).*narrow the domain"):
        sensor(spline, domain={x: (0, 1.01)})
    with pytest.raises(bw.BoundwiseError, match=r"no piece for x in \(-inf, 0\).*narrow the box"):
        bw.enclose(spline, {x: (-1, 1)})


def test_a_long_piecewise_of_curves_is_refused():
    pieces = [(k * x**2, x < k) for k in range(1, 200)]
    with pytest.raises(bw.BoundwiseError, match=r"200 pieces.*boundwise\.table"):
        sensor(sp.Piecewise(*pieces, (0, True)))


def test_pw_lin_is_one_table():
    plant = from_pw_lin()
    assert operations_in(plant._system.outputs["y"]) == {ops.TABLE}
    bounds = bw.design(plant, adaptive=False).compile().run([3.82])
    np.testing.assert_allclose(
        [bounds.lower[0, 0], bounds.upper[0, 0]], np.interp([3.81, 3.83], VOLTS, CHARGES)
    )
