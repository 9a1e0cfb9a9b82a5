"""Sizes past which Boundwise refuses at once, instead of running out of time or memory."""

from dataclasses import dataclass

from .errors import BoundwiseError


@dataclass(frozen=True)
class Limit:
    most: int
    counted: str
    advice: str

    def check(self, count: int, place: str) -> None:
        if count > self.most:
            raise self.refusal(place, count)

    def refusal(self, place: str, count: int | None = None) -> BoundwiseError:
        amount = "too many" if count is None else str(count)
        return BoundwiseError(
            f"{place} has {amount} {self.counted}; the limit is {self.most}. {self.advice}"
        )


NODES = Limit(200_000, "distinct subexpressions", "Simplify the model, or split it.")
DEPTH = Limit(150, "levels of nesting", "Give intermediate results states of their own.")
EXPONENT = Limit(10_000, "as a whole exponent", "Write the power with exp and log.")
BRANCHES = Limit(150, "pieces", "Only lines that meet may be more. Sample it for boundwise.table.")
TABLE = Limit(250_000, "values", "Keep fewer points, and allow for the difference as a noise.")
STATES = Limit(5_000, "states", "Split the plant.")
AGENTS = Limit(2_000, "agents", "Merge agents, or split the network.")
ROUNDS = Limit(2_000, "rounds", "More rounds than the network's diameter change nothing.")
MODES = Limit(512, "modes", "Lower at_most, or leave fewer channels open to attack.")
CELLS = Limit(1 << 20, "cells", "Lower cells: there are cells ** states of them.")
PIECES = Limit(256, "pieces", "Each costs as much as the whole set. Lower pieces.")
OUTLIERS = Limit(
    63,
    "outliers",
    "The observer keeps a set for each. Give fewer in a shorter window, or more noise.",
)
OUTLIER_WINDOW = Limit(10**9, "readings", "Give a shorter window, which promises less.")
DELAY = Limit(5_000, "samples", "Sample more slowly, or shift that column of the log.")
STATE_DELAY = Limit(100, "samples", "Each takes a hidden state. Sample more slowly.")
WINDOW = Limit(256, "steps", "Choose a shorter window, or leave it at 'auto'.")
STEPS = Limit(100_000_000, "steps", "Simulate it in parts, each from the last one's state.")
MODE_PARTS = Limit(
    10_000_000, "parts, over all pairs of modes", "Lower parts, or test fewer modes."
)
