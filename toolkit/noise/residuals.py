"""By how much a log's reference columns miss each equation, beside what the noise allows.

These are computed in floating point, and describe one log. No proof rests on them.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np
from flint import arb
from numpy.typing import NDArray

from ..modeling.arithmetic.exact import doubles, precise
from ..modeling.arithmetic.primitives import INF, Interval
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, listing
from ..modeling.expressions import operations as ops
from ..modeling.expressions.derivatives import Gradients
from ..modeling.expressions.graph import (
    ZERO,
    Node,
    Variable,
    combine,
    ordered,
    repeated_variables,
    terms_of,
)
from ..modeling.expressions.ranges import WHOLE_LINE
from ..modeling.expressions.unknown_functions import Call
from ..modeling.inclusion.forms import Enclosures
from ..modeling.plants.delays import origin_of
from ..modeling.plants.noise_ranges import LARGEST_FACTOR, noise_variables
from ..modeling.plants.outliers import Outliers
from ..modeling.plants.system import System, leaves
from ..modeling.simulation.evaluation import Evaluator
from ..modeling.simulation.integration import PIECES, _with_cvodes
from ..results.arrays import Log
from .allowances import allowance
from .references import Headers

TIGHTER_SHARES = (0.99, 0.95, 0.9, 0.8)  # Of the rows, that a tighter range may be chosen to hold.
MOST_TIGHTER, USUAL_TIGHTER = 2, 0.75
ROUNDING = 1e-12  # Relative to the values compared. A miss by less than this does not count.
DUST = 1e-290  # Outward rounding turns an end at zero into a number below this.

Steps = NDArray[np.intp]
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Candidate:
    """The equation's range under one factor on its noises, and how the log fits that."""

    factor: float
    ends: Interval | None  # None if they change from row to row.
    outside: int
    allowance: Outliers | None  # For an output.


@dataclass(frozen=True, eq=False)
class Residual:
    """Of one equation, with each noise at its pivot. The arrays have one entry for each step.

    `values` is NaN where something is missing, and infinite where the equation is undefined.
    """

    name: str
    is_output: bool
    values: Array
    lower: Array  # What the declared noise allows; NaN if that is not known.
    upper: Array
    outside: Steps  # The steps on which the residual is beyond that.
    candidates: tuple[Candidate, ...]  # The widest first. The declared one has the factor 1.
    unchecked: int  # Readings without a reference or an input.

    @property
    def count(self) -> int:
        return int((~np.isnan(self.values)).sum())

    @property
    def allowance(self) -> Outliers | None:
        """That of the declared range."""
        return next((c.allowance for c in self.candidates if c.factor == 1), None)

    @property
    def is_exact(self) -> bool:
        """Whether the equation has no noise, and the log meets it up to rounding."""
        widths = (self.upper - self.lower)[~np.isnan(self.values)]
        return not len(self.outside) and bool((widths < DUST).all())

    def quantile(self, share: float) -> float:
        """The least size that this share of the residuals keeps within."""
        return _quantile(abs(self.values[~np.isnan(self.values)]), share)


def residuals_of(
    system: System,
    log: Log,
    references: Mapping[str, Array],
    headers: Headers,
    progress: Progress,
) -> tuple[list[Residual], dict[str, str]]:
    """Those that the references allow; and for every other equation, what it lacks."""
    fits = _Fits(system, log, references, progress)
    residuals, lacking = [], {}
    for equation in _equations(system):
        needed = ordered(equation.reads.union(filter(None, [equation.state])))
        if calls := [v.function.name for v in needed if isinstance(v, Call)]:
            lacking[equation.label] = f"holds the unknown function {listing(dict.fromkeys(calls))}"
        elif absent := [v for v in needed if v not in fits.columns and v not in system.noise]:
            wanted = {headers[origin_of(v, system.registers)[0].name][0] for v in absent}
            lacking[equation.label] = f"needs {listing(sorted(wanted))}"
        elif (residual := fits.residual(equation)).count:
            residuals.append(residual)
        else:
            lacking[equation.label] = "has no row with all of its values"
    return residuals, lacking


def label_of(name: str, is_output: bool) -> str:
    return f"output {name}" if is_output else f"next {name}"


@dataclass(frozen=True)
class _Equation:
    name: str
    state: Variable | None  # None for an output.
    node: Node
    reads: frozenset[Variable]
    period: float | None

    @property
    def label(self) -> str:
        return label_of(self.name, self.state is None)


def _equations(system: System) -> Iterator[_Equation]:
    for state in system.shown_states:
        node = system.dynamics[state]
        period = math.tau if state in system.angles else None
        if system.flow:
            node, reads = _to_second_order(system, node), _upstream(system, state)
        else:
            reads = leaves(node)
        yield _Equation(state.name, state, node, frozenset(reads), period)
    for name, node in system.outputs.items():
        period = float(system.periods[name]) if name in system.periods else None
        yield _Equation(name, None, node, frozenset(leaves(node)), period)


