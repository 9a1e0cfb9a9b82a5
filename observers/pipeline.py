"""The way from a model to its program, with each expensive stage remembered by content.

Plant -> lifted plant -> relations and certificate -> step program -> printed text
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from ..codegen.cache import remembered
from ..modeling.arithmetic.floating_point import check_arithmetic
from ..modeling.expressions.assumptions import assumptions_of
from ..modeling.plants.model import Model
from .design.options import Options
from .report.report import Report

if TYPE_CHECKING:  # These need scipy's solvers, which a cached run never loads.
    from ..codegen.ir.program import Program
    from .design.adaptive import AdaptiveChoice
    from .design.plan import Plan
    from .relations.agents import AgentGraph
    from .synthesis.policy_iteration import Progress

T = TypeVar("T")


def printed_module(program: Program) -> str:
    """This and the next import their back end late, since a cached run needs neither."""
    from ..codegen.python.printer import print_module

    return print_module(program)


def linked_tapes(program: Program) -> dict[str, Any]:
    from ..codegen.machine.general import link_tapes

    return link_tapes(program)


def _declarations(model: Model) -> list[tuple[str, Any]]:
    """What a digest leaves out: the order, which columns follow, and the report's assumptions."""
    return [
        (variable.name, assumptions_of(variable))
        for s in model.systems
        for variable in (*s.states, *s.inputs, *s.unknown_inputs, *s.noise, *s.parameters)
    ]


@dataclass(frozen=True)
class Outcome:
    report: Report
    delays: dict[str, int]


class Pipeline:
    def __init__(self, model: Model, options: Options, progress: Progress) -> None:
        check_arithmetic()
        self.model, self.options, self._progress = model, options, progress
        self._model_key = f"{model.digest} {[type(name) for name in model.names]}"
        self._key = f"{self._model_key} {_declarations(model)} {options!r}"
        self.outcome = remembered(f"outcome {self._key}", self._design)

    @cached_property
    def graphs(self) -> list[AgentGraph]:
        from .design.coordinates import lift_with
        from .relations.agents import AgentGraph

        check_arithmetic()
        model, merge = self.model, not self.options.is_classical
        self._progress("Bounding the nonlinear terms", 0.0)
        lifteds = [lift_with(system, self.options) for system in model.systems]
        return [
            AgentGraph.assemble(lifted, model.sensors, model.hears, model.rounds, merge)
            for lifted in lifteds
        ]

    @cached_property
    def plans(self) -> list[Plan]:
        from .design.designer import make_plans

        fixed = replace(self.options, adaptive=None, pieces=1)  # These do not shape the relations.
        key = f"plans {self._model_key} {fixed!r} {[graph.lifted.digest for graph in self.graphs]}"
        return remembered(
            key, lambda: make_plans(self.model, self.graphs, self.options, self._progress)
        )

    @cached_property
    def adaptive(self) -> list[AdaptiveChoice]:
        from .design.adaptive import choose_adaptive

        pairs = zip(self.graphs, self.plans, strict=True)
        return [choose_adaptive(self.model, graph, plan, self.options) for graph, plan in pairs]

    def _design(self) -> Outcome:
        from .design.adaptive import refuse_if_too_large
        from .report.diagnosis import draw_report

        if self.options.adaptive:
            refuse_if_too_large(self.model)
        report = draw_report(self.model, self.graphs, self.plans, self.adaptive, self.options)
        return Outcome(report, self.plans[0].delays)

    def program(self, agent: int | None = None) -> Program:
        from .assembly import assemble

        check_arithmetic()
        lifteds = [graph.lifted for graph in self.graphs]
        return assemble(
            self.model,
            lifteds,
            self.plans,
            self.adaptive,
            self.options,
            self._summary(agent),
            agent,
        )

    def printed(self, name: str, agent: int | None, printer: Callable[[Program], T]) -> T:
        """`name` tells one printer's text from another's in the cache."""
        return remembered(f"{name} {agent} {self._key}", lambda: printer(self.program(agent)))

    def _summary(self, agent: int | None) -> list[str]:
        from .report.header import summary

        return summary(self.model, self.outcome.report, agent)
