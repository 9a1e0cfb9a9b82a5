"""The guarantee for ODEs, against tight solutions from an integrator that shares no code with us."""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from support import plants
from support.harness import assert_holds, example
from support.plants import d1, u, v, w, x1, x2

import boundwise as bw

INSIDE = 1 - 1e-7  # Room for the integrator's own error.


def pendulum(**more):
    return bw.Plant.continuous(
        {x1: x2, x2: -9.81 * sp.sin(x1) - 0.2 * x2 + u + w},
        dt=0.01,
        outputs={"y": x1 + v},
        inputs=[u],
        noise={w: (-0.1, 0.1), v: (-0.01, 0.01)},
        initial={x1: (-2, 2), x2: (-2, 2)},
        domain={x2: (-8, 8), u: (-1, 1)},
        **more,
    )


def solve(derivative, start, steps, dt, control, seed=0):
    """States at the samples, with a noise of +-1 that switches at a random time in each period."""
    rng, states, inputs = np.random.default_rng(seed), [np.array(start, dtype=float)], []
    for k in range(steps):
        state, switch = states[-1], rng.uniform(0.05, 0.95) * dt
        inputs.append(control(k, state))
        for span in ((0, switch), (switch, dt)):
            args = inputs[-1], INSIDE * rng.choice([-1, 1])
            state = solve_ivp(
                derivative, span, state, "DOP853", args=args, rtol=1e-13, atol=1e-14
            ).y[:, -1]
        states.append(state)
    return np.array(states[:-1]), np.array(inputs)


def at_corners(values, radius, seed=0):
    return values + INSIDE * radius * np.random.default_rng(seed).choice([-1, 1], values.shape)


def pendulum_solution():
    def derivative(t, x, torque, noise):
        return x[1], -9.81 * np.sin(x[0]) - 0.2 * x[1] + torque + 0.1 * noise

    return solve(derivative, [1.9, 0], 600, 0.01, lambda k, x: np.sin(0.02 * k))


def test_the_pendulum_is_held_and_an_euler_observer_is_caught():
    x, torque = pendulum_solution()
    y = at_corners(x[:, 0], 0.01)
    design = bw.design(pendulum())
    assert design.certified and design.steady_width[1] <= 0.2
    assert "covers the ODE itself" in " ".join(design.report.premises)
    assert_holds(design.compile().run(y, torque), x)

    euler = bw.design(pendulum(discretize="euler"))
    assert "does not cover" in " ".join(euler.report.premises)
    with warnings.catch_warnings(), pytest.raises(AssertionError):
        warnings.simplefilter("ignore", bw.ConflictWarning)
        assert_holds(euler.compile().run(y, torque), x)


def test_the_guarantee_costs_little_width():
    widths = []
    for plant in (pendulum(), pendulum(discretize="euler")):
        truth = bw.simulate(plant, 1200, u=lambda k: np.sin(0.02 * k), x0=[0.3, 0.5])
        assert_holds(bounds := bw.design(plant).compile().run(truth.y, truth.u), truth.x)
        widths.append(bounds.width[200:].mean(axis=0))
    assert (widths[0] <= 1.1 * widths[1]).all()


@pytest.mark.parametrize("domain", [None, {x1: (-3, 3), x2: (-4, 4)}])
def test_van_der_pol(domain):
    plant = bw.Plant.continuous(
        {x1: x2, x2: (1 - x1**2) * x2 - x1 + w},
        dt=0.02,
        outputs={"y": x1 + v},
        noise={w: (-0.1, 0.1), v: (-0.02, 0.02)},
        initial={x1: (1, 3), x2: (-1, 1)},
        domain=domain,
    )

    def derivative(t, x, _, noise):
        return x[1], (1 - x[0] ** 2) * x[1] - x[0] + 0.1 * noise

    x, _ = solve(derivative, [2, 0.5], 400, 0.02, lambda k, x: 0)
    assert_holds(bounds := bw.design(plant).compile().run(at_corners(x[:, 0], 0.02)), x)
    assert bounds.width[100:, 1].mean() < 0.2


def test_the_cart_pole():
    module = example("cart_pole")
    plant = module.plant

    def derivative(t, x, force, noise):
        sine, cosine = np.sin(x[1]), np.cos(x[1])
        along = force + 0.1 * noise - 0.1 * x[2] + 0.1 * x[3] ** 2 * sine
        masses = [[1.2, 0.1 * cosine], [cosine, 0.5]]
        return *x[2:], *np.linalg.solve(masses, [along, 9.81 * sine])

    x, force = solve(derivative, [0.1, 0.05, 0, 0], 150, plant.dt, module.u)
    y = at_corners(x[:, :2], np.array([0.001, 0.002]))
    assert_holds(bw.design(plant).compile().run(y, force), x)


def test_noise_that_varies_within_a_period_reaches_beyond_held_noise():
    """Pushing one way and then the other moves a mass and leaves its speed as it was."""
    plant = bw.Plant.continuous(
        {x1: x2, x2: w}, dt=1, outputs={"speed": x2}, noise={w: (-1, 1)}, initial={x1: 0, x2: 0}
    )
    low, high = bw.design(plant).compile().run([0, 0])["x1"]
    assert -0.26 < low[1] <= -0.25 and 0.25 <= high[1] < 0.26


