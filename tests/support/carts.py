"""A cart on a spring, as each kind of model, and runs of it for the tests of saved observers."""

from functools import cache

import numpy as np
import sympy as sp

import boundwise as bw

x, z, u, d, w, v1, v2 = sp.symbols("x z u d w v1 v2")
STEPS = 30


def cart(drag=0.5, force=0, noise=0.01, name="cart", **options):
    """fixtures/cart_format1.observer was saved from this plant, so its defaults can never change."""
    return bw.Plant(
        {x: x + z / 4, z: z + (u - drag * z + force + w) / 4},
        outputs={"position": x + v1, "mixed": x + z + v2},
        inputs=[u],
        noise=dict.fromkeys([w, v1, v2], (-noise, noise)),
        initial={x: (-1, 1), z: (-1, 1)},
        name=name,
        **options,
    )


def learning_cart():
    return cart(force=bw.unknown_function("r", lipschitz=0.5, prior=(-1, 1))(x))


def spring(position):
    return -0.5 * np.sin(position)


def cart_run(force=spring):
    """States, readings and inputs, with no random numbers: those may change with numpy."""
    k = np.arange(STEPS)[:, None]
    drive, errors = 0.3 * np.cos(k / 3), 0.00999 * np.sign(np.sin(k * k * [1, 2, 3] + 1))
    states = [(0.5, 0.0)]
    for (push,), error in zip(drive[:-1], errors[:, 2], strict=False):
        position, speed = states[-1]
        rate = push - 0.5 * speed + force(position) + error
        states.append((position + speed / 4, speed + rate / 4))
    states = np.array(states)
    return states, np.cumsum(states, axis=1) + errors[:, :2], drive


def network(plant):
    sensors = {"left": ["position"], "right": ["mixed"]}
    return bw.Network(plant, sensors=sensors, hears={"left": ["right"], "right": ["left"]})


@cache
def design(kind, **options):
    bounded = {x: (-3, 3), z: (-3, 3), u: (-1, 1)}
    gain = bw.unknown_function("gain", lipschitz=0.1, prior=(0, 1))
    models = {
        "pool": learning_cart,
        "grid": lambda: cart(drag=gain(x), force=-sp.sin(x) / 2, domain=bounded),
        "input": lambda: cart(force=d, unknown_inputs=[d]),
        "modes": lambda: bw.Modes({drag: cart(drag, -sp.sin(x) / 2) for drag in (0.5, 1, 3)}),
        "network": lambda: network(cart(force=-sp.sin(x) / 2, domain=bounded)),
        "plain": lambda: cart(force=-sp.sin(x) / 2, domain=bounded),
    }
    return bw.design(models[kind](), **{"window": 4, **options})


def half_steps(observer, y, drive, first, last):
    """Even halves update and odd ones predict. Returns every bit that the updates report."""
    records = []
    for half in range(first, last):
        if half % 2:
            observer.predict(drive[half // 2])
        else:
            records.append(observer.update(y[half // 2])._records)
    return np.array(records)


def troubled_run():
    """With a missing sample, a wild one, and an input outside its domain."""
    _, y, drive = cart_run()
    y[5, 0], y[12], drive[20] = np.nan, 2.9, 1.01
    return y, drive
