"""Trajectories that really satisfy the model: computed precisely, and rounded only on return."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from .. import data, limits
from ..arithmetic.exact import Scalar, doubles, exact, precise
from ..arrays import Array
from ..errors import BoundwiseError, BoundwiseWarning, Option, listing, unknown_name
from ..expressions.arguments import as_mapping, by_name, whole_number
from ..expressions.assumptions import assumptions_of
from ..expressions.graph import Variable
from ..expressions.ranges import Box, Range, outer
from ..expressions.unknown_functions import UnknownFunction
from ..plants.angles import turned_into
from ..plants.modes import Modes
from ..plants.network import Network
from ..plants.plant import Plant
from ..plants.system import System
from .draws import Noise, Sampler
from .evaluation import Evaluator, Rule, point
from .integration import ODE_SHARE, PIECES, Integrator
from .signals import Signal
from .timeline import Timeline, read_stamps


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The result of `simulate`. Each array has a row for each step.

    Attributes
    ----------
    x, y, u, d : arrays
        The true states, the measured outputs, the inputs and the unknown inputs.
    states, outputs, inputs, unknown_inputs : tuples of str
        The names of their columns.
    parameters : {name: value}
        The true values of the uncertain parameters.
    time : array or None
        The time of each row, or None for a plant without dt.
    """

    x: Array = field(repr=False)
    y: Array = field(repr=False)
    u: Array = field(repr=False)
    d: Array = field(repr=False)
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    unknown_inputs: tuple[str, ...]
    dt: float | None
    parameters: Mapping[str, float] = field(default_factory=dict)
    time: NDArray[Any] | None = field(default=None, repr=False)


