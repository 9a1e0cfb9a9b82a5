"""One period of an ODE, with the noise switching within it.

Doubles serve for a state while the unused share of the noise leaves room for their error. The
bounds of any other state may be only a rounding wide, so it is solved and carried precisely.
"""

import contextlib
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from ..arithmetic.exact import Scalar
from ..arrays import Array
from ..errors import BoundwiseError, BoundwiseWarning
from ..expressions.graph import Variable
from ..plants.flow import Flow
from ..plants.system import System, calls_in, leaves
from .evaluation import Evaluator, Rule
from .precise_flow import Solver, precise_solver

PIECES = 4  # Of a period, each with its own noise.
ODE_SHARE = 0.999  # Of each range, that is drawn from.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-13, 1e-14
ROOM = 100  # The tolerances that the unused noise must be worth.
LONGEST_CHAIN = 6  # Of states, along which noise is followed.
LONGEST_MEMORY = 16  # Periods, over which its room adds up.

# From the state, and a row of the other variables for each piece, to the next state.
InDoubles = Callable[[Array, Array], Array]


class Integrator:
    """Call it for one period after another, with a row of `others` for each piece.

    `unused` says how far each noise stays from the ends of its range.
    """

    def __init__(
        self,
        system: System,
        flow: Flow,
        others: Sequence[Variable],
        functions: Mapping[str, Rule],
        unused: Mapping[Variable, float],
    ) -> None:
        self._unused = unused
        self._system, self._flow, self._others, self._functions = system, flow, others, functions
        self._reads = {x: leaves(node) for x, node in flow.derivatives.items()}
        self._calls = calls_in(list(flow.derivatives.values()))
        self._solvers: dict[tuple[int, ...], tuple[list[int], Solver, int]] = {}
        self._periods, self._gave_up = 0, False

    def __call__(self, state: list[Scalar], pieces: list[list[Scalar]]) -> list[Scalar]:
        self._periods += 1
        start = np.array([*map(float, state)])
        rows = np.array([[*map(float, piece)] for piece in pieces])
        tight = () if self._gave_up else self._without_room(start, rows[0])
        solved = self._precisely(tight, state, pieces) if tight else {}
        if solved is not None and len(solved) == len(state):
            return list(solved.values())
        end = self._in_doubles(start, rows).tolist()
        if solved is None:
            self._gave_up, solved = True, {}
            warnings.warn(
                f"from row {self._periods} on, the ODE is integrated in doubles only, since it "
                "changes too fast or too roughly. The result may lie outside very narrow bounds.",
                BoundwiseWarning,
                stacklevel=4,
            )
        return [solved[i] if i in solved else arb(value) for i, value in enumerate(end)]

    @cached_property
    def _in_doubles(self) -> InDoubles:
        if self._calls:
            return _with_scipy(self._flow, self._others, self._functions)
        return _with_cvodes(self._flow, self._others)

    def _without_room(self, state: Array, row: Array) -> tuple[int, ...]:
        if self._always_precise is not None:
            return self._always_precise
        horizon = min(self._periods, LONGEST_MEMORY) * float(self._flow.step)
        room = self._room(state, row, horizon).full().ravel()
        needed = ROOM * (RELATIVE_TOLERANCE * abs(state) + ABSOLUTE_TOLERANCE)
        return tuple(np.flatnonzero(~(room > needed)).tolist())

    @cached_property
    def _always_precise(self) -> tuple[int, ...] | None:
        """The states to solve precisely, where that does not depend on the row."""
        system, states = self._system, self._system.states
        if self._calls:  # The user's callables work in doubles, and so does all that they reach.
            return tuple(
                i for i, x in enumerate(states) if self._upstream([x]).isdisjoint(self._calls)
            )
        # An exact reading can pin down a sum of states in which the noise cancels.
        exact = any(leaves(node).isdisjoint(system.noise) for node in system.outputs.values())
        quiet = self._upstream(states).isdisjoint(system.noise)
        return tuple(range(len(states))) if exact or quiet else None

    @cached_property
    def _room(self) -> Any:
        """An estimate of how far the unused noise could move each state within a horizon."""
        import casadi as ca

        x, p, slopes = _in_casadi(self._flow, self._others)
        unused = [self._unused.get(v, 0.0) for v in self._others]
        horizon, coupling = ca.SX.sym("horizon"), ca.fabs(ca.jacobian(slopes, x))
        lasting = horizon / (1 + horizon * ca.diag(coupling))  # A fast state forgets sooner.
        coupling -= ca.diag(ca.diag(coupling))
        room = passed = lasting * (ca.fabs(ca.jacobian(slopes, p)) @ ca.DM(unused))
        for links in range(2, LONGEST_CHAIN + 1):
            passed = lasting * (coupling @ passed) / links
            room = ca.if_else(room > 0, room, passed)
        return ca.Function("room", [x, p, horizon], [room])

    def _upstream(self, states: Sequence[Variable]) -> set[Variable]:
        """The states, and all that bears on them."""
        reached, stack = set(states), list(states)
        while stack:
            new = self._reads.get(stack.pop(), set()) - reached
            reached |= new
            stack += new
        return reached

    def _precisely(
        self, tight: tuple[int, ...], state: list[Scalar], pieces: list[list[Scalar]]
    ) -> dict[int, Scalar] | None:
        """The next values of those states and of all that they read, by column."""
        if tight not in self._solvers:
            states = self._system.states
            needed = self._upstream([states[i] for i in tight])
            part = {x: node for x, node in self._flow.derivatives.items() if x in needed}
            count = 1 if needed.isdisjoint(self._system.noise) else PIECES
            solver = precise_solver(part, self._others, self._flow.step / count)
            self._solvers[tight] = [i for i, x in enumerate(states) if x in needed], solver, count
        columns, solver, count = self._solvers[tight]
        values = [state[i] for i in columns]
        for piece in pieces[:count]:
            if (following := solver(values, piece)) is None:
                return None
            values = following
        return dict(zip(columns, values, strict=True))


