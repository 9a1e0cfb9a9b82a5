"""Affine abstraction: the slope that best fits an expression, from an LP on sampled points.

The caller proves the band around that slope, so nothing here needs to be rigorous.
"""

from collections.abc import Sequence

import numpy as np

from ..expressions.graph import Node, Variable, ordered
from ..expressions.ranges import Box
from .forms import Enclosures

POINTS = 1500


def band_slope(root: Node, box: Box, among: Sequence[Variable]) -> dict[Variable, float]:
    """The slope in those variables that leaves the narrowest band on a finite box.

    Any slope is sound, so a failed solve falls back on zero.
    """
    from scipy.optimize import linprog

    variables = ordered(root.variables)
    sloped = [
        variable
        for variable in among
        if variable in root.variables and box[variable][0] < box[variable][1]
    ]
    if not sloped:
        return {}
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
    if not usable.any() or not (scale := float(np.ptp(values[usable]))):
        return {}
    values = (values[usable] - values[usable].min()) / scale
    columns = [variables.index(variable) for variable in sloped]
    x, one, zero = unit[usable][:, columns], np.ones((len(values), 1)), np.zeros((len(values), 1))
    result = linprog(  # Over the slope, the band's lower end and its upper end.
        np.r_[np.zeros(len(columns)), -1.0, 1.0],
        A_ub=np.block([[x, one, zero], [-x, zero, -one]]),
        b_ub=np.r_[values, -values],
        bounds=(None, None),
    )
    if not result.success:
        return {}
    slope = np.where(abs(result.x[:-2]) < 1e-10, 0.0, result.x[:-2]) * scale / half[columns]
    return dict(zip(sloped, slope.tolist(), strict=True))