def _upstream(system: System, state: Variable) -> set[Variable]:
    """All that moves a state of an ODE within a period."""
    assert system.flow is not None
    derivatives, reached = system.flow.derivatives, {state}
    while more := leaves(*(derivatives[x] for x in reached if x in derivatives)) - reached:
        reached |= more
    return reached


def _to_second_order(system: System, node: Node) -> Node:
    """An ODE's next value with its remainders spelled out, to show how far the noise moves it."""
    assert system.flow is not None
    drifts = {
        remainder: combine((w.late_mean, system.flow.rates[j]) for j, w in weights.items())
        for remainder, weights in system.flow.weights.items()
    }
    return ops.substitute([node], {**drifts, **system.flow.noise_remainders})[0]


def _columns(system: System, log: Log, references: Mapping[str, Array]) -> dict[Variable, Array]:
    """Each variable whose value the log tells. A delayed one is missing on the first steps."""
    steps = len(log.given)
    columns = dict(zip(system.given_inputs, log.given.T[len(system.outputs) :], strict=True))
    for variable in (*system.shown_states, *system.unknown_inputs, *system.parameters):
        if variable.name in references:
            columns[variable] = references[variable.name]
    time = np.arange(steps) * float(system.dt or 1)
    if system.step_length is not None and log.elapsed is not None:
        elapsed = log.elapsed.mean(axis=1)
        columns[system.step_length], time = np.append(elapsed[1:], np.nan), np.cumsum(elapsed)
    if system.time is not None:
        columns[system.time] = time
    delays = {v: (delayed.signal, delayed.steps) for v, delayed in system.delayed_inputs.items()}
    delays |= {v: origin_of(v, system.registers) for v in system.registers}
    for variable, (signal, lag) in delays.items():
        if signal in columns:
            columns[variable] = np.append(np.full(lag, np.nan), columns[signal])[:steps]
    return columns


