"""Hidden modes. Every truth here is simulated in numpy, apart from the package."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support.harness import assert_holds, example
from support.noise import NOISES, assert_between, draw, width

import boundwise as bw
from boundwise.modeling.errors import BoundwiseWarning, ConflictWarning
from boundwise.modeling.plants.model import Model
from boundwise.observers.report import distinguishing
from boundwise.observers.report.distinguishing import (
    distinguishable,
    drift_steps,
    elimination_steps,
)

x, u, w, v, a, s = sp.symbols("x u w v a s")


def scalar(dynamics, output=x + v, *, push=0.01, initial=(-1, 1), **options):
    noise = {w: (-push, push), v: (-0.1, 0.1)}
    return bw.Plant(
        {x: dynamics}, outputs={"y": output}, noise=noise, initial={x: initial}, **options
    )


def assert_mode_holds(bounds, name, states, attacks=None):
    assert bounds.modes[name].possible.all()
    for part in (bounds, bounds.modes[name]):
        assert_holds(part, states, attacks)


# ---- Three areas

BREAKERS = {
    "connected": (1, 1, 1),
    "area1_cut": (0, 1, 1),
    "area2_cut": (1, 0, 1),
    "area3_cut": (1, 1, 0),
    "all_cut": (0, 0, 0),
}


def three_areas_run(run, noise, mode="connected", steps=1500):
    """States, attacks, readings, and each area's samples of its policy."""
    rng, centre = np.random.default_rng(run), np.array([1.6, -0.9, 0.3, 0, 0, 0])
    states = [rng.uniform(centre - 0.2, centre + 0.2)]
    pushes, errors = 0.1 * draw(rng, (steps, 6), noise), 0.1 * draw(rng, (steps + 1, 6), noise)
    at = rng.uniform(-2, 5, (3, 400))
    points = at + rng.uniform(-0.02, 0.02, (3, 400))
    values = at * np.sin(at) + rng.uniform(-0.1, 0.1, (3, 400))
    ties = np.array([[0, 3, 2], [3, 0, 4], [2, 4, 0]]) * np.outer(BREAKERS[mode], BREAKERS[mode])
    inertia, damping = np.array([1, 1.2, 0.8]), np.array([1.5, 1.8, 1.2])
    for push in pushes:
        angle, frequency = states[-1][:3], states[-1][3:]
        export = (ties * np.sin(angle[:, None] - angle)).sum(axis=1)
        power = angle * np.sin(angle) - damping * frequency - export
        states.append(states[-1] + 0.01 * (np.append(frequency, power / inertia) + push))
    states = np.array(states)
    attacks = states[:, :3] * np.sin(states[:, :3])
    samples = [bw.Samples(*pair, 0.02, 0.1) for pair in zip(points, values, strict=True)]
    return states, attacks, states + np.hstack([0 * attacks, attacks]) + errors, samples


@cache
def _three_areas():
    samples = three_areas_run(0, "uniform")[3]
    observer = bw.design(example("three_areas").three_areas(samples)).compile()
    tables = observer._engine.state[observer._engine.module.MEMORY_SIZE :]
    places = []
    for numbers in (area._boxes().ravel() for area in samples):
        starts = np.flatnonzero(tables == numbers[0])
        places.append([tables[i:][: len(numbers)] for i in starts])
        assert len(starts) and all(np.array_equal(stored, numbers) for stored in places[-1])
    return observer, places


def three_areas(samples):
    """The observer for those samples. They are only a table, so one compilation serves all."""
    observer, places = _three_areas()
    for copies, new in zip(places, samples, strict=True):
        for table in copies:
            table[:] = new._boxes().ravel()
    return observer


