"""A forced unit mass, whose stiffness and damping are to be estimated from its position.

This is the textbook case of joint state and parameter estimation. The ranges and the experiment are
ours.
"""

import math

import sympy as sp

import boundwise as bw

x, speed, stiffness, damping, force, w, v = sp.symbols("x speed stiffness damping force w v")

plant = bw.Plant.continuous(
    {
        x: speed,
        speed: force + w - stiffness * x - damping * speed,
        stiffness: 0,
        damping: 0,
    },
    dt=0.02,
    outputs={"x": x + v},
    inputs=[force],
    noise={w: (-0.02, 0.02), v: (-0.01, 0.01)},
    initial={x: (-1, 1), speed: (-1, 1), stiffness: (1, 10), damping: (0.1, 1)},
    domain={x: (-3, 3), speed: (-6, 6), stiffness: (1, 10), damping: (0.1, 1), force: (-3, 3)},
    name="spring",
)

# The experiment to simulate. The observer is not told the true values.
steps = 1000
x0 = [0.5, 0, 4, 0.4]


def u(k):
    return 1.5 * math.sin(0.026 * k) + math.sin(0.062 * k)
