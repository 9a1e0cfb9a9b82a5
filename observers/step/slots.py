"""The addresses of the intervals that an observer keeps, and what all its instances agree on.

An *instance* is one copy of the step with memory of its own: a plant has one, a network one for
each agent, and modes one each. A *slot* is the place of one interval in that memory.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from ...codegen.ir.adaptive_area import interval_tape
from ...codegen.ir.program import Tables
from ...codegen.kernels import memory
from ...modeling.expressions.graph import Variable
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ...modeling.plants.model import Model
from ...modeling.plants.system import leaves


@dataclass
class Shared:
    """What all the instances of a program have in common."""

    model: Model
    lifted_plants: Sequence[Lifted]
    columns: Sequence[str]  # Of y.
    relation_error: float
    # Whether agents with equal boxes share one prediction, which leaves every term in a slot.
    sharing: bool
    input_terms: Mapping[str, int]  # By name, their delays.
    tables: Tables = field(default_factory=Tables)
    # Where each instance's workspace starts, once every slot has been taken. A restart and a
    # message leave it alone.
    workspace: int = 0
    causes: dict[tuple[str, str], int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        model = self.model
        states = [state.name for state in model.systems[0].states]
        self.reported = [*states, *model.unknown_inputs, *model.functions, *model.parameters]
        self.residuals = list(self.columns) if model.kind == "modes" else []
        groups = self.reported, model.suspect_outputs, self.input_terms, self.residuals
        self.record_intervals = sum(map(len, groups))
        self.interval_tape = interval_tape(self.tables)
        # Then come the directions, and the present boxes of the unknown inputs and the calls.
        self.common = self.record_intervals + max(
            lifted.tracked - len(states) + len(boxed_unknowns(lifted))
            for lifted in self.lifted_plants
        )

    @property
    def sums_steps(self) -> bool:
        """Whether the time is a sum of uneven steps. It then opens the workspace, to outlive restarts."""
        system = self.model.systems[0]
        return system.time is not None and system.step_length is not None

    @property
    def time_slot(self) -> int:
        return self.workspace if self.sums_steps else 0

    def cause(self, kind: str, name: str) -> float:
        """The number by which a conflict names its cause."""
        return float(self.causes.setdefault((kind, name), len(self.causes)))


def boxed_unknowns(lifted: Lifted) -> list[Variable]:
    """The unknown inputs and calls that can be known better than by their domain."""
    system = lifted.system
    seen = leaves(*system.outputs.values())
    return [*(unknown for unknown in system.unknown_inputs if unknown in seen), *system.calls]


class Slots:
    """One instance's addresses. Those that the driver knows come first, and refinements take more."""

    def __init__(self, shared: Shared, lifted: Lifted, narrowed: Container[Variable]) -> None:
        """A parameter is a constant of the step, unless it is among the `narrowed`."""
        self.reported = {name: memory.SLOTS + 2 * i for i, name in enumerate(shared.reported)}
        self.size = memory.SLOTS + 2 * len(self.reported)
        self.marks = {name: self.take() for name in shared.model.suspect_outputs}
        self.input_terms = {name: self.take() for name in shared.input_terms}
        self.residuals = {name: self.take() for name in shared.residuals}
        states = lifted.system.states
        self.tracked = [self.reported[state.name] for state in states]
        self.tracked += [self.take() for _ in range(lifted.tracked - len(states))]
        self.variables = dict(zip(states, self.tracked, strict=False))
        self.variables |= {unknown: self.take() for unknown in boxed_unknowns(lifted)}
        self.parameters = {
            p: self.reported[p.name] for p in lifted.system.parameters if p in narrowed
        }
        self.variables |= self.parameters
        self.size, self.workspace_size = memory.SLOTS + 2 * shared.common, 2 * shared.sums_steps
        terms = [i for i, quantity in enumerate(lifted.quantities) if quantity.kind is Kind.TERM]
        self.terms = {i: self.take() for i in terms} if shared.sharing else {}

    def take(self, doubles: int = 2) -> int:
        self.size += doubles
        return self.size - doubles

    def take_workspace(self, doubles: int) -> int:
        """An address that counts from `Shared.workspace`."""
        self.workspace_size += doubles
        return self.workspace_size - doubles
