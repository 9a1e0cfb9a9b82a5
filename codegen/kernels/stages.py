"""The stages of a unit's step. Each program supplies its own, in place of these declarations."""

from .memory import Integers, Memory, Reals

PURPOSES = {
    "prepare": "Set up what a restart begins with: the domain, no history, and the user's samples.",
    "begin": "Set the initial box.",
    "measure": "Narrow the predicted box with the readings: rows, then contraction.",
    "settle": "Store the final box, and learn from it.",
    "model": "Enclose the sources, and predict the next box.",
    "record": "Store the sources, which another agent may have enclosed.",
}


def _supplied(memory: Memory, given: Memory, reals: Reals, integers: Integers, unit: int) -> None:
    raise TypeError("the driver runs only as part of a printed program")


prepare = begin = measure = settle = model = record = _supplied
