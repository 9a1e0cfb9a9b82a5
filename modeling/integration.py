"""One period of an ODE, solved tightly, with the noise switching within it."""

import contextlib
import io
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from flint import arb

from .errors import BoundwiseError
from .evaluation import Plan, Rule
from .flow import Flow
from .graph import Variable
from .signals import Array
from .system import calls_in

PIECES = 4  # Of a period, each with its own noise.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-13, 1e-14

# From the state, and a row of the other variables for each piece, to the next state.
Integrator = Callable[[Array, Array], Array]


def integrator(flow: Flow, others: Sequence[Variable], functions: Mapping[str, Rule]) -> Integrator:
    if calls_in(list(flow.derivatives.values())):
        return _with_scipy(flow, others, functions)
    return _with_cvodes(flow, others)


def _with_cvodes(flow: Flow, others: Sequence[Variable]) -> Integrator:
    import casadi as ca

    from .casadi_export import to_casadi

    x, p = ca.SX.sym("x", len(flow.derivatives)), ca.SX.sym("p", len(others))
    symbols = {each: x[i] for i, each in enumerate(flow.derivatives)}
    symbols |= {each: p[i] for i, each in enumerate(others)}
    problem = {"x": x, "p": p, "ode": to_casadi(list(flow.derivatives.values()), symbols)}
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


def _with_scipy(
    flow: Flow, others: Sequence[Variable], functions: Mapping[str, Rule]
) -> Integrator:
    """For an ODE that calls the user's Python, whose exceptions could not pass through CVODES."""
    from scipy.integrate import solve_ivp

    equations = {f"the equation for {x.name!r}": node for x, node in flow.derivatives.items()}
    plan = Plan(equations, [*flow.derivatives, *others], functions)

    def slope(time: float, state: Array, row: Array) -> list[float]:
        return [float(each) for each in plan([*map(arb, state.tolist() + row.tolist())])]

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