def simulate(
    plant: Plant | Network | Modes,
    steps: int | None = None,
    *,
    time: Any = None,
    u: Any = None,
    d: Any = None,
    x0: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    functions: Mapping[Any, Callable[..., float]] | None = None,
    mode: Any = None,
    noise: str | Mapping[Any, Any] = "uniform",
    seed: Any = 0,
) -> Trajectory:
    """Simulate a plant, and return a `Trajectory` with its true states and its noisy outputs.

    Parameters
    ----------
    plant : Plant, Network or Modes
        What to simulate.
    steps : int
        The number of rows, of which the first is the initial state.
    time : numbers, dates or timedeltas
        The stamp of each row, for a plant with uneven steps. `steps` may then be left out.
    u, d : array, constant, callable or dict
        The inputs and the unknown inputs. An array has shape (steps, count), or (steps,) for one
        signal; a constant is a number or one row. A callable is called once for each row, as
        ``f(k)`` with k = 0, 1, ..., or as ``f(k, x)`` with that row's true state if it requires
        two arguments. A dict gives any of these by symbol or name. What is left out is zero, or
        the end of its domain nearest to zero. A policy takes the place of `d` for its input.
    x0 : sequence or dict
        The state at row 0. What is left out is drawn from ``initial``, as are the values of
        delayed signals before row 0.
    parameters : {name: value}
        The true values of uncertain parameters. What is left out is drawn from its range.
        ``.parameters`` has them all.
    functions : {name: callable}
        The truth behind each unknown function, called with one float for each argument.
    mode
        The name of the true mode; by default the first. ``.d`` has the unknown inputs of all
        modes, and those that this one lacks or leaves idle are zero.
    noise : "uniform", "normal", "corners" or {symbol: values}
        How the noise, the initial state and uncertain parameters are drawn from their ranges.
        A normal draw has four sigma to either end, and is clipped there. A dict replays values,
        in the forms of `u`. An ODE holds each over its period, and what is left out is uniform.
    seed
        For ``numpy.random.default_rng``.
    """
    stamps = None if time is None else read_stamps(time)
    steps = len(stamps) if steps is None and stamps is not None else steps
    steps = whole_number(steps, "steps", least=1)
    limits.STEPS.check(steps, "the simulation")
    system, systems = _systems(plant, mode)
    sampler = Sampler(seed, noise, ODE_SHARE if system.flow else 1)
    with precise():
        timeline = Timeline(system, steps, stamps)
        noises = Noise(noise, system, systems, sampler, steps, timeline.lengths)
    every_unknown = dict.fromkeys(v.name for other in systems for v in other.unknown_inputs)
    inputs = Signal(u, "u", _defaults(system, system.given_inputs), steps, timeline.lengths)
    defaults = dict.fromkeys(every_unknown, 0.0) | _defaults(system, system.unknown_inputs)
    unknown = Signal(d, "d", defaults, steps, timeline.lengths)
    truths = _truths(functions, system, systems)
    truth = Trajectory(
        x=np.empty((steps, len(system.shown_states))),
        y=np.empty((steps, len(system.outputs))),
        u=inputs.table,
        d=np.zeros_like(unknown.table),
        states=tuple(variable.name for variable in system.shown_states),
        outputs=tuple(system.outputs),
        inputs=tuple(variable.name for variable in system.given_inputs),
        unknown_inputs=tuple(every_unknown),
        dt=None if system.dt is None else float(system.dt),
        time=timeline.stamps,
    )
    columns = {
        variable: truth.unknown_inputs.index(variable.name) for variable in system.unknown_inputs
    }
    policies = [columns[variable] for variable in system.policies]
    idle = {
        variable
        for variable in columns
        if isinstance(plant, Modes) and system.box[variable] == (0, 0)
    }

    with precise():
        state = _first_state(system, x0, sampler)
        constants = _parameters(system, systems, parameters, sampler)
        names = [parameter.name for parameter in system.parameters]
        values = _rounded(constants, names, 0)
        known = _KnownInputs(system, inputs, timeline, sampler)
        stepper = _Stepper(system, constants, truths, noises)
        for k in range(steps):
            if system.time in system.hidden_states:
                state[system.states.index(system.time)] = timeline.time(k)
            truth.x[k] = _rounded(state[: len(truth.states)], truth.states, k)
            held, attacks = known.row(k, truth.x[k]), unknown.row(k, truth.x[k])
            acting = [0.0 if variable in idle else attacks[j] for variable, j in columns.items()]
            truth.d[k, list(columns.values())] = acting
            noises.begin_row(k, truth.x[k])
            try:
                y, truth.d[k, policies] = stepper.measure(state, [*held, *map(arb, acting)])
                state = stepper.advance() if k + 1 < steps else state
            except BoundwiseError as error:
                raise BoundwiseError(f"the simulation stops at row {k}: {error}") from None
            truth.y[k] = _rounded(y, truth.outputs, k)

    table = np.hstack([truth.x, truth.u, truth.d[:, list(columns.values())]])
    signals = [*system.shown_states, *system.given_inputs, *columns]
    signs = {variable: assumptions_of(variable).hull for variable in signals}
    for breach in (
        _breach_of_start(system, truth.x[0]),
        _breach(values[None], [*system.parameters], system.box, "range"),
        _breach(noises.signal.table, noises.prescribed, system.box, "range"),
        _breach(table, signals, system.box, "domain")
        or _breach(table, signals, signs, "symbol's assumed range"),
        _breach_of_steps(system, timeline),
        *(function.breach for function in truths.values()),
    ):
        if breach:
            message = f"{breach}, so the guarantee does not cover this trajectory."
            warnings.warn(message, BoundwiseWarning, stacklevel=2)
    return replace(truth, parameters=dict(zip(names, values.tolist(), strict=True)))


class _KnownInputs:
    """The user's inputs, and those that follow from them and from the stamps."""

    def __init__(self, system: System, given: Signal, timeline: Timeline, sampler: Sampler) -> None:
        self._system, self._given, self._timeline = system, given, timeline
        longest = {delayed.signal: delayed for delayed in system.delayed_inputs.values()}
        self._queues = {  # The newest comes first.
            signal: deque(sampler.over([delayed.initial] * delayed.steps)(), delayed.steps)
            for signal, delayed in longest.items()
        }

    def row(self, step: int, state: Array) -> list[Scalar]:
        """Call it for one row after another."""
        system, given = self._system, map(arb, self._given.row(step, state))
        values = dict(zip(system.given_inputs, given, strict=True))
        for variable, delayed in system.delayed_inputs.items():
            values[variable] = self._queues[delayed.signal][delayed.steps - 1]
        for signal, queue in self._queues.items():
            queue.appendleft(values[signal])
        if system.time is not None:
            values[system.time] = self._timeline.time(step)
        if system.step_length is not None:
            values[system.step_length] = self._timeline.length(step)
        return [values[variable] for variable in system.inputs]


