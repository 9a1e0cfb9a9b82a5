"""Running an observer: whole logs, single steps, batches, missing samples and conflicts."""

import numpy as np
import pandas as pd
import pytest
from support import plants
from support.harness import assert_holds, example
from support.plants import u, v, x1

import boundwise as bw

PLANT = plants.driven_pendulum()
TRUTH = bw.simulate(PLANT, 600, u=lambda k: np.sin(0.02 * k))


@pytest.fixture
def observer():
    return bw.design(PLANT).compile()


def same(a, b):
    for name in ("lower", "upper", "input_lower", "input_upper", "conflict"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


def test_run_step_and_the_two_halves_give_the_same_bits(observer):
    whole = observer.run(TRUTH.y, TRUTH.u)
    assert whole.lower.shape == (600, 2)
    assert whole.input_lower.shape == (600, 0)
    same(whole, observer.run(TRUTH.y[:, 0].tolist(), TRUTH.u[:, 0]))
    same(whole, bw.design(PLANT).compile().run(TRUTH.y, TRUTH.u))
    observer.reset()
    other = bw.design(PLANT).compile()
    for k, (y, given) in enumerate(zip(TRUTH.y, TRUTH.u, strict=True)):
        stepped, updated = observer.step(y, given), other.update(float(y[0]))
        other.predict(given[0])
        same(stepped, updated)
        assert (stepped.lower == whole.lower[k]).all()
        assert stepped[x1][1] == whole["x1"][1][k]


def test_a_row_uses_no_later_sample(observer):
    whole = observer.run(TRUTH.y, TRUTH.u)
    start = observer.run(TRUTH.y[:100], np.vstack([TRUTH.u[:99], [[1e6]]]))
    np.testing.assert_array_equal(start.upper, whole.upper[:100])
    assert (observer.step(TRUTH.y[100] + 0, 0.0).upper[1] > 1e3).all()  # It kept its place.


@pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")
@pytest.mark.parametrize("in_lanes", [False, True])
def test_a_batch_gives_the_same_bits_as_its_runs(observer, in_lanes):
    truths = [bw.simulate(PLANT, 150, u=0.3, seed=seed) for seed in range(19)]
    y, given = np.array([truth.y for truth in truths]), np.array([truth.u for truth in truths])
    y[3, 40], y[4, 50:70], y[18, 3], given[5, 9] = 9.0, np.nan, -7.0, np.nan
    batch = bw.design(PLANT).compile(specialize=in_lanes).run_batch(y, given)
    assert batch.lower.shape == (19, 150, 2)
    assert np.argwhere(batch.conflict).tolist() == [[3, 40], [18, 3]]
    for i in range(19):
        single = observer.run(y[i], given[i])
        np.testing.assert_array_equal(batch.lower[i], single.lower)
        np.testing.assert_array_equal(batch.upper[i], single.upper)


@pytest.mark.parametrize("name", ["sparse_attack", "cart_pole"])
def test_batches_of_modes_and_of_an_ode(name):
    module = example(name)
    signals = {key: getattr(module, key) for key in ("u", "d") if callable(getattr(module, key, 0))}
    truths = [bw.simulate(module.plant, 30, seed=seed, **signals) for seed in range(3)]
    observer = bw.design(module.plant).compile()
    y, given = np.array([truth.y for truth in truths]), np.array([truth.u for truth in truths])
    y[1, 10:20] = np.nan
    batch = observer.run_batch(y, given)
    for i, truth in enumerate(truths):
        assert_holds(single := observer.run(y[i], given[i]), truth.x, truth.d)
        np.testing.assert_array_equal(batch.lower[i], single.lower)
        np.testing.assert_array_equal(batch.input_upper[i], single.input_upper)


def test_one_sample_in_ten_is_enough(observer):
    y = np.where(np.arange(600)[:, None] % 10 == 0, TRUTH.y, np.nan)
    assert_holds(bounds := observer.run(y, TRUTH.u), TRUTH.x)
    assert bounds.width[300:].max() < 1
    same(bounds, observer.run(np.ma.masked_invalid(y), TRUTH.u))
    same(bounds, observer.run([[None if np.isnan(row[0]) else row[0]] for row in y], TRUTH.u))


def test_an_outlier_is_flagged_explained_and_recovered_from(observer):
    clean, y = observer.run(TRUTH.y, TRUTH.u), TRUTH.y.copy()
    y[200] += 5
    with pytest.warns(bw.ConflictWarning, match=r"row 200 \(time 2\).*'angle' lies 4\.9\d beyond"):
        bounds = observer.run(y, TRUTH.u)
    assert np.flatnonzero(bounds.conflict).tolist() == [200]
    assert np.isinf(bounds.width[200]).all()
    assert ((bounds.lower <= TRUTH.x) & (TRUTH.x <= bounds.upper)).all()
    assert (bounds.width[400:].mean(axis=0) <= 1.1 * clean.width[400:].mean(axis=0)).all()
    observer.run(y[:200], TRUTH.u[:200])
    with pytest.warns(bw.ConflictWarning, match="row 200"):
        assert observer.step(y[200], TRUTH.u[200]).conflict


def test_an_input_outside_its_domain_is_a_conflict_and_a_missing_one_is_its_domain():
    plant = bw.Plant({x1: u}, outputs={}, inputs=[u], initial={x1: (0, 0)}, domain={u: (-1, 1)})
    observer = bw.design(plant).compile()
    with pytest.warns(bw.ConflictWarning, match="'u' lies at least 2 outside its domain"):
        bounds = observer.run(np.empty((5, 0)), [np.nan, 3, 0.5, 0.5, 0])
    assert bounds.conflict.tolist() == [False, True, False, False, False]
    assert bounds.width[:, 0].tolist() == pytest.approx([0, np.inf, np.inf, 0, 0])
    assert observer.run(np.empty((2, 0)), [np.nan, 0]).width[1, 0] == pytest.approx(2)

    observer.reset()
    assert not observer.update([]).conflict
    with pytest.warns(bw.ConflictWarning, match="'u'"):
        observer.predict(3)
    assert observer.update([]).conflict


def test_update_needs_u_only_if_an_output_holds_it():
    plant = bw.Plant(
        {x1: x1}, outputs={"y": x1 + u + v}, inputs=[u], noise={v: (0, 1)}, initial={x1: (-9, 9)}
    )
    observer = bw.design(plant).compile()
    with pytest.raises(bw.BoundwiseError, match="u is needed.*'u'"):
        observer.update([5])
    assert observer.update([5], [2])["x1"] == pytest.approx((2, 3))
    with pytest.raises(bw.BoundwiseError, match="predict"):
        observer.update([5], [2])


def test_a_row_waits_for_the_steps_that_it_rests_on():
    """The state is noise from step 1 on, but not at step 0."""
    w = plants.w
    plant = bw.Plant({x1: w}, outputs={}, noise={w: (0, 1)}, initial={x1: (5, 6)})
    bounds = bw.design(plant).compile().run(np.empty((3, 0)))
    assert bounds.lower[:, 0] == pytest.approx([5, 0, 0])
    assert not bounds.conflict.any()


def test_frames_go_by_column_name(observer):
    frame = pd.DataFrame({"u": TRUTH.u[:, 0], "other": 1, "Angle": TRUTH.y[:, 0]})
    same(observer.run(frame), observer.run(TRUTH.y, TRUTH.u))
    same(observer.run(frame[["Angle"]], frame[["u"]]), observer.run(TRUTH.y, TRUTH.u))
    with pytest.raises(bw.BoundwiseError, match="'angle'"):
        observer.run(frame[["u"]])


@pytest.mark.parametrize(
    ("y", "given", "message"),
    [
        (np.zeros((5, 2)), np.zeros(5), r"y must have the shape \(steps, 1\).*'angle'.*\(5, 2\)"),
        (np.zeros((1, 5)), np.zeros(5), "y must have the shape"),
        (np.zeros(5), np.zeros(4), "one row for each row of y"),
        (np.zeros(5), None, "u is needed.*'u'"),
        (["a", "b"], [0, 0], "real numbers"),
        ([1j], [0], "real numbers"),
        ([0, np.inf], [0, 0], "'angle' is infinite on row 1"),
    ],
)
def test_bad_arrays_are_refused(observer, y, given, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        observer.run(y, given)


def test_bad_samples_leave_the_observer_in_its_place(observer):
    whole = observer.run(TRUTH.y[:3], TRUTH.u[:3])
    observer.run(TRUTH.y[:2], TRUTH.u[:2])
    for y in (np.zeros(2), np.array([np.inf])):
        with pytest.raises(bw.BoundwiseError, match="'angle'"):
            observer.step(y, 0.0)
    assert (observer.step(TRUTH.y[2], TRUTH.u[2]).lower == whole.lower[2]).all()
    with pytest.raises(bw.BoundwiseError, match="'x3'"):
        whole["x3"]
    assert observer.run(np.empty((0, 1)), np.empty((0, 1))).lower.shape == (0, 2)


@pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")
@pytest.mark.parametrize("period", [5, 7, 10])
def test_a_slow_sensor_finds_the_state_again_after_an_outlier(observer, period):
    y = np.where(np.arange(600)[:, None] % period == 0, TRUTH.y, np.nan)
    clean, y[140] = observer.run(y, TRUTH.u), 5.0
    bounds = observer.run(y, TRUTH.u)
    assert ((bounds.lower <= TRUTH.x) & (bounds.upper >= TRUTH.x)).all()
    assert (bounds.width[400:].mean(axis=0) <= 1.1 * clean.width[400:].mean(axis=0)).all()
    batch = observer.run_batch([y, TRUTH.y], [TRUTH.u, TRUTH.u])
    np.testing.assert_array_equal(batch.upper, [bounds.upper, observer.run(TRUTH.y, TRUTH.u).upper])


def test_two_readings_undo_a_missing_input():
    x2, w = plants.x2, plants.w
    plant = plants.first_state_measured(
        {x1: x1 + x2 / 10, x2: 0.9 * x2 + u + w}, plants.within(0.01, v, w), inputs=[u]
    )
    truth = bw.simulate(plant, 60, u=0.1)
    truth.u[30] = np.nan
    assert_holds(bounds := bw.design(plant).compile().run(truth.y, truth.u), truth.x)
    assert np.flatnonzero(np.isinf(bounds.width[:, 1])).tolist() == [31]


def test_a_reading_that_underflowed_is_not_taken_as_exact():
    plant = bw.Plant({x1: x1}, outputs={"y": x1 / 10**300}, initial={x1: (-1, 1)})
    low, high = bw.design(plant).compile().step([0.0])["x1"]
    assert low <= 1e-30 <= high
