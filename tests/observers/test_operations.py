"""Tables and the later operations in whole observers, on every back end."""

import shutil

import numpy as np
import pytest
import sympy as sp
from support.c import c_observer
from support.expressions import holds, mp, value
from support.harness import assert_holds, assert_same_bits

import boundwise as bw

x, y, w, v = sp.symbols("x y w v")
NOISE = {w: (-0.001, 0.001), v: (-0.01, 0.01)}


def sensor(output, state=x, **more):
    arguments = {"noise": NOISE, "initial": {state: (0, 1)}} | more
    return bw.Plant({state: state + w}, outputs={"z": output}, **arguments)


def bounds_after(plant, readings):
    bounds = bw.design(plant, adaptive=False).compile().run(readings)
    return bounds.lower[-1, 0], bounds.upper[-1, 0]


def test_a_table_of_2000_knots_is_certified_and_inverted():
    points = np.linspace(0, 1, 2000)
    values = 3 + points + 0.2 * points**3 + 0.01 * np.sin(40 * points)
    design = bw.design(sensor(bw.table(x, points, values) + v, domain={x: (0, 1)}), adaptive=False)
    assert design.certified
    bounds = design.compile().run([3.78] * 5)
    ends = bounds.lower[-1, 0], bounds.upper[-1, 0]
    assert ends == pytest.approx(np.interp([3.77, 3.79], values, points), abs=1e-12)


def test_every_back_end_gives_the_same_bits():
    rng = np.random.default_rng(0)
    line = bw.table(x, np.linspace(-2, 2, 41), np.linspace(-2, 2, 41) + rng.uniform(0, 0.2, 41))
    axes = np.linspace(-2, 2, 7), [-1, 0.1, 0.3, 1]
    grid = bw.table(
        (x, y),
        axes,
        np.add.outer(axes[0] / 4, axes[1]) + rng.uniform(0, 0.1, (7, 4)),
        outside="hold",
    )
    noises = sp.symbols("v:3")
    plant = bw.Plant(
        {x: x / 2 + sp.sinc(6 * y) + w, y: sp.erf(x) / 2 - sp.Mod(5 * y, 1) / 4 + 100 * w},
        outputs={
            "a": line + noises[0],
            "b": grid + noises[1],
            "c": sp.erfc(x) + sp.sinc(y) + noises[2],
        },
        noise={w: NOISE[w]} | dict.fromkeys(noises, NOISE[v]),
        initial={x: (-2, 2), y: (-1, 1)},
    )
    design = bw.design(plant, window=1)
    truths = [bw.simulate(plant, 12, noise="corners", seed=seed) for seed in range(9)]
    logs = np.array([truth.y for truth in truths])
    logs[rng.random(logs.shape) < 0.3] = np.nan  # So that the lanes' searches differ in length.
    observer = design.compile(specialize=True)
    assert observer._metadata.in_lanes
    lanes = observer.run_batch(logs)
    for i, truth in enumerate(truths):
        assert_holds(bounds := observer.run(logs[i]), truth.x)
        np.testing.assert_array_equal(
            [lanes.lower[i], lanes.upper[i]], [bounds.lower, bounds.upper]
        )
    if shutil.which("cc"):
        assert_same_bits(c_observer(design).run(logs[-1]), bounds)


def test_a_table_drives_an_ode():
    drag = bw.table(x, [0, 0.5, 2], [0, 0.5, 3.5])
    plant = bw.Plant.continuous(
        {x: -drag}, dt=0.1, outputs={"z": x + v}, noise={v: NOISE[v]}, initial={x: (0.9, 1.1)}
    )
    t, knot = np.arange(10) / 10, np.log(3) / 2  # From 1, it reaches the knot at that time.
    exact = np.where(t < knot, 0.25 + 0.75 * np.exp(-2 * t), 0.5 * np.exp(knot - t))
    np.testing.assert_allclose(bw.simulate(plant, 10, x0=[1]).x.ravel(), exact, rtol=1e-9)
    assert_holds(bw.design(plant, adaptive=False).compile().run(exact), exact[:, None])


