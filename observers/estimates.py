"""Rows for what is not a state: unknown inputs, samples of unknown functions, and recovery."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..modeling.graph import Variable, terms_of
from ..modeling.lifting import Lifted
from ..modeling.primitives import INF
from ..modeling.sources import Kind, upward
from .comparison import WidthLaws
from .policy import CLOSE_ENOUGH, rungs
from .rows import Array, Row, Target
from .viewpoint import Team, Viewpoint

LESSON_LENGTHS = (1, 2, 4, 8, 16, 32, 64)
RADIUS = 2


@dataclass(frozen=True)
class Outlook:
    """One agent's widths of every quantity: at earlier steps, and once its box is narrowed."""

    view: Viewpoint
    past: Array
    present: Array

    def row(self, target: Target, window: int) -> tuple[Row | None, float]:
        draft = self.view.best_row(target, window, self.past, self.present, radius=RADIUS)
        row = draft.exact if draft else None
        return row, INF if row is None else row.width(self.past, self.present)


def outlooks(team: Team, laws: WidthLaws, widths: Array, own: Array) -> list[Outlook]:
    found = []
    for view, past, tracked in zip(team.views, laws.widths(widths), own, strict=True):
        present = view.present.copy()
        present[: len(tracked)] = np.minimum(tracked, present[: len(tracked)])
        found.append(Outlook(view, past, present))
    return found


def input_quantity(lifted: Lifted, each: Variable) -> int:
    """What stands for an unknown input in the equations: itself, its policy, or a term in it."""
    if each in lifted.system.policies:
        return lifted.index[lifted.system.policies[each]]
    renamed = [i for i in lifted.unbounded if each in lifted.quantities[i].node.variables]
    return renamed[0] if renamed else lifted.index[each]


def least_delay(team: Team, seen: Sequence[Outlook], quantity: int, longest: int) -> int | None:
    """The least lag at which every agent, or else some agent, learns more than the domain."""
    lifted, partly = team.lifted, None
    known, n = lifted.quantities[quantity].fixed_width, len(lifted.system.states)
    for delay in range(min(longest, n + 1) + 1 if known else 0):
        window = min(longest, delay + max(n, 8))
        works = np.array([each.row(Target(quantity, delay), window)[1] < known for each in seen])
        if all(works[reach].any() for reach in team.reach):
            return delay
        if works.any() and partly is None:
            partly = delay
    return partly


def input_rows(outlook: Outlook, target: Target, longest: int) -> tuple[list[Row], float]:
    """A ladder of rows up to the first that is nearly the best, and that one's width."""
    found: dict[object, Row] = {}
    width = INF
    best = outlook.row(target, max(longest, target.lag))[1]
    for window in rungs(max(longest, target.lag)) if best < INF else ():
        row, cost = outlook.row(target, window) if window >= target.lag else (None, INF)
        if row is not None and cost < width * (1 - 1e-6):
            found[row.signature], width = row, cost
        if width <= CLOSE_ENOUGH * best:
            break
    return list(found.values()), upward(width)


def lesson_rows(outlook: Outlook, longest: int) -> list[Row]:
    """For each call that enters the dynamics linearly, its means over a ladder of lengths."""
    lifted = outlook.view.lifted
    linear = {term for node in lifted.system.dynamics.values() for term in terms_of(node)}
    rows = (
        outlook.row(Target(lifted.index[call], 1, count), count)[0]
        for call in lifted.system.calls
        for count in LESSON_LENGTHS
        if call in linear and count <= longest
    )
    return [row for row in rows if row is not None]


def recovery_rows(view: Viewpoint, rows: Iterable[Row], longest: int) -> list[Row]:
    """The shortest rows that read no past box, for the states that have none yet."""
    lifted = view.lifted
    blind = Outlook(view, view.present, view.present)
    covered = {row.target.quantity for row in rows if row.width(blind.past, blind.present) < INF}
    found = []
    n = len(lifted.system.states)
    windows = rungs(min(longest, 2 * n))[1:]
    for i in range(n):
        if i in covered or view.present[i] < INF or not windows:
            continue
        if len(windows) > 1 and blind.row(Target(i), windows[-1])[0] is None:
            continue
        attempts = (blind.row(Target(i), window)[0] for window in windows)
        found += [row for row in [next(filter(None, attempts), None)] if row]
    return found


def recovering(team: Team, rows: Sequence[Sequence[Row]]) -> np.ndarray:
    """By agent, the states that get finite bounds again once every box is infinite."""
    lifted, laws = team.lifted, WidthLaws(team.lifted)
    states = lifted.system.states
    finite = np.zeros((len(team.views), lifted.tracked), dtype=bool)
    finite[:, : len(states)] = [np.isfinite(lifted.system.box[each]).all() for each in states]
    # A continuous function of finite boxes is finite, whether or not it has a law.
    needs = [
        [lifted.index[v] for v in each.node.variables if v in lifted.index]
        if each.kind is Kind.SOURCE
        else []
        for each in lifted.quantities
    ]
    while True:
        own = finite.copy()
        for agent, past in enumerate(laws.widths(np.where(finite, 1.0, INF))):
            view = team.views[agent]
            for q in np.flatnonzero(past == INF):
                past[q] = past[needs[q]].max() if needs[q] else INF
            own[agent] |= view.present[: lifted.tracked] < INF
            for i in np.flatnonzero(~own[agent, : len(states)]):
                own[agent, i] = (past[list(lifted.equations[i].coefficients)] < INF).all()
            for row in rows[agent]:
                if not own[agent, row.target.quantity]:
                    own[agent, row.target.quantity] = row.width(past, view.present) < INF
        after = np.array([own[reach].any(axis=0) for reach in team.reach])
        if (after == finite).all():
            return finite[:, : len(states)]
        finite = after
