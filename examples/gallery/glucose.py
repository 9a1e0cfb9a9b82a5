"""A day of glucose readings, with meals announced to 30%. Time is in minutes.

After Bergman's minimal model, fitted to Pacini and Bergman, 1986. The clearance is ours. The ranges
and the experiment are ours. Some of the gallery's textbook constants were not checked against their
sources.
"""

import math

import sympy as sp

import boundwise as bw

g, action, insulin, meal, pump = sp.symbols("g action insulin meal pump")
w_meal, w_g, w_insulin, v = sp.symbols("w_meal w_g w_insulin v")

plant = bw.Plant.continuous(
    {
        g: 0.026 * (92 - g) - action * g + meal * (1 + w_meal) + w_g,
        action: 1.25e-5 * (insulin - 11) - 0.025 * action,
        insulin: 0.09 * (11 - insulin) + pump / 12 + w_insulin,
    },
    dt=5,
    outputs={"g": g + v},
    inputs=[meal, pump],
    noise={w_meal: (-0.3, 0.3), w_g: (-0.1, 0.1), w_insulin: (-0.2, 0.2), v: (-10, 10)},
    initial={g: (70, 200), action: (0, 0.02), insulin: (5, 50)},
    domain={g: (40, 400), action: (-0.01, 0.1), insulin: (0, 200), meal: (0, 6), pump: (0, 99)},
    name="glucose",
)

# The experiment to simulate. The observer is not told the true values.
steps = 288
x0 = [120, 0.002, 15]


def u(k):
    """A meal every six hours, with half an hour of insulin."""
    return 4 * math.exp(-(k % 72) / 8), (60 if k % 72 < 6 else 0)
