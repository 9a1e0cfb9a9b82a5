"""The outcome of a design as plain data: the relations that each agent applies, and their proof."""

from dataclasses import dataclass, field

import numpy as np

from ...modeling.arrays import Array, Mask
from ..relations.relation import Relation
from ..stability.certificate import Certificate


@dataclass
class AgentRelations:
    tracked: list[Relation]
    widths: Array  # As certified.
    inputs: dict[str, list[Relation]] = field(default_factory=dict)  # By unknown input.
    sample_relations: list[Relation] = field(default_factory=list)
    recovery: list[Relation] = field(default_factory=list)  # Used while some state is lost.
    lost_beyond: Array = field(default_factory=lambda: np.zeros(0))  # A width for each state.


@dataclass
class Plan:
    """The design for one system, as plain data."""

    window: int
    agents: list[AgentRelations]
    policy: list[list[Relation | None]]  # The rows that carry the certificate.
    certificate: Certificate
    recovers: Mask  # By agent and state.
    figures: dict[str, float]  # What the synthesis reports, such as a gain gamma.
    delays: dict[str, int] = field(default_factory=dict)
    input_widths: dict[str, Array] = field(default_factory=dict)  # Proved, by agent.
