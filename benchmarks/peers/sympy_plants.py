"""The plants of plants.py as a user gives them to Boundwise: the equations, and nothing tuned."""

from collections.abc import Callable
from functools import partial

import sympy as sp

import boundwise as bw

x1, x2, x3, x4, u, w, w1, w2, w3, v, v1, v2 = sp.symbols("x1:5 u w w1:4 v v1 v2")
DT = sp.Rational("0.01")


def ugv() -> bw.Plant:
    return bw.Plant(
        {
            x1: x1 + 0.096 * x2 + 0.005 * u + 0.05 * sp.sin(x1) + w1,
            x2: 0.923 * x2 + 0.096 * u + 0.05 * sp.cos(x2) + w2,
        },
        outputs={"y": x1 + v},
        inputs=[u],
        noise={w1: (0, 0.1), w2: (0, 0.1), v: (-0.05, 0.05)},
        initial={x1: (-1, 1), x2: (-1, 1)},
    )


def chain(count: int) -> bw.Plant:
    angles, rates, torques, errors = (
        sp.symbols(f"{name}:{count}") for name in ("theta", "omega", "w", "v")
    )

    def acceleration(i: int) -> sp.Expr:
        springs = sum(2 * (angles[j] - angles[i]) for j in (i - 1, i + 1) if 0 <= j < count)
        own = -sp.Rational("9.81") * sp.sin(angles[i]) - rates[i] / 5
        return own + springs + torques[i] + (u if i == 0 else 0)

    return bw.Plant(
        {angles[i]: angles[i] + DT * rates[i] for i in range(count)}
        | {rates[i]: rates[i] + DT * acceleration(i) for i in range(count)},
        outputs={f"y{i}": angles[i] + errors[i] for i in range(count)},
        inputs=[u],
        noise=dict.fromkeys(torques, (-0.1, 0.1)) | dict.fromkeys(errors, (-0.01, 0.01)),
        initial=dict.fromkeys(angles, (-1, 1)) | dict.fromkeys(rates, (-2, 2)),
    )


def vanderpol() -> bw.Plant:
    return bw.Plant(
        {x1: x1 + DT * x2, x2: x2 + DT * ((1 - x1**2) * x2 - x1 + w)},
        outputs={"y": x1 + v},
        noise={w: (-0.1, 0.1), v: (-0.02, 0.02)},
        initial={x1: (1, 3), x2: (-1, 1)},
        domain={x1: (-3, 3), x2: (-4, 4)},
    )


def rego() -> bw.Plant:
    return bw.Plant(
        {
            x1: 3 * x1 - x1**2 / 7 - 4 * x1 * x2 / (4 + x1) + w1,
            x2: -2 * x2 + 3 * x1 * x2 / (4 + x1) + w2,
        },
        outputs={"y1": x1 - sp.sin(x2 / 2) + v1, "y2": (1 - x1) * x2 + v2},
        noise={w1: (-0.5, 0.5), w2: (-0.5, 0.5), v1: (-0.2, 0.2), v2: (-0.2, 0.2)},
        initial={x1: (3, 7), x2: (-0.5, 1.5)},
    )


def robot() -> bw.Plant:
    return bw.Plant(
        {
            x1: x1 + 0.1 * (sp.cos(x3) + w1),
            x2: x2 + 0.1 * (sp.sin(x3) + w2),
            x3: x3 + 0.1 * (u + w3),
        },
        outputs={"y1": x1 + v1, "y2": x2 + v2},
        inputs=[u],
        noise={
            w1: (-0.1, 0.1),
            w2: (-0.1, 0.1),
            w3: (-0.05, 0.05),
            v1: (-0.5, 0.5),
            v2: (-0.5, 0.5),
        },
        initial={x1: (-1, 1), x2: (-1, 1), x3: (-0.5, 0.5)},
    )


def motor() -> bw.Plant:
    dt, inductance, inertia = map(sp.Rational, ("0.0005", "0.003", "0.00018"))
    sin, cos = sp.sin(x4), sp.cos(x4)
    return bw.Plant(
        {
            x1: x1 + dt * (sp.sin(u) + w1 - x1 * 19 / 10 + x3 * sin / 10) / inductance,
            x2: x2 + dt * (sp.cos(u) + w2 - x2 * 19 / 10 - x3 * cos / 10) / inductance,
            x3: x3 + dt * (((x2 * cos - x1 * sin) * 3 / 20 - x3 / 1000) / inertia + w3),
            x4: x4 + dt * x3,
        },
        outputs={"y1": x1 + v1, "y2": x2 + v2},
        inputs=[u],
        noise={
            w1: (-0.01, 0.01),
            w2: (-0.01, 0.01),
            w3: (-0.5, 0.5),
            v1: (-0.1, 0.1),
            v2: (-0.1, 0.1),
        },
        initial={x1: (-0.5, 0.5), x2: (-0.5, 0.5), x3: (-1, 1), x4: (-0.5, 0.5)},
    )


def spring() -> bw.Plant:
    return bw.Plant(
        {x1: x1 + x2 / 50, x2: x2 + (u + w - x3 * x1 - x4 * x2) / 50, x3: x3, x4: x4},
        outputs={"y": x1 + v},
        inputs=[u],
        noise={w: (-0.02, 0.02), v: (-0.01, 0.01)},
        initial={x1: (-1, 1), x2: (-1, 1), x3: (1, 10), x4: (0.1, 1)},
    )


SYMPY_PLANTS: dict[str, Callable[[], bw.Plant]] = {
    "ugv": ugv,
    "pendulum": partial(chain, 1),
    "vanderpol": vanderpol,
    "rego": rego,
    "robot": robot,
    "motor": motor,
    "spring": spring,
    "chain2": partial(chain, 2),
    "chain5": partial(chain, 5),
    "chain50": partial(chain, 50),
    "chain500": partial(chain, 500),
}
