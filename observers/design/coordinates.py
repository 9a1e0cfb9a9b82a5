"""Directions z = M x to track beside the state. They can only narrow it, and nothing is inverted."""

import numpy as np

from ...modeling.arithmetic.exact import short
from ...modeling.expressions.graph import Node, combine, terms_of
from ...modeling.lifting.lifting import Lifted, lift
from ...modeling.lifting.linear_part import floats, linear_part
from ...modeling.plants.system import System
from .options import Matrix, Options

POLES = (0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95)


def lift_with(system: System, options: Options) -> Lifted:
    rows = options.coordinates or ()
    if isinstance(rows, str):
        rows = _sylvester_bank(lift(system, options.form))
    directions: dict[Node, None] = {}
    for row in rows:
        node = combine(zip(row, system.states, strict=True))
        # A multiple of one state adds nothing, and a sum with an angle would change with its turns.
        if len(terms_of(node)) > 1 and node.variables.isdisjoint(system.angles):
            directions[node] = None
    return lift(system, options.form, list(directions))


def _sylvester_bank(lifted: Lifted) -> Matrix:
    """Rows z with z A - pole z = an output, for the plant with its unknown inputs decoupled."""
    part = linear_part(lifted, list(lifted.system.outputs), lifted.unbounded)
    a, c = (floats(matrix, len(part.states)) for matrix in (part.A, part.C))
    g, h = (floats(matrix, len(part.inputs)) for matrix in (part.G, part.H))
    projector = np.eye(len(a))
    if g.size:
        clean = np.eye(len(h)) - h @ np.linalg.pinv(h)
        hidden = g @ (np.eye(g.shape[1]) - np.linalg.pinv(h) @ h)
        projector -= hidden @ np.linalg.pinv(clean @ c @ hidden, rcond=1e-10) @ clean @ c
        a, c = projector @ (a - g @ np.linalg.pinv(h) @ c), clean @ c
    rows = list(projector) if g.size else []
    for pole in POLES:
        shifted = a - pole * np.eye(len(a))
        if np.linalg.cond(shifted) < 1e8:
            rows += list(np.linalg.solve(shifted.T, c.T).T @ projector)
    scaled = [row / row[abs(row).argmax()] for row in rows if abs(row).max() > 1e-12]
    return tuple(tuple(short(round(value, 12), 10) for value in row) for row in scaled)
