"""Stiff kinetics: the fast mode is some 300 times shorter than the sample time.

After Robertson's reactions, 1966. The ranges and the experiment are ours. Some of the gallery's
textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

a, b, c, w, v = sp.symbols("a b c w v")
slow, back, fast = 0.04 * (1 + w) * a, 1e4 * b * c, 3e7 * b**2

plant = bw.Plant.continuous(
    {a: back - slow, b: slow - back - fast, c: fast},
    dt=0.1,
    outputs={"c": c + v},
    noise={w: (-0.05, 0.05), v: (-0.005, 0.005)},
    initial={a: (0.9, 1), b: (0, 5e-5), c: (0, 0.1)},
    domain={a: (0, 1), b: (0, 1e-4), c: (0, 1)},
    name="robertson",
)

# The experiment to simulate. The observer is not told the true values.
steps = 300
x0 = [0.95, 2e-5, 0.03]
