"""Writes the contraction of a box by the outputs that rows do not settle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import short
from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.graph import Node, Variable, combine, fresh, ordered, size, terms_of
from ...modeling.expressions.ranges import is_finite, width
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value, add_multiple
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import steepness
from ...modeling.plants.validation import separate, unbounded_inputs
from .scope import Scope

SWEEPS = 3
MOST_SWEPT = 80  # Operations in the outputs. Larger ones get one sweep,
MOST_CONTRACTED = 3000  # and beyond this, counted over all agents, none.
MOST_MIXED = 8  # Variables in the linear contraction.
WEAK_COUPLING = 0.3  # The factor by which a sweep shrinks what is left to gain.


@dataclass(frozen=True)
class Constraint:
    """node = sum of weight * reading, with no unbounded input in it."""

    node: Node
    weights: Mapping[str, sp.Expr]

    @property
    def name(self) -> str:
        return next(iter(self.weights))

    def reading(self, scope: Scope, readings: Mapping[str, Value]) -> Value:
        total = None
        for name, weight in self.weights.items():
            total = add_multiple(scope.compute, total, weight, readings[name])
        return total


def input_matrix(lifted: Lifted, equations: Sequence[int]) -> sp.Matrix:
    """Those equations' rows of G and H, exactly."""
    columns = lifted.unbounded
    entries = [lifted.equations[i].coefficients.get(q, 0) for i in equations for q in columns]
    return sp.Matrix(len(equations), len(columns), entries)


def output_equations(lifted: Lifted, outputs: Sequence[str]) -> list[int]:
    place = {name: i for i, name in enumerate(lifted.system.outputs, len(lifted.system.states))}
    return [place[name] for name in outputs]


def cancelled(lifted: Lifted, parts: Sequence[tuple[sp.Expr, Node]]) -> Node:
    attacks = unbounded_inputs(lifted.system)
    return combine((weight, separate(node, attacks)) for weight, node in parts)


def constraints(lifted: Lifted, outputs: Sequence[str]) -> list[Constraint]:
    """The outputs that hold no unbounded input, and the sums of the others in which it cancels."""
    nodes = lifted.system.outputs
    feedthrough = input_matrix(lifted, output_equations(lifted, outputs))
    attacked = [i for i in range(len(outputs)) if any(feedthrough.row(i))]
    found = [
        Constraint(nodes[y], {y: sp.S.One}) for i, y in enumerate(outputs) if i not in attacked
    ]
    for vector in feedthrough[attacked, :].T.nullspace() if attacked else ():
        weights = {outputs[i]: c for i, c in zip(attacked, vector, strict=True) if c != 0}
        found.append(
            Constraint(cancelled(lifted, [(c, nodes[y]) for y, c in weights.items()]), weights)
        )
    return found


def contracted_widths(lifted: Lifted, outputs: Sequence[str]) -> NDArray[np.float64]:
    """Roughly what contraction alone leaves of each tracked width, near the initial box."""
    nominal, states = lifted.analysis.nominal, lifted.system.states
    widths = {each: width(ends) for each, ends in nominal.box.items()}
    widths |= dict.fromkeys(lifted.system.inputs, 0.0)
    found = [each.node for each in constraints(lifted, outputs)]
    slopes = [nominal.slopes(node, node.variables) for node in found if size(*found) <= MOST_SWEPT]
    narrowed: dict[Variable, float] = {}
    for output in slopes * 10:
        for each in (each for each in states if each in output):
            least = max(output[each][0], -output[each][1])
            rest = sum(steepness(ends) * widths[v] for v, ends in output.items() if v is not each)
            if least > 0 and rest / least < widths[each]:
                widths[each] = narrowed[each] = rest / least
    return np.array(
        [narrowed.get(each, INF) for each in states] + [INF] * (lifted.tracked - len(states))
    )


def write_contraction(
    scope: Scope, found: Sequence[Constraint], readings: Mapping[str, Value], agents: int
) -> None:
    free = scope.slots.variables
    found = [each for each in found if not each.node.variables.isdisjoint(free)]
    work = size(*(each.node for each in found))
    if not found or work * agents > MOST_CONTRACTED:
        return
    results = [each.reading(scope, readings) for each in found]
    # A second sweep can help only if the first changed something that another pass starts from.
    held = [v for each in found for v in each.node.variables if v in free]
    linear = all(isinstance(term, Variable) for each in found for term in terms_of(each.node))
    settled = len(held) == len(set(held)) and (linear or len(held) == len(found))

    def sweep() -> None:
        for each, result in zip(found, results, strict=True):
            forward = scope.enclosures
            value = scope.compute(iv.meet, result, forward.natural(each.node))
            scope.check(value, "output", each.name)
            for variable, narrowed in contract(forward, each.node, value, free).items():
                scope.set(variable, narrowed)

    scope.block.remark("Contract the box through the outputs.")
    _linear_contraction(scope, found, results)
    if settled or work > MOST_SWEPT:
        sweep()
        return
    scope.save()
    with scope.block.repeat(SWEEPS):
        scope.load()
        sweep()
        scope.save()
    scope.load()


def _linear_contraction(
    scope: Scope, found: Sequence[Constraint], results: Sequence[Value]
) -> None:
    """z lies in z - T (h(z) - y) for any T; with T = pinv(h'), that hardly depends on z."""
    free = scope.slots.variables
    mixing = [i for i, each in enumerate(found) if len(each.node.variables & free.keys()) > 1]
    variables = ordered({v for i in mixing for v in found[i].node.variables if v in free})
    if len(mixing) < 2 or len(variables) > MOST_MIXED:
        return
    analysis = scope.lifted.analysis
    centre = {each: (sum(ends) / 2,) * 2 for each, ends in analysis.nominal.box.items()}
    at_centre = Enclosures(centre).natural
    jacobian = np.zeros((len(mixing), len(variables)))
    for row, i in enumerate(mixing):
        gradient = analysis.proved.gradients.of(found[i].node)
        for column, each in enumerate(variables):
            if each in gradient and is_finite(slope := at_centre(gradient[each])):
                jacobian[row, column] = sum(slope) / 2
    nonlinear = any(not isinstance(t, Variable) for i in mixing for t in terms_of(found[i].node))
    if nonlinear and _sweeps_converge_fast(jacobian):
        return  # It would cost more than all the sweeps, and leave them little to do.
    inverse = np.linalg.pinv(jacobian, rcond=1e-9)
    inverse[abs(inverse) < 1e-12 * abs(inverse).max()] = 0.0
    measured = {i: fresh(f"reading {i}") for i in mixing}
    box = {**scope.box, **{measured[i]: results[i] for i in mixing}}
    enclosures = Enclosures(box, scope.compute, analysis.proved.gradients)
    for each, row in zip(variables, inverse, strict=True):
        residuals = [found[i].node - measured[i] for i in mixing]
        node = each - combine(zip(map(short, row), residuals, strict=True))
        scope.narrow(each, enclosures.sharp(node))


def _sweeps_converge_fast(jacobian: NDArray[np.float64]) -> bool:
    """Whether each variable has an output of its own, in which the others weigh little."""
    from scipy.optimize import linear_sum_assignment

    sizes = abs(jacobian)
    if sizes.shape[0] != sizes.shape[1]:
        return False
    sizes = sizes[:, linear_sum_assignment(-np.log(sizes + 1e-300))[1]]
    if not sizes.diagonal().all():
        return False
    coupling = sizes / sizes.diagonal()[:, None] - np.eye(len(sizes))
    return bool(abs(np.linalg.eigvals(coupling)).max() < WEAK_COUPLING)