def test_the_three_areas_protocol_gives_its_check_values():
    states, _, _, samples = three_areas_run(0, "uniform")
    start = (1.654785, -0.992085, 0.116389, -0.193389, 0.125308, 0.165102)
    drawn = [*states[0], samples[0].points[0, 0], samples[0].values[0], *states[1500, :3]]
    expected = [*start, 0.771674, 0.620167, 3.141770, 3.138967, 3.143036]
    np.testing.assert_allclose(drawn, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "runs", "reference", "latest"),
    [
        ("uniform", 20, (0.0557, 0.3892, 0.4644), (19, 16, 28, 15)),
        ("corner", 20, (0.0037, 0.1672, 0.2040), (12, 8, 15, 12)),
        ("frozen", 5, None, (67,) * 4),
    ],
)
def test_three_areas_finds_the_mode_and_the_policy(noise, runs, reference, latest):
    widths, angles = [], np.linspace(-2, 5, 50)
    for run in range(runs):
        states, attacks, y, samples = three_areas_run(run, noise)
        observer = three_areas(samples)
        bounds = observer.run(y)
        assert_mode_holds(bounds, "connected", states, attacks)
        _, *fallen = bounds.eliminated_at.values()
        assert None not in fallen and (np.array(fallen) <= latest).all()
        for name in ("mu1", "mu2", "mu3"):
            assert_between(observer.learned(name)(angles), angles * np.sin(angles))
        ends = np.hstack([bounds.width, bounds.input_upper - bounds.input_lower])
        widths.append(ends[101:].reshape(-1, 3, 3).mean(axis=(0, 2)))
    if reference:
        assert (np.mean(widths, axis=0) <= 1.02 * np.array(reference)).all()


@pytest.mark.parametrize("mode", list(BREAKERS)[1:])
def test_three_areas_finds_any_other_true_mode(mode):
    for run, noise in enumerate(("uniform", "corner")):
        states, attacks, y, samples = three_areas_run(run, noise, mode, steps=100)
        bounds = three_areas(samples).run(y)
        assert_mode_holds(bounds, mode, states, attacks)
        assert all(part.possible[68] == (name == mode) for name, part in bounds.modes.items())


def test_modes_that_the_data_cannot_tell_apart_all_survive():
    """A wild reading restarts the observer once the angles are equal, and hardly any power flows."""
    states, _, y, samples = three_areas_run(0, "uniform", steps=2000)
    y[1500] += 3
    with pytest.warns(ConflictWarning, match="row 1500 .* every mode has been ruled out"):
        bounds = three_areas(samples).run(y)
    assert np.flatnonzero(bounds.conflict).tolist() == [1500]
    assert all(part.possible[1501:].all() for part in bounds.modes.values())
    assert_between((bounds.lower, bounds.upper), states)


# ---- A sparse attack

CHANNELS = ("a", "s1", "s2", "s3")


def sparse_attack_run(run, noise, channel):
    rng, attacked = np.random.default_rng(run), np.array([name == channel for name in CHANNELS])
    states = [rng.uniform([-1, -1], [1, 1])]
    pushes, errors = 0.02 * draw(rng, (100, 2), noise), 0.05 * draw(rng, (101, 3), noise)
    for push in pushes:
        actuator = attacked[0] * (1 + 0.5 * np.sin(states[-1][0]))
        states.append([[0.8, 0.1], [-0.1, 0.7]] @ states[-1] + [0, actuator] + push)
    states = np.array(states)
    attacks = np.outer(1 + 0.5 * np.sin(states[:, 0]), attacked)
    return states, attacks, np.column_stack([states, states.sum(axis=1)]) + attacks[:, 1:] + errors


@cache
def sparse_attack():
    return bw.design(example("sparse_attack").plant).compile()


