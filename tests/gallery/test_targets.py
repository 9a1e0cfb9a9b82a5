"""The checks of `make targets` can fail, and its robot is a fair case. Only gcc is needed here."""

import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import c
from support.harness import interpreted
from support.sets import piece_count

from benchmarks.targets import __main__ as program
from benchmarks.targets import cases
from benchmarks.targets.checks import differences, excesses
from benchmarks.targets.machines import NATIVE, Measures, Target, TargetError, deepest_calls
from boundwise.codegen.ir.adaptive_area import Part
from boundwise.codegen.python.printer import print_module

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")

pendulum, robots = cache(cases.pendulum), cache(cases.robots)


class Tampered(Target):
    def run(self, folder, y, u):
        numbers = super().run(folder, y, u).copy()
        numbers.view(np.int64)[5 * 7 + 2] ^= 1  # The last bit of an upper bound in row 7.
        return numbers


@pytest.mark.skipif(shutil.which("gcc") is None, reason="there is no gcc")
def test_one_wrong_bit_or_a_missing_tool_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr(program, "pendulum", pendulum)
    monkeypatch.setattr(program, "robots", list)
    monkeypatch.setattr("benchmarks.targets.checks.UNSOUND_BUILDS", {})
    for target, status, message in [
        (NATIVE, 0, ""),
        (Tampered("tampered", ["gcc"]), 1, "1 numbers differ from numba's, the first in row 7."),
        (Target("absent", ["no-such-compiler"]), 2, "Missing: no-such-compiler."),
    ]:
        monkeypatch.setattr(program, "TARGETS", [target])
        assert program.main() == status
        assert message in capsys.readouterr().err


def test_the_sign_of_zero_and_a_short_run_are_differences():
    expected = np.zeros((3, 5))
    assert not any(differences(np.zeros(15), expected))
    assert any(differences(-np.zeros(15), expected)) and any(differences(np.zeros(10), expected))


def test_ram_counts_the_larger_figure_for_the_stack():
    case = replace(pendulum(), most_ram=1000)
    fitting = Measures(0, 900, 800, stack=100, deepest_calls=100, instructions=np.zeros(1))
    assert not any(excesses(case, fitting))
    for more in ({"variables": 901}, {"stack": 101}, {"deepest_calls": 101}):
        assert "1,001 bytes" in next(excesses(case, replace(fitting, **more)))
    assert "as wide" in next(excesses(replace(case, most_widening=0.99), fitting))


def test_the_deepest_calls_are_followed_through_the_wrapper():
    frames = {"reset": 8, "__wrap_observer_step": 16, "observer_step": 32, "shallow": 40}
    calls = [
        ("reset", "shallow"),
        ("reset", "observer_step"),
        ("__wrap_observer_step", "__real_observer_step"),
        ("observer_step", "sqrt"),
    ]
    graph = "\n".join(
        [rf'node: {{ title: "{f}" label: "{f}\n{n} bytes (static)" }}' for f, n in frames.items()]
        + [f'edge: {{ sourcename: "{caller}" targetname: "{callee}" }}' for caller, callee in calls]
    )
    assert deepest_calls(graph) == 8 + 16 + 32
    with pytest.raises(TargetError, match="no fixed size"):
        deepest_calls(graph.replace("40 bytes (static)", "40 bytes (dynamic)"))


def test_the_lost_robot_uses_all_its_pieces_and_meets_one_conflict():
    case = robots()[1]
    (y, u), observer = case.log, case.design.compile()
    observer.run(y[:3], u[:3])
    assert piece_count(observer) == case.pieces
    bounds = observer.run(y, u)
    assert bounds.width[0, 2] > 6 and bounds.width[cases.OUTLIER - 1, 2] < 1
    assert bounds.conflict.argmax() == cases.OUTLIER


def test_more_room_for_constraints_changes_no_bit(monkeypatch):
    case = robots()[1]

    def records():
        text = print_module(c.program_of(case.design))
        return interpreted(case.design, lambda _: text).run(*case.log)._records.tobytes()

    expected = records()
    monkeypatch.setattr(Part, "most_rows", 100)
    assert records() == expected
    monkeypatch.setattr(Part, "most_rows", 17)
    assert records() != expected
