"""Simulations with stamps, explicit time, delays and prescribed noise, against closed forms."""

import datetime

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support.harness import assert_holds

import boundwise as bw

x, z, t, h, u, w, v = sp.symbols("x z t h u w v")
STAMPS = np.array([0, 0.01, 0.31, 0.34, 2.5, 2.625])
READ = {"outputs": {"y": x + v}, "noise": {v: (-0.1, 0.1)}}
NOISY = {"outputs": {"y": x + v}, "noise": {w: (-0.1, 0.1), v: (-0.2, 0.2)}}


def forced(**timing):
    return bw.Plant.continuous({x: -x + sp.sin(t)}, time=t, initial={x: 0}, **READ, **timing)


def response(times):
    return (np.sin(times) - np.cos(times) + np.exp(-times)) / 2


MILLISECONDS = np.rint(1000 * STAMPS).astype("m8[ms]")
DATES = np.datetime64("2024-05-01T12:00:00.000000001") + MILLISECONDS


@pytest.mark.parametrize(
    "stamps",
    [
        STAMPS + 16,
        MILLISECONDS,
        DATES,
        pd.DatetimeIndex(DATES, tz="Asia/Tokyo"),
        [datetime.timedelta(seconds=stamp) for stamp in STAMPS],
    ],
)
def test_an_uneven_ode_is_taken_at_its_stamps_and_its_time_starts_at_zero(stamps):
    truth = bw.simulate(forced(), time=stamps)
    assert (truth.states, truth.inputs, truth.u.shape) == (("x",), (), (6, 0))
    assert truth.x[:, 0] == pytest.approx(response(STAMPS), abs=1e-14)


def test_run_takes_the_stamps_of_a_simulation():
    for plant, stamps in ((forced(), DATES), (forced(dt=0.1), None)):
        truth = bw.simulate(plant, 6, time=stamps, noise="corners")
        assert_holds(bw.design(plant).compile().run(truth.y, truth.u, time=truth.time), truth.x)


def test_an_even_plant_has_its_grid_and_takes_stamps_that_lie_on_it():
    truth = bw.simulate(forced(dt=0.1), 4)
    assert truth.time.tolist() == [0, 0.1, 0.2, 0.3]
    assert truth.x[:, 0] == pytest.approx(response(truth.time), abs=1e-15)
    assert bw.simulate(forced(dt=0.1), time=truth.time + 7).time[0] == 7
    counted = bw.simulate(bw.Plant({x: t}, time=t, initial={x: 0}, **READ), 4)
    assert counted.time is None and counted.x[:, 0].tolist() == [0, 0, 1, 2]


def test_a_discrete_plant_takes_its_step_from_the_stamps():
    plant = bw.Plant(
        {x: x + h * u, z: t}, dt=h, time=t, inputs=[h, u], initial={x: 0, z: 0}, **READ
    )
    truth = bw.simulate(plant, time=[5, 6, 9, 19], u=pd.Series([1, 2, 3, 4]))
    assert truth.x.tolist() == [[0, 0], [1, 0], [7, 1], [37, 4]]
    assert truth.u.tolist() == [[1], [2], [3], [4]]
    assert bw.simulate(plant, time=[3.0]).x.tolist() == [[0, 0]]


def test_a_step_outside_its_domain_warns_unless_by_the_stamps_rounding():
    plant = bw.Plant({x: x + h}, dt=h, initial={x: 0}, domain={h: (0, 0.1)}, **READ)
    bw.simulate(plant, time=np.arange(50) / 10)
    with pytest.warns(bw.BoundwiseWarning, match="'h' is 0.4 at row 1, outside its domain"):
        bw.simulate(plant, time=[0, 0.1, 0.5])


