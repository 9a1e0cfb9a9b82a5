"""A body of unknown ballistic coefficient falls past a radar. Lengths are in feet.

After Zarchan and Musoff, "Fundamentals of Kalman Filtering". The ranges and the experiment are
ours. Some of the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

height, speed, beta, w, v = sp.symbols("height speed beta w v")
drag = 0.0034 * 32.2 * sp.exp(-height / 22000) * speed**2 / (2 * beta)

plant = bw.Plant.continuous(
    {height: speed, speed: drag - 32.2 + w, beta: 0},
    dt=0.1,
    outputs={"height": height + v},
    noise={w: (-1, 1), v: (-75, 75)},
    initial={height: (199500, 200500), speed: (-6400, -5600), beta: (300, 1500)},
    domain={height: (0, 210000), speed: (-8000, 0), beta: (300, 1500)},
    name="falling_body",
)

# The experiment to simulate. The observer is not told the true values.
steps = 300
x0 = [200000, -6000, 500]
