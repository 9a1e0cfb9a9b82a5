"""The refinement that keeps each angle's box within a turn, and moves it to an arc that is found.

Until here, an update has kept to one count of turns. Where the box gives that count up, the step
forgets whatever it has stored that a turn would change. A delayed angle also keeps how far the
angle has moved since, which no turn changes, so that a late reading finds the angle itself.
"""

from collections.abc import Iterator

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.kernels import arcs
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Variable, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value, add_multiple
from ...modeling.plants.angles import TURN, is_periodic
from ...modeling.plants.delays import origin_of
from ..step.scope import Scope
from .refinement import Refinement


class Angles(Refinement):
    def is_needed(self) -> bool:
        return bool(self.system.angles)

    def allocate(self) -> None:
        self._moved_since = {z: self.slots.take() for z in self.system.delayed_angles}

    def prepare(self, scope: Scope) -> None:
        for slot in self._moved_since.values():
            scope.block.store(slot, WHOLE_LINE)

    def update(self, scope: Scope) -> None:
        scope.block.remark("Each angle, modulo a turn.")
        lost: Value = (0.0, 0.0)
        present = [angle for angle in self.system.angles if angle not in self._moved_since]
        for angle in [*self._moved_since, *present]:
            for arc in [*self._measured_arcs(scope, angle), *scope.arcs[angle]] or [WHOLE_LINE]:
                own = scope.box[angle]
                lost = scope.compute(iv.greatest, lost, scope.compute(arcs.count_is_lost, own, arc))
                scope.set(angle, scope.compute(arcs.narrow_arc, own, arc))
            if angle in self._moved_since:
                moved = scope.block.load(self._moved_since[angle])
                origin, _ = origin_of(angle, self.system.registers)
                scope.arcs[origin].append(scope.compute(iv.add, scope.box[angle], moved))
        self.history.forget_turns(scope.block, lost)
        for slot, node in scope.carried.items():
            if not is_periodic(node, self.system.angles):
                kept = scope.compute(iv.select, lost, WHOLE_LINE, scope.block.load(slot))
                scope.block.store(slot, kept)

    def predict(self, scope: Scope) -> None:
        for register, slot in reversed(self._moved_since.items()):  # The oldest comes first.
            angle, _ = origin_of(register, self.system.registers)
            moved = scope.enclosures.natural(self.system.dynamics[angle] - angle)
            if (newer := self.system.registers[register]) is not angle:
                moved = scope.compute(iv.add, moved, scope.block.load(self._moved_since[newer]))
            scope.block.store(slot, moved)

    def describe(self, layout: InstanceLayout) -> None:
        layout.slots.update({f"moved since {z.name}": at for z, at in self._moved_since.items()})

    def _measured_arcs(self, scope: Scope, angle: Variable) -> Iterator[Value]:
        """From the readings that wrap once in a turn of this angle."""
        for name in self.instance.outputs:
            node = self.system.outputs[name]
            gain = terms_of(node).get(angle)
            if gain is not None and self.system.periods[name] == abs(gain) * TURN:
                rest = scope.enclosures.natural(node - gain * angle)
                value = scope.compute(iv.subtract, scope.raw_reading(name), rest)
                yield add_multiple(scope.compute, None, 1 / gain, value)