@pytest.mark.parametrize(
    "timing, stamps, words",
    [
        ({}, None, "Give time=the time of each row"),
        ({}, [0, 1], "2 stamps, but steps is 3"),
        ({}, [0.1, 0.1, 0.1], "must rise, but row 0 is at 0.1 and row 1"),
        ({}, [0, np.nan, 1], "stamp of row 1 is nan"),
        ({}, ["a", "b", "c"], "a number, a date or a timedelta"),
        ({"dt": 1}, [0, 1, 2.1], "row 2 comes 2.1 after row 0.*leave dt out"),
    ],
)
def test_bad_stamps_are_refused(timing, stamps, words):
    with pytest.raises(bw.BoundwiseError, match=words):
        bw.simulate(forced(**timing), 3, time=stamps)


def test_an_input_with_stamps_must_have_those_of_the_simulation():
    plant = bw.Plant.continuous({x: u}, inputs=[u], initial={x: 0}, **READ)
    ones = pd.Series(1.0, index=DATES)
    assert bw.simulate(plant, time=ones.index, u=ones).x[:, 0] == pytest.approx(STAMPS)
    with pytest.raises(bw.BoundwiseError, match="not those of the simulation"):
        bw.simulate(plant, time=np.arange(6), u=ones)


def test_delayed_signals_start_in_their_initial_ranges_and_then_follow():
    outputs = {
        "near": bw.delay(u, 1, initial=(7, 8)),
        "far": bw.delay(u, 3, initial=(7, 8)),
        "old": bw.delay(x, 2, initial=(-5, -4)),
    }
    plant = bw.Plant({x: x + 1}, inputs=[u], outputs=outputs, initial={x: (0, 1)})
    truth = bw.simulate(plant, 6, u=lambda k, state: 10 * state, x0=[0])
    near, far, old = truth.y.T
    assert truth.x.shape == truth.u.shape == (6, 1)
    assert near[1:].tolist() == [0, 10, 20, 30, 40] and far[2:].tolist() == near[:4].tolist()
    assert all(7 < value < 8 for value in far[:3]) and len(set(far[:3])) == 3
    assert old[2:].tolist() == [0, 1, 2, 3] and all(-5 < value < -4 for value in old[:2])


@pytest.mark.parametrize("timing", [{}, {"dt": 0.5}, {"dt": 0.5, "discretize": "rk4"}])
def test_an_ode_holds_a_delayed_state_over_each_period(timing):
    plant = bw.Plant.continuous({x: -bw.delay(x, 2, initial=3)}, initial={x: 1}, **READ, **timing)
    stamps = np.arange(6) / 2 if timing else STAMPS
    expected = [3, 3, 1]
    for length in np.diff(stamps):
        expected.append(expected[-1] - length * expected[-3])
    assert bw.simulate(plant, time=stamps).x[:, 0] == pytest.approx(expected[2:], abs=1e-14)


def test_normal_noise_has_four_sigma_to_either_end():
    plant = bw.Plant({x: x}, outputs={"y": v}, noise={v: (1, 9)}, initial={x: 0})
    y = bw.simulate(plant, 4000, noise="normal").y
    assert (y.mean(), y.std()) == pytest.approx((5, 1), abs=0.05)
    assert 0.66 < (abs(y - 5) < 1).mean() < 0.71


def test_prescribed_noise_is_replayed_and_the_rest_is_drawn_as_before():
    plant = bw.Plant({x: x + w}, initial={x: 0}, **NOISY)
    truth, drawn = bw.simulate(plant, 4, noise={w: [0.1, -0.05, 0.1, 0]}), bw.simulate(plant, 4)
    assert truth.x[:, 0].tolist() == [0, 0.1, pytest.approx(0.05), pytest.approx(0.15)]
    assert truth.y - truth.x == pytest.approx(drawn.y - drawn.x)
    assert bw.simulate(plant, 3, noise={"w": 0, v: lambda k: k / 16}).y[2, 0] == 0.125


