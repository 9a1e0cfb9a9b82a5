"""The refinement that carries the certificate: fixed relations over the last steps' enclosures."""

from ...codegen.kernels import history
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.lifting.terms import Kind
from ..step.history import EXISTS
from ..step.scope import Scope
from .refinement import Refinement


class Relations(Refinement):
    """It also keeps the history, which other refinements' relations read too."""

    def allocate(self) -> None:
        self._relations = self.instance.relations
        self._spare = self.slots.take(2 * len(self.system.states) * bool(self._relations.recovery))
        self.history.keep_for([*self._relations.tracked, *self._relations.recovery])

    def prepare(self, scope: Scope) -> None:
        scope.block.do(history.forget, self.history.start, self.history.span)

    def update(self, scope: Scope) -> None:
        block, past, relations = scope.block, self.history, self._relations
        block.remark("The relations.")
        if past.span:
            block.do(history.turn, past.stride, past.span, keeps_slots=True)
        scope.remember(past.kept(Kind.READING))
        scope.remember(past.read_at_once([*relations.tracked, *relations.recovery]))
        samples = past.read_at_once(relations.sample_relations)  # They are applied in `commit`.
        scope.remember(past.of_kind(samples, Kind.READING))
        scope.save()
        for slot in self.slots.tracked[len(self.system.states) :]:
            block.store(slot, WHOLE_LINE)
        past.apply(block, [(self.slots.tracked[r.target.quantity], r) for r in relations.tracked])
        past.apply_if_lost(block, relations.recovery, self._spare, relations.lost_beyond)
        scope.load()

    def commit(self, scope: Scope) -> None:
        scope.remember(self.history.kept(Kind.TRACKED, Kind.UNKNOWN))
        if EXISTS in self.history.depths:
            self.history.remember(scope.block, EXISTS, (0.0, 0.0))

    def predict(self, scope: Scope) -> None:
        scope.block.remark("The nonlinear terms.")
        for i, slot in self.slots.terms.items():
            scope.block.store(slot, scope.quantity(i))
        if not self.instance.shared.sharing:
            scope.remember(self.history.kept(Kind.TERM))

    def remember_terms(self, scope: Scope) -> None:
        if self.instance.shared.sharing:
            scope.take_inputs(())  # This agent checks u too.
            for signal in self.history.kept(Kind.TERM):
                assert isinstance(signal.of, int)
                value = scope.block.load(self.slots.terms[signal.of])
                self.history.remember(scope.block, signal, value)


class Directions(Refinement):
    """Narrows each tracked direction M x by the box of the state."""

    def update(self, scope: Scope) -> None:
        for i in range(len(self.system.states), self.lifted.tracked):
            slot, quantity = self.slots.tracked[i], self.lifted.quantities[i]
            from_box = scope.enclosures.natural(quantity.node)
            value = scope.compute(iv.intersect, from_box, scope.block.load(slot))
            scope.check(value, "state", quantity.label)
            scope.block.store(slot, value)
