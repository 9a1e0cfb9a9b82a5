"""The default synthesis: the narrowest relations, for each of a series of growing windows.

The longest window carries the certificate. The others start sooner, and profit from lucky samples.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...codegen.kernels.history import RELATIONS_PER_BLOCK
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Mask
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Target
from ..stability.comparison import FLOOR, WidthBounds
from .algorithm import Request, Synthesis
from .policy_iteration import PolicyIteration

WINDOWS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
LONG_WINDOWS = (96, 128, 192, 256)  # Tried only while each still narrows some width by WORTH_IT.
WORTH_IT = 1.1
WORK = 20_000  # The most that window * agents * (coefficients near a target) may come to.
CLOSE_ENOUGH = 1.002  # The shortest window this close to the longest is kept.


@dataclass(frozen=True)
class WindowDesign:
    """The relations of one window, and the widths that they settle at."""

    window: int
    widths: Array
    relations: list[list[FloatRelation]]  # By agent.


def longest_window(graph: AgentGraph, windows: Iterable[int] = WINDOWS) -> int:
    """The longest of those within the budget of work."""
    equations = graph.lifted.equations
    work = sum(
        max(
            sum(len(equations[j].coefficients) + 1 for j in patch.equations)
            for patch in {agent_model.patch(i, 1) for i in range(graph.lifted.tracked)}
        )
        for agent_model in graph.agent_models
    )
    return max((window for window in windows if window * work <= WORK), default=1) or 1


def windows_up_to(longest: int) -> list[int]:
    return [window for window in WINDOWS + LONG_WINDOWS if window < longest] + [longest]


def synthesize_narrowest(request: Request) -> Synthesis:
    graph = request.graph
    iteration = PolicyIteration(graph, WidthBounds(graph.lifted), request.progress)
    return design_windows(iteration, request.window, request.free_window)


def design_windows(iteration: PolicyIteration, longest: int, free_window: bool) -> Synthesis:
    """Leaves the iteration at the last window, which with `free_window` need not be `longest`."""
    designs = list(sweep_windows(iteration, longest, free_window))
    if free_window and designs[-1].window == WINDOWS[-1]:
        designs += extend_window(iteration, designs[-2].widths)
    by_agent = zip(*(design.relations for design in designs), strict=True)
    relations = [thin(chain.from_iterable(own)) for own in by_agent]
    return Synthesis(designs[-1].window, relations, iteration.choice)


def reference_design(one_step: PolicyIteration, longest: int) -> PolicyIteration:
    """The design at the longest window, against which the shorter ones are measured."""
    reference = one_step.fork()
    if longest > 1:
        reference.improve(longest)
    reference.widen(longest)
    return reference


def sweep_windows(
    iteration: PolicyIteration, longest: int, stop_early: bool
) -> Iterator[WindowDesign]:
    """Design each window at its own fixed point.

    At the longest window's fixed point, short relations would collapse into plain prediction.
    """
    iteration.improve(0)
    yield _snapshot(iteration, 0)
    iteration.improve(1)
    reference = reference_design(iteration, longest)
    slack = 1e6 * FLOOR * iteration.width_bounds.noise
    for window in windows_up_to(longest)[1:]:
        if window == longest:
            iteration.choice, iteration.widths = reference.choice, reference.widths
        elif window > 1:
            iteration.improve(window)
        yield _snapshot(iteration, window, reference.widths == INF)
        if stop_early and (iteration.widths <= CLOSE_ENOUGH * reference.widths + slack).all():
            return


def extend_window(iteration: PolicyIteration, previous_widths: Array) -> Iterator[WindowDesign]:
    """A plant that is sampled fast needs a window as long as its time constants."""
    affordable = longest_window(iteration.graph, LONG_WINDOWS)
    for window in LONG_WINDOWS:
        if window > affordable or not (previous_widths > WORTH_IT * iteration.widths).any():
            return
        previous_widths = iteration.widths
        iteration.improve(window)
        yield _snapshot(iteration, window)


def _snapshot(
    iteration: PolicyIteration, window: int, unbounded: Mask | None = None
) -> WindowDesign:
    """For the `unbounded` pairs of agent and target, it adds what slows their growth most."""
    relations = [list(filter(None, own)) for own in iteration.choice]
    for (agent, i), slowest in iteration.slowest.items():
        wanted = unbounded is not None and unbounded[agent, i]
        if wanted and slowest and len(slowest.approximate.equations) > 1:  # Not just prediction.
            relations[agent].append(slowest)
    return WindowDesign(window, iteration.widths, relations)


def thin(relations: Iterable[FloatRelation]) -> list[FloatRelation]:
    """One block of relations for each target: drop those closest in depth to their neighbours."""
    by_target: dict[Target, list[FloatRelation]] = {}
    for relation in dict.fromkeys(relations):
        if not relation.approximate.is_trivial:
            by_target.setdefault(relation.target, []).append(relation)
    for series in by_target.values():
        while len(series) > RELATIONS_PER_BLOCK:
            depths = np.array([relation.approximate.depth for relation in series]) + 0.5
            # Long relations win most often, so a gap among them counts for more.
            gaps = depths[2:] / depths[:-2] * depths[1:-1] ** 0.25
            del series[1 + int(gaps.argmin())]
    return [relation for series in by_target.values() for relation in series]
