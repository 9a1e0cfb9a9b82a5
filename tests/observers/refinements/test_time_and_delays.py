"""Models that read the time, or a signal as it was some samples ago."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from support.c import c_observer
from support.harness import assert_holds, assert_same_bits, interpreted
from support.planting import TextEdit

import boundwise as bw
from benchmarks.gallery.cases import read_case
from benchmarks.gallery.measure import mean_width
from benchmarks.gallery.truth import simulate

x, t, u, w, v = sp.symbols("x t u w v")
SENSOR = {"outputs": {"y": x + v}, "noise": {v: (-0.1, 0.1)}}
SIGNS = 0.999 * np.random.default_rng(0).choice([-1, 1], (2, 60))


@pytest.mark.parametrize("adaptive", [False, True])
def test_time_runs_between_the_samples_of_an_ode(adaptive):
    plant = bw.Plant.continuous({x: -x + sp.sin(t)}, time=t, dt=0.1, initial={x: 0}, **SENSOR)
    times = np.arange(100) / 10
    truth = ((np.sin(times) - np.cos(times) + np.exp(-times)) / 2)[:, None]
    bounds = bw.design(plant, adaptive=adaptive).compile().run(truth)
    assert_holds(bounds, truth)
    assert bounds.states == ("x",) and bounds.width.max() < 0.01


def test_time_in_a_discrete_plant_is_that_of_the_sample_also_after_a_conflict():
    plant = bw.Plant(
        {x: t}, time=t, dt=0.5, outputs={"y": x + t + v}, noise={v: (-0.1, 0.1)}, initial={x: 0}
    )
    times = np.arange(8) / 2
    truth = np.append(0, times[:-1])
    with pytest.warns(bw.ConflictWarning):
        bounds = bw.design(plant).compile().run(truth + times + 9 * (times == 1))
    assert bounds.conflict.tolist() == [k == 2 for k in range(8)]
    np.testing.assert_allclose(bounds.upper[4:, 0], truth[4:], atol=1e-12)


def echo():
    """Its input arrives after three samples, and its state comes back after two."""
    late, earlier = bw.delay(u, 3, initial=(0, 1)), bw.delay(x, 2, initial=(-1, 1))
    return bw.Plant(
        {x: x / 2 - earlier / 4 + late + w},
        inputs=[u],
        outputs={"y": x + v},
        noise={w: (-0.01, 0.01), v: (-0.1, 0.1)},
        initial={x: (-1, 1)},
        domain={u: (-2, 2)},
    )


def echo_run():
    drive, states = np.r_[[1, 0, 1], 2 * np.sin(np.arange(60))], [1, -1, 0.5]
    for k in range(59):
        states.append(states[-1] / 2 - states[-3] / 4 + drive[k] + 0.01 * SIGNS[0, k])
    truth = np.array(states[2:])[:, None]
    return truth, truth + 0.1 * SIGNS[1, :, None], drive[3:, None]


@pytest.mark.parametrize("adaptive", [False, True])
def test_delayed_inputs_and_states_are_held_and_survive_a_restore(adaptive, tmp_path):
    design, (truth, y, drive) = bw.design(echo(), adaptive=adaptive), echo_run()
    drive[20] = np.nan
    observer, restored = design.compile(), design.compile()
    bounds = observer.run(y, drive)
    assert_holds(bounds, truth)
    assert bounds.width[-1, 0] <= design.steady_width[0] < 0.09
    assert_same_bits(c_observer(design).run(y, drive), bounds)
    observer.run(y[:40], drive[:40])
    observer.save(tmp_path / "saved")
    restored.restore(tmp_path / "saved")
    for k in range(40, 46):
        assert_same_bits(restored.step(y[k], drive[k]), bounds, k)


@pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")
def test_a_queue_that_moves_too_fast_is_caught():
    stuck = TextEdit("queue + 2 * i - 2", "queue")
    truth, y, drive = echo_run()
    with pytest.raises(AssertionError, match="row|missed"):
        assert_holds(interpreted(bw.design(echo()), stuck).run(y, drive), truth)
    assert stuck.count == 1


@pytest.mark.parametrize("dt", [0.5, None])
def test_an_ode_holds_a_delayed_state_over_each_period(dt):
    plant = bw.Plant.continuous(
        {x: -bw.delay(x, 1, initial=1)}, dt=dt, initial={x: (0.9, 1.1)}, **SENSOR
    )
    times = np.cumsum([0] + [dt or 2.0 ** -(k % 3 + 1) for k in range(29)])
    states = [1, 1]
    for length in np.diff(times):
        states.append(states[-1] - length * states[-2])
    truth = np.array(states[1:])[:, None]
    bounds = bw.design(plant).compile().run(truth + 0.1 * SIGNS[1, :30, None], time=times)
    assert_holds(bounds, truth)
    assert bounds.width[-1, 0] < 0.01


def test_the_heater_with_a_delay_is_no_wider_than_with_ten_more_states():
    case, queue = read_case("delayed_heater"), sp.symbols("queue:10")
    (power,), w_power = case.inputs, sp.Symbol("w_power")
    late = {bw.delay(power, 10, initial=(0, 100)): queue[-1], w_power: 0}
    spelled_out = replace(
        case,
        dynamics={state: f.xreplace(late) for state, f in case.dynamics.items()}
        | dict(zip(queue, [power + w_power, *queue[:-1]], strict=True)),
        initial=case.initial | dict.fromkeys(queue, (0, 100)),
        x0=[*case.x0, *[1] * 10],
    )
    truth, widths = simulate(spelled_out), []
    for plant in (case.plant(), spelled_out.plant()):
        bounds = bw.design(plant).compile().run(truth.y, truth.u)
        assert_holds(bounds, truth.x[:, : len(plant.states)])
        widths.append(mean_width(bounds.lower, bounds.upper)[:2])
    assert len(case.dynamics) == 2
    assert (np.divide(*widths) <= 1).all(), widths


@pytest.mark.parametrize(
    "term, words",
    [
        (lambda: bw.delay(u, -1, initial=0), "whole number"),
        (lambda: bw.delay(u, 1.5, initial=0), "whole number"),
        (lambda: bw.delay(u, 2, initial=(1, 0)), "initial range of the delayed 'u'"),
        (lambda: bw.delay("u", 2, initial=0), "symbol of an input or a state"),
        (lambda: bw.delay(v, 2, initial=0), "neither a state nor a known input"),
        (lambda: bw.delay(x + u, 2, initial=0), "Delay each of those"),
        (lambda: bw.delay(u, 1, initial=0) + bw.delay(u, 2, initial=1), "different initial"),
        (lambda: bw.delay(x, 101, initial=0), "the state 'x'"),
    ],
)
def test_a_bad_delay_is_refused(term, words):
    with pytest.raises(bw.BoundwiseError, match=words):
        bw.Plant({x: term()}, inputs=[u], initial={x: 0}, **SENSOR)


@pytest.mark.parametrize("name", ["t", "x[k-2]"])
def test_a_function_cannot_take_the_name_of_an_odes_hidden_state(name):
    """They would share the slot in which they are reported."""
    force = bw.unknown_function(name, lipschitz=1, prior=(-1, 1))
    rate = force(x) + sp.sin(t) - bw.delay(x, 1, initial=0)
    with pytest.raises(bw.BoundwiseError, match="used by an unknown function and by something"):
        bw.Plant.continuous({x: rate}, time=t, dt=0.1, initial={x: 0}, **SENSOR)