class _Fits:
    """Holds each equation against a log."""

    def __init__(
        self, system: System, log: Log, references: Mapping[str, Array], progress: Progress
    ) -> None:
        self._system, self._progress, self._steps = system, progress, len(log.given)
        self._readings = dict(zip(system.outputs, log.given.T, strict=False))
        self.columns = _columns(system, log, references)
        self._pivots = {v: doubles(pivot)[0] for v, (_, pivot) in noise_variables(system).items()}

    def residual(self, equation: _Equation) -> Residual:
        if equation.state is None:
            actual = self._readings[equation.name]
        else:
            actual = np.append(self.columns[equation.state][1:], np.nan)
        is_present = complete = ~np.isnan(actual)
        for variable in equation.reads & self.columns.keys():
            complete = complete & ~np.isnan(self.columns[variable])
        rows = np.flatnonzero(complete)
        expected = self._expected(equation, rows)
        values = actual[rows] - expected
        if equation.period:
            values -= equation.period * np.round(values / equation.period)
        values[np.isnan(values)] = INF
        slack = ROUNDING * (abs(actual[rows]) + abs(np.nan_to_num(expected)))

        def on_steps(on_rows: Array) -> Array:
            everywhere = np.full(self._steps, np.nan)
            everywhere[rows] = on_rows
            return everywhere

        def fit(factor: float, ends: Array) -> tuple[Candidate, Steps]:
            lower, upper = ends
            within = (lower - slack <= values) & (values <= upper + slack)
            outside = on_steps(~within) == 1
            is_steady = len(rows) and (np.ptp(ends, axis=1) <= 1e-9 * abs(ends).max()).all()
            candidate = Candidate(
                factor,
                (float(lower[0]), float(upper[0])) if is_steady else None,
                int(outside.sum()),
                allowance(outside[is_present]) if equation.state is None else None,
            )
            return candidate, np.flatnonzero(outside)

        noisy = combine(
            (coefficient, term)
            for term, coefficient in terms_of(equation.node).items()
            if not term.variables.isdisjoint(self._pivots)
        )
        is_output = equation.state is None
        unchecked = int(is_present.sum()) - len(rows) if is_output else 0
        if noisy is ZERO and not is_output and not equation.reads.isdisjoint(self._system.noise):
            # The noise of an ODE reaches this state only beyond the second order.
            unknown = np.full(self._steps, np.nan)
            return Residual(
                equation.name, False, on_steps(values), unknown, unknown, rows[:0], (), unchecked
            )
        centre = self._enclosures(equation, noisy, rows, 0.0).mean(axis=0)
        with np.errstate(all="ignore"):
            declared = self._enclosures(equation, noisy, rows, 1.0) - centre
            candidate, outside = fit(1.0, declared)
            others = [
                fit(factor, self._enclosures(equation, noisy, rows, factor) - centre)[0]
                for factor in (() if noisy is ZERO else _factors(values, slack, declared))
            ]
        candidates = tuple(sorted([candidate, *others], key=lambda c: -c.factor))
        lower, upper = map(on_steps, declared)
        return Residual(
            equation.name, is_output, on_steps(values), lower, upper, outside, candidates, unchecked
        )

    def _rows(
        self, equation: _Equation, variables: Sequence[Variable], rows: Steps
    ) -> Iterator[list[float]]:
        """The variables' values on each of those rows, with a noise at its pivot."""
        table = np.zeros((len(rows), len(variables)))
        for j, v in enumerate(variables):
            table[:, j] = self.columns[v][rows] if v in self.columns else self._pivots[v]
        for i, row in enumerate(table):
            if not i % 256:
                self._progress(f"Residuals of {equation.label}", i / len(rows))
            yield row.tolist()

    def _expected(self, equation: _Equation, rows: Steps) -> Array:
        """NaN where the equation has no value."""
        if equation.state is not None and self._system.flow:
            return self._integrated(equation, rows)
        variables = ordered(equation.reads)
        evaluate = Evaluator({equation.label: equation.node}, variables, {})
        with precise():
            return _on_rows(
                lambda row: float(evaluate([*map(arb, row)])[0]),
                self._rows(equation, variables, rows),
            )

    def _integrated(self, equation: _Equation, rows: Steps) -> Array:
        flow = self._system.flow
        assert flow is not None and equation.state is not None
        derivatives = {x: f for x, f in flow.derivatives.items() if x in equation.reads}
        others, count = ordered(equation.reads - derivatives.keys()), len(derivatives)
        advance = _with_cvodes(replace(flow, derivatives=derivatives), others)
        column = list(derivatives).index(equation.state)
        return _on_rows(
            lambda row: advance(np.array(row[:count]), np.tile(row[count:], (PIECES, 1)))[column],
            self._rows(equation, [*derivatives, *others], rows),
        )

    def _enclosures(self, equation: _Equation, noisy: Node, rows: Steps, factor: float) -> Array:
        """Shape (2, rows): the range of an equation's terms with noise, under that factor."""
        box = {
            v: (
                p + factor * (self._system.box[v][0] - p),
                p + factor * (self._system.box[v][1] - p),
            )
            for v, p in self._pivots.items()
            if v in noisy.variables
        }
        known = ordered(noisy.variables - box.keys())
        if not known:
            return np.tile(Enclosures(box).mean_value_form(noisy), (len(rows), 1)).T
        repeats = not box.keys().isdisjoint(repeated_variables(noisy))
        slopes, gradients = dict.fromkeys(box, WHOLE_LINE), Gradients()
        ends = np.empty((len(rows), 2))
        for i, row in enumerate(self._rows(equation, known, rows)):
            points = {variable: (x, x) for variable, x in zip(known, row, strict=True)}
            at_row = Enclosures(box | points, gradients=gradients)
            ends[i] = at_row.mean_value_form(noisy, slopes) if repeats else at_row.natural(noisy)
        return ends.T


def _on_rows(function: Callable[[list[float]], float], rows: Iterator[list[float]]) -> Array:
    values = []
    for row in rows:
        try:
            values.append(function(row))
        except BoundwiseError:
            values.append(np.nan)
    return np.array(values)


def _factors(values: Array, slack: Array, declared: Array) -> list[float]:
    """One that holds every row, and tighter ones than the declared, if the range is proportional."""
    reach = np.where(values < 0, -declared[0], declared[1])
    needed = np.where(abs(values) <= slack, 0.0, (abs(values) - slack) / np.maximum(reach, 0.0))
    needed = np.nan_to_num(needed, nan=INF, posinf=INF)
    whole, *tighter = (_rounded_up(_quantile(needed, share)) for share in (1, *TIGHTER_SHARES))
    tighter = [f for f in dict.fromkeys(tighter) if 0 < f < min(whole, 1)][:MOST_TIGHTER]
    factors = [whole] * (0 < whole <= LARGEST_FACTOR and whole != 1) + tighter
    return factors if min(factors, default=1) < 1 else [*factors, USUAL_TIGHTER]


def _quantile(values: Array, share: float) -> float:
    return float(np.quantile(values, share, method="inverted_cdf")) if len(values) else 0.0


def _rounded_up(factor: float) -> float:
    """To two digits."""
    return float(Context(2, ROUND_CEILING).create_decimal(repr(factor)))
