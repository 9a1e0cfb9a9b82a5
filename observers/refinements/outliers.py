"""The refinement that marks the readings which are proved wrong, and counts them.

It narrows nothing. Only the adaptive set's families use a reading that may be an outlier.
"""

from functools import partial, reduce

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.kernels import outliers
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Value
from ..step.scope import Scope
from .refinement import Refinement

UNPROVED = (0.0, 1.0)


class OutlierMarks(Refinement):
    def is_needed(self) -> bool:
        return bool(self.slots.marks)

    def allocate(self) -> None:
        self._ages = {
            sensor: self.slots.take(2 * (sensor.at_most + 1))
            for sensor in self.instance.suspect_sensors
        }

    def prepare(self, scope: Scope) -> None:
        for slot in self.slots.marks.values():
            scope.block.store(slot, UNPROVED)
        for slot in self._age_slots().values():
            scope.block.store(slot, WHOLE_LINE)

    def update(self, scope: Scope) -> None:
        block, greatest = scope.block, partial(scope.compute, iv.greatest)
        block.remark("The readings that are proved wrong.")
        marks: dict[str, Value] = dict.fromkeys(self.slots.marks, UNPROVED)
        for sensor, ages in self._ages.items():
            for name in sensor.outputs:
                apart = scope.compute(outliers.mark_if_apart, *scope.read_and_expected(name))
                marks[name] = reduce(greatest, scope.marks[name], apart)
            wrong = reduce(greatest, (marks[name] for name in sensor.outputs))
            count = sensor.at_most + 1
            block.do(outliers.count_outlier, ages, count, scope.is_present(sensor), wrong)
            oldest = block.load(ages + 2 * sensor.at_most)
            beyond_window = scope.compute(iv.intersect, oldest, (float(sensor.within), INF))
            scope.check(beyond_window, "outliers", ", ".join(sensor.outputs))
        for name, mark in marks.items():
            block.store(self.slots.marks[name], mark)

    def describe(self, layout: InstanceLayout) -> None:
        layout.slots.update(self._age_slots())
        layout.slots.update({f"mark {name}": slot for name, slot in self.slots.marks.items()})

    def _age_slots(self) -> dict[str, int]:
        return {
            f"outlier {i} {sensor.outputs[0]}": ages + 2 * i
            for sensor, ages in self._ages.items()
            for i in range(sensor.at_most + 1)
        }
