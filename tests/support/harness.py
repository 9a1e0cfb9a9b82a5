"""Ways to run and judge observers, shared by the tests."""

import ctypes
import importlib.util
import re
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np
from llvmlite import binding

import boundwise as bw
from boundwise.codegen.machine.loading import import_observer
from boundwise.observer import AgentObserver, Observer

ROOT = Path(__file__).parents[2]


@cache
def example(name):
    """The module of that file under examples/."""
    spec = importlib.util.spec_from_file_location(f"example_{name}", ROOT / f"examples/{name}.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def paper(name):
    """The module of that script under examples/papers/, which imports its neighbours."""
    if (folder := str(ROOT / "examples/papers")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def printed_by(name, capsys, folder, *arguments):
    """Run that script, and return its text and the rows of its tables of widths."""
    with mock.patch("sys.argv", [name, "--figures", str(folder), *arguments]):
        paper(name).main()
    text = capsys.readouterr().out
    rows = re.findall(r"^(\S.*?)((?: +\d[\d.e+-]*){2,})$", text, re.MULTILINE)
    return text, {label: np.array(widths.split(), float) for label, widths in rows}


def interpreted(design, edit=None, wholly=False):
    """The design's observer, with its generated text run by Python instead of compiled.

    `edit` may change the text first. An adaptive set is far slower in Python, so it runs as the
    machine code that all observers share, unless `wholly`.
    """
    text = design._module_text()
    module = _uncompiled(edit(text) if edit else text, wholly)
    kind = AgentObserver if module.ABOUT["kind"] == "agent" else Observer
    return kind(module, design._pipeline.model.names)


def loaded_interpreted(path):
    """What `bw.load` gives for that file, with its text run by Python instead of compiled."""
    module = _uncompiled(Path(path).read_text(encoding="utf-8"))
    compiled, sys.modules[module.__name__] = sys.modules[module.__name__], module
    try:
        return bw.load(path)
    finally:
        sys.modules[module.__name__] = compiled


def shared_machine_code(module):
    """The module's `advance_part`, compiled, as a function of numpy arrays."""
    shape = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_ssize_t] * 2)
    function = shape(binding.address_of_symbol(module._symbol_of(module.advance_part)))

    def advance_part(memory, reals, integers, table, predicts):
        function(memory.ctypes.data, reals.ctypes.data, integers.ctypes.data, table, predicts)

    return advance_part


def _call_shared_machine_code(module):
    advance_part = shared_machine_code(module)
    # The module may still be compiled later.
    module._ROUTINES[advance_part] = module._ROUTINES[module.advance_part]
    module._declare(advance_part, module._ROUTINES[advance_part])
    module.advance_part = advance_part


def _uncompiled(text, wholly=False):
    compiled = import_observer(text + "# Run by Python alone.\n" * wholly)
    if hasattr(compiled, "_ADAPTIVE_SYMBOL") and not wholly:
        _call_shared_machine_code(compiled)
    module = ModuleType(compiled.__name__)
    vars(module).update(vars(compiled))
    module.ABOUT = {**compiled.ABOUT, "in_lanes": False}

    def advance(*args):
        with np.errstate(all="ignore"):
            return compiled._advance.py_func(*args)

    module._advance = advance
    return module


def assert_holds(bounds, x, d=None):
    """The truth lies within the bounds on every row, and no row is a conflict."""
    assert not bounds.conflict.any(), f"row {bounds.conflict.argmax()}: {bounds.explain()}"
    missed = ~((bounds.lower <= x) & (x <= bounds.upper))
    assert not missed.any(), f"states missed at (row, column) {np.argwhere(missed)[:5].tolist()}"
    if d is not None:
        missed = ~((bounds.input_lower <= d) & (d <= bounds.input_upper))
        assert not missed.any(), f"inputs missed at {np.argwhere(missed)[:5].tolist()}"


def assert_same_bits(bounds, expected, row=...):
    """In every agent and mode too.

    `row` picks the one of `expected` that a single step matches. A step reports unknown inputs late,
    so those are then left out.
    """
    has_residuals = all(own._origin.metadata.residuals for own in (bounds, expected))
    kinds = ["", "parameter_"] + ["input_"] * (row is ...) + ["residual_"] * has_residuals
    for name in bounds.input_terms.keys() & expected.input_terms.keys() if row is ... else ():
        np.testing.assert_array_equal(bounds[name], expected[name], name)
    ends = [kind + end for kind in kinds for end in ("lower", "upper")]
    # A lone agent has columns only for its own outputs.
    marks = ["outliers"] * bool(bounds.outliers.any() or expected.outliers[row].any())
    for name in (*ends, "conflict", *marks):
        np.testing.assert_array_equal(getattr(bounds, name), getattr(expected, name)[row], name)
    parts = bounds.agents or bounds.modes, expected.agents or expected.modes
    for pair in zip(*(part.values() for part in parts), strict=True):
        for name in (*ends, "possible"):
            ours, theirs = (getattr(part, name) for part in pair)
            np.testing.assert_array_equal(ours, theirs[row], name)
