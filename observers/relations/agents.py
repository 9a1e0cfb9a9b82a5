"""What each agent knows of a lifted plant, the relations that it can form, and whom it hears.

A lone observer is a network of one agent.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Indices, Mask
from ...modeling.lifting.lifting import Equation, Lifted
from ...modeling.lifting.terms import Kind
from ...modeling.plants.system import leaves
from .linear_program import Solution
from .relation import Relation, Target
from .stencil import LocalEquation, Stencil

SMALL_PLANT = 12  # States. In a larger plant, a relation uses only the equations near its target.


@dataclass(frozen=True, eq=False)
class Patch:
    """The equations near a target, and their quantities."""

    equations: tuple[int, ...]
    quantities: Indices
    stencil: Stencil

    def local(self, target: Target) -> Target:
        return replace(target, quantity=int(np.searchsorted(self.quantities, target.quantity)))

    def relation(
        self,
        target: Target,
        columns: Indices,
        coefficients: Array,
        loose: Mask,
        used: Indices,
        multipliers: Array,
    ) -> Relation:
        lags, quantities = np.divmod(columns, len(self.quantities))
        steps, equations = np.divmod(used, max(1, len(self.equations)))
        return Relation(
            target,
            self.quantities[quantities],
            lags,
            coefficients,
            loose,
            int(steps.max(initial=0)),
            (np.array(self.equations, dtype=np.intp)[equations], steps, multipliers),
        )


@dataclass(frozen=True, eq=False)
class FloatRelation:
    """A relation in floating point: good for choosing, but not yet for bounding."""

    target: Target
    patch: Patch
    solution: Solution
    unbounded: Mask  # The columns that have to cancel.

    @cached_property
    def approximate(self) -> Relation:
        solution = self.solution
        loose = np.zeros(len(solution.columns), dtype=bool)
        terms = solution.columns, solution.coefficients, loose
        return self.patch.relation(self.target, *terms, solution.instances, solution.multipliers)

    @cached_property
    def exact(self) -> Relation | None:
        target = self.patch.local(self.target)
        repaired = self.patch.stencil.exact(target, self.solution, self.unbounded)
        return None if repaired is None else self.patch.relation(self.target, *repaired)


def made_exact(choice: Iterable[Iterable[FloatRelation | None]]) -> list[list[Relation | None]]:
    """By agent and tracked quantity; None where there is no relation, or its repair fails."""
    return [[chosen.exact if chosen else None for chosen in own] for own in choice]


class AgentModel:
    def __init__(
        self, lifted: Lifted, outputs: Sequence[str], stencils: dict[Any, Stencil], merge: bool
    ) -> None:
        """With `merge`, a direct output has no equation: relations read its state's box instead.

        That box is never wider, and it stands in for a missing sample.
        """
        self.lifted, self.outputs, self._stencils = lifted, tuple(outputs), stencils
        direct = {name: lifted.direct[name] for name in outputs if merge and name in lifted.direct}
        usable = {None, *outputs} - direct.keys()
        self.equations = [
            i for i, equation in enumerate(lifted.equations) if equation.output in usable
        ]
        # Each quantity's width at the newest step, before any relation.
        self.present = np.array([quantity.fixed_width for quantity in lifted.quantities])
        for reading in direct.values():
            self.present[reading.state] = min(self.present[reading.state], reading.width)
        self._patches: dict[Any, Patch] = {}
        system = lifted.system
        if system.time in system.hidden_states:  # The clock gives it.
            self.present[lifted.index[system.time]] = 0.0
        self._awaited = set(system.inputs) - leaves(*(system.outputs[name] for name in outputs))

    def _is_immediate(self, equation: Equation) -> bool:
        """Before `predict`, an agent is given only the inputs that its own outputs hold."""
        if equation.splits is None or not equation.immediate:
            return equation.immediate
        return self._awaited.isdisjoint(self.lifted.quantities[equation.splits].node.variables)

    @cached_property
    def _holding(self) -> Mapping[int, list[int]]:
        """The equations in which each quantity occurs."""
        holding = defaultdict(list)
        for i in self.equations:
            equation = self.lifted.equations[i]
            advanced = () if equation.advances is None else (equation.advances,)
            for quantity in {*equation.coefficients, *advanced}:
                holding[quantity].append(i)
        return holding

    def patch(self, quantity: int, radius: int) -> Patch:
        """The equations within that many links of the quantity."""
        if self._whole is not None:
            return self._whole
        if (quantity, radius) not in self._patches:
            equations = tuple(self._near(quantity, radius))
            held = {q for i in equations for q in self.lifted.equations[i].coefficients}
            held |= {i for i in equations if self.lifted.equations[i].advances is not None}
            key = equations, None if quantity in held else quantity
            if key not in self._patches:
                self._patches[key] = self._build(equations, sorted(held | {quantity}))
            self._patches[quantity, radius] = self._patches[key]
        return self._patches[quantity, radius]

    @cached_property
    def _whole(self) -> Patch | None:
        """The one patch of a small plant, or of one whose outputs tie most states together."""
        lifted, n = self.lifted, len(self.lifted.system.states)
        equations = [lifted.equations[i] for i in self.equations]
        widest = max(sum(q < n for q in equation.coefficients) for equation in equations)
        if n > SMALL_PLANT and 2 * widest < n:
            return None
        # Any tracked or unknown quantity may be a target, even one that is in no equation.
        held = {
            i for i, q in enumerate(lifted.quantities) if q.kind in (Kind.TRACKED, Kind.UNKNOWN)
        }
        held.update(lifted.unbounded, *(equation.coefficients for equation in equations))
        return self._build(tuple(self.equations), sorted(held))

    def _near(self, quantity: int, radius: int) -> list[int]:
        lifted, n = self.lifted, len(self.lifted.system.states)
        if radius >= n:
            return self.equations

        def held(equations: Iterable[int]) -> set[int]:
            quantities = {q for i in equations for q in lifted.equations[i].coefficients}
            quantities |= {i for i in equations if i < n}
            return {q for q in quantities if q != lifted.one}

        inside, equations = {quantity}, set[int]()
        for _ in range(radius):
            equations = {i for q in inside for i in self._holding.get(q, ())}
            inside |= held(equations)
        # An output or a slope is of use only with the dynamics of the states in it.
        for _ in range(2):
            equations |= {i for q in inside for i in self._holding.get(q, ()) if i >= n}
            inside |= held(i for i in equations if i >= n)
        equations |= {q for q in held(i for i in equations if i >= n) if q < n}
        return self.equations if 2 * sum(i < n for i in equations) >= n else sorted(equations)

    def _build(self, equations: tuple[int, ...], quantities: list[int]) -> Patch:
        local = {q: i for i, q in enumerate(quantities)}
        members = [self.lifted.quantities[q] for q in quantities]
        known = tuple(quantity.fixed_width == 0 for quantity in members)
        fixed = tuple(quantity.kind is Kind.FIXED for quantity in members)
        chosen = [self.lifted.equations[i] for i in equations]
        advances = [
            None if equation.advances is None else local[equation.advances] for equation in chosen
        ]
        shape = tuple(
            (
                frozenset((local[q], c) for q, c in equation.coefficients.items()),
                to,
                self._is_immediate(equation),
            )
            for equation, to in zip(chosen, advances, strict=True)
        )
        if (shape, known, fixed) not in self._stencils:
            parts = [
                LocalEquation(
                    {local[q]: v for q, v in equation.scalars.items()},
                    to,
                    self._is_immediate(equation),
                )
                for equation, to in zip(chosen, advances, strict=True)
            ]
            self._stencils[shape, known, fixed] = Stencil(parts, np.array(known), np.array(fixed))
        return Patch(equations, np.array(quantities), self._stencils[shape, known, fixed])

    def best_relation(
        self,
        target: Target,
        window: int,
        past: Array,
        present: Array,
        *,
        radius: int = 1,
        stride: int = 1,
        pinned: Mapping[tuple[int, int], float] | None = None,
    ) -> FloatRelation | None:
        """The narrowest relation for those widths. `pinned` fixes multipliers, by equation and lag.

        Only every `stride`-th step is taken to have a sample.
        """
        patch = self.patch(target.quantity, radius)
        widths = np.tile(past[patch.quantities], (window + 1, 1))
        widths[0] = present[patch.quantities]
        if stride > 1:
            unsampled = np.flatnonzero(np.arange(window + 1) % stride)
            widths[np.ix_(unsampled, patch.quantities < self.lifted.tracked)] = INF
            outputs = [i for i in patch.equations if self.lifted.equations[i].output]
            pinned = {(i, lag): 0.0 for i in outputs for lag in unsampled.tolist()}
        local = patch.local(target)
        if target.quantity >= self.lifted.tracked:  # Its own box would only repeat what is known.
            widths[target.lag : target.lag + target.count, local.quantity] = INF
        place = {equation: i for i, equation in enumerate(patch.equations)} if pinned else {}
        given = {lag * len(place) + place[i]: value for (i, lag), value in (pinned or {}).items()}
        solution = patch.stencil.solve(local, widths, given)
        return (
            FloatRelation(target, patch, solution, np.isinf(widths).ravel()) if solution else None
        )


@dataclass(frozen=True, eq=False)
class AgentGraph:
    """The agents that watch one plant."""

    lifted: Lifted
    agent_models: tuple[AgentModel, ...]
    neighbourhoods: tuple[
        Indices, ...
    ]  # For each agent, those whose boxes get to it within a step.

    @staticmethod
    def assemble(
        lifted: Lifted,
        sensors: Sequence[Sequence[str]],
        hears: Sequence[Sequence[int]],
        rounds: int,
        merge: bool = True,
    ) -> "AgentGraph":
        stencils: dict[Any, Stencil] = {}
        trusted = map(lifted.system.trusted, sensors)  # No relation may read an outlier.
        agent_models = tuple(AgentModel(lifted, outputs, stencils, merge) for outputs in trusted)
        neighbourhoods = []
        for agent in range(len(sensors)):
            heard = frontier = {agent}
            for _ in range(min(rounds, len(sensors))):
                frontier = {j for i in frontier for j in hears[i]} - heard
                heard = heard | frontier
            neighbourhoods.append(np.array(sorted(heard)))
        return AgentGraph(lifted, agent_models, tuple(neighbourhoods))
