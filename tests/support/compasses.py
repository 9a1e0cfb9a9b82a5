"""A turning body with a compass, and the check of bounds that count modulo a turn."""

import numpy as np
import sympy as sp

import boundwise as bw

heading, turn, w, v = sp.symbols("heading turn w v")
TURN = 2 * np.pi


def compass(bias=0, **changes):
    arguments = {
        "outputs": {"compass": heading + v},
        "inputs": [turn],
        "noise": {w: (-0.05, 0.05), v: (-0.1, 0.1)},
        "periods": {"compass": 2 * sp.pi},
        "angles": [heading],
        "initial": {heading: (-sp.pi, sp.pi)},
    }
    return bw.Plant({heading: heading + turn + bias + w}, **arguments | changes)


def compass_run(rate=0.3, start=1.0, steps=160, seed=0):
    """The heading, its readings and the input. It is lost on the rows from 40 up to 120."""
    signs = 0.999 * np.random.default_rng(seed).choice([-1, 1], (2, steps))
    x = start + np.append(0, np.cumsum(rate + 0.05 * signs[0, 1:]))
    y = (x + 0.1 * signs[1]) % TURN
    y[40:120] = np.nan
    return x[:, None], y[:, None], np.full((steps, 1), rate)


def assert_arcs_hold(bounds, x, angles):
    assert not bounds.conflict.any(), f"conflict on row {bounds.conflict.argmax()}"
    above = x - bounds.lower
    above[..., angles] %= TURN
    missed = ~((above >= 0) & (above <= bounds.width))
    assert not missed.any(), f"missed at (row, column) {np.argwhere(missed)[:5].tolist()}"
    assert (bounds.width[..., angles] < TURN + 1e-12).all()
