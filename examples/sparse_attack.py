"""One of an actuator and three sensors is under attack, and the observer finds out which.

The plant is ours. Treating each choice of channels as a mode follows M. Khajenejad, Z. Jin and
S. Z. Yong, "Resilient Interval Observer for Simultaneous Estimation of States, Modes and Attack
Policies".
"""

import math

import sympy as sp

import boundwise as bw

x1, x2, w1, w2, v1, v2, v3 = sp.symbols("x1 x2 w1 w2 v1 v2 v3")
a, s1, s2, s3 = channels = sp.symbols("a s1 s2 s3")

exposed = bw.Plant(
    {x1: 0.8 * x1 + 0.1 * x2 + w1, x2: -0.1 * x1 + 0.7 * x2 + a + w2},
    outputs={"y1": x1 + s1 + v1, "y2": x2 + s2 + v2, "y3": x1 + x2 + s3 + v3},
    unknown_inputs=channels,
    noise=dict.fromkeys([w1, w2], (-0.02, 0.02)) | dict.fromkeys([v1, v2, v3], (-0.05, 0.05)),
    initial={x1: (-1, 1), x2: (-1, 1)},
    domain={x1: (-10, 10), x2: (-10, 10)} | dict.fromkeys(channels, (-2, 2)),
    name="sparse_attack",
)
plant = bw.attack_modes(exposed, at_most=1)


def d(k, x):
    """The attack, on whichever channel the simulated mode leaves open."""
    return 1 + 0.5 * math.sin(x[0])
