"""Six agents track a unicycle whose steering and throttle they do not know.

After M. Khajenejad, S. Brown and S. Martinez, "Distributed Resilient Interval Observer Synthesis
for Nonlinear Discrete-Time Systems". Its sensor matrices were random and are not given, so these
are ours. With three or two sensors each, no agent could bound the state alone.
"""

import math

import sympy as sp

import boundwise as bw

# For each sensor, its row of C and the bound on its noise.
SENSORS = {
    1: [
        ((-0.8, -0.5, 0.6, 0.2), 0.016),
        ((-0.8, -0.1, 0, -0.7), 0.009),
        ((0.5, -0.8, -0.2, 0), 0.015),
        ((-0.1, 0.2, 0.5, 0.9), 0.008),
    ],
    2: [
        ((-0.4, 0.3, 0.4, -0.4), 0.015),
        ((-1, 0.9, -0.4, -0.4), 0.016),
        ((0.8, 0.2, -0.1, 0.5), 0.020),
        ((-0.9, 0.4, -0.3, -0.8), 0.013),
    ],
    3: [
        ((0.3, 0.9, -0.6, 0.3), 0.005),
        ((-0.4, 0.5, 0.4, -0.6), 0.016),
        ((0.7, 0.3, 0.4, 0.6), 0.009),
        ((-0.1, 0.5, 0.8, -0.8), 0.020),
    ],
    4: [
        ((0.7, -0.2, 0, -0.7), 0.013),
        ((0.4, -0.4, 0.7, -0.4), 0.013),
        ((0.1, -0.2, 0.2, -0.6), 0.023),
        ((-0.6, 0.5, 0.5, 0.1), 0.013),
    ],
    5: [
        ((0.8, -0.6, 0.7, -0.7), 0.012),
        ((0.9, 0.2, 0.2, 0.9), 0.012),
        ((0.6, 0.6, -0.9, -0.3), 0.015),
        ((-0.8, -0.6, -0.6, 0.7), 0.007),
    ],
    6: [
        ((-0.7, -0.4, 0, 0.7), 0.016),
        ((0.9, 0.4, -0.6, 0.1), 0.023),
        ((0.4, -0.9, 0.4, -0.3), 0.016),
        ((0.2, 0.3, 0.3, 0), 0.020),
    ],
}
HEARS = {1: [2, 4, 5], 2: [1, 3], 3: [2, 4, 6], 4: [1, 5, 6], 5: [2, 4], 6: [2, 4, 5]}


def unicycle(sensors_per_agent=4):
    """The network in which each agent has its first 4, 3 or 2 sensors."""
    states = x1, x2, x3, x4 = sp.symbols("x1:5")  # Position, heading and speed.
    d1, d2, w1, w2 = sp.symbols("d1 d2 w1 w2")
    noise, outputs, sensors = {w1: (-10, 10), w2: (-10, 10)}, {}, {}
    for agent, rows in SENSORS.items():
        sensors[agent] = []
        for i, (row, bound) in enumerate(rows[:sensors_per_agent], start=1):
            name, v = f"y{agent}_{i}", sp.Symbol(f"v{agent}_{i}")
            outputs[name] = sum(c * x for c, x in zip(row, states, strict=True)) + v
            noise[v] = (-bound, bound)
            sensors[agent].append(name)
    vehicle = bw.Plant.continuous(
        {x1: x4 * sp.cos(x3) + w1, x2: x4 * sp.sin(x3) + w2, x3: d1, x4: d2},
        dt=0.01,
        discretize="euler",
        outputs=outputs,
        unknown_inputs=[d1, d2],
        noise=noise,
        initial=dict.fromkeys(states, (-1, 1)),
        domain={x4: (-1, 1)},
        name="unicycle",
    )
    return bw.Network(vehicle, sensors=sensors, hears=HEARS)


plant = unicycle()


def d(k, x):
    """The throttle works against drag, which keeps the speed in its domain from any start."""
    return math.sin(0.02 * k), 0.8 * math.cos(0.01 * k) - x[3]
