"""Writes how an observer learns its unknown functions, and how it asks what it has learned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...codegen.kernels import history, lipschitz, memory
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import Interval
from ...modeling.expressions.graph import Node, Variable, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.expressions.unknown_functions import Call, UnknownFunction
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value, at_once
from ...modeling.lifting.lifting import Lifted
from ...modeling.plants.system import leaves
from ..relations.relation import Relation
from .layout import History, Shared, Signal, Slots
from .scope import Scope

GRID_CELLS = 1000
MOST_GRID_ARGUMENTS = 3
COARSEST_CELL = 0.25  # How much of its prior a function may cross within one cell.
POOL_CONES = 256  # On each side, besides one for each of the user's samples.
SAMPLES_PER_WINDOW = 4  # A mean over N steps is taken every N / 4 steps.


@dataclass(frozen=True)
class Store:
    kind: str  # "grid" or "pool".
    table: int  # Its description, among the integers.
    start: int
    size: int
    geometry: tuple[float, ...]  # What must agree for its contents to mean the same.
    clear: Callable[..., None]
    learn: Callable[..., None]
    ask: Callable[..., Any]


def kept_arguments(lifted: Lifted, sample_relations: Sequence[Relation]) -> list[tuple[Node, int]]:
    """The expressions that the history must hold for those lessons, with their greatest lags."""
    return [
        (node, row.target.count)
        for row in sample_relations
        for node in _call_of(lifted, row).arguments
    ]


def _call_of(lifted: Lifted, row: Relation) -> Call:
    call = lifted.quantities[row.target.quantity].node
    assert isinstance(call, Call)
    return call


class Learner:
    def __init__(
        self,
        shared: Shared,
        lifted: Lifted,
        slots: Slots,
        past: History,
        sample_relations: Sequence[Relation],
        outputs: Sequence[str],
    ) -> None:
        self._shared, self._lifted, self._history = shared, lifted, past
        system = self._system = lifted.system
        self._sample_relations = [(slots.take(), row) for row in sample_relations]
        self._measured = leaves(*(system.outputs[name] for name in outputs))
        widest = max((len(each.lipschitz) for each in system.functions), default=-1)
        self.sample = slots.take(2 * widest + 2)
        self.stores = {each: self._store(each, slots) for each in system.functions}

        # Where a call hides in a nonlinear term, a sample comes from running that step backward.
        self._hidden = {
            state: calls
            for state, node in system.dynamics.items()
            if not system.flow
            if (calls := [c for c in system.calls if any(_hides(t, c) for t in terms_of(node))])
        }
        needed = leaves(*(system.dynamics[each] for each in self._hidden))
        changing = [*slots.variables, *system.inputs]
        self.previous = {each: slots.take() for each in changing if each in needed}
        self.has_previous = slots.take() if self._hidden else None

    def _store(self, function: UnknownFunction, slots: Slots) -> Store:
        natural, count = Enclosures(self._system.box).natural, len(function.lipschitz)
        sides = [(math.inf, -math.inf)] * count
        for call in self._system.calls:
            for j, node in enumerate(call.arguments if call.function is function else ()):
                sides[j] = at_once(iv.hull, sides[j], natural(node))
        sides = [(float(low), float(high)) for low, high in sides]
        tables, reals = self._shared.tables, list(function.prior)
        kernels: tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]
        if sizes := _grid_sizes(function, sides):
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
        start = slots.take(size)
        table = tables.add_integers([start, count, tables.add_reals(reals), *sizes])
        return Store(kind, table, start, size, (*reals, *sizes), *kernels)

    def prepare(self, scope: Scope) -> None:
        for function, store in self.stores.items():
            scope.block.remark(f"The prior and the given samples of {function.name}.")
            scope.block.do(store.clear, store.table)
            if len(function.samples):
                samples = self._shared.tables.add_reals(function.samples.ravel())
                scope.block.store(memory.CLOCK, (0.0, 0.0))
                with scope.block.repeat(len(function.samples)):
                    scope.block.do(
                        lipschitz.copy_sample, self.sample, function.samples[0].size, samples
                    )
                    self._learn(scope, function, [], 1)

    def ask(self, scope: Scope) -> None:
        """Narrow every call to the envelope over its arguments."""
        for call in self._system.calls:
            scope.block.remark(f"What is known of {call.name}.")
            self._stage(scope, [scope.enclosures.mean_value_form(node) for node in call.arguments])
            store = self.stores[call.function]
            scope.narrow(call, scope.block.fetch(store.ask, store.table, self.sample))

    def learn(self, scope: Scope) -> None:
        """Take this step's samples. The newest frame must hold what the lessons read of it."""
        block, past = scope.block, self._history
        for call in (each for each in self._system.calls if each in self._measured):
            block.remark(f"A sample of {call.name}, as the outputs narrowed it.")
            arguments = [scope.enclosures.mean_value_form(node) for node in call.arguments]
            self._learn(scope, call.function, [*arguments, scope.box[call]], 1)
        self._learn_backward(scope)
        for slot, _ in self._sample_relations:
            block.store(slot, WHOLE_LINE)
        past.apply(block, self._sample_relations)
        for slot, row in self._sample_relations:
            call, count = _call_of(self._lifted, row), row.target.count
            block.remark(f"A sample of the mean of {call.name} over {count} steps.")
            starts = [past.address(Signal(node)) + past.stride for node in call.arguments]
            means = [block.fetch(history.average, start, past.stride, count) for start in starts]
            period = max(1, count // SAMPLES_PER_WINDOW)
            self._learn(scope, call.function, [*means, block.load(slot)], period)

    def _learn_backward(self, scope: Scope) -> None:
        if self.has_previous is None:
            return
        block, box = scope.block, dict[Variable, Value](self._system.box)
        box |= {each: block.load(slot) for each, slot in self.previous.items()}
        before, valid = Enclosures(box, scope.compute), block.load(self.has_previous)
        for state, calls in self._hidden.items():
            node = self._system.dynamics[state]
            result = scope.compute(iv.intersect, scope.box[state], before.natural(node))
            for call, value in contract(before, node, result, calls).items():
                assert isinstance(call, Call)
                block.remark(f"A sample of {call.name}, from the step that led to {state.name}.")
                value = scope.compute(iv.select, valid, value, WHOLE_LINE)
                self._learn(scope, call.function, [*map(before.natural, call.arguments), value], 1)

    def remember(self, scope: Scope) -> None:
        """Keep what later samples need of this step, once its inputs are known."""
        for node in dict(kept_arguments(self._lifted, [row for _, row in self._sample_relations])):
            self._history.remember(
                scope.block, Signal(node), scope.enclosures.mean_value_form(node)
            )
        for each, slot in self.previous.items():
            scope.block.store(slot, scope.box[each])
        if self.has_previous is not None:
            scope.block.store(self.has_previous, (1.0, 1.0))

    def _stage(self, scope: Scope, values: Sequence[Value]) -> None:
        for j, value in enumerate(values):
            scope.block.store(self.sample + 2 * j, value)

    def _learn(
        self, scope: Scope, function: UnknownFunction, sample: Sequence[Value], period: int
    ) -> None:
        self._stage(scope, sample)
        store, tag = self.stores[function], self._shared.tag("function", function.name)
        scope.block.do(store.learn, store.table, self.sample, period, tag)


def _grid_sizes(function: UnknownFunction, sides: Sequence[Interval]) -> list[int] | None:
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
