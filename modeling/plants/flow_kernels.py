"""Interval kernels, printed into observers, that enclose an ODE between two samples."""

from ..arithmetic.intervals import add, choose, middle, multiply, radius
from ..arithmetic.primitives import INF, Interval, maximum, where


def inflate(a: Interval) -> Interval:
    margin = 0.1 * (a[1] - a[0]) + 1e-9 * maximum(abs(a[0]), abs(a[1])) + 1e-30
    margin = where(margin < INF, margin, 0.0)
    return a[0] - margin, a[1] + margin


def still_inside(verdict: Interval, a: Interval, around: Interval) -> Interval:
    """The truth value `verdict`, made false unless a lies in the interior of `around`."""
    above = (a[0] > around[0]) | (around[0] == -INF)
    below = (a[1] < around[1]) | (around[1] == INF)
    return choose(above & below, verdict, (0.0, 0.0))


def add_averaged(total: Interval, mean: Interval, spread: float, a: Interval) -> Interval:
    """Add the integral of K v, for v in a, where K integrates to `mean` and |K| to `spread`."""
    centre = middle(a)
    reach = radius(a, centre)
    deviation = multiply((spread, spread), (-reach, reach))
    return add(total, add(multiply(mean, (centre, centre)), deviation))
