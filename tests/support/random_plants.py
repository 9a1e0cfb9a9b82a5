"""Seeded random models with every feature, and their true trajectories from an independent oracle.

Discrete plants are followed in mpmath at 300 bits, with the noise exactly at its corners. ODEs are
integrated by scipy, with the noise just inside them. Corners leave the bounds no slack; "central"
noise leaves the widest boxes, and so tries the certificate.
"""

import random
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import boundwise as bw
from support.expressions import LIPSCHITZ, WILD, Undefined, mp, random_expression, value

R = sp.Rational
FEATURES = {  # And how often each is drawn.
    "attack": 0.35,
    "bounded attack": 0.15,
    "missing": 0.3,
    "network": 0.2,
    "modes": 0.2,
    "learning": 0.2,
    "continuous": 0.15,
    "cells": 0.1,
    "wild": 0.25,
    "parameter": 0.2,
    "wrapping": 0.1,
    "noiseless": 0.3,
    "domain": 0.6,
    "scaled": 0.5,
    "seen noise": 0.2,
    "central": 0.25,
    "other synthesis": 0.3,
}
SYNTHESES, NETWORK_SYNTHESES = ("l1", "hinf", "ultimate"), ("l1", "cpdn", "milp")
STEPS, DT, REACH = 50, R(1, 50), 6
FEWEST_ROWS, ATTEMPTS = 12, 20
# Those of the test suite. The last are rare: networks certified by cpdn and milp, with central noise.
QUICK_SEEDS = (*range(61), 204, 534, 563)


@dataclass
class Case:
    features: set
    model: object
    options: dict
    x: list  # In mpmath, by step.
    d: list
    y: np.ndarray
    u: np.ndarray
    true_mode: str
    function: object  # The true one, of one float.
    scale: float


@lru_cache(maxsize=64)
def draw(seed):
    """The seed's first model that is accepted, and whose premises hold for enough rows."""
    rng, rejections = random.Random(seed), []
    for _ in range(ATTEMPTS):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", bw.BoundwiseWarning)
                case = _candidate(rng)
        except bw.BoundwiseError as refusal:  # Such as an ODE that an attack moves without bound.
            rejections.append(str(refusal))
            continue
        if len(case.x) >= FEWEST_ROWS:
            return case
        rejections.append(f"only {len(case.x)} rows")
    raise RuntimeError(f"seed {seed} gives no usable model: {rejections}")


