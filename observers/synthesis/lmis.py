"""The semidefinite syntheses of a lone observer: the H-infinity gain, and the ultimate bound.

P = diag(scales). For a nonnegative system a diagonal P loses nothing; and with any other, widths
that are smaller in every entry could have a larger Lyapunov function.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize_scalar

from ..solvers.highs import SolverFailure
from ..solvers.program import ONE, Affine, Domain, MatrixInequality
from ..solvers.solve import Optimum, solve_linear, solve_semidefinite
from .formulation import Formulation, Setting
from .linear_programs import stable_rows

SLOWEST_RATE = 1 - 1e-6

Entries = dict[tuple[int, int], Affine]


def _quadratic_rows(setting: Setting, goal: str, rate: float = 1.0) -> tuple[Formulation, int]:
    found, size = Formulation(setting, rate), float(setting.sizes.max())
    # P_ii lies between 1 / size and size / width^2, as others draw on that state little or much.
    found.add_rows(1 / setting.sizes)
    found.shares = {(0, 0, target): row.scale for (_, target), row in found.rows.items()}
    bound = found.program.variable([goal], size, Domain.NONNEGATIVE)
    found.program.objective = {bound: 1.0}
    return found, bound


def _step(found: Formulation) -> Entries:
    """[rate P, P M; M' P, rate P], in the first 2 n rows and columns."""
    n, entries = len(found.rows), Entries()
    for (_, i), row in found.rows.items():
        entries[i, i] = entries[n + i, n + i] = {row.scale: found.rate}
        entries |= {(i, n + j): gain for j, gain in row.gains.items()}
    return entries


def hinf_problem(setting: Setting) -> Formulation:
    """The bounded real lemma, from the noises in units of their widths to the states' widths."""
    found, gamma = _quadratic_rows(setting, "gamma")
    n, states, entries = len(found.rows), setting.states, _step(found)
    channels = sorted({channel for row in found.rows.values() for channel in row.channels})
    place = {channel: 2 * n + states + k for k, channel in enumerate(channels)}
    order = 2 * n + states + len(channels)
    entries |= {(n + i, 2 * n + i): {ONE: 1.0} for i in range(states)}
    entries |= {(k, k): {gamma: 1.0} for k in range(2 * n, order)}
    for (_, i), row in found.rows.items():
        entries |= {(i, place[c]): {slack: width} for c, (slack, width) in row.channels.items()}
    found.program.inequalities.append(MatrixInequality(order, entries))
    return found


def ultimate_problem(setting: Setting, rate: float) -> Formulation:
    """If M contracts P's norm at that rate, limsup |e| <= |b|_P / ((1 - rate) sqrt(min P_ii)).

    This is the LMI (1 + s) M' P M <= (1 - lambda) P at the best s and lambda for that rate.
    """
    found, bound = _quadratic_rows(setting, "ultimate bound", rate)
    n = len(found.rows)
    forcing: Entries = {(n, n): {bound: (1 - rate) ** 2}}
    for (_, i), row in found.rows.items():
        forcing |= {(i, i): {row.scale: 1.0}, (i, n): row.constant}
        if i < setting.states:  # P_ii >= 1 / bound, which makes the objective the bound itself.
            floor: Entries = {(0, 0): {row.scale: 1.0}, (0, 1): {ONE: 1.0}, (1, 1): {bound: 1.0}}
            found.program.inequalities.append(MatrixInequality(2, floor))
    found.program.inequalities.append(MatrixInequality(n + 1, forcing))
    found.program.inequalities.append(MatrixInequality(2 * n, _step(found)))
    return found


def solve_ultimate(setting: Setting) -> tuple[Formulation, Optimum]:
    """Search the rate, which multiplies P, over those that the linear program finds feasible."""
    feasible, infeasible = np.log(1 - SLOWEST_RATE), 0.0  # As log(1 - rate).
    for _ in range(12):
        middle = (feasible + infeasible) / 2
        works = False
        with suppress(SolverFailure):  # Near the least rate, the scales grow without bound.
            works = solve_linear(stable_rows(setting, 1 - np.exp(middle)).program) is not None
        feasible, infeasible = (middle, infeasible) if works else (feasible, middle)
    room = 1.0 if infeasible == 0 else float(np.exp(feasible))

    solved: list[tuple[float, Formulation, Optimum]] = []
    failures: list[SolverFailure] = []

    def merit(share: float) -> float:
        found = ultimate_problem(setting, 1 - room * float(share))
        try:
            optimum = solve_semidefinite(found.program)
        except SolverFailure as failure:
            failures.append(failure)
            return 0.0
        solved.append((found.program.value(optimum.values), found, optimum))
        return -1 / solved[-1][0]  # Unlike the bound, this stays finite at both ends.

    minimize_scalar(merit, bounds=(0, 1), method="bounded", options={"xatol": 2e-3})
    if not solved:
        raise failures[0]
    return min(solved, key=lambda each: each[0])[1:]
