"""The state of charge of a lithium cell, from its current and a voltage that has outliers.

The tables and constants fit the Panasonic 18650PF drive cycles of P. Kollmeyer, "Panasonic 18650PF
Li-ion Battery Data", Mendeley Data, 2018, doi:10.17632/wykht8y7tg.1. Above a fifth of its charge,
the model is within 30 mV of nearly every reading. A range that held the rest would be twice that.
"""

import sympy as sp

import boundwise as bw

CAPACITY = 10440  # In coulombs, which is 2.9 Ah.
CHARGES = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1]
VOLTS = [3.2369, 3.345, 3.3907, 3.4582, 3.5129, 3.5502, 3.603]
VOLTS += [3.6635, 3.7684, 3.8623, 3.9466, 4.0585, 4.1042, 4.175]

soc, fast, slow, current, w, v = sp.symbols("soc fast slow current w v")
open_circuit = bw.table(soc, CHARGES, VOLTS)
resistance = bw.table(soc, [0.2, 0.3, 0.5, 1], [0.0369, 0.0306, 0.027, 0.0314])
ranges = {soc: (0.05, 1), fast: (-0.1, 0.2), slow: (-0.05, 0.15)}

plant = bw.Plant(
    {
        soc: soc - (current + w) / CAPACITY,
        fast: 0.905 * fast + 0.001045 * (current + w),  # The voltages of two RC pairs.
        slow: 0.995 * slow + 0.0001235 * (current + w),
    },
    outputs={"voltage": open_circuit - resistance * current - fast - slow + v},
    inputs=[current],  # In amperes, and positive while the cell discharges.
    noise={w: (-0.025, 0.025), v: (-0.03, 0.03)},
    outliers={"voltage": bw.Outliers(at_most=8, within=100)},
    initial=ranges,
    domain=ranges | {current: (-20, 20)},
    dt=1,
    name="cell",
)

# An experiment to simulate: pulses of discharge.
x0 = [0.8, 0, 0]


def u(k):
    return 6 if k % 60 < 30 else 0
