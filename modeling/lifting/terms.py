"""The quantities in a lifted plant's equations, and bounds on how wide each one can be.

A nonlinear term is split into a slope and a remainder, whose widths are bounded on the domain.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import sympy as sp

from ..arithmetic import intervals as iv
from ..arithmetic.exact import Number, doubles, short
from ..arithmetic.primitives import INF, Interval
from ..arithmetic.upper_bounds import magnitude_of, upward
from ..expressions import operations as ops
from ..expressions.graph import (
    Application,
    Node,
    Variable,
    apply,
    combine,
    describe,
    offset_of,
    ordered,
    size,
    terms_of,
)
from ..expressions.ranges import WHOLE_LINE, Box, is_finite, width
from ..inclusion.abstraction import band_slope
from ..inclusion.branch_and_bound import FOR_DESIGN, Bounder, coarsen
from ..inclusion.forms import at_once
from ..plants.system import System

LARGE_SUM = 60  # Operations. A larger sum is enclosed term by term, and not as one expression.


class Kind(Enum):
    TRACKED = "a state, or a direction M x"
    READING = "a measured output"
    FIXED = "something whose enclosure never changes, such as a noise"
    UNKNOWN = "an unknown input or the call of an unknown function"
    TERM = "an expression that is enclosed at every step"


@dataclass(frozen=True)
class WidthBound:
    """width <= constant + sum of slope * (width of the tracked quantity with that index)."""

    constant: float
    slopes: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Summand:
    """One part of a nonlinear term, with what is proved of it on the domain."""

    factor: Number
    node: Node
    range: Interval
    slopes: Box  # In every variable but the known inputs.


@dataclass(frozen=True, eq=False)
class Quantity:
    kind: Kind
    label: str
    node: Node
    width_bounds: tuple[WidthBound, ...]  # Each one holds for the enclosure that a step stores.
    range: Interval = WHOLE_LINE
    summands: tuple[Summand, ...] = ()
    # These hold near the initial box only. They may choose multipliers, and prove nothing.
    nominal_bounds: tuple[WidthBound, ...] = ()

    @property
    def fixed_width(self) -> float:
        """Its width when nothing is known of the state."""
        return min(
            (bound.constant for bound in self.width_bounds if not bound.slopes),
            default=INF,
        )


def constant_width_bound(ends: Interval) -> tuple[WidthBound, ...]:
    return (WidthBound(width(ends)),) if is_finite(ends) else ()


def nominal_box(system: System) -> dict[Variable, Interval]:
    """A finite box to design around where the domain is infinite."""
    box = dict(system.box)
    for variable, (low, high) in box.items():
        if not is_finite((low, high)):
            low, high = system.initial_box.get(variable, (low, high))
            low = low if math.isfinite(low) else min(-1.0, high - 2)
            box[variable] = low, high if math.isfinite(high) else max(1.0, low + 2)
    return box


class TermAnalysis:
    """Bounds nonlinear terms, and what remains of them once a slope is taken out."""

    def __init__(self, system: System, form: str) -> None:
        self.system, self._form = system, form
        self.proved = Bounder(system.box, FOR_DESIGN)
        self.nominal = self.proved.on(nominal_box(system))
        self._index = {variable: i for i, variable in enumerate(system.states)}
        self._known = frozenset(system.inputs)

    def is_known(self, node: Node) -> bool:
        return node.variables <= self._known

    def summand(self, factor: Number, node: Node, bounder: Bounder | None = None) -> Summand:
        bounder = bounder or self.proved
        slopes = bounder.slopes(node, node.variables - self._known)
        rounded = {variable: coarsen(slope) for variable, slope in slopes.items()}
        return Summand(factor, node, coarsen(bounder.range(node)), rounded)

    def summands(self, node: Node, bounder: Bounder | None = None) -> list[Summand]:
        terms = terms_of(node)
        known = [(c, term) for term, c in terms.items() if self.is_known(term)]
        rest = [(c, term) for term, c in terms.items() if not self.is_known(term)]
        if len(rest) > 1 and size(node) <= LARGE_SUM:
            rest = [(sp.S.One, combine(rest))]
        return [self.summand(factor, term, bounder) for factor, term in known + rest]

    def width_bounds(self, summands: Iterable[Summand], box: Box) -> tuple[WidthBound, ...]:
        """The bound from the range and the bound from the slopes, each where it is finite."""
        spread, constant, slopes = 0.0, 0.0, defaultdict[int, float](float)
        for summand in summands:
            factor = magnitude_of(doubles(summand.factor))
            spread += 0.0 if self.is_known(summand.node) else factor * width(summand.range)
            for variable, slope in summand.slopes.items():
                if magnitude_of(slope) and variable in self._index:
                    slopes[self._index[variable]] += factor * magnitude_of(slope)
                elif magnitude_of(slope) and width(box[variable]):
                    constant += factor * magnitude_of(slope) * width(box[variable])
        width_bounds = [
            WidthBound(upward(spread)),
            WidthBound(upward(constant), {i: upward(g) for i, g in slopes.items()}),
        ]
        return tuple(
            bound
            for bound in width_bounds
            if math.isfinite(bound.constant + sum(bound.slopes.values()))
        )

    def term_and_remainders(
        self, node: Node, in_output: bool
    ) -> tuple[Quantity, list[tuple[dict[Variable, Number], Quantity]]]:
        """The term, and each remainder `term - slope x` with its slope."""
        summands = self.summands(node)
        if self._is_attacked(node) and not self.width_bounds(summands, self.proved.box):
            return self._quantity(describe(node), node, summands, [], sloped=True), []  # Lumped.
        steep = any(
            not is_finite(slope) for summand in summands for slope in summand.slopes.values()
        )
        nominal_summands = self.summands(node, self.nominal) if steep else []
        centres = [
            self._centre(summand, nominal)
            for summand, nominal in zip(summands, nominal_summands or summands, strict=True)
        ]
        choices = [centres] if any(centres) else []
        if in_output and all(is_finite(self.system.box[variable]) for variable in node.variables):
            bands = [self._band(summand) for summand in summands]
            choices += [bands] if any(bands) and bands != centres else []

        label = describe(node)
        term = self._quantity(label, node, summands, nominal_summands, sloped=not any(centres))
        remainders = []
        for slopes in choices:
            total: dict[Variable, Number] = defaultdict(lambda: sp.S.Zero)
            for summand, slope in zip(summands, slopes, strict=True):
                for variable, value in slope.items():
                    total[variable] += summand.factor * value
            remainder = self._quantity(
                f"{label} less its slope",
                node - combine((value, variable) for variable, value in total.items()),
                [
                    self._less_slope(*pair, self.proved)
                    for pair in zip(summands, slopes, strict=True)
                ],
                [
                    self._less_slope(*pair, self.nominal)
                    for pair in zip(nominal_summands, slopes, strict=False)
                ],
                sloped=True,
            )
            remainders.append((dict(total), remainder))
        return term, remainders + self._rounding_remainders(label, node)

    def _rounding_remainders(
        self, label: str, node: Node
    ) -> list[tuple[dict[Variable, Number], Quantity]]:
        """floor(a) has no slope, but it is a less a fraction, whose range is bounded like a noise's."""
        floors: dict[Node, Node] = {
            term: term.args[0] - apply(ops.FRACTION, *term.args)
            for term in terms_of(node)
            if isinstance(term, Application) and term.operation is ops.FLOOR
        }
        parts = ((c, floors.get(term, term)) for term, c in terms_of(node).items())
        unrounded = combine(parts, offset_of(node))
        slope = {
            v: c
            for v, c in terms_of(unrounded).items()
            if isinstance(v, Variable) and v in self._index
        }
        if not (floors and slope):
            return []
        rest = unrounded - combine((value, state) for state, value in slope.items())
        summands = [self.summand(sp.S.One, rest)]
        return [(slope, self._quantity(f"{label} less its slope", rest, summands, [], sloped=True))]

    def _is_attacked(self, node: Node) -> bool:
        unknown_inputs = node.variables.intersection(self.system.unknown_inputs)
        return not all(is_finite(self.system.box[variable]) for variable in unknown_inputs)

    def _quantity(
        self,
        label: str,
        node: Node,
        summands: Sequence[Summand],
        nominal_summands: Sequence[Summand],
        sloped: bool,
    ) -> Quantity:
        width_bounds = self.width_bounds(summands, self.proved.box)
        # A term that is unbounded because it holds an unknown input must cancel, near any box.
        nominal_bounds = (
            self.width_bounds(nominal_summands, self.nominal.box)
            if nominal_summands and not self._is_attacked(node)
            else ()
        )
        if not sloped:  # The remainder carries the bound from the slopes.
            width_bounds, nominal_bounds = (
                tuple(bound for bound in bounds if not bound.slopes)
                for bounds in (width_bounds, nominal_bounds)
            )
        return Quantity(
            Kind.TERM,
            label,
            node,
            width_bounds,
            summands=tuple(summands),
            nominal_bounds=nominal_bounds,
        )

    def _centre(self, summand: Summand, nominal: Summand) -> dict[Variable, Number]:
        centre = {}
        for state in ordered(summand.slopes.keys() & self._index.keys()):
            low, high = (
                summand.slopes[state] if is_finite(summand.slopes[state]) else nominal.slopes[state]
            )
            if not is_finite((low, high)):
                continue
            if self._form == "jss":
                centre[state] = sp.Rational(low if abs(low) < abs(high) else high)
            elif abs(low + high) > 1e-6 * (high - low):
                centre[state] = short(low / 2 + high / 2)
        return {state: value for state, value in centre.items() if value != 0}

    def _band(self, summand: Summand) -> dict[Variable, Number]:
        slope = band_slope(summand.node, self.system.box, self.system.states)
        return {state: short(value, 5) for state, value in slope.items() if value}

    def _less_slope(
        self, summand: Summand, slope: Mapping[Variable, Number], bounder: Bounder
    ) -> Summand:
        if not slope:
            return summand
        node = summand.node - combine((value, variable) for variable, value in slope.items())
        slopes = {
            variable: at_once(iv.subtract, bounds, doubles(slope[variable]))
            if variable in slope
            else bounds
            for variable, bounds in summand.slopes.items()
        }
        return Summand(summand.factor, node, coarsen(bounder.range(node)), slopes)
