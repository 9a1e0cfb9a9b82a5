"""The IEEE 145-bus grid: an agent at every bus bounds 50 machines and an attack on the first.

After M. Khajenejad, S. Brown and S. Martinez, "Distributed Resilient Interval Observer Synthesis
for Nonlinear Discrete-Time Systems". The test system is that of V. Vittal et al., IEEE Trans. Power
Systems 7(1), 1992, reduced to its machines as in T. Nishikawa and A. E. Motter, New J. Phys. 17,
2015. States and readings are deviations from the operating point, and the measured powers are
linearised there.

`plant` is built from the folder that BOUNDWISE_GRID names, which holds the tables in COLUMNS (per
unit on 100 MVA, at 60 Hz). Without it, the network is pandapower's case145, and the machine
constants are illustrative.
"""

import functools
import math
import os
from pathlib import Path

import numpy as np
import sympy as sp

import boundwise as bw

COLUMNS = {
    "bus": ["bus", "Pd_MW", "Qd_MVAr", "Gs_MW", "Bs_MVAr"],
    "operating_point": ["Vm_pu", "Va_rad"],  # In the order of bus.csv.
    "branch": ["from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "tap"],
    "dynamic": ["bus", "xdp_pu", "H_s", "D_pu"],
}
BASE_MVA, HERTZ = 100, 60


def read_tables(folder):
    tables = {}
    for name, columns in COLUMNS.items():
        path = Path(folder) / f"{name}.csv"
        try:
            table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
            tables[name] = [table[column] for column in columns]
        except (OSError, ValueError) as error:
            raise bw.BoundwiseError(f"cannot read {columns} from {path}: {error}") from None
    return tables


def pandapower_tables():
    try:
        from pandapower import networks, runpp
        from pandapower.converter.pypower import to_ppc
    except ImportError:
        raise bw.BoundwiseError(
            "the grid needs data: set BOUNDWISE_GRID to a folder of tables, or "
            "pip install 'boundwise[grid]'."
        ) from None
    net = networks.case145()
    runpp(net, numba=False)
    case = to_ppc(net, init="results", mode="pf")  # MATPOWER's columns; buses count from 0.
    bus, branch = case["bus"].real.T, case["branch"].real.T
    sources = [(net.gen, net.res_gen), (net.ext_grid, net.res_ext_grid)]
    power = {
        at: math.hypot(p, q) / BASE_MVA
        for source, result in sources
        for at, p, q in zip(source.bus, result.p_mw, result.q_mvar, strict=True)
    }
    # Illustrative machines: x'd = 0.2 and H = 4 s, on a rating above what each one delivers.
    machines = sorted(power)
    rating = np.array([1 + 1.5 * power[at] for at in machines])
    return {
        "bus": [bus[0] + 1, *bus[2:6]],
        "operating_point": [bus[7], np.radians(bus[8])],
        "branch": [*(branch[:2] + 1), *branch[2:5], branch[8]],
        "dynamic": [np.add(machines, 1), 0.2 / rating, 4 * rating, np.full(len(machines), 50)],
    }


def decimal(value):
    """Twelve places: enough for the data, and it drops the linear algebra's rounding residue."""
    return sp.Rational(round(value * 1e12), 10**12)


def weighted(weights, terms):
    """The sum, unevaluated: there is nothing to simplify, and trying takes most of the time."""
    pairs = zip(map(decimal, weights), terms, strict=True)
    return sp.Add(*(sp.Mul(c, term, evaluate=False) for c, term in pairs if c), evaluate=False)


def power_grid(folder=None, rounds=11):
    """The Network. Its diameter is 11, so with 11 rounds every agent hears of every sensor."""
    tables = read_tables(folder) if folder else pandapower_tables()
    numbers, real_load, reactive_load, conductance, susceptance = tables["bus"]
    machine_numbers, reactance, inertia, damping = tables["dynamic"]
    buses, machines = [int(bus) for bus in numbers], [int(bus) for bus in machine_numbers]
    unit_vector = dict(zip(buses, np.eye(len(buses)), strict=True))

    # Each meter is a bus, and the row that turns all bus voltages into the current leaving it.
    meters, hears = {}, {bus: [] for bus in buses}
    admittance = np.diag(conductance + 1j * susceptance) / BASE_MVA
    for line, (start, end, r, x, b, tap) in enumerate(zip(*tables["branch"], strict=True), 1):
        series, ends = 1 / complex(r, x), [(int(start), tap or 1), (int(end), 1)]
        for (here, own), (there, other) in (ends, ends[::-1]):
            current = (
                (series + 0.5j * b) * unit_vector[here] / own - series * unit_vector[there] / other
            ) / own
            admittance[buses.index(here)] += current
            meters[f"p{here}_line{line}"] = here, current
            hears[here].append(there)
    meters = {f"p{bus}": (bus, row) for bus, row in zip(buses, admittance, strict=True)} | meters

    # Loads become admittances, and each machine a constant voltage behind its reactance.
    magnitude, phase = tables["operating_point"]
    voltage = magnitude * np.exp(1j * phase)
    loaded = admittance + np.diag((real_load - 1j * reactive_load) / BASE_MVA / magnitude**2)
    at = np.array([unit_vector[bus] for bus in machines])
    internal = at @ voltage + 1j * reactance * (at @ loaded @ voltage)
    coupling = at.T / (1j * reactance)
    to_buses = np.linalg.solve(loaded + coupling @ at, coupling)
    reduced = np.diag(1 / (1j * reactance)) - coupling.T @ to_buses

    angles, speeds, w = (
        sp.symbols([f"{s}{bus}" for bus in machines]) for s in ("theta", "omega", "w")
    )
    attack = sp.Symbol("d")
    derivatives = dict(zip(angles, speeds, strict=True))
    for a, speed in enumerate(speeds):
        # Machine a sends Re(flow e^(j (theta_a - theta_b))) toward b: one sine with a phase.
        flows = np.delete(internal[a] * np.conj(reduced[a] * internal), a)
        sines = [
            sp.sin(sp.Add(angles[a], -other, decimal(np.angle(1j * flow))), evaluate=False)
            for other, flow in zip(angles[:a] + angles[a + 1 :], flows, strict=True)
        ]
        gain = math.pi * HERTZ / inertia[a]
        derivatives[speed] = weighted(
            [gain * flows.real.sum(), -damping[a] / (2 * inertia[a]), 1, *(-gain * abs(flows))],
            [1, speed, w[a] + (attack if a == 0 else 0), *sines],
        )

    # The slopes of each meter's Re(V conj(I)) in the angles.
    places, currents = zip(*meters.values(), strict=True)
    to_volts, to_amps = to_buses[[buses.index(bus) for bus in places]], currents @ to_buses
    volts, amps = to_volts * internal, to_amps * internal  # Each machine's share.
    slopes = -(volts * amps.sum(1)[:, None].conj() + amps * volts.sum(1)[:, None].conj()).imag
    readings, sensors = {}, {bus: [] for bus in buses}
    for name, bus, row in zip(meters, places, slopes, strict=True):
        readings[name] = weighted(row, angles) if abs(row).max() >= 1e-8 else 0
        sensors[bus].append(name)
    for bus, angle in zip(machines, angles, strict=True):
        readings[angle.name] = angle
        sensors[bus].append(angle.name)
    v = {name: sp.Symbol(f"v_{name}") for name in readings}

    grid = bw.Plant.continuous(
        derivatives,
        dt=0.01,
        discretize="midpoint",
        outputs={
            name: sp.Add(reading, v[name], evaluate=False) for name, reading in readings.items()
        },
        unknown_inputs=[attack],
        noise=dict.fromkeys(w, (-5, 5)) | dict.fromkeys(v.values(), (-1e-4, 1e-4)),
        initial=dict.fromkeys(derivatives, (-0.1, 0.1)),
        name="power_grid",
    )
    return bw.Network(grid, sensors=sensors, hears=hears, rounds=rounds)


def d(k):
    """An acceleration of the first machine, in rad/s^2."""
    return 50 * math.sin(0.05 * k)


@functools.cache
def __getattr__(name):
    """Build `plant` on first use, so that importing `power_grid` costs nothing."""
    if name != "plant":
        raise AttributeError(name)
    return power_grid(os.environ.get("BOUNDWISE_GRID"))
