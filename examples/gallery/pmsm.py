"""A two-phase permanent-magnet motor, with only its currents measured.

After Simon, "Optimal State Estimation", 2006. The ranges and the experiment are ours. Some of the
gallery's textbook constants were not checked against their sources.
"""

import math

import sympy as sp

import boundwise as bw

ia, ib, speed, angle, ua, ub = sp.symbols("ia ib speed angle ua ub")
w_a, w_b, w_load, v_a, v_b = sp.symbols("w_a w_b w_load v_a v_b")
resistance, inductance, flux, inertia, friction = 1.9, 0.003, 0.1, 0.00018, 0.001
torque = 1.5 * flux * (ib * sp.cos(angle) - ia * sp.sin(angle))

plant = bw.Plant.continuous(
    {
        ia: (ua + w_a - resistance * ia + flux * speed * sp.sin(angle)) / inductance,
        ib: (ub + w_b - resistance * ib - flux * speed * sp.cos(angle)) / inductance,
        speed: (torque - friction * speed) / inertia + w_load,
        angle: speed,
    },
    dt=0.0005,
    outputs={"ia": ia + v_a, "ib": ib + v_b},
    inputs=[ua, ub],
    noise={
        w_a: (-0.01, 0.01),
        w_b: (-0.01, 0.01),
        w_load: (-0.5, 0.5),
        v_a: (-0.1, 0.1),
        v_b: (-0.1, 0.1),
    },
    initial={ia: (-0.5, 0.5), ib: (-0.5, 0.5), speed: (-1, 1), angle: (-0.5, 0.5)},
    domain={ia: (-2, 2), ib: (-2, 2), speed: (-20, 20), ua: (-1, 1), ub: (-1, 1)},
    name="pmsm",
)

# The experiment to simulate. The observer is not told the true values.
steps = 1500
x0 = [0, 0, 0, 0]


def u(k):
    return math.sin(math.pi * k / 1000), math.cos(math.pi * k / 1000)
