"""The refinement that narrows the box by a set which is linearised afresh at every step.

The kernels in `codegen/adaptive/` do the work, and know no plant. The step hands them its box, the
readings and the intervals of whatever else the equations hold, and takes a narrower box back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...codegen.adaptive import layout as fields
from ...codegen.adaptive.parts import advance_part, set_verdict
from ...codegen.ir.adaptive_area import Area, Part
from ...codegen.ir.metadata import InstanceLayout, SetLayout
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import doubles
from ...modeling.expressions.graph import Node, Variable
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.affine import AffineProgram
from ...modeling.inclusion.forms import Enclosures, Value
from ...modeling.lifting.outputs import Constraint, constraints
from ...modeling.plants.angles import is_periodic
from ...modeling.plants.long_periods import needs_substeps
from ...modeling.plants.outliers import SuspectSensor
from ...modeling.plants.parts import part_dynamics, sampling_period
from ..step.scope import Scope
from .refinement import Refinement


@dataclass
class _PlacedPart:
    states: Sequence[Variable]
    constraints: Sequence[Constraint]
    area: Area
    offset: int  # Of the area, in the instance's workspace.
    status: int  # A slot.
    table: int | None = None


class AdaptiveSet(Refinement):
    def is_needed(self) -> bool:
        return bool(self.instance.adaptive_parts)

    def allocate(self) -> None:
        self._has_long_periods = needs_substeps(self.system)
        trusted = self.instance.outputs
        measured = constraints(self.lifted, trusted)
        for sensor in self.instance.suspect_sensors:
            with_sensor = constraints(self.lifted, [*trusted, *sensor.outputs])
            measured += [c for c in with_sensor if self._suspect_in(c)]
        # The step's box unwraps the readings in a sum, and a set may count the turns differently.
        angles = self.system.angles
        measured = [c for c in measured if len(c.weights) == 1 or is_periodic(c.node, angles)]
        self._parts = [
            self._place(states, [c for c in measured if not c.node.variables.isdisjoint(states)])
            for states in self.instance.adaptive_parts
        ]

    def _suspect_in(self, constraint: Constraint) -> SuspectSensor | None:
        sensors = self.instance.suspect_sensors
        return next(
            (s for s in sensors if not constraint.weights.keys().isdisjoint(s.outputs)), None
        )

    def _place(self, states: Sequence[Variable], measured: Sequence[Constraint]) -> _PlacedPart:
        system, shared = self.system, self.instance.shared
        sampling = sampling_period(system)
        assert sampling is not None
        periods = [system.periods.get(c.name) if len(c.weights) == 1 else None for c in measured]
        part = Part(
            states,
            domain=[system.box[state] for state in states],
            dynamics=AffineProgram(part_dynamics(system, states), system.inputs),
            period=sampling,
            outputs=AffineProgram([c.node for c in measured], system.inputs, periods),
            output_periods=[
                (0.0, 0.0) if period is None else doubles(period) for period in periods
            ],
            pieces=self.instance.options.pieces,
            angles=system.angles,
            registers=system.registers if system.flow else {},
            has_long_periods=self._has_long_periods,
            suspects={i: s for i, c in enumerate(measured) if (s := self._suspect_in(c))},
        )
        area = Area(part, shared.tables, shared.interval_tape)
        offset = self.slots.take_workspace(area.size)
        return _PlacedPart(states, measured, area, offset, self.slots.take())

    def prepare(self, scope: Scope) -> None:
        scope.block.remark("What the adaptive set reads, and never changes.")
        for part in self._parts:
            for reads in part.area.reads.values():
                self._hand_over(scope, part, reads, scope.enclosures, varying=False)

    def update(self, scope: Scope) -> None:
        for part in self._parts:
            scope.block.remark(f"The adaptive set of {self._names(part)}.")
            for state in part.states:  # A box that is empty already is not the set's finding.
                scope.check(scope.box[state], "state", state.name)
            for i, constraint in enumerate(part.constraints):
                at = self._start(part) + part.area.readings + 2 * i
                scope.block.store(at, self._reading(scope, constraint))
            for sensor, at in part.area.present.items():
                values = scope.is_present(sensor), *self._read_box(scope, part, sensor)
                for i, value in enumerate(values):
                    scope.block.store(self._start(part) + at + 2 * i, value)
            self._hand_over(scope, part, part.area.reads[fields.PART_OUTPUTS], scope.enclosures)
            sides = self._advance(scope, part, predicts=False)
            scope.check(scope.block.fetch(set_verdict, part.status), "set", self._names(part))
            for state, side in sides.items():
                if state in self.system.angles:
                    scope.arcs[state].append(side)
                else:
                    scope.narrow(state, side)
            for i, constraint in enumerate(part.constraints):
                if self._suspect_in(constraint) and len(constraint.weights) == 1:
                    mark = scope.block.load(self._start(part) + part.area.marks + 2 * i)
                    scope.marks[constraint.name].append(mark)

    def predict(self, scope: Scope) -> None:
        box = dict(scope.box)
        if self.system.flow:  # Between samples, only the prior of an unknown function holds.
            box |= {call: self.system.box[call] for call in self.system.calls}
        during = Enclosures(box, scope.compute)
        for part in self._parts:
            scope.block.remark(f"The next adaptive set of {self._names(part)}.")
            # The outputs only steer the cutting here. Where both read a call, the dynamics' wins.
            self._hand_over(scope, part, part.area.reads[fields.PART_OUTPUTS], scope.enclosures)
            self._hand_over(scope, part, part.area.reads[fields.PART_DYNAMICS], during)
            for state, side in self._advance(scope, part, predicts=True).items():
                if state not in self.system.angles:  # The set may count its turns differently.
                    scope.predictions[state].append(side)

    def describe(self, layout: InstanceLayout) -> None:
        for part in self._parts:
            field, start = part.area.field, self._start(part)
            layout.sets.append(
                SetLayout(
                    states=[state.name for state in part.states],
                    status=part.status,
                    area=start,
                    first_set=start + field(fields.PART_SETS),
                    set_size=field(fields.PART_SET_SIZE),
                    stride=field(fields.PART_STRIDE),
                    most_rows=field(fields.PART_MOST_ROWS),
                    most_pieces=field(fields.PART_MOST_PIECES),
                    families=part.area.families,
                )
            )

    def _read_box(self, scope: Scope, part: _PlacedPart, sensor: SuspectSensor) -> list[Value]:
        """Where the sensor's direct outputs put the part's states, if it is right."""
        names = [name for name in sensor.outputs if name in self.lifted.direct]
        read = [scope.read_directly(name, scope.suspect_reading(name)) for name in names]
        sides: dict[Variable, Value] = {}
        for state, side in read:
            sides[state] = scope.compute(iv.intersect, side, sides.get(state, WHOLE_LINE))
        return [sides.get(state, WHOLE_LINE) for state in part.states]

    def _reading(self, scope: Scope, constraint: Constraint) -> Value:
        """A set unwraps a lone reading itself. In a sum, the step's box has to have done that."""
        values = {name: scope.suspect_reading(name) for name in constraint.weights}
        if len(values) > 1:
            wrapping = values.keys() & self.system.periods.keys()
            values |= {name: scope.readings.get(name, WHOLE_LINE) for name in wrapping}
        return scope.measured(constraint, values)

    def _hand_over(
        self,
        scope: Scope,
        part: _PlacedPart,
        reads: Mapping[Node, int],
        enclosures: Enclosures,
        varying: bool = True,
    ) -> None:
        changing = {*self.system.inputs, *self.slots.variables}
        for node, address in reads.items():
            if node.variables.isdisjoint(changing) != varying:
                scope.block.store(self._start(part) + address, enclosures.natural(node))

    def _advance(self, scope: Scope, part: _PlacedPart, predicts: bool) -> dict[Variable, Value]:
        """Take the part through half a step, from the scope's box. Returns the set's own."""
        if part.table is None:
            part.table = part.area.add_table(self._start(part), part.status)
        box = self._start(part) + fields.AREA_BOX
        for i, state in enumerate(part.states):
            scope.block.store(box + 2 * i, scope.box[state])
        scope.block.do(advance_part, part.table, int(predicts))
        return {s: scope.block.load(box + 2 * i, s.name) for i, s in enumerate(part.states)}

    def _start(self, part: _PlacedPart) -> int:
        return self.instance.shared.workspace + part.offset

    def _names(self, part: _PlacedPart) -> str:
        return ", ".join(state.name for state in part.states)
