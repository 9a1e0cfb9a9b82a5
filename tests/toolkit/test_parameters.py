"""Uncertain parameters in simulations, tables and plots."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot
from support.plants import first_state_measured, u, v, w, within, x1

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")
gain = sp.Symbol("gain")
PLANT = first_state_measured(
    {x1: x1 / 2 + gain * u + w}, within(0.01, w, v), inputs=[u], parameters={gain: (1, 3)}
)


@cache
def run_of(adaptive):
    truth = bw.simulate(PLANT, 20, u=lambda k: k / 10, parameters={gain: 2.5})
    return bw.design(PLANT, adaptive=adaptive).compile().run(truth.y, truth.u), truth


def test_a_given_parameter_acts_and_changes_no_other_draw():
    drawn = bw.simulate(PLANT, 2, u=1)
    given = bw.simulate(PLANT, 2, u=1, parameters={"gain": 2.5})
    assert given.parameters == {"gain": 2.5} and 1 < drawn.parameters["gain"] < 3
    assert given.y[0] == drawn.y[0]
    assert given.x[1] - drawn.x[1] == pytest.approx(2.5 - drawn.parameters["gain"])


def test_bad_parameters():
    for given, message in (
        ({"gian": 2}, "Did you mean 'gain'"),
        ([2], "must be a dict"),
        ({gain: (1, 2)}, r"parameters\['gain'\]"),
        ({gain: np.nan}, r"parameters\['gain'\]"),
    ):
        with pytest.raises(bw.BoundwiseError, match=message):
            bw.simulate(PLANT, 2, parameters=given)
    with pytest.warns(bw.BoundwiseWarning, match=r"'gain' is 4 .*outside its range \[1, 3\]"):
        bw.simulate(PLANT, 2, parameters={gain: 4})


def test_parameters_are_the_last_columns():
    table = run_of("auto")[0].to_pandas()
    assert list(table) == ["step", "x1_lower", "x1_upper", "conflict", "gain_lower", "gain_upper"]
    assert 2.45 < table.gain_lower.iloc[-1] <= 2.5 <= table.gain_upper.iloc[-1] < 2.55


def test_a_parameter_that_narrows_is_drawn_last_with_its_truth(tmp_path):
    def names(bounds, **options):
        return [
            panel.get_ylabel() for panel in bounds.plot(path=tmp_path / "a.svg", **options).axes
        ]

    bounds, truth = run_of("auto")
    for given in (truth, {gain: 2.5}):
        _, panel = bounds.plot(truth=given, path=tmp_path / "a.svg").axes
        (line,) = (line for line in panel.get_children() if line.get_label() == "truth")
        assert panel.get_ylabel() == "gain" and line.get_ydata().tolist() == [2.5] * 20
    assert names(bounds, ax=pyplot.subplots(1)[1]) == ["x1"]
    assert names(bounds, ax=pyplot.subplots(2)[1]) == ["x1", "gain"]
    pyplot.close("all")
    assert names(run_of(False)[0]) == ["x1"] and names(run_of(False)[0], names=gain) == ["gain"]