@pytest.mark.parametrize(
    ("channel", "first", "latest", "reference"),
    [
        ("a", (1, 1, 1), 1, (0.0723, 0.0895, 4.0)),
        ("s1", (0, 0, 0), 2, (0.1287, 0.0734, 0.2287)),
        ("s2", (0, 1, 1), 1, (0.0784, 0.1170, 0.2170)),
        ("s3", (0, 0, 1), 2, (0.0757, 0.0703, 0.2460)),
    ],
)
def test_the_attacked_channel_is_found(channel, first, latest, reference):
    widths = []
    for noise in NOISES:
        for run in range(20):
            states, attacks, y = sparse_attack_run(run, noise, channel)
            bounds = sparse_attack().run(y)
            assert_mode_holds(bounds, channel, states, attacks)
            fallen = [row for name, row in bounds.eliminated_at.items() if name != channel]
            if noise != "frozen":
                assert (
                    np.array(fallen) <= (first if (noise, run) == ("uniform", 0) else latest)
                ).all()
            if noise == "uniform":
                widths.append(np.column_stack([bounds.width, width(bounds[channel])])[11:])
    assert (np.vstack(widths).mean(axis=0).round(4) <= reference).all()


@pytest.mark.parametrize("noise", NOISES)
def test_without_an_attack_every_mode_survives(noise):
    for run in range(20):
        states, attacks, y = sparse_attack_run(run, noise, None)
        bounds = sparse_attack().run(y)
        for channel in CHANNELS:
            assert_mode_holds(bounds, channel, states, attacks)


def test_the_top_level_is_the_hull_of_the_survivors():
    bounds = sparse_attack().run(sparse_attack_run(0, "uniform", "s2")[2])
    assert sum(part.possible[0] for part in bounds.modes.values()) == 3
    for k in range(3):
        alive = [part for part in bounds.modes.values() if part.possible[k]]
        np.testing.assert_array_equal(bounds.lower[k], np.min([m.lower[k] for m in alive], axis=0))
        np.testing.assert_array_equal(bounds.upper[k], np.max([m.upper[k] for m in alive], axis=0))


def test_the_fall_of_the_last_mode_is_a_conflict_and_brings_all_back():
    """The attack moves to another channel, which no single mode explains."""
    states, _, before = sparse_attack_run(1, "uniform", "s1")
    after = sparse_attack_run(1, "uniform", "s3")[2]
    with pytest.warns(ConflictWarning, match="row 50: every mode .* premise is violated"):
        bounds = sparse_attack().run(np.vstack([before[:50], after[50:]]))
    assert np.flatnonzero(bounds.conflict).tolist() == [50]
    np.testing.assert_array_equal([bounds.lower[50], bounds.upper[50]], [[-10, -10], [10, 10]])
    assert_between((bounds.lower, bounds.upper), states)
    for row, survivor in ((49, "s1"), (100, "s3")):
        assert [name for name, part in bounds.modes.items() if part.possible[row]] == [survivor]


# ---- Switching modes, a sparse attack and policies at once

POLES = {"slow": 0.8, "fast": 0.3}
POLICIES = {
    "a": lambda state: 0.5 + 0.2 * np.sin(state),
    "s": lambda state: 0.7 * np.cos(state / 4),
}


@cache
def combined():
    second = sp.Symbol("v2")
    plants = {
        name: bw.Plant(
            {x: pole * x + u + a + w},
            outputs={"safe": x + v, "exposed": x + s + second},
            inputs=[u],
            unknown_inputs=[a, s],
            noise=dict.fromkeys([w, v, second], (-0.01, 0.01)),
            initial={x: (-1, 1)},
            domain={x: (-10, 10), a: (-1, 1), s: (-1, 1)},
        )
        for name, pole in POLES.items()
    }
    policies = {
        attack: bw.unknown_function(f"mu_{attack}", lipschitz=0.2, prior=(-1, 1))(x)
        for attack in (a, s)
    }
    return bw.design(bw.attack_modes(bw.Modes(plants), 1, policies)).compile()


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("mode", ["slow:a", "slow:s", "fast:a", "fast:s"])
def test_the_mode_the_channel_and_the_policy_are_found_together(mode, noise):
    (speed, channel), rng = mode.split(":"), np.random.default_rng(2)
    policy, drive = POLICIES[channel], np.sin(np.arange(300) / 7)[:, None]
    pushes, states = 0.00999 * draw(rng, (300, 3), noise), [np.array([0.3])]
    for k in range(299):
        actuator = policy(states[-1]) * (channel == "a")
        states.append(POLES[speed] * states[-1] + drive[k] + actuator + pushes[k, 0])
    states = np.array(states)
    attacks = policy(states) * [channel == "a", channel == "s"]
    observer = combined()
    bounds = observer.run(states + attacks * [0, 1] + pushes[:, 1:], drive)
    assert list(bounds.modes) == ["slow:a", "slow:s", "fast:a", "fast:s"]
    assert_mode_holds(bounds, mode, states, attacks)
    assert [name for name, row in bounds.eliminated_at.items() if row is None] == [mode]
    points = np.linspace(-12, 12, 49)
    for envelope in (observer.learned(f"mu_{channel}"), observer.learned(f"mu_{channel}", mode)):
        assert_between(envelope(points), policy(points))
        assert width(envelope(states[::10])).mean() < 0.1  # The prior's is 2.


