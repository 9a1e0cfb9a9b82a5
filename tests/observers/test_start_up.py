"""A certificate counts only if the boxes become finite, and short relations see that they do."""

import numpy as np
import pytest
import sympy as sp
from support.harness import assert_holds
from support.plants import d1, v, v1, v2, w, within, x1, x2
from support.random_checks import check

import boundwise as bw
from boundwise.observers.design import designer

UNKNOWN = (-sp.oo, sp.oo)


def attacked():
    """The input makes both predictions infinite, and no output reads one state alone."""
    return bw.Plant(
        {x1: 0.5 * x1 + d1, x2: 0.2 * x1 + 0.9 * x2 + d1 + w},
        outputs={"y": x1 + x2 + v},
        unknown_inputs=[d1],
        noise=within(0.1, w, v),
        initial=within(1, x1, x2),
    )


def run_at_rest(design, outputs=1, steps=300):
    return design.compile().run(np.zeros((steps, outputs)))


@pytest.mark.parametrize("window", [2, 5])
def test_a_classical_observer_is_finite_while_its_window_fills(window):
    design = bw.design(attacked(), synthesis="l1", window=window)
    bounds = run_at_rest(design)
    assert_holds(bounds, np.zeros((300, 2)))
    assert design.certified and np.isfinite(bounds.width).all()
    assert (bounds.width[-1] <= 1.001 * design.steady_width).all()


def test_the_random_model_that_never_started():
    check(139, compiled=False)


def test_without_a_start_there_is_no_certificate(monkeypatch, empty_cache):
    figures = bw.design(attacked(), synthesis="l1", window=2).report.figures
    empty_cache(monkeypatch)
    monkeypatch.setattr(designer, "start_up_relations", lambda *_: [[]])
    design = bw.design(attacked(), synthesis="l1", window=2)
    assert np.isinf(run_at_rest(design).width[-2:]).any()
    assert not design.certified and np.isinf(design.steady_input_width).all()
    stability = design.report.conditions["stability"]
    assert "may stay infinite" in stability.detail and "domain=" in stability.remedy
    assert design.report.figures == figures


def test_only_what_rests_on_an_infinite_box_is_unproved():
    plant = bw.Plant(
        {x1: x1 / 2 + w, x2: x2 / 2 + w},
        outputs={},
        noise=within(1, w),
        initial={x1: UNKNOWN, x2: (-1, 1)},
    )
    design = bw.design(plant)
    assert design.steady_width == pytest.approx([np.inf, 4])
    assert "Give 'x1' a finite range in initial=" in design.report.remedies[0]


@pytest.mark.parametrize(
    ("outputs", "options"),
    [
        ({"a": x1 + v1, "b": x2 + v2}, {"gain": [[0, 0], [0, 0]]}),
        ({"a": x1 + v1, "b": x2**3 + v2}, {"window": 1}),
        ({"a": x1 + x2 + v1, "b": x1 - x2 + v2}, {"synthesis": "l1"}),
    ],
    ids=["direct readings", "contraction", "start-up relations"],
)
def test_an_infinite_initial_box_that_readings_narrow_keeps_its_certificate(outputs, options):
    plant = bw.Plant(
        {x1: x1 / 2 + w, x2: x2 / 2 + w},
        outputs=outputs,
        noise=within(0.1, w) | within(1, v1, v2),
        initial={x1: UNKNOWN, x2: UNKNOWN},
    )
    design = bw.design(plant, **options)
    assert design.certified
    assert (run_at_rest(design, 2, 60).width[-1] <= 1.001 * design.steady_width).all()
