"""The refinement that bounds the lumped terms and the instant sums of the unknown inputs."""

from ...codegen.ir.metadata import InstanceLayout
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.lifting.input_terms import instant_sums
from ..step.scope import Scope
from .refinement import Refinement


class InputTerms(Refinement):
    """One that this agent or mode cannot bound is left infinite."""

    def is_needed(self) -> bool:
        return bool(self.slots.input_terms)

    def allocate(self) -> None:
        by_name = self.instance.relations.inputs
        self._relations = [
            (slot, relation)
            for name, slot in self.slots.input_terms.items()
            for relation in by_name.get(name, ())
        ]
        self.history.keep_for(relation for _, relation in self._relations)

    def prepare(self, scope: Scope) -> None:
        for slot in self.slots.input_terms.values():
            scope.block.store(slot, WHOLE_LINE)

    def update(self, scope: Scope) -> None:
        scope.block.remark("Terms and sums of the unknown inputs.")
        self.prepare(scope)
        for name, instant in instant_sums(self.lifted, self.instance.outputs).items():
            value = scope.enclosures.natural(instant.node)
            for reading in instant.readings:
                rest = scope.enclosures.mean_value_form(reading.node)
                read = scope.compute(iv.subtract, scope.measured(reading), rest)
                value = scope.compute(iv.intersect, read, value)
            scope.block.store(self.slots.input_terms[name], value)
        scope.remember(self.history.read_at_once(relation for _, relation in self._relations))
        self.history.apply(scope.block, self._relations)
        for name, slot in self.slots.input_terms.items():
            scope.check(scope.block.load(slot), "unknown", name)

    def describe(self, layout: InstanceLayout) -> None:
        layout.slots.update({f"reported {name}": at for name, at in self.slots.input_terms.items()})
