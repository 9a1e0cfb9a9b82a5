"""A search for slopes that are attained, to show how tight their bounds are. It proves nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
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
            proved, attained = self.upper - self.lower, self.attained_upper - self.attained_lower
            scale = np.maximum(abs(self.attained_lower), abs(self.attained_upper))
            return np.where(proved - attained <= 1e-13 * scale + 1e-100, 1.0, proved / attained)


def search_slopes(problem: Problem) -> Tightness:
    import casadi

    from ..expressions.to_casadi import to_casadi

    lower, upper = problem.jacobian()
    x = casadi.SX.sym("x", len(problem.box))
    low, high = np.array(list(problem.box.values())).reshape(-1, 2).T
    near_low = np.where(np.isfinite(low), low, np.minimum(high, 0.0) - REACH)
    near_high = np.where(np.isfinite(high), high, np.maximum(low, 0.0) + REACH)
    # Some samples lie on faces and corners, where extremes often are.
    share = np.random.default_rng(0).uniform(-0.2, 1.2, (SAMPLES, len(low))).clip(0, 1)
    samples = ((1 - share) * near_low + share * near_high).clip(low, high)

    attained = np.zeros((2, *lower.shape))
    symbols = {variable: x[j] for j, variable in enumerate(problem.box)}
    for i, root in enumerate(problem.roots.values()):
        gradient = casadi.gradient(to_casadi([root], symbols), x)
        for j in range(len(low)):
            attained[:, i, j] = _extremes(gradient[j], x, samples, low, high)
    return Tightness(lower, upper, attained[0], attained[1])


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
