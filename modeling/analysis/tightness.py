"""A search for slopes that are attained, to show how tight their bounds are. It proves nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arithmetic.exact import nearest, scalar
from ..arrays import Array
from ..expressions import operations as ops
from ..expressions.graph import Application, Linear, Node, Operation, walk
from .function_on_box import Problem

SAMPLES = 2000
STARTS = 3  # For each end of each entry, from the best samples.
REACH = 10.0  # How far the samples go along an infinite side.
_IPOPT = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 60, "tol": 1e-10},
}


@dataclass(frozen=True, eq=False)
class Tightness:
    """Proved Jacobian bounds, and the extreme slopes found at points of the box.

    The attained values are floating-point results of a local search, and NaN where it found none.
    """

    lower: Array
    upper: Array
    attained_lower: Array
    attained_upper: Array

    @property
    def ratio(self) -> Array:
        """Proved width over attained width; 1 where they differ by rounding alone."""
        with np.errstate(all="ignore"):
            proved, found = self.upper - self.lower, self.attained_upper - self.attained_lower
            scale = np.maximum(abs(self.attained_lower), abs(self.attained_upper))
            return np.where(proved - found <= 1e-13 * scale + 1e-100, 1.0, proved / found)


def search_slopes(problem: Problem) -> Tightness:
    import casadi

    lower, upper = problem.jacobian()
    x = casadi.SX.sym("x", len(problem.box))
    low, high = np.array(list(problem.box.values())).reshape(-1, 2).T
    near_low = np.where(np.isfinite(low), low, np.minimum(high, 0.0) - REACH)
    near_high = np.where(np.isfinite(high), high, np.maximum(low, 0.0) + REACH)
    # Some samples lie on faces and corners, where extremes often are.
    share = np.random.default_rng(0).uniform(-0.2, 1.2, (SAMPLES, len(low))).clip(0, 1)
    samples = ((1 - share) * near_low + share * near_high).clip(low, high)

    found = np.zeros((2, *lower.shape))
    for i, expression in enumerate(_translate(problem, x)):
        gradient = casadi.gradient(expression, x)
        for j in range(len(low)):
            found[:, i, j] = _extremes(gradient[j], x, samples, low, high)
    return Tightness(lower, upper, found[0], found[1])


def _extremes(slope: Any, x: Any, samples: Array, low: Array, high: Array) -> tuple[float, float]:
    import casadi

    if slope.is_constant():
        return float(slope), float(slope)
    at = casadi.Function("slope", [x], [slope])
    values = np.array(at(samples.T)).ravel()
    samples, values = samples[np.isfinite(values)], values[np.isfinite(values)]
    if not values.size:
        return np.nan, np.nan
    weight = casadi.SX.sym("weight")
    solver = casadi.nlpsol("search", "ipopt", {"x": x, "p": weight, "f": weight * slope}, _IPOPT)
    scale, reached = float(np.ptp(values)) or 1.0, [values.min(), values.max()]
    for sign in (1.0, -1.0):
        for start in samples[np.argsort(sign * values, kind="stable")[:STARTS]]:
            end = solver(x0=start, p=sign / scale, lbx=low, ubx=high)["x"]
            reached.append(float(at(np.array(end).ravel().clip(low, high))))
    return float(np.nanmin(reached)), float(np.nanmax(reached))


def _translate(problem: Problem, x: Any) -> list[Any]:
    """The expressions in casadi, which then differentiates them by itself."""
    import casadi

    special: dict[Operation, Callable[..., Any]] = {
        ops.MULTIPLY: lambda a, b: a * b,
        ops.RECIPROCAL: lambda a: 1 / a,
        ops.SQUARE: lambda a: a * a,
        ops.ABS: casadi.fabs,
        ops.MIN: casadi.fmin,
        ops.MAX: casadi.fmax,
        ops.IS_POSITIVE: lambda a: a > 0,
    }
    special |= dict.fromkeys((ops.EVEN_POWER, ops.ODD_POWER, ops.REAL_POWER), casadi.power)
    special |= dict.fromkeys(
        (ops.SELECT, ops.SPLICE), lambda t, a, b: casadi.if_else(t > 0.5, a, b)
    )
    built: dict[Node, Any] = {each: x[j] for j, each in enumerate(problem.box)}
    for node in walk(problem.roots.values(), built):
        args = [built[arg] for arg in node.args]
        if isinstance(node, Linear):
            terms = zip(node.coefficients, args, strict=True)
            offset = casadi.SX(nearest(scalar(node.offset)))
            built[node] = sum((nearest(scalar(c)) * arg for c, arg in terms), offset)
        elif isinstance(node, Application):
            function = special.get(node.operation) or getattr(casadi, node.operation.name)
            built[node] = function(*args, *node.extra)
    return [built[root] for root in problem.roots.values()]
