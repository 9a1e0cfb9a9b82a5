"""A free-swinging pendulum arm with an encoder, stepped by the midpoint rule.

The constants and noise bounds fit the single-pendulum record of K. Kaheman, U. Fasel,
J. J. Bramburger, B. Strom, J. N. Kutz and S. L. Brunton, "The Experimental Multi-Arm Pendulum on a
Cart: A Benchmark System for Chaos, Learning, and Control", arXiv:2205.06231, 2022.
"""

import sympy as sp

import boundwise as bw

theta, omega, w1, w2, v = sp.symbols("theta omega w1 w2 v")
h, gravity, friction = sp.Rational("0.01"), sp.Rational("63.99"), sp.Rational("0.055")
acceleration = -gravity * sp.sin(theta + h / 2 * omega) - friction * omega

plant = bw.Plant(
    {
        theta: theta + h * omega + h**2 / 2 * acceleration + w1,
        omega: omega + h * acceleration + w2,
    },
    outputs={"theta": theta + v},
    noise={w1: (-0.0002, 0.0002), w2: (-0.025, 0.025), v: (-0.0004, 0.0004)},
    initial={theta: (-2, 2), omega: (-15, 15)},
    dt=h,
    name="pendulum",
)
