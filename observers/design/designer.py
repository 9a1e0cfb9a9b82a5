"""From a model to its rows and their certificate."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...modeling.arithmetic.exact import nearest, scalar
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ...modeling.expressions.graph import terms_of
from ...modeling.expressions.ranges import width
from ...modeling.lifting.outputs import contracted_widths
from ...modeling.plants.model import Model
from ..relations.agents import AgentGraph, FloatRelation
from ..relations.relation import Relation, Target
from ..stability.certificate import certify, spectral_radius
from ..stability.comparison import CAP, WidthBounds
from ..synthesis.policy_iteration import PolicyIteration, Progress, climb, longest_window
from . import estimates
from .estimates import WidthEstimate
from .options import Matrix, Options
from .plan import AgentRelations, Plan
from .recovery import lost_beyond, recovering, recovery_relations


def merges_outputs(options: Options) -> bool:
    """The published syntheses and a user's gain weigh each reading itself."""
    return options.gain is None and options.synthesis == "width"


def synthesize(
    model: Model, graphs: Sequence[AgentGraph], options: Options, progress: Progress
) -> list[Plan]:
    designers = [_Designer(graph, options, progress) for graph in graphs]
    for name in model.unknown_inputs:
        progress(f"Designing rows for {name}", 0.0)
        # Modes are fused row by row, so they must agree on which step an estimate is for.
        delay = max(each.least_delay(name) for each in designers)
        for each in designers:
            each.estimate(name, delay)
    return [each.plan for each in designers]


