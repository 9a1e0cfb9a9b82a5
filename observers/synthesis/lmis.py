"""The semidefinite syntheses of a lone observer: the H-infinity gain, and the ultimate bound.

P = diag(scales). For a nonnegative system a diagonal P loses nothing; and with any other, widths
that are smaller in every entry could have a larger Lyapunov function.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize_scalar

from ..solvers.highs import SolverFailure
from ..solvers.program import ONE, Affine, Domain, MatrixInequality
from ..solvers.semidefinite import solve_semidefinite
from ..solvers.solve import Optimum, solve_linear
from .algorithm import most_variables
from .formulation import Formulation, SynthesisData
from .linear_programs import stable_relations

LIMIT = most_variables(2_000)
SLOWEST_RATE = 1 - 1e-6

Entries = dict[tuple[int, int], Affine]


def _quadratic_relations(
    data: SynthesisData, goal: str, rate: float = 1.0
) -> tuple[Formulation, int]:
    formulation, size = Formulation(data, rate), float(data.sizes.max())
    # P_ii lies between 1 / size and size / width^2, as others draw on that state little or much.
    formulation.add_relations(1 / data.sizes)
    formulation.shares = {
        (0, 0, target): relation.scale for (_, target), relation in formulation.relations.items()
    }
    bound = formulation.program.variable([goal], size, Domain.NONNEGATIVE)
    formulation.program.objective = {bound: 1.0}
    return formulation, bound


def _step(formulation: Formulation) -> Entries:
    """[rate P, P M; M' P, rate P], in the first 2 n rows and columns."""
    n, entries = len(formulation.relations), Entries()
    for (_, i), relation in formulation.relations.items():
        entries[i, i] = entries[n + i, n + i] = {relation.scale: formulation.rate}
        entries |= {(i, n + j): gain for j, gain in relation.gains.items()}
    return entries


def hinf_problem(data: SynthesisData) -> Formulation:
    """The bounded real lemma, from the noises in units of their widths to the states' widths."""
    formulation, gamma = _quadratic_relations(data, "gamma")
    n, states, entries = len(formulation.relations), data.states, _step(formulation)
    channels = sorted(
        {channel for relation in formulation.relations.values() for channel in relation.channels}
    )
    place = {channel: 2 * n + states + k for k, channel in enumerate(channels)}
    order = 2 * n + states + len(channels)
    entries |= {(n + i, 2 * n + i): {ONE: 1.0} for i in range(states)}
    entries |= {(k, k): {gamma: 1.0} for k in range(2 * n, order)}
    for (_, i), relation in formulation.relations.items():
        entries |= {
            (i, place[c]): {slack: width} for c, (slack, width) in relation.channels.items()
        }
    formulation.program.inequalities.append(MatrixInequality(order, entries))
    return formulation


def solve_hinf(data: SynthesisData) -> tuple[Formulation, Optimum]:
    formulation = hinf_problem(data)
    return formulation, solve_semidefinite(formulation.program)


def ultimate_problem(data: SynthesisData, rate: float) -> Formulation:
    """If M contracts P's norm at that rate, limsup |e| <= |b|_P / ((1 - rate) sqrt(min P_ii)).

    This is the LMI (1 + s) M' P M <= (1 - lambda) P at the best s and lambda for that rate.
    """
    formulation, bound = _quadratic_relations(data, "ultimate bound", rate)
    n = len(formulation.relations)
    forcing: Entries = {(n, n): {bound: (1 - rate) ** 2}}
    for (_, i), relation in formulation.relations.items():
        forcing |= {(i, i): {relation.scale: 1.0}, (i, n): relation.constant}
        if i < data.states:  # P_ii >= 1 / bound, which makes the objective the bound itself.
            floor: Entries = {
                (0, 0): {relation.scale: 1.0},
                (0, 1): {ONE: 1.0},
                (1, 1): {bound: 1.0},
            }
            formulation.program.inequalities.append(MatrixInequality(2, floor))
    formulation.program.inequalities.append(MatrixInequality(n + 1, forcing))
    formulation.program.inequalities.append(MatrixInequality(2 * n, _step(formulation)))
    return formulation


def best_ultimate_problem(data: SynthesisData) -> Formulation:
    """The problem at its best rate, if it has one."""
    if data.is_feasible and not data.is_noiseless:
        return solve_ultimate(data)[0]
    return ultimate_problem(data, SLOWEST_RATE)


def solve_ultimate(data: SynthesisData) -> tuple[Formulation, Optimum]:
    """Search the rate, which multiplies P, over those that the linear program finds feasible."""
    feasible, infeasible = np.log(1 - SLOWEST_RATE), 0.0  # As log(1 - rate).
    for _ in range(12):
        middle = (feasible + infeasible) / 2
        works = False
        with suppress(SolverFailure):  # Near the least rate, the scales grow without bound.
            works = solve_linear(stable_relations(data, 1 - np.exp(middle)).program) is not None
        feasible, infeasible = (middle, infeasible) if works else (feasible, middle)
    room = 1.0 if infeasible == 0 else float(np.exp(feasible))

    solved: list[tuple[float, Formulation, Optimum]] = []
    failures: list[SolverFailure] = []

    def merit(share: float) -> float:
        formulation = ultimate_problem(data, 1 - room * float(share))
        try:
            optimum = solve_semidefinite(formulation.program)
        except SolverFailure as failure:
            failures.append(failure)
            return 0.0
        solved.append((formulation.program.value(optimum.values), formulation, optimum))
        return -1 / solved[-1][0]  # Unlike the bound, this stays finite at both ends.

    minimize_scalar(merit, bounds=(0, 1), method="bounded", options={"xatol": 2e-3})
    if not solved:
        raise failures[0]
    return min(solved, key=lambda attempt: attempt[0])[1:]
