"""Generated C gives the bits of the numba module, and refuses what would void the guarantee."""

import ctypes
import inspect
import os
import platform
import random
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support import c, plants, vectors
from support.expressions import random_table
from support.harness import ROOT, assert_holds, example, interpreted
from support.plants import u, v, v1, v2, w, w1, w2, within, x1, x2

import boundwise as bw
from boundwise.codegen.c.expressions import OutsideSubset
from boundwise.codegen.c.printer import prefix, print_c
from boundwise.codegen.c.translator import translate
from boundwise.codegen.ir.program import Block
from boundwise.codegen.kernels import memory
from boundwise.codegen.kernels.memory import Memory
from boundwise.codegen.machine.loading import import_observer
from boundwise.codegen.python.printer import print_module
from boundwise.modeling.arithmetic.inverses import either_case
from boundwise.modeling.arithmetic.primitives import INF, Interval, maximum, minimum
from boundwise.modeling.expressions.operations import OPERATIONS, SLOPES
from boundwise.modeling.inclusion.forms import at_once
from boundwise.observer import Observer

pytestmark = pytest.mark.filterwarnings("ignore:conflict on")
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the options are x86-64's")

STEPS = 60
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


def damped(drift, **more):
    return bw.Plant(
        {x1: 0.9 * x1 + 0.1 * x2 + w1, x2: 0.8 * x2 + drift + w2},
        outputs={"first": x1 + v1, "second": x2 + v2},
        noise=within(0.01, w1, w2) | within(0.05, v1, v2),
        initial=within(1, x1, x2),
        **more,
    )


def network():
    plant = damped(0.1 * sp.sin(x1) + u, inputs=[u], domain=within(1, u))
    sensors = {"a": ["first"], "b": ["second"]}
    return bw.Network(plant, sensors=sensors, hears={"a": ["b"], "b": ["a"]})


def learner(arguments):
    samples = bw.Samples(np.zeros((1, len(arguments))), [0.0])
    lipschitz = (0.1,) * len(arguments)
    g = bw.unknown_function("g", lipschitz=lipschitz, prior=(-0.3, 0.3), samples=samples)
    return damped(g(*arguments), domain=within(5, x1, x2) if len(arguments) == 1 else None)


def continuous():
    return bw.Plant.continuous(
        {x1: x2, x2: -sp.sin(x1) - x2 + w},
        dt=0.05,
        outputs={"y": x1 + v},
        noise=within(0.02, w, v),
        initial=within(1, x1, x2),
    )


# For each kind of observer, its model and its options.
KINDS = {
    "plant": (plants.driven_pendulum, {}),
    "unknown inputs": (plants.attacked_linear, {"window": 3}),
    "cells": (lambda: damped(0.1 * x1 * x2), {"window": 2, "cells": 3}),
    "continuous": (continuous, {"window": 2}),
    "grid": (lambda: learner([x1]), {"window": 2}),
    "pool": (lambda: learner([x1, x2]), {"window": 2}),
    "modes": (lambda: example("sparse_attack").plant, {"window": 2}),
    "network": (network, {"window": 2}),
}


@cache
def designed(kind):
    model, options = KINDS[kind]
    return bw.design(model(), **options)


@cache
def log(kind):
    """The truth, and its readings with gaps and then an outlier."""
    extra = {"d": 1.0} if kind in ("modes", "unknown inputs") else {}
    if kind in ("grid", "pool"):
        extra = {"functions": {"g": lambda *x: 0.1 * np.sin(x[0])}}
    truth = bw.simulate(KINDS[kind][0](), STEPS, **extra)
    y = truth.y.copy()
    y[5], y[8:11, 0], y[40] = np.nan, np.nan, 50.0 * (-1) ** np.arange(y.shape[1])
    return truth, y


@cache
def in_c(kind):
    return c.c_observer(designed(kind))


def assert_same_bits(actual, expected):
    """Of every interval and every flag. C does not give the size or the cause of a conflict."""
    ours, theirs = actual._records, expected._records
    np.testing.assert_array_equal(ours[..., :-2].view(np.int64), theirs[..., :-2].view(np.int64))
    np.testing.assert_array_equal(ours[..., -2] > 0, theirs[..., -2] > 0)


