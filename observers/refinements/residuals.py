"""The refinement that reports each mode's residuals: the readings less what it predicts of them.

It narrows nothing. The driver keeps the residuals of the row on which a mode falls.
"""

from ...codegen.kernels import memory, readings
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.plants.system import calls_in
from ..step.scope import Scope
from .refinement import Refinement


class Residuals(Refinement):
    def is_needed(self) -> bool:
        return bool(self.slots.residuals)

    def prepare(self, scope: Scope) -> None:
        for slot in self.slots.residuals.values():
            scope.block.store(slot, WHOLE_LINE)

    def update(self, scope: Scope) -> None:
        scope.block.remark("The residuals, before any reading has narrowed the box.")
        scope.enclose_calls(calls_in([*self.system.outputs.values()]))
        conflict = scope.block.load(memory.CONFLICT, "conflict")
        for name, slot in self.slots.residuals.items():
            residual = scope.compute(iv.subtract, *scope.read_and_expected(name))
            scope.block.store(slot, scope.compute(readings.unless_fallen, conflict, residual))