def test_a_mode_learns_nothing_from_another():
    """Each explains y = 1 by its own value of the one function."""
    mu = bw.unknown_function("mu", lipschitz=1, prior=(-2, 2))
    modes = {sign: scalar(x, sign * mu(x) + v, initial=(0, 0)) for sign in (1, -1)}
    observer = bw.design(bw.Modes(modes)).compile()
    assert observer.run([[1.0]] * 3).eliminated_at == {1: None, -1: None}
    for mode, expected in ((1, (0.9, 1.1)), (-1, (-1.1, -0.9)), (None, (-1.1, 1.1))):
        np.testing.assert_allclose(observer.learned("mu", mode)(0), expected)


# ---- Where the published method is wrong


def test_an_unstable_plant_does_not_make_modes_detectable():
    mu = bw.unknown_function("mu", lipschitz=0.5, prior=(-1, 1))
    options = dict(push=0.1, initial=(1, 1), domain={x: (-1e9, 1e9)})
    modes = bw.Modes({sign: scalar(2 * x + sign * mu(x) + w, **options) for sign in (1, -1)})
    pushes, states = np.random.default_rng(0).uniform(-0.1, 0.1, (26, 2)), [1.0]
    for push in pushes[:-1, 0]:
        states.append(2 * states[-1] + 0.5 * np.sin(states[-1]) + push)
    design, states = bw.design(modes), np.array(states)[:, None]
    bounds = design.compile().run(states + pushes[:, 1:])
    for sign in (1, -1):
        assert_mode_holds(bounds, sign, states)
    assert states[-1] > 1e7 and bounds.width.max() < 0.2001
    (sentence,) = distinguishable(Model.of(modes))
    assert sentence.startswith("All 2 ordered pairs of modes are undecided")


def test_a_steep_slope_does_not_make_a_plant_unstable():
    design = bw.design(scalar(3 * sp.tanh(x), v))
    np.testing.assert_allclose(design.steady_width, [6], rtol=1e-4)


def test_a_policy_is_asked_at_the_present_state():
    """As published, it is asked at the last one, which rules out the true mode at step 1."""
    mu = bw.unknown_function("mu", lipschitz=1, prior=(-9, 9), samples=bw.Samples(*[range(5)] * 2))
    plant = bw.Plant({x: x + 1}, outputs={"y": x + a}, unknown_inputs=[a], initial={x: (0, 0)})
    states = np.arange(5.0)[:, None]
    observer = bw.design(bw.attack_modes(plant, 1, {a: mu(x)})).compile()
    for y in (2 * states, np.nan * states):
        bounds = observer.run(y)
        assert_mode_holds(bounds, "a", states, states)
        assert width(bounds["a"]).max() < 1e-9


