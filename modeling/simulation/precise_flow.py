"""An ODE solved to far below a rounding of a double. Use it inside `precise()`.

A linear one is solved by its matrix exponential. Any other is solved by Radau IIA collocation,
which also suits stiff ones; its steps shrink around a kink or a jump. Nothing here is a proof.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_poly

from ..arithmetic.exact import Number, Scalar
from ..arrays import Array
from ..errors import BoundwiseError
from ..expressions.graph import Node, Variable, terms_of
from .evaluation import Evaluator, point

STAGES = 12
TOLERANCE = 1e-22  # Of a step, relative to the size of each state.
SHORTEST = 2.0**-90  # As a share of the span. A step this short may cross a jump.
MOST_TRIES = 3_000  # Of steps in one span.
MOST_ITERATIONS = 20

# From the state, and the other variables, to the state one span later; None if it is not reached.
Solver = Callable[[list[Scalar], list[Scalar]], list[Scalar] | None]


def precise_solver(
    derivatives: Mapping[Variable, Node], others: Sequence[Variable], span: Number
) -> Solver:
    equations = {f"the equation for {x.name!r}": node for x, node in derivatives.items()}
    slope = Evaluator(equations, [*derivatives, *others], {})
    terms = [term for node in derivatives.values() for term in terms_of(node)]
    if all(term in derivatives or term.variables.isdisjoint(derivatives) for term in terms):
        return _by_exponential(derivatives, slope, point(span))
    return _Collocation(slope, _jacobian(derivatives, others), point(span))


def _by_exponential(derivatives: Mapping[Variable, Node], slope: Evaluator, span: Scalar) -> Solver:
    count = len(derivatives)
    column: dict[Node, int] = {x: j for j, x in enumerate(derivatives)}
    # The forcing is constant, so it joins the state.
    augmented = arb_mat(2 * count, 2 * count)
    for i, node in enumerate(derivatives.values()):
        augmented[i, count + i] = span
        for term, coefficient in terms_of(node).items():
            if term in derivatives:
                augmented[i, column[term]] = span * point(coefficient)
    transition = arb_mat(augmented.exp().mid().tolist()[:count])

    def solve(state: list[Scalar], held: list[Scalar]) -> list[Scalar]:
        forcing = slope([arb(0)] * count + held)
        return (transition * arb_mat(2 * count, 1, state + forcing)).mid().entries()

    return solve


def _jacobian(
    derivatives: Mapping[Variable, Node], others: Sequence[Variable]
) -> Callable[[list[Scalar]], Array]:
    """In doubles, since it only steers Newton's method."""
    import casadi as ca

    from ..expressions.to_casadi import to_casadi

    variables = [*derivatives, *others]
    at = ca.SX.sym("at", len(variables))
    slopes = to_casadi(list(derivatives.values()), {v: at[i] for i, v in enumerate(variables)})
    function = ca.Function("jacobian", [at], [ca.jacobian(slopes, at[: len(derivatives)])])
    return lambda values: np.nan_to_num(function([*map(float, values)]).full(), posinf=0, neginf=0)


@dataclass(frozen=True)
class _Tableau:
    weights: Any  # From the slopes at the stages to the moves that reach them, for a step of 1.
    first_slope: Any  # From those moves to their polynomial's slope at the start.
    eigenvalues: Any  # With the next two, the weights in diagonal form.
    basis: Any
    inverse_basis: Any


@cache
def _tableau() -> _Tableau:
    polynomial = fmpq_poly.legendre_p(STAGES) - fmpq_poly.legendre_p(STAGES - 1)
    nodes = sorted(((root.real + 1) / 2).mid() for root, _ in polynomial.numer().complex_roots())
    powers = arb_mat([[node**j for j in range(STAGES)] for node in nodes])
    integrals = arb_mat([[node ** (j + 1) / (j + 1) for j in range(STAGES)] for node in nodes])
    weights = (integrals * powers.inv()).mid()
    eigenvalues, basis = np.linalg.eig(_doubles(weights))
    first_slope = arb_mat(integrals.inv().mid().tolist()[:1])
    return _Tableau(weights, first_slope, eigenvalues, basis, np.linalg.inv(basis))


