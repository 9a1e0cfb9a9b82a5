"""Enclosures of expressions over a box: the natural form, and the mean-value form.

They are written against `compute`, which either runs an interval kernel now or adds a call of it
to the observer's step.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..arithmetic import intervals as iv
from ..arithmetic.exact import Number, as_factor, doubles
from ..arithmetic.primitives import Interval
from ..expressions.derivatives import Gradients
from ..expressions.graph import (
    Application,
    Kernel,
    Linear,
    Node,
    Variable,
    repeated_variables,
    walk,
)
from ..expressions.ranges import WHOLE_LINE, Box

Value = Any  # An Interval, or whatever stands for one in a step program.
Compute = Callable[..., Value]


def at_once(kernel: Kernel, *args: Any) -> Interval:
    with np.errstate(all="ignore"):
        return kernel(*args)


def add_multiple(compute: Compute, total: Value | None, factor: Number, value: Value) -> Value:
    """total + factor * value, where None is an empty total."""
    if factor == 1:
        return value if total is None else compute(iv.add, total, value)
    if factor == -1:
        return compute(iv.negate, value) if total is None else compute(iv.subtract, total, value)
    double = as_factor(factor)
    if double is None:
        return add_multiple(compute, total, 1, compute(iv.multiply, doubles(factor), value))
    kernel = iv.add_scaled if double > 0 else iv.subtract_scaled
    return compute(kernel, (0.0, 0.0) if total is None else total, abs(double), value)


def add_terms(
    compute: Compute, total: Value | None, terms: Iterable[tuple[Number, Value]]
) -> Value:
    # A step program folds constants that come first, and a unit coefficient starts a sum for free.
    for factor, value in sorted(terms, key=lambda t: (not isinstance(t[1], tuple), t[0] != 1)):
        total = add_multiple(compute, total, factor, value)
    return (0.0, 0.0) if total is None else total


class Enclosures:
    """The enclosures of any expressions over one box."""

    def __init__(
        self,
        box: Mapping[Any, Value],
        compute: Compute = at_once,
        gradients: Gradients | None = None,
    ) -> None:
        self.box, self.compute = box, compute
        self._gradients = gradients or Gradients()
        self._values: dict[Node, Value] = {}

    def natural(self, root: Node) -> Value:
        for node in walk([root], self._values):
            self._values[node] = self._enclose(node)
        return self._values[root]

    def _enclose(self, node: Node) -> Value:
        args = [self._values[arg] for arg in node.args]
        if isinstance(node, Application):
            return self.compute(node.operation.enclosure, *args, *node.extra)
        if not isinstance(node, Linear):
            return self.box[node]
        total = doubles(node.offset) if node.offset != 0 or not args else None
        return add_terms(self.compute, total, zip(node.coefficients, args, strict=True))

    def mean_value_form(self, root: Node, slopes: Box | None = None) -> Value:
        """The natural form, narrowed by the monotone and mean-value forms.

        `slopes` may hold bounds proved on a larger box; then only the variables in it are varied.
        Up to rounding, the result is no wider than the sum of max |slope| * width over all
        variables, which is what certificates count on.
        """
        compute, natural = self.compute, self.natural(root)
        varied = [
            variable
            for variable in repeated_variables(root)
            if slopes is None or variable in slopes
        ]
        if not varied:
            return natural
        lowest: dict[Variable, Value] = {}
        highest: dict[Variable, Value] = {}
        unsigned: dict[Variable, Value] = {}
        for variable in varied:
            side, known = self.box[variable], WHOLE_LINE if slopes is None else slopes[variable]
            is_signed = known[0] >= 0 or known[1] <= 0
            if not is_signed and variable not in self._gradients.of(root):
                known, is_signed = (0.0, 0.0), True  # It cancels, which the natural form misses.
            if is_signed:
                ends = compute(iv.lower_corner, side), compute(iv.upper_corner, side)
                lowest[variable], highest[variable] = ends if known[0] >= 0 else ends[::-1]
            else:
                expression = self._gradients.of(root)[variable]
                slope = unsigned[variable] = compute(iv.intersect, self.natural(expression), known)
                lowest[variable] = compute(iv.centre_for_lower, side, slope)
                highest[variable] = compute(iv.centre_for_upper, side, slope)

        def from_point(point: dict[Variable, Value]) -> Value:
            box = {variable: point.get(variable, self.box[variable]) for variable in root.variables}
            total = Enclosures(box, compute).natural(root)
            for variable, slope in unsigned.items():
                total = compute(
                    iv.add_mean_value, total, slope, self.box[variable], point[variable]
                )
            return total

        return compute(iv.intersect_ends, natural, from_point(lowest), from_point(highest))
