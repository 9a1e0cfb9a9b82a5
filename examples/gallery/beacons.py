"""A differential-drive robot with odometry, and ranges to four beacons.

After PythonRobotics, particle filter localisation. The ranges and the experiment are ours. Some of
the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

BEACONS = [(10, 0), (10, 10), (0, 15), (-5, 20)]

x, y, heading, speed, turn = sp.symbols("x y heading speed turn")
w_speed, w_turn = sp.symbols("w_speed w_turn")
v = sp.symbols("v:4")

plant = bw.Plant.continuous(
    {
        x: (speed + w_speed) * sp.cos(heading),
        y: (speed + w_speed) * sp.sin(heading),
        heading: turn + w_turn,
    },
    dt=0.1,
    outputs={
        f"range{i}": sp.sqrt((x - a) ** 2 + (y - b) ** 2) + v[i] for i, (a, b) in enumerate(BEACONS)
    },
    inputs=[speed, turn],
    noise={w_speed: (-0.1, 0.1), w_turn: (-0.05, 0.05)} | dict.fromkeys(v, (-0.2, 0.2)),
    initial={x: (-1, 1), y: (-1, 1), heading: (-0.5, 0.5)},
    domain={x: (-20, 20), y: (-10, 30), speed: (0, 2), turn: (-1, 1)},
    name="beacons",
)

# The experiment to simulate. The observer is not told the true values.
steps = 500
x0 = [0, 0, 0.1]


def u(k):
    return 0.8, 0.1
