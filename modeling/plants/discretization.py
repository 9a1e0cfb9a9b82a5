"""From an ODE to a sampled plant: exactly, or by a formula that is declared to be the plant."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ..arithmetic.exact import Number, doubles, short
from ..arithmetic.primitives import Interval
from ..arithmetic.upper_bounds import upward
from ..errors import BoundwiseError, listing
from ..expressions import operations as ops
from ..expressions.derivatives import Gradients
from ..expressions.graph import ZERO, Node, Variable, combine, fresh, offset_of, ordered, terms_of
from ..expressions.piecewise import without_blur
from ..expressions.ranges import WHOLE_LINE, is_finite
from ..expressions.unknown_functions import call
from ..inclusion.forms import Enclosures
from .exponential import Integrals, integrals_of
from .flow import Flow
from .system import System, calls_in, leaves
from .validation import check_inputs_are_held, check_system, unbounded_inputs

HALF, SIXTH = sp.Rational(1, 2), sp.Rational(1, 6)
# Each stage starts from this share of the one before; then come the weights of the stages.
FORMULAS = {
    "euler": ((), (1,)),
    "midpoint": ((HALF,), (0, 1)),
    "rk4": ((HALF, HALF, 1), (SIXTH, 2 * SIXTH, 2 * SIXTH, SIXTH)),
}


def discretize_system(system: System, method: str) -> System:
    """`system.dynamics` holds the derivatives."""
    if method == "guaranteed":
        unblurred = {x: without_blur(node) for x, node in system.dynamics.items()}
        return _guaranteed(replace(system, dynamics=unblurred))
    if method not in FORMULAS:
        raise BoundwiseError(
            f"discretize must be one of {listing(['guaranteed', *FORMULAS])}, but is {method!r}."
        )
    shares, weights = FORMULAS[method]
    states, stages = system.states, [list(system.dynamics.values())]
    for share in shares:
        moved = {
            x: x + share * _period(system) * k for x, k in zip(states, stages[-1], strict=True)
        }
        stages.append(substitute_deeply(stages[0], moved))
    dynamics = {
        x: x
        + combine((_period(system) * w, stage[i]) for w, stage in zip(weights, stages, strict=True))
        for i, x in enumerate(states)
    }
    sampled = replace(system, dynamics={**dynamics, **system.registers}, discretization=method)
    check_system(sampled)
    return sampled


def _period(system: System) -> Number:
    """With uneven steps, the derivatives have been scaled to a period of 1."""
    return sp.S.One if system.dt is None else system.dt


def substitute_deeply(roots: list[Node], values: Mapping[Variable, Node]) -> list[Node]:
    """Substitute in the arguments of unknown functions too."""
    values = dict(values)
    for unknown in calls_in(roots):
        values[unknown] = call(unknown.head, ops.substitute(unknown.arguments, values))
    return ops.substitute(roots, values)


class _NewVariables:
    """The variables that the identity needs besides the user's, with their ranges.

    Saved observers hold digests of their names, so those must never change. A report shows
    `labels` instead.
    """

    def __init__(self) -> None:
        self.box: dict[Variable, Interval] = {}
        self.labels: dict[Variable, str] = {}

    def add(self, name: str, ends: Interval) -> Variable:
        self.box[variable := fresh(name)] = ends
        return variable

    def add_remainder(self, name: str, label: str) -> Variable:
        self.labels[variable := self.add(name, WHOLE_LINE)] = label
        return variable


def _guaranteed(system: System) -> System:
    """Write each state's next value by the identity in `flow.py`."""
    in_dynamics = leaves(*system.dynamics.values())
    _refuse_noise_in_calls(system, in_dynamics)
    check_inputs_are_held(system)
    noise = [w for w in system.noise if w in in_dynamics]
    linear, g = _split_off_linear_part(system)
    integrals = integrals_of(linear, _period(system))

    new, gradients = _NewVariables(), Gradients()
    mean_g = _mean_over_period(system, g, noise, new)
    moving = _terms_with_state(system, g)
    speeds = _speeds(system, noise, gradients, new)
    noise_slopes = _noise_slopes(system, g, noise, gradients, new)

    dynamics, state_remainders, noise_remainders = {}, {}, {}
    for i, x in enumerate(system.states):
        weights = integrals.weights[i]
        parts: list[tuple[Number, Node]]
        parts = list(zip(integrals.transition[i], system.states, strict=True))
        parts += [(weight.mean, mean_g[j]) for j, weight in weights.items()]
        if reaching := {j: weight for j, weight in weights.items() if j in moving}:
            remainder = new.add_remainder(f"drift of {x.name}", f"state remainder of {x.name}")
            state_remainders[remainder] = reaching
            parts.append((1, remainder))
        if swings := _noise_remainder_terms(system, i, integrals, noise_slopes, new):
            remainder = new.add_remainder(f"ripple of {x.name}", f"noise remainder of {x.name}")
            noise_remainders[remainder] = combine((1, swing) for swing in swings)
            parts.append((1, remainder))
        dynamics[x] = combine(parts)

    flow = Flow(
        step=_period(system),
        derivatives=system.dynamics,
        moving=moving,
        rates={j: _rate(node, speeds, gradients) for j, node in moving.items()},
        weights=state_remainders,
        noise_remainders=noise_remainders,
        box=new.box,
        labels=new.labels,
    )
    dynamics |= system.registers
    sampled = replace(system, dynamics=dynamics, discretization="guaranteed", flow=flow)
    if moving and system.step_length is None:  # Uneven steps make every term nonlinear.
        _check_flow(sampled, flow)
    return sampled


