"""The step program, which says what an observer computes and not yet in which language.

For each instance (the plant, an agent or a mode) and each stage, it is a list of kernel calls on
intervals. A `Block` builds one such list, and `Tables` holds the numbers that the calls point to.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...modeling.arithmetic import intervals
from ...modeling.arithmetic.floating_point import PROBES
from ...modeling.expressions.ranges import WHOLE_LINE
from ...modeling.expressions.table_data import TableData
from ...modeling.inclusion.forms import at_once
from ..kernels import memory
from .metadata import Metadata

# A kernel's parameters with these names are passed for it, and are not among a call's arguments.
AMBIENT = ("memory", "given", "reals", "integers")


@cache
def parameters(kernel: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(signature(kernel).parameters)


@dataclass(eq=False)
class Call:
    """One call of a kernel. As an argument of a later call, it stands for the result.

    The other arguments are constants: an interval as a pair, a float, an int, or a lookup table.
    """

    kernel: Callable[..., Any]
    args: tuple[Any, ...]
    has_result: bool
    label: str = ""


@dataclass(frozen=True)
class Loop:
    """Repeat up to the next `EndLoop`. Loops do not nest, and their results stay in slots."""

    times: int


@dataclass(frozen=True)
class EndLoop:
    until: int | None  # A slot whose truth value ends the loop early.


@dataclass(frozen=True)
class Remark:
    text: str


Instruction = Call | Loop | EndLoop | Remark


class Block:
    """Builds one stage. Equal calls are made once, and those that nothing uses are dropped."""

    def __init__(self) -> None:
        self._instructions: list[Instruction] = []
        self._results: dict[Any, Call] = {}
        self._slots: dict[int, Any] = {}

    def compute(self, kernel: Callable[..., Any], *args: Any) -> Any:
        """Call a kernel whose result depends on its arguments and the given data alone."""
        if kernel is intervals.intersect and (args[0] is args[1] or WHOLE_LINE in args):
            return args[0] if args[1] == WHOLE_LINE else args[1]
        if "given" not in parameters(kernel) and not any(isinstance(a, Call) for a in args):
            low, high = at_once(kernel, *args)
            return float(low), float(high)
        if (kernel, args) not in self._results:
            self._results[kernel, args] = self.fetch(kernel, *args)
        return self._results[kernel, args]

    def fetch(self, kernel: Callable[..., Any], *args: Any) -> Call:
        """Call a kernel that reads memory."""
        self._instructions.append(call := Call(kernel, args, has_result=True))
        return call

    def do(self, kernel: Callable[..., Any], *args: Any, keeps_slots: bool = False) -> None:
        """Call a kernel that writes memory."""
        self._instructions.append(Call(kernel, args, has_result=False))
        if not keeps_slots:
            self._slots.clear()

    def load(self, address: int, label: str = "") -> Any:
        if address not in self._slots:
            self._slots[address] = self.fetch(memory.load, address)
        return named(self._slots[address], label)

    def store(self, address: int, value: Any) -> None:
        if self._slots.get(address) is not value:
            self.do(memory.store, address, value, keeps_slots=True)
            self._slots[address] = value

    def remark(self, text: str) -> None:
        self._instructions.append(Remark(text))

    @contextmanager
    def repeat(self, times: int, until: int | None = None) -> Iterator[None]:
        outside = dict(self._results)
        self._slots.clear()
        self._instructions.append(Loop(times))
        yield
        self._instructions.append(EndLoop(until))
        self._results = outside
        self._slots.clear()

    def finish(self) -> list[Instruction]:
        used: set[Call] = set()
        kept: list[Instruction] = []
        for instruction in reversed(self._instructions):
            if isinstance(instruction, Call):
                if instruction.has_result and instruction not in used:
                    continue
                used.update(arg for arg in instruction.args if isinstance(arg, Call))
            elif isinstance(instruction, Remark) and (not kept or isinstance(kept[-1], Remark)):
                continue
            kept.append(instruction)
        return kept[::-1]


def named(value: Any, label: str) -> Any:
    """Give a result the user's name for it, for whoever reads the generated code."""
    if isinstance(value, Call) and not value.label:
        value.label = label
    return value


@dataclass(frozen=True)
class StoredRelation:
    """slot in constant + sum of coefficient * (the signal at that place in the history)."""

    slot: int
    constant: tuple[float, float]  # A middle and a radius.
    places: NDArray[np.int64]  # From the start of the newest frame; the oldest first.
    coefficients: NDArray[np.float64]
    odd: NDArray[np.bool_]  # Which of the two partial sums each term joins.
    formula: str = ""  # The same in the user's names, for whoever reads the generated code.


class Tables:
    """The constant numbers of a program."""

    def __init__(self) -> None:
        self.reals: list[float] = list(PROBES)
        self.integers: list[int] = []
        # By where their head is among the integers. Each back end lays them out its own way.
        self.relations: dict[int, Sequence[StoredRelation]] = {}
        self._lookup_tables: dict[TableData, int] = {}

    def copy(self) -> Tables:
        twin = Tables()
        twin.reals, twin.integers = list(self.reals), list(self.integers)
        twin.relations = dict(self.relations)
        twin._lookup_tables = dict(self._lookup_tables)
        return twin

    def add_reals(self, values: Iterable[float]) -> int:
        start = len(self.reals)
        self.reals.extend(map(float, values))
        return start

    def address_of(self, table: TableData) -> int:
        """Among the reals, which hold each lookup table once."""
        if table not in self._lookup_tables:
            self._lookup_tables[table] = self.add_reals(table.packed.tolist())
        return self._lookup_tables[table]

    def add_integers(self, values: Iterable[int]) -> int:
        start = len(self.integers)
        self.integers.extend(map(int, values))
        return start

    def add_relations(self, relations: Sequence[StoredRelation]) -> int:
        """Reserve the count and the two starts of each of the two layouts."""
        self.relations[start := self.add_integers([0] * 6)] = relations
        return start


@dataclass(frozen=True)
class Program:
    summary: Sequence[str]  # For the head of the file: the plant, its premises and the verdict.
    metadata: Metadata  # Names and sizes, as plain data.
    settings: Mapping[str, Any]  # The values of `settings.py`, and sizes for the wrappers.
    instances: Sequence[Mapping[str, list[Instruction]]]  # By stage.
    scratch: int  # Where an instance's free memory starts.
    tables: Tables = field(repr=False)
