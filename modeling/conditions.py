"""A condition that a report states of a model or a design: its verdict, and the remedy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Condition:
    """`holds` is None where it is undecided. `remedy` says what to change if it does not hold."""

    holds: bool | None
    detail: str
    remedy: str = ""
