"""A planar vertical take-off craft in gusts, with its position and roll measured.

After python-control's PVTOL. The ranges and the experiment are ours. Some of the gallery's textbook
constants were not checked against their sources.
"""

import math

import sympy as sp

import boundwise as bw

x, y, roll, vx, vy, rate, side, thrust = sp.symbols("x y roll vx vy rate side thrust")
w_x, w_y, w_roll, v_x, v_y, v_roll = sp.symbols("w_x w_y w_roll v_x v_y v_roll")

plant = bw.Plant.continuous(
    {
        x: vx,
        y: vy,
        roll: rate,
        vx: (side * sp.cos(roll) - thrust * sp.sin(roll) - 0.05 * vx + w_x) / 4,
        vy: (side * sp.sin(roll) + thrust * sp.cos(roll) - 0.05 * vy + w_y) / 4 - 9.8,
        rate: (0.25 * side + w_roll) / 0.0475,
    },
    dt=0.02,
    outputs={"x": x + v_x, "y": y + v_y, "roll": roll + v_roll},
    inputs=[side, thrust],
    noise={
        w_x: (-0.5, 0.5),
        w_y: (-0.5, 0.5),
        w_roll: (-0.002, 0.002),
        v_x: (-0.02, 0.02),
        v_y: (-0.02, 0.02),
        v_roll: (-0.01, 0.01),
    },
    initial={x: (-1, 1), y: (-1, 1), roll: (-0.5, 0.5), vx: (-1, 1), vy: (-1, 1), rate: (-1, 1)},
    domain={
        roll: (-1, 1),
        vx: (-20, 20),
        vy: (-20, 20),
        rate: (-3, 3),
        side: (-6, 6),
        thrust: (0, 60),
    },
    name="quadrotor",
)

# The experiment to simulate. The observer is not told the true values.
steps = 500
x0 = [0, 0, 0.2, 0, 0, 0]


def u(k):
    return -0.152 * math.cos(0.04 * k + 0.02), 39.6 + 2 * math.cos(0.02 * k)
