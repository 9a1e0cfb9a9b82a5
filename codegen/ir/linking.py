"""Links a step program into kernel text and two tables, which is all that a back end prints.

A small program's stages become functions. A large one's become tapes, run by one loop.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...modeling.arithmetic.floating_point import PROBES, arithmetic_is_standard
from ..kernels import driver, settings
from ..kernels.history import RELATIONS_PER_BLOCK
from ..kernels.stages import EVERY_STEP, PURPOSES
from . import commentary, relation_tables
from .adaptive_area import interval_loop
from .kernel_source import Kernels
from .program import Call, Instruction, Program, Tables
from .tape import Placed, Tape
from .text import PASSED, GeneratedFunction, function_text
from .unrolled import unrolled_stages

MOST_UNROLLED = 350  # Calls. Compile time grows faster than their number.


@dataclass(frozen=True)
class LinkedTables:
    """A program's two tables, and the size of its memory."""

    reals: NDArray[np.float64]
    integers: NDArray[np.int32]
    memory_size: int  # Of all instances, in doubles.
    instance_size: int
    contents: Sequence[str]  # Lines of comment on the two tables.


@dataclass(frozen=True)
class Listing(LinkedTables):
    constants: Mapping[str, int | float]
    functions: Mapping[str, str]  # Kernel text, each after those that it calls.
    stages: Sequence[str]  # The functions that are this plant's own, in the order to read them in.
    formulas: Sequence[str]  # Lines of comment on the relations.


class _Packing:
    """One of the two tables as it grows, with what each part of it holds."""

    def __init__(self) -> None:
        self.arrays: list[NDArray[Any]] = []
        self.parts: list[commentary.Part] = []
        self.size = 0

    def add(self, values: ArrayLike, content: str) -> int:
        """Append the values, and return where they start."""
        self.arrays.append(array := np.asarray(values))
        start, self.size = self.size, self.size + len(array)
        if self.parts and self.parts[-1][1] == content:
            self.parts.pop()
        self.parts.append((self.size, content))
        return start


def is_unrolled(program: Program) -> bool:
    return bool(program.settings["BRANCH_FREE"]) and _call_count(program) <= MOST_UNROLLED


def link(
    program: Program,
    *,
    one_at_a_time: bool = True,
    side_by_side: bool = False,
    also: Sequence[Callable[..., Any]] = (),
) -> Listing:
    """The flags choose the layouts of the relations; `also` are kernels that the wrapper calls."""
    tables, stage_table = program.tables.copy(), 0
    if is_unrolled(program):
        supplied, memory_end = unrolled_stages(program, tables), program.scratch
    else:
        tape = Tape("run_tape", tables)
        stage_table, memory_end = write_tapes(program, tables, tape)
        supplied = taped_stages(tape, program.instances)
    layouts = [relation_tables.ONE_AT_A_TIME] * one_at_a_time
    layouts += [relation_tables.SIDE_BY_SIDE] * side_by_side
    linked = lay_out(program, tables, memory_end, layouts)
    placed = {"INSTANCE_SIZE": linked.instance_size, "STAGE_TABLE": stage_table}
    kernels = Kernels({**program.settings, **placed}, supplied | interval_loop())
    for kernel in (arithmetic_is_standard, *also, driver.advance):
        kernels.include(kernel.__name__, kernel)
    return Listing(
        constants=kernels.constants,
        functions=kernels.functions,
        stages=[
            name
            for stage in dict.fromkeys([*EVERY_STEP, *PURPOSES])
            for name in (stage, *(f"{stage}_{i}" for i in range(len(program.instances))))
            if name in supplied and name in kernels.functions
        ],
        formulas=commentary.relation_formulas(tables.relations),
        **vars(linked),
    )


