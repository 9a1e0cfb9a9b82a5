"""Writes the enclosure of an ODE's state over a whole period, and of the drifts that follow."""

from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Variable
from ...modeling.inclusion.forms import Enclosures, Value
from ...modeling.plants.flow import TRIES, Flow
from .layout import Slots
from .scope import Scope


class Tube:
    def __init__(self, flow: Flow, slots: Slots) -> None:
        self._flow = flow
        self._sides = {each: slots.take() for each in flow.derivatives}
        self._proved = slots.take()

    def enclose(self, scope: Scope) -> dict[Variable, Value]:
        """Set the drifts in the scope, and return a box that holds the state all period long."""
        flow, block, compute, domain = self._flow, scope.block, scope.compute, scope.system.box
        block.remark("A box for the whole period, by Picard iteration; failing that, the domain.")
        # A call's box is for the sample alone, so between samples only its prior holds.
        start = dict(scope.box)
        start.update((each, domain[each]) for each in scope.system.calls)
        state = {each: start[each] for each in self._sides}
        for each, side in flow.sweep(compute, start, state, domain).items():
            block.store(self._sides[each], side)
        block.store(self._proved, (0.0, 0.0))
        with block.repeat(TRIES, until=self._proved):
            # Other lanes may go on trying after this one has succeeded.
            done = block.load(self._proved, "proved")
            tube = {each: block.load(slot) for each, slot in self._sides.items()}
            reached, verdict = flow.attempt(compute, start, tube, domain)
            for each, slot in self._sides.items():
                block.store(slot, compute(iv.select, done, tube[each], reached[each]))
            block.store(self._proved, compute(iv.greatest, done, verdict))
        done = block.load(self._proved, "proved")
        tube = {
            each: compute(iv.select, done, block.load(slot), domain[each])
            for each, slot in self._sides.items()
        }
        for _ in range(2):
            tube = flow.sweep(compute, start, tube, domain)

        block.remark("How far the nonlinear terms drift within the period.")
        analysis = scope.lifted.analysis
        during = Enclosures({**start, **tube}, compute, analysis.proved.gradients)
        for each, value in flow.state_remainders(
            scope.enclosures, during, flow.rate_summands(analysis)
        ).items():
            scope.set(each, value)
        return tube
