"""A wheeled robot that ranges to three beacons, from an unknown place and heading.

A radio echo now and then makes a range too long by any amount. Nothing reads the heading, which
counts modulo a turn and is found from the motion.
"""

import sympy as sp

import boundwise as bw

BEACONS = {"west": (0, 0), "east": (20, 0), "north": (10, 16)}

x, y, heading, speed, turn = sp.symbols("x y heading speed turn")
w_speed, w_turn = sp.symbols("w_speed w_turn")
v = {name: sp.Symbol(f"v_{name}") for name in BEACONS}
hall = {x: (0, 20), y: (0, 16)}

plant = bw.Plant.continuous(
    {
        x: (speed + w_speed) * sp.cos(heading),
        y: (speed + w_speed) * sp.sin(heading),
        heading: turn + w_turn,
    },
    dt=0.1,
    outputs={
        name: sp.sqrt((x - a) ** 2 + (y - b) ** 2) + v[name] for name, (a, b) in BEACONS.items()
    },
    inputs=[speed, turn],
    noise={w_speed: (-0.05, 0.05), w_turn: (-0.03, 0.03)} | dict.fromkeys(v.values(), (-0.1, 0.1)),
    outliers={tuple(BEACONS): bw.Outliers(at_most=2, within=50)},  # One radio takes all three.
    angles=[heading],
    initial=hall | {heading: (-sp.pi, sp.pi)},
    domain=hall | {speed: (0, 2), turn: (-1, 1)},
    name="landmarks",
)

# An experiment to simulate: laps of a circle.
x0 = [10, 3, 0]


def u(k):
    return 1, 0.25
