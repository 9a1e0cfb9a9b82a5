"""A car that weaves along a straight road, with its position measured.

After python-control's kinematic vehicle. The ranges and the experiment are ours. Some of the
gallery's textbook constants were not checked against their sources.
"""

import math

import sympy as sp

import boundwise as bw

x, y, heading, speed, steer = sp.symbols("x y heading speed steer")
w_speed, w_steer, v_x, v_y = sp.symbols("w_speed w_steer v_x v_y")
wheelbase = 3

plant = bw.Plant.continuous(
    {
        x: (speed + w_speed) * sp.cos(heading),
        y: (speed + w_speed) * sp.sin(heading),
        heading: (speed + w_speed) * sp.tan(steer + w_steer) / wheelbase,
    },
    dt=0.1,
    outputs={"gps_x": x + v_x, "gps_y": y + v_y},
    inputs=[speed, steer],
    noise={w_speed: (-0.3, 0.3), w_steer: (-0.01, 0.01), v_x: (-0.3, 0.3), v_y: (-0.3, 0.3)},
    initial={x: (-1, 1), y: (-3, 3), heading: (-0.3, 0.3)},
    domain={heading: (-0.6, 0.6), speed: (0, 15), steer: (-0.5, 0.5)},
    name="bicycle",
)

# The experiment to simulate. The observer is not told the true values.
steps = 400
x0 = [0, -2, 0]


def u(k):
    return 10, 0.05 * math.cos(0.08 * k)
