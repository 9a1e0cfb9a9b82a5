"""Plants that take each sample at its own stamp, through every way of running them."""

import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support.c import BAD_STEP, c_observer
from support.clocks import ODES, ode, reference, thirtyfold
from support.harness import assert_holds, assert_same_bits, interpreted
from support.planting import TextEdit

import boundwise as bw

x, z, h, t, u, d, w, v = sp.symbols("x z h t u d w v")
SECOND = np.timedelta64(1, "s")


@cache
def design_of(name):
    return bw.design(ode(name))


@cache
def run_of(name, rows=120):
    return reference(name, thirtyfold(rows))


def cart(speed=1000):
    """Nothing but the stamps tells how far it has come."""
    return bw.Plant.continuous(
        {x: speed}, outputs={"y": x + v}, noise={v: (-1e9, 1e9)}, initial={x: 0}
    )


@pytest.mark.parametrize("name", ODES)
def test_a_reference_solution_stays_in_narrow_bounds_at_steps_that_vary_thirtyfold(name):
    run = run_of(name)
    bounds = design_of(name).compile().run(run.y, run.u, time=run.time)
    assert_holds(bounds, run.x)
    assert np.median(bounds.width[60:, 1]) < 0.1
    assert bounds.time.tolist() == (run.time / SECOND).tolist()


def test_jitter_costs_little_width():
    even = np.arange(400) * 10_000
    jitter = np.random.default_rng(0).integers(-1000, 1001, 400) * (even > 0)
    widths = []
    for counts, design in (
        (even + jitter, design_of("pendulum")),
        (even, bw.design(ode("pendulum", dt=0.01), adaptive=True)),
    ):
        run = reference("pendulum", counts.astype("m8[us]"), corners=False)
        bounds = design.compile().run(run.y, run.u, time=run.time)
        assert_holds(bounds, run.x)
        widths.append(bounds.width[200:].mean(axis=0))
    assert (widths[0] <= 1.2 * widths[1]).all(), widths


@pytest.mark.parametrize("gap", [2, 40])
def test_a_long_gap_is_crossed_and_the_bounds_come_back(gap):
    stamps = np.arange(120) * np.timedelta64(20, "ms")
    stamps[60:] += gap * SECOND
    run = reference("pendulum", stamps)
    bounds = design_of("pendulum").compile().run(run.y, run.u, time=stamps)
    assert_holds(bounds, run.x)
    assert bounds.width[-1, 1] < 0.1
    assert gap > 2 or bounds.width[60, 1] < 1  # The domain is 16 wide.


def test_every_way_of_running_gives_the_same_bounds(tmp_path):
    design, run = design_of("forced"), run_of("forced")
    stepped, halves, in_c = design.compile(), design.compile(), c_observer(design)
    for k, length in enumerate(np.diff(run.time[:40])):
        y, u = run.y[k], run.u[k]
        bounds = stepped.step(y, u, dt=length)
        assert_holds(bounds, run.x[k])
        assert_same_bits(halves.update(y), bounds)
        halves.predict(u, dt=length / SECOND)
        assert_same_bits(in_c.step(y, u, dt=length / SECOND), bounds)
        if k == 10:
            halves.save(tmp_path / "saved")
            halves = design.compile()
            halves.restore(tmp_path / "saved")


def test_the_module_and_a_batch_take_stamps():
    design, run = design_of("forced"), run_of("forced")
    observer = design.compile(specialize=True)
    bounds = observer.run(run.y, run.u, time=run.time)
    assert_holds(observer._engine.module.run(run.y, run.u, time=run.time), run.x)
    batch = observer.run_batch([run.y, run.y], [run.u, run.u], time=run.time)
    np.testing.assert_array_equal(batch.lower[1], bounds.lower)
    frame = pd.DataFrame({"y": run.y[:, 0], "u": run.u[:, 0]}, index=run.time)
    assert_same_bits(observer.run(frame), bounds)
    with pytest.raises(ValueError, match="give time"):
        observer._engine.module.run(run.y, run.u)


