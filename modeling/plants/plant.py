"""The plant as the user writes it, and the checks on it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import sympy as sp

from .. import limits
from ..arithmetic.exact import Number, exact
from ..arithmetic.primitives import Interval
from ..errors import BoundwiseError, BoundwiseWarning, listing, unknown_name
from ..expressions.arguments import as_mapping, by_name, positive, sample_time
from ..expressions.assumptions import check_range
from ..expressions.from_sympy import Reader, Undeclared, declare
from ..expressions.graph import Node, Variable, constant
from ..expressions.ranges import Range, is_pair, outer, read_range
from ..names import name_of
from ..signatures import forwards
from . import matrices
from .angles import check_derivatives, read_angles, with_periodic_angles
from .delays import origin_of, read_delays, refuse_taken_names
from .outliers import read_outliers
from .sampling import as_ode
from .system import System, leaves
from .validation import check_assumptions, check_covered, check_function_names, check_system

_ADVICE = "Declare it as a state, or in inputs, unknown_inputs, noise or parameters."
_TIME_ADVICE = "To make it the time, which runs between samples, give time={0}."
_IMPORT_OPTIONS: dict[str, Any] = {
    "process_noise": None,
    "sensor_noise": None,
    "discretize": "guaranteed",
}


class Plant:
    """A discrete-time plant, x[k+1] = f(x, u, d, w) and y = h(x, u, d, v), written in sympy.

    Here x is the state, u the known input, d the unknown input, y the measured output, and w and v
    are noise. For a differential equation, use `Plant.continuous`.

    Parameters
    ----------
    dynamics : {state: next value}
        The equation of each state. Their order is that of the columns of the bounds.
    outputs : {name: expression}
        What is measured, with its noise. An output may be a matrix.
    initial : {state: (lower, upper)}
        Ranges that hold the state at row 0, before its measurement.
    inputs : list of symbols
        Signals whose values are known, and are given to the observer as u.
    unknown_inputs : list of symbols
        Signals that are not known and may be of any size, such as attacks.
    noise : {symbol: (lower, upper)}
        Signals that take a new, unknown value within their range at every step.
    parameters : {symbol: number or (lower, upper)}
        Constants. One that has a range is uncertain, and the observer narrows that range.
    domain : {symbol: (lower, upper)}
        Ranges that you promise states, inputs or unknown inputs never leave.
    dt : number, timedelta or symbol
        The sample time, for time stamps and plots. A timedelta is taken in seconds. A symbol stands
        for the time until the next sample, which a log's stamps then give.
    periods : {output name: period}
        The periods of readings that wrap around, such as a compass's.
    name : str
        What the plant is called in reports and generated code.
    angles : list of states
        These count modulo 2 pi, and their bounds are arcs of at most one turn.
    outliers : {output name: Outliers}
        How many readings may be wrong by any amount. A tuple of names is one sensor.
    time : symbol
        The symbol that stands for the time since row 0 in the equations.

    Notes
    -----
    `initial` and `domain` also take names as keys. An immutable sympy matrix of symbols may stand
    for its entries.

    A float means the shortest decimal that reads back to it. The plant is the expression as sympy
    holds it, after sympy has multiplied floats together; Rationals avoid that.
    """

    def __init__(
        self,
        dynamics: Mapping[Any, Any],
        *,
        outputs: Mapping[str, Any],
        initial: Mapping[Any, Any],
        inputs: Iterable[Any] = (),
        unknown_inputs: Iterable[Any] = (),
        noise: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        domain: Mapping[Any, Any] | None = None,
        dt: Any = None,
        periods: Mapping[str, Any] | None = None,
        name: str = "plant",
        angles: Iterable[Any] = (),
        outliers: Mapping[Any, Any] | None = None,
        time: Any = None,
    ) -> None:
        if matrices.is_matrix(dynamics) or isinstance(dynamics, list | tuple):
            raise BoundwiseError(
                "the equations must be a dict with the states as its keys. Pair them with "
                "dict(zip(states, equations)) or {sympy.ImmutableMatrix(states): equations}, or "
                "use Plant.from_mechanics."
            )
        dynamics = matrices.equations(as_mapping(dynamics, "dynamics", "{state: next value}"))
        outputs = as_mapping(matrices.outputs(outputs), "outputs", "{name: expression}")
        outputs = by_name(outputs, "outputs", "output", set(map(name_of, outputs)))
        noise = as_mapping(matrices.values(noise, "noise"), "noise", "{symbol: (lower, upper)}")
        parameters = matrices.values(parameters, "parameters")
        parameters = as_mapping(parameters, "parameters", "{symbol: value or range}")
        if not dynamics:
            raise BoundwiseError("dynamics is empty. Give at least one {state: next value}.")
        limits.STATES.check(len(dynamics), "the plant")

        roles = _Roles()
        states = roles.declare(dynamics, "a state")
        known = roles.declare(matrices.signals(inputs), "an input")
        step_length = _step_length(dt, known, roles)
        known = tuple(variable for variable in known if variable is not step_length)
        clock = () if time is None else roles.declare([time], "the time")
        unknown = roles.declare(matrices.signals(unknown_inputs), "an unknown input")
        noise_ranges = {
            variable: read_range(
                noise[variable.symbol], f"the noise range of {variable.name!r}", finite=True
            )
            for variable in roles.declare(noise, "a noise")
        }
        symbols: dict[Any, Node] = {}
        uncertain: dict[Variable, Range] = {}
        for variable in roles.declare(parameters, "a parameter"):
            ends = _value_or_range(
                parameters[variable.symbol], f"parameter {variable.name!r}", True
            )
            check_range(variable, ends, f"parameter {variable.name!r}")
            if ends[0] == ends[1]:
                symbols[variable.symbol] = constant(ends[0])
            else:
                uncertain[variable] = ends

        delays = read_delays([*dynamics.values(), *outputs.values()], states, known)
        refuse_taken_names([*delays.inputs, *delays.registers], {v.name for v in roles.declared})
        symbols |= delays.variables
        stepping = () if step_length is None else (step_length,)
        angle_states = read_angles(matrices.signals(angles), states)
        reader = Reader(
            {variable.symbol: variable for variable in roles.declared} | symbols, _ADVICE
        )
        reader.check_size(
            {
                f"the equation for {variable.name!r}": dynamics[variable.symbol]
                for variable in states
            }
            | {f"output {key!r}": value for key, value in outputs.items()}
        )
        self._system = System(
            name=str(name),
            dt=None if dt is None or stepping else sample_time(dt),
            dynamics={
                variable: reader.read(
                    dynamics[variable.symbol], f"the equation for {variable.name!r}"
                )
                for variable in states
            }
            | delays.registers,
            outputs={key: reader.read(value, f"output {key!r}") for key, value in outputs.items()},
            inputs=(*known, *stepping, *clock, *delays.inputs),
            unknown_inputs=unknown,
            noise=noise_ranges,
            parameters=uncertain,
            initial=_ranges(initial, "initial", states, "a state") | delays.initial,
            domain=_ranges(
                domain,
                "domain",
                (*states, *known, *stepping, *clock, *unknown),
                "a state, input or unknown input",
            ),
            periods=_periods(periods, outputs),
            outliers=read_outliers(outliers, outputs),
            angles=(
                *angle_states,
                *(z for z in delays.registers if origin_of(z, delays.registers)[0] in angle_states),
            ),
            time=clock[0] if clock else None,
            step_length=step_length,
            delayed_inputs=delays.inputs,
            registers=delays.registers,
        )
        self._symbols = {variable.symbol: variable for variable in roles.declared} | symbols
        check_assumptions(self._system)
        check_covered(reader.gaps, self._system.box, "the domain")
        check_system(self._system)
        self._system = with_periodic_angles(self._system)

    @classmethod
    @forwards(__init__)
    def continuous(
        cls,
        derivatives: Mapping[Any, Any],
        *,
        dt: Any = None,
        discretize: str = "guaranteed",
        **rest: Any,
    ) -> Self:
        """The sampled differential equation x' = f(x, u, d, w). Other arguments are as for `Plant`.

        Parameters
        ----------
        derivatives : {state: its derivative}
            Inputs are held from one sample to the next. Time is not, so name its symbol with `time`.
        dt : number or timedelta
            The time between samples. Without it, each sample is taken at its own time stamp.
        discretize : "guaranteed", "euler", "midpoint" or "rk4"
            With ``"guaranteed"`` the bounds hold for the differential equation itself, and noise is
            free to vary between samples. The others declare that formula to be the plant.
        """
        from .discretization import discretize_system

        try:
            plant = cls(derivatives, dt=dt, **rest)
        except Undeclared as error:
            raise _undeclared_in_ode(error, derivatives) from None
        ode = as_ode(plant._system)
        check_function_names(ode)
        check_derivatives(ode)
        moving = leaves(*plant._system.dynamics.values())
        for variable in ode.given_inputs:
            # Euler's formula reads time at the sample alone.
            if (
                variable in moving
                and discretize != "euler"
                and _is_time(variable.symbol, derivatives)
            ):
                warnings.warn(
                    f"the input {variable.name!r} is held over each period, so if it is time, the "
                    f"bounds are not those of your ODE. {_TIME_ADVICE.format(variable.name)} Take it "
                    "out of inputs then. If it is not time, rename it.",
                    BoundwiseWarning,
                    stacklevel=2,
                )
        return plant._with(discretize_system(ode, discretize))

    @classmethod
    @forwards(__init__, discretize="guaranteed")
    def from_mechanics(cls, method: Any, *, dt: Any = None, **rest: Any) -> Self:
        """The plant of a model from sympy.physics.mechanics. Other arguments are as for `Plant`.

        The states are the coordinates and then the speeds; the derivative of q is named ``q_dot``.

        Parameters
        ----------
        method : KanesMethod, LagrangesMethod or System
            Its equations must have been formed.
        dt, discretize
            As for `Plant.continuous`.
        """
        from ..importers.mechanics import read_mechanics

        return cls.continuous(read_mechanics(method), dt=dt, **rest)

    @classmethod
    @forwards(__init__, **_IMPORT_OPTIONS)
    def from_statespace(
        cls,
        system: Any,
        *,
        initial: Any,
        states: Any = None,
        inputs: Any = None,
        outputs: Any = None,
        dt: Any = None,
        **rest: Any,
    ) -> Self:
        """The plant of a linear model from python-control or scipy.

        Signals go by the system's labels, or else ``x[0]``, ``u[0]``, ``y[0]`` and so on. Other
        arguments are as for `Plant`, with names as keys. A system that has a name keeps it.

        Parameters
        ----------
        system : StateSpace
            It may be discrete or continuous.
        initial : (lower, upper), a list of those, or a dict of those
            One range for all states, or a range for each.
        states, inputs, outputs : lists of names
            Replace the labels. `inputs` names every column of B.
        dt, discretize
            For a continuous system, as for `Plant.continuous`.
        process_noise, sensor_noise : as for initial
            The ranges of noise that is added to the states' equations, and to the outputs.
        unknown_inputs, noise, parameters, time
            Pick out columns of B and D. The remaining columns are the known inputs.
        """
        from ..importers.statespace import read_statespace

        arguments, continuous = read_statespace(
            system, initial=initial, states=states, inputs=inputs, outputs=outputs, dt=dt, **rest
        )
        return cls._imported(arguments, continuous)

    @classmethod
    @forwards(__init__, without=["inputs"], **_IMPORT_OPTIONS)
    def from_casadi(
        cls,
        function: Any,
        *,
        initial: Any,
        outputs: Any = None,
        states: Any = None,
        continuous: bool = False,
        **rest: Any,
    ) -> Self:
        """The plant of a casadi Function.

        Signals go by the names of their casadi symbols, such as ``x_0``. Other arguments are as
        for `Plant.from_statespace`; a key may also be a scalar symbol, or name a whole vector.
        The guarantee covers the Function as casadi has folded it, with each constant taken as
        exactly its double.

        Parameters
        ----------
        function : casadi.Function
            It maps ``(x, ...)`` to ``(next x, outputs ...)``.
        initial, states
            The initial ranges, and new names for the entries of x.
        outputs : list of names, or {name: casadi expression}
            Names for the entries of the later results, or expressions that replace them.
        continuous : bool
            Whether the first result is the derivative of the state, and not its next value.
        """
        from ..importers.casadi import read_casadi

        arguments = read_casadi(function, initial=initial, outputs=outputs, states=states, **rest)
        return cls._imported(arguments, continuous)

    @classmethod
    def _imported(cls, arguments: dict[str, Any], continuous: bool) -> Self:
        equations = arguments.pop("dynamics")
        if not continuous:
            if "discretize" in arguments:
                raise BoundwiseError("discretize is given, but the model is not continuous.")
            return cls(equations, **arguments)
        return cls.continuous(equations, **arguments)

    def _with(self, system: System) -> Self:
        plant = object.__new__(type(self))
        plant._system, plant._symbols = system, self._symbols
        return plant

    @property
    def name(self) -> str:
        """What the plant is called in reports and generated code."""
        return self._system.name

    @property
    def dt(self) -> float | None:
        """The time between samples, or None if none was given or the steps are uneven."""
        return None if self._system.dt is None else float(self._system.dt)

    @property
    def states(self) -> tuple[Any, ...]:
        """The symbols, in the order of the columns of the bounds."""
        return tuple(variable.symbol for variable in self._system.shown_states)

    @property
    def inputs(self) -> tuple[Any, ...]:
        """The symbols, in the order of the columns of u."""
        return tuple(variable.symbol for variable in self._system.given_inputs)

    @property
    def unknown_inputs(self) -> tuple[Any, ...]:
        """The symbols, in the order of the columns of `Bounds.input_lower`."""
        return tuple(variable.symbol for variable in self._system.unknown_inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names, in the order of the columns of y."""
        return tuple(self._system.outputs)

    def __repr__(self) -> str:
        states = listing(map(name_of, self.states))
        return f"<Plant {self.name!r}: states {states}; outputs {listing(self.outputs)}>"