def test_noise_that_enters_nonlinearly_a_jump_and_a_held_attack():
    plant = bw.Plant.continuous(
        {x1: x2 + sp.sin(x1) * w**3, x2: -x2 - sp.sign(x1 - 5) / 2 + d1},
        dt=0.05,
        outputs={"a": x1 + v, "b": x2 + w / 10},
        unknown_inputs=[d1],
        noise=plants.within(1, w) | plants.within(0.01, v),
        initial={x1: (3, 4), x2: (0, 1)},
    )

    def derivative(t, x, attack, noise):
        return x[1] + np.sin(x[0]) * noise**3, -x[1] - np.sign(x[0] - 5) / 2 + attack

    x, attack = solve(derivative, [3.5, 0.5], 50, 0.05, lambda k, x: 3 + 20 * (-1) ** k)
    assert x[-1, 0] > 5
    bounds = bw.design(plant).compile().run(at_corners(x, np.array([0.01, 0.1])))
    assert_holds(bounds, x, attack[:, None])
    assert np.isfinite(bounds.input_upper[:-1]).all()


def test_an_unknown_function_in_an_ode_is_learned():
    drag = bw.unknown_function("drag", lipschitz=0.5, prior=(-2, 2))
    plant = bw.Plant.continuous(
        {x1: u - drag(x1) + w},
        dt=0.05,
        outputs={"y": x1 + v},
        inputs=[u],
        noise=plants.within(0.01, w) | plants.within(0.002, v),
        initial={x1: (-1, 1)},
        domain={x1: (-3, 3), u: (-1, 1)},
    )

    def derivative(t, x, push, noise):
        return [push - np.tanh(x[0] / 2) + 0.01 * noise]

    x, push = solve(derivative, [0.0], 40, 0.05, lambda k, x: 0.5)
    observer = bw.design(plant).compile()
    assert_holds(observer.run(at_corners(x, 0.002), push), x)
    low, high = observer.learned("drag")(points := np.linspace(-3, 3, 61))
    assert ((low <= np.tanh(points / 2)) & (np.tanh(points / 2) <= high)).all()
    assert (high - low).min() < 0.3


def test_a_slightly_uncertain_parameter_costs_little_even_in_a_fast_mode():
    resistance, widths = sp.Symbol("R"), []
    for value in (1.2, (1.199, 1.201)):
        plant = bw.Plant.continuous(
            {x1: 400 * (u - resistance * x1 - x2 / 20), x2: 50 * x1 - x2 + w},
            dt=0.001,
            outputs={"current": x1 + v},
            inputs=[u],
            parameters={resistance: value},
            noise=plants.within(1, w) | plants.within(0.01, v),
            initial=plants.within(1, x1, x2),
            domain=plants.within(12, x1, u) | plants.within(300, x2),
        )
        truth = bw.simulate(plant, 150, u=6, noise="corners")
        assert_holds((design := bw.design(plant)).compile().run(truth.y, truth.u), truth.x)
        widths.append(design.steady_width[1])
    assert widths[1] < 3 * widths[0] < np.inf


def test_growth_beyond_the_doubles_is_refused():
    with pytest.raises(bw.BoundwiseError, match="Check dt"):
        bw.Plant.continuous({x1: 1000 * x1}, dt=1, outputs={}, initial={x1: 0})


@pytest.mark.parametrize("rate", [10, 1e3, 1e6, 1e12])
def test_a_fast_lag_is_bounded_near_its_true_range(rate):
    """The lag never leaves the noise's range, and comes as near to both ends as one likes."""
    plant = bw.Plant.continuous(
        {x1: rate * (w - x1), x2: x1 - x2},
        dt=1,
        outputs={"y": x2 + v},
        noise={w: (-0.1, 0.1), v: (-0.01, 0.01)},
        initial={x1: 0, x2: 0},
    )
    design = bw.design(plant)
    width = design.compile().run(np.zeros(20)).width[-1, 0]
    assert 0.19 < width <= design.steady_width[0] * 1.001 < 0.65


def test_noise_that_resonates_with_a_fast_oscillator_is_covered():
    """Pushed along its speed for whole turns, x'' = k (w - k x) gains the amplitude 2 t / pi."""
    turns = 2000 * sp.pi
    plant = bw.Plant.continuous(
        {x1: turns * x2, x2: w - turns * x1},
        dt=1,
        outputs={},
        noise={w: (-1, 1)},
        initial={x1: 0, x2: 0},
    )
    reach = bw.design(plant).compile().run(np.zeros((2, 0))).upper[1]
    assert (reach >= 2 / np.pi).all() and (reach < 5).all()


def test_each_equation_takes_its_slope_at_its_own_value_of_the_noise():
    """The slopes of sin and cos peak apart, and the noise may visit both peaks in one period."""
    x3 = sp.Symbol("x3")
    plant = bw.Plant.continuous(
        {x1: x2 + x3, x2: sp.sin(w), x3: sp.cos(w)},
        dt=1,
        outputs={},
        noise={w: (-2, 2)},
        initial={x1: 0, x2: 0, x3: 0},
    )
    (ripple,) = plant._system.flow.noise_remainders.values()
    first, second = (term.variables for term in ripple.args)
    assert first.isdisjoint(second)
