"""ODEs sampled at uneven stamps, with reference solutions from scipy."""

from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import boundwise as bw

x, z, t, u, w, v = sp.symbols("x z t u w v")
PROCESS, SENSOR = 0.02, 0.01
ODES = {
    "pendulum": {x: z, z: u + w - 9.81 * sp.sin(x) - 0.2 * z},
    "van der Pol": {x: z, z: u + w + (1 - x**2) * z - x},
    "forced": {x: z, z: u + w - 0.3 * z - x - x**3 + sp.cos(1.2 * t)},
}


def ode(name, **changes):
    arguments = {
        "outputs": {"y": x + v},
        "inputs": [u],
        "time": t if name == "forced" else None,
        "noise": {w: (-PROCESS, PROCESS), v: (-SENSOR, SENSOR)},
        "initial": {x: (0, 1), z: (-1, 1)},
        "domain": {x: (-4, 4), z: (-8, 8)},
    }
    return bw.Plant.continuous(ODES[name], **arguments | changes)


class Run(NamedTuple):
    time: np.ndarray
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray


def thirtyfold(rows, seed=0):
    """Whole microseconds, at steps from 5 ms to 150 ms."""
    lengths = 5000 * 30 ** np.random.default_rng(seed).permutation(np.linspace(0, 1, rows - 1))
    return np.append(0, np.cumsum(lengths.astype(np.int64))).astype("m8[us]")


def reference(name, stamps, seed=0, corners=True):
    """The noise stays inside its range by far more than the integration errs."""
    rates = sp.lambdify([t, [x, z], u, w], list(ODES[name].values()), "math")
    times = stamps / np.timedelta64(1, "s")
    draws = np.random.default_rng(seed).uniform(-1, 1, (len(times), 2))
    noise = 0.99999 * (np.sign(draws) if corners else draws) * [PROCESS, SENSOR]
    drive, states = 0.3 * np.sin(np.arange(len(times)) / 7), [np.array([0.5, 0.0])]
    for k in range(len(times) - 1):
        held, precisely = (drive[k], noise[k, 0]), {"rtol": 1e-12, "atol": 1e-13}
        solution = solve_ivp(rates, times[k : k + 2], states[-1], "DOP853", args=held, **precisely)
        states.append(solution.y[:, -1])
    states = np.array(states)
    return Run(stamps, states, states[:, :1] + noise[:, 1:], drive[:, None])
