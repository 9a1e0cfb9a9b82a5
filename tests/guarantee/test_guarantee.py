"""Random whole models, with every feature, never lose the truth. fuzz.py runs many more."""

import shutil
from collections import Counter

import pytest
from support import random_plants, random_sensors
from support.random_checks import back_ends, check
from support.random_plants import (
    FEATURES,
    FEWEST_ROWS,
    HARD_SEEDS,
    HARDSHIPS,
    LOOKUPS,
    NETWORK_SYNTHESES,
    QUICK_SEEDS,
    SYNTHESES,
    TABULATED_SEEDS,
    VARIANTS,
    VARIED_SEEDS,
    draw,
)
from support.random_sensors import SENSOR_FEATURES, SENSOR_SEEDS, TIMED_FEATURES, TIMED_SEEDS

import boundwise as bw


@pytest.mark.parametrize("seed", [*QUICK_SEEDS, *SENSOR_SEEDS, *TIMED_SEEDS])
def test_the_truth_is_never_lost(seed):
    check(seed)


def test_a_program_that_fails_the_solvers_presolve_is_still_solved():
    assert random_sensors.draw(2042).options["synthesis"] == "milp"
    check(2042, compiled=False)


def test_the_quick_seeds_try_everything():
    wanted = Counter({*FEATURES, *SYNTHESES, *NETWORK_SYNTHESES, "numba", "Python"})
    wanted += {"central certificate": 4, "corner certificate": 4, "C": bool(shutil.which("cc"))}
    for seed in QUICK_SEEDS:
        case = draw(seed)
        noise = "central" if "central" in case.features else "corner"
        offered = {*case.features, case.options.get("synthesis"), f"{noise} certificate"}
        if wanted.keys() & (offered | back_ends(seed)):
            wanted -= Counter(check(seed, compiled=bool(wanted.keys() & back_ends(seed))))
        if not wanted:
            break
    assert not wanted


def test_the_hard_seeds_really_try_the_adaptive_set():
    tried = set().union(*(check(seed, compiled=False) for seed in HARD_SEEDS))
    events = {"pieces", "narrowed parameter", "restored set"}
    assert tried >= {*HARDSHIPS, *events, "set with long period", "set with stiff"}


def test_the_sensor_seeds_really_try_outliers_and_angles():
    tried = set().union(*(check(seed, compiled=False) for seed in SENSOR_SEEDS))
    assert tried >= {*SENSOR_FEATURES, "marked outlier", "angle found again", "restored set"}


def test_the_timed_seeds_draw_each_feature_and_both_kinds_of_plant():
    drawn = [random_sensors.draw(seed).features for seed in TIMED_SEEDS]
    assert set().union(*drawn) >= set(TIMED_FEATURES)
    for name in ("uneven", "time", "delayed input", "delayed state"):
        assert {"continuous" in has for has in drawn if name in has} == {True, False}, name


def test_each_lookup_is_drawn_with_and_without_an_adaptive_set():
    cases = [draw(seed) for seed in TABULATED_SEEDS]
    for adaptive in (True, False):
        own = [case.features for case in cases if case.adaptive_options["adaptive"] is adaptive]
        assert set().union(*own) >= set(LOOKUPS)


def test_each_variant_is_drawn():
    assert set().union(*(draw(seed).features for seed in VARIED_SEEDS)) >= set(VARIANTS)


def test_a_model_that_is_refused_or_short_is_replaced(monkeypatch):
    def case(rows):
        return random_plants.Case(set(), None, {}, [[0]] * rows, [], [], [], "true", None, 1)

    def candidate(*generators):
        if (rows := next(lengths, None)) is None:
            raise bw.BoundwiseError("refused")
        return case(rows)

    lengths = iter([None, 0, FEWEST_ROWS - 1, FEWEST_ROWS])
    monkeypatch.setattr(random_plants, "_candidate", candidate)
    assert len(draw.__wrapped__(0).x) == FEWEST_ROWS
    with pytest.raises(RuntimeError, match="no usable model"):
        draw.__wrapped__(0)
