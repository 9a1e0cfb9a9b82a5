"""What a sampled ODE does between its samples, as quantities of the lifted plant.

The identity in `plants/flow.py` leaves two remainders in each state's equation. This module bounds
their widths for design, and encloses the state remainder for the step.
"""

import math
from collections.abc import Mapping

import sympy as sp

from ..arithmetic import intervals as iv
from ..arithmetic.exact import doubles
from ..arithmetic.upper_bounds import upward
from ..expressions.graph import Node, Variable
from ..expressions.ranges import width
from ..inclusion.branch_and_bound import Bounder
from ..inclusion.forms import Enclosures, Value, add_multiple, at_once
from ..plants.flow import Flow, Weight
from ..plants.flow_kernels import add_averaged
from .terms import Kind, Quantity, TermAnalysis, WidthBound


def remainder_quantities(flow: Flow, analysis: TermAnalysis) -> list[Quantity]:
    """The state remainders, and then the noise remainders."""
    return [
        *(_state_remainder(flow, analysis, variable) for variable in flow.weights),
        *(_noise_remainder(flow, analysis, *pair) for pair in flow.noise_remainders.items()),
    ]


def enclose_state_remainders(
    flow: Flow, analysis: TermAnalysis, now: Enclosures, during: Enclosures
) -> dict[Variable, Value]:
    """From the box at the sample, and the a priori enclosure of the whole period."""
    compute, enclosures = now.compute, {}
    rates = {j: analysis.summand(sp.S.One, node) for j, node in flow.rates.items()}
    for remainder, weights in flow.weights.items():
        by_rate = by_change = (0.0, 0.0)
        for j, weight in weights.items():
            rate = during.mean_value_form(flow.rates[j], rates[j].slopes)
            rate = compute(iv.intersect, rate, rates[j].range)
            change = add_multiple(
                compute, during.natural(flow.moving[j]), -1, now.natural(flow.moving[j])
            )
            by_rate = compute(
                add_averaged, by_rate, doubles(weight.late_mean), weight.late_spread, rate
            )
            by_change = compute(
                add_averaged, by_change, doubles(weight.mean), weight.spread, change
            )
        enclosures[remainder] = compute(iv.intersect, by_rate, by_change)
    return enclosures


def _state_remainder(flow: Flow, analysis: TermAnalysis, variable: Variable) -> Quantity:
    weights = flow.weights[variable]
    proved = _state_remainder_bounds(flow, analysis, weights, analysis.proved)
    has_slopes = any(bound.slopes for bound in proved)
    nominal = (
        () if has_slopes else _state_remainder_bounds(flow, analysis, weights, analysis.nominal)
    )
    return Quantity(Kind.TERM, flow.labels[variable], variable, proved, nominal_bounds=nominal)


def _state_remainder_bounds(
    flow: Flow, analysis: TermAnalysis, weights: Mapping[int, Weight], bounder: Bounder
) -> tuple[WidthBound, ...]:
    """The finite width bounds of `by_rate` and `by_change` above, on the bounder's box."""
    natural = Enclosures(bounder.box).natural
    # The a priori enclosure is wider than the box by at most this: `sweep` uses the natural form.
    travel = [
        doubles(flow.step)[1] * width(at_once(iv.hull, natural(node), (0.0, 0.0)))
        for node in flow.derivatives.values()
    ]
    summands = [
        analysis.summand(sp.Rational(weight.late_spread), flow.rates[j], bounder)
        for j, weight in weights.items()
    ]
    by_rate = [
        WidthBound(
            upward(bound.constant + sum(g * travel[i] for i, g in bound.slopes.items())),
            bound.slopes,
        )
        for bound in analysis.width_bounds(summands, bounder.box)
    ]
    changes = [w.spread * 2 * width(natural(flow.moving[j])) for j, w in weights.items()]
    by_change = WidthBound(upward(sum(changes)))
    return tuple(bound for bound in (*by_rate, by_change) if math.isfinite(bound.constant))


def _noise_remainder(
    flow: Flow, analysis: TermAnalysis, variable: Variable, expression: Node
) -> Quantity:
    label = flow.labels[variable]
    if all(v not in flow.derivatives and v in flow.box for v in expression.variables):
        ends = analysis.proved.range(expression)
        return Quantity(Kind.FIXED, label, variable, (WidthBound(width(ends)),), ends)
    summands = analysis.summands(expression)
    proved = analysis.width_bounds(summands, analysis.proved.box)
    nominal = analysis.width_bounds(
        analysis.summands(expression, analysis.nominal), analysis.nominal.box
    )
    return Quantity(
        Kind.TERM, label, variable, proved, summands=tuple(summands), nominal_bounds=nominal
    )
