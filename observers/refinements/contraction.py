"""The refinement that narrows the box by running the outputs' equations backward."""

from collections.abc import Sequence

import numpy as np

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import short
from ...modeling.arrays import Array
from ...modeling.expressions.graph import Node, Variable, combine, fresh, ordered, size, terms_of
from ...modeling.expressions.ranges import is_finite
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value
from ...modeling.lifting.outputs import (
    MOST_SWEPT,
    constraints,
)
from ..step.scope import Scope
from .refinement import Refinement

SWEEPS = 3
MOST_CONTRACTED = 3000  # Operations in the outputs, counted over all agents.
MOST_MIXED = 8  # Variables in the linear contraction.
WEAK_COUPLING = 0.3  # The factor by which a sweep shrinks what is left to gain.


class Contraction(Refinement):
    def is_needed(self) -> bool:
        others = [name for name in self.instance.outputs if name not in self.lifted.direct]
        self._constraints = [
            constraint
            for constraint in constraints(self.lifted, others)
            if not constraint.node.variables.isdisjoint(self.slots.variables)
        ]
        self._work = size(*(constraint.node for constraint in self._constraints))
        agents = len(self.instance.shared.model.hears)
        return bool(self._constraints) and self._work * agents <= MOST_CONTRACTED

    def update(self, scope: Scope) -> None:
        scope.block.remark("Contract the box through the outputs.")
        measured = [scope.measured(constraint) for constraint in self._constraints]
        self._contract_linearly(scope, measured)
        if self._one_sweep_settles() or self._work > MOST_SWEPT:
            self._sweep(scope, measured)
            return
        scope.save()
        with scope.block.repeat(SWEEPS):
            scope.load()
            self._sweep(scope, measured)
            scope.save()
        scope.load()

    def _one_sweep_settles(self) -> bool:
        """A second can help only if the first changed something that another pass starts from."""
        nodes = [constraint.node for constraint in self._constraints]
        held = [v for node in nodes for v in node.variables if v in self.slots.variables]
        linear = all(isinstance(term, Variable) for node in nodes for term in terms_of(node))
        return len(held) == len(set(held)) and (linear or len(held) == len(nodes))

    def _sweep(self, scope: Scope, measured: Sequence[Value]) -> None:
        for constraint, reading in zip(self._constraints, measured, strict=True):
            forward, node = scope.enclosures, constraint.node
            value = scope.compute(iv.intersect, reading, forward.natural(node))
            scope.check(value, "output", constraint.name)
            for variable, narrowed in contract(forward, node, value, self.slots.variables).items():
                scope.set(variable, narrowed)

    def _contract_linearly(self, scope: Scope, measured: Sequence[Value]) -> None:
        """z lies in z - T (h(z) - y) for any T; with T = pinv(h'), that hardly depends on z."""
        free, nodes = self.slots.variables, [constraint.node for constraint in self._constraints]
        mixing = [i for i, node in enumerate(nodes) if len(node.variables & free.keys()) > 1]
        variables = ordered({v for i in mixing for v in nodes[i].variables if v in free})
        if len(mixing) < 2 or len(variables) > MOST_MIXED:
            return
        jacobian = self._jacobian_at_centre([nodes[i] for i in mixing], variables)
        nonlinear = any(not isinstance(t, Variable) for i in mixing for t in terms_of(nodes[i]))
        if nonlinear and _sweeps_converge_fast(jacobian):
            return  # It would cost more than all the sweeps, and leave them little to do.
        inverse = np.linalg.pinv(jacobian, rcond=1e-9)
        inverse[abs(inverse) < 1e-12 * abs(inverse).max()] = 0.0
        readings = {i: fresh(f"reading {i}") for i in mixing}
        box = {**scope.box, **{readings[i]: measured[i] for i in mixing}}
        enclosures = Enclosures(box, scope.compute, self.lifted.analysis.proved.gradients)
        residuals = [nodes[i] - readings[i] for i in mixing]
        for variable, weights in zip(variables, inverse, strict=True):
            node = variable - combine(zip(map(short, weights), residuals, strict=True))
            scope.narrow(variable, enclosures.mean_value_form(node))

    def _jacobian_at_centre(self, nodes: Sequence[Node], variables: Sequence[Variable]) -> Array:
        analysis = self.lifted.analysis
        centre = {v: (sum(side) / 2,) * 2 for v, side in analysis.nominal.box.items()}
        at_centre = Enclosures(centre).natural
        jacobian = np.zeros((len(nodes), len(variables)))
        for i, node in enumerate(nodes):
            gradient = analysis.proved.gradients.of(node)
            for j, variable in enumerate(variables):
                if variable in gradient and is_finite(slope := at_centre(gradient[variable])):
                    jacobian[i, j] = sum(slope) / 2
        return jacobian


def _sweeps_converge_fast(jacobian: Array) -> bool:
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
