"""The adaptive set together with each other feature, and on input that is meant to be hard for it."""

import numpy as np
import pytest
import sympy as sp
from support.harness import assert_holds, assert_same_bits
from support.noise import assert_between, width
from support.sets import piece_count, running_sets
from support.swings import (
    STEPS,
    angle,
    assert_gravity_is_held,
    design,
    rate,
    swing,
    swing_run,
    troubled_swing,
)

import boundwise as bw

x, z, w, v = sp.symbols("x z w v")
SMALL = (-0.01, 0.01)


def with_and_without(kind, run):
    """The bounds with the set, which hold the truth, and those without it."""
    bounds, plain = (design(kind, on).compile().run(run.y, run.u) for on in (True, False))
    assert_holds(bounds, run.x)
    assert_gravity_is_held(bounds)
    assert_no_wider(bounds, plain)
    return bounds, plain


def assert_no_wider(bounds, plain):
    """Narrower boxes are rounded differently, so this is to within a few roundings."""
    assert (bounds.width <= plain.width * (1 + 1e-9) + 1e-12).all()


@pytest.mark.parametrize("kind", ["plain", "ode"])
def test_the_set_finds_the_angle_and_narrows_gravity(kind):
    bounds, plain = with_and_without(kind, swing_run(is_ode=kind == "ode"))
    assert bounds.width[-1, 0] < 0.03
    assert width(bounds["gravity"])[-1] < 0.1 and width(plain["gravity"])[-1] > 2
    assert (np.diff(bounds.parameter_lower, axis=0) >= 0).all()
    assert (np.diff(bounds.parameter_upper, axis=0) <= 0).all()


def test_pieces_start_on_a_wide_box_and_retire_once_it_is_narrow():
    run, counts = swing_run(), {}
    for pieces in (0, 3, "auto"):
        observer, counts[pieces] = design(pieces=pieces).compile(), []
        for y, u in zip(run.y, run.u, strict=True):
            observer.step(y, u)
            counts[pieces].append(piece_count(observer))
    assert max(counts[0]) == 0 and max(counts[3]) == 3 and max(counts["auto"]) > 3
    assert counts["auto"][-1] == 0


def test_missing_samples_only_cost_width():
    run = swing_run()
    run.y[0], run.y[3:9, 0], run.y[25:33] = np.nan, np.nan, np.nan
    bounds, plain = with_and_without("plain", run)
    assert (bounds.width[32] > bounds.width[24]).all()
    assert bounds.width[32, 1] < plain.width[32, 1] / 4 and bounds.width[-1, 0] < 0.03


def test_a_wild_sample_is_a_conflict_from_which_the_set_recovers():
    """A restart begins from the domain. Without one, a sine could not tell the angle's turn."""
    plant = swing(domain={angle: (-3, 3)})
    run, observer = troubled_swing(), bw.design(plant, window=2, adaptive=True).compile()
    with pytest.warns(bw.ConflictWarning, match="row 20"):
        bounds = observer.run(run.y, run.u)
    assert np.flatnonzero(bounds.conflict).tolist() == [20]
    assert_between((bounds.lower[21:], bounds.upper[21:]), run.x[21:])
    assert_gravity_is_held(bounds)
    spans = width(bounds["gravity"])
    assert spans[19] < 1 and spans[20] >= 3  # What was narrowed before is suspect too.
    assert spans[-1] < 1 and bounds.width[-1, 0] < 0.03


def test_a_constant_that_changes_is_a_conflict_that_only_the_set_sees():
    run = swing_run(lambda k, state: -0.6 * np.sin(state[0]) * (k >= 12))
    assert not design(adaptive=False).compile().run(run.y, run.u).conflict.any()
    with pytest.warns(bw.ConflictWarning):
        bounds = design().compile().run(run.y, run.u)
    (row,) = np.flatnonzero(bounds.conflict)
    assert row > 12
    assert_between([end[row:] for end in bounds["gravity"]], 3.1)


@pytest.mark.filterwarnings("ignore:the bounds of")
def test_a_reading_that_fits_the_box_but_not_the_set_is_explained():
    """The sum never changes, and its first reading is older than the window."""
    plant = bw.Plant(
        {x: x, z: z}, outputs={"sum": x + z + v}, noise={v: SMALL}, initial={x: (-1, 1), z: (-1, 1)}
    )
    y = [0, *[np.nan] * 5, 0.5, 0.5, 0.5]
    assert not bw.design(plant, window=2).compile().run(y).conflict.any()
    with pytest.warns(bw.ConflictWarning, match="row 6"):
        bounds = bw.design(plant, window=2, adaptive=True).compile().run(y)
    assert np.flatnonzero(bounds.conflict).tolist() == [6]
    assert "no value of x, z fits the recent samples of output 'sum'" in bounds.explain()


