"""The models whose observers are frozen under fixtures/, in the public API alone.

Saved observers name their model by its equations and ranges, so these can never change. They use
no function of libm, whose last bits differ between platforms.
"""

import numpy as np
import sympy as sp

import boundwise as bw

x, z, u, d, s, w, w2, v, v2 = sp.symbols("x z u d s w w2 v v2")
STEPS, SAVED_ON = 40, 30  # The observers are saved on that row, before and after its `predict`.
POINTS = np.linspace(-1, 1, 21)  # Where what was learned is asked for.
BOUNDS = ("lower", "upper", "input_lower", "input_upper", "conflict")
SHARED = {"inputs": [u], "initial": {x: (-1, 1), z: (-1, 1)}}


def noise(*symbols):
    return dict.fromkeys(symbols, (-0.01, 0.01))


def plain():
    return bw.Plant(
        {x: 0.9 * x + z / 4, z: 0.9 * z + (u - x / (1 + x**2) + w) / 4},
        outputs={"position": x + v, "attacked": z + d + v2},
        unknown_inputs=[d],
        noise=noise(w, v, v2),
        name="plain",
        **SHARED,
    )


def ode():
    return bw.Plant.continuous(
        {x: z, z: u + w - x - x**3 / 4 - z},
        dt=0.05,
        outputs={"position": x + v},
        noise=noise(w, v),
        domain={x: (-3, 3), z: (-3, 3), u: (-1, 1)},
        name="ode",
        **SHARED,
    )


def learning():
    drag = bw.unknown_function("drag", lipschitz=1, prior=(-2, 2))
    return bw.Plant(
        {x: x + (u - drag(x) + w) / 4, z: 0.9 * z + x / 4},
        outputs={"speed": x + v},
        noise=noise(w, v),
        domain={x: (-3, 3)},
        name="learning",
        **SHARED,
    )


def modes():
    exposed = bw.Plant(
        {x: x / 2 + (u + w) / 4, z: 0.9 * z + x / 4},
        outputs={"first": x + s + v, "second": x + d + v2},
        unknown_inputs=[s, d],
        noise=noise(w, v, v2),
        name="modes",
        **SHARED,
    )
    return bw.attack_modes(exposed, at_most=1)


def agent():
    plant = bw.Plant(
        {x: x + u / 4 + w, z: z + w2},
        outputs={"east": x + v, "north": z + v2},
        noise=noise(w, w2, v, v2),
        name="agent",
        **SHARED,
    )
    return bw.Network(
        plant, sensors={"a": ["east"], "b": ["north"]}, hears={"a": ["b"], "b": ["a"]}
    )


MODELS = {model.__name__: model for model in (plain, ode, learning, modes, agent)}


def design(name):
    whole = bw.design(MODELS[name](), window=2)
    return whole.agent("a") if name == "agent" else whole


def update(observer, log, row):
    """The row's bounds, with the neighbour's message if the log has any."""
    bounds = observer.update(log["y"][row], log["u"][row])
    return observer.receive(log["messages"][row]) if "messages" in log else bounds


def follow(observer, log, rows):
    """Take whole steps on those rows, and return each part of the bounds by row."""
    results = []
    for row in rows:
        results.append(update(observer, log, row))
        observer.predict(log["u"][row])
    return stacked(results)


def stacked(results):
    return {part: np.array([getattr(bounds, part) for bounds in results]) for part in BOUNDS}
