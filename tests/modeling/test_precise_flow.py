"""Simulated ODEs where no noise leaves room for an integrator's error."""

import numpy as np
import pytest
import sympy as sp
from support.harness import assert_holds

import boundwise as bw
from boundwise.modeling.simulation import integration, precise_flow

pytestmark = pytest.mark.filterwarnings("error::boundwise.BoundwiseWarning")

x, z, t, u, w, v = sp.symbols("x z t u w v")
HALF = sp.Rational(1, 2)
TRANSIENT = sp.asinh(sp.sinh(1) * sp.exp(-(10**6) * t))


def ode(derivatives, initial, noise=None, **rest):
    noise = {v: (-0.01, 0.01)} | (noise or {})
    return bw.Plant.continuous(
        derivatives, dt=0.1, outputs={"y": x + v}, noise=noise, initial=initial, **rest
    )


@pytest.mark.parametrize(
    ("derivatives", "initial", "noise"),
    [
        ({x: u - x}, {x: (-1, 1)}, {}),
        ({x: -x + sp.sin(t) + w, t: 1}, {x: (-1, 1), t: 0}, {w: (-0.01, 0.01)}),
        ({x: u - x + w}, {x: 1}, {w: (-1e-16, 1e-16)}),
        ({x: u - x + w * sp.Max(u - 2, 0)}, {x: 1}, {w: (-1, 1)}),
    ],
    ids=["no noise", "time", "tiny noise", "noise switched off"],
)
def test_the_truth_lies_within_bounds_that_are_a_rounding_wide(derivatives, initial, noise):
    plant = ode(derivatives, initial, noise, inputs=[u])
    truth = bw.simulate(plant, 600, u=lambda k: np.sin(k / 5))
    bounds = bw.design(plant).compile().run(truth.y, truth.u)
    assert bounds.width[-1, -1] < 1e-10
    assert_holds(bounds, truth.x)


@pytest.mark.filterwarnings("ignore:.*(period|dt).*:boundwise.BoundwiseWarning")
@pytest.mark.parametrize(
    ("derivative", "start", "solution"),
    [
        (x - x**2, HALF, 1 / (1 + sp.exp(-t))),
        (1000 * (1 - x), 0, 1 - sp.exp(-1000 * t)),
        (-(10**6) * sp.tanh(x - 1), 2, 1 + TRANSIENT),
        (sp.cos(t) - 10**6 * sp.tanh(x - sp.sin(t)), 1, sp.sin(t) + TRANSIENT),
        (
            sp.Max(x, 1),
            HALF**2,
            sp.Piecewise((t + HALF**2, 4 * t < 3), (sp.exp(t - 3 * HALF**2), True)),
        ),
        (sp.Max(3 * t - 1, 0), 0, sp.Max(3 * t - 1, 0) ** 2 / 6),
        (2 + sp.sign(x), -(HALF**2), sp.Max(t - HALF**2, 3 * (t - HALF**2))),
        (2 + sp.sign(x), 0, 3 * t),
    ],
    ids=["smooth", "stiff lag", "stiff", "stiff and driven", "kink", "late", "jump", "on a jump"],
)
def test_each_row_is_the_nearest_double_to_the_closed_form(derivative, start, solution):
    truth = bw.simulate(ode({x: derivative, t: 1}, {x: start, t: 0}), 12)
    expected = [float(solution.subs(t, sp.Rational(k, 10)).evalf(40)) for k in range(12)]
    assert truth.x[:, 0].tolist() == expected


def test_a_tank_drains_and_stays_empty():
    truth = bw.simulate(ode({x: -2 * sp.sqrt(sp.Max(x, 0))}, {x: 0.3025}), 9)
    expected = np.maximum(0.55 - np.arange(9) / 10, 0) ** 2
    np.testing.assert_allclose(truth.x[:, 0], expected, rtol=1e-14, atol=1e-20)


def test_doubles_serve_where_noise_reaches_every_state(monkeypatch):
    monkeypatch.delattr(integration, "precise_solver")
    plant = ode({x: z, z: w - sp.sin(x)}, {x: 1, z: 0}, {w: (-0.01, 0.01)})
    assert abs(bw.simulate(plant, 50).x).max() < 1.1


def test_giving_up_on_precision_is_warned_of(monkeypatch):
    monkeypatch.setattr(precise_flow, "MOST_TRIES", 0)
    with pytest.warns(bw.BoundwiseWarning, match="from row 1 on.*in doubles only"):
        truth = bw.simulate(ode({x: -(x**2)}, {x: 1}), 11)
    assert truth.x[-1, 0] == pytest.approx(0.5, abs=1e-10)
