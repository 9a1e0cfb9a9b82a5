"""The stages of a instance's step. Each program supplies its own, in place of these declarations."""

from .memory import Integers, Memory, Reals

PURPOSES = {
    "prepare": "Set up what a restart begins with: the domain, no history, and the user's samples.",
    "begin": "Set the initial box.",
    "update": "Narrow the predicted box with the readings: rows, then contraction.",
    "commit": "Store the final box, and learn from it.",
    "predict": "Enclose the sources, and predict the next box.",
    "remember_terms": "Store the sources, which another agent may have enclosed.",
}


def _supplied(
    memory: Memory, given: Memory, reals: Reals, integers: Integers, instance: int
) -> None:
    raise TypeError("the driver runs only as part of a printed program")


prepare = begin = update = commit = predict = remember_terms = _supplied
