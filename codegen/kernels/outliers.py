"""Kernels that mark the readings which are proved wrong, and count them against the premise.

A *mark* is a truth value: [1, 1] if the reading is proved wrong, and otherwise [0, 1].
"""

from ...modeling.arithmetic.primitives import INF, Interval, where
from .memory import Memory


def is_present(value: Interval) -> Interval:
    """As a truth value. A missing reading is the whole line."""
    truth = where((value[0] > -INF) | (value[1] < INF), 1.0, 0.0)
    return truth, truth


def mark_if_apart(value: Interval, expected: Interval) -> Interval:
    return where((value[0] > expected[1]) | (value[1] < expected[0]), 1.0, 0.0), 1.0


def count_outlier(memory: Memory, ages: int, count: int, present: Interval, mark: Interval) -> None:
    """Each of `count` slots ends at how many readings ago a proved outlier came, the latest first."""
    later = 0.0
    for i in range(count):
        age = memory[ages + 2 * i + 1] + present[0]
        memory[ages + 2 * i + 1] = where(mark[0] > 0.0, later, age)
        later = age
