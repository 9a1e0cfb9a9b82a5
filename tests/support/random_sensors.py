"""Seeded random models with outliers and angles. Their truth is found as in `random_plants.py`.

Every fourth seed from `FIRST_SEED` on draws one. The outliers are as many as the premise allows,
and long gaps in the log lose the angles far from the turn on which they started.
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
from support.expressions import LIPSCHITZ, Undefined, mp, random_expression, value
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
OF_ANGLES = {"compass", "second angle", "copied angle"}
STEPS, DT = 60, R(1, 4)
SIZES = (1.01, 1.5, 2, 3, 10, 1e3, 1e12, 1e300)  # Of an outlier, in widths of its noise range.

u, d, p = sp.symbols("u d p", real=True)


def draws_sensors(seed):
    return seed >= FIRST_SEED and seed % 4 == 0


@lru_cache(maxsize=64)
def draw(seed):
    """Any seed's model."""
    if not draws_sensors(seed):
        return random_plants.draw(seed)
    rng = random.Random(f"sensors {seed}")
    for _ in range(ATTEMPTS):
        with warnings.catch_warnings(action="ignore", category=bw.BoundwiseWarning):
            case = _Draft(rng).case()
        if len(case.x) >= FEWEST_ROWS:
            return case
    raise RuntimeError(f"seed {seed} gives no usable model")


def _features(rng):
    has = {name for name, chance in SENSOR_FEATURES.items() if rng.random() < chance}
    if "angles" not in has:
        has = has - OF_ANGLES | {"outliers"}
    for feature, excluded in {
        "network": {"modes"},
        "continuous": {"copied angle", "attack"},
        "attack": {"bounded attack"},
        "copied angle": {"second angle"},
    }.items():
        has -= excluded if feature in has else set()
    return has - ({"joint sensor"} if "outliers" not in has else set())


class _Draft:
    def __init__(self, rng):
        self.rng, self.has = rng, (has := _features(rng))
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
                domain={u: (-1, 1)} | ({d: (-1, 1)} if "bounded attack" in has else {}),
                periods=self.periods,
                angles=self.angles,
                outliers=self.allowances,
                dt=DT,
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

    def _follow(self, case, state):
        rng, is_ode = self.rng, "continuous" in self.has
        known = {self.call: sp.sin(self.call.args[0]) / 4}
        dynamics = [node.xreplace(known) for node in self.dynamics.values()]
        outputs = {name: node.xreplace(known) for name, node in self.outputs.items()}
        held = [*self.noise, u, d, p]
        rates = is_ode and sp.lambdify([self.states, held], dynamics, "math", docstring_limit=0)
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
            readings = {name: value(node, point) for name, node in outputs.items()}
            readings |= {y: readings[y] % value(period, {}) for y, period in self.periods.items()}
            case.x.append(state)
            case.d.append([attack] * self.is_attacked)
            case.y.append([*map(float, readings.values())])
            case.u.append(given)
            if is_ode:
                state = _integrate(rates, state, [float(point[s]) for s in held])
            else:
                state = [value(node, point) for node in dynamics]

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


def _true_function(argument):
    return mp.sin(argument) / 4


def _integrate(rates, state, held):
    start = [*map(float, state)]
    solution = solve_ivp(
        lambda _, x: rates(x, held), (0, float(DT)), start, "DOP853", rtol=1e-13, atol=1e-13
    )
    if not solution.success:
        raise Undefined
    return [*map(mp.mpf, solution.y[:, -1])]


def beside(side, angle):
    """The angle, moved by whole turns to where that side of a box would hold it."""
    turn = 2 * mp.pi
    if not np.isfinite(side).all():
        return angle
    return angle + turn * mp.nint((mp.mpf(side[0]) / 2 + mp.mpf(side[1]) / 2 - angle) / turn)
