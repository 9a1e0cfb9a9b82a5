"""The LMI of a cooperative Luenberger observer, posed with constants that the user chooses.

The errors e+ and e- of its two bounds obey a nonnegative system, diag(A - L C, A - L C), and the
nonlinearity adds at most psi [e+; e-]. P is diagonal, and P L is the second variable.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import picos
from scipy.linalg import block_diag
from scipy.optimize import linprog

from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError, listing
from ...modeling.expressions.graph import Node
from ...modeling.lifting.lifting import Lifted

LEAST_WEIGHT = 1e-4  # Of an entry of P, whose mean is one.


def cooperative_lmi(
    lifted: Lifted, change: Array, decay: float, gammas: Sequence[float], psi: Array | None
) -> Any:
    """For z = change x. It is always feasible, and the LMI holds where its optimum is below zero."""
    system, n = lifted.system, len(change)
    if lifted.unbounded or system.hidden_states or not system.outputs:
        raise BoundwiseError(
            "this LMI is for a plant with outputs, and with no unbounded input, delayed state or "
            "time in an ODE. Use synthesis='ultimate' for any other."
        )
    dynamics, slope_radii = _middle_and_radius(lifted, [*system.dynamics.values()])
    sensors, curvature = _middle_and_radius(lifted, [*system.outputs.values()])
    if curved := [y for y, row in zip(system.outputs, curvature, strict=True) if row.max() > 1e-12]:
        raise BoundwiseError(
            f"this LMI needs outputs that are linear in the state, and {listing(curved)} is not. "
            "Use synthesis='ultimate'."
        )
    inverse = np.linalg.inv(change).astype(float)
    dynamics, sensors = change @ dynamics @ inverse, sensors @ inverse
    if any(
        linprog(0 * sensors[:, 0], sensors.T, row, bounds=(None, None)).status for row in dynamics
    ):
        raise BoundwiseError(
            "no gain L makes A - L C nonnegative in these coordinates, as this LMI needs. Choose "
            "others with coordinates=, or use synthesis='ultimate', which needs no signs."
        )
    if psi is None:  # The nonlinearity is f + g x less g x, and both of those rise.
        psi = _on_errors(change) @ np.kron([[2, 1], [1, 2]], slope_radii) @ _on_errors(inverse)

    diagonal, product = picos.RealVariable("P", n), picos.RealVariable("PL", (n, len(sensors)))
    margin, weights = picos.RealVariable("margin"), picos.diag(diagonal // diagonal)
    closed = picos.diag(diagonal) * dynamics - product * sensors
    first, second, third, fourth, fifth, _ = gammas
    linear = (1 + first + second + third) ** 0.5 * picos.block([[closed, 0], [0, closed]])
    nonlinear = (1 + 1 / first + fourth + fifth) ** 0.5 * weights * psi
    inequality = picos.block(
        [
            [(decay - 1) * weights, linear.T, nonlinear.T],
            [linear, -weights, 0],
            [nonlinear, 0, -weights],
        ]
    )
    problem = picos.Problem(solver="qics")
    problem.set_objective("min", margin)
    problem.add_constraint(inequality << margin * picos.I(6 * n))
    problem.add_list_of_constraints(
        [closed >= 0, diagonal >= LEAST_WEIGHT, picos.sum(diagonal) == n]
    )
    return problem


def _middle_and_radius(lifted: Lifted, roots: Sequence[Node]) -> tuple[Array, Array]:
    """Of the bounds on the Jacobian in the states."""
    states = lifted.system.states
    slopes = [lifted.analysis.proved.slopes(root, states) for root in roots]
    ends = np.array([[row.get(state, (0.0, 0.0)) for state in states] for row in slopes])
    if not np.isfinite(ends).all():
        raise BoundwiseError(
            "this LMI needs finite bounds on the Jacobian. See jacobian_bounds in the report."
        )
    return ends.mean(axis=2), np.ptp(ends, axis=2) / 2


def _on_errors(matrix: Array) -> Array:
    """How multiplying a box by the matrix maps the errors of its upper and its lower bound."""
    positive, negative = matrix.clip(min=0), (-matrix).clip(min=0)
    return block_diag(positive, positive) + np.kron([[0, 1], [1, 0]], negative)
