"""Two unbounded unknown inputs, which reach both sensors through a matrix of rank 1.

The plant of M. Khajenejad and S. Z. Yong, "Simultaneous Input and State Interval Observers for
Nonlinear Systems with Rank-Deficient Direct Feedthrough". The signal `d` is our choice.
"""

import math

import sympy as sp

import boundwise as bw

x1, x2, d1, d2, w1, w2, v1, v2 = sp.symbols("x1 x2 d1 d2 w1 w2 v1 v2")

f = [0.6 * x1 - 0.12 * x2 + 1.1 * sp.sin(0.3 * x2 - 0.2 * x1), -0.2 * x1 - 0.14 * x2]
g = [0.2 * x1 + 0.65 * x2 + 0.8 * sp.sin(0.3 * x1 + 0.2 * x2), sp.sin(x1)]

plant = bw.Plant(
    {x1: f[0] - 0.1 * d2 + w1, x2: f[1] + 0.2 * d1 - 0.2 * d2 + w2},
    outputs={"y1": g[0] - 0.1 * d1 + 0.3 * d2 + v1, "y2": g[1] + 0.25 * d1 - 0.75 * d2 + v2},
    unknown_inputs=[d1, d2],
    noise=dict.fromkeys([w1, w2, v1, v2], (-0.2, 0.2)),
    initial={x1: (-1.1, 2), x2: (-2, 1.1)},
    name="feedthrough",
)


def d(k):
    return math.sin(0.1 * k), math.cos(0.07 * k)
