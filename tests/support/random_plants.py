"""Seeded random models with every feature, and their true trajectories from an independent oracle.

Discrete plants are followed in mpmath at 300 bits, with the noise exactly at its corners. ODEs are
integrated by scipy, with the noise just inside them. Corners leave the bounds no slack; "central"
noise leaves the widest boxes, and so tries the certificate.

Tests name seeds, so a seed's model must not change. What tries the adaptive set therefore comes from
generators of its own, and alters the model only from the seed `FIRST_HARD` on. So do tables and the
later operations, from `FIRST_TABULATED` on, and `VARIANTS` from `FIRST_VARIED` on.
"""

import random
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import boundwise as bw
from support.expressions import (
    LIPSCHITZ,
    ROUNDING,
    SPECIAL,
    TABLES,
    WILD,
    Undefined,
    mp,
    random_expression,
    random_table,
    value,
)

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
HARDSHIPS = {"wide start": 0.5, "constant": 0.4, "long period": 0.08, "stiff": 0.06}
FIRST_HARD = 600
LOOKUPS = {"table": 0.4, "bilinear table": 0.3, "special function": 0.2, "rounding": 0.2}
FIRST_TABULATED = 700
VARIANTS = {"lumped attack": 0.5, "summed attack": 0.5, "euclidean": 0.6, "cpdn_width": 0.4}
FIRST_VARIED = 2000
SYNTHESES, NETWORK_SYNTHESES = ("l1", "hinf", "ultimate"), ("l1", "cpdn", "milp")
STEPS, DT, REACH = 50, R(1, 50), 6
FEWEST_ROWS, ATTEMPTS = 12, 20
HARD_SEEDS = (602, 605, 606, 607, 609, 611, 612, 615)
TABULATED_SEEDS = (714, 718, 723, 725, 745, 747, 748, 750, 755, 758)
VARIED_SEEDS = (2034, 2038, 2051, 2087, 2090, 2091, 2113, 2119)
# Those of the test suite. Three are rare: networks certified by cpdn and milp, with central noise.
QUICK_SEEDS = (*range(61), 204, 534, 563, *HARD_SEEDS, *TABULATED_SEEDS, *VARIED_SEEDS)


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
    function: object  # The true one, of a float for each argument.
    scale: float
    parameters: dict = field(default_factory=dict)  # The true values, by name.
    adaptive_options: dict = field(default_factory=dict)  # For `design`, beside `options`.
    pause: int | None = None  # The row at which to save and restore the observer.
    angles: list = field(default_factory=list)  # Their places among the states.
    wrong: np.ndarray | bool = False  # Which readings are outliers.
    stamps: list = field(default_factory=list)  # Of uneven steps: seconds, to six decimals.

    @property
    def time(self):
        """The stamps as `run` takes them, if it needs any."""
        return np.array([int(10**6 * s) for s in self.stamps], "m8[us]") if self.stamps else None

    @property
    def lengths(self):
        """The `dt` after each row. That after the last is made up."""
        if not self.stamps:
            return [None] * len(self.x)
        lengths = [float(length) for length in np.diff(self.stamps)]
        return [*lengths, lengths[-1]]


@lru_cache(maxsize=64)
def draw(seed):
    """The seed's first model that is accepted, and whose premises hold for enough rows."""
    rng, rejections = random.Random(seed), []
    second = random.Random(f"hardships {seed}") if seed >= FIRST_HARD else None
    third = random.Random(f"tables {seed}") if seed >= FIRST_TABULATED else None
    fourth = random.Random(f"variants {seed}") if seed >= FIRST_VARIED else None
    for _ in range(ATTEMPTS):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", bw.BoundwiseWarning)
                case = _candidate(rng, second, third, fourth)
        except bw.BoundwiseError as refusal:  # Such as an ODE that an attack moves without bound.
            rejections.append(str(refusal))
            continue
        if len(case.x) >= FEWEST_ROWS:
            _draw_adaptive_options(case, random.Random(f"options {seed}"))
            return case
        rejections.append(f"only {len(case.x)} rows")
    raise RuntimeError(f"seed {seed} gives no usable model: {rejections}")


def _draw_adaptive_options(case, rng):
    is_hard = not case.features.isdisjoint(HARDSHIPS)
    adaptive = rng.choices([True, "auto", False], [16, 3, 1] if is_hard else [2, 1, 1])[0]
    pieces = "auto" if adaptive is False else rng.choice(["auto", "auto", "auto", 1, 2, 3, 7, 32])
    case.adaptive_options = {"adaptive": adaptive, "pieces": pieces}
    case.pause = rng.choice([1, 2, rng.randrange(len(case.x))]) if rng.random() < 0.25 else None