def _is_time(symbol: Any, states: Iterable[Any]) -> bool:
    """By its name, or because the states are functions of it."""
    return isinstance(symbol, sp.Symbol) and (
        symbol.name in ("t", "time", "Time") or any(symbol in state.args for state in states)
    )


def _undeclared_in_ode(error: Undeclared, states: Iterable[Any]) -> BoundwiseError:
    if _is_time(error.symbol, states):
        advice = _TIME_ADVICE.format(error.symbol)
        return BoundwiseError(
            f"{error.place} uses {str(error.symbol)!r}, which is undeclared. {advice}"
        )
    return BoundwiseError(
        f"{error} A constant goes in parameters, with its value or its range. If it stands for the "
        "time, name it in time= instead: an input is held over each period, so time cannot be one."
    )


class _Roles:
    """Sees to it that each symbol has one role, and each name one symbol."""

    def __init__(self) -> None:
        self._by_name: dict[str, tuple[Variable, str]] = {}

    @property
    def declared(self) -> list[Variable]:
        return [variable for variable, _ in self._by_name.values()]

    def declare(self, symbols: Any, role: str) -> tuple[Variable, ...]:
        if isinstance(symbols, Mapping) and role.endswith("input"):
            raise BoundwiseError(
                f"give {role} in a list. Its range, if it has one, goes in domain=."
            )
        if isinstance(symbols, set | frozenset):
            raise BoundwiseError(f"a set has no order, which {role} needs. Give a list.")
        if symbols is None:
            symbols = ()
        elif isinstance(symbols, str | sp.Expr) and not getattr(symbols, "is_Matrix", False):
            symbols = [symbols]
        variables = tuple(declare(symbol, role) for symbol in symbols)
        for variable in variables:
            if variable.name in self._by_name:
                other, other_role = self._by_name[variable.name]
                if other is not variable:
                    raise BoundwiseError(
                        f"two different symbols are named {variable.name!r}: {other_role} and "
                        f"{role}. Rename one of them."
                    )
                raise BoundwiseError(
                    f"{variable.name!r} is declared as {other_role} and again as {role}. "
                    "A symbol has one role: remove one of the two."
                )
            self._by_name[variable.name] = variable, role
        return variables


