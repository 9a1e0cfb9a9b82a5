"""Solves a linear or mixed-integer program with HiGHS.

What it returns only chooses multipliers. It proves nothing.
"""

from dataclasses import dataclass

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from .highs import SolverFailure, check_status, load_highs
from .program import Domain, Optimization

MOST_NODES = 100  # Of branch and bound. A limit in seconds would make designs differ by machine.


@dataclass(frozen=True)
class Optimum:
    values: Array
    gap: float = 0.0  # The share by which a better solution may exist, if the search was cut short.


def solve_linear(program: Optimization) -> Optimum | None:
    """None if it is infeasible."""
    import highspy

    scaled, binary = program.scaled(), program.within(Domain.BINARY)
    matrix, constants = scaled.matrix(scaled.constraints)
    statuses = highspy.HighsModelStatus
    highs = load_highs(
        matrix.tocsc(),
        scaled.matrix([scaled.objective])[0].toarray().ravel(),
        columns=(np.where(program.within(Domain.FREE), -INF, 0.0), np.where(binary, 1.0, INF)),
        rows=(-constants, np.where(scaled.equalities, -constants, INF)),
        integer=binary,
        mip_feasibility_tolerance=1e-8,
        mip_max_nodes=MOST_NODES,
        mip_rel_gap=1e-6,
        mip_abs_gap=0.0,
    )
    if program.start:
        given = np.array(list(program.start), dtype=np.int32)
        values = np.array(list(program.start.values()))
        check_status(highs.setSolution(len(given), given, values), "the starting point")
    highs.run()
    if highs.getModelStatus() == statuses.kSolveError:  # Undoing the presolve can miss a tolerance.
        highs.setOptionValue("presolve", "off")
        highs.run()
    status, solution = highs.getModelStatus(), highs.getSolution()
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return None  # No objective here can fall below zero.
    if status not in (statuses.kOptimal, statuses.kSolutionLimit) or not solution.value_valid:
        raise SolverFailure(f"HiGHS ended with {highs.modelStatusToString(status)!r}")
    gap = 0.0 if status == statuses.kOptimal else highs.getInfo().mip_gap
    return Optimum(np.array(solution.col_value) * program.units, gap)
