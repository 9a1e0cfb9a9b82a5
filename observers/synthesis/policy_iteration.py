"""Policy iteration: the rows whose fixed point is least, in every component at once."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import Self

import numpy as np

from ...codegen.kernels.history import RELATIONS_PER_BLOCK
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Relation, Target
from ..stability.comparison import FLOOR, Comparison, WidthBounds

LADDER = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
BEYOND = (96, 128, 192, 256)  # Tried only while each still narrows some width by WORTH_IT.
WORTH_IT = 1.1
WORK = 20_000  # The most that window * agents * (coefficients near a target) may come to.
CLOSE_ENOUGH = 1.002  # The shortest window this close to the longest is kept.
MOST_SWEEPS = 30
MOST_RADIUS = 6
EVERYWHERE = 1 << 30  # A radius that takes in the whole plant.

Progress = Callable[[str, float], None]  # What is being done, and the share of it that is done.
Pinned = Callable[[int], Mapping[tuple[int, int], float]]  # A target's given multipliers.


def silent(task: str, done: float) -> None:
    """Report no progress."""


class PolicyIteration:
    """Each agent's best rows so far, and the widths that they settle at."""

    def __init__(
        self,
        graph: AgentGraph,
        width_bounds: WidthBounds,
        progress: Progress = silent,
        known: Array | None = None,
    ) -> None:
        """`known` bounds the tracked widths from elsewhere, as a domain does."""
        self.graph, self.width_bounds, self.progress = graph, width_bounds, progress
        shape = len(graph.views), graph.lifted.tracked
        self.cap = width_bounds.cap
        self.ceiling = np.minimum(np.full(shape, self.cap), INF if known is None else known)
        self.widths = np.full(shape, INF)
        self.drafts: list[list[FloatRelation | None]] = [[None] * shape[1] for _ in graph.views]
        self.radii = np.ones(shape, dtype=int)
        # For what is unbounded, the rows under which its width grows most slowly.
        self.slowest: dict[tuple[int, int], FloatRelation | None] = {}

    def fork(self) -> Self:
        other = copy(self)
        other.drafts, other.slowest = [list(own) for own in self.drafts], {}
        return other

    @property
    def comparison(self) -> Comparison:
        policy = [[draft.row if draft else None for draft in own] for own in self.drafts]
        return Comparison(self.graph, self.width_bounds, policy)

    def exact_policy(self) -> list[list[Relation | None]]:
        return [[draft.exact if draft else None for draft in own] for own in self.drafts]

    def improve(self, window: int) -> None:
        """Find the least fixed point of rows this long. A width at the cap is unbounded."""
        ceiling = self.ceiling
        self.widths = np.minimum(self.widths, ceiling)
        while True:
            self.converge(window, ceiling)
            capped = np.isfinite(ceiling) & (self.widths >= self.cap)
            if not capped.any():
                return
            self.slowest |= {(a, i): self.drafts[a][i] for a, i in np.argwhere(capped).tolist()}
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
            # A row of window 0 reads no past, so one sweep finds it.
            if not window or (self.widths >= before * (1 - 1e-7)).all():
                return

    def sweep(self, window: int, pinned: Pinned | None = None) -> bool:
        """Give each target its best row at the current widths. Returns whether any changed."""
        changed, widths = False, self.width_bounds.widths(self.widths)
        for agent, past in enumerate(widths):
            for i in range(self.graph.lifted.tracked):
                done = (agent + i / self.graph.lifted.tracked) / len(widths)
                self.progress(f"Designing rows over {window} steps", done)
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
        """Adopt the best row, if it is narrower by that share. A tie keeps the stable old one."""
        view, old = self.graph.views[agent], self.drafts[agent][i]
        given = pinned(i) if pinned else None
        new = view.best_relation(Target(i), window, past, view.present, radius=radius, pinned=given)
        cost = INF if old is None else old.row.width(past, view.present)
        if new is None or not new.row.width(past, view.present) < cost * (1 - gain):
            if cost == INF:
                self.drafts[agent][i] = None
            return False
        self.drafts[agent][i] = new
        return True

    def widen(self, window: int) -> None:
        """In a large plant, let each row reach further for as long as that helps."""
        for _ in range(MOST_RADIUS):
            widened = False
            widths = self.width_bounds.widths(np.minimum(self.widths, self.ceiling))
            for (agent, i), radius in np.ndenumerate(self.radii):
                view = self.graph.views[agent]
                if view.patch(i, radius + 1) is view.patch(i, radius):
                    continue
                # An unbounded state may be several links from any sensor.
                lost = self.widths[agent, i] == INF
                if self._offer(agent, i, window, widths[agent], radius + 1, 0.005) or lost:
                    self.radii[agent, i] += 1
                    widened = True
            if not widened:
                return
            self.improve(window)


