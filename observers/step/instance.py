"""One instance of the step: the plant as it sees it, its design, and its memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...codegen.ir.metadata import LipschitzLayout
from ...modeling.expressions.graph import Kernel, Variable
from ...modeling.expressions.unknown_functions import UnknownFunction
from ...modeling.lifting.lifting import Lifted
from ..design.options import Options
from ..design.plan import AgentRelations
from .history import History
from .slots import Shared, Slots


@dataclass
class Instance:
    shared: Shared
    lifted: Lifted
    sensors: Sequence[str]  # The outputs that it reads itself.
    relations: AgentRelations
    delays: Mapping[str, int]  # By unknown input.
    options: Options
    adaptive_parts: Sequence[Sequence[Variable]]  # The states and parameters of each adaptive set.

    def __post_init__(self) -> None:
        system = self.lifted.system
        self.outputs = system.trusted(self.sensors)  # All that most refinements may use.
        self.suspect_sensors = [s for s in system.outliers if s.outputs[0] in self.sensors]
        self.slots = Slots(self.shared, self.lifted, set().union(*self.adaptive_parts))
        self.history = History(self.shared, self.lifted, self.slots)
        # By unknown function, once allocated: where its samples lie, and the kernel that reads them.
        self.envelopes: dict[UnknownFunction, tuple[LipschitzLayout, Kernel]] = {}