def test_a_run_is_continued_by_a_prediction():
    observer = bw.design(cart()).compile()
    observer.run(np.zeros(3), time=[0, 1, 3])
    observer.predict(dt=datetime.timedelta(milliseconds=500))
    bounds = observer.update(0.0)
    assert bounds.lower[0] <= 3500 <= bounds.upper[0] < bounds.lower[0] + 1e-8


def test_the_rounding_of_stamps_since_1970_is_covered():
    observer, counts = bw.design(cart()).compile(), np.array([0, 1, 123_456_790, 10**9 + 7])
    truth, nanoseconds = counts[:, None] / 1e6, 1_700_000_000_987_654_321 + counts
    exact = observer.run(np.zeros(4), time=nanoseconds.astype("M8[ns]"))
    assert_holds(exact, truth)
    assert exact.width.max() < 1e-9
    rounded = nanoseconds[[0, 2, 3]] / 1e9  # A double of this size resolves 0.24 microseconds.
    assert_holds(observer.run(np.zeros(3), time=rounded), truth[[0, 2, 3]])


def test_a_step_that_is_taken_at_one_end_of_its_rounding_is_caught():
    edit = TextEdit("(given[column], given[column + 1])", "(given[column], given[column])")
    stamps = 1.7e9 + np.array([0, 0.1])
    bounds = interpreted(bw.design(cart()), edit).run(np.zeros(2), time=stamps)
    with pytest.raises(AssertionError, match="missed"):
        assert_holds(bounds, [[0], [100]])
    assert edit.count == 1


@pytest.mark.parametrize("inputs", [[u], [h, u]])
def test_a_discrete_plant_takes_its_step_from_the_stamps(inputs):
    plant = bw.Plant(
        {x: x + h * u, z: t},
        dt=h,
        time=t,
        inputs=inputs,
        outputs={"y": x + v},
        noise={v: (-100, 100)},
        initial={x: 0, z: 0},
        domain={h: (0, 4)},
    )
    observer = bw.design(plant).compile()
    bounds = observer.run(np.zeros(4), [2.0, -1, 3, 0], time=[10, 10.5, 13, 13.25])
    assert_holds(bounds, [[0, 0], [1, 0], [-1.5, 0.5], [-0.75, 3]])
    assert bounds.width.max() < 1e-12
    with pytest.warns(bw.ConflictWarning, match="'h'"):
        observer.run(np.zeros(3), np.zeros(3), time=[0, 1, 6])


def test_an_unknown_input_is_bounded_across_uneven_steps():
    plant = bw.Plant.continuous(
        {x: d}, unknown_inputs=[d], domain={d: (-5, 5)}, outputs={"y": x + v},
        noise={v: (-0.01, 0.01)}, initial={x: (-1, 1)},
    )  # fmt: skip
    times = np.array([0, 0.25, 1.25, 1.5, 4])
    pushes = np.array([4, -2, 0.5, 1, 0])
    truth = np.append(0, np.cumsum(pushes[:-1] * np.diff(times)))[:, None]
    readings = truth + 0.00999 * (-1) ** np.arange(5)[:, None]
    assert_holds(bw.design(plant).compile().run(readings, time=times), truth, pushes[:, None])


def test_a_missing_or_bad_step_is_refused_and_changes_nothing():
    design = bw.design(cart())
    observer, in_c = design.compile(), c_observer(design)
    with pytest.raises(bw.BoundwiseError, match="stamp"):
        observer.run(np.zeros(3))
    with pytest.raises(bw.BoundwiseError, match="row 2"):
        observer.run(np.zeros(3), time=[0, 2, 1])
    for length in (None, -1.0, np.nan, np.inf):
        with pytest.raises(bw.BoundwiseError, match="needs dt="):
            observer.step(0.0, dt=length)
        if length is not None:
            in_c.step(0.0, dt=length)
            assert in_c.status == BAD_STEP
    assert_same_bits(observer.step(0.0, dt=1.0), in_c.step(0.0, dt=1.0))
    with pytest.raises(bw.BoundwiseError, match="leave dt out"):
        bw.design(ode("pendulum", dt=0.01), window=1).compile().step(0.5, 0.0, dt=0.02)
    with pytest.raises(bw.BoundwiseError, match="Leave dt out"):
        ode("pendulum", dt=h)