@pytest.mark.parametrize(("kind", "size"), [("bounded input", 0.0999), ("unbounded input", 5.0)])
def test_unknown_inputs_are_held(kind, size):
    attack = size * np.sign(np.sin(np.arange(STEPS) ** 2 + 1.0))
    run = swing_run(lambda k, state: attack[k])
    bounds, _ = with_and_without(kind, run)
    assert_holds(bounds, run.x, attack[:, None])
    assert np.isfinite(bounds.width).all() and np.isfinite(width(bounds["d"])[:-2]).all()
    assert (width(bounds["gravity"])[-1] < 1) == (kind == "bounded input")


def test_a_learned_function_is_held():
    def drag(speed):
        return 0.0999 * np.sin(speed)

    run, observer = swing_run(lambda k, state: drag(state[1])), design("learning").compile()
    with_and_without("learning", run)
    observer.run(run.y, run.u)
    speeds = np.linspace(-2, 2, 21)
    envelope = observer.learned("drag")(speeds)
    assert_between(envelope, drag(speeds))
    assert running_sets(observer) and width(envelope).min() < 0.4


def test_the_set_rules_out_a_mode_that_a_free_constant_would_excuse():
    bounds, plain = with_and_without("modes", swing_run())
    assert bounds.eliminated_at["free"] is None
    assert bounds.eliminated_at["braked"] < (plain.eliminated_at["braked"] or STEPS)
    assert_gravity_is_held(bounds.modes["free"])
    assert width(bounds["gravity"])[-1] < 0.1


def test_every_agent_narrows_gravity_and_lone_agents_give_the_networks_bits():
    run = swing_run()
    whole, _ = with_and_without("network", run)
    for agent in whole.agents.values():
        assert_holds(agent, run.x)
        assert_gravity_is_held(agent)
        assert width(agent["gravity"])[-1] < 1
    agents = {name: design("network").agent(name).compile() for name in whole.agents}
    for k in range(STEPS):
        for agent, reading in zip(agents.values(), run.y[k], strict=True):
            agent.update([reading])
        messages = [agent.message() for agent in agents.values()]
        for (name, agent), message in zip(agents.items(), messages[::-1], strict=True):
            assert_same_bits(agent.receive(message), whole.agents[name], row=k)
            agent.predict(run.u[k])


def test_lost_messages_only_cost_width():
    run, rng = swing_run(), np.random.default_rng(0)
    agents = [design("network").agent(name).compile() for name in ("left", "right")]
    for k in range(STEPS):
        latest = [agent.update([y]) for agent, y in zip(agents, run.y[k], strict=True)]
        messages = [agent.message() for agent in agents]
        for agent, message, bounds in zip(agents, messages[::-1], latest, strict=True):
            bounds = agent.receive(message) if rng.random() < 0.5 else bounds
            assert_holds(bounds, run.x[k])
            assert_gravity_is_held(bounds)
            agent.predict(run.u[k])


@pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")
@pytest.mark.parametrize("kind", ["plain", "ode", "modes", "network"])
def test_steps_and_half_steps_give_the_bits_of_a_run(kind):
    run = troubled_swing(is_ode=kind == "ode")
    whole, halves = design(kind).compile(), design(kind).compile()
    expected = whole.run(run.y, run.u)
    whole.reset()
    for k, (y, u) in enumerate(zip(run.y, run.u, strict=True)):
        assert_same_bits(whole.step(y, u), expected, row=k)
        assert_same_bits(halves.update(y), expected, row=k)
        halves.predict(u)


def assert_only_width_is_lost(plant, y, truth, u=None):
    observer, plain = (bw.design(plant, window=2, adaptive=on).compile() for on in (True, False))
    bounds = observer.run(y, u)
    assert running_sets(observer)
    assert_holds(bounds, truth)  # NaN would hold nothing.
    assert_no_wider(bounds, plain.run(y, u))
    return bounds


@pytest.mark.parametrize("is_ode", [False, True])
@pytest.mark.parametrize("reach", [1e6, 1e59, 1e308, sp.oo])
def test_a_huge_or_infinite_initial_box(reach, is_ode):
    run = swing_run(is_ode=is_ode)
    run.y[:2] = np.nan
    plant = swing(is_ode=is_ode, initial=dict.fromkeys([angle, rate], (-reach, reach)))
    bounds = assert_only_width_is_lost(plant, run.y[:12], run.x[:12], run.u[:12])
    assert_gravity_is_held(bounds)
    assert bounds.width[-1, 1] < 0.0201


def test_a_box_that_overflows_between_samples_comes_back():
    plant = bw.Plant(
        {x: x**2 + x * z + w, z: sp.exp(x) * z},
        outputs={"first": x + v, "second": z + v},
        noise={w: SMALL, v: SMALL},
        initial={x: (-3, 3), z: (-3, 3)},
    )
    y = np.zeros((20, 2))
    y[:14] = np.nan
    bounds = assert_only_width_is_lost(plant, y, np.zeros((20, 2)))
    assert np.isinf(bounds.width[13]).all() and (bounds.width[-1] < 0.0201).all()