def _in_casadi(flow: Flow, others: Sequence[Variable]) -> tuple[Any, Any, Any]:
    """The states, the other variables and the derivatives."""
    import casadi as ca

    from ..expressions.to_casadi import to_casadi

    x, p = ca.SX.sym("x", len(flow.derivatives)), ca.SX.sym("p", len(others))
    symbols = {variable: x[i] for i, variable in enumerate(flow.derivatives)}
    symbols |= {variable: p[i] for i, variable in enumerate(others)}
    return x, p, to_casadi(list(flow.derivatives.values()), symbols)


def _with_cvodes(flow: Flow, others: Sequence[Variable]) -> InDoubles:
    import casadi as ca

    x, p, slopes = _in_casadi(flow, others)
    problem = {"x": x, "p": p, "ode": slopes}
    options = {
        "reltol": RELATIVE_TOLERANCE,
        "abstol": ABSOLUTE_TOLERANCE,
        "max_num_steps": 100_000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    piece = ca.integrator("piece", "cvodes", problem, 0, float(flow.step) / PIECES, options)
    start, rows = ca.MX.sym("start", x.numel()), ca.MX.sym("rows", PIECES, len(others))
    end = start
    for i in range(PIECES):
        end = piece(x0=end, p=rows[i, :].T)["xf"]
    period = ca.Function("period", [start, rows], [end])

    def advance(state: Array, pieces: Array) -> Array:
        try:
            with contextlib.redirect_stderr(io.StringIO()):  # casadi dumps its inputs on failure.
                return period(state, pieces).full().ravel()
        except RuntimeError:
            raise _failure(flow, state) from None

    return advance


def _with_scipy(flow: Flow, others: Sequence[Variable], functions: Mapping[str, Rule]) -> InDoubles:
    """For an ODE that calls the user's Python, whose exceptions could not pass through CVODES."""
    from scipy.integrate import solve_ivp

    equations = {f"the equation for {x.name!r}": node for x, node in flow.derivatives.items()}
    evaluate = Evaluator(equations, [*flow.derivatives, *others], functions)

    def slope(time: float, state: Array, row: Array) -> list[float]:
        return [float(speed) for speed in evaluate([*map(arb, state.tolist() + row.tolist())])]

    def advance(state: Array, pieces: Array) -> Array:
        for row in pieces:
            solution = solve_ivp(
                slope,
                (0, float(flow.step) / PIECES),
                state,
                method="DOP853",
                args=(row,),
                rtol=RELATIVE_TOLERANCE,
                atol=ABSOLUTE_TOLERANCE,
            )
            if not solution.success or not np.isfinite(solution.y).all():
                raise _failure(flow, state)
            state = solution.y[:, -1]
        return state

    return advance


def _failure(flow: Flow, state: Array) -> BoundwiseError:
    where = [f"{x.name} = {value:g}" for x, value in zip(flow.derivatives, state, strict=True)]
    return BoundwiseError(
        f"the ODE cannot be integrated over the next period from {', '.join(where[:8])}. Its "
        "solution escapes to infinity, leaves a function's domain, or chatters across a jump. Try "
        "sqrt(Max(x, 0)) for a root, or tanh for a sign."
    )