def test_rounding_never_rules_out_the_true_mode():
    """Without outward rounding, 15 in 100 of such runs do."""
    observer = bw.design(bw.Modes({"walk": scalar(x + w, push=0.001)})).compile()
    for run in range(20):
        rng = np.random.default_rng(run)
        signs = rng.choice([-1, 1], (2, 200, 1))
        thousandths = rng.integers(-900, 900) + np.cumsum(signs[0], axis=0)
        bounds = observer.run((thousandths + 100 * signs[1]) / 1000)
        assert_mode_holds(bounds, "walk", thousandths / 1000)


# ---- Which pairs are proved distinguishable


@pytest.mark.parametrize("driven", [0, 1])
def test_the_drift_test_is_exact_for_the_worst_noise(driven):
    options = {"inputs": [u]} if driven else {}
    plants = {
        "drifting": scalar(x + driven * u + 0.05 + w, **options),
        "still": scalar(x + driven * u + w, **options),
    }
    model = Model.of(bw.Modes(plants))
    np.testing.assert_array_equal(drift_steps(model.systems), [[np.inf, 14], [14, np.inf]])
    assert distinguishable(model)[0] == (
        "If mode 'drifting' is true, the observer rules out 'still' by step 14 (drift test)."
    )
    # The state drifts as slowly as it can, and its readings as much more slowly as they can.
    steps = np.arange(20.0)[:, None]
    drive = np.cos(steps) * driven
    y = 0.04 * steps + np.maximum(0.1 - 0.03 * steps, -0.1) + np.cumsum(drive, axis=0) - drive
    bounds = bw.design(bw.Modes(plants)).compile().run(y, drive if driven else None)
    assert bounds.eliminated_at == {"drifting": None, "still": 14}


def test_the_drift_test_needs_the_same_inputs_and_a_gap():
    plants = [
        scalar(step + w, inputs=[u]) for step in (x + u, x + 2 * u + 0.05, x + u + 0.02, x / 2 + 1)
    ]
    assert np.isinf(drift_steps([plant._system for plant in plants])).all()


def test_the_observer_keeps_the_deadlines_of_the_elimination_test():
    def equations(library):
        return {
            "high": (lambda state: 0.7 * state + 0.2, lambda state: state),
            "low": (lambda state: 0.7 * state, lambda state: state),
            "bent": (lambda state: 0.6 * library.sin(state) - 0.2, lambda state: state**3 + state),
        }

    modes = bw.Modes({name: scalar(f(x) + w, g(x) + v) for name, (f, g) in equations(sp).items()})
    deadlines = elimination_steps(Model.of(modes).systems)
    assert np.isfinite(deadlines).sum() == 6 and deadlines[0, 1] > 1
    observer, rng = bw.design(modes).compile(), np.random.default_rng(0)
    steps = int(deadlines[np.isfinite(deadlines)].max()) + 1
    for (f, g), due in zip(equations(np).values(), deadlines, strict=True):
        for start in np.linspace(-1, 1, 9):
            for noise in NOISES:
                signs, states = 0.999 * draw(rng, (steps, 2), noise), [start]
                for push in signs[:-1, 0]:
                    states.append(f(states[-1]) + 0.01 * push)
                bounds = observer.run((g(np.array(states)) + 0.1 * signs[:, 1])[:, None])
                fallen = [np.inf if row is None else row for row in bounds.eliminated_at.values()]
                assert (fallen <= due).all() and np.isinf(fallen).sum() == 1


def test_the_elimination_test_tells_a_pair_from_its_reverse():
    """A quiet plant's outputs are among those of a noisy one; a far start shows at once."""
    plants = [scalar(x / 2 + w), scalar(x / 2 + w, push=1), scalar(x / 2 + w, initial=(1.3, 2))]
    expected = [[np.inf, np.inf, 0], [np.inf, np.inf, 0], [0, 0, np.inf]]
    np.testing.assert_array_equal(elimination_steps([plant._system for plant in plants]), expected)


