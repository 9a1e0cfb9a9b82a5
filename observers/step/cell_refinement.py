"""Writes the refinement that cuts the box into cells, and keeps those that fit the data.

For directions tau that the outputs can rid of the unknown inputs (tau G = lambda H), it also carries
an interval for tau x from each step to the next. Neither can widen a box.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, islice

import sympy as sp

from ...codegen.kernels import cells
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.graph import Node, combine, fresh
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.outputs import cancelled, constraints, input_matrix, output_equations
from .contraction import measured_value
from .layout import Slots
from .scope import Scope

PASSES = 2
MOST_COMBINATIONS = 4
EMPTY = (INF, -INF)


class CellRefinement:
    def __init__(self, lifted: Lifted, outputs: Sequence[str], slots: Slots, cuts: int) -> None:
        system, self._cuts = lifted.system, cuts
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

    @property
    def carried(self) -> dict[Node, int]:
        """The slots that last from one step to the next."""
        return {direction: slot for direction, _, slot in self._directions}

    @property
    def readings(self) -> dict[str, int]:
        """The slots that keep the readings from `update` until `predict`."""
        return {name: slot for name, (_, slot) in self._readings.items()}

    def narrow(self, scope: Scope, readings: Mapping[str, Value]) -> None:
        for name, slot in self.readings.items():
            scope.block.store(slot, readings[name])
        states = scope.system.states
        for _ in range(PASSES):
            scope.block.remark("Keep the cells that fit the readings.")
            found = self._over_cells(scope, lambda: [scope.box[each] for each in states])
            for each, value in zip(states, found, strict=True):
                scope.narrow(each, value)

    def predict(self, scope: Scope) -> dict[Node, Value]:
        def predictions() -> list[Value]:
            found = []
            for _, ways, _ in self._directions:
                value: Value = WHOLE_LINE
                for node in ways:
                    value = scope.compute(iv.intersect, scope.enclosures.natural(node), value)
                found.append(value)
            return found

        scope.block.remark("Predict each direction from the cells that fit.")
        found = self._over_cells(scope, predictions)
        for slot, value in zip(self.carried.values(), found, strict=True):
            scope.block.store(slot, value)
        return dict(zip(self.carried, found, strict=True))

    def _over_cells(self, scope: Scope, enclose: Callable[[], list[Value]]) -> list[Value]:
        """The hull of what `enclose` gives on each cell that fits."""
        block, compute, states = scope.block, scope.compute, scope.system.states
        outer = {each: scope.box[each] for each in states}
        for variable, slot in self._readings.values():
            scope.set(variable, block.load(slot))
        readings = {name: scope.box[variable] for name, (variable, _) in self._readings.items()}
        tests = [(each.node, measured_value(scope, each, readings)) for each in self._constraints]
        tests += [(direction, block.load(slot)) for direction, slot in self.carried.items()]
        block.store(self._counter, (0.0, 0.0))
        for slot in self._kept:
            block.store(slot, EMPTY)
        with block.repeat(self._cuts ** len(states)):
            counter, verdict = block.load(self._counter, "cell"), (1.0, 1.0)
            for i, (each, side) in enumerate(outer.items()):
                cuts = float(self._cuts)
                scope.set(each, compute(cells.cell_side, side, counter, cuts**i, cuts))
            for node, allowed in tests:
                common = compute(iv.intersect, scope.enclosures.natural(node), allowed)
                verdict = compute(cells.unless_empty, verdict, common)
            values = enclose()
            for slot, value in zip(self._kept, values, strict=False):
                block.store(slot, compute(cells.gather, block.load(slot), verdict, value))
            block.store(self._counter, compute(cells.count_up, counter))
        for each, side in outer.items():
            scope.set(each, side)
        return [block.load(slot) for slot in self._kept[: len(values)]]


def _directions(lifted: Lifted, outputs: Sequence[str]) -> list[tuple[sp.Matrix, list[sp.Matrix]]]:
    """Each tau, with the lambdas that use the fewest sensors, and their mean."""
    n, m = len(lifted.system.states), len(outputs)
    g = input_matrix(lifted, range(n))
    h = input_matrix(lifted, output_equations(lifted, outputs))
    null = h.nullspace() if m else list(sp.eye(g.cols).columnspace())
    hidden = sp.Matrix.hstack(sp.zeros(n, 1), *(g * each for each in null))
    rank = g.cols - len(null)
    subsets = (list(each) for each in combinations(range(m), rank))
    bases = [each for each in islice(subsets, 200) if not rank or h[each, :].rank() == rank]
    found = []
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
        found.append((tau, choices))
    return found
