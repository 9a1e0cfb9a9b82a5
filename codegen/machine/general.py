"""The general kernels, which run any program as tapes, and the linking of a program for them.

Neither their text nor the codes of their tapes depend on a plant, so they are compiled only once.
"""

import ast
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from inspect import isfunction
from typing import Any

import numpy as np

from ...modeling.arithmetic import elementary, grids, intervals, inverses, special, tables
from ...modeling.plants import flow_kernels
from ..adaptive.parts import advance_part, set_verdict
from ..ir.adaptive_area import interval_loop
from ..ir.kernel_source import Kernels
from ..ir.linking import is_unrolled, lay_out, taped_stages, write_tapes
from ..ir.program import Program, Tables
from ..ir.relation_tables import SIDE_BY_SIDE
from ..ir.tape import Tape, fits_a_tape
from ..kernels import (
    arcs,
    cells,
    driver,
    history,
    lipschitz,
    memory,
    outliers,
    readings,
    settings,
    timing,
)
from ..python.printer import adaptive_symbol, template
from .translator import Translation

_SETTINGS = {name: value for name, value in vars(settings).items() if name.isupper()}
_ARITHMETIC = intervals, elementary, special, tables, grids, inverses, flow_kernels
_STEP = memory, readings, history, arcs, cells, outliers, timing, lipschitz
# Only other kernels call these. As instructions they would lengthen the compilation.
_HELPERS = """
    loosen wave multiply_positive raise_positive best_centre sinc_near pair_at anchor_of cells_of
    sloping_cells tree_hull along_piece cell_value line_range part_in_cell solve_piece solve_cell
    grid_value lines_hull narrow_strip solve_strip outermost_solutions undo_grid add_turns
    within_a_turn on_arc hear_arc join_arcs relation_ends partial_sum grid_argument add_cone
    enclose_in_place
""".split()  # noqa: SIM905


@cache
def _stage_kernels() -> list[Callable[..., Any]]:
    """All that a stage may call."""
    kernels = [
        kernel
        for module in (*_ARITHMETIC, *_STEP)
        for kernel in vars(module).values()
        if isfunction(kernel) and kernel.__module__ == module.__name__
        if kernel.__name__ not in _HELPERS and fits_a_tape(kernel)
    ]
    return [*kernels, advance_part, set_verdict]


def translate_kernels(prefix: str) -> tuple[str, str]:
    """The kernels for LLVM, with `advance_rows` and `enclose_in_place` exported under that prefix.

    Also returns the symbol by which generated modules call the adaptive set.
    """
    stages = taped_stages(Tape("run_tape", Tables(), _stage_kernels()))
    # With no flag among the values, none is resolved.
    kernels = Kernels(dict.fromkeys(_SETTINGS, 0), stages | interval_loop())
    entries: list[Callable[..., Any]] = [driver.advance_rows, lipschitz.enclose_in_place]
    for entry in entries:
        kernels.include(entry.__name__, entry)
    texts = [*kernels.functions.values(), template("relations.py")]
    nodes = (node for text in texts for node in ast.parse(text).body)
    functions = {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}
    functions["apply_relations"] = functions["_apply_relations_side_by_side"]

    translation = Translation(functions, kernels.constants, _SETTINGS)
    for entry in entries:
        translation.export_packed(entry.__name__, prefix + entry.__name__)
    symbol = f"{adaptive_symbol()}_{advance_part.__name__}"
    translation.export(advance_part.__name__, symbol, has_settings=False)
    return translation.text(), symbol


def link_tapes(program: Program) -> dict[str, Any]:
    """The program as plain numbers, under the names that a generated module gives them."""
    own = program.tables.copy()
    stage_table, memory_end = write_tapes(program, own, Tape("run_tape", own, _stage_kernels()))
    linked = lay_out(program, own, memory_end, [SIDE_BY_SIDE])
    values = {**program.settings, "INSTANCE_SIZE": linked.instance_size, "STAGE_TABLE": stage_table}
    return values | {
        "ABOUT": replace(program.metadata, instance_size=linked.instance_size).to_plain(),
        "MEMORY_SIZE": linked.memory_size,
        "REAL_COUNT": len(linked.reals),
        "REALS": linked.reals,
        "INTEGERS": linked.integers,
        "SETTINGS": np.array([values[name] for name in _SETTINGS], dtype=float),
        "IS_UNROLLED": is_unrolled(program),
    }
