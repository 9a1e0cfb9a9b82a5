"""Equations of motion from sympy's mechanics, solved for the derivatives."""

from typing import Any

import sympy as sp

from ..arithmetic.exact import from_float
from ..errors import BoundwiseError, listing
from ..names import name_of

# Up to this size, Cramer's rule divides once, by a determinant that no pivot can make vanish.
CRAMER_SIZE = 4


def read_mechanics(method: Any) -> dict[Any, Any]:
    """{state: derivative}, with the coordinates first and then the speeds."""
    if not all(hasattr(type(method), name) for name in ("q", "u", "mass_matrix_full")):
        raise BoundwiseError(
            "from_mechanics takes a KanesMethod, LagrangesMethod or System of "
            f"sympy.physics.mechanics, not {type(method).__name__}."
        )
    try:
        mass, forcing = method.mass_matrix_full, method.forcing_full
    except (ValueError, AttributeError) as error:
        raise BoundwiseError(
            "the equations of motion are not formed yet. First call kanes_equations, "
            f"form_lagranges_equations or form_eoms. (sympy says: {error})"
        ) from None
    # Solving would round products of floats.
    numbers = {f: from_float(f) for f in mass.atoms(sp.Float) | forcing.atoms(sp.Float)}
    mass, forcing = sp.Matrix(mass.xreplace(numbers)), sp.Matrix(forcing.xreplace(numbers))
    # The rows follow the method that formed them, whose order need not be that of its System.
    former = getattr(method, "eom_method", None) or getattr(method, "method", method)
    states = [*former.q, *former.u]
    if not mass.is_square:
        raise BoundwiseError(
            f"there are {mass.rows} equations of motion for {mass.cols} unknowns. Check the "
            "constraints and the kinematic equations."
        )
    solved: list[Any] = []
    for block in mass.get_diag_blocks():
        rows = slice(len(solved), len(solved) + block.rows)
        solved += _solve(block, forcing[rows, :], states[rows])
    derivatives = dict(zip(states, solved, strict=False))  # Lagrange multipliers come last.
    listed = [*method.q, *method.u]
    return {x: derivatives[x] for x in (listed if set(listed) == set(states) else states)}


def _solve(mass: Any, forcing: Any, states: list[Any]) -> list[Any]:
    """Simplified where that is quick, since each repeat of a variable widens its bounds."""
    singular = BoundwiseError(
        f"the mass matrix is singular in {listing(map(name_of, states))}. Give every "
        "coordinate some inertia."
    )
    if mass.rows > CRAMER_SIZE:
        try:
            return list(mass.LUsolve(forcing))
        except ValueError:
            raise singular from None
    mass, forcing = mass.applyfunc(sp.trigsimp), forcing.expand()
    determinant = sp.factor_terms(sp.expand(mass.det(method="berkowitz")))
    if determinant == 0:
        raise singular
    return [numerator / determinant for numerator in mass.adjugate() * forcing]
