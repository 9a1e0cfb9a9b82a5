"""The refinement that bounds the unknown inputs, and reports the unknown functions' values."""

from functools import partial, reduce

from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Node, Variable
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value
from ..design.estimates import input_quantity
from ..relations.relation import Relation
from ..step.scope import Scope
from .refinement import Refinement


class UnknownInputs(Refinement):
    def allocate(self) -> None:
        self._relations: list[tuple[int, Relation]] = []
        # An input that occurs only inside one term is bounded through that term, in its own slot.
        self._terms: dict[Variable, tuple[Node, int]] = {}
        # By state and delay, a slot for its box at the step where such a term acted.
        self._states_then: dict[tuple[Variable, int], int] = {}
        for unknown in self.system.unknown_inputs:
            self._allocate_for(unknown)
        self.history.keep_for(relation for _, relation in self._relations)

    def _allocate_for(self, unknown: Variable) -> None:
        quantity, slot = input_quantity(self.lifted, unknown), self.slots.reported[unknown.name]
        node, delay = self.lifted.quantities[quantity].node, self.instance.delays[unknown.name]
        relations = list(self.instance.relations.inputs.get(unknown.name, ()))
        if not isinstance(node, Variable):
            self._terms[unknown] = node, (slot := self.slots.take())
            for state in (x for x in self.system.states if delay and x in node.variables):
                if (state, delay) not in self._states_then:
                    then = self._states_then[state, delay] = self.slots.take()
                    recalled = Relation.recalling(self.lifted.index[state], delay)
                    self._relations.append((then, recalled))
        elif delay and node in self.slots.variables:  # Its own box of that step holds too.
            relations.append(Relation.recalling(quantity, delay))
        self._relations += [(slot, relation) for relation in relations]

    def update(self, scope: Scope) -> None:
        block, system, reported = scope.block, self.system, self.slots.reported
        undelayed = {
            unknown: system.policies.get(unknown, unknown)
            for unknown in system.unknown_inputs
            if not self.instance.delays[unknown.name]
        }
        if system.unknown_inputs:
            block.remark("The unknown inputs.")
        for unknown in system.unknown_inputs:
            known = scope.box[undelayed[unknown]] if unknown in undelayed else system.box[unknown]
            block.store(reported[unknown.name], known)
        for slot in (*(slot for _, slot in self._terms.values()), *self._states_then.values()):
            block.store(slot, WHOLE_LINE)
        scope.remember(self.history.read_at_once(relation for _, relation in self._relations))
        self.history.apply(block, self._relations)
        for unknown, (term, slot) in self._terms.items():
            self._invert(scope, unknown, term, slot)
        for unknown in system.unknown_inputs:
            value = block.load(reported[unknown.name], unknown.name)
            scope.check(value, "unknown", unknown.name)
            if undelayed.get(unknown) in self.slots.variables:
                scope.narrow(undelayed[unknown], value)
        for function in system.functions:
            calls = [scope.box[call] for call in system.calls if call.function is function]
            block.store(reported[function.name], reduce(partial(scope.compute, iv.hull), calls))

    def _invert(self, scope: Scope, unknown: Variable, term: Node, slot: int) -> None:
        box, delay = dict[Variable, Value](self.system.box), self.instance.delays[unknown.name]
        for state in (x for x in self.system.states if x in term.variables):
            then = scope.block.load(self._states_then[state, delay]) if delay else scope.box[state]
            box[state] = scope.compute(iv.intersect, then, box[state])
        forward = Enclosures(box, scope.compute)
        value = scope.compute(iv.intersect, scope.block.load(slot), forward.natural(term))
        scope.check(value, "unknown", unknown.name)
        narrowed = contract(forward, term, value, [unknown]).get(unknown, WHOLE_LINE)
        narrowed = scope.compute(iv.intersect, narrowed, self.system.box[unknown])
        scope.block.store(self.slots.reported[unknown.name], narrowed)