def test_readings_that_wrap_prove_nothing():
    plants = [scalar(x + shift + w, periods={"y": 1}) for shift in (0, 1)]
    assert "undecided" in distinguishable(Model.of(bw.Modes(dict(enumerate(plants)))))[0]


@pytest.mark.parametrize("name", ["sparse_attack", "three_areas"])
def test_modes_that_can_give_the_same_outputs_stay_undecided(name):
    (sentence,) = distinguishable(Model.of(example(name).plant))
    assert "undecided" in sentence


def test_the_work_and_the_text_stay_bounded_for_many_modes(monkeypatch):
    calls, loosely = [], distinguishing._loosely
    monkeypatch.setattr(distinguishing, "_loosely", lambda *a: calls.append(1) or loosely(*a))
    modes = bw.Modes({i: scalar(x + sp.Rational(i, 200) + w) for i in range(300)})
    sentences = distinguishable(Model.of(modes))
    assert len(calls) < distinguishing.MOST_WORK + distinguishing.MOST_DRIFT_WORK
    assert len(" ".join(sentences)) < 2500 and "undecided" in sentences[-1]
    assert f"{295 * 296} of the {300 * 299} ordered pairs" in sentences[-2]  # A gap of 5 or more.


# ---- Building modes


def exposed(count=3, domain=(-1, 1)):
    channels = sp.symbols(f"d:{count}")
    pushed = sum((i + 1) * channel for i, channel in enumerate(channels))
    return scalar(x / 2 + pushed, unknown_inputs=channels, domain=dict.fromkeys(channels, domain))


def test_attack_modes_come_in_lexicographic_order():
    assert list(bw.attack_modes(exposed(), 2).modes) == ["d0+d1", "d0+d2", "d1+d2"]


def test_equal_modes_are_warned_of_and_others_are_not():
    with pytest.warns(BoundwiseWarning, match="'a' and 'b' have the same equations"):
        bw.Modes({"a": scalar(x + w), "b": scalar(w + x)})
    with warnings.catch_warnings(action="error"):
        bw.Modes({"a": scalar(x + w), "b": scalar(x + w, initial=(5, 6))})


def function(name="mu", lipschitz=1, prior=(-1, 1)):
    return bw.unknown_function(name, lipschitz=lipschitz, prior=prior)


d0 = sp.Symbol("d0")
REFUSALS = {
    "has 155117520 modes; the limit is 512": lambda: bw.attack_modes(exposed(30), 15),
    "at_most is 4": lambda: bw.attack_modes(exposed(), 4),
    "does not hold 0": lambda: bw.attack_modes(exposed(domain=(1, 2))),
    "no unknown input named 'a'": lambda: bw.attack_modes(exposed(), 1, {a: function()(x)}),
    "must be one call": lambda: bw.attack_modes(exposed(), 1, {d0: 2 * function()(x)}),
    "on states and inputs": lambda: bw.attack_modes(exposed(), 1, {d0: function()(w)}),
    "outside the domain": lambda: bw.attack_modes(exposed(), 1, {d0: function(prior=(2, 3))(x)}),
    "policies already": lambda: bw.attack_modes(bw.attack_modes(exposed(), 2, {d0: function()(x)})),
    "Modes is empty": lambda: bw.Modes({}),
    "must be a Plant": lambda: bw.Modes({"a": x}),
    "print the same": lambda: bw.Modes({1: scalar(x), "1": scalar(-x)}),
    "has the inputs": lambda: bw.Modes({1: scalar(x), 2: scalar(x + u, inputs=[u])}),
    "'d0' is an unknown input in mode 1": lambda: bw.Modes(
        {1: exposed(), 2: scalar(function("d0")(x))}
    ),
    "function of 2 arguments in mode 2": lambda: bw.Modes(
        {1: scalar(function()(x)), 2: scalar(function(lipschitz=(1, 1))(x, x))}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_modes_are_refused(message):
    with pytest.raises(bw.BoundwiseError, match=message):
        REFUSALS[message]()
