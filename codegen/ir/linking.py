"""From a step program to kernel text and two tables, which is all that a back end prints.

A small program's stages become functions. A large one's become a tape, run by one loop.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...modeling.arithmetic.floating_point import arithmetic_is_standard
from ...modeling.arithmetic.primitives import INF, Interval
from ..kernels import driver, memory
from ..kernels.history import RELATIONS_PER_BLOCK
from ..kernels.stages import PURPOSES
from . import relation_tables
from .kernel_source import Kernels
from .program import AMBIENT, Call, EndLoop, Instruction, Loop, Program, Remark, parameters

MOST_UNROLLED = 350  # Calls. Compile time grows faster than their number.

POINTERS = "memory: Memory, given: Memory, reals: Reals, integers: Integers"
PASSED = ", ".join(AMBIENT)

Supplied = dict[str, tuple[str, Mapping[str, Any]]]


@dataclass(frozen=True)
class Listing:
    constants: Mapping[str, int | float]
    functions: Mapping[str, str]  # Kernel text, each after those that it calls.
    reals: NDArray[np.float64]
    integers: NDArray[np.int32]
    memory_size: int  # Of all units, in doubles.
    instance_size: int


def link(
    program: Program,
    *,
    one_at_a_time: bool = True,
    side_by_side: bool = False,
    also: Sequence[Callable[..., Any]] = (),
) -> Listing:
    """The flags choose the layouts of the rows; `also` are kernels that the wrapper calls."""
    reals, integers = list(program.tables.reals), list(program.tables.integers)
    calls = sum(
        isinstance(each, Call)
        for instance in program.instances
        for stage in ("update", "commit", "predict", "remember_terms")
        for each in instance[stage]
    )
    if calls <= MOST_UNROLLED and program.settings["BRANCH_FREE"]:
        supplied, registers = _unrolled(program), 0
    else:
        tape = _Tape(program, reals, integers)
        supplied, registers = tape.functions(), tape.registers

    real_parts, integer_parts = [np.array(reals)], [np.array(integers, dtype=np.int64)]
    real_count, integer_count = len(reals), len(integers)
    layouts = [(0, relation_tables.one_at_a_time)] * one_at_a_time
    layouts += [(3, relation_tables.side_by_side)] * side_by_side
    for table, rows in program.tables.relations.items():
        for at, lay_out in layouts:
            count, places, numbers = lay_out(rows)
            gap = -real_count % RELATIONS_PER_BLOCK  # Keeps vectors within cache lines.
            integer_parts[0][table + at : table + at + 3] = count, integer_count, real_count + gap
            integer_parts.append(places)
            real_parts += [np.zeros(gap), numbers]
            integer_count, real_count = integer_count + len(places), real_count + gap + len(numbers)

    instance_size = -(-(program.scratch + 2 * registers) // 8) * 8
    all_integers = np.concatenate([*integer_parts, [0] * (2 - integer_count % 2)])
    if program.settings["NETWORK"]:  # Turn each neighbour into the address of its message.
        table, count = program.settings["NEIGHBOUR_TABLE"], len(program.instances)
        heard = slice(all_integers[table], all_integers[table + count])
        all_integers[heard] = all_integers[heard] * instance_size + program.settings["OUTBOX"]

    kernels = Kernels({**program.settings, "INSTANCE_SIZE": instance_size}, supplied)
    for kernel in (arithmetic_is_standard, *also, driver.advance):
        kernels.include(kernel.__name__, kernel)
    return Listing(
        kernels.constants,
        kernels.functions,
        np.concatenate(real_parts),
        all_integers.astype(np.int32),
        instance_size * program.settings["ALLOCATED_INSTANCES"],
        instance_size,
    )


def comment(text: str) -> str:
    """The user's text on one line, harmless in a comment of Python or of C."""
    plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain).rstrip()
    return plain + "." if plain.endswith("\\") else plain


def number(value: float) -> str:
    if isinstance(value, int):
        return repr(value)
    return {INF: "INF", -INF: "-INF"}.get(value) or repr(float(value))


