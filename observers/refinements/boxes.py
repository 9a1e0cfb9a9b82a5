"""The first and the last refinement: each stage loads the boxes, and in the end stores them."""

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.kernels.arcs import FULL_TURN
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Node
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value
from ..step.history import saved_name
from ..step.scope import Scope
from .refinement import Refinement


class StartingBoxes(Refinement):
    def prepare(self, scope: Scope) -> None:
        for name, domain in self._reported_domains().items():
            scope.block.store(self.slots.reported[name], domain)
        for angle in self.system.angles:
            scope.set(angle, FULL_TURN)
        scope.save()

    def _reported_domains(self) -> dict[str, Value]:
        """An input that this mode lacks is zero, and anything else that it lacks is unknown."""
        system, model = self.system, self.instance.shared.model
        domains: dict[str, Value] = dict.fromkeys([*model.functions, *model.parameters], WHOLE_LINE)
        domains |= dict.fromkeys(model.unknown_inputs, (0.0, 0.0))
        domains |= {v.name: system.box[v] for v in (*system.states, *system.unknown_inputs)}
        domains |= {p.name: system.box[p] for p in system.parameters if p.name in model.parameters}
        return domains | {function.name: function.prior for function in system.functions}

    def begin(self, scope: Scope) -> None:
        for state, side in self.system.initial_box.items():
            scope.block.store(self.slots.variables[state], side)

    def update(self, scope: Scope) -> None:
        for state in self.system.states:
            scope.set(state, scope.block.load(self.slots.variables[state]))
            if self.system.box[state] != WHOLE_LINE:
                scope.check(scope.box[state], "domain", state.name)
        for parameter, slot in self.slots.parameters.items():
            scope.set(parameter, scope.block.load(slot))
        scope.take_measured_inputs()

    def commit(self, scope: Scope) -> None:
        scope.load()

    def predict(self, scope: Scope) -> None:
        scope.load()
        scope.take_inputs(self.system.inputs)

    def describe(self, layout: InstanceLayout) -> None:
        tracked = zip(self.lifted.quantities, self.slots.tracked, strict=False)
        boxes: dict[Node, int] = {quantity.node: slot for quantity, slot in tracked}
        for node, slot in (boxes | self.slots.variables).items():
            layout.slots[f"box {saved_name(node)}"] = slot
        for name, slot in self.slots.reported.items():
            layout.slots[f"reported {name}"] = slot


class FinalBoxes(Refinement):
    def update(self, scope: Scope) -> None:
        scope.block.remark("An empty box is a conflict.")
        for variable in self.slots.variables:
            kind = "state" if variable in self.system.dynamics else "unknown"
            scope.check(scope.box[variable], kind, variable.name)
        scope.save()

    def predict(self, scope: Scope) -> None:
        scope.block.remark("The next box.")
        for state in (*self.system.states, *self.slots.parameters):
            side: Value = (
                scope.box[state] if state in self.slots.parameters else self.system.box[state]
            )
            for bound in scope.predictions[state]:
                side = scope.compute(iv.intersect, bound, side)
            scope.block.store(self.slots.variables[state], side)
