"""Turns an optimisation program into a `picos.Problem`, for the user or for a solver of LMIs."""

from collections.abc import Sequence
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.expressions import AffineExpression

from .program import Affine, Domain, Optimization
from .solve import solve_linear


class IntegerProblem(picos.Problem):
    """picos has no interface to HiGHS, and ships with no other solver that takes integers."""

    def remember(self, program: Optimization, variables: Sequence[Any]) -> None:
        self._program, self._in_order, self._as_built = program, variables, self._contents()

    def _contents(self) -> list[Any]:
        return [self.objective, *self.constraints.values()]

    def solve(self, **options: Any) -> Any:
        """Solve with HiGHS. With options, or once the problem is changed, picos takes over."""
        changed = list(map(id, self._contents())) != list(map(id, self._as_built))
        if options or changed or self.options.solver:
            return super().solve(**options)
        if (optimum := solve_linear(self._program)) is None:
            raise picos.SolutionFailure(3, "HiGHS found the problem infeasible.")
        solution = picos.Solution(
            dict(zip(self._in_order, optimum.values.tolist(), strict=True)),
            problem=self,
            solver="highs",
            primalStatus="feasible" if optimum.gap else "optimal",
            problemStatus="feasible",
        )
        solution.apply(duals=False)
        return solution


def to_picos(program: Optimization, named: bool = True) -> tuple[Any, list[Any]]:
    """The problem and its variables. Unless `named`, they are one vector, which is quicker."""
    binary = program.within(Domain.BINARY)
    variables = [picos.RealVariable("variables", len(binary))]
    if named:
        kinds = [picos.BinaryVariable if is_binary else picos.RealVariable for is_binary in binary]
        variables = [kind(name) for kind, name in zip(kinds, program.names, strict=True)]

    def expression(label: str, entries: Sequence[Affine], columns: int = 1) -> Any:
        matrix, constants = program.matrix(entries)
        by_column = matrix.tocsc()
        parts: dict[tuple[Any, ...], Any] = {(): cvxopt.matrix(constants)}
        for i, variable in enumerate(variables):
            starts = by_column.indptr[i : i + variable.dim + 1]
            if starts[0] < starts[-1]:
                own = slice(starts[0], starts[-1])
                parts[(variable,)] = cvxopt.spmatrix(
                    by_column.data[own].tolist(),
                    by_column.indices[own].tolist(),
                    np.repeat(np.arange(variable.dim), np.diff(starts)).tolist(),
                    (len(entries), variable.dim),
                )
        return AffineExpression(label, (len(entries) // columns, columns), parts)

    problem = IntegerProblem() if binary.any() else picos.Problem(solver="qics")
    goal = " + ".join(program.names[v] for v in program.objective)
    label = goal if len(program.objective) == 1 else "sum of widths"
    problem.set_objective("min", expression(label, [program.objective]))
    pairs = list(zip(program.constraints, program.equalities, strict=True))
    if equal := [constraint for constraint, equality in pairs if equality]:
        problem.add_constraint(expression("what must cancel", equal) == 0)
    signs = [{int(v): 1.0} for v in np.flatnonzero(program.within(Domain.NONNEGATIVE))]
    margins = [constraint for constraint, equality in pairs if not equality]
    for label, entries in (("scales and slacks", signs), ("margins", margins)):
        if entries:
            problem.add_constraint(expression(label, entries) >= 0)
    for number, inequality in enumerate(program.inequalities, start=1):
        places = range(inequality.order)
        entries = [
            inequality.entries.get((min(i, j), max(i, j)), {}) for j in places for i in places
        ]
        problem.add_constraint(expression(f"LMI {number}", entries, inequality.order) >> 0)
    if binary.any():
        problem.remember(program, variables)
    return problem, variables
