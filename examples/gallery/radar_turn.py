"""An aircraft in a coordinated turn of unknown rate, seen in range and bearing.

After Arasaratnam and Haykin, "Cubature Kalman filters", 2009. The ranges and the experiment are
ours. Some of the gallery's textbook constants were not checked against their sources.
"""

import math

import sympy as sp

import boundwise as bw

x, vx, y, vy, rate = sp.symbols("x vx y vy rate")
w_x, w_y, w_rate, v_range, v_bearing = sp.symbols("w_x w_y w_rate v_range v_bearing")

plant = bw.Plant.continuous(
    {x: vx, vx: w_x - rate * vy, y: vy, vy: w_y + rate * vx, rate: w_rate},
    dt=1,
    outputs={"range": sp.sqrt(x**2 + y**2) + v_range, "bearing": sp.atan2(y, x) + v_bearing},
    periods={"bearing": 2 * sp.pi},
    noise={
        w_x: (-1, 1),
        w_y: (-1, 1),
        w_rate: (-0.002, 0.002),
        v_range: (-30, 30),
        v_bearing: (-0.01, 0.01),
    },
    initial={x: (950, 1050), vx: (290, 310), y: (950, 1050), vy: (-10, 10), rate: (-0.1, 0.1)},
    domain={
        x: (-30000, 30000),
        vx: (-400, 400),
        y: (-30000, 30000),
        vy: (-400, 400),
        rate: (-0.15, 0.15),
    },
    name="radar_turn",
)

# The experiment to simulate. The observer is not told the true values.
steps = 100
x0 = [1000, 300, 1000, 0, math.radians(-3)]
