"""A vehicle whose position is measured and whose speed is not.

The plant of Y. Qin, J. Huang and H. Wu, "An Interval Observer for a Class of Cyber-Physical Systems
with Disturbance", 2024. The initial box is our choice.
"""

import sympy as sp

import boundwise as bw

x1, x2, drive, w1, w2, v = sp.symbols("x1 x2 u w1 w2 v")

plant = bw.Plant(
    {
        x1: x1 + 0.096 * x2 + 0.005 * drive + 0.05 * sp.sin(x1) + w1,
        x2: 0.923 * x2 + 0.096 * drive + 0.05 * sp.cos(x2) + w2,
    },
    outputs={"y": x1 + v},
    inputs=[drive],
    noise={w1: (0, 0.1), w2: (0, 0.1), v: (-0.05, 0.05)},
    initial={x1: (-1, 1), x2: (-1, 1)},
    name="vehicle",
)
