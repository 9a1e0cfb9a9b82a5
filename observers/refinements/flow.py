"""The refinement that makes an ODE a sampled plant, by enclosing what happens between samples.

It finds an a priori enclosure of the state over the whole period. From that follow the state
remainders, which the relations and the prediction then read like any other term.
"""

from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Variable
from ...modeling.inclusion.forms import Enclosures, Value
from ...modeling.lifting.intersample import enclose_state_remainders
from ...modeling.plants.flow import TRIES, Flow
from ..step.scope import Scope
from .refinement import Refinement


class FlowRemainders(Refinement):
    def is_needed(self) -> bool:
        return self.system.flow is not None

    def allocate(self) -> None:
        assert self.system.flow is not None
        self._flow: Flow = self.system.flow
        if self._flow.weights:
            self._sides = {state: self.slots.take() for state in self._flow.derivatives}
            self._proved = self.slots.take()

    def predict(self, scope: Scope) -> None:
        if self._flow.weights:
            self._enclose_state_remainders(scope)
        for remainder in self._flow.noise_remainders:
            quantity = self.lifted.quantities[self.lifted.index[remainder]]
            summands = quantity.summands
            scope.set(remainder, scope.sum_of(summands) if summands else quantity.range)

    def _enclose_state_remainders(self, scope: Scope) -> None:
        # A call's box is for the sample alone, so between samples only its prior holds.
        start = dict(scope.box)
        start.update((call, self.system.box[call]) for call in self.system.calls)
        enclosure = self._a_priori_enclosure(scope, start)
        scope.block.remark("How far the nonlinear terms move within the period.")
        analysis = self.lifted.analysis
        during = Enclosures({**start, **enclosure}, scope.compute, analysis.proved.gradients)
        for remainder, value in enclose_state_remainders(
            self._flow, analysis, scope.enclosures, during
        ).items():
            scope.set(remainder, value)
        for state, side in enclosure.items():
            if state not in self.system.registers:  # Those jump at the next sample.
                scope.predictions[state].append(side)

    def _a_priori_enclosure(
        self, scope: Scope, start: dict[Variable, Value]
    ) -> dict[Variable, Value]:
        flow, block, compute, domain = self._flow, scope.block, scope.compute, self.system.box
        block.remark("A box for the whole period, by Picard iteration; failing that, the domain.")
        at_sample = {state: start[state] for state in self._sides}
        for state, side in flow.sweep(compute, start, at_sample, domain).items():
            block.store(self._sides[state], side)
        block.store(self._proved, (0.0, 0.0))
        with block.repeat(TRIES, until=self._proved):
            # Other lanes may go on trying after this one has succeeded.
            done = block.load(self._proved, "proved")
            trial = {state: block.load(slot) for state, slot in self._sides.items()}
            reached, verdict = flow.attempt(compute, start, trial, domain)
            for state, slot in self._sides.items():
                block.store(slot, compute(iv.select, done, trial[state], reached[state]))
            block.store(self._proved, compute(iv.greatest, done, verdict))
        done = block.load(self._proved, "proved")
        enclosure = {
            state: compute(iv.select, done, block.load(slot), domain[state])
            for state, slot in self._sides.items()
        }
        for _ in range(2):
            enclosure = flow.sweep(compute, start, enclosure, domain)
        return enclosure
