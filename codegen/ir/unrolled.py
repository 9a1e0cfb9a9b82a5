"""Prints the stages of a small program as straight-line functions, one statement for each call."""

import re
from collections.abc import Sequence
from typing import Any

from ...modeling.expressions.table_data import TableData
from ..kernels.stages import PURPOSES
from .program import Call, EndLoop, Instruction, Loop, Program, Remark, Tables
from .text import PASSED, GeneratedFunction, call_text, comment, function_text, number


def unrolled_stages(program: Program, tables: Tables) -> dict[str, GeneratedFunction]:
    """A function for each stage. With several instances, it chooses among one for each."""
    functions: dict[str, GeneratedFunction] = {}
    for stage, purpose in PURPOSES.items():
        if len(program.instances) == 1:
            body, scope = statements(program.instances[0][stage], tables)
            functions[stage] = function_text(stage, ", instance: int", purpose, body), scope
            continue
        choice = []
        for i, instance in enumerate(program.instances):
            body, scope = statements(instance[stage], tables)
            name, doc = f"{stage}_{i}", f"The stage '{stage}' of instance {i}."
            functions[name] = function_text(name, "", doc, body), scope
            choice += [f"{'elif' if i else 'if'} instance == {i}:", f"    {name}({PASSED})"]
        functions[stage] = function_text(stage, ", instance: int", purpose, choice), {}
    return functions


def statements(
    instructions: Sequence[Instruction], tables: Tables | None = None
) -> tuple[list[str], dict[str, Any]]:
    """The instructions as lines of Python, and the kernels that those call, by name.

    Without `tables` to put them in, lookup tables go by their names, as suits a comment.
    """
    lines: list[str] = []
    names: dict[Call, str] = {}
    scope, indent = {}, ""

    def text(arg: Any) -> str:
        if isinstance(arg, TableData):
            return f"offset(reals, {tables.address_of(arg)})" if tables else arg.name
        if isinstance(arg, tuple):
            return f"({number(float(arg[0]))}, {number(float(arg[1]))})"
        return names[arg] if isinstance(arg, Call) else number(arg)

    for instruction in instructions:
        match instruction:
            case Remark(remark):
                lines += [""] * bool(lines) + [f"{indent}# {comment(remark)}"]
            case Loop(times):
                lines.append(f"for _ in range({times}):")
                indent = "    "
            case EndLoop(until):
                if until is not None:
                    lines += [f"    if not anywhere(memory[{until}] < 0.5):", "        break"]
                indent = ""
            case Call(kernel, args, has_result, label):
                scope[kernel.__name__] = kernel
                line = call_text(kernel, [text(arg) for arg in args])
                if has_result:
                    # The number keeps a name apart from every keyword, kernel and other name.
                    plain = re.fullmatch(r"[a-z][a-z0-9_]{0,23}", label)
                    names[instruction] = f"{label}_{len(names)}" if plain else f"t{len(names)}"
                    line = f"{names[instruction]} = {line}"
                    line += f"  # {comment(label)}" if label and not plain else ""
                lines.append(indent + line)
    return lines, scope
