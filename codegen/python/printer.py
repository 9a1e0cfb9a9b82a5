"""Prints a step program as one Python module that needs only numpy and numba.

`templates/module.py.in` gives the order: the plant, the public functions, the plant's own step,
and then all that is general.
"""

import ast
import base64
import hashlib
import re
import textwrap
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...modeling.arithmetic.primitives import LIBM
from .. import adaptive
from ..ir.adaptive_area import adaptive_kernels
from ..ir.linking import link
from ..ir.program import Program
from ..ir.text import comment_block, number
from ..kernels import driver, memory
from ..kernels.stages import PURPOSES

MOST_LISTED = 4_000  # A longer table is packed, since Python reads long lists slowly.
# Beyond this, a second layout of the relations is not worth its size.
MOST_TERMS_IN_BATCH = 200_000

_PHASES = ("START", "WHOLE_UPDATE", "REPORT", "FUSE", "PREDICT")
_IN_PYTHON = {name: "np." + re.sub("^a", "arc", name) for name in LIBM}
_IN_PYTHON |= {name: f"math.{name}" for name in ("erf", "erfc")}
# numba optimises a function again for each caller above it, so those that only lead to the tape
# are pasted into the entry point, which is never compiled with fastmath.
_PASTED = {"advance", "start", *PURPOSES}
# Unrolling these loops, again for each caller, would take most of the compile time.
_KEPT_SMALL = {"run_tape", "restart", "clear_pool", "lowest_cone", "weakest_cone", "add_cone"}
_KEPT_SMALL |= {"line_range", "cells_of", "pass_knots", "grid_value", "lines_hull", "solve_strip"}
_KEPT_SMALL |= {"grid_range", "outermost_solutions", "sinc_near", "cardinal_sine", "undo_table"}
# Of the adaptive set's kernels, these are compiled apart, and the next are copied into their callers.
_ROUTINES = {
    "run_interval_tape",
    "evaluate_forms",
    "pivot",
    "tighten_box",
    "reduce_set",
}
_ROUTINES |= {
    "start_flow",
    "take_slice",
    "enclose_substep",
    "move_set",
    "update_set",
    "predict_set",
}
_ROUTINES |= {"restart_state", "choose_cut", "advance_part"}
_INLINED = {"row_of", "side_of", "set_at", "form_at", "matrix_at", "record_of", "spare_row"}
_NUMBA_TYPES = {"Memory": "_POINTER", "Reals": "_POINTER", "Integers": "_INTEGER_POINTER"}
_NUMBA_TYPES |= {
    "int": "types.intp",
    "float": "types.float64",
    "bool": "types.boolean",
    "None": "types.none",
}

_ADAPTIVE_HEADING = "# ---- The adaptive set: a constrained zonotope, linearised at every step."


def print_module(program: Program) -> str:
    terms = program.metadata.coefficient_count
    in_lanes = program.settings["BRANCH_FREE"] and terms <= MOST_TERMS_IN_BATCH
    listing = link(
        program,
        one_at_a_time=terms <= MOST_TERMS_IN_BATCH,
        side_by_side=True,
        also=[driver.advance_rows],
    )
    wanted = ("INSTANCES", "RECORDS", "REPORTED", "STATES", "UNKNOWN_INPUTS", "OUTPUTS", "GIVEN")
    constants = {name: program.settings[name] for name in wanted}
    constants["SHOWN_STATES"] = len(program.metadata.states)
    constants["INPUTS"] = len(program.metadata.inputs)
    constants["FIRST_MARK"] = len(program.metadata.reported)
    constants["FIRST_PARAMETER"] = constants["FIRST_MARK"] - len(program.metadata.parameters)
    constants |= {name: getattr(memory, name) for name in _PHASES}
    constants |= {
        "MEMORY_SIZE": listing.memory_size,
        "REAL_COUNT": len(listing.reals),
        "STATE_SIZE": listing.memory_size + len(listing.reals) + len(listing.integers) // 2,
        **listing.constants,
    }
    has_tape = "run_tape" in listing.functions
    texts = {name: _decorated(name, body, has_tape) for name, body in listing.functions.items()}
    stages = [texts.pop(name) for name in listing.stages]
    # Callers come first here, so that the section opens with `advance`.
    driving = [texts.pop(name) for name in reversed(list(texts)) if _is_of_the_driver(name)]
    set_kernels = [texts.pop(name) for name in list(texts) if name in _adaptive_names()]
    link_text = _adaptive_link(adaptive_symbol()) + "_link_adaptive_set()\n" if set_kernels else ""
    metadata = replace(program.metadata, instance_size=listing.instance_size, in_lanes=in_lanes)
    primitives = _primitives(listing.functions)
    return Template(template("module.py")).substitute(
        import_math="import math\n" if "math." in primitives else "",
        summary=comment_block("#", program.summary),
        stages="\n\n".join(stages).rstrip(),
        formulas=f"\n\n{comment_block('#', listing.formulas)}\n" if listing.formulas else "\n",
        about=_literal(metadata.to_plain(), 0),
        decorators=template("decorators.py"),
        constants=_assignments(constants),
        marks=_literal([metadata.marks.get(name, 0) for name in metadata.outputs], 0),
        driver="\n\n".join(driving).rstrip(),
        kernels="\n\n".join(texts.values()).rstrip(),
        adaptive_kernels="\n\n" + "\n\n".join([_ADAPTIVE_HEADING + "\n", *set_kernels])
        if set_kernels
        else "",
        adaptive_link=link_text and "\n" + link_text,
        primitives=primitives,
        relations=template("relations.py") if "apply_relations" in listing.functions else "",
        steps=template("uneven.py" if metadata.is_uneven else "even.py"),
        batch=template("batch.py") if in_lanes else "",
        contents=comment_block("#", listing.contents),
        tables=f"REALS = {_table(listing.reals)}\nINTEGERS = {_table(listing.integers)}",
    )


