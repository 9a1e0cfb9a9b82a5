"""The refinement that learns unknown functions from their Lipschitz constants.

Each step gives samples: somewhere in this box of arguments, the function took a value in that
interval. A *Lipschitz model* keeps them, on a grid or as a pool of cones, and encloses each call.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...codegen.ir.metadata import InstanceLayout, LipschitzLayout
from ...codegen.kernels import history, lipschitz, memory, readings
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import Interval
from ...modeling.expressions.graph import Node, Variable, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.expressions.unknown_functions import Call, UnknownFunction
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value, at_once
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ...modeling.plants.system import System, leaves
from ..relations.relation import Relation
from ..step.history import Signal, saved_name
from ..step.scope import Scope
from .refinement import Refinement

GRID_CELLS = 1000
MOST_GRID_ARGUMENTS = 3
COARSEST_CELL = 0.25  # How much of its prior a function may cross within one cell.
POOL_CONES = 256  # On each side, besides one for each of the user's samples.
SAMPLES_PER_WINDOW = 4  # A mean over N steps is taken every N / 4 steps.


@dataclass(frozen=True)
class LipschitzModel:
    layout: LipschitzLayout
    clear: Callable[..., None]
    learn: Callable[..., None]
    enclose: Callable[..., Any]


def _call_of(lifted: Lifted, relation: Relation) -> Call:
    call = lifted.quantities[relation.target.quantity].node
    assert isinstance(call, Call)
    return call


class Learning(Refinement):
    def is_needed(self) -> bool:
        return bool(self.system.calls)

    def allocate(self) -> None:
        system, slots, relations = self.system, self.slots, self.instance.relations.sample_relations
        self._relations = [(slots.take(), relation) for relation in relations]
        self.history.keep_for(relations)
        self._kept_arguments: dict[Node, None] = {}
        for relation in relations:
            for node in _call_of(self.lifted, relation).arguments:
                self.history.keep_expression(node, relation.target.count)
                self._kept_arguments[node] = None
        self._measured = leaves(*(system.outputs[name] for name in self.instance.sensors))
        widest = max(len(function.lipschitz) for function in system.functions)
        self._sample = slots.take(2 * widest + 2)
        self._models = {function: self._model_of(function) for function in system.functions}
        self.instance.envelopes |= {f: (m.layout, m.enclose) for f, m in self._models.items()}

        # Where a call hides in a nonlinear term, a sample comes from running that step backward.
        self._hidden = {
            state: calls
            for state, node in system.dynamics.items()
            if not system.flow and state not in system.angles  # Its turns may be recounted.
            if (calls := [c for c in system.calls if any(_hides(t, c) for t in terms_of(node))])
        }
        needed = leaves(*(system.dynamics[variable] for variable in self._hidden))
        changing = [*slots.variables, *system.inputs]
        self._previous = {variable: slots.take() for variable in changing if variable in needed}
        self._has_previous = slots.take() if self._hidden else None

    def _model_of(self, function: UnknownFunction) -> LipschitzModel:
        sides, count = argument_ranges(self.system, function), len(function.lipschitz)
        tables, reals = self.instance.shared.tables, list(function.prior)
        kernels: tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]
        if sizes := grid_sizes(function, sides):
            for j, cuts in enumerate(sizes):
                low, high = sides[j] if j < count else (0.0, 0.0)
                slope = function.lipschitz[j] if j < count else 0.0
                overlap = 2.0**-44 * (abs(low) + abs(high)) + iv.TINY
                reals += [slope, low, high, max((high - low) / cuts, iv.TINY), overlap]
            size = 2 * math.prod(sizes)
            kind, kernels = (
                "grid",
                (lipschitz.clear_grid, lipschitz.learn_on_grid, lipschitz.enclose_on_grid),
            )
        else:
            reals += [x for slope in function.lipschitz for x in (slope, 0.0, 0.0, 0.0, 0.0)]
            sizes = [POOL_CONES + len(function.samples)]
            size = 2 * sizes[0] * (count + 2)
            kind, kernels = (
                "pool",
                (lipschitz.clear_pool, lipschitz.learn_in_pool, lipschitz.enclose_in_pool),
            )
        start = self.slots.take(size)
        padded = [*sizes, 0, 0][:MOST_GRID_ARGUMENTS]
        table = tables.add_integers([start, count, tables.add_reals(reals), *padded, function.norm])
        geometry = [float(number) for number in (*reals, *sizes)]
        layout = LipschitzLayout(kind, table, start, size, geometry, count, self._sample)
        return LipschitzModel(layout, *kernels)

    def prepare(self, scope: Scope) -> None:
        for function, model in self._models.items():
            scope.block.remark(f"The prior and the given samples of {function.name}.")
            scope.block.do(model.clear, model.layout.table)
            if len(function.samples):
                samples = self.instance.shared.tables.add_reals(function.samples.ravel())
                scope.block.store(memory.CLOCK, (0.0, 0.0))
                with scope.block.repeat(len(function.samples)):
                    scope.block.do(
                        lipschitz.copy_sample, self._sample, function.samples[0].size, samples
                    )
                    self._learn(scope, function, [], 1)

    def update(self, scope: Scope) -> None:
        scope.enclose_calls(self.system.calls)

    def commit(self, scope: Scope) -> None:
        """Take this step's samples."""
        block, past = scope.block, self.history
        scope.take_measured_inputs()
        scope.remember(past.read_at_once(relation for _, relation in self._relations))
        for call in filter(self._measured.__contains__, self.system.calls):
            block.remark(f"A sample of {call.name}, as the outputs narrowed it.")
            arguments = [scope.enclosures.mean_value_form(node) for node in call.arguments]
            self._learn(scope, call.function, [*arguments, scope.box[call]], 1)
        self._learn_backward(scope)
        for slot, _ in self._relations:
            block.store(slot, WHOLE_LINE)
        past.apply(block, self._relations)
        for slot, relation in self._relations:
            call, count = _call_of(self.lifted, relation), relation.target.count
            block.remark(f"A sample of the mean of {call.name} over {count} steps.")
            starts = [past.address(Signal(node)) + past.stride for node in call.arguments]
            means = [block.fetch(history.average, start, past.stride, count) for start in starts]
            period = max(1, count // SAMPLES_PER_WINDOW)
            sample = [*means, block.load(slot)]
            if call.function.norm == 2 and count > 1:
                sample = _at_its_centre(scope, call.function, sample)
            self._learn(scope, call.function, sample, period)

    def _learn_backward(self, scope: Scope) -> None:
        if self._has_previous is None:
            return
        block, box = scope.block, dict[Variable, Value](self.system.box)
        box |= {variable: block.load(slot) for variable, slot in self._previous.items()}
        before, valid = Enclosures(box, scope.compute), block.load(self._has_previous)
        for state, calls in self._hidden.items():
            node = self.system.dynamics[state]
            result = scope.compute(iv.intersect, scope.box[state], before.natural(node))
            for call, value in contract(before, node, result, calls).items():
                assert isinstance(call, Call)
                block.remark(f"A sample of {call.name}, from the step that led to {state.name}.")
                value = scope.compute(iv.select, valid, value, WHOLE_LINE)
                self._learn(scope, call.function, [*map(before.natural, call.arguments), value], 1)

    def predict(self, scope: Scope) -> None:
        """Enclose the calls again now that u is known, and keep what later samples need."""
        before = {call: scope.box[call] for call in self.system.calls}
        scope.enclose_calls(self.system.calls)
        for call, value in before.items():  # It is too late to flag a crossing on this row.
            scope.set(call, scope.compute(readings.unless_crossed, scope.box[call], value))
        scope.remember(self.history.kept(Kind.UNKNOWN))
        for node in self._kept_arguments:
            self.history.remember(scope.block, Signal(node), scope.enclosures.mean_value_form(node))
        for variable, slot in self._previous.items():
            scope.block.store(slot, scope.box[variable])
        if self._has_previous is not None:
            scope.block.store(self._has_previous, (1.0, 1.0))

    def describe(self, layout: InstanceLayout) -> None:
        for variable, slot in self._previous.items():
            layout.slots[f"previous {saved_name(variable)}"] = slot
        if self._has_previous is not None:
            layout.slots["has previous"] = self._has_previous
        for function, model in self._models.items():
            layout.lipschitz_models[function.name] = model.layout

    def _learn(
        self, scope: Scope, function: UnknownFunction, sample: Sequence[Value], period: int
    ) -> None:
        for j, value in enumerate(sample):
            scope.block.store(self._sample + 2 * j, value)
        model, cause = self._models[function], self.instance.shared.cause("function", function.name)
        scope.block.do(model.learn, model.layout.table, self._sample, period, cause)


def _at_its_centre(scope: Scope, function: UnknownFunction, mean: Sequence[Value]) -> list[Value]:
    """A mean's points may lie further off than the length of their mean distances along the axes.

    The sum of those distances does bound it, so it widens the value.
    """
    *sides, value = mean
    centres = [scope.compute(lipschitz.centre_of, side) for side in sides]
    for constant, side, centre in zip(function.lipschitz, sides, centres, strict=True):
        slope = -constant, constant
        value = scope.compute(iv.add_mean_value, value, slope, side, centre)
    return [*centres, value]


def argument_ranges(system: System, function: UnknownFunction) -> list[Interval]:
    """On the domain, over all its calls."""
    natural = Enclosures(system.box).natural
    sides = [(math.inf, -math.inf)] * len(function.lipschitz)
    for call in system.calls:
        for j, node in enumerate(call.arguments if call.function is function else ()):
            sides[j] = at_once(iv.hull, sides[j], natural(node))
    return [(float(low), float(high)) for low, high in sides]


def grid_sizes(function: UnknownFunction, sides: Sequence[Interval]) -> list[int] | None:
    """Cells along each axis, so that the function can change about equally along each side of one.

    None where a grid will not do, and a pool must spend its cones on the points that are visited.
    """
    if len(sides) > MOST_GRID_ARGUMENTS or not all(abs(e) < history.BIG for s in sides for e in s):
        return None
    spans = [c * (high - low) for c, (low, high) in zip(function.lipschitz, sides, strict=True)]
    sizes = [1] * MOST_GRID_ARGUMENTS
    while True:
        j = max(range(len(spans)), key=lambda j: spans[j] / sizes[j])
        if not spans[j] or math.prod(sizes) // sizes[j] * (sizes[j] + 1) > GRID_CELLS:
            break
        sizes[j] += 1
    change = sum(span / cuts for span, cuts in zip(spans, sizes, strict=False))
    return sizes if change <= COARSEST_CELL * (function.prior[1] - function.prior[0]) else None


def _hides(term: Node, call: Call) -> bool:
    return term is not call and call in term.variables
