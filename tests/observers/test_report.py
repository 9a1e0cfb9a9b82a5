import json

import pytest
import sympy as sp
from support import plants
from support.plants import v, w, x1, x2

import boundwise as bw


def test_the_verdict_comes_first_and_the_sections_follow():
    text = str(bw.design(plants.driven_pendulum()).report)
    assert text.startswith("plant: certified.")
    places = [
        text.index(title) for title in ("Conditions", "Premises", "Certified widths", "Notes")
    ]
    assert places == sorted(places)
    assert "w in [-0.1, 0.1]" in text


def test_widths_are_traced_to_their_causes():
    """x2 is never measured, so its width is 2 * 0.1 / (1 - 0.5) from w, and 0.02 / 0.5 from v."""
    plant = plants.first_state_measured(
        {x1: sp.Symbol("w1"), x2: x2 / 2 + x1 + w},
        plants.within(0.1, w) | plants.within(0.01, v) | plants.within(9, sp.Symbol("w1")),
    )
    entry = bw.design(plant).report.widths[1]
    assert entry.width == pytest.approx(0.44)
    assert dict(entry.causes) == pytest.approx({"w": 0.4, "v": 0.04})


def test_an_unobserved_state_gets_a_remedy():
    plant = plants.first_state_measured({x1: x1 / 2, x2: x2 + w}, plants.within(0.1, w, v))
    report = bw.design(plant).report
    assert report.conditions["detectability"].holds is False
    assert report.conditions["stability"].holds is False
    assert any("'x2'" in remedy and "sensor" in remedy for remedy in report.remedies)
    data = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert [entry["width"] is None for entry in data["widths"]] == [False, True]


def test_a_jump_is_named_and_its_range_is_used():
    plant = plants.first_state_measured({x1: x2, x2: x2 / 2 + sp.sign(x2) / 10}, {v: (-1, 1)})
    design = bw.design(plant)
    assert design.report.conditions["jacobian_bounds"].holds is False
    assert "sign(x2)" in design.report.conditions["jacobian_bounds"].detail
    assert design.steady_width[1] == pytest.approx(0.4)


def test_names_stay_text():
    name = sp.Symbol("<script>\x1b[2J")
    plant = bw.Plant({name: name / 2}, outputs={}, initial={name: (0, 1)}, name="<b>")
    report = bw.design(plant).report
    assert "<script>" not in report._repr_html_()
    assert "&lt;b&gt;" in report._repr_html_()
    assert "\x1b" not in str(report)


def test_recovery_is_not_promised_from_a_reading_that_wraps():
    plant = plants.first_state_measured({x1: x1 + w}, plants.within(0.01, w, v), periods={"y": 7})
    assert "'x1' may stay infinite" in " ".join(bw.design(plant).report.notes)


def test_the_verdict_is_qualified_where_the_bounds_may_never_become_finite():
    plant = bw.Plant({x1: x1 / 2 + w}, outputs={}, noise={w: (-1, 1)}, initial={x1: (0, sp.oo)})
    report = bw.design(plant).report
    assert not report.certified and "needs finite bounds on 'x1'" in report.verdict


def test_a_real_power_and_a_jump_in_an_input_add_premises():
    u = plants.u
    plant = bw.Plant({x1: x1**u + sp.sign(u)}, outputs={}, inputs=[u], initial={x1: (1, 2)})
    text = " ".join(bw.design(plant).report.premises)
    assert "never negative: 'x1'" in text and "rounding of a jump" in text
