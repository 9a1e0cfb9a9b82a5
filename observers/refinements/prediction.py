"""The refinement that predicts the next box by enclosing each state's own equation."""

from collections.abc import Container

from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.graph import repeated_variables, size
from ...modeling.expressions.ranges import Box, width
from ...modeling.inclusion.branch_and_bound import coarsen
from ...modeling.inclusion.forms import Value, add_terms
from ...modeling.lifting.terms import LARGE_SUM, Kind
from ..step.scope import Scope
from .refinement import Refinement

# Operations. An equation larger than its share of this is predicted from its terms alone.
MOST_IN_MEAN_VALUE_FORM = 4000
NEGLIGIBLE = 0.03  # Of a certified width.


class Prediction(Refinement):
    def predict(self, scope: Scope) -> None:
        enclosed = {signal.of for signal in self.history.kept(Kind.TERM)} | set(self.slots.terms)
        for i, state in enumerate(self.system.states):
            scope.block.remark(f"The next {state.name}.")
            scope.predictions[state].append(self._next_side(scope, i, enclosed))

    def _next_side(self, scope: Scope, i: int, enclosed: Container[object]) -> Value:
        """The terms that are `enclosed` for the relations cost nothing more in that form."""
        node = self.system.dynamics[self.system.states[i]]
        share = max(LARGE_SUM, MOST_IN_MEAN_VALUE_FORM // (4 + len(self.system.states)))
        if size(node) <= share and (varied := set(repeated_variables(node))):
            slopes = self.lifted.analysis.proved.slopes(node, varied.difference(self.system.inputs))
            if self._mean_value_form_pays(i, slopes):
                rounded = {variable: coarsen(slope) for variable, slope in slopes.items()}
                return scope.enclosures.mean_value_form(node, rounded)
        terms = [
            (coefficient, scope.quantity(index, certified=index in enclosed))
            for index, coefficient in self.lifted.equations[i].coefficients.items()
        ]
        return add_terms(scope.compute, None, terms)

    def _mean_value_form_pays(self, i: int, slopes: Box) -> bool:
        """Not if relations carry the state, and only well-known other states repeat in its equation."""
        states, relations = self.system.states, self.instance.relations
        carried = any(r.target.quantity == i and r.depth > 2 for r in relations.tracked)
        if not carried or not slopes.keys() <= {*states} - {states[i]}:
            return True
        widths = relations.widths
        slack = sum(width(slope) * widths[states.index(state)] for state, slope in slopes.items())
        return not slack < NEGLIGIBLE * widths[i] < INF
