"""The analyses behind a design, each usable alone.

`exprs` is one sympy expression, a list of them, or a Matrix with one row or column. A `box` maps
symbols to ``(lower, upper)`` and fixes the order of the columns. Its floats are the doubles that
they are; a float in an expression is the shortest decimal that reads back to it.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .modeling.analysis.decomposition import (
    DecompositionFunction,
    JssDecomposition,
    split_sign_stable,
)
from .modeling.analysis.decoupling import Decoupling, decouple_lifted
from .modeling.analysis.function_on_box import read_problem
from .modeling.analysis.lipschitz import lipschitz_bound
from .modeling.analysis.planes import AffineAbstraction, abstract_expressions
from .modeling.analysis.tightness import Tightness, search_slopes
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, BoundwiseWarning
from .modeling.lifting.lifting import lift
from .modeling.plants.plant import Plant

__all__ = [
    "affine_abstraction",
    "decomposition_function",
    "decouple",
    "enclose",
    "jacobian_bounds",
    "jacobian_tightness",
    "jss_decomposition",
    "lipschitz_constant",
]


def enclose(expr: Any, box: Mapping[Any, Any]) -> tuple[Any, Any]:
    """Return ``(lower, upper)``, proved to hold every value of the expression on the box.

    They are floats for one expression, and arrays for a list or Matrix. Points where the
    expression is not real are left out.

    Parameters
    ----------
    expr : sympy expression, list or Matrix
        What to bound.
    box : {symbol: (lower, upper)}
        The range of each symbol.
    """
    problem = read_problem(expr, box)
    ranges = [problem.bounder.range(root) for root in problem.roots.values()]
    lower, upper = np.array(ranges).reshape(-1, 2).T
    return ranges[0] if problem.single else (lower, upper)


def jacobian_bounds(exprs: Any, box: Mapping[Any, Any]) -> tuple[Array, Array]:
    """Return two matrices, proved to hold every slope on the box, across kinks too.

    They have a row for each expression and a column for each symbol of the box. An entry is
    infinite where no bound is found. A jump within the box is refused.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol, in the order of the columns of any matrix in the result.
    """
    return read_problem(exprs, box).jacobian()


def jacobian_tightness(exprs: Any, box: Mapping[Any, Any]) -> Tightness:
    """Compare the Jacobian bounds with the extreme slopes that IPOPT finds in the box.

    The result has `lower`, `upper`, `attained_lower`, `attained_upper` and the `ratio` of the two
    widths. The search is local and in floating point, and no proof rests on it.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol, in the order of the columns of any matrix in the result.
    """
    return search_slopes(read_problem(exprs, box))


def jss_decomposition(exprs: Any, box: Mapping[Any, Any]) -> JssDecomposition:
    """Split f(x) into ``linear @ x`` and a `remainder` that is Jacobian sign-stable on the box.

    A jump or an unbounded slope is refused.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol, in the order of the columns of any matrix in the result.
    """
    return split_sign_stable(read_problem(exprs, box))


def decomposition_function(exprs: Any, box: Mapping[Any, Any]) -> DecompositionFunction:
    """Return ``f_d(a, b)``, which rises in a, falls in b and has ``f_d(x, x) = f(x)`` on the box.

    Its `formula` is the same in sympy, and its `bounds` encloses f on any smaller box. A jump or
    an unbounded slope is refused.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol, in the order of the columns of any matrix in the result.
    """
    return DecompositionFunction(read_problem(exprs, box))


def affine_abstraction(
    exprs: Any, box: Mapping[Any, Any], *, parallel: bool = True
) -> AffineAbstraction:
    """Return a plane below and a plane above each expression, which may jump, on a finite box.

    An LP on sampled points chooses the slopes that leave the least mean gap. The planes are then
    proved over the whole box.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol, in the order of the columns of any matrix in the result.
    parallel : bool
        Whether the two planes must have the same slope.
    """
    return abstract_expressions(read_problem(exprs, box), parallel)


def lipschitz_constant(exprs: Any, box: Mapping[Any, Any]) -> float:
    """Return an L for which ``|f(a) - f(b)| <= L |a - b|`` is proved on the box, in the 2-norm.

    A jump or an unbounded slope is refused.

    Parameters
    ----------
    exprs : sympy expression, list or Matrix
        The function, with one expression for each of its rows.
    box : {symbol: (lower, upper)}
        The range of each symbol.
    """
    return lipschitz_bound(read_problem(exprs, box))


def decouple(plant: Plant) -> Decoupling:
    """Analyse whether the outputs of a `plant` can tell its unknown inputs from its state.

    The result has the exact `rank` of H, the matrix from unknown inputs to outputs, the blocks of its
    singular value decomposition, the `zeros` and the three `conditions`.

    Every unknown input is a column, whether or not it has a domain. Nonlinear terms count with the
    middle of their slopes. A rank that is nearly lower gives a `BoundwiseWarning`.
    """
    if not isinstance(plant, Plant):
        raise BoundwiseError(
            f"decouple takes a Plant, but got a {type(plant).__name__}. For a Network or Modes, "
            "pass each plant in turn."
        )
    result = decouple_lifted(lift(plant._system), plant.outputs, every_input=True)
    for note in result.near_misses:
        warnings.warn(note, BoundwiseWarning, stacklevel=2)
    return result
