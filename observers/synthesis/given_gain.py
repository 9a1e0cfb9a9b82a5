"""Relations for a Luenberger gain L that the user gives, in the place of a synthesis."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...modeling.arithmetic.exact import Number, nearest, scalar
from ...modeling.expressions.graph import terms_of
from ..stability.certificate import spectral_radius
from ..stability.comparison import WidthBounds
from .algorithm import Request, Synthesis
from .policy_iteration import PolicyIteration


def apply_gain(request: Request, gain: Sequence[Sequence[Number]]) -> Synthesis:
    """Pin the readings' multipliers to L, and choose only how the nonlinear terms are bounded."""
    lifted = request.graph.lifted
    states = lifted.system.states
    luenberger = np.array([[nearest(scalar(entry)) for entry in row] for row in gain])

    def pinned(target: int) -> Mapping[tuple[int, int], float]:
        direction = terms_of(lifted.quantities[target].node)
        gains = np.array([float(direction.get(state, 0)) for state in states]) @ luenberger
        return {
            (len(states) + j, lag): lag * value for j, value in enumerate(gains) for lag in (0, 1)
        }

    design = PolicyIteration(request.graph, WidthBounds(lifted), request.progress)
    design.widths = design.ceiling
    design.converge(1, design.ceiling, pinned)
    performance = {}
    if all(design.choice[0]):
        selection = design.comparison.select(design.widths, np.ones(design.widths.shape, bool))
        performance["spectral_radius"] = spectral_radius(selection)
    return Synthesis.of_choice(request.window, design.choice, performance)
