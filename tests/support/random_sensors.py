"""Seeded random models whose sensors lie, wrap or are late, with truths as in `random_plants.py`.

Every fourth seed from `FIRST_SEED` on draws one. The outliers are as many as the premise allows,
and long gaps in the log lose the angles far from the turn on which they started. From `FIRST_TIMED`
on, two seeds in eight draw one with uneven steps, time or delays.
"""

import random
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import boundwise as bw
from support import random_plants
from support.expressions import (
    LIPSCHITZ,
    TABLES,
    Undefined,
    mp,
    random_expression,
    random_table,
    value,
)
from support.random_plants import ATTEMPTS, FEWEST_ROWS, Case, R

FIRST_SEED = 1000
SENSOR_SEEDS = (1000, 1004, 1012, 1020, 1024, 1028, 1032, 1040, 1064, 1072, 1108, 1112, 1116)
SENSOR_FEATURES = {  # And how often each is drawn.
    "outliers": 0.6,
    "angles": 0.65,
    "compass": 0.75,
    "second angle": 0.25,
    "copied angle": 0.2,
    "joint sensor": 0.3,
    "missing": 0.5,
    "network": 0.3,
    "modes": 0.2,
    "learning": 0.15,
    "continuous": 0.15,
    "cells": 0.2,
    "parameter": 0.25,
    "attack": 0.15,
    "bounded attack": 0.15,
}
FIRST_TIMED = 1200
TIMED_SEEDS = (1212, 1221, 1276, 1301, 1340, 1372, 1381, 1396, 1404)
TIMED_FEATURES = {
    "uneven": 0.5,
    "time": 0.5,
    "schedule": 0.4,
    "delayed input": 0.4,
    "delayed state": 0.5,
    "late sensor": 0.5,
    "missing input": 0.2,
}
OF_ANGLES = {"compass", "second angle", "copied angle"}
STEPS, DT = 60, R(1, 4)
SIZES = (1.01, 1.5, 2, 3, 10, 1e3, 1e12, 1e300)  # Of an outlier, in widths of its noise range.

u, d, p, t, h = sp.symbols("u d p t h", real=True)


def draws_timing(seed):
    return seed >= FIRST_TIMED and seed % 8 in (4, 5)


def draws_sensors(seed):
    return draws_timing(seed) or (seed >= FIRST_SEED and seed % 4 == 0)


@lru_cache(maxsize=64)
def draw(seed):
    """Any seed's model."""
    if not draws_sensors(seed):
        return random_plants.draw(seed)
    rng, draft = random.Random(f"sensors {seed}"), _TimedDraft if draws_timing(seed) else _Draft
    for _ in range(ATTEMPTS):
        with warnings.catch_warnings(action="ignore", category=bw.BoundwiseWarning):
            case = draft(rng).case()
        if len(case.x) >= FEWEST_ROWS:
            return case
    raise RuntimeError(f"seed {seed} gives no usable model")


def _features(rng, chances):
    has = {name for name, chance in chances.items() if rng.random() < chance}
    if "angles" not in has:
        has -= OF_ANGLES
    if has.isdisjoint({"angles", "uneven", "time", "delayed input", "delayed state"}):
        has |= {"outliers"}
    has -= {"schedule"} if "time" not in has else set()
    has -= {"late sensor"} if "delayed state" not in has else set()
    for feature, excluded in {
        "network": {"modes"},
        "continuous": {"copied angle", "attack"},
        "attack": {"bounded attack"},
        "copied angle": {"second angle"},
    }.items():
        has -= excluded if feature in has else set()
    return has - ({"joint sensor"} if "outliers" not in has else set())


