"""Writes the contraction of a box by the outputs that rows do not settle."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import short
from ...modeling.expressions.graph import Variable, combine, fresh, ordered, size, terms_of
from ...modeling.expressions.ranges import is_finite
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value, add_multiple
from ...modeling.lifting.outputs import (
    MOST_SWEPT,
    Constraint,
)
from .scope import Scope

SWEEPS = 3
MOST_CONTRACTED = 3000  # and beyond this, counted over all agents, none.
MOST_MIXED = 8  # Variables in the linear contraction.
WEAK_COUPLING = 0.3  # The factor by which a sweep shrinks what is left to gain.


def measured_value(scope: Scope, constraint: Constraint, readings: Mapping[str, Value]) -> Value:
    total = None
    for name, weight in constraint.weights.items():
        total = add_multiple(scope.compute, total, weight, readings[name])
    return total


def write_contraction(
    scope: Scope, found: Sequence[Constraint], readings: Mapping[str, Value], agents: int
) -> None:
    free = scope.slots.variables
    found = [each for each in found if not each.node.variables.isdisjoint(free)]
    work = size(*(each.node for each in found))
    if not found or work * agents > MOST_CONTRACTED:
        return
    results = [measured_value(scope, each, readings) for each in found]
    # A second sweep can help only if the first changed something that another pass starts from.
    held = [v for each in found for v in each.node.variables if v in free]
    linear = all(isinstance(term, Variable) for each in found for term in terms_of(each.node))
    settled = len(held) == len(set(held)) and (linear or len(held) == len(found))

    def sweep() -> None:
        for each, result in zip(found, results, strict=True):
            forward = scope.enclosures
            value = scope.compute(iv.intersect, result, forward.natural(each.node))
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
        scope.narrow(each, enclosures.mean_value_form(node))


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
