"""A plant runs as tapes with nothing compiled for it, and its own machine code changes no bit."""

import ast
import ctypes
import pickle
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from llvmlite import binding
from support import plants, swings
from support.harness import assert_same_bits, interpreted

import boundwise as bw
from boundwise.codegen.machine import taped
from boundwise.codegen.machine.library import general_library
from boundwise.codegen.machine.translator import Translation
from boundwise.observers.runtime import engine

NEW_PLANT = """
import sys, sympy as sp, boundwise as bw
from boundwise.codegen.machine import library
library._compile = None
x, v = sp.symbols("x v")
plant = bw.Plant({x: sp.cos(x) / 7}, outputs={"y": x + v}, noise={v: (-1, 1)}, initial={x: 0})
print(bw.design(plant, adaptive=True).compile().run([0, 0]).upper[1, 0], "numba" in sys.modules)
"""


def is_taped(observer):
    return isinstance(observer._engine.module, taped.TapedObserver)


@pytest.fixture(scope="module")
def pendulum():
    plant = plants.driven_pendulum()
    return bw.design(plant), bw.simulate(plant, 100, u=0.5)


def test_a_new_plant_compiles_nothing():
    general_library()
    printed = subprocess.check_output([sys.executable, "-c", NEW_PLANT], text=True).split()
    assert float(printed[0]) == pytest.approx(1 / 7) and printed[1] == "False"


def test_specialising_changes_no_bit_of_an_adaptive_set():
    (_, y, u), design = swings.swing_run(), swings.design()
    special = design.compile(specialize=True)
    assert is_taped(design.compile()) and not is_taped(special)
    assert_same_bits(design.compile().run(y, u), special.run(y, u))


@pytest.mark.parametrize("domain", [(-1, 1), (-sp.oo, sp.oo)], ids=["grid", "pool"])
def test_what_was_learned_has_the_bits_that_python_gives(domain):
    x, v = sp.symbols("x v")
    f = bw.unknown_function("f", lipschitz=1, prior=(-1, 1))
    plant = bw.Plant(
        {x: f(x)},
        outputs={"y": x + v},
        noise={v: (-0.01, 0.01)},
        initial={x: 0},
        domain={x: domain},
    )
    design, y = bw.design(plant), bw.simulate(plant, 20, functions={"f": np.cos}).y
    envelopes = []
    for observer in (design.compile(), interpreted(design)):
        observer.run(y)
        envelopes.append(np.array(observer.learned("f")(np.linspace(-1, 1, 9)[:, None])))
    np.testing.assert_array_equal(*envelopes)
    assert np.ptp(envelopes[0], axis=0).min() < 0.1


@pytest.mark.parametrize("specialize", ["auto", False])
def test_enough_rows_specialise_an_observer_unless_that_is_forbidden(
    pendulum, specialize, monkeypatch
):
    design, truth = pendulum
    monkeypatch.setattr(taped, "ROWS_THAT_REPAY", 150)
    observer = design.compile(specialize=specialize)
    first = observer.run(truth.y, truth.u)
    assert is_taped(observer)
    assert_same_bits(observer.run(truth.y, truth.u), first)
    assert is_taped(observer) == (not specialize)


def test_a_stream_goes_on_with_the_same_bits_when_it_is_specialised(pendulum, monkeypatch):
    design, truth = pendulum
    monkeypatch.setattr(taped, "ROWS_THAT_REPAY", 80)
    observer, rows = design.compile(), np.c_[truth.y, truth.u]
    records = [observer._continue(rows[:50]), observer._continue(rows[50:99])]
    records.append(observer.step(truth.y[99], truth.u[99])._records[None])
    expected = design.compile(specialize=False).run(truth.y, truth.u)
    assert not is_taped(observer)
    assert np.concatenate(records).tobytes() == expected._records.tobytes()


def test_an_interrupted_compilation_leaves_the_observer_as_it_was(pendulum, monkeypatch):
    design, truth = pendulum
    observer, expected = design.compile(), design.compile().run(truth.y, truth.u)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(taped, "ROWS_THAT_REPAY", 50)
        patch.setattr(engine, "first_call", mock.Mock(side_effect=KeyboardInterrupt))
        observer.run(truth.y, truth.u)
    assert_same_bits(observer.run(truth.y, truth.u), expected)


@pytest.mark.parametrize("release", ["this", "another"])
def test_a_pickles_tapes_serve_only_the_release_that_wrote_them(pendulum, release, monkeypatch):
    design, truth = pendulum
    observer = design.compile()
    observer.run(truth.y[:99], truth.u[:99])
    stored = pickle.dumps(observer)
    if release == "another":
        monkeypatch.setattr(taped, "toolchain", lambda: release)
    twin = pickle.loads(stored)
    assert is_taped(twin) == (release == "this")
    assert_same_bits(*(own.step(truth.y[99], truth.u[99]) for own in (twin, observer)))


def test_an_unknown_choice_is_refused(pendulum):
    with pytest.raises(bw.BoundwiseError, match="True, False or 'auto'"):
        pendulum[0].compile(specialize="yes")


# Python that means something else to LLVM, if it is copied as it stands.
TRAPS = """
def traps(memory: Memory, a: int, b: int) -> None:
    memory[0], memory[1], memory[2] = a // b, a % b, a / b
    long, short = 0.1, float(a)
    long, short = short, long
    memory[3] = long - (short - 0.7) - -long * (3.0 / (long * short))
    memory[4] = 1.0 if a & 6 > 0 and not b < a < 8 else 2.0**-3
    left = 4
    for i in range(left):
        left = left - 1
        if (i > 2) | (a < 0) & (b > 0):
            continue
        memory[5] = memory[5] + 1
    for i in range(7, 0, -3):
        memory[6] = 10 * memory[6] + i
    unordered = INF - INF * short * 10.0
    memory[7] = 1.0 if unordered != unordered and not unordered <= 0.0 else 0.0
"""


def translated(source):
    (function,) = ast.parse(source).body
    translation = Translation({function.name: function}, {}, {})
    translation.export(function.name, "entry", has_settings=False)
    return translation.text()


def test_translation_keeps_pythons_meaning():
    general_library()  # It starts LLVM.
    machine = binding.Target.from_default_triple().create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(translated(TRAPS)), machine)
    engine.finalize_object()
    shape = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
    entry, scope = shape(engine.get_function_address("entry")), {"Memory": None, "INF": np.inf}
    exec(TRAPS, scope)
    for a, b in [(7, 2), (-7, 2), (7, -2), (-6, -3), (2, 5), (1, 1)]:
        actual, expected = np.zeros(8), np.zeros(8)
        entry(actual.ctypes.data, a, b), scope["traps"](expected, a, b)
        assert actual.tolist() == expected.tolist()


@pytest.mark.parametrize("body", ["memory[0] += x", "memory[x] = 1.0", "n = 0; n = n + x"])
def test_python_outside_the_subset_is_refused(body):
    with pytest.raises(TypeError, match=r"cannot translate|is needed"):
        translated(f"def f(memory: Memory, x: float) -> None:\n    {body}\n")