def _step_length(dt: Any, known: tuple[Variable, ...], roles: _Roles) -> Variable | None:
    """The variable that `dt` names, whether or not it is listed among the inputs."""
    if not isinstance(dt, sp.Expr) or not dt.free_symbols:
        return None
    listed = [variable for variable in known if variable.symbol == dt]
    return (listed or roles.declare([dt], "dt"))[0]


def _value_or_range(value: Any, what: str, finite: bool) -> Range:
    if is_pair(value):
        return read_range(value, what, finite=finite)
    number = exact(value, what)
    return number, number


def read_start(given: Any, systems: Sequence[System]) -> dict[Variable, Interval]:
    """Values or ranges for some states, within the initial box of every one of those systems."""
    ranges = _ranges(given, "start", systems[0].shown_states, "a state")
    start = {state: outer(ends) for state, ends in ranges.items()}
    for system in systems:
        for state, (low, high) in start.items():
            least, most = system.initial_box[state]
            if not least <= low <= high <= most:
                raise BoundwiseError(
                    f"the start of {state.name!r} is not within its initial range "
                    f"[{least:g}, {most:g}]. Narrow it, or widen initial."
                )
    return start


def _ranges(
    given: Any, argument: str, allowed: tuple[Variable, ...], kind: str
) -> dict[Variable, Range]:
    keys = {key: variable for variable in allowed for key in (variable.symbol, variable.name)}
    ranges = {}
    given = matrices.values(given, argument)
    for key, value in as_mapping(given, argument, "{symbol: (lower, upper)}").items():
        if key not in keys:
            if name_of(key) in keys:
                raise BoundwiseError(
                    f"the {name_of(key)!r} in {argument} is not the declared symbol of that name: "
                    "its assumptions (such as real=True) differ. Use the same symbol throughout."
                )
            raise BoundwiseError(
                f"{argument} has an entry for {name_of(key)!r}, which is not {kind}. Its keys "
                f"may be {listing(variable.name for variable in allowed)}."
            )
        if (variable := keys[key]) in ranges:
            raise BoundwiseError(f"{argument} has two entries for {variable.name!r}. Remove one.")
        what = f"the {argument} range of {variable.name!r}"
        point_allowed = argument != "domain"
        ranges[variable] = (
            _value_or_range(value, what, False) if point_allowed else read_range(value, what)
        )
    return ranges


def _periods(given: Any, outputs: Mapping[str, Any]) -> dict[str, Number]:
    periods = {}
    for key, value in as_mapping(given, "periods", "{output name: period}").items():
        if name_of(key) not in outputs:
            raise unknown_name("output", name_of(key), outputs)
        if name_of(key) in periods:
            raise BoundwiseError(f"periods has two entries for {name_of(key)!r}. Remove one.")
        periods[name_of(key)] = positive(value, f"the period of output {name_of(key)!r}")
    return periods
