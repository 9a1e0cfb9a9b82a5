"""The linear syntheses, each posed for all agents at once: least widths, and the least l1 gain.

They share one constraint, which says that M has a linear Lyapunov function: how much an agent
relies on its neighbours' rows for a quantity covers how much its own rows draw on that quantity.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...modeling.arrays import Array
from ...modeling.lifting.terms import Kind
from ..relations.relation import Relation
from ..solvers.program import ONE, Domain, combined
from ..solvers.solve import Optimum, solve_linear
from .formulation import Channel, Formulation, Setting

HEADROOM = 10.0  # The big M of a share, over the most that the two linear programs give it.


def stable_rows(setting: Setting, rate: float = 1.0) -> Formulation:
    """Feasible exactly when some rows give the states' M a spectral radius below the rate."""
    found, graph = Formulation(setting, rate), setting.graph
    program, units = found.program, setting.sizes.max() / setting.sizes
    found.add_rows(units)
    uses: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for (agent, target), row in found.rows.items():
        heard, label = graph.reach[agent].tolist(), graph.lifted.quantities[target].label
        for other in heard:
            share = row.scale
            if len(graph.views) > 1:
                name = "share", setting.agent_label(agent), label, setting.agent_label(other)
                share = program.variable(name, float(units[agent, target]), Domain.NONNEGATIVE)
                uses[other, target][share] = 1.0
            found.shares[agent, other, target] = share
        relied = {found.shares[agent, other, target]: rate for other in heard}
        own = (found.rows[agent, i] for i in range(graph.lifted.tracked))
        drawn = [(-1.0, each.gains[target]) for each in own if target in each.gains]
        demand = float(target < setting.states)  # A direction counts only through the states.
        program.require(combined([(1.0, relied), *drawn, (-demand, {ONE: 1.0})]))
    for key, shares in uses.items():
        program.require(shares | {found.rows[key].scale: -1.0}, equality=True)
    return found


def width_problem(setting: Setting) -> Formulation:
    """Its optimum is the sum of the states' least widths, over all agents."""
    found = stable_rows(setting)
    found.program.objective = _total_width(found)
    return found


def _total_width(found: Formulation) -> dict[int, float]:
    return combined((1.0, row.constant) for row in found.rows.values())


def pin_readings(found: Formulation, rows: Sequence[Relation | None]) -> None:
    """Fix a lone observer's gains to those of the given rows."""
    lifted = found.setting.graph.lifted
    for (_, target), scaled in found.rows.items():
        if (row := rows[target]) is None:
            found.program.require({scaled.scale: 1.0}, equality=True)
            continue
        gains = {
            (int(lag), lifted.quantities[q].label): float(value)
            for lag, q, value in zip(row.lags, row.quantities, row.coefficients, strict=True)
            if lifted.quantities[q].kind is Kind.READING
        }
        for instance, variable in scaled.multipliers.items():
            lag, i = divmod(instance, len(scaled.patch.equations))
            if (output := lifted.equations[scaled.patch.equations[i]].output) is not None:
                given = gains.get((lag, output), 0.0), {scaled.scale: -1.0}
                found.program.require(combined([(1.0, {variable: 1.0}), given]), equality=True)


def channel_weight(setting: Setting, width: float) -> float:
    """As published, a lone observer weighs each noise by its width, and a network does not."""
    return width if len(setting.graph.views) == 1 else 1.0


def l1_problem(setting: Setting) -> Formulation:
    """Its optimum gamma is the most that any one noise adds to the sum of the states' widths."""
    found = stable_rows(setting)
    program = found.program
    effects: dict[Channel, dict[int, float]] = defaultdict(dict)
    for row in found.rows.values():
        for channel, (slack, width) in row.channels.items():
            effects[channel][slack] = -channel_weight(setting, width)
    unit = channel_weight(setting, float(setting.sizes.max()))
    gamma = program.variable(["gamma"], unit, Domain.NONNEGATIVE)
    for effect in effects.values():
        program.require(effect | {gamma: 1.0})
    program.objective = {gamma: 1.0}
    return found


def solve_l1(found: Formulation) -> Optimum | None:
    """Many designs share the least gamma. This takes the narrowest, and changes the program."""
    program = found.program
    if (first := solve_linear(program)) is None:
        return None
    [gamma] = program.objective
    program.require({gamma: -1.0, ONE: float(first.values[gamma]) * (1 + 1e-8)})
    program.objective = _total_width(found)
    return solve_linear(program) or first


def milp_problem(setting: Setting) -> Formulation:
    """The l1 problem, in which each agent relies on one neighbour only for each quantity."""
    found = l1_problem(setting)
    program, graph = found.program, setting.graph
    # The variables of the width problem come first in this one, in the same order.
    narrowest = solve_linear(width_problem(setting).program)
    known = [each.values for each in (narrowest, solve_linear(program)) if each]

    def relied(values: Array, agent: int, target: int) -> Array:
        return values[[found.shares[agent, other, target] for other in graph.reach[agent]]]

    for agent, target in found.rows:
        totals = (
            relied(values, each, target).sum()
            for values in known
            for each in range(len(graph.views))
        )
        most, choices = HEADROOM * float(max([1.0, *totals])), []
        for other in graph.reach[agent].tolist():
            share = found.shares[agent, other, target]
            label = graph.lifted.quantities[target].label
            name = "choice", setting.agent_label(agent), label, setting.agent_label(other)
            choices.append(choice := program.variable(name, 1.0, Domain.BINARY))
            program.require({choice: most, share: -1.0})
        program.require(dict.fromkeys(choices, 1.0) | {ONE: -1.0}, equality=True)
        if narrowest:
            best = int(np.argmax(relied(narrowest.values, agent, target)))
            program.start |= {choice: float(i == best) for i, choice in enumerate(choices)}
    return found
