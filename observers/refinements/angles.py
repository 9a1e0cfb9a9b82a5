"""The refinement that keeps each angle's box within a turn, and moves it to an arc that is found.

Until here, an update has kept to one count of turns. Where the box gives that count up, the step
forgets whatever it has stored that a turn would change.
"""

from collections.abc import Iterator

from ...codegen.kernels import arcs
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Variable, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value, add_multiple
from ...modeling.plants.angles import TURN, is_periodic
from ..step.scope import Scope
from .refinement import Refinement


class Angles(Refinement):
    def is_needed(self) -> bool:
        return bool(self.system.angles)

    def update(self, scope: Scope) -> None:
        scope.block.remark("Each angle, modulo a turn.")
        lost: Value = (0.0, 0.0)
        for angle in self.system.angles:
            for arc in [*self._measured_arcs(scope, angle), *scope.arcs[angle]] or [WHOLE_LINE]:
                own = scope.box[angle]
                lost = scope.compute(iv.greatest, lost, scope.compute(arcs.count_is_lost, own, arc))
                scope.set(angle, scope.compute(arcs.narrow_arc, own, arc))
        self.history.forget_turns(scope.block, lost)
        for slot, node in scope.carried.items():
            if not is_periodic(node, self.system.angles):
                kept = scope.compute(iv.select, lost, WHOLE_LINE, scope.block.load(slot))
                scope.block.store(slot, kept)

    def _measured_arcs(self, scope: Scope, angle: Variable) -> Iterator[Value]:
        """From the readings that wrap once in a turn of this angle."""
        for name in self.instance.outputs:
            node = self.system.outputs[name]
            gain = terms_of(node).get(angle)
            if gain is not None and self.system.periods[name] == abs(gain) * TURN:
                rest = scope.enclosures.natural(node - gain * angle)
                value = scope.compute(iv.subtract, scope.raw_reading(name), rest)
                yield add_multiple(scope.compute, None, 1 / gain, value)
