"""An ODE as a sampled plant, exactly, and the a priori enclosure of its state over one period.

With x' = A x + g(x, u, w) and K(t) = exp(A (h - t)),

    x[k+1] = Phi x[k] + Gamma mean g(x[k], u, w(t)) + state remainder + noise remainder

where the state remainder comes from x moving within the period, and the noise remainder from w
varying within it. `discretization.py` builds these terms, `lifting/intersample.py` bounds the
remainders, and docs/continuous.md derives both.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..arithmetic import intervals as iv
from ..arithmetic.exact import Number, doubles
from ..expressions.graph import Node, Variable
from ..expressions.ranges import Box
from ..inclusion.forms import Compute, Enclosures, Value
from .flow_kernels import inflate, still_inside

TRIES = 6  # Growing boxes, before the a priori enclosure falls back on the domain.


@dataclass(frozen=True)
class Weight:
    """How one component of g reaches one state over a period."""

    mean: Number  # The integral of K.
    spread: float  # At least the integral of |K|.
    late_mean: Number  # The integral of t K.
    late_spread: float  # At least the integral of t |K|.


@dataclass(frozen=True, eq=False)
class Flow:
    """What is kept of an ODE to bound it between samples. Integer keys are components of g."""

    step: Number
    derivatives: Mapping[Variable, Node]  # As the user wrote them.
    moving: Mapping[int, Node]  # For each component of g, its terms that hold the state.
    rates: Mapping[int, Node]  # D: how fast each of those changes along a trajectory.
    weights: Mapping[Variable, Mapping[int, Weight]]  # By state remainder, then by component.
    noise_remainders: Mapping[Variable, Node]
    box: Box  # Of the variables that the identity needs besides the user's.
    labels: Mapping[Variable, str]  # What a report calls each remainder.

    def sweep(
        self,
        compute: Compute,
        start: Mapping[Variable, Value],
        enclosure: Mapping[Variable, Value],
        domain: Box,
    ) -> dict[Variable, Value]:
        """Picard's map: where the state can get to in a period, while it stays in `enclosure`."""
        inside = {
            state: compute(iv.intersect, side, domain[state]) for state, side in enclosure.items()
        }
        speeds = Enclosures({**start, **inside}, compute)
        period = (0.0, doubles(self.step)[1])
        reached = {}
        for state, node in self.derivatives.items():
            travel = compute(iv.multiply, period, speeds.natural(node))
            reached[state] = compute(
                iv.intersect, compute(iv.add, start[state], travel), domain[state]
            )
        return reached

    def attempt(
        self,
        compute: Compute,
        start: Mapping[Variable, Value],
        enclosure: Mapping[Variable, Value],
        domain: Box,
    ) -> tuple[dict[Variable, Value], Value]:
        """The next enclosure, and whether it is proved to hold the state for the whole period."""
        wider = {state: compute(inflate, side) for state, side in enclosure.items()}
        reached, verdict = self.sweep(compute, start, wider, domain), (1.0, 1.0)
        for state, side in reached.items():
            verdict = compute(still_inside, verdict, side, wider[state])
        return reached, verdict
