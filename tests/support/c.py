"""Compiles generated C, and calls it through its public interface."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from boundwise.bounds import Bounds, Origin
from boundwise.codegen.c.printer import print_c

STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic")
OK, CONFLICT = 0, 1
BAD_ARITHMETIC, INFINITE_SAMPLE, MISSING_INPUT, OUT_OF_ORDER, BAD_MESSAGE, BAD_STEP = range(
    -1, -7, -1
)

SIZES = """
#include "observer.h"
const size_t state_size = sizeof(observer_state), bounds_size = sizeof(observer_bounds);
"""


def compiler(language="c"):
    """The one that CC or CXX names, or else any. Skips the calling test if there is none."""
    if chosen := os.environ.get("CC" if language == "c" else "CXX"):
        return chosen
    names = ("gcc", "cc", "clang") if language == "c" else ("g++", "c++", "clang++")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip(f"there is no {language.upper()} compiler: none of {', '.join(names)}")
    return path


def build(folder, *arguments, language="c"):
    command = [compiler(language), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr[:4000]


def program_of(design):
    return design._pipeline.program(design._agent)


def write_c(program, folder):
    """As observer.c and observer.h."""
    for suffix, text in zip("ch", print_c(program, "observer"), strict=True):
        Path(folder, f"observer.{suffix}").write_text(text)


def later_groups(metadata):
    """The members that follow the outliers' marks, where a model has them."""
    groups = ("input_term_", metadata.input_terms), ("residual_", metadata.residuals)
    return [(start, names) for start, names in groups if names]


def bounds_layout(metadata):
    """The header's bounds struct, as a dtype."""
    members = [
        (start + end, float, (max(len(getattr(metadata, key)), 1),))
        for start, key in (("", "states"), ("input_", "unknown_inputs"), ("function_", "functions"))
        for end in ("lower", "upper")
    ]
    members.append(("conflict", bool))
    count = len(metadata.parameters)
    last = [(f"parameter_{end}", float, (count,)) for end in ("lower", "upper") if count]
    last += [("outliers", bool, (len(metadata.outputs),))] * bool(metadata.marks)
    for start, names in later_groups(metadata):
        last += [(start + end, float, (len(names),)) for end in ("lower", "upper")]
    if metadata.kind in ("network", "modes"):
        possible = [("possible", bool)] * (metadata.kind == "modes")
        part = np.dtype(members + possible + last, align=True)
        members.append(("parts", part, (len(metadata.instances),)))
    return np.dtype(members + last, align=True)


class _CBounds(Bounds):
    def explain(self, row=None):
        return "C flags a conflict, and does not say why"


def as_bounds(structs, metadata):
    """An array of bounds structs, or a single one, as Bounds."""

    def record(part, conflict):
        groups = ("", "states"), ("input_", "unknown_inputs"), ("function_", "functions")
        groups += (("parameter_", "parameters"),) * bool(metadata.parameters)
        lower, upper = (
            [part[start + end][..., : len(getattr(metadata, key))] for start, key in groups]
            for end in ("lower", "upper")
        )
        for ends in (lower, upper):  # A record has room for the states that C does not show.
            ends.insert(1, np.zeros((*np.shape(conflict), len(metadata.hidden_states))))
        marks = [
            part["outliers"][..., metadata.outputs.index(name)]
            if name in metadata.marks
            else conflict & False
            for name in metadata.suspect_outputs
        ]
        columns = [np.asarray(column)[..., None] for column in (*marks, conflict, conflict)]
        for ends, end in ((lower, "lower"), (upper, "upper")):
            ends += [*columns[:-2], *(part[start + end] for start, _ in later_groups(metadata))]
        return np.concatenate([*lower, *upper, *columns[-2:]], axis=-1)

    records = record(structs, structs["conflict"])[..., None, :]
    if "parts" in structs.dtype.names:
        parts = structs["parts"]
        conflicts = ~parts["possible"] if metadata.kind == "modes" else parts["conflict"]
        records = np.concatenate([records, record(parts, conflicts)], axis=-2)
    return _CBounds(records, Origin(metadata, metadata.instances))


def _as_argument(value):
    if isinstance(value, float):
        return ctypes.c_double(value)
    return ctypes.c_size_t(value) if isinstance(value, int) else getattr(value, "ctypes", None)


class CObserver:
    """Like an Observer, but it neither raises nor warns: `status` is that of the latest call."""

    def __init__(self, program, flags=(*STRICT, "-O1")):
        self.metadata = program.metadata
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            write_c(program, folder)
            Path(folder, "sizes.c").write_text(SIZES)
            build(folder, *flags, "-shared", "-fPIC", "observer.c", "sizes.c", "-o", "c.so", "-lm")
            self.library = ctypes.CDLL(str(Path(folder, "c.so")))
        self._layout = bounds_layout(self.metadata)
        assert self._layout.itemsize == ctypes.c_size_t.in_dll(self.library, "bounds_size").value
        self.state = np.zeros(ctypes.c_size_t.in_dll(self.library, "state_size").value, np.uint8)
        self.reset()

    def call(self, name, *arguments):
        """An array is passed as a pointer, None as NULL, an int as a size, and a float as itself."""
        passed = [_as_argument(value) for value in (self.state, *arguments)]
        self.status = getattr(self.library, f"observer_{name}")(*passed)
        return self.status

    def reset(self):
        self.call("init")

    def run(self, y, u=None):
        self.reset()
        structs = np.zeros(len(y), self._layout)
        for k in range(len(y)):
            sample = self._sample(y[k], None if u is None else u[k])
            assert self.call("step", *sample, structs[k:]) == structs[k]["conflict"], self.status
        return as_bounds(structs, self.metadata)

    def step(self, y, u=None, dt=None):
        length = [] if dt is None else [float(dt)]
        return self._bounds_from("step", *self._sample(y, u), *length)

    def update(self, y, u=None):
        return self._bounds_from("update", *self._sample(y, u))

    def predict(self, u=None):
        self.call("predict", self._sample(None, u)[1])

    def message(self):
        buffer = np.zeros(self.metadata.message_size)
        self.call("message", buffer, buffer.nbytes)
        return buffer

    def receive(self, message):
        return self._bounds_from("receive", np.ascontiguousarray(message), message.nbytes)

    def _sample(self, y, u):
        return [
            None
            if values is None
            else np.array(values, dtype=float).reshape(len(getattr(self.metadata, key)))
            for values, key in ((y, "outputs"), (u, "inputs"))
        ]

    def _bounds_from(self, name, *arguments):
        struct = np.zeros((), self._layout)
        self.call(name, *arguments, struct)
        return as_bounds(struct, self.metadata)


def c_observer(design):
    return CObserver(program_of(design))