def _doubles(matrix: Any) -> Array:
    return np.array([*map(float, matrix.entries())]).reshape(matrix.nrows(), matrix.ncols())


class _Collocation:
    def __init__(self, slope: Evaluator, jacobian: Callable[[list[Scalar]], Array], span: Scalar):
        self._slope, self._jacobian, self._span = slope, jacobian, span
        self._share = 1.0  # Of the span, for the next step.

    def __call__(self, state: list[Scalar], held: list[Scalar]) -> list[Scalar] | None:
        left, size, rejected = arb(1), abs(np.array([*map(float, state)])), False
        for _ in range(MOST_TRIES):
            last = left <= self._share
            share = left if last else arb(self._share)
            try:
                with np.errstate(all="ignore"):
                    end, error = self._step(state, held, (share * self._span).mid(), size)
            except (BoundwiseError, np.linalg.LinAlgError):  # A stage left a function's domain.
                end, error = None, np.inf
            factor = min(max(0.8 * max(error, 1e-30) ** (-1 / (STAGES + 1)), 0.2), 8.0)
            if end is not None and (error <= 1 or share <= SHORTEST):
                if last:
                    self._share = min(max(self._share, float(share) * factor), 1.0)
                    return end
                # After a rejection the trouble still lies ahead, so the step does not grow.
                factor = min(factor, 1.0) if rejected else factor
                state, left, rejected = end, (left - share).mid(), False
            elif share <= SHORTEST:
                return None
            else:
                factor, rejected = min(factor, 0.5), True
            self._share = min(max(float(share) * factor, SHORTEST), 1.0)
        return None

    def _step(
        self, state: list[Scalar], held: list[Scalar], step: Scalar, size: Any
    ) -> tuple[list[Scalar] | None, float]:
        """The state after the step, and its estimated error in units of the tolerance."""
        tableau, first = _tableau(), self._slope(state + held)
        jacobian, identity = float(step) * self._jacobian(state + held), np.eye(len(state))
        newton = np.linalg.inv(identity - tableau.eigenvalues[:, None, None] * jacobian)
        size = np.maximum(size, abs(np.array([*map(float, state)])))
        start, moves = arb_mat([state] * STAGES), arb_mat(STAGES, len(state))
        slopes, previous = arb_mat([first] * STAGES), np.zeros(len(state))
        for iteration in range(MOST_ITERATIONS):
            residual = _doubles(tableau.weights * slopes * step - moves)
            modes = newton @ (tableau.inverse_basis @ residual)[:, :, None]
            correction = (tableau.basis @ modes[:, :, 0]).real
            if not np.isfinite(correction).all():
                break
            moves = (moves + arb_mat(correction.tolist())).mid()
            stages = (start + moves).mid().tolist()
            reach = np.maximum(size, abs(np.array([*map(float, stages[-1])])))
            allowed = TOLERANCE * (reach + 1e-10 * reach.max()) + 1e-300
            change = abs(correction).max(axis=0)
            worst, before = (change / allowed).max(), (previous / allowed).max()
            # Under a huge slope every correction is small, so they must also be seen to shrink.
            if (abs(residual) <= allowed).all() or worst <= min(1, before / 2):
                defect = _doubles(arb_mat([first]) * step - tableau.first_slope * moves)[0]
                error = np.linalg.solve(identity - jacobian / STAGES, defect / STAGES)
                return stages[-1], float(np.nan_to_num(abs(error) / allowed, nan=np.inf).max())
            if iteration > 2 and worst > before / 2:
                break
            slopes, previous = arb_mat([self._slope(row + held) for row in stages]), change
        # Across a jump the iteration may cycle. Euler's step then serves, once it is the shortest.
        return [(x + step * f).mid() for x, f in zip(state, first, strict=True)], np.inf