def print_library() -> str:
    """A module with the adaptive set's kernels and nothing else."""
    return _library_text(_adaptive_link(adaptive_symbol()))


@cache
def adaptive_symbol() -> str:
    """It holds a digest of the kernels, so only the very same ones can serve a module."""
    digest = hashlib.sha256(_library_text(_adaptive_link("")).encode()).hexdigest()[:24]
    return f"boundwise_adaptive_{digest}"


def _library_text(adaptive_link: str) -> str:
    kernels = adaptive_kernels()
    texts = [_decorated(name, text, has_tape=False) for name, text in kernels.functions.items()]
    return Template(template("library.py")).substitute(
        decorators=template("decorators.py"),
        constants=_assignments(kernels.constants),
        kernels="\n\n".join(texts).rstrip(),
        primitives=_primitives(kernels.functions),
        adaptive_link=adaptive_link,
    )


def _adaptive_link(symbol: str) -> str:
    texts = adaptive_kernels().functions
    routines = "\n".join(
        f"    {name}: {_signature(texts[name])}," for name in texts if name in _ROUTINES
    )
    return Template(template("adaptive.py")).substitute(routines=routines, symbol=symbol)


def _signature(text: str) -> str:
    """The kernel's annotations, as numba's types."""
    function = ast.parse(text).body[0]
    assert isinstance(function, ast.FunctionDef)
    annotations = [function.returns, *(parameter.annotation for parameter in function.args.args)]
    result, *parameters = (_NUMBA_TYPES[ast.unparse(node)] for node in annotations if node)
    return f"{result}({', '.join(parameters)})"


@cache
def _adaptive_names() -> frozenset[str]:
    return frozenset([*adaptive_kernels().defined_in(adaptive.__name__), "run_interval_tape"])


def _assignments(constants: Mapping[str, int | float]) -> str:
    return "\n".join(f"{name} = {number(value)}" for name, value in constants.items())


def _primitives(functions: Mapping[str, str]) -> str:
    code = re.sub("#.*", "", "".join(functions.values()))
    libm = "".join(
        f'{name} = _primitive({_IN_PYTHON[name]}, _alike, _call("{in_c}"))\n'
        for name, in_c in LIBM.items()
        if re.search(rf"\b{name}\(", code)
    )
    return Template(template("primitives.py")).substitute(libm=libm)


def template(name: str) -> str:
    return files(__package__).joinpath(f"templates/{name}.in").read_text(encoding="utf-8")


def _is_of_the_driver(name: str) -> bool:
    home = getattr(getattr(driver, name, None), "__module__", None)
    return home == driver.__name__ or name == "run_tape"


def _decorated(name: str, text: str, has_tape: bool) -> str:
    if name == "apply_relations" or name in _ROUTINES:  # A template says how these are compiled.
        return text
    if name in _adaptive_names():
        return f"@{'kernel' if name in _INLINED else 'large_kernel'}\n{text}"
    if name == "advance_rows" or (name in _PASTED and has_tape):
        return f"@pasted\n{text}"
    if name in _KEPT_SMALL:
        function = ast.parse(text).body[0]
        assert isinstance(function, ast.FunctionDef)
        lines = text.splitlines(keepends=True)
        lines.insert(
            function.body[bool(ast.get_docstring(function))].lineno - 1, "    _keep_small()\n"
        )
        return "@large_kernel\n" + "".join(lines)
    return f"@kernel\n{text}"


def _literal(value: Any, depth: int) -> str:
    """Plain data as source. Text goes through `ascii`, so it can only ever be text."""
    if isinstance(value, dict):
        items, ends = [f"{key!a}: {_literal(v, depth + 1)}" for key, v in value.items()], "{}"
    elif isinstance(value, list | tuple):
        items = [_literal(item, depth + 1) for item in value]
        ends = "[]" if isinstance(value, list) else "()"
    else:
        infinite = isinstance(value, float) and np.isinf(value)
        return f"float('{value}')" if infinite else ascii(value)
    line = ", ".join(items) + "," * (ends == "()" and len(items) == 1)
    if len(line) < 76 - 4 * depth:
        return ends[0] + line + ends[1]
    indent = "    " * depth
    return f"{ends[0]}\n" + "".join(f"{indent}    {item},\n" for item in items) + indent + ends[1]


def _table(values: NDArray[Any]) -> str:
    kind = values.dtype.newbyteorder("<")
    if len(values) <= MOST_LISTED:
        listed = textwrap.wrap(", ".join(map(number, values.tolist())), 95, break_on_hyphens=False)
        body = "".join(f"    {line}\n" for line in listed)
        return f"np.array([\n{body}], dtype=np.{values.dtype})"
    packed = base64.encodebytes(zlib.compress(values.astype(kind).tobytes(), 1)).decode()
    return f'_table("{kind.str}", """\n{packed}""")'
