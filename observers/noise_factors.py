"""A design's step, with a factor on each noise's range that is given at run time.

A noise w becomes p + s (w - p), where p is its pivot and the factor s is one more known input.
The relations are identities between the lifted plant's quantities, whatever their ranges, so the
design's own serve as they are. Every range and slope that rests on a noise is proved again for all
factors. The certificate holds for the declared noise alone, and no bound rests on it.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import sympy as sp

from ..codegen.cache import remembered
from ..codegen.ir.program import Program
from ..codegen.machine.taped import TapedObserver
from ..modeling.arithmetic.exact import Number
from ..modeling.expressions import operations as ops
from ..modeling.expressions.graph import Node, Variable, fresh
from ..modeling.expressions.ranges import WHOLE_LINE
from ..modeling.expressions.unknown_functions import Call
from ..modeling.lifting.lifting import DirectOutput, Lifted
from ..modeling.lifting.terms import Kind, Quantity, Summand, TermAnalysis
from ..modeling.plants.discretization import substitute_deeply
from ..modeling.plants.noise_ranges import LARGEST_FACTOR, noise_names, noise_variables
from ..modeling.plants.system import System, leaves
from .pipeline import Pipeline, linked_tapes, printed_module

Key = TypeVar("Key")


def observer_with_factors(pipeline: Pipeline) -> TapedObserver:
    """Its last inputs are the factors, in the order of `noise_names`."""

    def printed(name: str, printer: Callable[[Program], Any]) -> Any:
        key = f"{name} with noise factors {pipeline._key}"
        return remembered(key, lambda: printer(program_with_factors(pipeline)))

    return TapedObserver(printed("tapes", linked_tapes), lambda: printed("numba", printed_module))


def program_with_factors(pipeline: Pipeline) -> Program:
    factors = {name: fresh(f"factor on {name}") for name in noise_names(pipeline.model.systems)}
    lifteds = [_Scaling(g.lifted, factors, pipeline.options.form).lifted() for g in pipeline.graphs]
    scaled = copy(pipeline)
    scaled.plans, scaled.adaptive = pipeline.plans, pipeline.adaptive
    scaled.model = replace(pipeline.model, systems=tuple(lifted.system for lifted in lifteds))
    scaled.graphs = [
        replace(graph, lifted=lifted)
        for graph, lifted in zip(pipeline.graphs, lifteds, strict=True)
    ]
    return scaled.program()


@dataclass(frozen=True, eq=False)
class _ScaledLifted(Lifted):
    declared: Lifted

    @cached_property
    def direct(self) -> dict[str, DirectOutput]:
        """A factor on its noise does not change which state an output reads."""
        return self.declared.direct


class _Scaling:
    def __init__(self, declared: Lifted, factors: Mapping[str, Variable], form: str) -> None:
        self._declared = declared
        self._values: dict[Variable, Node] = {
            variable: ops.product(factors[noise.name], variable - pivot) + pivot
            for variable, (noise, pivot) in noise_variables(declared.system).items()
        }
        self._system = self._scaled_system(declared.system, tuple(factors.values()))
        self._analysis = TermAnalysis(self._system, form)

    def lifted(self) -> Lifted:
        declared = self._declared
        quantities = tuple(map(self._quantity, declared.quantities))
        return _ScaledLifted(
            self._system, quantities, declared.equations, declared.tracked, self._analysis, declared
        )

    def _scaled(self, node: Node) -> Node:
        return substitute_deeply([node], self._values)[0] if self._is_noisy(node) else node

    def _is_noisy(self, node: Node) -> bool:
        return not leaves(node).isdisjoint(self._values)

    def _all_scaled(self, nodes: Mapping[Key, Node]) -> dict[Key, Node]:
        return dict(zip(nodes, substitute_deeply([*nodes.values()], self._values), strict=True))

    def _scaled_system(self, system: System, factors: Sequence[Variable]) -> System:
        flow = system.flow and replace(
            system.flow,
            derivatives=self._all_scaled(system.flow.derivatives),
            moving=self._all_scaled(system.flow.moving),
            rates=self._all_scaled(system.flow.rates),
            noise_remainders=self._all_scaled(system.flow.noise_remainders),
        )
        every_factor: tuple[Number, Number] = sp.S.Zero, sp.Integer(int(LARGEST_FACTOR))
        return replace(
            system,
            dynamics=self._all_scaled(system.dynamics),
            outputs=self._all_scaled(system.outputs),
            policies={d: cast(Call, self._scaled(call)) for d, call in system.policies.items()},
            inputs=(*system.given_inputs, *factors, *system.inputs[len(system.given_inputs) :]),
            domain={**system.domain, **dict.fromkeys(factors, every_factor)},
            flow=flow,
        )

    def _quantity(self, quantity: Quantity) -> Quantity:
        """Its width bounds stay those of the declared noise. They only shaped the design."""
        flow, node = self._system.flow, self._scaled(quantity.node)
        if flow and isinstance(node, Variable) and node in flow.noise_remainders:
            summands = self._analysis.summands(flow.noise_remainders[node])
        elif node is quantity.node or quantity.kind in (Kind.READING, Kind.UNKNOWN):
            return replace(quantity, node=node)
        elif quantity.kind is Kind.FIXED:
            summands = [self._analysis.summand(sp.S.One, node)]
        else:
            summands = [self._summand(summand) for summand in quantity.summands]
        return replace(
            quantity, kind=Kind.TERM, node=node, range=WHOLE_LINE, summands=tuple(summands)
        )

    def _summand(self, summand: Summand) -> Summand:
        if not self._is_noisy(summand.node):
            return summand
        return self._analysis.summand(summand.factor, self._scaled(summand.node))
