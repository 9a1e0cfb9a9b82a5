"""Policy iteration: finds the relations under which every width settles at its least value.

It alternates between the best relation for each target, and the fixed point of the widths.
"""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Self

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Target
from ..stability.comparison import Comparison, WidthBounds

MOST_SWEEPS = 30
MOST_RADIUS = 6
EVERYWHERE = 1 << 30  # A radius that takes in the whole plant.

Progress = Callable[[str, float], None]  # What is being done, and the share of it that is done.
Given = Mapping[tuple[int, int], float]  # Multipliers, by equation and lag.
Pinned = Callable[[int], Given]  # Those of each target.


def silent(task: str, done: float) -> None:
    """Report no progress."""


class PolicyIteration:
    """Each agent's best relations so far, and the widths that they settle at."""

    def __init__(
        self,
        graph: AgentGraph,
        width_bounds: WidthBounds,
        progress: Progress = silent,
        known: Array | None = None,
    ) -> None:
        """`known` bounds the tracked widths from elsewhere, as a domain does."""
        self.graph, self.width_bounds, self.progress = graph, width_bounds, progress
        shape = len(graph.agent_models), graph.lifted.tracked
        self.cap = width_bounds.cap
        self.ceiling = np.minimum(np.full(shape, self.cap), INF if known is None else known)
        self.widths = np.full(shape, INF)
        self.choice: list[list[FloatRelation | None]] = [
            [None] * shape[1] for _ in graph.agent_models
        ]
        self.radii = np.ones(shape, dtype=int)
        # For what is unbounded, the relations under which its width grows most slowly.
        self.slowest: dict[tuple[int, int], FloatRelation | None] = {}

    def fork(self) -> Self:
        other = copy(self)
        other.choice, other.slowest = [list(own) for own in self.choice], {}
        return other

    @property
    def comparison(self) -> Comparison:
        choice = [[chosen.approximate if chosen else None for chosen in own] for own in self.choice]
        return Comparison(self.graph, self.width_bounds, choice)

    def improve(self, window: int) -> None:
        """Find the least fixed point of relations this long. A width at the cap is unbounded."""
        ceiling = self.ceiling
        self.widths = np.minimum(self.widths, ceiling)
        while True:
            self.converge(window, ceiling)
            capped = np.isfinite(ceiling) & (self.widths >= self.cap)
            if not capped.any():
                return
            self.slowest |= {(a, i): self.choice[a][i] for a, i in np.argwhere(capped).tolist()}
            # Whatever leaned on those must now do without them, or start again from the cap.
            ceiling = np.where(capped, INF, ceiling)
            self.widths = np.where(capped, INF, self.widths)
            if (self.comparison.agreed(self.widths) > self.widths * (1 + 1e-6)).any():
                self.widths = ceiling

    def converge(self, window: int, ceiling: Array, pinned: Pinned | None = None) -> None:
        for sweep in range(MOST_SWEEPS):
            changed = self.sweep(window, pinned)
            before = self.widths
            if changed or not sweep:
                self.widths = self.comparison.settle(before, ceiling)
            # A relation of window 0 reads no past, so one sweep finds it.
            if not window or (self.widths >= before * (1 - 1e-7)).all():
                return

    def sweep(self, window: int, pinned: Pinned | None = None) -> bool:
        """Give each target its best relation at the current widths. Returns whether any changed."""
        changed, widths = False, self.width_bounds.widths(self.widths)
        for agent, past in enumerate(widths):
            for i in range(self.graph.lifted.tracked):
                done = (agent + i / self.graph.lifted.tracked) / len(widths)
                self.progress(f"Designing relations over {window} steps", done)
                radius = EVERYWHERE if pinned else self.radii[agent, i]
                changed |= self._offer(agent, i, window, past, radius, 1e-9, pinned)
        return changed

    def _offer(
        self,
        agent: int,
        i: int,
        window: int,
        past: Array,
        radius: int,
        gain: float,
        pinned: Pinned | None = None,
    ) -> bool:
        """Adopt the best relation, if it is narrower by that share. A tie keeps the stable old one."""
        agent_model, old = self.graph.agent_models[agent], self.choice[agent][i]
        new = self.best_relation(agent, i, window, past, radius, pinned(i) if pinned else None)
        cost = INF if old is None else old.approximate.width(past, agent_model.present)
        if new is None or not new.approximate.width(past, agent_model.present) < cost * (1 - gain):
            if cost == INF:
                self.choice[agent][i] = None
            return False
        self.choice[agent][i] = new
        return True

    def best_relation(
        self, agent: int, i: int, window: int, past: Array, radius: int, given: Given | None
    ) -> FloatRelation | None:
        """A subclass may allow only some relations."""
        agent_model = self.graph.agent_models[agent]
        return agent_model.best_relation(
            Target(i), window, past, agent_model.present, radius=radius, pinned=given
        )

    def widen(self, window: int) -> None:
        """In a large plant, let each relation reach further for as long as that helps."""
        for _ in range(MOST_RADIUS):
            widened = False
            widths = self.width_bounds.widths(np.minimum(self.widths, self.ceiling))
            for (agent, i), radius in np.ndenumerate(self.radii):
                agent_model = self.graph.agent_models[agent]
                if agent_model.patch(i, radius + 1) is agent_model.patch(i, radius):
                    continue
                # An unbounded state may be several links from any sensor.
                lost = self.widths[agent, i] == INF
                if self._offer(agent, i, window, widths[agent], radius + 1, 0.005) or lost:
                    self.radii[agent, i] += 1
                    widened = True
            if not widened:
                return
            self.improve(window)
