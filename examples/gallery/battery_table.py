"""A battery cell with one RC pair, whose open-circuit voltage is interpolated in a table.

After MathWorks, battery state-of-charge estimation: a 27 Ah cell at 293 K. The ranges and the
experiment are ours. Some of the gallery's textbook constants were not checked against their
sources.
"""

import sympy as sp

import boundwise as bw

CHARGES = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
VOLTS = [3.5, 3.57, 3.63, 3.71, 3.93, 4.08, 4.19]

soc, v_rc, current, r0, w, v = sp.symbols("soc v_rc current r0 w v")
open_circuit = bw.table(soc, CHARGES, VOLTS)

plant = bw.Plant.continuous(
    {soc: -(current + w) / (27 * 3600), v_rc: (0.002 * (current + w) - v_rc) / 40},
    dt=1,
    outputs={"voltage": open_circuit - v_rc - r0 * current + v},
    inputs=[current],
    noise={w: (-0.1, 0.1), v: (-0.01, 0.01)},
    parameters={r0: (0.008, 0.009)},
    initial={soc: (0, 1), v_rc: (-0.05, 0.05)},
    domain={soc: (0, 1), v_rc: (-0.2, 0.2), current: (-60, 60)},
    name="battery_table",
)

# The experiment to simulate. The observer is not told the true values.
steps = 1800
x0 = [0.85, 0]
parameters = {"r0": 0.0084}


def u(k):
    return 50 if k % 200 < 100 else 0
