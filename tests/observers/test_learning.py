"""Unknown functions. Every truth here is simulated in numpy, apart from the package."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from support.harness import assert_holds, example, interpreted
from support.noise import NOISES, assert_between, draw, width

import boundwise as bw
from boundwise.codegen.python.printer import print_module
from boundwise.modeling.errors import ConflictWarning
from boundwise.observers.refinements import contraction
from boundwise.observers.refinements.learning import POOL_CONES

x, z, u, w, v = sp.symbols("x z u w v")


def lipschitz_model_kinds(observer):
    return {
        name: model.kind for name, model in observer._metadata.memory[0].lipschitz_models.items()
    }


# ---- Predator and prey


def growth(points):
    return 0.001 * (np.cos(points[..., 0]) - np.sin(points[..., 1]))


def predator_prey_run(run, noise, steps=1000):
    """States and readings, for as long as the state stays in its domain."""
    rng = np.random.default_rng(run)
    states = [rng.uniform([-0.35, -0.1, -0.1], [0, 0.6, 0.1])]
    pushes, errors = 0.1 * draw(rng, (steps, 3), noise), 0.1 * draw(rng, (steps + 1, 3), noise)
    for push in pushes:
        x1, x2, d = now = states[-1]
        rates = np.array([-x1 * x2 - x2 + d, x1 * x2 + x1, 0]) + push
        x1, x2, d = following = now + 0.01 * rates + [0, 0, growth(now)]
        if not (-1 <= x1 <= 1 and -1 <= x2 <= 2 and -0.5 <= d <= 1.2):
            break
        states.append(following)
    states = np.array(states)
    return states, np.column_stack([states[:, :2], np.sin(states[:, 2])]) + errors[: len(states)]


@cache
def predator_prey():
    return bw.design(example("predator_prey").plant).compile()


PLANE = np.stack(np.meshgrid(np.linspace(-1.3, 1.3, 14), np.linspace(-1.3, 2.3, 19)), axis=-1)


def test_the_predator_prey_protocol_gives_its_check_values():
    states, _ = predator_prey_run(0, "uniform")
    expected = [(-0.127063, 0.088851, -0.091805), (0.054216, 0.747080, 0.622930)]
    np.testing.assert_allclose(states[[0, 1000]], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "reference"),
    [("uniform", (0.0395, 0.0375, 0.0575)), ("corner", (0.0021, 0.0020, 0.0044)), ("frozen", None)],
)
def test_predator_prey_holds_the_state_and_the_function(noise, reference):
    observer, widths = predator_prey(), []
    for run in range(20):
        states, y = predator_prey_run(run, noise)
        bounds = observer.run(y)
        assert_holds(bounds, states)
        assert_between(bounds["r"], growth(states))
        points = np.vstack([PLANE.reshape(-1, 2), states[::10, :2]])
        assert_between(observer.learned("r")(points), growth(points))
        widths.append(bounds.width[101:])
    if reference:
        # The reference is given to four decimals, which is more than 2% of a corner's widths.
        assert (np.vstack(widths).mean(axis=0).round(4) <= 1.02 * np.array(reference)).all()


def test_a_grid_only_tightens_and_an_envelope_keeps_its_moment():
    observer, (states, y) = predator_prey(), predator_prey_run(0, "uniform")
    observer.reset()
    envelopes = [observer.learned("r")]
    for part in np.array_split(y, 4):
        for row in part:
            observer.step(row)
        envelopes.append(observer.learned("r"))
    ends = np.array([envelope(PLANE) for envelope in envelopes])
    np.testing.assert_allclose(width(ends[0]), 0.02)
    assert (np.diff(ends[:, 0], axis=0) >= 0).all() and (np.diff(ends[:, 1], axis=0) <= 0).all()
    assert width(envelopes[-1](states[:, :2])).mean() <= 0.0036


def test_missing_samples_teach_nothing_false():
    observer, (states, y) = predator_prey(), predator_prey_run(3, "corner")
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    y[400:480] = np.nan
    assert_holds(observer.run(y), states)
    assert_between(observer.learned("r")(PLANE), growth(PLANE))


# ---- Every way to call a function, in one plant so that it is compiled once

TRUE = {
    "free": lambda a: 0.5 * np.sin(a),
    "four": lambda a, b, c, d: 0.1 * np.sin(a + b - c + d),
    "gain": lambda a: 0.5 + 0.2 * np.cos(a),
    "twice": lambda a: 0.4 * np.cos(a),
    "driven": lambda a, b: 0.3 * np.sin(a) + 0.3 * np.cos(b),
    "sensor": lambda a: 0.3 * np.tanh(a),
}
NOISE = 0.005


def assorted_dynamics(state, drive, f):
    a, b, c, d, e = state
    return [
        0.5 * a + drive + f["free"](a),
        0.5 * b + 0.5 * drive + f["four"](a, b, c, d),
        0.2 * c + (2 + drive) * f["gain"](c),
        0.3 * d + 0.5 * drive + f["twice"](d) - 0.5 * f["twice"](d + 1),
        0.4 * e + f["driven"](e, drive),
    ]


@cache
def assorted():
    states, pushes, errors = sp.symbols("a:e"), sp.symbols("w:5"), sp.symbols("v:6")
    slopes = dict(free=0.5, four=[0.1] * 4, gain=0.2, twice=0.4, driven=[0.3] * 2, sensor=0.3)
    f = {name: bw.unknown_function(name, lipschitz=c, prior=(-1, 1)) for name, c in slopes.items()}
    readings = [*states, f["sensor"](states[3] + u)]
    plant = bw.Plant(
        {s: n + p for s, n, p in zip(states, assorted_dynamics(states, u, f), pushes, strict=True)},
        outputs={f"y{i}": reading + errors[i] for i, reading in enumerate(readings)},
        inputs=[u],
        noise=dict.fromkeys(pushes + errors, (-NOISE, NOISE)),
        initial=dict.fromkeys(states, (-1, 1)),
        domain={**dict.fromkeys(states[1:], (-3, 3)), u: (-1, 1)},
    )
    return bw.design(plant).compile()


def assorted_run(noise, steps=1500, functions=TRUE):
    rng = np.random.default_rng(5)
    drive = np.sin(np.arange(steps) / 23) * np.cos(np.arange(steps) / 101)
    # Just short of the corners, since this simulation rounds.
    pushes, errors = (NOISE * (1 - 1e-9) * draw(rng, (steps, n), noise) for n in (5, 6))
    states = [rng.uniform(-1, 1, 5)]
    for k in range(steps - 1):
        states.append(assorted_dynamics(states[-1], drive[k], functions) + pushes[k])
    states = np.array(states)
    y = np.column_stack([states, functions["sensor"](states[:, 3] + drive)]) + errors
    return states, y, drive[:, None]


def arguments_of(name, states, drive):
    a, b, c, d, e = states.T
    visited = {
        "free": [a],
        "four": [a, b, c, d],
        "gain": [c],
        "twice": [np.append(d, d + 1)],
        "driven": [e, drive[:, 0]],
        "sensor": [d + drive[:, 0]],
    }
    return np.column_stack(visited[name])


def test_the_pool_serves_without_a_domain_and_beyond_three_arguments():
    pools = {name for name, kind in lipschitz_model_kinds(assorted()).items() if kind == "pool"}
    assert pools == {"free", "four"}


@pytest.mark.parametrize("noise", NOISES)
def test_every_kind_of_call_is_learned_soundly(noise):
    observer, (states, y, drive) = assorted(), assorted_run(noise)
    bounds = observer.run(y, drive)
    assert_holds(bounds, states)
    for name, truth in TRUE.items():
        visited, envelope = arguments_of(name, states, drive), observer.learned(name)
        elsewhere = np.random.default_rng(0).uniform(-5, 5, (20, visited.shape[1]))
        for points in (visited[7::100], elsewhere):
            assert_between(envelope(points), truth(*points.T))
        if name != "twice":
            assert_between(bounds[name], truth(*visited.T))
            assert width(envelope(visited[7::100])).mean() < 0.1, name  # The prior's is 2.


def test_calls_of_one_function_share_what_they_learn():
    """Only the first call is measured, and the second is asked where the first has been."""
    r = bw.unknown_function("r", lipschitz=1, prior=(-1, 1))
    plant = bw.Plant(
        {x: r(u - 1)},
        outputs={"y": r(u) + v},
        inputs=[u],
        noise={v: (-0.01, 0.01)},
        initial={x: (0, 0)},
    )
    drive = np.arange(6.0)[:, None]
    bounds = bw.design(plant).compile().run(np.sin(drive), drive)
    assert_holds(bounds, np.vstack([[0], np.sin(drive - 1)[:-1]]))
    np.testing.assert_allclose(bounds.width[2:], 0.02)
    for shift in (0, 1):
        assert_between(bounds["r"], np.sin(drive[:, 0] - shift))


def test_a_missing_input_stands_for_its_domain_in_the_arguments():
    observer, (states, y, drive) = assorted(), assorted_run("corner", 400)
    gaps = np.random.default_rng(1).random(drive.shape) < 0.2
    assert_holds(observer.run(y, np.where(gaps, np.nan, drive)), states)
    for name in ("driven", "sensor", "gain"):
        points = arguments_of(name, states, drive)[::10]
        assert_between(observer.learned(name)(points), TRUE[name](*points.T))


def test_update_and_predict_learn_what_step_does():
    observer, (_, y, drive) = assorted(), assorted_run("uniform", 100)
    whole = observer.run(y, drive)
    observer.reset()
    for k, row in enumerate(y):
        np.testing.assert_array_equal(observer.update(row, drive[k]).lower, whole.lower[k])
        observer.predict(drive[k])


@pytest.mark.parametrize("name", ["free", "gain", "driven", "sensor"])
def test_a_function_that_is_too_steep_is_a_conflict(name):
    steep = {**TRUE, name: lambda *points: 0.3 + 0.3 * np.sin(25 * points[0])}
    _, y, drive = assorted_run("uniform", 200, steep)
    with pytest.warns(ConflictWarning, match="The observer restarts"):
        assert assorted().run(y, drive).conflict.any()


# ---- Small plants, each with an answer that can be worked out by hand


def static(function, **options):
    """The output is the function at the input."""
    return bw.Plant(
        {x: x},
        outputs={"y": function(u) + v},
        inputs=[u],
        noise={v: (-0.01, 0.01)},
        initial={x: (0, 1)},
        **options,
    )


STORES = pytest.mark.parametrize(("domain", "cell"), [(None, 0), ({u: (-1, 1)}, 0.002)])


@STORES
def test_one_sample_gives_the_exact_cone(domain, cell):
    """As published, the slack is added to the lower bound too, and is four times too large."""
    known = bw.Samples([0], [0], point_error=0.1)
    r = bw.unknown_function("r", lipschitz=1, prior=(-2, 2), samples=known)
    points = np.array([0, 0.5, -1, 1.5, 7])
    low, high = bw.design(static(r, domain=domain)).compile().learned("r")(points)
    exact = np.minimum(abs(points) + 0.1, 2)
    for end in (high, -low):
        assert (exact <= end).all() and (end <= exact + cell + 1e-9).all()


@STORES
def test_a_conflict_drops_what_was_learned_and_keeps_the_given_samples(domain, cell):
    r = bw.unknown_function("r", lipschitz=1, prior=(-2, 2), samples=bw.Samples([-1], [0]))
    observer = bw.design(static(r, domain=domain)).compile()
    observer.step([0.9], [0.0])
    assert width(observer.learned("r")(0)) < 0.03
    with pytest.warns(ConflictWarning, match="conflict on row 1"):
        assert observer.step([0.0], [0.1]).conflict
    for _ in range(2):  # On the row of the conflict, and after the restart.
        np.testing.assert_allclose(observer.learned("r")([-1, 0]), [[0, -1], [0, 1]], atol=0.01)
        assert not observer.step([np.nan], [0.0]).conflict
    assert not observer.step([0.0], [0.1]).conflict
    assert width(observer.learned("r")(0.1)) < 0.03


@STORES
def test_samples_that_contradict_the_lipschitz_constant_name_the_function(domain, cell):
    r = bw.unknown_function("r", lipschitz=1, prior=(-1, 1))
    outputs = {"here": r(u), "near": r(u + 0.1)}
    plant = bw.Plant({x: x}, outputs=outputs, inputs=[u], initial={x: (0, 1)}, domain=domain)
    with pytest.warns(ConflictWarning, match="Lipschitz constants .* 'r' .* premise is violated"):
        bounds = bw.design(plant).compile().run([[0, 0.11], [0.5, 0.59]], [[0], [0]])
    assert bounds.conflict.tolist() == [True, False]


def test_a_function_that_changes_is_a_conflict_and_is_learned_afresh():
    """It changes at step 64, by too little for any single step to show."""
    r = bw.unknown_function("r", lipschitz=0, prior=(-0.1, 0.1))
    plant = bw.Plant(
        {x: x + r(x)}, outputs={"y": x + v}, noise={v: (-0.1, 0.1)}, initial={x: (-1, 1)}
    )
    y = np.cumsum(np.where(np.arange(130) < 64, 0.01, 0.0))[:, None]
    with pytest.warns(ConflictWarning):
        bounds = bw.design(plant).compile().run(y)
    (row,) = np.flatnonzero(bounds.conflict)
    assert row > 64
    assert_between((bounds.lower[row:], bounds.upper[row:]), y[row:])
    assert_between([end[row:] for end in bounds["r"]], 0)
    assert width(bounds["r"])[row + 1] >= 0.2 and width(bounds["r"])[-1] < 0.05


def test_a_sample_pairs_a_state_with_the_next_one():
    """As published, x+ = x / 2 from x = 1 teaches r(1) = 1."""
    r = bw.unknown_function("r", lipschitz=1, prior=(-2, 2))
    plant = bw.Plant({x: r(x)}, outputs={"y": x}, initial={x: (1, 1)})
    observer = bw.design(plant).compile()
    observer.run([[1], [0.5], [0.25]])
    np.testing.assert_allclose(observer.learned("r")([1, 0.5]), [[0.5, 0.25]] * 2, atol=1e-9)


def test_a_full_pool_forgets_soundly():
    r = bw.unknown_function("r", lipschitz=1, prior=(-1, 1))
    observer = bw.design(static(r)).compile()
    points = np.append(40, np.arange(POOL_CONES + 20) * 0.05)[:, None]
    observer.run(0.5 * np.sin(points), points)
    ends = observer.learned("r")(points)
    assert_between(ends, 0.5 * np.sin(points[:, 0]))
    # Each side forgets just what it has no room for, and never the far point, which came early.
    for end, sign in zip(ends, (-1, 1), strict=True):
        forgotten = sign * (end - 0.5 * np.sin(points[:, 0])) > 0.01 + 1e-9
        assert 0 < forgotten.sum() <= len(points) - (POOL_CONES - 1) and not forgotten[0]


@pytest.mark.parametrize("reach", [1e9, 1.7e308])
def test_a_domain_too_large_for_a_grid_still_learns(reach):
    r = bw.unknown_function("r", lipschitz=1, prior=(-2, 2))
    observer = bw.design(static(r, domain={u: (-reach, reach)})).compile()
    observer.run([[1.0]], [[0.0]])
    expected = [[0.99, 0.49], [1.01, 1.51]]
    np.testing.assert_allclose(observer.learned("r")([0, 0.5]), expected, atol=1e-9)


def test_a_function_in_an_ode_is_learned_soundly():
    """x' = 0.3 - 0.5 x + u has a closed form."""
    r = bw.unknown_function("r", lipschitz=0.5, prior=(-2, 2))
    plant = bw.Plant.continuous(
        {x: r(x) + u},
        dt=0.05,
        outputs={"y": x + v},
        inputs=[u],
        noise={v: (-0.001, 0.001)},
        initial={x: (-1, 1)},
        domain={x: (-2, 2), u: (-1, 1)},
    )
    drive, states = 0.5 * np.sin(np.arange(25) / 5)[:, None], [np.array([0.2])]
    for push in drive[:-1]:
        rest = (0.3 + push) / 0.5
        states.append(rest + (states[-1] - rest) * np.exp(-0.025))
    observer, states = bw.design(plant).compile(), np.array(states)
    assert_holds(observer.run(states + 0.00099 * (-1) ** np.arange(25)[:, None], drive), states)
    points = np.linspace(-2, 2, 81)
    assert_between(observer.learned("r")(points), 0.3 - 0.5 * points)
    assert width(observer.learned("r")(states)).mean() < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": bw.Samples([0, 5, 0.1], [0, 0, 0.5])}, "samples 0 and 2 of 'r' contradict"),
        ({"samples": bw.Samples([0], [3])}, "sample 0 of 'r' has the value 3, outside the prior"),
        ({"samples": bw.Samples([[0, 0]], [0])}, "samples have 2 arguments"),
        ({"samples": ([0], [0])}, r"Samples\(points, values\)"),
        ({"lipschitz": -1}, "not negative"),
        ({"lipschitz": []}, "one Lipschitz constant"),
        ({"lipschitz": np.inf}, "Lipschitz constant of 'r'"),
        ({"lipschitz": [[1, 2], [3]]}, "Lipschitz constant of 'r'"),
        ({"prior": (0, np.inf)}, "prior of 'r'"),
    ],
)
def test_a_bad_function_is_refused(options, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.unknown_function("r", **{"lipschitz": 1, "prior": (-1, 1), **options})


@pytest.mark.parametrize(
    "arguments", [([0, 1], [0]), ([0], [np.nan]), ([0], [0], -1), ([0], ["a"]), (0, 0)]
)
def test_bad_samples_are_refused(arguments):
    with pytest.raises(bw.BoundwiseError, match="Samples"):
        bw.Samples(*arguments)


# ---- The contraction


def test_a_sum_narrows_a_state_that_it_does_not_determine_alone():
    """The published update leaves x as it was."""
    plant = bw.Plant({x: x, z: z}, outputs={"y": x + z}, initial={x: (-5, 5), z: (-0.1, 0.1)})
    bounds = bw.design(plant).compile().step([0.0])
    np.testing.assert_allclose([bounds.lower, bounds.upper], [[-0.1] * 2, [0.1] * 2])


def test_the_linear_contraction_separates_outputs_that_mix_states(monkeypatch):
    """Each output alone says nothing of this box, and without a domain no row reads the cubes."""

    def outputs(a, b):
        return [a + b + a**3 / 30, a - b + b**3 / 30]

    errors = sp.symbols("v1 v2")
    plant = bw.Plant(
        {x: x, z: z},
        outputs={f"y{i}": reading + errors[i] for i, reading in enumerate(outputs(x, z))},
        noise=dict.fromkeys(errors, (-0.001, 0.001)),
        initial={x: (-1, 1), z: (-1, 1)},
    )
    design, rng = bw.design(plant, window=1), np.random.default_rng(0)
    observer = design.compile()
    for noise in NOISES * 5:
        state = rng.uniform(-1, 1, 2)
        bounds = observer.run(outputs(*state) + 0.000999 * draw(rng, (4, 2), noise))
        assert_holds(bounds, state)
        # x = (y0 + y1) / 2 - (x^3 + z^3) / 60 - (v1 + v2) / 2, and z is alike.
        assert bounds.width[0].max() <= 4 / 60 + 0.002 + 1e-6

    monkeypatch.setattr(contraction, "MOST_MIXED", 0)
    without = interpreted(design, lambda _: print_module(design._pipeline.program()))
    assert without.step([0.0, 0.0]).width.min() > 1


# ---- The published certificate's errors


def scalar(dynamics, output):
    noise = {w: (-0.5, 0.5), v: (-0.1, 0.1)}
    return bw.design(
        bw.Plant({x: dynamics}, outputs={"y": output}, noise=noise, initial={x: (0, 0)})
    )


def test_the_steady_width_is_a_geometric_sum():
    np.testing.assert_allclose(scalar(0.9 * x + w, v).steady_width, [10], rtol=1e-4)


def test_a_norm_of_one_certifies_nothing():
    assert not scalar(x + w, v).certified


def test_a_reading_leaves_its_noise_in_the_width():
    np.testing.assert_allclose(scalar(x + w, x + v).steady_width, [0.2], rtol=1e-4)


def test_a_prediction_takes_opposite_corners_of_the_updated_box():
    plant = bw.Plant({x: -x}, outputs={"y": x + v}, noise={v: (-0.1, 0.1)}, initial={x: (0, 1)})
    bounds = bw.design(plant).compile().run([[0.5], [np.nan]])
    np.testing.assert_allclose([bounds.lower[1], bounds.upper[1]], [[-0.6], [-0.4]])