class _Truth:
    """The user's callable for an unknown function, as a rule of an `Evaluator`."""

    def __init__(self, function: UnknownFunction, given: Callable[..., float]) -> None:
        self._function, self._given = function, given
        self.breach = ""

    def __call__(self, *args: Scalar) -> Scalar:
        name, (low, high), at = self._function.name, self._function.prior, [*map(float, args)]
        try:
            value = float(self._given(*at))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise BoundwiseError(
                f"functions[{name!r}] gives no number for the arguments {at}: {error}"
            ) from error
        if not (self.breach or low <= value <= high):
            self.breach = f"{name!r} is {value:g} at {at}, outside its prior [{low:g}, {high:g}]"
        return arb(value)


class _Stepper:
    """Measures a row, and then advances from it under the same signals and noise."""

    def __init__(
        self,
        system: System,
        parameters: list[Scalar],
        truths: Mapping[str, Rule],
        noise: Noise,
    ) -> None:
        self._parameters, self._draw_noise = parameters, noise.draw
        column = system.states.index
        self._shifts = {column(z): column(source) for z, source in system.registers.items()}
        self._periods = [
            point(system.periods[name]) if name in system.periods else None
            for name in system.outputs
        ]
        others = [*system.inputs, *system.unknown_inputs, *system.parameters, *system.noise]
        variables = [*system.states, *others]
        seen = {f"output {name!r}": node for name, node in system.outputs.items()}
        seen |= {f"the policy of {d.name!r}": call for d, call in system.policies.items()}
        self._observe = Evaluator(seen, variables, truths)
        self._integrate = system.flow and Integrator(
            system, system.flow, others, truths, noise.unused
        )
        equations = {f"the equation for {x.name!r}": node for x, node in system.dynamics.items()}
        self._step = Evaluator({} if system.flow else equations, variables, truths)

    def measure(
        self, state: list[Scalar], signals: list[Scalar]
    ) -> tuple[list[Scalar], list[float]]:
        """The outputs, and the values of the policies."""
        self._state, self._held = state, signals + self._parameters
        self._noise = self._draw_noise()
        values = self._observe(state + self._held + self._noise)
        outputs = [
            y if period is None else y - period * (y / period + 0.5).mid().floor()
            for y, period in zip(values, self._periods, strict=False)
        ]
        return outputs, [float(value) for value in values[len(outputs) :]]

    def advance(self) -> list[Scalar]:
        if not self._integrate:
            return self._step(self._state + self._held + self._noise)
        noises = [self._noise, *(self._draw_noise() for _ in range(PIECES - 1))]
        following = self._integrate(self._state, [self._held + noise for noise in noises])
        for register, source in self._shifts.items():
            following[register] = self._state[source]
        return following


def _systems(model: Any, mode: Any) -> tuple[System, list[System]]:
    """The system to simulate, and all that the model has."""
    if isinstance(model, Modes):
        systems = {str(name): plant._system for name, plant in model.modes.items()}
        name = next(iter(systems)) if mode is None else str(mode)
        if name not in systems:
            raise unknown_name("mode", name, systems)
        return systems[name], list(systems.values())
    if not isinstance(model, Plant | Network):
        raise BoundwiseError(
            f"simulate takes a Plant, a Network or Modes, not {type(model).__name__}."
        )
    if mode is not None:
        raise BoundwiseError(f"mode is {mode!r}, but the model has no modes. Leave it out.")
    system = (model.plant if isinstance(model, Network) else model)._system
    return system, [system]


def _truths(given: Any, system: System, systems: list[System]) -> dict[str, _Truth]:
    names = {function.name: None for other in systems for function in other.functions}
    given = as_mapping(given, "functions", "{name: callable}")
    callables = by_name(given, "functions", "unknown function", names)
    for function in system.functions:
        if not callable(callables.get(function.name)):
            raise BoundwiseError(
                f"a simulation needs the truth behind the unknown function {function.name!r}. ",
                Option("Give functions=", "In the plant file, define functions = "),
                f"{{{function.name!r}: a callable}}.",
            )
    return {
        function.name: _Truth(function, callables[function.name]) for function in system.functions
    }