def lay_out(
    program: Program, tables: Tables, memory_end: int, layouts: Sequence[relation_tables.Layout]
) -> LinkedTables:
    instance_size = -(-memory_end // 8) * 8
    reals, integers = _packed(program, tables, layouts)
    all_integers = np.concatenate(integers.arrays).astype(np.int32)
    if program.settings["NETWORK"]:  # Turn each neighbour into the address of its message.
        table, count = program.settings["NEIGHBOUR_TABLE"], len(program.instances)
        heard = slice(all_integers[table], all_integers[table + count])
        all_integers[heard] = all_integers[heard] * instance_size + program.settings["OUTBOX"]
    return LinkedTables(
        reals=np.concatenate(reals.arrays),
        integers=all_integers,
        memory_size=instance_size * program.settings["ALLOCATED_INSTANCES"],
        instance_size=instance_size,
        contents=[
            *commentary.table_contents("REALS", reals.parts),
            *commentary.table_contents("INTEGERS", integers.parts),
        ],
    )


def _packed(
    program: Program, tables: Tables, layouts: Sequence[relation_tables.Layout]
) -> tuple[_Packing, _Packing]:
    """The reals and the integers: the program's own, then the tapes', then the relations'."""
    reals, integers = _Packing(), _Packing()
    own_reals, own_integers = len(program.tables.reals), len(program.tables.integers)
    reals.add(tables.reals[: len(PROBES)], "Probes of the arithmetic.")
    reals.add(
        tables.reals[len(PROBES) : own_reals],
        "What the stages' calls point to, such as limits on widths, and the priors, axes and "
        "samples of Lipschitz models, and the coefficients and lookup tables of adaptive sets.",
    )
    reals.add(tables.reals[own_reals:], "The tapes' constants, and lookup tables.")
    integers.add(
        tables.integers[:own_integers],
        "What the stages' calls point to, such as the heads of the tables of relations and of "
        f"Lipschitz models, and the sizes and tapes of adaptive sets. "
        f"At {program.settings['NEIGHBOUR_TABLE']} is who hears whom.",
    )
    integers.add(
        tables.integers[own_integers:],
        "Where each stage of each instance starts, and then the tapes: each instruction is a "
        "code of run_tape and its operands.",
    )
    heads = integers.arrays[0]
    for layout in layouts:
        coefficients = f"The relations' constants and coefficients, {layout.description}."
        addresses = f"The relations' targets and places in the history, {layout.description}."
        for table, relations in tables.relations.items():
            count, places, numbers = layout.lay_out(relations)
            # The gap keeps vectors within cache lines.
            reals.add(np.zeros(-reals.size % RELATIONS_PER_BLOCK), coefficients)
            starts = integers.add(places, addresses), reals.add(numbers, coefficients)
            heads[table + layout.head : table + layout.head + 3] = count, *starts
    integers.add([0] * (2 - integers.size % 2), "Padding to a whole number of doubles.")
    return reals, integers


def _call_count(program: Program) -> int:
    return sum(
        isinstance(instruction, Call)
        for instance in program.instances
        for stage in EVERY_STEP
        for instruction in instance[stage]
    )


def write_tapes(program: Program, tables: Tables, tape: Tape) -> tuple[int, int]:
    """Returns where the table of the tapes' starts is, and the address at which the registers end."""
    directory = tables.add_integers([0] * (len(PURPOSES) * len(program.instances)))
    placed: dict[int, Placed] = {}  # By identity: agents share the very same list for a stage.
    for i, instance in enumerate(program.instances):
        for j, stage in enumerate(PURPOSES):
            if (key := id(instance[stage])) not in placed:
                placed[key] = tape.add(instance[stage], program.scratch)
            tables.integers[directory + len(PURPOSES) * i + j] = placed[key].start
    return directory, max(end for _, end in placed.values())


def taped_stages(
    tape: Tape, instances: Sequence[Mapping[str, list[Instruction]]] = ()
) -> dict[str, GeneratedFunction]:
    """The loop, and for each stage a function that runs its tape, under a comment that lists it."""
    functions = {tape.name: tape.function()}
    for j, (stage, purpose) in enumerate(PURPOSES.items()):
        start = f"integers[STAGE_TABLE + {j} + {len(PURPOSES)} * instance]"
        listing = commentary.stage_listing([own[stage] for own in instances]) if instances else ()
        body = [*(f"# {remark}" for remark in listing), f"{tape.name}({PASSED}, {start})"]
        functions[stage] = function_text(stage, ", instance: int", purpose, body), vars(settings)
    return functions