class _Draft:
    chances = SENSOR_FEATURES

    def __init__(self, rng):
        self.rng, self.has = rng, (has := _features(rng, self.chances))
        self.timing = {"dt": DT}  # Arguments of the plant.
        self.delays = {}  # For each term: its signal, its steps and its values before the log.
        plain = rng.randint(1, 2)
        count = plain + ("angles" in has) + bool(has & {"second angle", "copied angle"})
        self.states = sp.symbols(f"x:{count}", real=True)
        self.plain, self.angles = self.states[:plain], self.states[plain:]
        self.is_attacked = bool(has & {"attack", "bounded attack"})
        learned = bw.unknown_function("r", lipschitz=R(1, 4), prior=(R(-1, 3), R(1, 3)))
        self.call = learned(rng.choice([self.plain[0], *map(sp.cos, self.angles)]))
        self.noise, self.periods = {}, {}
        self.dynamics = {x: self._next_plain(x) for x in self.plain}
        self.dynamics |= {angle: self._next_angle(angle) for angle in self.angles}
        self.outputs = {f"y{i}": self._plain_output() for i in range(rng.randint(1, 2))}
        for _ in range(rng.randint(1, 2) * ("compass" in has)):
            self._add_compass(f"y{len(self.outputs)}")
        self.sensors = [(name,) for name in self.outputs]
        if "joint sensor" in has and len(self.sensors) > 1:
            rng.shuffle(self.sensors)
            self.sensors.append(self.sensors.pop() + self.sensors.pop())
        suspects = [self.sensors[-1], rng.choice(self.sensors)] if "outliers" in has else []
        self.allowances = {sensor: self._allowance() for sensor in suspects}

    def _coefficient(self, most=1):
        return R(self.rng.randint(-100, 100), 100) * most

    def _new_noise(self, most):
        symbol = sp.Symbol(f"w{len(self.noise)}", real=True)
        self.noise[symbol] = tuple(most * R(self.rng.randint(20, 100), 100) * s for s in (-1, 1))
        return symbol

    def _nonlinear(self):
        rng = self.rng
        if self.angles and rng.random() < 0.7:
            phase = rng.choice([1, 1, 1, 2, -1]) * rng.choice(self.angles) + self._coefficient()
            return rng.choice([1, 1, u, self.plain[0] / 4]) * rng.choice([sp.sin, sp.cos])(phase)
        return random_expression(rng, [*self.plain, u], 1, LIPSCHITZ) / 4

    def _extras(self, chance):
        offered = [p] * ("parameter" in self.has) + [d] * self.is_attacked
        return sum(self._coefficient() * s for s in offered if self.rng.random() < chance)

    def _next_plain(self, x):
        total = sum(self._coefficient(R(9, 10 * len(self.plain))) * s for s in self.plain)
        total += self._coefficient() * self._nonlinear() + self._new_noise(R(1, 30))
        total += self.call / 2 if "learning" in self.has and x is self.plain[0] else 0
        return total + self._extras(0.6) - (x if "continuous" in self.has else 0)

    def _next_angle(self, angle):
        rng = self.rng
        if "copied angle" in self.has and angle is self.angles[1]:
            return self.angles[0] + self._new_noise(R(1, 100))
        rate = rng.choice([0, 1, -2]) + u * rng.choice([0, 1]) + self._extras(0.3)
        rate += self._coefficient() * rng.choice([0, self.plain[0] / 4, self._nonlinear() / 4])
        rate += self._new_noise(rng.choice([R(1, 50), R(1, 2), 1]))
        return rate if "continuous" in self.has else angle * rng.choice([1] * 6 + [-1, 0]) + rate

    def _plain_output(self):
        rng = self.rng
        mixed = sum(self._coefficient() * x for x in self.plain)
        total = rng.choice([*self.plain, mixed]) + rng.choice([0, 0, self._nonlinear()])
        total += self.call if "learning" in self.has and rng.random() < 0.3 else 0
        return total + self._extras(0.25) + self._new_noise(R(1, 20))

    def _add_compass(self, name):
        rng = self.rng
        gain, periods = rng.choice([(1, 1), (1, 1), (-1, 1), (2, 2), (180 / sp.pi, 1)])
        angle = rng.choice([*self.angles, *self.angles, self.angles[0] - 2 * self.angles[-1]])
        self.outputs[name] = gain * angle + self._new_noise(R(1, 10) * round(abs(gain)))
        self.periods[name] = 2 * sp.pi * abs(gain) / periods

    def _allowance(self):
        at_most = self.rng.choice([1, 1, 2, 3])
        return bw.Outliers(at_most, at_most + self.rng.choice([1, 3, 5, 10]))

    def case(self):
        rng, has = self.rng, self.has
        start = {x: self._coefficient(30 if x in self.angles else 1) for x in self.states}
        margin = R(1, 1000) if "continuous" in has else 0
        initial = {}
        for x, a in start.items():
            span = rng.choice([R(1, 10), 2, 6, 9] if x in self.angles else [R(1, 10), 2])
            initial[x] = rng.choice([(a - margin, a + span), (a - span, a + margin)])
        options = {"window": rng.choice([1, 3, 8, "auto"]), "cells": 2 if "cells" in has else None}
        case = Case(has, self._model(initial), options, [], [], [], [], "true", _true_function, 1.0)
        adaptive = rng.random() < (0.9 if "outliers" in has else 0.4)
        pieces = rng.choice(["auto", 1, 3]) if adaptive else "auto"
        case.adaptive_options = {"adaptive": adaptive, "pieces": pieces}
        case.angles = [self.states.index(angle) for angle in self.angles]
        case.parameters = {"p": mp.mpf(rng.choice([0.5, 0.75, 1]))}
        with suppress(Undefined, OverflowError):  # The run ends where the premises do.
            self._follow(case, [value(start[x], {}) for x in self.states])
        case.y, case.u = np.reshape(case.y, (-1, len(self.outputs))), np.reshape(case.u, (-1, 1))
        self._lose_samples(case)
        self._add_outliers(case)
        case.pause = rng.randrange(FEWEST_ROWS) if rng.random() < 0.3 else None
        return case

    def _model(self, initial):
        rng, has = self.rng, self.has

        def plant(dynamics):
            return (bw.Plant.continuous if "continuous" in has else bw.Plant)(
                dynamics,
                outputs=self.outputs,
                inputs=[u],
                unknown_inputs=[d] * self.is_attacked,
                noise=self.noise,
                parameters={p: (R(1, 2), 1)},
                initial=initial,
                domain=self._domain(),
                periods=self.periods,
                angles=self.angles,
                outliers=self.allowances,
                **self.timing,
            )

        model = plant(self.dynamics)
        if "modes" in has:
            x = rng.choice(self.states)
            other = plant(self.dynamics | {x: self.dynamics[x] + R(rng.randint(1, 20), 100)})
            return bw.Modes(dict(rng.sample([("true", model), ("other", other)], 2)))
        if "network" in has:
            sensors = {a: [y for s in self.sensors if rng.random() < 0.5 for y in s] for a in "abc"}
            hears = {agent: rng.sample("abc", rng.randint(1, 2)) for agent in "abc"}
            return bw.Network(model, sensors=sensors, hears=hears, rounds=rng.randint(1, 2))
        return model

    def _domain(self):
        return {u: (-1, 1)} | ({d: (-1, 1)} if "bounded attack" in self.has else {})

    def _period(self):
        return DT

    def _moves(self, point):
        """Each part of an ODE's period, as its share and the values that are held over it."""
        return [(1, point)]

    def _follow(self, case, state):
        rng, is_ode = self.rng, "continuous" in self.has
        known = {self.call: sp.sin(self.call.args[0]) / 4}
        dynamics = [node.xreplace(known) for node in self.dynamics.values()]
        outputs = {name: node.xreplace(known) for name, node in self.outputs.items()}
        rates = is_ode and _rates(self.states, [*self.noise, u, d, p, *self.delays], dynamics)
        past, now = [], R(0)
        inside = 1 - mp.mpf(1e-5) * is_ode
        frozen = {w: rng.randrange(2) for w in self.noise} if rng.random() < 0.3 else {}
        force = 10.0 ** rng.randint(0, 3) if "attack" in self.has else 0.999
        for _ in range(STEPS // 2 if is_ode else STEPS):
            if max(map(abs, state)) > (1e3 if is_ode else 1e9):
                return
            given, attack = rng.uniform(-1, 1), mp.mpf(force * rng.uniform(-1, 1))
            point = dict(zip(self.states, state, strict=True))
            point |= {u: mp.mpf(given), d: attack, p: case.parameters["p"]}
            for w, ends in self.noise.items():
                point[w] = inside * value(ends[frozen.get(w, rng.randrange(2))], {})
            period = self._period()
            point |= {t: value(now, {}), h: value(period, {})}
            for term, (signal, steps, before) in self.delays.items():
                has_begun = steps <= len(past)
                point[term] = past[-steps][signal] if has_begun else before[len(past) - steps]
            readings = {name: value(node, point) for name, node in outputs.items()}
            readings |= {y: readings[y] % value(turn, {}) for y, turn in self.periods.items()}
            case.x.append(state)
            case.d.append([attack] * self.is_attacked)
            case.y.append([*map(float, readings.values())])
            case.u.append(given)
            case.stamps += [now] * ("uneven" in self.has)
            past.append(point)
            for share, held in self._moves(point) if is_ode else [(1, point)]:
                if is_ode:
                    state = _integrate(rates(float(now), held), state, float(share * period))
                else:
                    state = [value(node, point) for node in dynamics]
                now += share * period

    def _lose_samples(self, case):
        rng = self.rng
        for column in case.y.T if "missing" in self.has else ():
            column[[rng.random() < 0.15 for _ in column]] = np.nan
            first = rng.randrange(5, 25)
            column[first : first + rng.choice([0, 4, 8, 16])] = np.nan

    def _add_outliers(self, case):
        """Each reading that the premise lets be wrong is wrong, or else at random."""
        rng, names = self.rng, list(self.outputs)
        case.wrong = np.zeros(case.y.shape, bool)
        for sensor, allowance in self.allowances.items():
            columns, history = [*map(names.index, sensor)], []
            chance, sizes = rng.choice([1, 1, 0.3]), rng.sample(SIZES, rng.choice([1, 3]))
            signs, quiet = rng.choice([[1], [-1], [-1, 1]]), rng.randrange(allowance.within)
            for row in np.flatnonzero(~np.isnan(case.y[:, columns]).all(axis=1)):
                has_room = sum(history[1 - allowance.within :]) < allowance.at_most
                history.append(has_room and len(history) >= quiet and rng.random() < chance)
                for i in rng.choice([columns, columns[:1], columns[-1:]]) * history[-1]:
                    (w,) = self.outputs[names[i]].free_symbols & self.noise.keys()
                    width = float(self.noise[w][1] - self.noise[w][0])
                    case.y[row, i] += rng.choice(signs) * rng.choice(sizes) * width
                    case.wrong[row, i] = not np.isnan(case.y[row, i])


class _TimedDraft(_Draft):
    chances = SENSOR_FEATURES | TIMED_FEATURES | {"outliers": 0.35, "angles": 0.45}
    chances |= {"continuous": 0.45}

    def __init__(self, rng):
        super().__init__(rng)
        has, self._before = self.has, {}
        self._shortest, self._ratio = rng.choice([(20_000, 10), (200_000, 1.1), (1000, 1000)])
        if "uneven" in has:
            self.timing["dt"] = None if "continuous" in has else h
        if self.timing["dt"] is h:
            factor = rng.choice([1, u, self.plain[0] / 4, self._new_noise(R(1, 10))])
            self._add_term(h * factor, [self.dynamics])
        if "time" in has:
            self.timing["time"] = t
            wave = sp.sin(rng.choice([1, 3, 20]) * t + rng.choice([0, 0, *self.states]))
            self._add_term(wave * rng.choice([1, u, self.plain[0] / 4]))
            self._add_term(rng.choice([t / 8, sp.exp(-t), 1 / (1 + t)]))
        if "schedule" in has:
            jump = sp.Piecewise((1, t >= rng.choice([1, R(9, 8), R(7, 3)])), (0, True))
            smooth = random_table(rng, 1)(t / 2 - 3)
            # An integrator cannot follow a jump closely enough.
            self._add_term(smooth if "continuous" in has else rng.choice([smooth, jump]))
        for _ in range(rng.randint(1, 2) * ("delayed input" in has)):
            self._add_term(self._delayed(u) * rng.choice([1, 1, u, self.plain[0] / 4]))
        for _ in range(rng.randint(1, 2) * ("delayed state" in has)):
            late = self._delayed(x := rng.choice(self.states))
            self._add_term(sp.sin(late) if x in self.angles else rng.choice([late, sp.sin(late)]))
        if "late sensor" in has:
            y = rng.choice(list(self.outputs))
            seen = sorted(self.outputs[y].free_symbols & {*self.states}, key=str)
            if not self.outputs[y].has(self.call, *self.delays):
                self.outputs[y] = self.outputs[y].xreplace({x: self._delayed(x) for x in seen})

    def _add_term(self, term, groups=None):
        equations = self.rng.choice(groups or [self.dynamics, self.dynamics, self.outputs])
        equations[self.rng.choice(list(equations))] += self._coefficient(R(1, 2)) * term

    def _delayed(self, signal):
        rng = self.rng
        if signal not in self._before:  # An input's past need not lie in its domain.
            low = self._coefficient(10 if signal in self.angles else 2)
            ends = low, low + rng.choice([0, R(1, 10), 2])
            self._before[signal] = ends, [value(rng.choice(ends), {}) for _ in range(5)]
        (ends, values), steps = self._before[signal], rng.choice([1, 1, 2, 3, 5])
        term = bw.delay(signal, steps, initial=ends)
        self.delays[term] = signal, steps, values
        return term

    def _domain(self):
        longest = R(int(self._shortest * self._ratio) + 1, 10**6)
        is_limited = self.timing["dt"] is h and self._ratio < 100
        return super()._domain() | ({h: (R(self._shortest, 10**6), longest)} if is_limited else {})

    def _period(self):
        if "uneven" not in self.has:
            return DT
        return R(
            int(self._shortest * self._ratio ** self.rng.choice([0, self.rng.random()])), 10**6
        )

    def _moves(self, point):
        share = R(self.rng.randint(1, 9), 10)
        flipped = {w: self.rng.choice([point[w], 0]) for w in self.noise}
        return [(share, point), (1 - share, point | flipped)]

    def _lose_samples(self, case):
        super()._lose_samples(case)
        if "missing input" in self.has:
            case.u[[self.rng.random() < 0.1 for _ in case.u]] = np.nan


def _true_function(argument):
    return mp.sin(argument) / 4


def _rates(states, held, derivatives):
    """From the time at which a move starts, and the values that are held, to scipy's function."""
    plain = {term: term if term.is_Symbol else sp.Dummy() for term in held}
    tables = {name: lambda *at, f=f: float(f(*at)) for name, f in TABLES.items()}
    function = sp.lambdify(
        [t, states, [*plain.values()]],
        [node.xreplace(plain) for node in derivatives],
        [tables, "math"],
        use_imps=False,
        docstring_limit=0,
    )

    def from_then(start, point):
        values = [float(point[term]) for term in held]
        return lambda elapsed, x: function(start + elapsed, x, values)

    return from_then


def _integrate(rates, state, span):
    solution = solve_ivp(rates, (0, span), [*map(float, state)], "DOP853", rtol=1e-13, atol=1e-13)
    if not solution.success:
        raise Undefined
    return [*map(mp.mpf, solution.y[:, -1])]


def beside(side, angle):
    """The angle, moved by whole turns to where that side of a box would hold it."""
    turn = 2 * mp.pi
    if not np.isfinite(side).all():
        return angle
    return angle + turn * mp.nint((mp.mpf(side[0]) / 2 + mp.mpf(side[1]) / 2 - angle) / turn)
