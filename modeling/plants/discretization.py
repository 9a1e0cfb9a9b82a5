"""From an ODE to a sampled plant: exactly, or by a formula that is declared to be the plant."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import flint
import numpy as np
import sympy as sp

from ..arithmetic.exact import Ball, Number, ball, doubles, outward, precise, short
from ..arithmetic.primitives import Interval
from ..arithmetic.upper_bounds import upward
from ..errors import BoundwiseError, BoundwiseWarning, listing
from ..expressions import operations as ops
from ..expressions.derivatives import Gradients
from ..expressions.digests import digest_of
from ..expressions.graph import ZERO, Node, Variable, combine, fresh, offset_of, ordered, terms_of
from ..expressions.ranges import WHOLE_LINE, is_finite
from ..expressions.unknown_functions import call
from ..inclusion.forms import Enclosures
from .flow import Flow, Weight, encloses_a_period
from .system import System, calls_in, leaves
from .validation import check_system, unbounded_inputs

HALF, SIXTH = sp.Rational(1, 2), sp.Rational(1, 6)
# Each stage starts from this share of the one before; then come the weights of the stages.
FORMULAS = {
    "euler": ((), (1,)),
    "midpoint": ((HALF,), (0, 1)),
    "rk4": ((HALF, HALF, 1), (SIXTH, 2 * SIXTH, 2 * SIXTH, SIXTH)),
}
SLICES = 256  # Of the period, to bound the integrals of |K|.
EVENLY_SLICED = 8.0  # The most that |A| t may be on a stretch that is cut evenly.


def discretize_system(system: System, method: str) -> System:
    """`system.dynamics` holds the derivatives."""
    if method == "guaranteed":
        return _guaranteed(system)
    if method not in FORMULAS:
        raise BoundwiseError(
            f"discretize must be one of {listing(['guaranteed', *FORMULAS])}, but is {method!r}."
        )
    shares, weights = FORMULAS[method]
    states, stages = system.states, [list(system.dynamics.values())]
    for share in shares:
        moved = {x: x + share * system.dt * k for x, k in zip(states, stages[-1], strict=True)}
        stages.append(substitute_deeply(stages[0], moved))
    dynamics = {
        x: x + combine((system.dt * w, stage[i]) for w, stage in zip(weights, stages, strict=True))
        for i, x in enumerate(states)
    }
    sampled = replace(system, dynamics=dynamics, discretization=method)
    check_system(sampled)
    return sampled


def substitute_deeply(roots: list[Node], values: Mapping[Variable, Node]) -> list[Node]:
    """Substitute in the arguments of unknown functions too."""
    values = dict(values)
    for each in calls_in(roots):
        values[each] = call(each.head, ops.substitute(each.arguments, values))
    return ops.substitute(roots, values)


def _guaranteed(system: System) -> System:
    states = system.states
    in_dynamics = leaves(*system.dynamics.values())
    for each in system.calls:
        if each in in_dynamics and not leaves(each).isdisjoint(system.noise):
            raise BoundwiseError(
                f"{each.name} has noise in its arguments, which a guaranteed discretization "
                "cannot follow between samples. Move the noise out of the call."
            )
    derivatives = [_with_parameters_centred(system, f) for f in system.dynamics.values()]
    linear = sp.Matrix([[terms_of(f).get(x, 0) for x in states] for f in derivatives])
    rest = [f - combine(zip(linear.row(i), states, strict=True)) for i, f in enumerate(derivatives)]
    transition, weights, unevenness = _integrals(linear, system.dt)
    box: dict[Variable, Interval] = {}

    def introduce(name: str, ends: Interval) -> Variable:
        box[made := fresh(name)] = ends
        return made

    # A noise enters a period through its mean, which is not the value that an output sees.
    noise = [each for each in system.noise if each in in_dynamics]
    seen = leaves(*system.outputs.values())
    means = {w: introduce(f"mean of {w.name}", system.box[w]) for w in noise if w in seen}
    averaged = ops.substitute(rest, means)

    gradients = Gradients()
    moving = {
        j: combine((c, t) for t, c in terms_of(g).items() if not leaves(t).isdisjoint(states))
        for j, g in enumerate(rest)
    }
    moving = {j: node for j, node in moving.items() if node is not ZERO}
    later = {w: introduce(f"later {w.name}", system.box[w]) for w in noise}
    speeds: dict[Variable, Node] = dict(
        zip(states, ops.substitute(list(system.dynamics.values()), later), strict=True)
    )

    def rate(node: Node) -> Node:
        slopes = gradients.of(node)
        return combine((1, ops.product(slopes[v], speeds[v])) for v in slopes if v in speeds)

    for each in calls_in(list(system.dynamics.values())):
        speeds[each] = combine(
            (1, ops.product(introduce(f"slope {j} of {each.name}", (-most, most)), rate(argument)))
            for j, (most, argument) in enumerate(
                zip(each.function.lipschitz, each.arguments, strict=True)
            )
        )

    # The mean-value theorem picks another value of the noise for each component of g.
    noise_slopes = []
    for j, node in enumerate(rest):
        held = ordered(gradients.of(node).keys() & later.keys())
        slopes = [gradients.of(node)[w] for w in held]
        inside = [w for w in noise if any(w in slope.variables for slope in slopes)]
        copies = {w: introduce(f"{w.name} in slope {j}", system.box[w]) for w in inside}
        noise_slopes.append(dict(zip(held, ops.substitute(slopes, copies), strict=True)))

    dynamics, state_remainders, noise_remainders = {}, {}, {}
    for i, x in enumerate(states):
        parts: list[tuple[Number, Node]] = [
            (transition[i][j], each) for j, each in enumerate(states)
        ]
        parts += [(weight.mean, averaged[j]) for j, weight in weights[i].items()]
        if reaching := {j: weight for j, weight in weights[i].items() if j in moving}:
            state_remainders[state_remainder := introduce(f"drift of {x.name}", WHOLE_LINE)] = (
                reaching
            )
            parts.append((1, state_remainder))
        swings = []
        for j in (j for j in weights[i] if unevenness[i, j]):
            for w, slope in noise_slopes[j].items():
                low, high = system.noise[w]
                reach = upward(unevenness[i, j] * doubles((high - low) / 2)[1])
                swing = introduce(f"swing {j} of {w.name} in {x.name}", (-reach, reach))
                swings.append((1, ops.product(swing, slope)))
        if swings:
            noise_remainders[noise_remainder := introduce(f"ripple of {x.name}", WHOLE_LINE)] = (
                combine(swings)
            )
            parts.append((1, noise_remainder))
        dynamics[x] = combine(parts)

    rates = {j: rate(node) for j, node in moving.items()}
    flow = Flow(system.dt, system.dynamics, moving, rates, state_remainders, noise_remainders, box)
    sampled = replace(system, dynamics=dynamics, discretization="guaranteed", flow=flow)
    if moving:
        _check_flow(sampled, flow)
    return sampled


def _with_parameters_centred(system: System, root: Node) -> Node:
    """Write q(p) x as q0 x + (q(p) - q0) x, so that only the uncertainty in q counts as drift."""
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
    centre = {
        each: (mid := sum(side) / 2 if is_finite(side) else min(max(0, side[0]), side[1]), mid)
        for each, side in system.initial_box.items()
    }
    if encloses_a_period(system, flow, centre):
        return
    step = flow.step
    for _ in range(60):
        step = short(float(step) / 2, 1)
        if encloses_a_period(system, replace(flow, step=step), centre):
            advice = f"dt={float(step):g} works"
            break
    else:
        advice = "no shorter one works either, so the derivatives may be unbounded there"
    message = (
        f"dt={float(flow.step):g} is too long for a guaranteed enclosure of the ODE from the "
        f"middle of the initial box; {advice}. A shorter dt serves the same log, whose samples are "
        "then more than one step apart."
    )
    if unbounded:
        raise BoundwiseError(message)
    warnings.warn(f"{message} The bounds are sound, but wide.", BoundwiseWarning, stacklevel=5)


def _integrals(
    linear: sp.Matrix, step: Number
) -> tuple[list[list[Number]], list[dict[int, Weight]], np.ndarray]:
    """Phi, the weights, and bounds on the integral of |K - its mean|, for K = exp(A (h - t))."""
    n = linear.rows
    linked = np.array([[linear[i, j] != 0 for j in range(n)] for i in range(n)], dtype=float)
    reaches = np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reaches = (reaches + linked) @ (reaches + linked) > 0
    acyclic = not (linked @ reaches).diagonal().any()

    with precise():
        a = flint.arb_mat([[ball(linear[i, j]) for j in range(n)] for i in range(n)])
        h, block = ball(step), flint.arb_mat(3 * n, 3 * n)
        for i in range(n):
            block[i, n + i] = block[n + i, 2 * n + i] = h
            for j in range(n):
                block[i, j] = h * a[i, j]
        top = block.exp()
        if not all(abs(each) < 1e150 for each in top.entries()):
            raise BoundwiseError(
                f"the state can grow by more than 1e150 within dt={float(step):g}. "
                "Check dt and the units."
            )
        name = digest_of((str(linear.tolist()), str(step)))[:16]
        powers = [sp.eye(n)]
        while acyclic and not powers[-1].is_zero_matrix:
            powers.append(powers[-1] * linear)

        def entry(order: int, i: int, j: int) -> Number:
            """Of Phi, Gamma or the integral of t K. Exact where the series ends."""
            if acyclic:
                series = enumerate(powers, start=order)
                return sum(p[i, j] * step**k / sp.factorial(k) for k, p in series)
            if not reaches[i, j]:
                return sp.S.Zero
            if not linked[i].any() or not linked[:, j].any() and i == j:
                return step**order / sp.factorial(order)
            return Ball.around(f"flow_{name}_{order}_{i}_{j}", top[i, order * n + j])

        mean = flint.arb_mat([[top[i, n + j] / h for j in range(n)] for i in range(n)])
        spread, late_spread, unevenness = np.zeros((3, n, n))
        for middle, share, kernel in _sliced_exponential(a * h):
            size = abs(_doubles_of(kernel)).max(axis=2) * share
            spread += size
            late_spread += size * (1 - middle)  # K runs backward in time.
            unevenness += abs(_doubles_of(kernel - mean)).max(axis=2) * share

    length = doubles(step)[1]
    weights = [
        {
            j: Weight(
                entry(1, i, j),
                upward(spread[i, j] * length),
                entry(2, i, j),
                upward(late_spread[i, j] * length * length),
            )
            for j in range(n)
            if reaches[i, j]
        }
        for i in range(n)
    ]
    # K is constant in a row or column of A that is empty.
    unevenness *= (linked @ reaches > 0) * upward(length)
    return [[entry(0, i, j) for j in range(n)] for i in range(n)], weights, unevenness


def _doubles_of(matrix: flint.arb_mat) -> np.ndarray:
    return np.array([outward(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1, 2)


def _sliced_exponential(a: flint.arb_mat) -> Iterator[tuple[float, float, flint.arb_mat]]:
    """Slices of [0, 1]: the middle, the length, and an enclosure of exp(a s) for each s in it.

    The exponential of a ball is useless once |a| times its radius is large. So for a stiff matrix
    the slices double in length, and what happens within one is known from the first, shorter ones.
    """
    n = a.nrows()
    slices = SLICES if n <= 12 else 16
    norm = abs(_doubles_of(a)).max(axis=2).sum(axis=1).max()
    end = 0.5 ** math.ceil(math.log2(max(norm / EVENLY_SLICED, 1.0)))
    start, length = 0.0, end / slices
    within = hull = (a * (length * flint.arb(0.5, 0.5))).exp()
    hulls: dict[float, flint.arb_mat] = {}  # Of exp(a s) from 0 up to each time.
    while start < 1:
        within = hulls.get(length, within)
        stride, first = (a * length).exp(), (a * start).exp()
        for _ in range(round((end - start) / length)):
            kernel = first * within
            yield start + length / 2, length, kernel
            start, first = start + length, first * stride
            if end < 1:
                pairs = zip(hull.entries(), kernel.entries(), strict=True)
                hull = hulls[start] = flint.arb_mat(n, n, [p.union(q) for p, q in pairs])
        end, length = 2 * end, end / (slices // 4)
