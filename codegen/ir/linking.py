"""From a step program to kernel text and two tables, which is all that a back end prints.

A small program's stages become functions. A large one's become a tape, run by one loop.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...modeling.arithmetic.floating_point import arithmetic_is_standard
from ..kernels import driver
from ..kernels.history import RELATIONS_PER_BLOCK
from ..kernels.stages import PURPOSES
from . import relation_tables
from .kernel_source import Kernels
from .program import Call, Program, Tables
from .tape import Placed, Tape
from .text import PASSED, GeneratedFunction, function_text
from .unrolled import unrolled_stages

MOST_UNROLLED = 350  # Calls. Compile time grows faster than their number.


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
    tables = program.tables.copy()
    if _call_count(program) <= MOST_UNROLLED and program.settings["BRANCH_FREE"]:
        supplied, memory_end = unrolled_stages(program), program.scratch
    else:
        supplied, memory_end = _taped_stages(program, tables)

    reals, integers = tables.reals, tables.integers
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

    instance_size = -(-memory_end // 8) * 8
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


def _call_count(program: Program) -> int:
    return sum(
        isinstance(instruction, Call)
        for instance in program.instances
        for stage in ("update", "commit", "predict", "remember_terms")
        for instruction in instance[stage]
    )


def _taped_stages(program: Program, tables: Tables) -> tuple[dict[str, GeneratedFunction], int]:
    """A function for each stage that runs its tape, and the address at which the registers end."""
    tape = Tape("run_tape", tables)
    directory = tables.add_integers([0] * (len(PURPOSES) * len(program.instances)))
    placed: dict[int, Placed] = {}  # By identity: agents share the very same list for a stage.
    for i, instance in enumerate(program.instances):
        for j, stage in enumerate(PURPOSES):
            if (key := id(instance[stage])) not in placed:
                placed[key] = tape.add(instance[stage], program.scratch)
            tables.integers[directory + len(PURPOSES) * i + j] = placed[key].start
    functions = {tape.name: tape.function()}
    for j, (stage, purpose) in enumerate(PURPOSES.items()):
        line = f"{tape.name}({PASSED}, integers[{directory + j} + {len(PURPOSES)} * instance])"
        functions[stage] = function_text(stage, ", instance: int", purpose, [line]), {}
    return functions, max(end for _, end in placed.values())
