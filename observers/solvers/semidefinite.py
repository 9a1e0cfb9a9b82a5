"""Solves a program that has matrix inequalities with qics, which picos drives."""

import warnings

import numpy as np

from .highs import SolverFailure
from .picos_export import to_picos
from .program import Optimization
from .solve import Optimum


def solve_semidefinite(program: Optimization) -> Optimum:
    """The program must be feasible: otherwise qics fails in ways that say nothing."""
    problem, variables = to_picos(program.scaled(), named=False)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            solution = problem.solve(primals=None, duals=None)
        values = np.array(variables[0].value, dtype=float).ravel()
    except Exception as error:  # Numerical trouble surfaces as errors of any type.
        raise SolverFailure(f"qics ended with {type(error).__name__}: {error}") from error
    if solution.claimedStatus != "optimal" or not np.isfinite(values).all():
        raise SolverFailure(f"qics ended with the status {solution.claimedStatus!r}")
    return Optimum(values * program.units)
