"""A fed-batch culture with Haldane growth, and only its biomass measured.

After do-mpc's batch reactor. The ranges and the experiment are ours. Some of the gallery's textbook
constants were not checked against their sources.
"""

import math

import sympy as sp

import boundwise as bw

biomass, substrate, product, volume = sp.symbols("biomass substrate product volume")
feed, gain, w, v = sp.symbols("feed gain w v")
growth = 0.02 * substrate / (0.05 + substrate + substrate**2 / 5) * biomass
dilution = (feed + w) / volume

plant = bw.Plant.continuous(
    {
        biomass: growth - dilution * biomass,
        substrate: dilution * (200 - substrate) - growth / gain - 0.004 * biomass / 1.2,
        product: 0.004 * biomass - dilution * product,
        volume: feed + w,
    },
    dt=1,
    outputs={"biomass": biomass + v},
    inputs=[feed],
    noise={w: (-0.001, 0.001), v: (-0.02, 0.02)},
    parameters={gain: (0.38, 0.42)},
    initial={biomass: (0.8, 1.2), substrate: (0.2, 1), product: (0, 0.01), volume: (119, 121)},
    domain={
        biomass: (0, 8),
        substrate: (0, 5),
        product: (0, 3),
        volume: (100, 150),
        feed: (0, 0.2),
    },
    name="bioreactor",
)

# The experiment to simulate. The observer is not told the true values.
steps = 100
x0 = [1, 0.5, 0.005, 120]
parameters = {"gain": 0.4}


def u(k):
    return 0.027 * math.exp(0.016 * k) * (1 + 0.3 * math.sin(k / 8))
