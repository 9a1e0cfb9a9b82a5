"""Reference plants, whose certified and mean widths are known from independent computations."""

import sympy as sp

import boundwise as bw

x1, x2, x3, u, w, w1, w2, w3, v, v1, v2, v3, d1, d2 = sp.symbols(
    "x1 x2 x3 u w w1 w2 w3 v v1 v2 v3 d1 d2"
)


def within(radius, *symbols):
    return dict.fromkeys(symbols, (-radius, radius))


def first_state_measured(dynamics, noise, **more):
    return bw.Plant(
        dynamics, outputs={"y": x1 + v}, noise=noise, initial=within(1, *dynamics), **more
    )


def vehicle():
    return first_state_measured(
        {
            x1: x1 + 0.096 * x2 + 0.05 * sp.sin(x1) + w1,
            x2: 0.923 * x2 + 0.05 * sp.cos(x2) + w2,
        },
        {w1: (0, 0.1), w2: (0, 0.1)} | within(0.05, v),
    )


def oscillator():
    c, s = sp.cos(sp.Rational(1, 10)), sp.sin(sp.Rational(1, 10))
    return first_state_measured(
        {x1: c * x1 + s * x2 + w1, x2: -s * x1 + c * x2 + w2},
        within(0.01, w1, w2) | within(0.05, v),
    )


def triple_integrator():
    return first_state_measured(
        {x1: x1 + 0.1 * x2 + 0.005 * x3 + w1, x2: x2 + 0.1 * x3 + w2, x3: x3 + w3},
        within(0.01, w1, w2, w3) | within(0.05, v),
    )


def coarse_pendulum():
    return first_state_measured(
        {x1: x1 + 0.05 * x2 + w1, x2: 0.975 * x2 - 0.4905 * sp.sin(x1) + w2},
        within(0.001, w1) | within(0.01, w2) | within(0.02, v),
    )


def driven_pendulum(**more):
    return bw.Plant(
        {x1: x1 + 0.01 * x2, x2: x2 + 0.01 * (u + w - 9.81 * sp.sin(x1) - 0.2 * x2)},
        outputs={"angle": x1 + v},
        inputs=[u],
        noise=within(0.1, w) | within(0.01, v),
        initial=within(1, x1) | within(2, x2),
        dt=0.01,
        **more,
    )


def van_der_pol(**more):
    return bw.Plant(
        {x1: x1 + 0.01 * x2, x2: x2 + 0.01 * ((1 - x1**2) * x2 - x1 + w)},
        outputs={"y": x1 + v},
        noise=within(0.1, w) | within(0.02, v),
        initial={x1: (1, 3), x2: (-1, 1)},
        **more,
    )


def attacked_linear():
    """Three states, two unknown inputs, and feedthrough of rank one."""
    return bw.Plant(
        {
            x1: 0.9 * x1 + 0.1 * x2 + d1 + w1,
            x2: 0.8 * x2 + 0.2 * x3 + 0.5 * d2 + w2,
            x3: 0.1 * x1 + 0.7 * x3 + w3,
        },
        outputs={"y1": x1 + v1, "y2": x3 + d2 + v2, "y3": x2 + x3 + v3},
        unknown_inputs=[d1, d2],
        noise=within(0.01, w1, w2, w3) | within(0.05, v1, v2, v3),
        initial=within(1, x1, x2, x3),
    )
