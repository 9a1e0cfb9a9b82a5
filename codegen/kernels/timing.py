"""Kernels for what the observer knows without being given it: the time, and earlier inputs."""

from ...modeling.arithmetic.intervals import choose, multiply
from ...modeling.arithmetic.primitives import INF, Interval
from .memory import CLOCK, Memory, load, store


def step_length(given: Memory, column: int) -> Interval:
    """The time until the next sample, whose two ends close a row. NaN means that it is not known."""
    return choose(given[column + 1] < INF, (given[column], given[column + 1]), (0.0, INF))


def time_on_grid(memory: Memory, dt: Interval) -> Interval:
    return multiply((memory[CLOCK], memory[CLOCK]), dt)


def fill_queue(memory: Memory, queue: int, length: int, value: Interval) -> None:
    for i in range(length):
        store(memory, queue + 2 * i, value)


def push_to_queue(memory: Memory, queue: int, length: int, value: Interval) -> None:
    """The newest comes first."""
    for i in range(length - 1, 0, -1):
        store(memory, queue + 2 * i, load(memory, queue + 2 * i - 2))
    store(memory, queue, value)
