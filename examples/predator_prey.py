"""Predator and prey, driven by a state `d` whose own dynamics are learned.

The plant of M. Khajenejad, Z. Jin and S. Z. Yong, "Interval Observers for Simultaneous State and
Model Estimation of Partially Known Nonlinear Systems". The domain, the initial range of `d` and
what is promised of `r` are our choices.
"""

import math

import sympy as sp

import boundwise as bw

x1, x2, drive = sp.symbols("x1 x2 d")
w1, w2, w3, v1, v2, v3 = noises = sp.symbols("w1:4 v1:4")
h = sp.Rational("0.01")
r = bw.unknown_function("r", lipschitz=(0.001, 0.001), prior=(-0.01, 0.01))

known = {x1: x1 + h * (-x1 * x2 - x2 + drive + w1), x2: x2 + h * (x1 * x2 + x1 + w2)}
outputs = {"y1": x1 + v1, "y2": x2 + v2, "y3": sp.sin(drive) + v3}
noise = dict.fromkeys(noises, (-0.1, 0.1))
initial = {x1: (-0.35, 0), x2: (-0.1, 0.6), drive: (-0.1, 0.1)}
domain = {x1: (-1, 1), x2: (-1, 2), drive: (-0.5, 1.2)}

plant = bw.Plant(
    known | {drive: drive + h * w3 + r(x1, x2)},
    outputs=outputs,
    noise=noise,
    initial=initial,
    domain=domain,
    dt=h,
    name="predator_prey",
)

functions = {"r": lambda x1, x2: 0.001 * (math.cos(x1) - math.sin(x2))}