def _refuse_noise_in_calls(system: System, in_dynamics: set[Variable]) -> None:
    for unknown in system.calls:
        if unknown in in_dynamics and not leaves(unknown).isdisjoint(system.noise):
            raise BoundwiseError(
                f"{unknown.name} has noise in its arguments, which a guaranteed discretization "
                "cannot follow between samples. Move the noise out of the call."
            )


def _split_off_linear_part(system: System) -> tuple[sp.Matrix, list[Node]]:
    """A and g, with x' = A x + g."""
    states = system.states
    derivatives = [_with_parameters_centred(system, f) for f in system.dynamics.values()]
    linear = sp.Matrix([[terms_of(f).get(x, 0) for x in states] for f in derivatives])
    g = [f - combine(zip(linear.row(i), states, strict=True)) for i, f in enumerate(derivatives)]
    return linear, g


def _mean_over_period(
    system: System, g: list[Node], noise: list[Variable], new: _NewVariables
) -> list[Node]:
    """The mean of g(x[k], u, w(t)). A noise's mean is not the value that an output sees."""
    seen = leaves(*system.outputs.values())
    means = {w: new.add(f"mean of {w.name}", system.box[w]) for w in noise if w in seen}
    return ops.substitute(g, means)


def _terms_with_state(system: System, g: list[Node]) -> dict[int, Node]:
    """By component of g, the terms that leave a state remainder, if there are any."""
    sums = (
        combine(
            (c, t) for t, c in terms_of(node).items() if not leaves(t).isdisjoint(system.states)
        )
        for node in g
    )
    return {j: node for j, node in enumerate(sums) if node is not ZERO}


def _speeds(
    system: System, noise: list[Variable], gradients: Gradients, new: _NewVariables
) -> dict[Variable, Node]:
    """The time derivative of each state and each call, at any moment of the period."""
    later = {w: new.add(f"later {w.name}", system.box[w]) for w in noise}
    derivatives = ops.substitute(list(system.dynamics.values()), later)
    speeds = dict(zip(system.states, derivatives, strict=True))
    for unknown in calls_in(list(system.dynamics.values())):
        chain = []
        for j, argument in enumerate(unknown.arguments):
            most = unknown.function.lipschitz[j]
            slope = new.add(f"slope {j} of {unknown.name}", (-most, most))
            chain.append((1, ops.product(slope, _rate(argument, speeds, gradients))))
        speeds[unknown] = combine(chain)
    return speeds


def _rate(node: Node, speeds: Mapping[Variable, Node], gradients: Gradients) -> Node:
    """How fast the node changes along a trajectory, by the chain rule."""
    slopes = gradients.of(node)
    return combine((1, ops.product(slopes[v], speeds[v])) for v in slopes if v in speeds)


def _noise_slopes(
    system: System, g: list[Node], noise: list[Variable], gradients: Gradients, new: _NewVariables
) -> list[dict[Variable, Node]]:
    """The slopes of each component of g in the noises.

    The mean-value theorem picks another value of the noise for each component, hence the copies.
    """
    by_component = []
    for j, node in enumerate(g):
        held = ordered(gradients.of(node).keys() & noise)
        slopes = [gradients.of(node)[w] for w in held]
        inside = [w for w in noise if any(w in slope.variables for slope in slopes)]
        copies = {w: new.add(f"{w.name} in slope {j}", system.box[w]) for w in inside}
        by_component.append(dict(zip(held, ops.substitute(slopes, copies), strict=True)))
    return by_component


def _noise_remainder_terms(
    system: System,
    i: int,
    integrals: Integrals,
    noise_slopes: list[dict[Variable, Node]],
    new: _NewVariables,
) -> list[Node]:
    """Of state i: each slope in a noise, times the integral of (K - its mean) times that noise."""
    terms = []
    for j in (j for j in integrals.weights[i] if integrals.unevenness[i, j]):
        for w, slope in noise_slopes[j].items():
            low, high = system.noise[w]
            reach = upward(integrals.unevenness[i, j] * doubles((high - low) / 2)[1])
            swing = new.add(f"swing {j} of {w.name} in {system.states[i].name}", (-reach, reach))
            terms.append(ops.product(swing, slope))
    return terms


def _with_parameters_centred(system: System, root: Node) -> Node:
    """Write q(p) x as q0 x + (q(p) - q0) x, so that only the uncertainty in q is left in g."""
    gradients, natural, parts = Gradients(), Enclosures(system.box).natural, []
    for term, coefficient in terms_of(root).items():
        held = ordered(term.variables.intersection(system.states))
        slopes = {x: gradients.of(term).get(x, ZERO) for x in held}
        if all(
            q.variables <= system.parameters.keys() and is_finite(natural(q))
            for q in slopes.values()
        ):
            (term,) = ops.substitute([term], dict.fromkeys(held, ZERO))
            for x, slope in slopes.items():
                centre = short(sum(natural(slope)) / 2, 12) if slope.variables else offset_of(slope)
                term += centre * x + ops.product(slope - centre, x)
        parts.append((coefficient, term))
    return combine(parts, offset_of(root))


def _check_flow(system: System, flow: Flow) -> None:
    natural = Enclosures(system.box).natural
    unbounded = [j for j, node in flow.moving.items() if not is_finite(natural(node))]
    for j in unbounded:
        attacks = ordered(flow.rates[j].variables.intersection(unbounded_inputs(system)))
        if attacks:
            raise BoundwiseError(
                f"the unknown input {attacks[0].name!r} can move the nonlinear terms in the "
                f"equation for {system.states[j].name!r} without bound between two samples. "
                f"Give {attacks[0].name!r} a range in domain=, or choose a discretize formula."
            )