def test_a_quantiser_is_certified_as_a_noise_would_be():
    plant = sensor(sp.floor(10 * x) / 10, noise={w: NOISE[w]})
    design = bw.design(plant, adaptive=False)
    assert design.steady_width == pytest.approx([0.1], rel=1e-3)
    assert bounds_after(plant, [0.3]) == pytest.approx((0.3, 0.4))
    assert bounds_after(plant, [0.3, 0.4]) == pytest.approx((0.4, 0.401))


@pytest.mark.parametrize(
    ("output", "reading", "expected"),
    [
        (sp.erf(x), 0.5, [mp.erfinv(0.49), mp.erfinv(0.51)]),
        (sp.erfc(x), 0.5, [mp.erfinv(0.49), mp.erfinv(0.51)]),
        (
            sp.sinc(3 * x),
            0.5,
            [mp.findroot(lambda t, z=z: mp.sinc(3 * t) - z, 0.6) for z in (0.51, 0.49)],
        ),
        (sp.Mod(x, sp.Rational(2, 5)), 0.3, [0.29, 0.71]),
        (sp.ceiling(4 * x), 2, [0.25, 0.5]),
        (sp.Matrix([[2]]) * sp.Matrix([x]), 1, [0.495, 0.505]),
    ],
    ids=str,
)
def test_a_reading_is_inverted(output, reading, expected):
    output += sp.Matrix([v]) if output.is_Matrix else v
    assert bounds_after(sensor(output), [reading]) == pytest.approx([*map(float, expected)])


@pytest.mark.parametrize("side", [(0, 1), (-3, 4), (4, 5), (2, 9), (7.7, 7.8), (30, 100)])
def test_the_range_of_sinc_is_exact(side):
    """A certificate counts on enclosures that are no wider than the slopes allow."""
    turns = [
        mp.findroot(lambda t: t * mp.cos(t) - mp.sin(t), (k + 0.5) * mp.pi) for k in range(1, 33)
    ]
    values = [value(sp.sinc(x), {x: t}) for t in (0, *side, *turns) if side[0] <= t <= side[1]]
    ends = bw.enclose(sp.sinc(x), {x: side})
    assert holds(ends, min(values)) and holds(ends, max(values))
    assert ends == pytest.approx((float(min(values)), float(max(values))), abs=1e-14)


def test_entries_of_matrices_and_indexed_symbols_are_signals():
    X, A, V = sp.MatrixSymbol("X", 2, 1), sp.Matrix([[0.5, 0.25], [0, 0.5]]), sp.IndexedBase("V")
    plant = bw.Plant(
        {X[0, 0]: (A * X)[0, 0], X[1, 0]: (A * X)[1, 0] + V[0] + V[1]},
        outputs={"z": X.T * X + sp.Matrix([V[2]]), "first": V[3] * X[0, 0]},
        inputs=[V[0]],
        noise={V[1]: (-0.01, 0.01), V[2]: (-0.01, 0.01)},
        parameters={V[3]: 2},
        initial={X[0, 0]: (0, 1), "X[1, 0]": (0, 1)},
    )
    truth = bw.simulate(plant, 8, u=0.2, x0={X[0, 0]: 0.4, X[1, 0]: 0.8})
    assert truth.y[1, 1] == pytest.approx(0.8)
    bounds = bw.design(plant, window=2).compile().run(truth.y, {V[0]: truth.u[:, 0]})
    assert_holds(bounds, truth.x)
    assert list(bounds.states) == ["X[0, 0]", "X[1, 0]"]
    np.testing.assert_array_equal(bounds[X[1, 0]], bounds["X[1, 0]"])
    for symbol in (X[0, 0], V[0]):
        with pytest.raises(bw.BoundwiseError, match=r"0\]', which is undeclared"):
            sensor(x + symbol)
