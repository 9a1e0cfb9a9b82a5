"""The outcome of a design as plain data: the relations that each agent applies, and their proof."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array, Mask
from ...modeling.expressions.ranges import width
from ...modeling.plants.system import System
from ..relations.relation import Relation
from ..stability.certificate import Certificate
from ..stability.comparison import RelationChoice


@dataclass(frozen=True)
class AgentRelations:
    tracked: list[Relation]  # For the states, and for the directions in `coordinates`.
    widths: Array  # Those that they settle at.
    inputs: Mapping[str, Sequence[Relation]]  # By unknown input or lumped term.
    sample_relations: list[Relation]  # For the samples of unknown functions.
    recovery: list[Relation]  # Used while some state is lost.
    lost_beyond: Array  # For each state, the width from which it counts as lost.


@dataclass(frozen=True)
class Plan:
    """The design for one system: a plant, or one mode."""

    window: int
    agents: list[AgentRelations]
    choice: RelationChoice  # The relations that carry the certificate.
    certificate: Certificate
    recovers: Mask  # By agent and state: whether its box is finite again after a conflict.
    stays_infinite: Mask  # Likewise: its relations are stable, but its box may never be finite.
    performance: Mapping[str, float]  # What the synthesis reports, such as a gain gamma.
    delays: dict[str, int]  # By unknown input.
    term_delays: dict[str, int]  # By lumped term.
    input_widths: Mapping[str, Array]  # Proved, by unknown input and agent.


def steady_widths(system: System, plan: Plan) -> Array:
    """By agent and state. A width beyond the domain's proves nothing that clipping would not."""
    domain = np.array([width(system.box[state]) or INF for state in system.states])
    widths = plan.certificate.widths[:, : len(domain)]
    return np.where(widths > domain, INF, widths)
