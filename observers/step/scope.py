"""A stage being written: its block, and what every variable is known to lie in at this point."""

from collections.abc import Iterable, Sequence

from ...codegen.ir.program import Block, named
from ...codegen.kernels import memory, readings
from ...modeling.arithmetic import intervals as iv
from ...modeling.expressions.graph import Variable, repeated_variables
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.inclusion.forms import Enclosures, Value, add_multiple
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Summand
from .layout import Shared, Slots


class Scope:
    def __init__(self, shared: Shared, lifted: Lifted, slots: Slots) -> None:
        self.shared, self.lifted, self.slots = shared, lifted, slots
        self.system, self.block = lifted.system, Block()
        self.compute = self.block.compute
        self.box: dict[Variable, Value] = dict(self.system.box)
        self._enclosures: Enclosures | None = None

    def load(self) -> None:
        """Take the boxes from their slots."""
        for each, address in self.slots.variables.items():
            self.set(each, self.block.load(address))

    def save(self) -> None:
        for each, address in self.slots.variables.items():
            self.block.store(address, self.box[each])

    def set(self, each: Variable, value: Value) -> None:
        self.box[each], self._enclosures = named(value, each.name), None

    def narrow(self, each: Variable, value: Value) -> Value:
        self.set(each, self.compute(iv.intersect, value, self.box[each]))
        return self.box[each]

    @property
    def enclosures(self) -> Enclosures:
        """Over the box as it is now."""
        if self._enclosures is None:
            gradients = self.lifted.analysis.proved.gradients
            self._enclosures = Enclosures(self.box, self.compute, gradients)
        return self._enclosures

    def check(self, value: Value, kind: str, name: str) -> None:
        """An empty interval is a conflict, with that suspect."""
        fault = self.block.load(memory.CONFLICT, "fault")
        fault = self.compute(readings.record_conflict, fault, value, self.shared.tag(kind, name))
        self.block.store(memory.CONFLICT, named(fault, "fault"))

    def take_inputs(self, first_column: int, wanted: Iterable[Variable]) -> None:
        """Read u. A missing value is its whole domain, and one outside that is a conflict."""
        wanted = set(wanted)
        for column, each in enumerate(self.system.inputs, start=first_column):
            domain = self.system.box[each]
            value = self.compute(iv.intersect, self.compute(readings.known_input, column), domain)
            if domain != WHOLE_LINE:
                self.check(value, "input", each.name)
            if each in wanted:
                self.set(each, value)

    def sum_of(self, summands: Sequence[Summand], sharp: bool) -> Value:
        """A source's enclosure. Only the sharp one obeys the laws that a certificate counts on."""
        total = None
        for summand in summands:
            value = self.enclosures.natural(summand.node)
            if sharp and repeated_variables(summand.node):
                value = self.enclosures.mean_value_form(summand.node, summand.slopes)
                value = self.compute(iv.intersect, value, summand.range)
            total = add_multiple(self.compute, total, summand.factor, value)
        return total
