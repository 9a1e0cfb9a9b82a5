"""Four tanks at the minimum-phase setting, with the two lower levels measured.

After Johansson, "The quadruple-tank process", 2000. The ranges and the experiment are ours. Some of
the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

HOLES = [0.071, 0.057, 0.071, 0.057]

h1, h2, h3, h4 = levels = sp.symbols("h1:5")
u1, u2, w1, w2, v1, v2 = sp.symbols("u1 u2 w1 w2 v1 v2")
q1, q2, q3, q4 = (a * sp.sqrt(2 * 981 * h) for a, h in zip(HOLES, levels, strict=True))
pump1, pump2 = 3.33 * (u1 + w1), 3.35 * (u2 + w2)

plant = bw.Plant.continuous(
    {
        h1: (q3 - q1 + 0.7 * pump1) / 28,
        h2: (q4 - q2 + 0.6 * pump2) / 32,
        h3: (0.4 * pump2 - q3) / 28,
        h4: (0.3 * pump1 - q4) / 32,
    },
    dt=1,
    outputs={"y1": 0.5 * h1 + v1, "y2": 0.5 * h2 + v2},
    inputs=[u1, u2],
    noise={w1: (-0.1, 0.1), w2: (-0.1, 0.1), v1: (-0.05, 0.05), v2: (-0.05, 0.05)},
    initial={h1: (10, 15), h2: (10, 15), h3: (0, 5), h4: (0, 5)},
    domain=dict.fromkeys(levels, (0, 20)) | {u1: (0, 10), u2: (0, 10)},
    name="four_tanks",
)

# The experiment to simulate. The observer is not told the true values.
steps = 600
x0 = [12.4, 12.7, 1.8, 1.4]


def u(k):
    return (3.5 if k % 200 < 100 else 2.5), (2.5 if k % 140 < 70 else 3.5)
