"""The refinement that predicts the next box by enclosing each state's own equation."""

from collections.abc import Container

from ...modeling.inclusion.forms import Value, add_terms
from ...modeling.lifting.terms import Kind
from ..design.prediction import mean_value_slopes
from ..step.scope import Scope
from .refinement import Refinement


class Prediction(Refinement):
    def predict(self, scope: Scope) -> None:
        enclosed = {signal.of for signal in self.history.kept(Kind.TERM)} | set(self.slots.terms)
        for i, state in enumerate(self.system.states):
            scope.block.remark(f"The next {state.name}.")
            scope.predictions[state].append(self._next_side(scope, i, enclosed))

    def _next_side(self, scope: Scope, i: int, enclosed: Container[object]) -> Value:
        """The terms that are `enclosed` for the relations cost nothing more in that form."""
        if (slopes := mean_value_slopes(self.lifted, self.instance.relations, i)) is not None:
            node = self.system.dynamics[self.system.states[i]]
            return scope.enclosures.mean_value_form(node, slopes)
        terms = [
            (coefficient, scope.quantity(index, certified=index in enclosed))
            for index, coefficient in self.lifted.equations[i].coefficients.items()
        ]
        return add_terms(scope.compute, None, terms)
