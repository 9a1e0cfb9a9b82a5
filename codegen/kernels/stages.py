"""The stages of an instance's step, which the driver calls in turn.

They are the part of an observer that depends on the plant: each program supplies its own, in place
of these declarations.
"""

from .memory import Integers, Memory, Reals

PURPOSES = {
    "prepare": "Set up what a restart begins with: the domain, no history, and the user's samples.",
    "begin": "Set the initial box.",
    "update": "Narrow the predicted box with the readings: relations, then contraction.",
    "commit": "Store the final box, and learn from it.",
    "predict": "Enclose the nonlinear terms, and predict the next box.",
    "remember_terms": "Store the nonlinear terms, which another agent may have enclosed.",
}
EVERY_STEP = ("update", "commit", "predict", "remember_terms")  # The others run at the start.


def _supplied(
    memory: Memory, given: Memory, reals: Reals, integers: Integers, instance: int
) -> None:
    raise TypeError("the driver runs only as part of a printed program")


prepare = begin = update = commit = predict = remember_terms = _supplied


def run_interval_tape(
    memory: Memory, given: Memory, reals: Reals, integers: Integers, at: int
) -> None:
    raise TypeError("the adaptive set runs only as part of a printed program")