def _lookup_term(rng, name, states, others):
    a = rng.choice(states) + rng.choice([0, 0, rng.choice(others) / 3, sp.sin(rng.choice(others))])
    b = rng.choice(others)
    if name == "table":
        return random_table(rng, 1, sizes=(2, 3, 7, 12, 200))(a)
    if name == "bilinear table":
        return random_table(rng, 2, sizes=(2, 3, 5, 16))(*rng.sample([a, b], 2))
    return rng.choice(ROUNDING if name == "rounding" else SPECIAL)(a, b)


def _candidate(rng, second, third, fourth):
    has = {name for name, chance in FEATURES.items() if rng.random() < chance}
    has |= {name for name, chance in HARDSHIPS.items() if second and second.random() < chance}
    has |= {name for name, chance in LOOKUPS.items() if third and third.random() < chance}
    if "stiff" in has:
        has -= {"long period"}
    if has & {"long period", "stiff"}:
        has |= {"continuous"}
    if "central" in has:  # These would void the certificate, or leave no noise to centre.
        has -= {"missing", "wrapping", "noiseless"}
    if "attack" in has:
        has -= {"bounded attack", "domain", "wrapping"}
    if "continuous" in has:  # An integrator cannot follow jumps, or zero noise, closely enough.
        has -= {"wild", "noiseless", "rounding"}
    if "network" in has:
        has -= {"modes"}
        has |= {"other synthesis"} if rng.random() < 0.65 else set()  # Networks are rare.
    allowed = {
        "lumped attack": "attack" in has and "continuous" not in has,
        "summed attack": "attack" in has,
        "euclidean": "learning" in has,
        "cpdn_width": {"network", "other synthesis"} <= has,
    }
    has |= {
        v for v, chance in VARIANTS.items() if fourth and allowed[v] and fourth.random() < chance
    }
    scale = R(10) ** rng.randint(-12, 12) if "scaled" in has else R(1)
    n, m = rng.randint(1, 3), rng.randint(1, 3)
    xs, ws, vs = (sp.symbols(f"{s}:{k}", real=True) for s, k in (("x", n), ("w", n), ("v", m)))
    u, d, e, p, q = sp.symbols("u d e p q", real=True)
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
        # These are evaluated, since lambdify prints an unevaluated -p / (1/10) as -p/1/10.
        scaled = {s: s / scale for s in symbols if scale != 1}
        with sp.evaluate(False):
            return expression.xreplace(scaled)

    learned = bw.unknown_function("r", lipschitz=R(1, 4) / scale, prior=(R(-1, 3), R(1, 3)))
    call = learned(rng.choice([xs[0], xs[-1] + u]))
    along = call.args[0]
    if "euclidean" in has:  # The true function is as steep as it may be, along a slant.
        prior = R(-1, 3), R(1, 3)
        learned = bw.unknown_function("r", lipschitz=R(1, 4) / scale, norm=2, prior=prior)
        call, along = learned(along, u), (3 * along + 4 * u) / 5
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

    for name in filter(has.__contains__, LOOKUPS):
        for equations, noises in third.sample([(dynamics, ws), (outputs, vs)], third.randint(1, 2)):
            others = [*xs, u, third.choice(noises), *[p] * ("parameter" in has)]
            term = _lookup_term(third, name, [s / scale for s in xs], [s / scale for s in others])
            equations[third.choice(list(equations))] += scale * term / 4

    attacks = [d] * attacked + [e] * ("summed attack" in has)
    if "lumped attack" in has:
        equations = fourth.choice([dynamics, outputs])
        equations[fourth.choice(list(equations))] += d * sp.sin(fourth.choice(xs))
    if "summed attack" in has:
        for y in fourth.sample(list(outputs), fourth.randint(1, m)):
            outputs[y] += fourth.choice([1, -2]) * (d + 3 * e)

    dt, ranges = DT, {p: (scale / 2, scale)}
    if "constant" in has:  # One that the data can narrow, unlike most uses of p.
        ranges[q] = second.choice([(-scale, scale), (scale / 7, scale), (-scale / 3, 0)])
        x, y, factor = second.choice(xs), second.choice(list(outputs)), second.choice([u, *xs])
        dynamics[x] += q * second.choice([1, factor / scale / 4, sp.cos(factor / scale)]) / 2
        outputs[y] += q * second.choice([0, 0, 1, factor / scale])
    if "long period" in has:  # The damping keeps the state within reach for long enough.
        dt = second.choice([R(1, 2), R(7, 10), 1, 3])
        dynamics = {x: rate - R(3, 2) * x for x, rate in dynamics.items()}
    if "stiff" in has:
        x, pull = second.choice(xs), second.choice([0, u, scale * sp.sin(xs[0] / scale) / 2])
        dynamics[x] += second.choice([100, 400, 2000]) * (pull - x)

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
    if "continuous" in has:
        start = [sum(initial[x]) / 2 for x in xs]
    if "wide start" in has:  # The truth stays at an end, or lies where the first cuts fall.
        for x, a in zip(xs, start, strict=True):
            shares = [(1, 1), (1, 3), (R(1, 3), 2)] + [(0, 3), (3, 0)] * ("continuous" not in has)
            below, above = (scale * share for share in second.choice(shares))
            initial[x] = a - below, a + above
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
            unknown_inputs=attacks,
            noise=noise,
            parameters=ranges,
            initial=initial,
            domain=domain,
            periods=periods,
            dt=dt,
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
        options |= {"synthesis": "cpdn_width"} if "cpdn_width" in has else {}
    if options["coordinates"]:
        options["window"] = 1

    def truly(expression):
        with sp.evaluate(False):
            return expression.xreplace({call: sp.sin(along / scale) / 4})

    true_dynamics, true_outputs = ([*map(truly, group.values())] for group in (dynamics, outputs))
    inside = 0 if "central" in has else 1 - mp.mpf(1e-5) if "continuous" in has else 1
    frozen = {s: rng.choice([-1, 1]) for s in noise} if rng.random() < 0.3 else {}

    def corners(symbols):
        ends = {s: [value(end, {}) for end in noise[s]] for s in symbols}
        side = {s: frozen.get(s) or rng.choice([-1, 1]) for s in symbols}
        return {s: (a + b) / 2 + side[s] * inside * (b - a) / 2 for s, (a, b) in ends.items()}

    held_symbols = [*ws, u, d, *ranges]
    if "continuous" in has:
        tables = {name: lambda *at, f=f: float(f(*at)) for name, f in TABLES.items()}
        derivatives = sp.lambdify(
            [*xs, *held_symbols], true_dynamics, [tables, "math"], use_imps=False, docstring_limit=0
        )

    def integrate(point):
        state = [float(point[x] / unit) for x in xs]
        for _ in range(2):
            held = point | corners(ws)

            def rates(t, scaled, held=tuple(float(held[s]) for s in held_symbols)):
                return np.array(derivatives(*(float(unit) * scaled).tolist(), *held)) / float(unit)

            solution = solve_ivp(rates, (0, float(dt) / 2), state, "DOP853", rtol=1e-13, atol=1e-13)
            if not solution.success or abs(solution.y).max() > REACH - 1:
                raise Undefined
            state = solution.y[:, -1]
        return [unit * float(at) for at in state]

    unit = value(scale, {})
    force = 10.0 ** rng.randint(0, 12) if "attack" in has and "continuous" not in has else 0.999
    constants = {p: unit * rng.choice([0.5, 0.75, 1])}
    if "constant" in has:
        low, high = ranges[q]
        constants[q] = value(low + (high - low) * second.choice([R(0), R(1), R(1, 2), R(2, 7)]), {})
    state = [value(a, {}) for a in start]
    case = Case(
        has, model, options, [], [], [], [], "true", lambda s: mp.sin(s / unit) / 4, float(scale)
    )
    if "euclidean" in has:
        case.function = lambda s, t: mp.sin((3 * mp.mpf(s) + 4 * mp.mpf(t)) / 5 / unit) / 4
    case.parameters = {symbol.name: constant for symbol, constant in constants.items()}
    with suppress(Undefined, OverflowError):  # The run ends where the premises do.
        for _ in range(STEPS // 3 if "continuous" in has else STEPS):
            limit = REACH if xs[0] in domain else 1e40
            if max(map(abs, state)) > limit * unit:
                break
            given, attack = (
                float(unit) * rng.uniform(-0.999, 0.999),
                unit * force * rng.uniform(-1, 1),
            )
            point = dict(zip(xs, state, strict=True)) | corners(noise)
            point |= {u: mp.mpf(given), d: attack, e: attack / 7} | constants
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
            case.d.append([point[symbol] for symbol in attacks])
            case.y.append(
                [np.nan if gone else float(r) for r, gone in zip(readings, lost, strict=False)]
            )
            case.u.append([np.nan if lost[-1] and rng.random() < 0.3 else given])
            state = following
    case.y, case.u = np.reshape(case.y, (-1, m)), np.reshape(case.u, (-1, 1))
    return case
