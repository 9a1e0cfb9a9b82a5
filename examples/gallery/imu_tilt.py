"""Tilt from a biased gyro, which is the input, and two axes of an accelerometer.

After the angle-and-bias filter of TKJ Electronics, with the raw accelerometer. The ranges and the
experiment are ours. Some of the gallery's textbook constants were not checked against their
sources.
"""

import math

import sympy as sp

import boundwise as bw

tilt, bias, gyro, w_gyro, w_bias, v_x, v_z = sp.symbols("tilt bias gyro w_gyro w_bias v_x v_z")

plant = bw.Plant.continuous(
    {tilt: gyro - bias + w_gyro, bias: w_bias},
    dt=0.01,
    outputs={"ax": 9.81 * sp.sin(tilt) + v_x, "az": 9.81 * sp.cos(tilt) + v_z},
    inputs=[gyro],
    noise={w_gyro: (-0.01, 0.01), w_bias: (-1e-4, 1e-4), v_x: (-0.3, 0.3), v_z: (-0.3, 0.3)},
    initial={tilt: (-1, 1), bias: (-0.1, 0.1)},
    domain={tilt: (-1.2, 1.2), bias: (-0.1, 0.1), gyro: (-4, 4)},
    name="imu_tilt",
)

# The experiment to simulate. The observer is not told the true values.
steps = 2000
x0 = [0, 0.02]


def u(k):
    return 0.5 * math.cos(0.01 * k) + 0.02
