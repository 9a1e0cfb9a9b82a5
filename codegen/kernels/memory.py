"""How a running observer's memory is laid out, and the primitives that kernels reach it with.

An observer is one or more *instances*: a plant has one, a network one for each agent, and modes one
each. An instance's memory is a header, then slots of one interval each, its history and its
Lipschitz models. That much is *live*; a pristine copy of it follows, to restart from. Last come
its outbox and scratch.
"""

from typing import Any, TypeAlias

from ...modeling.arithmetic import primitives
from ...modeling.arithmetic.primitives import Interval

# Pointers. A back end may give `Memory` several logs at once, one in each SIMD lane.
Memory: TypeAlias = Any
Reals: TypeAlias = primitives.Reals
Integers: TypeAlias = Any

CONFLICT = 0  # By how much two bounds crossed, if they did; then the cause of that conflict.
HEAD = 2  # Where the newest frame of the history starts.
EPOCH = 3  # One more than the latest step at which a conflict is known, anywhere in a network.
CLOCK = 4  # Steps since the start.
AGE = 5  # Steps since the last restart.
SLOTS = 6  # The reported intervals come first: see `Metadata.reported`.

MESSAGE_HEADER = 3  # The network's fingerprint, the clock and the epoch.

# Causes of conflicts. Those from 0 up index the program's own list of causes.
RELAYED = -1.0
NEIGHBOURS = -2.0
LAST_MODE = -3.0

# The phases of a step, as bits.
START = 1
UPDATE = 2
EXCHANGE = 4  # Every round of SEND and GATHER.
SEND = 8
GATHER = 16
COMMIT = 32
REPORT = 64
FUSE = 128
PREDICT = 256
ALARM = 512  # In a whole network, a conflict of the fused record restarts every agent.
WHOLE_UPDATE = UPDATE | EXCHANGE | COMMIT | REPORT | FUSE | ALARM

# How some rows went.
FINE, CONFLICTING, BAD_ARITHMETIC, INFINITE_SAMPLE = range(4)


def offset(pointer: Any, count: int) -> Any:
    return pointer[count:]


def whole(value: float) -> int:
    """A counter, which is the same in every lane, as an integer."""
    return int(value)


def load(memory: Memory, address: int) -> Interval:
    return memory[address], memory[address + 1]


def store(memory: Memory, address: int, value: Interval) -> None:
    memory[address] = value[0]
    memory[address + 1] = value[1]


def constant(low: float, high: float) -> Interval:
    return low, high