def _defaults(system: System, signals: Iterable[Variable]) -> dict[str, float]:
    """The double nearest to zero in each domain."""
    ends = {signal.name: system.domain.get(signal, (-sp.oo, sp.oo)) for signal in signals}
    return {name: min(max(0.0, doubles(a)[1]), doubles(b)[0]) for name, (a, b) in ends.items()}


def _first_state(system: System, x0: Any, sampler: Sampler) -> list[Scalar]:
    names = [state.name for state in system.shown_states]
    drawn = sampler.over(_finite_start(system, state) for state in system.states)()
    if x0 is None or isinstance(x0, Mapping):
        given = by_name(x0 or {}, "x0", "state", names)
    else:
        values = data.vector(x0, "x0", names)
        if len(values) != len(names):
            raise BoundwiseError(
                f"x0 has {len(values)} values, but the states are {listing(names)}."
            )
        given = dict(zip(names, values, strict=True))
    for name, value in given.items():
        drawn[names.index(name)] = point(exact(data.plain(value, "x0"), f"x0 of {name!r}"))
    return drawn


def _parameters(
    system: System, systems: list[System], given: Any, sampler: Sampler
) -> list[Scalar]:
    """All are drawn, so that giving one changes no other draw."""
    names = {parameter.name: None for other in systems for parameter in other.parameters}
    given = as_mapping(given, "parameters", "{name: value}")
    values = {
        name: point(exact(data.plain(value, "parameters"), f"parameters[{name!r}]"))
        for name, value in by_name(given, "parameters", "uncertain parameter", names).items()
    }
    drawn = zip(system.parameters, sampler.over(system.parameters.values())(), strict=True)
    return [values.get(parameter.name, value) for parameter, value in drawn]


def _finite_start(system: System, state: Variable) -> Range:
    """Its initial range within its domain. An infinite end is put 1 past the point nearest 0."""
    ranges = system.initial[state], system.domain.get(state, (-sp.oo, sp.oo))
    low, high = max(ends[0] for ends in ranges), min(ends[1] for ends in ranges)
    rest = min(max(sp.S.Zero, low), high)
    return rest - 1 if low is -sp.oo else low, rest + 1 if high is sp.oo else high


def _rounded(values: list[Scalar], names: Sequence[str], row: int) -> Array:
    rounded = np.array([*map(float, values)])
    if not (finite := np.isfinite(rounded)).all():
        raise BoundwiseError(
            f"the simulation stops at row {row}: {names[finite.argmin()]!r} overflows a double. "
            "Simulate fewer steps, or give a u that keeps the plant stable."
        )
    return rounded


def _breach_of_start(system: System, start: Array) -> str:
    initial = {state: outer(system.initial[state]) for state in system.shown_states}
    turned = [
        turned_into(value, ends) if state in system.angles else value
        for (state, ends), value in zip(initial.items(), start, strict=True)
    ]
    return _breach(np.array([turned]), system.shown_states, initial, "initial range")


def _breach_of_steps(system: System, timeline: Timeline) -> str:
    if system.step_length is None:
        return ""
    lengths = np.asarray(timeline.lengths)
    inside = lengths.clip(*system.box[system.step_length])
    lengths = np.where(abs(lengths - inside) <= timeline.rounding, inside, lengths)
    return _breach(lengths[:, None], [system.step_length], system.box, "domain")


def _breach(table: Array, variables: Sequence[Variable], box: Box, what: str) -> str:
    """Words for the first entry outside the box, if there is one."""
    low, high = np.array([box[variable] for variable in variables]).reshape(-1, 2).T
    outside = (table < low) | (table > high)
    if not outside.any():
        return ""
    row, j = divmod(int(outside.argmax()), len(variables))
    return (
        f"{variables[j].name!r} is {table[row, j]:g} at row {row}, outside its {what} "
        f"[{low[j]:g}, {high[j]:g}]"
    )
