"""An SIR epidemic with an unknown infection rate. Each day the infected share is known to 10%.

After Kermack and McKendrick's model, with textbook rates. The ranges and the experiment are ours.
Some of the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

s, i, beta, w, v = sp.symbols("s i beta w v")
infections = beta * (1 + w) * s * i

plant = bw.Plant.continuous(
    {s: -infections, i: infections - 0.1 * i, beta: 0},
    dt=1,
    outputs={"infected": i * (1 + v)},
    noise={w: (-0.05, 0.05), v: (-0.1, 0.1)},
    initial={s: (0.95, 1), i: (0, 0.01), beta: (0.1, 0.6)},
    domain={s: (0, 1), i: (0, 1), beta: (0.1, 0.6)},
    name="epidemic",
)

# The experiment to simulate. The observer is not told the true values.
steps = 80
x0 = [0.99, 0.002, 0.3]
