"""A radiating heater behind ten samples of dead time, with a lagging sensor.

After the Temperature Control Lab's energy balance and dead time. The ranges and the experiment are
ours. Some of the gallery's textbook constants were not checked against their sources.
"""

import sympy as sp

import boundwise as bw

heater, sensor, power, gain = sp.symbols("heater sensor power gain")
w_power, w_room, v = sp.symbols("w_power w_room v")
arriving = bw.delay(power, 10, initial=(0, 100)) + w_power
room = 296.15 + w_room
losses = 0.0012 * (10 * (heater - room) + 0.9 * 5.67e-8 * (heater**4 - room**4))

plant = bw.Plant(
    {
        heater: heater + (gain * arriving - losses) / 2,
        sensor: sensor + (heater - sensor) / 18,
    },
    dt=1,
    outputs={"sensor": sensor + v},
    inputs=[power],
    noise={w_power: (-1, 1), w_room: (-1, 1), v: (-0.3, 0.3)},
    parameters={gain: (0.009, 0.011)},
    initial={heater: (285, 320), sensor: (285, 320)},
    domain={heater: (280, 400), sensor: (280, 400), power: (0, 100)},
    name="delayed_heater",
)

# The experiment to simulate. The observer is not told the true values.
steps = 600
x0 = [296.15, 296.15]
parameters = {"gain": 0.0102}


def u(k):
    return 80 if k % 240 < 120 else 20