def _call(kernel: Callable[..., Any], args: Sequence[str]) -> str:
    rest = iter(args)
    passed = [name if name in AMBIENT else next(rest) for name in parameters(kernel)]
    return f"{kernel.__name__}({', '.join(passed)})"


def _function(name: str, more: str, doc: str, body: Sequence[str]) -> str:
    lines = [f"def {name}({POINTERS}{more}) -> None:", f'    """{doc}"""']
    return "\n".join(lines + [f"    {line}".rstrip() for line in body]) + "\n"


def _unrolled(program: Program) -> Supplied:
    supplied: Supplied = {}
    for stage, purpose in PURPOSES.items():
        if len(program.instances) == 1:
            body, scope = _statements(program.instances[0][stage])
            supplied[stage] = _function(stage, ", instance: int", purpose, body), scope
            continue
        choice = []
        for i, instance in enumerate(program.instances):
            body, scope = _statements(instance[stage])
            name = f"{stage}_{i}"
            supplied[name] = (
                _function(name, "", f"The stage '{stage}' of instance {i}.", body),
                scope,
            )
            choice += [f"{'elif' if i else 'if'} instance == {i}:", f"    {name}({PASSED})"]
        supplied[stage] = _function(stage, ", instance: int", purpose, choice), {}
    return supplied


def _statements(instructions: Sequence[Instruction]) -> tuple[list[str], dict[str, Any]]:
    lines: list[str] = []
    names: dict[Call, str] = {}
    scope, indent = {}, ""

    def text(arg: Any) -> str:
        if isinstance(arg, tuple):
            return f"({number(float(arg[0]))}, {number(float(arg[1]))})"
        return names[arg] if isinstance(arg, Call) else number(arg)

    for each in instructions:
        if isinstance(each, Remark):
            lines += [""] * bool(lines) + [f"{indent}# {comment(each.text)}"]
        elif isinstance(each, Loop):
            lines.append(f"for _ in range({each.times}):")
            indent = "    "
        elif isinstance(each, EndLoop):
            if each.until is not None:
                lines += [f"    if not anywhere(memory[{each.until}] < 0.5):", "        break"]
            indent = ""
        else:
            scope[each.kernel.__name__] = each.kernel
            line = _call(each.kernel, [text(arg) for arg in each.args])
            if each.has_result:
                # The number keeps a name apart from every keyword, kernel and other name.
                plain = re.fullmatch(r"[a-z][a-z0-9_]{0,23}", each.label)
                names[each] = f"{each.label}_{len(names)}" if plain else f"t{len(names)}"
                line = f"{names[each]} = {line}"
                line += f"  # {comment(each.label)}" if each.label and not plain else ""
            lines.append(indent + line)
    return lines, scope


