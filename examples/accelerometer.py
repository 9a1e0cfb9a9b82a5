"""An accelerometer made of a height sensor: the acceleration is the unknown input.

`z` is the height and `s` the mean vertical speed over the coming step. The noise bounds fit trial
10 of D. Laidig, M. Caruso, A. Cereatti and T. Seel, "BROAD - A Benchmark for Robust Inertial
Orientation Estimation", Data 6(7), 2021, resampled to 0.07 s.

The newest speed depends on an acceleration that no sample has shown yet, so `s` has no bound and
the design is reported as not certified. The acceleration is bounded two steps late.
"""

import math

import sympy as sp

import boundwise as bw

z, s, acceleration, w, v = sp.symbols("z s d w v")
h = sp.Rational("0.07")

plant = bw.Plant(
    {z: z + h * s, s: s + h * (acceleration + w)},
    outputs={"z": z + v},
    unknown_inputs=[acceleration],
    noise={w: (-0.1, 0.1), v: (-0.0006, 0.0006)},
    initial={z: (1, 2.5), s: (-5, 5)},
    dt=h,
    name="accelerometer",
)


def d(k, x):
    """A hand that waves the sensor about a height of 1.75 m."""
    height, speed = x
    return 4 * math.sin(0.25 * k) - 4 * (height - 1.75) - 2 * speed