def longest_window(graph: AgentGraph, ladder: Iterable[int] = LADDER) -> int:
    """The longest rung within the budget of work."""
    equations = graph.lifted.equations
    work = sum(
        max(
            sum(len(equations[j].coefficients) + 1 for j in patch.equations)
            for patch in {view.patch(i, 1) for i in range(graph.lifted.tracked)}
        )
        for view in graph.views
    )
    return max((window for window in ladder if window * work <= WORK), default=1) or 1


def rungs(longest: int) -> list[int]:
    return [window for window in LADDER + BEYOND if window < longest] + [longest]


def climb(
    design: PolicyIteration, longest: int, shorten: bool
) -> tuple[int, list[list[FloatRelation]]]:
    """Design each rung at its own fixed point. Returns the last window; and, by agent, all rows.

    At the longest window's fixed point, short rows would collapse into plain prediction.
    """
    found: list[dict[FloatRelation, None]] = [{} for _ in design.drafts]
    best: PolicyIteration | None = None
    for window in rungs(longest):
        before = design.widths
        if best is not None and window == longest:
            design.drafts, design.widths = best.drafts, best.widths
        else:
            design.improve(window)
        if best is None and window == min(1, longest):
            best = design.fork()
            if window < longest:
                best.improve(longest)
            best.widen(longest)
            if window == longest:
                design.drafts, design.widths = best.drafts, best.widths
        for own, drafts in zip(found, design.drafts, strict=True):
            own.update(dict.fromkeys(draft for draft in drafts if draft))
        for (agent, i), draft in design.slowest.items():
            hopeless = best is not None and best.widths[agent, i] == INF
            if draft and hopeless and len(draft.row.equations) > 1:  # More than the prediction.
                found[agent][draft] = None
        if shorten and best is not None:
            slack = 1e6 * FLOOR * design.width_bounds.noise
            if (design.widths <= CLOSE_ENOUGH * best.widths + slack).all():
                break
    # A plant that is sampled fast needs a window as long as its time constants.
    affordable = longest_window(design.graph, BEYOND) if shorten and window == LADDER[-1] else 0
    for longer in (each for each in BEYOND if each <= affordable):
        if not (before > WORTH_IT * design.widths).any():
            break
        before, window = design.widths, longer
        design.improve(window)
        for own, drafts in zip(found, design.drafts, strict=True):
            own.update(dict.fromkeys(draft for draft in drafts if draft))
    return window, [_thinned(own) for own in found]


def _thinned(drafts: Iterable[FloatRelation]) -> list[FloatRelation]:
    """One block of rows for each target: drop the rungs that are closest to their neighbours."""
    ladders: dict[Target, list[FloatRelation]] = {}
    for draft in drafts:
        if not draft.row.is_trivial:
            ladders.setdefault(draft.target, []).append(draft)
    for ladder in ladders.values():
        while len(ladder) > RELATIONS_PER_BLOCK:
            depths = np.array([draft.row.depth for draft in ladder]) + 0.5
            # Long rows win most often, so a gap among them counts for more.
            gaps = depths[2:] / depths[:-2] * depths[1:-1] ** 0.25
            del ladder[1 + int(gaps.argmin())]
    return [draft for ladder in ladders.values() for draft in ladder]
