"""An exothermic stirred tank with only its temperature measured. Time is in minutes.

After Henson and Seborg, "Nonlinear Process Control", 1997, as in GEKKO's estimator. The ranges and
the experiment are ours. Some of the gallery's textbook constants were not checked against their
sources.
"""

import sympy as sp

import boundwise as bw

c, temp, coolant, w_feed, w_temp, v = sp.symbols("c temp coolant w_feed w_temp v")
reaction = 7.2e10 * sp.exp(-8750 / temp) * c

plant = bw.Plant.continuous(
    {
        c: 1 + w_feed - c - reaction,
        temp: 350 + w_temp - temp + 5e4 / 239 * reaction + 500 / 239 * (coolant - temp),
    },
    dt=0.05,
    outputs={"temp": temp + v},
    inputs=[coolant],
    noise={w_feed: (-0.02, 0.02), w_temp: (-1, 1), v: (-0.5, 0.5)},
    initial={c: (0, 1), temp: (315, 335)},
    domain={c: (0, 1.1), temp: (300, 380), coolant: (280, 320)},
    name="cstr",
)

# The experiment to simulate. The observer is not told the true values.
steps = 400
x0 = [0.877, 324.5]


def u(k):
    return 301 if k % 120 < 60 else 293
