"""The certificate: widths e > 0 with M e + b < e, checked on the emitted rows.

That gives M e < e, so widths converge, and their limit is at most e: for all noise and all unknown
inputs, while no sample is missing and the state stays in its domain. No solver is trusted.
"""

from dataclasses import dataclass

import numpy as np

from ..modeling.primitives import INF
from .comparison import Comparison, Policy, Selection, WidthLaws, fixed_point
from .rows import Array
from .viewpoint import Team


@dataclass(frozen=True)
class Certificate:
    widths: Array  # By agent and tracked quantity; inf where nothing is proved.
    own: Array  # The same, before the exchange.
    rate: float  # The spectral radius of M in floating point, for information.


def certify(team: Team, policy: Policy) -> Certificate:
    """The narrowest certificate that these exact rows can be proved to have."""
    comparison = Comparison(team, laws := WidthLaws(team.lifted), policy)
    ceiling = np.full((len(team.views), team.lifted.tracked), laws.cap)
    while True:
        widths = comparison.settle(ceiling, ceiling)
        capped = np.isfinite(ceiling) & (widths >= ceiling)
        if not capped.any():
            break
        ceiling = np.where(capped, INF, ceiling)
    selection = comparison.select(widths, np.isfinite(widths))
    for margin in 4 * _rounding(comparison) * 30.0 ** np.arange(6):
        solution = fixed_point(selection.matrix * (1 + margin), selection.constants * (1 + margin))
        if solution is not None and verify(team, policy, widths := selection.spread(solution, INF)):
            own = comparison.own(widths) * (1 + _rounding(comparison))
            return Certificate(widths, own, spectral_radius(selection))
    nothing = np.full_like(ceiling, INF)
    return Certificate(nothing, nothing, INF)


def verify(team: Team, policy: Policy, widths: Array) -> bool:
    """Whether one step of the rows, rounded upward, takes every finite width strictly down."""
    comparison = Comparison(team, WidthLaws(team.lifted), policy)
    after = comparison.agreed(widths) * (1 + _rounding(comparison))
    return bool(((widths > 0) & ((after < widths) | (widths == INF))).all())


def _rounding(comparison: Comparison) -> float:
    """The relative error of one step. Every term is at least zero, so nothing cancels."""
    return (2 * comparison.longest + 16) * 2.0**-52


def spectral_radius(selection: Selection) -> float:
    matrix = selection.matrix
    if matrix.shape[0] <= 400:
        return float(abs(np.linalg.eigvals(matrix.toarray())).max(initial=0.0))
    vector, growth = np.ones(matrix.shape[0]), 0.0
    for _ in range(200):  # Adding the identity keeps the power method from cycling.
        vector = matrix @ vector + vector
        vector, growth = vector / vector.max(), float(vector.max())
    return growth - 1
