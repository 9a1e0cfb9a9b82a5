"""A pendulum that needs all of the adaptive set: a wide start for pieces, and a constant to narrow."""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import boundwise as bw

angle, rate, gravity, u, d, w, v1, v2 = sp.symbols("angle rate gravity u d w v1 v2")
STEPS, GRAVITY, START, DT, NOISE = 40, 2.5, (1.2, -0.3), 0.1, 0.01


def swing(force=0, damping=0.5, is_ode=False, **changes):
    acceleration = u - gravity * sp.sin(angle) - damping * rate + force + w
    arguments = {
        "outputs": {"offset": sp.sin(angle) + v1, "gyro": rate + v2},
        "inputs": [u],
        "noise": dict.fromkeys([w, v1, v2], (-NOISE, NOISE)),
        "parameters": {gravity: (1, 4)},
        "initial": {angle: (-3, 3), rate: (-1, 1)},
        "dt": DT,
    } | changes
    if is_ode:
        return bw.Plant.continuous({angle: rate, rate: acceleration}, **arguments)
    return bw.Plant({angle: angle + DT * rate, rate: rate + DT * acceleration}, **arguments)


@cache
def design(kind="plain", adaptive=True, pieces="auto"):
    drag = bw.unknown_function("drag", lipschitz=0.1, prior=(-0.2, 0.2))
    models = {
        "plain": swing,
        "ode": lambda: swing(is_ode=True),
        "bounded input": lambda: swing(d, unknown_inputs=[d], domain={d: (-0.1, 0.1)}),
        "unbounded input": lambda: swing(d, unknown_inputs=[d]),
        "learning": lambda: swing(drag(rate), parameters={gravity: (2.45, 2.55)}),
        "modes": lambda: bw.Modes({"free": swing(), "braked": swing(damping=1)}),
        "network": lambda: bw.Network(
            swing(),
            sensors={"left": ["offset"], "right": ["gyro"]},
            hears={"left": ["right"], "right": ["left"]},
        ),
    }
    return bw.design(models[kind](), window=2, adaptive=adaptive, pieces=pieces)


class Run(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray


def swing_run(force=lambda k, state: 0.0, is_ode=False, seed=0):
    """The noise stays just inside its corners, by far more than this simulation errs."""
    noise = 0.9999 * NOISE * np.random.default_rng(seed).choice([-1, 1], (STEPS, 3))
    drive, states = 0.5 * np.cos(np.arange(STEPS) / 4), [np.array(START)]
    for k in range(STEPS - 1):
        push = drive[k] + noise[k, 2] + force(k, states[-1])

        def rates(t, state, push=push):
            return np.array([state[1], push - GRAVITY * np.sin(state[0]) - 0.5 * state[1]])

        if is_ode:
            solution = solve_ivp(rates, (0, DT), states[-1], "DOP853", rtol=1e-12, atol=1e-12)
            states.append(solution.y[:, -1])
        else:
            states.append(states[-1] + DT * rates(0, states[-1]))
    x = np.array(states)
    return Run(x, np.column_stack([np.sin(x[:, 0]), x[:, 1]]) + noise[:, :2], drive[:, None])


def troubled_swing(is_ode=False):
    """With missing samples, and a wild one on row 20."""
    run = swing_run(is_ode=is_ode)
    run.y[1, 0], run.y[5], run.y[20, 1] = np.nan, np.nan, 3.0
    return run


def assert_gravity_is_held(bounds):
    assert ((bounds.parameter_lower <= GRAVITY) & (bounds.parameter_upper >= GRAVITY)).all()
