"""Affine abstraction: the slopes that best fit an expression, from an LP on sampled points.

The caller proves the band around those slopes, so nothing here needs to be rigorous.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..expressions.graph import Node, Variable, ordered
from ..expressions.ranges import Box
from .forms import Enclosures

POINTS = 1500


def band_slope(root: Node, box: Box, among: Sequence[Variable]) -> dict[Variable, float]:
    """The slope in those variables that leaves the narrowest band on a finite box."""
    return plane_slopes(root, box, among, parallel=True)[0]


def plane_slopes(
    root: Node, box: Box, among: Sequence[Variable], parallel: bool
) -> list[dict[Variable, float]]:
    """Those of the lower and of the upper plane."""
    variables = ordered(root.variables)
    sloped = [
        variable
        for variable in among
        if variable in root.variables and box[variable][0] < box[variable][1]
    ]
    if not sloped:
        return [{}, {}]
    side = int(POINTS ** (1 / len(variables)))
    if side >= 2:
        axes = [np.linspace(-1, 1, min(side, 201))] * len(variables)
        unit = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(variables))
    else:
        unit = np.random.default_rng(0).uniform(-1.5, 1.5, (POINTS, len(variables))).clip(-1, 1)
    ends = np.array([box[variable] for variable in variables])
    half = ends[:, 1] / 2 - ends[:, 0] / 2
    points = (ends.mean(axis=1) + unit * half).clip(ends[:, 0], ends[:, 1])
    at = {variable: (points[:, i], points[:, i]) for i, variable in enumerate(variables)}
    with np.errstate(all="ignore"):
        values = np.add(*Enclosures(at).natural(root)) / 2
    usable = np.isfinite(values)
    if not usable.any():
        return [{}, {}]
    columns = [variables.index(variable) for variable in sloped]
    slopes = fit_planes(unit[usable][:, columns], values[usable], values[usable], parallel)
    return [dict(zip(sloped, slope.tolist(), strict=True)) for slope in slopes / half[columns]]


def fit_planes(points: Array, low: Array, high: Array, parallel: bool) -> Array:
    """The slopes of a plane below `low` and of one above `high`, at points of the cube [-1, 1].

    The gap between them at the centre, which is the mean gap, is least. Any slope is sound, so a
    failed solve falls back on zero.
    """
    from scipy.optimize import linprog

    count = points.shape[1]
    if not (scale := float(high.max() - low.min())):
        return np.zeros((2, count))
    limits = np.r_[low - low.min(), low.min() - high] / scale
    one, zero = np.ones((len(points), 1)), np.zeros((len(points), 1))
    # Over the slope or the two slopes, the lower plane's offset and the upper one's.
    sloped = [[points], [-points]] if parallel else [[points, 0 * points], [0 * points, -points]]
    rows = np.block([[*sloped[0], one, zero], [*sloped[1], zero, -one]])
    cost = np.r_[np.zeros(rows.shape[1] - 2), -1.0, 1.0]
    result = linprog(cost, A_ub=rows, b_ub=limits, bounds=(None, None))
    slopes = np.resize(result.x[:-2], (2, count)) if result.success else np.zeros((2, count))
    return np.where(abs(slopes) < 1e-10, 0.0, slopes) * scale