def test_an_ode_under_noise_at_its_very_end_is_exact_to_the_last_digits():
    plant = bw.Plant.continuous({x: -x + w}, dt=0.5, initial={x: 0}, **NOISY)
    truth = bw.simulate(plant, 8, noise={w: 0.1})
    assert truth.x[:, 0].tolist() == [
        float(((1 - sp.exp(-sp.Rational(k, 2))) / 10).n(40)) for k in range(8)
    ]


def test_prescribed_noise_is_checked():
    plant = bw.Plant({x: x + w}, initial={x: 0}, **NOISY)
    with pytest.warns(bw.BoundwiseWarning, match="'w' is 0.3 at row 1, outside its range"):
        assert bw.simulate(plant, 3, noise={w: [0, 0.3, 0]}).x[2, 0] == 0.3
    with pytest.raises(bw.BoundwiseError, match="'q'"):
        bw.simulate(plant, 3, noise={"q": 0})
    with pytest.raises(bw.BoundwiseError, match=r"noise\['w'\] has shape \(2,\)"):
        bw.simulate(plant, 3, noise={w: [0, 0]})


def test_the_start_of_an_angle_counts_modulo_a_turn():
    plant = bw.Plant({x: x}, outputs={"y": sp.sin(x)}, angles=[x], initial={x: (3, 3.5)})
    assert bw.simulate(plant, 2, x0=[-3]).x[0, 0] == -3
    assert bw.simulate(plant, 2, x0=[9.5]).x[0, 0] == 9.5
    with pytest.warns(bw.BoundwiseWarning, match="'x' is -2 at row 0, outside its initial range"):
        bw.simulate(plant, 2, x0=[-2])


@pytest.mark.parametrize(
    "value, expected",
    [
        (sp.Mod(t, 0.3), lambda k: k % 3 / 10),
        (sp.floor(t), lambda k: k // 10),
        (sp.floor(u / 10), lambda k: k),
        (sp.Piecewise((1, t >= 0.7), (0, True)), lambda k: k >= 7),
        (sp.Piecewise((1, t > 0.3), (0, True)), lambda k: k > 3),
        (sp.sign(t - 1), lambda k: np.sign(k - 10)),
    ],
)
def test_a_jump_that_is_met_exactly_takes_its_own_value(value, expected):
    plant = bw.Plant({x: value}, inputs=[u], time=t, dt=0.1, initial={x: 0}, **READ)
    rows = np.arange(40)
    assert bw.simulate(plant, 40, u=10.0 * rows).x[1:, 0] == pytest.approx(
        1.0 * expected(rows[:-1])
    )


def test_a_state_that_has_all_but_decayed_keeps_its_sign():
    plant = bw.Plant({x: x / 10, z: sp.sign(x)}, initial={x: 1, z: 1}, **READ)
    assert (bw.simulate(plant, 200).x[:, 1] == 1).all()


@pytest.mark.parametrize("header", ["Time", "t", "time (ms)", "timestamp_us"])
def test_a_gap_in_an_inputs_stamps_is_refused_under_any_usual_header(header):
    plant = bw.Plant({x: u}, inputs=[u], dt=0.1, initial={x: 0}, **READ)
    with pytest.raises(bw.BoundwiseError, match="do not rise evenly"):
        bw.simulate(plant, 3, u=pd.DataFrame({header: [0, 100, 500], "u": [1, 2, 3]}))
    even = pd.DataFrame({header: [0, 100, 200], "T": [20, 21, 29], "u": [1, 2, 3]})
    even["t (degC)"] = even["T"]
    assert bw.simulate(plant, 3, u=even).u[:, 0].tolist() == [1, 2, 3]


def test_an_inputs_stamps_must_not_drift_from_the_steps():
    plant = bw.Plant({x: u}, inputs=[u], dt=1, initial={x: 0}, **READ)
    with pytest.raises(bw.BoundwiseError, match="1.2 apart, but a step is 1"):
        bw.simulate(plant, 9, u=pd.DataFrame({"time": 1.2 * np.arange(9), "u": 0.0}))