class _Tape:
    """Each instruction is a code and its operands: addresses, indices into the reals, or ints."""

    STOP, LOOP, END_LOOP = range(3)

    def __init__(self, program: Program, reals: list[float], integers: list[int]) -> None:
        self._reals, self._scratch = reals, program.scratch
        self._numbers: dict[str, int] = {}
        self._codes: dict[Callable[..., Any], int] = {}
        self.registers = 0
        self._entries = len(integers)
        integers += [0] * (len(PURPOSES) * len(program.instances))
        starts: dict[int, int] = {}  # Agents share the very same list for a stage.
        for i, instance in enumerate(program.instances):
            for j, stage in enumerate(PURPOSES):
                if id(instance[stage]) not in starts:
                    starts[id(instance[stage])] = len(integers)
                    integers += self._encode(instance[stage])
                integers[self._entries + len(PURPOSES) * i + j] = starts[id(instance[stage])]

    def _encode(self, instructions: Sequence[Instruction]) -> list[int]:
        flat = _with_constants(instructions)
        last_use = _last_uses(flat)
        tape: list[int] = []
        registers: dict[Call, int] = {}
        free: list[int] = []
        count = body = 0
        for at, each in enumerate(flat):
            if isinstance(each, Loop):
                tape += [self.LOOP, each.times]
                body = len(tape)
            elif isinstance(each, EndLoop):
                tape += [self.END_LOOP, -1 if each.until is None else each.until, len(tape) - body]
            elif isinstance(each, Call):
                tape.append(self._codes.setdefault(each.kernel, 3 + len(self._codes)))
                tape += [
                    registers[arg] if isinstance(arg, Call) else self._operand(arg)
                    for arg in each.args
                ]
            free += [registers[done] for done in last_use.get(at, ())]
            if isinstance(each, Call) and each.has_result:
                count += not free
                registers[each] = free.pop() if free else self._scratch + 2 * (count - 1)
                tape.append(registers[each])
        self.registers = max(self.registers, count)
        return [*tape, self.STOP]

    def _operand(self, value: float) -> int:
        if isinstance(value, int):
            return value
        if (key := float(value).hex()) not in self._numbers:
            self._numbers[key] = len(self._reals)
            self._reals.append(value)
        return self._numbers[key]

    def functions(self) -> Supplied:
        body = [
            "left = 0",
            f"while integers[at] != {self.STOP}:",
            "    word = offset(integers, at)",
            "    code = word[0]",
            f"    if code == {self.LOOP}:",
            "        left = word[1]",
            "        at = at + 2",
            f"    elif code == {self.END_LOOP}:",
            "        left = left - 1",
            "        until = word[1]",
            "        if left > 0 and (until < 0 or anywhere(memory[until] < 0.5)):",
            "            at = at - word[2]",
            "        else:",
            "            at = at + 3",
        ]
        forms = {Interval: "load(memory, {})", float: "reals[{}]", int: "{}"}
        for kernel, code in self._codes.items():
            shape = signature(kernel, eval_str=True)
            kinds = [p.annotation for p in shape.parameters.values() if p.name not in AMBIENT]
            args = [forms[kind].format(f"word[{i}]") for i, kind in enumerate(kinds, 1)]
            line, length = _call(kernel, args), len(args) + 1
            if shape.return_annotation is not None:
                line, length = f"store(memory, word[{length}], {line})", length + 1
            body += [f"    elif code == {code}:", f"        {line}", f"        at = at + {length}"]
        scope = {kernel.__name__: kernel for kernel in self._codes}
        doc = "Run the instructions that start at `at`."
        supplied: Supplied = {"run_tape": (_function("run_tape", ", at: int", doc, body), scope)}
        for j, (stage, purpose) in enumerate(PURPOSES.items()):
            line = f"run_tape({PASSED}, integers[{self._entries + j} + {len(PURPOSES)} * instance])"
            supplied[stage] = _function(stage, ", instance: int", purpose, [line]), {}
        return supplied


def _with_constants(instructions: Sequence[Instruction]) -> list[Instruction]:
    """Give each constant interval a register, just before it is used."""
    flat: list[Instruction] = []
    copies: dict[Any, Call] = {}
    for each in instructions:
        if isinstance(each, Call):
            for arg in each.args:
                if isinstance(arg, tuple) and arg not in copies:
                    copies[arg] = Call(memory.constant, tuple(map(float, arg)), has_result=True)
                    flat.append(copies[arg])
            args = tuple(copies[a] if isinstance(a, Call | tuple) else a for a in each.args)
            copies[each] = Call(each.kernel, args, each.has_result)
        flat.append(copies[each] if isinstance(each, Call) else each)
    return flat


def _last_uses(flat: Sequence[Instruction]) -> dict[int, list[Call]]:
    """The results whose registers are free after each instruction."""
    last: dict[Call, int] = {}
    inside: set[Call] | None = None
    carried: list[Call] = []  # Made before a loop and read in it, so needed until its end.
    for at, each in enumerate(flat):
        if isinstance(each, Loop):
            inside, carried = set(), []
        elif isinstance(each, EndLoop):
            last |= dict.fromkeys(carried, at)
            inside = None
        elif isinstance(each, Call):
            used = [arg for arg in each.args if isinstance(arg, Call)]
            last |= dict.fromkeys(used, at)
            if inside is not None:
                carried += [arg for arg in used if arg not in inside]
                inside.add(each)
    ends: dict[int, list[Call]] = {}
    for result, at in last.items():
        ends.setdefault(at, []).append(result)
    return ends
