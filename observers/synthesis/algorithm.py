"""What every synthesis method is given, what it returns, and what it has to provide."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from ...modeling.limits import Limit
from ..relations.agents import AgentGraph, FloatRelation
from ..stability.comparison import WidthBounds
from .formulation import Formulation, SynthesisData, published_bounds
from .policy_iteration import Progress

FloatChoice = Sequence[Sequence[FloatRelation | None]]  # By agent, then by tracked quantity.

_ADVICE = "Shorten the window, or use synthesis='width', which solves one relation at a time."


def most_variables(count: int) -> Limit:
    return Limit(count, "variables", _ADVICE)


LINEAR_LIMIT = most_variables(100_000)


@dataclass(frozen=True)
class Request:
    method: str  # Its name, for messages.
    graph: AgentGraph
    window: int
    free_window: bool  # Whether the method may settle on another window.
    progress: Progress


@dataclass(frozen=True)
class Synthesis:
    """Relations in floating point. The designer makes them exact, and certifies them."""

    window: int
    relations: Sequence[Sequence[FloatRelation]]  # By agent: all that it is to apply.
    choice: FloatChoice  # Those that are to carry the certificate.
    performance: Mapping[str, float] = field(default_factory=dict)  # Such as a gain gamma.

    @classmethod
    def of_choice(cls, window: int, choice: FloatChoice, performance: Mapping[str, float]) -> Self:
        """With no relations but the chosen ones."""
        return cls(window, [list(filter(None, own)) for own in choice], choice, performance)


@dataclass(frozen=True)
class Algorithm:
    """How a method finds relations, and how `Design.problems` poses it as one program."""

    synthesize: Callable[[Request], Synthesis]
    pose: Callable[[SynthesisData], Formulation]
    width_bounds: Callable[[AgentGraph], WidthBounds] = published_bounds
    variable_count: Callable[[SynthesisData], int] = SynthesisData.variable_count
    limit: Limit | None = None  # On that count, if it is lower than a linear program's.
