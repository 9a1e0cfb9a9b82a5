"""The refinement that cuts the box into cells, and keeps those that fit the data.

For directions tau that the outputs can rid of the unknown inputs (tau G = lambda H), it also carries
an interval for tau x from each step to the next. Neither can widen a box.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, islice

import sympy as sp

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.kernels import cells
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.graph import Node, combine, fresh
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.outputs import cancelled, constraints, input_matrix, output_equations
from ..step.history import saved_name
from ..step.scope import Scope
from .refinement import Refinement

PASSES = 2
MOST_COMBINATIONS = 4
EMPTY = (INF, -INF)


class Cells(Refinement):
    def is_needed(self) -> bool:
        return bool(self.instance.options.cells)

    def allocate(self) -> None:
        lifted, system, slots, outputs = self.lifted, self.system, self.slots, self.instance.outputs
        self._cuts = self.instance.options.cells or 1
        self._constraints = constraints(lifted, outputs)
        self._readings = {name: (fresh(f"reading {name}"), slots.take()) for name in outputs}
        # Each direction, the ways to predict it, and its slot.
        self._directions: list[tuple[Node, list[Node], int]] = []
        for tau, choices in _directions(lifted, outputs):
            predictions = []
            for choice in choices:
                parts = list(zip(tau, system.dynamics.values(), strict=True))
                for weight, name in zip(choice, outputs, strict=True):
                    parts += [(-weight, system.outputs[name]), (weight, self._readings[name][0])]
                predictions.append(cancelled(lifted, parts))
            direction = combine(zip(tau, system.states, strict=True))
            self._directions.append((direction, predictions, slots.take()))
        self._counter = slots.take()
        self._kept = [slots.take() for _ in system.states]

    def prepare(self, scope: Scope) -> None:
        for _, _, slot in self._directions:
            scope.block.store(slot, WHOLE_LINE)

    def update(self, scope: Scope) -> None:
        for name, (_, slot) in self._readings.items():  # The prediction needs them too.
            scope.block.store(slot, scope.readings[name])
            scope.carried[slot] = self.system.outputs[name]
        scope.carried |= {slot: direction for direction, _, slot in self._directions}
        states = self.system.states
        for _ in range(PASSES):
            scope.block.remark("Keep the cells that fit the readings.")
            sides = self._over_cells(scope, lambda: [scope.box[state] for state in states])
            for state, side in zip(states, sides, strict=True):
                scope.narrow(state, side)

    def predict(self, scope: Scope) -> None:
        def best_of(ways: Sequence[Node]) -> Value:
            value: Value = WHOLE_LINE
            for node in ways:
                value = scope.compute(iv.intersect, scope.enclosures.natural(node), value)
            return value

        scope.block.remark("Predict each direction from the cells that fit.")
        values = self._over_cells(scope, lambda: [best_of(ways) for _, ways, _ in self._directions])
        for (direction, _, slot), value in zip(self._directions, values, strict=True):
            scope.block.store(slot, value)
            scope.predictions[direction].append(value)

    def describe(self, layout: InstanceLayout) -> None:
        for direction, _, slot in self._directions:
            layout.slots[f"carried {saved_name(direction)}"] = slot
        for name, (_, slot) in self._readings.items():
            layout.slots[f"reading {name}"] = slot

    def _over_cells(self, scope: Scope, enclose: Callable[[], list[Value]]) -> list[Value]:
        """The hull of what `enclose` gives on each cell that fits."""
        block, compute, states = scope.block, scope.compute, self.system.states
        outer = {state: scope.box[state] for state in states}
        for variable, slot in self._readings.values():
            scope.set(variable, block.load(slot))
        readings = {name: scope.box[variable] for name, (variable, _) in self._readings.items()}
        tests = [(test.node, scope.measured(test, readings)) for test in self._constraints]
        tests += [(direction, block.load(slot)) for direction, _, slot in self._directions]
        block.store(self._counter, (0.0, 0.0))
        for slot in self._kept:
            block.store(slot, EMPTY)
        with block.repeat(self._cuts ** len(states)):
            counter, verdict = block.load(self._counter, "cell"), (1.0, 1.0)
            for i, (state, side) in enumerate(outer.items()):
                cuts = float(self._cuts)
                scope.set(state, compute(cells.cell_side, side, counter, cuts**i, cuts))
            for node, allowed in tests:
                common = compute(iv.intersect, scope.enclosures.natural(node), allowed)
                verdict = compute(cells.unless_empty, verdict, common)
            values = enclose()
            for slot, value in zip(self._kept, values, strict=False):
                block.store(slot, compute(cells.gather, block.load(slot), verdict, value))
            block.store(self._counter, compute(cells.count_up, counter))
        for state, side in outer.items():
            scope.set(state, side)
        return [block.load(slot) for slot in self._kept[: len(values)]]


def _directions(lifted: Lifted, outputs: Sequence[str]) -> list[tuple[sp.Matrix, list[sp.Matrix]]]:
    """Each tau, with the lambdas that use the fewest sensors, and their mean."""
    n, m = len(lifted.system.states), len(outputs)
    g = input_matrix(lifted, range(n))
    h = input_matrix(lifted, output_equations(lifted, outputs))
    null = h.nullspace() if m else list(sp.eye(g.cols).columnspace())
    hidden = sp.Matrix.hstack(sp.zeros(n, 1), *(g * vector for vector in null))
    rank = g.cols - len(null)
    subsets = map(list, combinations(range(m), rank))
    bases = [rows for rows in islice(subsets, 200) if not rank or h[rows, :].rank() == rank]
    directions = []
    for tau in hidden.T.nullspace():
        choices = []
        for rows in bases[:MOST_COMBINATIONS]:
            choices.append(sp.zeros(m, 1))
            if rank:
                part = h[rows, :]
                solution = (part * part.T).LUsolve(part * g.T * tau)
                for i, value in zip(rows, solution, strict=True):
                    choices[-1][i] = value
        if len(choices) > 1:
            choices.append(sum(choices, sp.zeros(m, 1)) / len(choices))
        directions.append((tau, choices))
    return directions