REPLAY = """
#include <stdio.h>
#include "observer.h"

int main(void) {
    static observer_state state;
    static observer_bounds bounds;
    double row[OBSERVER_OUTPUTS + OBSERVER_INPUTS];
    if (observer_init(&state) != OBSERVER_OK) return 1;
    while (fread(row, sizeof row, 1, stdin) == 1) {
#ifdef OBSERVER_MESSAGE_BYTES
        unsigned char unaligned[OBSERVER_MESSAGE_BYTES + 1];
        if (observer_update(&state, row, row + OBSERVER_OUTPUTS, &bounds) < 0) return 2;
        if (observer_message(&state, unaligned + 1, OBSERVER_MESSAGE_BYTES) < 0) return 3;
        if (observer_receive(&state, unaligned + 1, OBSERVER_MESSAGE_BYTES, &bounds) < 0) return 4;
        if (observer_predict(&state, row + OBSERVER_OUTPUTS) < 0) return 5;
#else
        if (observer_step(&state, row, row + OBSERVER_OUTPUTS, &bounds) < 0) return 2;
#endif
        fwrite(&bounds, sizeof bounds, 1, stdout);
    }
    return 0;
}
"""


def replayed(design, y, u, folder, *flags):
    """The bounds from a program of its own, built with those flags."""
    program = c.program_of(design)
    c.write_c(program, folder)
    (folder / "main.c").write_text(REPLAY)
    c.build(folder, *flags, "main.c", "observer.c", "-o", "main", "-lm")
    # Containers may forbid the ptrace that finding leaks needs.
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    rows = np.hstack([y, u]).tobytes()
    done = subprocess.run([folder / "main"], input=rows, capture_output=True, env=environment)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return c.as_bounds(
        np.frombuffer(done.stdout, c.bounds_layout(program.metadata)), program.metadata
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_modules_bits_under_the_sanitizers(kind, tmp_path):
    design, (truth, y) = designed(kind), log(kind)
    actual = replayed(design, y, truth.u, tmp_path, *c.STRICT, *SANITIZERS)
    module = design.compile(specialize=True) if kind == "plant" else interpreted(design)
    assert_same_bits(actual, module.run(y, truth.u))
    assert_same_bits(actual, design.compile(specialize=False).run(y, truth.u))
    assert not actual.conflict[:40].any() and actual.conflict[40:].any()
    assert ((actual.lower <= truth.x) & (truth.x <= actual.upper))[:40].all()


@pytest.mark.parametrize("kind", ["plant", "continuous", "modes"])
def test_optimising_for_this_processor_changes_no_bit(kind, tmp_path):
    (truth, y), flags = log(kind), ("-O2", "-march=native", "-Wall", "-Wextra", "-Werror")
    actual = replayed(designed(kind), y, truth.u, tmp_path, *flags)
    assert_same_bits(actual, interpreted(designed(kind)).run(y, truth.u))


def is_clang():
    return "clang" in subprocess.check_output([c.compiler(), "--version"], text=True)


@on_x86
def test_nothing_is_fused_whatever_the_flags(tmp_path):
    if is_clang():
        pytest.skip("clang lets this option override every pragma")
    c.write_c(c.program_of(designed("plant")), tmp_path)
    c.build(tmp_path, "-O3", "-mfma", "-ffp-contract=fast", "-S", "observer.c")
    assembly = (tmp_path / "observer.s").read_text()
    assert "vmulsd" in assembly and not re.search(r"\bvfn?m(add|sub)", assembly)


@pytest.mark.parametrize(
    "flag",
    [
        "-ffast-math",
        "-Ofast",
        "-ffinite-math-only",
        "-funsafe-math-optimizations",
        "-freciprocal-math",
        "-fno-signed-zeros",
        "-fsingle-precision-constant",
        pytest.param("-mfpmath=387", marks=on_x86),
    ],
)
def test_unsafe_arithmetic_does_not_compile(flag, tmp_path):
    if is_clang() and flag not in ("-ffast-math", "-Ofast", "-ffinite-math-only"):
        pytest.skip("clang lacks this option, or sets no macro for it: see the next test")
    designed("plant").write(tmp_path / "observer.c")
    with pytest.raises(AssertionError, match="(?i)no.bound.would.be.guaranteed"):
        c.build(tmp_path, flag, "-fsyntax-only", "observer.c")


@pytest.mark.parametrize(
    "flag",
    [
        "-funsafe-math-optimizations",
        "-freciprocal-math",
        "-fno-signed-zeros",
        "-fno-honor-nans",
        "-fno-honor-infinities",
    ],
)
def test_unsafe_arithmetic_that_clang_compiles_is_refused_at_run_time(flag, tmp_path):
    if not is_clang():
        pytest.skip("the options are clang's: set CC=clang")
    designed("plant").write(tmp_path / "observer.c")
    (tmp_path / "main.c").write_text(REPLAY)
    try:
        c.build(tmp_path, "-O2", flag, "-c", "observer.c")
    except AssertionError as error:  # Another version may set a macro.
        assert "No bound would be guaranteed" in str(error)
        return
    # Linking with the flag could turn flush-to-zero on, and be refused for that instead.
    c.build(tmp_path, "main.c", "observer.o", "-o", "main", "-lm")
    assert subprocess.run([tmp_path / "main"], input=b"").returncode == 1


MODES_OF_ARITHMETIC = """
#include <fenv.h>
#include <stdio.h>
#include <xmmintrin.h>
#include "observer.h"

int main(void) {
    static observer_state state;
    const double y = 0.0, u = 0.0;
    const int modes[] = {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO, FE_TONEAREST};
    const unsigned flushes[] = {0x8000, 0x0040, 0}, usual = _mm_getcsr();
    observer_init(&state);
    for (int i = 0; i < 4; i++) {
        fesetround(modes[i]);
        printf("%d ", observer_step(&state, &y, &u, NULL));
    }
    for (int i = 0; i < 3; i++) {
        _mm_setcsr(usual | flushes[i]);
        printf("%d ", observer_init(&state));
    }
}
"""


@on_x86
def test_a_changed_mode_of_arithmetic_is_refused_at_run_time(tmp_path):
    designed("plant").write(tmp_path / "observer.c")
    (tmp_path / "main.c").write_text(MODES_OF_ARITHMETIC)
    c.build(tmp_path, *c.STRICT, "-O2", "main.c", "observer.c", "-o", "main", "-lm")
    statuses = list(map(int, subprocess.check_output([tmp_path / "main"]).split()))
    assert statuses == [c.BAD_ARITHMETIC] * 3 + [c.OK] + [c.BAD_ARITHMETIC] * 2 + [c.OK]


def test_a_run_through_ctypes_holds_states_and_unknown_inputs():
    truth, _ = log("unknown inputs")
    bounds = in_c("unknown inputs").run(truth.y)
    assert_holds(bounds, truth.x, truth.d)
    assert np.isfinite(bounds.input_upper[10:-10]).all()


def test_update_and_predict_follow_the_python_observer():
    ours, theirs, (_, y) = in_c("network"), interpreted(designed("network")), log("network")
    ours.reset()
    for k in range(STEPS):
        drive = {20: 7.0, 25: np.nan}.get(k, 0.0)  # The first is outside the domain.
        if k % 7 != 3:
            assert_same_bits(ours.update(y[k]), expected := theirs.update(y[k]))
            assert ours.status == expected.conflict
            assert expected.conflict or k != 21
        ours.predict(drive), theirs.predict(drive)
        assert k > 20 or ours.status == (c.CONFLICT if k == 20 else c.OK)


def test_a_refusal_changes_nothing_and_gives_infinite_bounds():
    observer = in_c("network")

    def refused(call, *arguments):
        before, bounds = observer.state.copy(), call(*arguments)
        assert (observer.state == before).all()
        for part in () if bounds is None else (bounds, *bounds.agents.values()):
            assert (part.lower == -INF).all() and (part.upper == INF).all()
        return observer.status

    observer.state[:] = 0
    assert refused(observer.step, [0, 0], 0) == c.OUT_OF_ORDER
    observer.reset()
    assert refused(observer.step, [0, INF], 0) == c.INFINITE_SAMPLE
    assert refused(observer.predict, -INF) == c.INFINITE_SAMPLE
    assert refused(observer.step, [0, 0], None) == c.MISSING_INPUT
    assert refused(observer.predict, None) == c.MISSING_INPUT
    observer.update(None)
    assert observer.status == c.OK
    assert refused(observer.update, [0, 0]) == refused(observer.step, [0, 0], 0) == c.OUT_OF_ORDER


def test_a_lone_agent_in_c_talks_to_one_in_python():
    design, (truth, y) = designed("network"), log("network")
    ours, theirs = c.c_observer(design.agent("a")), interpreted(design.agent("a"))
    neighbour, stale = interpreted(design.agent("b")), None
    for k in range(STEPS):
        assert_same_bits(ours.update(y[k, :1]), theirs.update(y[k, :1]))
        neighbour.update(y[k, 1:])
        sent, heard = ours.message(), neighbour.message()
        assert sent.tobytes() == theirs.message().tobytes()
        neighbour.receive(sent.tobytes())
        for message in [stale] if k % 9 == 4 else [heard]:
            assert_same_bits(ours.receive(message), expected := theirs.receive(message))
            assert ours.status == expected.conflict
        for agent in (ours, theirs, neighbour):
            agent.predict(truth.u[k])
        stale = heard

    ours.message()
    assert ours.status == c.OUT_OF_ORDER
    ours.receive(heard)
    assert ours.status == c.OUT_OF_ORDER
    ours.update(None)
    before = ours.state.copy()
    for wrong in (heard[:-1], np.append(heard, 0.0), heard + 1.0):
        ours.receive(wrong)
        assert ours.status == c.BAD_MESSAGE
    assert ours.call("message", heard, heard.nbytes - 1) == c.BAD_MESSAGE
    assert (ours.state == before).all()


def test_a_lone_agent_under_the_sanitizers(tmp_path):
    design, (truth, y) = designed("network").agent("a"), log("network")
    actual = replayed(design, y[:, :1], truth.u, tmp_path, *c.STRICT, *SANITIZERS)
    assert_same_bits(actual, interpreted(design).run(y[:, :1], truth.u))


AWKWARD = ["int", 'a"b\n#error x', "*/ oops /*", "why??/", "back\\", "θ\t7", "${name}", "n" * 5000]


@cache
def awkward():
    states = [sp.Symbol(name) for name in AWKWARD]
    plant = bw.Plant(
        {state: state / 2 for state in states},
        outputs={"y" + name: state + v for name, state in zip(AWKWARD[1:5], states, strict=False)},
        noise=within(0.1, v),
        initial=dict.fromkeys(states, (2, 4)),
        name='plant */ "\n#error ??/',
    )
    return bw.design(plant, window=1)


def test_names_stay_text():
    observer = c.c_observer(awkward())
    names = (ctypes.c_char_p * (len(AWKWARD) + 1)).in_dll(observer.library, "observer_state_names")
    assert list(names) == [name.encode() for name in AWKWARD] + [None]
    bounds = observer.run(np.full((2, 4), np.nan))
    np.testing.assert_allclose([bounds.lower[1], bounds.upper[1]], [[1] * 8, [2] * 8])


STEMS = {
    "int": "int",
    "bw": "observer_bw",
    "2-link arm": "observer_2_link_arm",
    "_a.b": "a_b",
    'q"\n??)*': "q",
    "θ": "u03b8",
    "--": "observer",
}


def test_observers_with_any_stem_link_together_and_into_cpp(tmp_path):
    plant = bw.Plant({x1: x1}, outputs={"y": x1}, initial={x1: (0, 2)})
    design, headers, body = bw.design(plant, window=1), "", ""
    for i, (stem, name) in enumerate(STEMS.items()):
        assert prefix(stem) == name
        design.write(tmp_path / f"{stem}.c")
        c.build(tmp_path, *c.STRICT, "-c", f"./{stem}.c", "-o", f"{i}.o")
        headers += (tmp_path / f"{stem}.h").read_text()
        body += f"""{{
            {name}_state state; {name}_bounds bounds;
            {name}_init(&state); {name}_step(&state, &y, nullptr, &bounds);
            good += 0.999 < bounds.lower[0] && bounds.lower[0] <= 1 && 1 <= bounds.upper[0];
        }}"""
    main = f"{headers}int main() {{ double y = 1; int good = 0; {body} return good; }}\n"
    (tmp_path / "main.cpp").write_text(main)
    objects = [f"{i}.o" for i in range(len(STEMS))]
    c.build(tmp_path, *c.STRICT[1:], "main.cpp", *objects, "-o", "main", language="c++")
    assert subprocess.run([tmp_path / "main"]).returncode == len(STEMS)


def test_another_process_with_a_cold_cache_prints_the_same_bytes(tmp_path):
    script = (
        "import boundwise; from support import plants; "
        "boundwise.design(plants.attacked_linear(), window=3)"
    )
    settings = {
        "PYTHONPATH": ROOT / "tests",
        "PYTHONHASHSEED": 7,
        "BOUNDWISE_CACHE": tmp_path / "new",
    }
    environment = os.environ | {key: str(value) for key, value in settings.items()}
    command = [sys.executable, "-c", f"{script}.write('same.c')"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    written = tuple((tmp_path / f"same.{suffix}").read_text() for suffix in "ch")
    assert written == print_c(c.program_of(designed("unknown inputs")), "same")


def test_the_example_in_the_docs(tmp_path):
    page = (ROOT / "docs/deployment.md").read_text()
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    designed("plant").write(tmp_path / "pendulum.c")
    c.build(tmp_path, *c.STRICT[1:], *re.search("^cc (.*)", page, re.MULTILINE)[1].split())
    printed = subprocess.check_output([tmp_path / "main"], text=True).split()
    expected = interpreted(designed("plant")).run([0.5, 0.502, np.nan, 0.497], np.zeros(4))
    assert printed[::3] == ["x1", "x2"] * 4
    assert list(map(float, printed[1::3])) == expected.lower.ravel().tolist()
    assert list(map(float, printed[2::3])) == expected.upper.ravel().tolist()


# ---- Kernels, through the printers themselves.


def argument(given: Memory, column: int) -> Interval:
    """An infinite sample is refused, so NaN stands for an infinite end."""
    return maximum(given[column], -INF), minimum(given[column + 1], INF)


def calculator(formulas, arguments):
    """A program that reports each `formula(compute, *intervals)` of the intervals in y."""
    states = sp.symbols(f"s:{len(formulas)}")
    outputs = {f"y{i}": states[i] for i in range(2 * arguments)}
    plant = bw.Plant(dict.fromkeys(states, 0), outputs=outputs, initial=within(1, *states))
    program, block = c.program_of(bw.design(plant, window=1)), Block()
    intervals = [block.compute(argument, 2 * i) for i in range(arguments)]
    for i, formula in enumerate(formulas):
        block.store(memory.SLOTS + 2 * i, formula(block.compute, *intervals))
    stages = {**program.instances[0], "update": block.finish(), "commit": [], "predict": []}
    return replace(program, instances=[stages])


def test_every_operation_agrees_with_python_forward_and_backward():
    operations = (*OPERATIONS, *SLOPES)
    kernels = [k for op in operations for k in (op.enclosure, *op.inverse) if k is not None]
    kernels = [*dict.fromkeys(kernels), either_case]

    def formula(kernel):
        names = list(inspect.signature(kernel).parameters)
        table = random_table(random.Random(1), 1 + ("grid" in kernel.__name__), sizes=[9]).table
        others = {"exponent": 5 if "odd" in kernel.__name__ else 6, "table": table}
        others |= {"side": 1, "closed": 0}
        return lambda compute, *intervals: compute(
            kernel,
            *(others[name] if name in others else intervals[i] for i, name in enumerate(names)),
        )

    formulas = list(map(formula, kernels))
    rows = np.sort(np.random.default_rng(0).normal(size=(50, 4, 2)))
    bounds = c.CObserver(calculator(formulas, 4)).run(rows.reshape(-1, 8))
    for i, (kernel, apply) in enumerate(zip(kernels, formulas, strict=True)):
        expected = [apply(at_once, *map(tuple, row)) for row in rows]
        actual = np.column_stack([bounds.lower[:, i], bounds.upper[:, i]])
        # numpy's elementary functions may differ from the C library's in the last bits.
        np.testing.assert_allclose(actual, expected, 1e-13, 1e-14, err_msg=kernel.__name__)


def test_the_ieee_1788_vectors_are_enclosed_in_c_and_in_numba_scalar_and_in_lanes():
    cases = [case for op in vectors.OPERATIONS for case in vectors.load_vectors(op)]
    keys = [(case.op, case.args[1] if case.op == "pown" else None) for case in cases]
    columns = {key: i for i, key in enumerate(dict.fromkeys(keys))}

    def formula(op, exponent):
        count = next(len(case.args) for case in cases if case.op == op)
        return lambda compute, a, b: vectors.answer(
            vectors.Vector(op, (a, b if exponent is None else exponent)[:count], None, 0), compute
        )

    program = calculator([formula(*key) for key in columns], 2)
    y = np.array([case.args[0] + case.args[0 if case.op == "pown" else -1] for case in cases])
    y[np.isinf(y)] = np.nan
    observer = Observer(import_observer(print_module(program)))
    assert observer._metadata.in_lanes
    in_c, scalar, lanes = (
        c.CObserver(program).run(y),
        observer.run(y),
        observer.run_batch(y[:, None]),
    )
    rows, own = np.arange(len(cases)), [columns[key] for key in keys]
    for bounds in (in_c, scalar, lanes):
        lower, upper = (
            ends.reshape(len(y), -1)[rows, own] for ends in (bounds.lower, bounds.upper)
        )
        answers = zip(lower, upper, cases, strict=True)
        assert [case for *ends, case in answers if not vectors.encloses(ends, case)] == []
    assert_same_bits(in_c, scalar)
    assert lanes._records.tobytes() == scalar._records.tobytes()


# Python that means something else in C, if it is copied as it stands.
TRAPS = '''
def traps(memory: Memory, a: int, b: int) -> None:
    """A docstring, */ kept."""
    memory[0], memory[1], memory[2] = a // b, a % b, a / b
    long, short = 0.1, float(a)  # A remark, kept.
    long, short = short, long
    memory[3] = long - (short - 0.7) - -long * (3.0 / (long * short))
    memory[4] = 1.0 if a & 6 > 0 and not b < a < 8 else 2.0**-3
    left = 4
    for i in range(left):
        left -= 1
        if i == 1:
            chosen = i
        elif (i > 2) | (a < 0) & (b > 0):
            continue
        memory[5] += 1
    for i in range(7, 0, -3):
        memory[6] = 10 * memory[6] + i
    memory[7] = chosen + left
'''


def test_translation_keeps_pythons_meaning_and_its_comments(tmp_path):
    text = translate({}, {"traps": TRAPS})
    assert "// A docstring, * / kept." in text and "// A remark, kept." in text
    entry = "void entry(double *memory, int a, int b) { bw_traps(memory, a, b); }\n"
    (tmp_path / "traps.c").write_text(text + entry)
    c.build(tmp_path, *c.STRICT, "-shared", "-fPIC", "traps.c", "-o", "traps.so")
    library, scope = ctypes.CDLL(str(tmp_path / "traps.so")), {"Memory": None}
    exec(TRAPS, scope)
    for a, b in [(7, 2), (-7, 2), (7, -2), (-6, -3), (2, 5), (1, 1)]:
        actual, expected = np.zeros(8), np.zeros(8)
        library.entry(actual.ctypes, a, b), scope["traps"](expected, a, b)
        assert actual.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("memory[0] = x**2", "the only power"),
        ("memory[0] = x % 2.0", "int64_t is needed"),
        ("memory[0] = max(x, 1.0)", "no kernel or primitive"),
        ("memory[0] = [x][0]", "no such expression"),
        ("memory[0] = (x, x)[n]", "by 0 or 1"),
        ("memory[x] = 1.0", "int64_t is needed"),
        ("reals[0] = x", "only a name or an element of memory"),
        ("total = 0; total = total + x", "int64_t is needed"),
        ("x = bump(memory) + memory[0]", "a statement of its own"),
        ("if x: return", "bool is needed"),
        ("for i in range(n): i = 2", "a name of its own"),
        ("for i in range(n): pass\n    memory[i] = x", "no value here"),
        ("for i in range(0, 9, n): pass", "step"),
        ("for value in memory: pass", "no such statement"),
        ("assert x > 0.0", "no such statement"),
    ],
)
def test_python_outside_the_subset_is_refused(body, reason):
    functions = {
        "bump": "def bump(memory: Memory) -> float:\n    memory[0] += 1.0\n    return 0.0\n",
        "f": f"def f(memory: Memory, reals: Reals, x: float, n: int) -> None:\n    {body}\n",
    }
    with pytest.raises(OutsideSubset, match=reason):
        translate({}, functions)