@pytest.mark.parametrize("noise", [(0, 0), (-1e-30, 1e-30), SMALL])
def test_a_point_for_a_start_and_states_that_move_as_one(noise):
    """The set is flat, so its frame is singular. The truth is exact in doubles."""
    plant = bw.Plant(
        {x: 1 - x * z + w, z: 1 - x * z + w},
        outputs={"y": x + v},
        noise={w: noise, v: noise},
        initial={x: (1, 1), z: (1, 1)},
    )
    truth = np.tile([[1.0, 1.0], [0.0, 0.0]], (40, 1))
    bounds = assert_only_width_is_lost(plant, truth[:, 0], truth)
    assert bounds.width.max() < 1e-9 + 5 * noise[1]


def test_an_ode_that_spends_all_its_substeps():
    """Some states of the box escape to infinity within the period. The true one is 1 / (t + 1)."""
    plant = bw.Plant.continuous(
        {x: -(x**2)}, dt=1, outputs={"y": x + v}, noise={v: SMALL}, initial={x: (-50, 2)}
    )
    truth = 1 / np.arange(1.0, 7.0)[:, None]
    y = truth + 0.009
    y[:2] = y[4] = np.nan
    bounds = assert_only_width_is_lost(plant, y, truth)
    assert bounds.lower[1, 0] == -np.inf and bounds.width[4, 0] < 0.02


def test_a_long_period_is_crossed_in_substeps():
    """The solution is 1 / sqrt(2 t + 1 / 4). Only the first row is read."""
    plant = bw.Plant.continuous(
        {x: -(x**3)}, dt=2, outputs={"y": x + v}, noise={v: SMALL}, initial={x: (1.5, 2.5)}
    )
    truth = 1 / np.sqrt(4 * np.arange(4.0) + 0.25)[:, None]
    bounds = assert_only_width_is_lost(plant, [2.005, np.nan, np.nan, np.nan], truth)
    assert bounds.width.max() < 0.05


def test_a_stiff_plant_is_followed():
    """The fast state x is not read. It trails the square of z = exp(-t)."""
    plant = bw.Plant.continuous(
        {x: 5000 * (z**2 - x), z: -z},
        dt=0.1,
        outputs={"y": z + v},
        noise={v: SMALL},
        initial={x: (-1, 1), z: (0.5, 1.5)},
    )
    t = 0.1 * np.arange(8)
    truth = np.column_stack([(np.exp(-2 * t) - np.exp(-5000 * t)) * 5000 / 4998, np.exp(-t)])
    bounds = bw.design(plant).compile().run(truth[:, 1] + 0.005)
    assert_holds(bounds, truth)
    assert bounds.width[1:].max() < 0.06


def chain(length):
    states = sp.symbols(f"s:{length}")
    return {s: (s + states[i - 1]) / 4 + w for i, s in enumerate(states)}


def test_too_many_pieces_or_states_are_refused_before_any_design(monkeypatch):
    dynamics = chain(30)
    plant = bw.Plant(
        dynamics,
        outputs={"y": next(iter(dynamics)) + v},
        noise={w: SMALL, v: SMALL},
        initial=dict.fromkeys(dynamics, (-1, 1)),
    )
    monkeypatch.setattr("boundwise.observers.design.designer.make_plans", pytest.fail)
    with pytest.raises(bw.BoundwiseError, match=r"30 states .* the limit is"):
        bw.design(plant, adaptive=True)
    with pytest.raises(bw.BoundwiseError, match=r"1000000 pieces; the limit is"):
        bw.design(swing(), pieces=10**6)


@pytest.mark.parametrize(
    "options",
    [
        *({"adaptive": wrong} for wrong in ("yes", 1, None)),
        *({"pieces": wrong} for wrong in (-1, 2.5, "many")),
        {"adaptive": False, "pieces": 4},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(bw.BoundwiseError, match=[*options][-1]):
        bw.design(swing(), **options)


def test_a_large_plant_gets_the_set_on_its_small_part():
    dynamics = chain(30) | {x: z * x + 1 + w}
    plant = bw.Plant(
        dynamics,
        outputs={"y": x + v},
        noise={w: SMALL, v: SMALL},
        parameters={z: (0, 0.9)},
        initial=dict.fromkeys(dynamics, (-1, 1)),
    )
    truth = np.zeros((10, 31))
    truth[:, -1] = 2 - 2 * 0.5 ** np.arange(10)
    observer = bw.design(plant, window=1, adaptive=True).compile()
    bounds = observer.run(truth[:, -1])
    assert_holds(bounds, truth)
    assert [part.members for part in running_sets(observer)] == [["x", "z"]]
    assert 0.48 < bounds["z"][0][-1] <= 0.5 <= bounds["z"][1][-1] < 0.52
