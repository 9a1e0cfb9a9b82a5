"""Two links that hang under gravity, with a motor and a 12-bit encoder at each joint.

After the links of Gymnasium's acrobot. Friction and the first motor are ours. The ranges and the
experiment are ours. Some of the gallery's textbook constants were not checked against their
sources.
"""

import math

import sympy as sp

import boundwise as bw

q1, q2, r1, r2, u1, u2, w1, w2, v1, v2 = sp.symbols("q1 q2 r1 r2 u1 u2 w1 w2 v1 v2")
coupling = 1.25 + 0.5 * sp.cos(q2)
mass = sp.Matrix([[3.5 + sp.cos(q2), coupling], [coupling, 1.25]])
outer = 4.9 * sp.sin(q1 + q2)
shoulder = u1 + w1 - 0.5 * r1 + sp.sin(q2) * r2 * (r1 + r2 / 2) - 14.7 * sp.sin(q1) - outer
elbow = u2 + w2 - 0.5 * r2 - sp.sin(q2) * r1**2 / 2 - outer
a1, a2 = mass.LUsolve(sp.Matrix([shoulder, elbow]))

plant = bw.Plant.continuous(
    {q1: r1, q2: r2, r1: a1, r2: a2},
    dt=0.01,
    outputs={"q1": q1 + v1, "q2": q2 + v2},
    inputs=[u1, u2],
    noise={w1: (-0.1, 0.1), w2: (-0.1, 0.1), v1: (-0.0008, 0.0008), v2: (-0.0008, 0.0008)},
    initial={q1: (-1, 1), q2: (-1, 1), r1: (-1, 1), r2: (-1, 1)},
    domain={
        q1: (-3.2, 3.2),
        q2: (-3.2, 3.2),
        r1: (-6, 6),
        r2: (-6, 6),
        u1: (-10, 10),
        u2: (-10, 10),
    },
    name="arm",
)

# The experiment to simulate. The observer is not told the true values.
steps = 1000
x0 = [0.5, -0.3, 0, 0]


def u(k):
    return 4 * math.sin(0.012 * k), 1.5 * math.cos(0.027 * k)
