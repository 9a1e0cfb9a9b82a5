"""A differential-drive robot with odometry and GPS. Nothing reads its heading.

After PythonRobotics, extended Kalman filter localisation. The ranges and the experiment are ours.
Some of the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

x, y, heading, speed, turn = sp.symbols("x y heading speed turn")
w_speed, w_turn, v_x, v_y = sp.symbols("w_speed w_turn v_x v_y")

plant = bw.Plant.continuous(
    {
        x: (speed + w_speed) * sp.cos(heading),
        y: (speed + w_speed) * sp.sin(heading),
        heading: turn + w_turn,
    },
    dt=0.1,
    outputs={"gps_x": x + v_x, "gps_y": y + v_y},
    inputs=[speed, turn],
    noise={w_speed: (-0.1, 0.1), w_turn: (-0.05, 0.05), v_x: (-0.5, 0.5), v_y: (-0.5, 0.5)},
    initial={x: (-1, 1), y: (-1, 1), heading: (-0.5, 0.5)},
    domain={speed: (0, 2), turn: (-1, 1)},
    name="robot_gps",
)

# The experiment to simulate. The observer is not told the true values.
steps = 500
x0 = [0, 0, 0.1]


def u(k):
    return 1, 0.1
