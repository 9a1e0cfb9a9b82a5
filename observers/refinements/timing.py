"""The refinement that supplies the time and the delayed inputs, which are in no column of the log."""

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.kernels import timing
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import doubles
from ...modeling.expressions.ranges import outer
from ...modeling.inclusion.forms import Value
from ..step.scope import Scope
from .refinement import Refinement


class Timing(Refinement):
    def is_needed(self) -> bool:
        return self.system.time is not None or bool(self.system.delayed_inputs)

    def allocate(self) -> None:
        # By input, its longest delay, since they come in order.
        self._longest = {delayed.signal: v for v, delayed in self.system.delayed_inputs.items()}
        self._lengths = {u: self.system.delayed_inputs[v].steps for u, v in self._longest.items()}
        self._queues = {u: self.slots.take(2 * length) for u, length in self._lengths.items()}

    def prepare(self, scope: Scope) -> None:
        for u, queue in self._queues.items():
            anything = self.system.box[self._longest[u]]
            scope.block.do(timing.fill_queue, queue, self._lengths[u], anything)

    def begin(self, scope: Scope) -> None:
        for u, queue in self._queues.items():
            initial = outer(self.system.delayed_inputs[self._longest[u]].initial)
            scope.block.do(timing.fill_queue, queue, self._lengths[u], initial)

    def update(self, scope: Scope) -> None:
        self._supply(scope)
        time = self.system.time
        if time in self.system.hidden_states:  # An ODE's, which moves between samples.
            scope.set(time, self._time(scope))
        if time is not None and time in self.system.domain:
            scope.check(scope.box[time], "domain", time.name)

    def commit(self, scope: Scope) -> None:
        self._supply(scope)

    def predict(self, scope: Scope) -> None:
        self._supply(scope)
        for u, queue in self._queues.items():
            push = timing.push_to_queue, queue, self._lengths[u], scope.box[u]
            scope.block.do(*push)

    def describe(self, layout: InstanceLayout) -> None:
        for u, queue in self._queues.items():
            for i in range(self._lengths[u]):
                layout.slots[f"delayed {i + 1} {u.name}"] = queue + 2 * i

    def _supply(self, scope: Scope) -> None:
        for variable, delayed in self.system.delayed_inputs.items():
            slot = self._queues[delayed.signal] + 2 * (delayed.steps - 1)
            scope.set(variable, scope.block.load(slot))
        if self.system.time in self.system.inputs:
            scope.set(self.system.time, self._time(scope))

    def _time(self, scope: Scope) -> Value:
        system = self.system
        assert system.time is not None
        if system.step_length is not None:
            time = scope.block.load(self.instance.shared.time_slot)
        else:
            dt = (1.0, 1.0) if system.dt is None else doubles(system.dt)
            time = scope.block.fetch(timing.time_on_grid, dt)
        return scope.compute(iv.intersect, time, system.box[system.time])
