"""The refinements that take in y: outputs that read a state directly, and then all outputs."""

from ...codegen.ir.program import named
from ...modeling.arithmetic import intervals as iv
from ..step.scope import Scope
from .refinement import Refinement


class DirectReadings(Refinement):
    """An output that is a multiple of one state, plus noise of its own, bounds that state at once."""

    def update(self, scope: Scope) -> None:
        for name in self.instance.outputs:
            if name in self.lifted.direct:
                self._read_state(scope, name)

    def _read_state(self, scope: Scope, name: str) -> None:
        state = self.system.states[self.lifted.direct[name].state]
        scope.block.remark(f"The output {name} reads {state.name}.")
        narrowed = scope.narrow(*scope.read_directly(name, named(scope.raw_reading(name), "y")))
        scope.check(narrowed, "direct", name)


class Readings(Refinement):
    """Gives later refinements each output's value. A missing one is whatever the box allows."""

    def update(self, scope: Scope) -> None:
        for name in self.instance.outputs:
            value, expected = scope.read_and_expected(name)
            scope.readings[name] = named(scope.compute(iv.intersect, value, expected), name)
            if name not in self.lifted.direct:
                scope.check(scope.readings[name], "output", name)