class _Designer:
    def __init__(self, graph: AgentGraph, options: Options, progress: Progress) -> None:
        self.graph, self.progress = graph, progress
        lifted, width_bounds = graph.lifted, WidthBounds(graph.lifted)
        budget = longest_window(graph)
        self.longest = options.window or (budget if merges_outputs(options) else 1)
        design = PolicyIteration(graph, width_bounds, progress)
        window, figures = self.longest, {}
        if options.gain is not None:
            figures = _apply_gain(design, options.gain)
            drafts = [[draft for draft in own if draft] for own in design.drafts]
        elif options.synthesis != "width":
            from ..synthesis.methods import solve_problem

            design.drafts, figures = solve_problem(graph, options.synthesis, window)
            drafts = [[draft for draft in own if draft] for own in design.drafts]
        else:
            window, drafts = climb(design, self.longest, shorten=options.window is None)
        rows = [self._exact(own, agent) for agent, own in enumerate(drafts)]
        policy = design.exact_policy()
        certificate = certify(graph, policy)
        for own, certified in zip(rows, policy, strict=True):  # Whatever else was thinned out.
            own += filter(None, certified)

        self.proved = estimates.outlooks(
            graph, width_bounds, certificate.widths, certificate.own, certificate.ambiguous
        )
        self.hoped = self.proved
        if (certificate.widths == INF).any() and merges_outputs(options):
            self._design_on_guesses(rows, options, certificate.widths)
        agents = [
            AgentRelations(_distinct(own), e)
            for own, e in zip(rows, certificate.widths, strict=True)
        ]
        if merges_outputs(options):
            progress("Designing rows to recover with", 0.0)
            for view, agent in zip(graph.views, agents, strict=True):
                sparse = options.window is None and len(graph.views) == 1
                agent.recovery = recovery_relations(
                    view, agent.tracked, self.longest, sparse, CAP * width_bounds.noise
                )
                agent.lost_beyond = lost_beyond(view, agent.recovery)
        for agent, outlook in zip(agents, self.hoped if lifted.system.calls else (), strict=False):
            agent.sample_relations = estimates.sample_relations(self._finite(outlook), budget)
        recovers = recovering(graph, [each.tracked + each.recovery for each in agents])
        self.plan = Plan(window, agents, policy, certificate, recovers, figures)

    def _exact(self, drafts: Sequence[FloatRelation], agent: int) -> list[Relation]:
        self.progress("Making the rows exact", agent / len(self.graph.views))
        return [draft.exact for draft in drafts if draft.exact]

    def _design_on_guesses(
        self, rows: list[list[Relation]], options: Options, proved: Array
    ) -> None:
        """Without a certificate, design around the initial box and the domain all the same."""
        lifted = self.graph.lifted
        system, known = lifted.system, np.full(lifted.tracked, INF)
        known[: len(system.states)] = [width(system.box[each]) or 1e-300 for each in system.states]
        guessed = any(each.nominal_bounds for each in lifted.quantities)
        if not guessed and not (proved > known).any():
            return
        width_bounds = WidthBounds(lifted, guessing=True)
        design = PolicyIteration(self.graph, width_bounds, self.progress, known)
        _, drafts = climb(design, self.longest, shorten=options.window is None)
        for agent, own in enumerate(rows):
            # A guess earns its cost only if it promises more than is proved, or than contraction.
            contracted = contracted_widths(lifted, self.graph.views[agent].outputs)
            promising = design.widths[agent] < np.minimum(proved[agent] / 2, contracted)
            own += self._exact([d for d in drafts[agent] if promising[d.target.quantity]], agent)
        own_widths = np.minimum(design.comparison.own(design.widths), known)
        self.hoped = estimates.outlooks(self.graph, width_bounds, design.widths, own_widths)

    def _finite(self, outlook: WidthEstimate) -> WidthEstimate:
        """A sample is worth taking even from boxes whose widths have no bound."""
        tracked = slice(self.graph.lifted.tracked)
        width_bounds = WidthBounds(self.graph.lifted, guessing=True)
        widths = np.where(
            outlook.past[tracked] < INF, outlook.past[tracked], 1e3 * width_bounds.noise
        )
        past, present = width_bounds.widths(widths[None])[0], outlook.present.copy()
        present[tracked] = widths
        return WidthEstimate(outlook.view, past, present)

    def _quantity(self, name: str) -> int | None:
        lifted = self.graph.lifted
        inputs = {each.name: each for each in lifted.system.unknown_inputs}
        return estimates.input_quantity(lifted, inputs[name]) if name in inputs else None

    def least_delay(self, name: str) -> int:
        quantity, delay = self._quantity(name), None
        for seen in (self.proved, self.hoped)[: 1 + (self.hoped is not self.proved)]:
            if delay is None and quantity is not None:
                delay = estimates.least_delay(self.graph, seen, quantity, self.longest)
        return delay or 0

    def estimate(self, name: str, delay: int) -> None:
        lifted, quantity = self.graph.lifted, self._quantity(name)
        self.plan.delays[name] = delay
        known = 0.0 if quantity is None else lifted.quantities[quantity].fixed_width
        own = np.full(len(self.graph.views), INF if known else 0.0)
        for agent, rows in enumerate(self.plan.agents if quantity is not None and known else ()):
            target = Target(int(quantity or 0), delay)
            found, own[agent] = estimates.input_relations(self.proved[agent], target, self.longest)
            if not found and self.hoped is not self.proved:
                found, _ = estimates.input_relations(self.hoped[agent], target, self.longest)
            rows.inputs[name] = found
        widths = np.array([own[reach].min() for reach in self.graph.reach])
        # The width of a term in the input says nothing of the input's own.
        renamed = quantity is not None and bool(lifted.quantities[quantity].summands)
        self.plan.input_widths[name] = np.where((widths > known) | renamed, INF, widths)


def _distinct(rows: Iterable[Relation]) -> list[Relation]:
    """Leave out repeats, and rows that say nothing."""
    return list({row.signature: row for row in rows if not row.is_trivial}.values())


def _apply_gain(design: PolicyIteration, gain: Matrix) -> dict[str, float]:
    """Pin the readings' multipliers to L, and choose only how the nonlinear terms are bounded."""
    lifted = design.graph.lifted
    states = lifted.system.states
    luenberger = np.array([[nearest(scalar(entry)) for entry in row] for row in gain])

    def pinned(target: int) -> Mapping[tuple[int, int], float]:
        direction = terms_of(lifted.quantities[target].node)
        row = np.array([float(direction.get(each, 0)) for each in states]) @ luenberger
        return {
            (len(states) + j, lag): lag * value for j, value in enumerate(row) for lag in (0, 1)
        }

    design.widths = design.ceiling
    design.converge(1, design.ceiling, pinned)
    if any(draft is None for draft in design.drafts[0]):
        return {}
    everything = np.ones(design.widths.shape, dtype=bool)
    return {"spectral_radius": spectral_radius(design.comparison.select(design.widths, everything))}
