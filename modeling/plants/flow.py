"""An ODE as a sampled plant, exactly.

With x' = A x + g(x, u, w) and K(t) = exp(A (h - t)),

    x[k+1] = Phi x[k] + Gamma mean g(x[k], u, w(t)) + drift + ripple

where the drift comes from x moving within the period, and the ripple from w varying within it.
docs/continuous.md derives the enclosures of both.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from ..arithmetic import intervals as iv
from ..arithmetic.exact import Number, doubles
from ..arithmetic.primitives import INF
from ..arithmetic.upper_bounds import magnitude_of, upward
from ..expressions.graph import Node, Variable
from ..expressions.ranges import Box, is_finite, width
from ..inclusion.forms import Compute, Enclosures, Value, add_multiple, at_once
from ..lifting.terms import Kind, Quantity, Summand, TermAnalysis, WidthBound
from .flow_kernels import add_averaged, inflate, still_inside

if TYPE_CHECKING:
    from .system import System

TRIES = 6


@dataclass(frozen=True)
class Weight:
    """How one component of g reaches one state over a period."""

    mean: Number  # The integral of K.
    spread: float  # At least the integral of |K|.
    late_mean: Number  # The integral of t K.
    late_spread: float  # At least the integral of t |K|.


@dataclass(frozen=True, eq=False)
class Flow:
    step: Number
    derivatives: Mapping[Variable, Node]  # As the user wrote them.
    moving: Mapping[int, Node]  # For each component of g, its terms that hold the state.
    rates: Mapping[int, Node]  # D: how fast each of those changes along a trajectory.
    weights: Mapping[Variable, Mapping[int, Weight]]  # By drift, then by component.
    noise_remainders: Mapping[Variable, Node]
    box: Box  # Of the variables introduced here.

    def sweep(
        self,
        compute: Compute,
        start: Mapping[Variable, Value],
        tube: Mapping[Variable, Value],
        domain: Box,
    ) -> dict[Variable, Value]:
        """Picard's map: where the state can get to in a period, while it stays in the tube."""
        inside = {each: compute(iv.intersect, side, domain[each]) for each, side in tube.items()}
        speeds = Enclosures({**start, **inside}, compute)
        period = (0.0, doubles(self.step)[1])
        reached = {}
        for each, node in self.derivatives.items():
            travel = compute(iv.multiply, period, speeds.natural(node))
            reached[each] = compute(
                iv.intersect, compute(iv.add, start[each], travel), domain[each]
            )
        return reached

    def attempt(
        self,
        compute: Compute,
        start: Mapping[Variable, Value],
        tube: Mapping[Variable, Value],
        domain: Box,
    ) -> tuple[dict[Variable, Value], Value]:
        """The next tube, and whether it is proved to hold the state for the whole period."""
        wider = {each: compute(inflate, side) for each, side in tube.items()}
        reached, verdict = self.sweep(compute, start, wider, domain), (1.0, 1.0)
        for each, side in reached.items():
            verdict = compute(still_inside, verdict, side, wider[each])
        return reached, verdict

    def state_remainders(
        self, now: Enclosures, during: Enclosures, rates: Mapping[int, Summand]
    ) -> dict[Variable, Value]:
        """Enclose each drift, from the box at the sample and a box for the whole period."""
        compute, found = now.compute, {}
        for each, weights in self.weights.items():
            by_rate = by_change = (0.0, 0.0)
            for j, weight in weights.items():
                rate = during.mean_value_form(self.rates[j], rates[j].slopes)
                rate = compute(iv.intersect, rate, rates[j].range)
                change = add_multiple(
                    compute, during.natural(self.moving[j]), -1, now.natural(self.moving[j])
                )
                by_rate = compute(
                    add_averaged, by_rate, doubles(weight.late_mean), weight.late_spread, rate
                )
                by_change = compute(
                    add_averaged, by_change, doubles(weight.mean), weight.spread, change
                )
            found[each] = compute(iv.intersect, by_rate, by_change)
        return found

    def rate_summands(self, analysis: TermAnalysis) -> dict[int, Summand]:
        return {j: analysis.summand(sp.S.One, node) for j, node in self.rates.items()}

    def quantities(self, analysis: TermAnalysis) -> list[Quantity]:
        found = []
        for each, weights in self.weights.items():
            width_bounds = self._drift_laws(analysis, weights, guess=False)
            sloped = any(width_bound.slopes for width_bound in width_bounds)
            nominal_bounds = () if sloped else self._drift_laws(analysis, weights, guess=True)
            found.append(
                Quantity(Kind.TERM, each.name, each, width_bounds, nominal_bounds=nominal_bounds)
            )
        for each, node in self.noise_remainders.items():
            if all(v not in self.derivatives and v in self.box for v in node.variables):
                ends = analysis.proved.range(node)
                found.append(
                    Quantity(Kind.FIXED, each.name, each, (WidthBound(width(ends)),), ends)
                )
                continue
            summands = analysis.summands(node)
            width_bounds = analysis.width_bounds(summands, analysis.proved.box)
            nominal_bounds = analysis.width_bounds(
                analysis.summands(node, analysis.nominal), analysis.nominal.box
            )
            found.append(
                Quantity(
                    Kind.TERM,
                    each.name,
                    each,
                    width_bounds,
                    summands=tuple(summands),
                    nominal_bounds=nominal_bounds,
                )
            )
        return found

    def _drift_laws(
        self, analysis: TermAnalysis, weights: Mapping[int, Weight], guess: bool
    ) -> tuple[WidthBound, ...]:
        bounder = analysis.nominal if guess else analysis.proved
        natural = Enclosures(bounder.box).natural
        # The tube is wider than the box by at most this, since `sweep` uses the natural form.
        travel = [
            doubles(self.step)[1] * width(at_once(iv.hull, natural(node), (0.0, 0.0)))
            for node in self.derivatives.values()
        ]
        summands = [
            analysis.summand(sp.Rational(weight.late_spread), self.rates[j], bounder)
            for j, weight in weights.items()
        ]
        width_bounds = [
            WidthBound(
                upward(
                    width_bound.constant + sum(g * travel[i] for i, g in width_bound.slopes.items())
                ),
                width_bound.slopes,
            )
            for width_bound in analysis.width_bounds(summands, bounder.box)
        ]
        changes = [w.spread * 2 * width(natural(self.moving[j])) for j, w in weights.items()]
        width_bounds.append(WidthBound(upward(sum(changes))))
        return tuple(
            width_bound for width_bound in width_bounds if math.isfinite(width_bound.constant)
        )


def encloses_a_period(system: System, flow: Flow, state: Box) -> bool:
    """Whether Picard's map finds a finite tube from that box, with inputs at rest if unbounded."""
    start = {
        each: side if is_finite(side) else (rest := min(max(0.0, side[0]), side[1]), rest)
        for each, side in {**system.box, **state}.items()
    }
    tube = flow.sweep(at_once, start, state, system.box)
    for _ in range(TRIES):
        tube, verdict = flow.attempt(at_once, start, tube, system.box)
        if verdict[0]:
            return all(magnitude_of(side) < INF for side in tube.values())
    return False
