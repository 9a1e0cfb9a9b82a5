"""Turns kernel calls into a tape: a list of integers that one generated loop runs.

The loop has one branch for each kernel, so it compiles as fast for a long tape as for a short one.
"""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any, NamedTuple

from ...modeling.arithmetic.primitives import Interval, Reals
from ...modeling.expressions.table_data import TableData
from ..kernels import memory
from .program import AMBIENT, Call, EndLoop, Instruction, Loop, Tables
from .text import GeneratedFunction, call_text, function_text

STOP, LOOP, END_LOOP, FIRST_KERNEL = range(4)  # The codes.
# How the loop reads an operand, by the annotation of its parameter.
_OPERANDS = {
    Interval: "load(memory, {})",
    float: "reals[{}]",
    int: "{}",
    Reals: "offset(reals, {})",
}


class Placed(NamedTuple):
    start: int  # Of the tape, among the integers.
    registers_end: int  # The first address of memory that the tape leaves alone.


def fits_a_tape(kernel: Callable[..., Any]) -> bool:
    """Whether an instruction can hold the kernel's arguments and its result."""
    shape = signature(kernel, eval_str=True)
    return shape.return_annotation in (None, Interval) and all(
        p.name in AMBIENT or p.annotation in _OPERANDS for p in shape.parameters.values()
    )


class Tape:
    """Appends tapes to `tables`, all of which the function `name` runs.

    An instruction is a code and its operands: addresses, indices into the reals, or ints. Kernels
    get their codes as they first appear. Given `kernels`, only those may appear, and neither the
    codes nor the function's text depend on the tapes.
    """

    def __init__(
        self, name: str, tables: Tables, kernels: Sequence[Callable[..., Any]] | None = None
    ) -> None:
        self.name = name
        self._tables = tables
        self._real_indices: dict[str, int] = {}
        self._is_fixed = kernels is not None
        fixed = dict.fromkeys(() if kernels is None else (memory.constant, *kernels))
        self._codes = {kernel: code for code, kernel in enumerate(fixed, FIRST_KERNEL)}

    def add(self, instructions: Sequence[Instruction], scratch: int) -> Placed:
        """Append one tape, whose results live in registers from the address `scratch` on."""
        flat = _with_constants(instructions)
        last_uses = _last_uses(flat)
        words: list[int] = []
        registers: dict[Call, int] = {}
        free: list[int] = []
        registers_end, loop_body = scratch, 0
        for at, instruction in enumerate(flat):
            if isinstance(instruction, Loop):
                words += [LOOP, instruction.times]
                loop_body = len(words)
            elif isinstance(instruction, EndLoop):
                until = -1 if instruction.until is None else instruction.until
                words += [END_LOOP, until, len(words) - loop_body]
            elif isinstance(instruction, Call):
                words.append(self._code(instruction.kernel))
                words += [
                    registers[arg] if isinstance(arg, Call) else self._operand(arg)
                    for arg in instruction.args
                ]
            free += [registers[finished] for finished in last_uses.get(at, ())]
            if isinstance(instruction, Call) and instruction.has_result:
                if not free:
                    free.append(registers_end)
                    registers_end += 2
                registers[instruction] = free.pop()
                words.append(registers[instruction])
        return Placed(self._tables.add_integers([*words, STOP]), registers_end)

    def function(self) -> GeneratedFunction:
        """The loop. Unless the kernels are fixed, ask for it after the last `add`."""
        body = [
            "left = 0",
            f"while integers[at] != {STOP}:",
            "    word = offset(integers, at)",
            "    code = word[0]",
            f"    if code == {LOOP}:",
            "        left = word[1]",
            "        at = at + 2",
            f"    elif code == {END_LOOP}:",
            "        left = left - 1",
            "        until = word[1]",
            "        if left > 0 and (until < 0 or anywhere(memory[until] < 0.5)):",
            "            at = at - word[2]",
            "        else:",
            "            at = at + 3",
        ]
        for kernel, code in self._codes.items():
            shape = signature(kernel, eval_str=True)
            kinds = [p.annotation for p in shape.parameters.values() if p.name not in AMBIENT]
            args = [_OPERANDS[kind].format(f"word[{i}]") for i, kind in enumerate(kinds, 1)]
            line, length = call_text(kernel, args), len(args) + 1
            if shape.return_annotation is not None:
                line, length = f"store(memory, word[{length}], {line})", length + 1
            body += [f"    elif code == {code}:", f"        {line}", f"        at = at + {length}"]
        doc = "Run the instructions that start at `at`."
        scope = {kernel.__name__: kernel for kernel in self._codes}
        return function_text(self.name, ", at: int", doc, body), scope

    def _code(self, kernel: Callable[..., Any]) -> int:
        if self._is_fixed and kernel not in self._codes:
            raise ValueError(f"{kernel.__name__} is not among the kernels of {self.name}")
        return self._codes.setdefault(kernel, FIRST_KERNEL + len(self._codes))

    def _operand(self, value: float | TableData) -> int:
        if isinstance(value, TableData):
            return self._tables.address_of(value)
        if isinstance(value, int):
            return value
        if (bits := float(value).hex()) not in self._real_indices:
            self._real_indices[bits] = self._tables.add_reals([value])
        return self._real_indices[bits]


def _with_constants(instructions: Sequence[Instruction]) -> list[Instruction]:
    """Give each constant interval a register, just before it is used."""
    flat: list[Instruction] = []
    copies: dict[Any, Call] = {}
    for instruction in instructions:
        if isinstance(instruction, Call):
            for arg in instruction.args:
                if isinstance(arg, tuple) and arg not in copies:
                    copies[arg] = Call(memory.constant, tuple(map(float, arg)), has_result=True)
                    flat.append(copies[arg])
            args = tuple(copies[a] if isinstance(a, Call | tuple) else a for a in instruction.args)
            copies[instruction] = Call(instruction.kernel, args, instruction.has_result)
        flat.append(copies[instruction] if isinstance(instruction, Call) else instruction)
    return flat


def _last_uses(flat: Sequence[Instruction]) -> dict[int, list[Call]]:
    """The results whose registers are free after each instruction."""
    last: dict[Call, int] = {}
    inside: set[Call] | None = None
    carried: list[Call] = []  # Made before a loop and read in it, so needed until its end.
    for at, instruction in enumerate(flat):
        if isinstance(instruction, Loop):
            inside, carried = set(), []
        elif isinstance(instruction, EndLoop):
            last |= dict.fromkeys(carried, at)
            inside = None
        elif isinstance(instruction, Call):
            used = [arg for arg in instruction.args if isinstance(arg, Call)]
            last |= dict.fromkeys(used, at)
            if inside is not None:
                carried += [arg for arg in used if arg not in inside]
                inside.add(instruction)
    ends: dict[int, list[Call]] = {}
    for result, at in last.items():
        ends.setdefault(at, []).append(result)
    return ends