def _candidate(rng):
    has = {name for name, chance in FEATURES.items() if rng.random() < chance}
    if "central" in has:  # These would void the certificate, or leave no noise to centre.
        has -= {"missing", "wrapping", "noiseless"}
    if "attack" in has:
        has -= {"bounded attack", "domain", "wrapping"}
    if "continuous" in has:  # An integrator cannot follow jumps, or zero noise, closely enough.
        has -= {"wild", "noiseless"}
    if "network" in has:
        has -= {"modes"}
        has |= {"other synthesis"} if rng.random() < 0.65 else set()  # Networks are rare.
    scale = R(10) ** rng.randint(-12, 12) if "scaled" in has else R(1)
    n, m = rng.randint(1, 3), rng.randint(1, 3)
    xs, ws, vs = (sp.symbols(f"{s}:{k}", real=True) for s, k in (("x", n), ("w", n), ("v", m)))
    u, d, p = sp.symbols("u d p", real=True)
    attacked = bool(has & {"attack", "bounded attack"})

    def coefficient(most):
        drawn = R(rng.randint(-100, 100), 100) * most
        return drawn * sp.pi / 3 if rng.random() < 0.1 else drawn

    def nonlinear(*extra):
        rules = LIPSCHITZ + WILD if "wild" in has else LIPSCHITZ
        symbols = [
            *xs,
            *extra,
            *[p] * ("parameter" in has),
            *[d] * ("attack" not in has and attacked),
        ]
        expression = random_expression(rng, symbols, rng.randint(1, 2), rules)
        with sp.evaluate(False):
            return expression.xreplace({s: s / scale for s in symbols if scale != 1})

    learned = bw.unknown_function("r", lipschitz=R(1, 4) / scale, prior=(R(-1, 3), R(1, 3)))
    call = learned(rng.choice([xs[0], xs[-1] + u]))
    dynamics, outputs = {}, {}
    for x, w in zip(xs, ws, strict=True):
        parts = [coefficient(R(9, 10 * n)) * state for state in xs] + [w, coefficient(1) * u]
        if "noiseless" in has and rng.random() < 0.5:
            parts = [scale * nonlinear()]  # Nothing else whose own rounding could hide a fault.
        elif rng.random() < 0.75:
            parts.append(scale * coefficient(R(1, 4)) * nonlinear(u, w))
        parts += [coefficient(1) * d] * (attacked and rng.random() < 0.5)
        if "learning" in has and x is xs[0]:
            parts.append(scale * call * rng.choice([1, 1, 2 + sp.sin(x / scale)]) / 2)
        dynamics[x] = sp.Add(*parts)
    for i, v in enumerate(vs):
        parts = [rng.choice(xs)] if rng.random() < 0.5 else [coefficient(1) * state for state in xs]
        parts += [scale * nonlinear(v) / 4] if rng.random() < 0.3 else []
        parts += [coefficient(1) * d] * (attacked and rng.random() < 0.3)
        parts += [scale * call] * ("learning" in has and rng.random() < 0.3)
        parts += [rng.choice(ws)] if "seen noise" in has and i == m - 1 else []
        outputs[f"y{i}"] = sp.Add(v, *parts)

    size = 0 if "noiseless" in has else scale
    noise = {
        s: sorted(size * R(rng.randint(-30, 30) or 31 * side, 997) for side in (-1, 1))
        for s in ws + vs
    }
    noise = {s: (low - size / 997, high) for s, (low, high) in noise.items()}
    start = [scale * R(rng.randint(-900, 900), 997) for _ in xs]
    initial = {
        x: rng.choice([(a, a + size), (a - size, a)]) for x, a in zip(xs, start, strict=True)
    }
    domain = {u: (-scale, scale)}
    if "attack" not in has:
        domain |= {x: (-REACH * scale, REACH * scale) for x in xs if "domain" in has}
        domain |= {d: (-scale, scale)} if attacked else {}
    periods = {"y0": 7 * scale} if "wrapping" in has else {}

    def plant(equations):
        build = bw.Plant.continuous if "continuous" in has else bw.Plant
        return build(
            equations,
            outputs=outputs,
            inputs=[u],
            unknown_inputs=[d] * attacked,
            noise=noise,
            parameters={p: (scale / 2, scale)},
            initial=initial,
            domain=domain,
            periods=periods,
            dt=DT,
        )

    model = plant(dynamics)
    if "modes" in has:
        other = plant({**dynamics, xs[0]: dynamics[xs[0]] + scale * R(rng.randint(1, 20), 100)})
        model = bw.Modes(dict(rng.sample([("true", model), ("other", other)], 2)))
    if "network" in has:
        sensors = {agent: rng.sample(list(outputs), rng.randint(0, m)) for agent in "abc"}
        hears = {agent: rng.sample("abc", rng.randint(0, 2)) for agent in "abc"}
        model = bw.Network(model, sensors=sensors, hears=hears, rounds=rng.randint(1, 2))
    options = {
        "window": rng.choice([1, 3, 8, "auto"]),
        "form": rng.choice(["centered", "centered", "jss"]),
        "coordinates": rng.choice([None, None, None, "sylvester"]) if n == 2 else None,
        "cells": 2 if "cells" in has else None,
    }
    if "other synthesis" in has:
        options["synthesis"] = rng.choice(NETWORK_SYNTHESES if "network" in has else SYNTHESES)
        options["window"] = rng.choice([1, 1, 2])
    if options["coordinates"]:
        options["window"] = 1

    def truly(expression):
        with sp.evaluate(False):
            return expression.xreplace({call: sp.sin(call.args[0] / scale) / 4})

    true_dynamics, true_outputs = ([*map(truly, group.values())] for group in (dynamics, outputs))
    inside = 0 if "central" in has else 1 - mp.mpf(1e-5) if "continuous" in has else 1
    frozen = {s: rng.choice([-1, 1]) for s in noise} if rng.random() < 0.3 else {}

    def corners(symbols):
        ends = {s: [value(end, {}) for end in noise[s]] for s in symbols}
        side = {s: frozen.get(s) or rng.choice([-1, 1]) for s in symbols}
        return {s: (a + b) / 2 + side[s] * inside * (b - a) / 2 for s, (a, b) in ends.items()}

    def integrate(point):
        state = [float(point[x] / unit) for x in xs]
        for _ in range(2):
            held = point | corners(ws)

            def rates(t, scaled, held=held):
                now = held | {x: unit * at for x, at in zip(xs, scaled.tolist(), strict=True)}
                return [float(value(f, now) / unit) for f in true_dynamics]

            solution = solve_ivp(rates, (0, float(DT) / 2), state, "DOP853", rtol=1e-13, atol=1e-13)
            if not solution.success or abs(solution.y).max() > REACH - 1:
                raise Undefined
            state = solution.y[:, -1]
        return [unit * float(at) for at in state]

    unit = value(scale, {})
    force = 10.0 ** rng.randint(0, 12) if "attack" in has and "continuous" not in has else 0.999
    parameter = unit * rng.choice([0.5 + 1e-30, 0.75, 1])
    state = [value(a, {}) for a in start]
    if "continuous" in has:
        state = [value(sum(initial[x]) / 2, {}) for x in xs]
    case = Case(
        has, model, options, [], [], [], [], "true", lambda s: mp.sin(s / unit) / 4, float(scale)
    )
    with suppress(Undefined):  # The run ends where the premises do.
        for _ in range(STEPS // 3 if "continuous" in has else STEPS):
            limit = REACH if xs[0] in domain else 1e40
            if max(map(abs, state)) > limit * unit:
                break
            given, attack = (
                float(unit) * rng.uniform(-0.999, 0.999),
                unit * force * rng.uniform(-1, 1),
            )
            point = dict(zip(xs, state, strict=True)) | corners(noise)
            point |= {u: mp.mpf(given), d: attack, p: parameter}
            readings = [value(output, point) for output in true_outputs]
            if periods:
                readings[0] %= 7 * unit
            if max(map(abs, readings)) > 1e100:
                break
            following = (
                integrate(point)
                if "continuous" in has
                else [value(f, point) for f in true_dynamics]
            )
            lost = ["missing" in has and rng.random() < 0.2 for _ in range(m + 1)]
            case.x.append(state)
            case.d.append([attack] * attacked)
            case.y.append(
                [np.nan if gone else float(r) for r, gone in zip(readings, lost, strict=False)]
            )
            case.u.append([np.nan if lost[-1] and rng.random() < 0.3 else given])
            state = following
    case.y, case.u = np.reshape(case.y, (-1, m)), np.reshape(case.u, (-1, 1))
    return case
