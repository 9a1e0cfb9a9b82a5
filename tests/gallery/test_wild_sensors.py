"""Gallery plants under outliers, and with a heading that is lost."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support.compasses import assert_arcs_hold
from support.harness import assert_holds

import boundwise as bw
from benchmarks.gallery import outliers
from benchmarks.gallery.cases import read_case
from benchmarks.gallery.truth import simulate

HIDDEN = {"pendulum": [1], "robot_gps": [2], "spring": [1, 2, 3]}
# Windows start at every fiftieth reading, and four copies take their turns.
PLACEMENTS = {
    "a burst at the start": [0, 1, 2],
    "a burst at the end": [97, 98, 99],
    "a burst across an edge": [49, 50, 51],
    "each to another copy": [5, 38, 71],
    "all to one copy": [12, 16, 20],
}


@cache
def observer(name):
    return bw.design(outliers.with_allowance(outliers.CASES[name]()).plant()).compile()


@pytest.mark.parametrize("name", HIDDEN)
def test_no_placement_or_size_of_outliers_loses_the_truth(name):
    case = replace(outliers.CASES[name](), steps=210)
    truth = simulate(case, noise="corners")
    for places in PLACEMENTS.values():
        for size in (1.5, -1.5, 4, -1e12):
            y = outliers.spoiled(case, truth.y, places, size)
            bounds = observer(name).run(y, truth.u)
            assert_holds(bounds, truth.x)
            assert not (bounds.outliers & (y == truth.y)).any()
        assert (bounds.outliers == (y != truth.y)).all()


@pytest.mark.parametrize("name", HIDDEN)
def test_three_outliers_in_a_hundred_widen_hidden_states_by_at_most_a_half(name):
    case = outliers.CASES[name]()
    plain = bw.design(case.plant()).compile()
    ratios = outliers.ratios(case, observer(name).run, plain.run, seed=0)
    assert ratios[:, HIDDEN[name]].max() <= 1.5, ratios


@pytest.mark.parametrize("has_outliers", [False, True])
def test_a_heading_that_is_lost_for_a_minute_is_found_again_from_gps(has_outliers):
    case = replace(read_case("robot_gps"), angles=[sp.Symbol("heading")], steps=900)
    truth = simulate(case)
    y = outliers.spoiled(case, truth.y, [5, 38, 71] * has_outliers, 30)
    y[100:700] = np.nan
    case = outliers.with_allowance(case) if has_outliers else case
    bounds = bw.design(case.plant()).compile().run(y, truth.u)
    assert_arcs_hold(bounds, truth.x, [2])
    assert bounds.width[699, 2] > 6.28 and truth.x[699, 2] > 2 * np.pi
    assert bounds.width[800:, 2].mean() < 1.5 * bounds.width[50:100, 2].mean()
