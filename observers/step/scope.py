"""One stage of a step while it is being written, which the refinements pass from one to the next.

It holds the kernel calls so far, and what every variable is known to lie in after them.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial, reduce

from ...codegen.ir.program import Block, named
from ...codegen.kernels import memory, outliers, readings, timing
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import doubles
from ...modeling.expressions.graph import ZERO, Node, Variable, repeated_variables, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.expressions.unknown_functions import Call
from ...modeling.inclusion.forms import Enclosures, Value, add_multiple
from ...modeling.lifting.outputs import Constraint
from ...modeling.lifting.terms import Kind, Summand
from ...modeling.plants.outliers import SuspectSensor
from ...modeling.plants.system import leaves
from .history import Signal
from .instance import Instance


class Scope:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._lifted, self._slots = instance, instance.lifted, instance.slots
        self._system, self.block = instance.lifted.system, Block()
        self.compute = self.block.compute
        self.box: dict[Variable, Value] = dict(self._system.box)
        self.readings: dict[str, Value] = {}  # By output, in an update.
        # By state, in a prediction: intervals that each hold its next value.
        self.predictions: dict[Node, list[Value]] = defaultdict(list)
        # In an update: by angle, arcs that each hold it, and by suspect output, marks of its reading.
        self.arcs: dict[Variable, list[Value]] = defaultdict(list)
        self.marks: dict[str, list[Value]] = defaultdict(list)
        # In an update: by slot, what it encloses for the prediction, beside the boxes.
        self.carried: dict[int, Node] = {}
        self._enclosures: Enclosures | None = None

    def load(self) -> None:
        """Take the boxes from their slots."""
        for variable, address in self._slots.variables.items():
            self.set(variable, self.block.load(address))

    def save(self) -> None:
        for variable, address in self._slots.variables.items():
            self.block.store(address, self.box[variable])

    def set(self, variable: Variable, value: Value) -> None:
        self.box[variable], self._enclosures = named(value, variable.name), None

    def narrow(self, variable: Variable, value: Value) -> Value:
        self.set(variable, self.compute(iv.intersect, value, self.box[variable]))
        return self.box[variable]

    @property
    def enclosures(self) -> Enclosures:
        """Over the box as it is now."""
        if self._enclosures is None:
            gradients = self._lifted.analysis.proved.gradients
            self._enclosures = Enclosures(self.box, self.compute, gradients)
        return self._enclosures

    def check(self, value: Value, kind: str, name: str) -> None:
        """An empty interval is a conflict, with that cause."""
        conflict = self.block.load(memory.CONFLICT, "conflict")
        cause = self._instance.shared.cause(kind, name)
        conflict = self.compute(readings.record_conflict, conflict, value, cause)
        self.block.store(memory.CONFLICT, named(conflict, "conflict"))

    def raw_reading(self, output: str) -> Value:
        """A trusted output as it was given, or the whole line if it is missing."""
        assert output in self._instance.outputs
        return self.suspect_reading(output)

    def suspect_reading(self, output: str) -> Value:
        """The same for any output. It may be wrong by any amount."""
        return self.compute(readings.reading, self._instance.shared.columns.index(output))

    def read_and_expected(self, output: str) -> tuple[Value, Value]:
        """A reading, unwrapped if it wraps, and what the box allows of that output."""
        expected = self.enclosures.natural(self._system.outputs[output])
        value = self.suspect_reading(output)
        if output in self._system.periods:
            period = doubles(self._system.periods[output])
            value = self.compute(readings.unwrap, value, expected, period)
        return value, expected

    def enclose_calls(self, calls: Iterable[Call]) -> None:
        """Narrow each call of an unknown function to the envelope over its arguments."""
        for call in calls:
            self.block.remark(f"What is known of {call.name}.")
            layout, enclose = self._instance.envelopes[call.function]
            arguments = [self.enclosures.mean_value_form(node) for node in call.arguments]
            for j, value in enumerate(arguments):
                self.block.store(layout.sample + 2 * j, value)
            self.narrow(call, self.block.fetch(enclose, layout.table, layout.sample))

    def read_directly(self, output: str, value: Value) -> tuple[Variable, Value]:
        """The state that a direct output reads, and where that value puts it."""
        state = self._system.states[self._instance.lifted.direct[output].state]
        node = self._system.outputs[output]
        gain = terms_of(node)[state]
        if (rest := node - gain * state) is not ZERO:
            value = self.compute(iv.subtract, value, self.enclosures.natural(rest))
        return state, add_multiple(self.compute, None, 1 / gain, value)

    def is_present(self, sensor: SuspectSensor) -> Value:
        """The truth value of whether any of its outputs has a value."""
        truths = [
            self.compute(outliers.is_present, self.suspect_reading(y)) for y in sensor.outputs
        ]
        return reduce(partial(self.compute, iv.greatest), truths)

    def measured(self, constraint: Constraint, values: dict[str, Value] | None = None) -> Value:
        """The constraint's sum of the readings, or of other values of the outputs."""
        total = None
        for output, weight in constraint.weights.items():
            total = add_multiple(self.compute, total, weight, (values or self.readings)[output])
        return total

    def take_inputs(self, wanted: Iterable[Variable]) -> None:
        """Read u. A missing value is its whole domain, and one outside that is a conflict."""
        wanted, first_column = set(wanted), len(self._instance.shared.columns)
        given, step_length = self._system.given_inputs, self._system.step_length
        for column, known in enumerate((*given, *filter(None, [step_length])), start=first_column):
            domain = self._system.box[known]
            kernel = timing.step_length if known is step_length else readings.known_input
            value = self.compute(iv.intersect, self.compute(kernel, column), domain)
            if domain != WHOLE_LINE:
                self.check(value, "input", known.name)
            if known in wanted:
                self.set(known, value)

    def take_measured_inputs(self) -> None:
        """Before `predict`, an input may be used only if an output holds it."""
        self.take_inputs(leaves(*(self._system.outputs[name] for name in self._instance.sensors)))

    def sum_of(self, summands: Sequence[Summand], certified: bool = True) -> Value:
        """A term's enclosure. Only a `certified` one obeys the term's width bounds."""
        total = None
        for summand in summands:
            value = self.enclosures.natural(summand.node)
            if certified and repeated_variables(summand.node):
                value = self.enclosures.mean_value_form(summand.node, summand.slopes)
                value = self.compute(iv.intersect, value, summand.range)
            total = add_multiple(self.compute, total, summand.factor, value)
        return total

    def quantity(self, index: int, certified: bool = True) -> Value:
        """The enclosure of a quantity that the dynamics hold."""
        quantity = self._lifted.quantities[index]
        if quantity.kind is Kind.FIXED:
            return quantity.range
        if isinstance(quantity.node, Variable) and quantity.node in self.box:
            return self.box[quantity.node]
        return named(self.sum_of(quantity.summands, certified), quantity.label)

    def remember(self, signals: Iterable[Signal]) -> None:
        """Write the signals' enclosures, as they are now, to the newest frame of the history."""
        for signal in signals:
            assert isinstance(signal.of, int)
            quantity = self._lifted.quantities[signal.of]
            if quantity.kind is Kind.READING:
                if not self.readings:
                    continue  # The update has written it.
                value = self.readings[quantity.label]
            elif quantity.node in self.box:
                value = self.box[quantity.node]
            elif quantity.kind is Kind.TRACKED:
                value = self.block.load(self._slots.tracked[signal.of], quantity.label)
            else:
                value = named(self.sum_of(quantity.summands), quantity.label)
            self._instance.history.remember(self.block, signal, value)
