"""A certified width is one that runs keep to, and is not lost for reasons of scale."""

import numpy as np
import pytest
import sympy as sp
from support.plants import u, v, w, x1, x2

import boundwise as bw


def compass(noise, drift):
    return bw.Plant(
        {x1: x1 + w},
        outputs={"y": x1 + v},
        noise={w: (-drift, drift), v: (-noise, noise)},
        initial={x1: (-0.1, 0.1)},
        periods={"y": 2 * sp.pi},
    )


@pytest.mark.parametrize(("noise", "drift"), [(3.2, 0.1), (1.6, 0.1), (0.1, 3.2)])
def test_no_width_rests_on_a_reading_whose_prediction_spans_a_turn(noise, drift):
    design = bw.design(compass(noise, drift))
    assert not design.certified
    assert "whole turn" in design.report.conditions["stability"].detail


def test_a_wrapping_reading_that_is_predicted_within_a_turn_is_certified():
    design = bw.design(compass(1.4, 0.1))
    assert design.steady_width[0] == pytest.approx(2.8)
    assert design.compile().run(np.zeros(200)).width[-1, 0] == pytest.approx(2.8)


@pytest.mark.parametrize("domain", [None, {x1: (-2, 2)}])
def test_an_astronomical_term_does_not_cost_a_read_state_its_certificate(domain):
    diode = 1e-12 * (sp.exp(x1 / 0.025) - 1)
    plant = bw.Plant(
        {x1: x1 + 1e-3 * (u - diode) + w},
        outputs={"y": x1 + v},
        inputs=[u],
        noise={w: (-0.001, 0.001), v: (-0.01, 0.01)},
        initial={x1: (0, 0.5)},
        domain=domain,
    )
    assert bw.design(plant).steady_width[0] == pytest.approx(0.02)


def test_a_term_far_larger_than_the_noise_is_certified():
    plant = bw.Plant(
        {x1: x1 / 2 + sp.sign(x1) + w}, outputs={}, noise={w: (-1e-13, 1e-13)}, initial={x1: 0}
    )
    assert bw.design(plant).steady_width[0] == pytest.approx(4)


@pytest.mark.parametrize(
    ("gap", "extent"), [(400, sp.oo), (850, sp.oo), (2200, sp.oo), (850, 1e80)]
)
def test_bounds_return_at_once_after_a_gap_of_any_length(gap, extent):
    plant = bw.Plant(
        {x1: 0.8 * x1 + 0.6 * x2, x2: -0.6 * x1 + 0.8 * x2 + w},
        outputs={"y": x1 + x2 + v},
        noise={w: (-0.1, 0.1), v: (-0.01, 0.01)},
        initial=dict.fromkeys([x1, x2], (-1, 1)),
        domain=dict.fromkeys([x1, x2], (-extent, extent)),
    )
    design = bw.design(plant)
    y = np.concatenate([np.zeros(20), np.full(gap, np.nan), np.zeros(10)])
    width = design.compile().run(y).width
    assert width[19 + gap].min() > 1e6 and width[-7:].max() < 2 * design.steady_width.max()


def test_rounding_acts_as_one_more_noise():
    """A slow mode adds up each step's rounding, as it does each step's noise."""
    plant = bw.Plant(
        {x1: 0.99 * x1 + u / 100}, outputs={}, inputs=[u], initial={x1: 1}, domain={u: (-1, 1)}
    )
    design = bw.design(plant, window=1)
    excess = design.compile().run(np.zeros((1000, 0)), 1.0).width[-1, 0] - design.steady_width[0]
    assert 1e-14 < excess < 1e-14 / (1 - 0.99)


def test_an_agent_does_not_count_on_an_input_that_only_another_output_holds():
    """Agent a has no u until `predict`, so it may not read b's term, which holds u, at once."""
    v2 = sp.Symbol("v2")
    plant = bw.Plant(
        {x1: x1 + w, x2: 3 * x2},
        outputs={"a": x1 + x2 + v, "b": x2 + sp.sin(x2) + u + v2},
        inputs=[u],
        noise={w: (-1, 1), v: (-0.01, 0.01), v2: (-0.01, 0.01)},
        initial={x1: 0, x2: 0},
        domain={x2: (-0.1, 0.1)},
    )
    design = bw.design(bw.Network(plant, sensors={"a": ["a"], "b": ["b"]}, hears={}), window=1)
    quantities = design._pipeline.graphs[0].lifted.quantities
    for relation in design._pipeline.plans[0].agents[0].tracked:
        read_at_once = [quantities[q].node for q in relation.quantities[relation.lags == 0]]
        assert "u" not in {v.name for node in read_at_once for v in node.variables}
