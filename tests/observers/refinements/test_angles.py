"""States that count modulo a turn: what is refused, and how a lost one is found again."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support.c import c_observer
from support.carts import half_steps
from support.compasses import TURN, assert_arcs_hold, compass, compass_run, heading, turn, v, w
from support.harness import assert_same_bits

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")

x, last, e = sp.symbols("x last e")
KINDS = ["plain", "set", "cells", "modes", "network"]


@cache
def design(kind="plain", **options):
    model = compass()
    if kind == "modes":
        model = bw.Modes({"slower": compass(-0.002), "true": model})
    if kind == "network":
        model = bw.Network(model, sensors={"a": [], "b": ["compass"]}, hears={"a": ["b"], "b": []})
    return bw.design(model, adaptive=kind == "set", cells=3 if kind == "cells" else None, **options)


def pair(next_heading=heading + w, next_x=x / 2, output=x, build=bw.Plant, **changes):
    arguments = {
        "outputs": {"y": output + v},
        "noise": {w: (-0.05, 0.05), v: (-0.1, 0.1)},
        "initial": {heading: (0, 1), x: (0, 1)},
        "angles": [heading],
    }
    return build({heading: next_heading, x: next_x}, **arguments | changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pair(next_x=x + heading), "equation for 'x' does not repeat in the angle"),
        (lambda: pair(next_x=sp.sin(heading / 2)), r"'heading', because of sin\(heading/2\)"),
        (lambda: pair(next_x=sp.sin(x * heading)), "equation for 'x'.*out of angles"),
        (lambda: pair(heading / 2), "equation for 'heading' does not repeat"),
        (lambda: pair(next_x=sp.Piecewise((1, heading > 0), (0, True))), "does not repeat"),
        (
            lambda: pair(next_x=bw.unknown_function("r", lipschitz=1, prior=(0, 1))(heading)),
            r"because of r\(heading\)",
        ),
        (lambda: pair(output=heading), r"periods=\{'y': 2 \* sympy.pi\}"),
        (lambda: pair(output=heading, periods={"y": 6.28}), "output 'y' does not repeat"),
        (lambda: pair(output=heading, periods={"y": 4 * sp.pi}), "output 'y' does not repeat"),
        (lambda: pair(build=bw.Plant.continuous, dt=0.1), "the derivative of 'heading'"),
        (lambda: pair(angles=["headng"]), "in angles.*'headng'.*'heading'"),
        (lambda: pair(angles={heading: 360}), "a list of states"),
        (lambda: pair(domain={heading: (0, 3)}), "'heading' has a domain of less than a turn"),
        (lambda: bw.Modes({0: pair(), 1: pair(angles=[])}), "whether 'heading' is an angle"),
        (lambda: bw.design(pair(), coordinates=[[1, 0], [1, 1]]), "'heading'.*a row of its own"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        build()


def test_what_repeats_is_accepted():
    pair(-heading + x, sp.tan(heading / 2) + x * sp.cos(3 * heading + x))
    pair(output=heading * 180 / np.pi, periods={"y": 360})
    pair(output=2 * heading, periods={"y": 2 * np.pi})
    bw.design(pair(), coordinates=[[1, 0], [0, 1]])


def test_a_domain_of_a_turn_does_not_cut_the_initial_arc():
    plant = compass(initial={heading: (-0.5, 0.5)}, domain={heading: (0, 2 * sp.pi)})
    truth, y, u = compass_run(start=-0.4)
    assert_arcs_hold(bw.design(plant, adaptive=False).compile().run(y, u), truth, [0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rate", "start"), [(0.3, 1.0), (-2.0, 3.1), (0.0, np.pi)])
def test_a_lost_heading_is_found_by_the_first_reading(kind, rate, start):
    truth, y, u = compass_run(rate, start)
    if not rate:  # It stays where a full turn has its two ends.
        truth[:], y[:] = np.pi, y * 0 + np.pi
    bounds = design(kind).compile().run(y, u)
    for part in (bounds, *bounds.agents.values(), *[*bounds.modes.values()][1:]):
        assert_arcs_hold(part, truth, [0])
        assert_allclose([part.lower[119, 0], part.upper[119, 0]], [-np.pi, np.pi])
        assert part.width[120:].max() < 0.21


def test_a_conflict_loses_the_heading_for_one_row():
    truth, y, u = compass_run()
    y[20] += 2
    bounds = design().compile().run(y, u)
    assert np.flatnonzero(bounds.conflict).tolist() == [20]
    assert bounds.width[20, 0] == pytest.approx(TURN) and bounds.width[21, 0] < 0.21
    assert ((truth - bounds.lower) % TURN <= bounds.width).all()


def test_a_compass_with_outliers_finds_the_heading_again():
    truth, y, u = compass_run()
    wrong = [0, 10, 20, 120, 130, 140]
    y[wrong] += np.c_[[3, 0.3, -1e9, 2, -0.3, 1]]
    plant = compass(outliers={"compass": bw.Outliers(1, 10)})
    bounds = bw.design(plant).compile().run(y, u)
    assert_arcs_hold(bounds, truth, [0])
    assert {140} <= {*np.flatnonzero(bounds.outliers)} <= {*wrong}
    assert bounds.width[145:].max() < 0.6


def test_an_angle_that_copies_another_is_not_related_to_it_across_a_recount():
    """Each is lost and found on its own, so last - heading can seem to be a whole turn."""
    plant = bw.Plant(
        {heading: heading + turn + w, last: heading + turn},
        outputs={"coarse": heading + v, "fine": last + e},
        inputs=[turn],
        noise={w: (-0.05, 0.05), v: (-1, 1), e: (-0.01, 0.01)},
        periods=dict.fromkeys(["coarse", "fine"], 2 * sp.pi),
        angles=[heading, last],
        initial=dict.fromkeys([heading, last], (-sp.pi, sp.pi)),
    )
    observer = bw.design(plant, adaptive=False, window=4).compile()
    for start in np.linspace(-3, 3, 7):
        truth = np.tile(start + 0.7 * np.arange(100)[:, None], 2)
        y = truth % TURN
        y[5:80] = np.nan
        y[80, 0] = np.nan
        assert_arcs_hold(observer.run(y, np.full(100, 0.7)), truth, [0, 1])


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("is_ode", [False, True])
def test_a_delayed_compass_finds_the_heading_again(is_ode, adaptive):
    truth, y, u = compass_run()
    plant = (bw.Plant.continuous if is_ode else bw.Plant)(
        {heading: turn + w + (0 if is_ode else heading)},
        dt=1,
        outputs={"compass": bw.delay(heading, 2, initial=(-4, 4)) + v},
        inputs=[turn],
        noise={w: (-0.05, 0.05), v: (-0.1, 0.1)},
        periods={"compass": 2 * sp.pi},
        angles=[heading],
        initial={heading: (1, 2)},
    )
    bounds = bw.design(plant, adaptive=adaptive).compile().run(y[:-2], u[2:])
    assert_arcs_hold(bounds, truth[2:], [0])
    assert bounds.width[119, 0] > 6.28 and bounds.width[130:].max() < 0.5


def test_a_lost_angle_leaves_the_other_states_their_relations():
    speed, r = sp.symbols("speed r")
    plant = bw.Plant(
        {heading: heading + speed, x: x + speed, speed: speed + r},
        outputs={"y": x + v},
        noise={r: (-0.01, 0.01), v: (-0.1, 0.1)},
        angles=[heading],
        initial={heading: (-4, 4), x: (-1, 1), speed: (-1, 1)},
    )
    lost = bw.design(plant, adaptive=False)
    widths = lost.compile().run(np.zeros(100)).width[-1]
    assert widths[0] > 6.28 and widths[2] <= 1.001 * lost.steady_width[2] < 0.5


def test_no_mode_is_said_to_fall_by_an_angle_that_may_be_recounted():
    def mode(offset):
        plain = {"output": sp.cos(heading) + offset, "noise": {w: (0, 0), v: (0, 0.001)}}
        return pair(next_x=x, initial={heading: (0.5, 7), x: (0, 1)}, **plain)

    text = " ".join(str(bw.design(bw.Modes({0: mode(0), 1: mode(3)})).report).split())
    assert "rules out '1' by step 0" in text


@pytest.mark.parametrize("kind", KINDS)
def test_c_gives_the_same_bits(kind):
    _, y, u = compass_run()
    y[20] += 2
    assert_same_bits(c_observer(design(kind)).run(y, u), design(kind).compile().run(y, u))


def test_each_lane_of_a_batch_counts_its_own_turns():
    runs = [compass_run(rate, seed=seed) for seed, rate in enumerate(np.linspace(-1, 1, 9))]
    _, y, u = map(np.array, zip(*runs, strict=True))
    for i, log in enumerate(y):
        log[40 - 4 * i : 40] = np.nan
    batch = design("modes").compile(specialize=True).run_batch(y, u)
    singles = [design("modes").compile().run(*log) for log in zip(y, u, strict=True)]
    for name in ("lower", "upper", "conflict"):
        assert_array_equal(getattr(batch, name), [getattr(run, name) for run in singles])


@pytest.mark.parametrize("halves", [41, 238, 241, 242])
@pytest.mark.parametrize(("first", "second"), [("plain", "set"), ("set", "cells"), ("set", "set")])
def test_another_design_takes_over_around_a_recount(halves, first, second, tmp_path):
    truth, y, u = compass_run()
    earlier, later = design(first).compile(), design(second).compile()
    half_steps(earlier, y, u, 0, halves)
    earlier.save(tmp_path / "saved")
    later.restore(tmp_path / "saved")
    if halves % 2:
        later.predict(u[halves // 2])
    for k in range((halves + 1) // 2, 130):
        bounds = later.step(y[k], u[k])
        assert_arcs_hold(bounds, truth[k], [0])
    assert bounds.width[0] < 0.21


def test_lone_agents_may_be_whole_turns_apart():
    truth, y, u = compass_run()
    network = bw.Network(
        compass(), sensors=dict.fromkeys("ab", "compass"), hears={"a": ["b"], "b": ["a"]}
    )
    a, b = (bw.design(network, adaptive=False).agent(name).compile() for name in "ab")
    for k in range(len(y)):
        a.update(y[k]), b.update(truth[k] % TURN)
        if k >= 120:
            bounds, other = a.receive(b.message()), b.receive(a.message())
            assert_arcs_hold(bounds, truth[k], [0])
            assert_allclose(bounds.width, other.width)
            assert other.lower - bounds.lower > 30
        a.predict(u[k]), b.predict(u[k])


def test_the_report_says_what_the_bounds_of_an_angle_mean():
    assert "Whole turns of 'heading' do not matter" in " ".join(str(design().report).split())


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_plot_draws_the_truth_within_an_unbroken_band(is_wrapped):
    truth, y, u = compass_run()
    bounds = design().compile().run(y, u)
    axes = bounds.plot(truth=truth % TURN if is_wrapped else truth).axes[0]
    (line,) = (line for line in axes.lines if line.get_label() == "truth")
    assert_allclose(np.exp(1j * line.get_ydata()), np.exp(1j * truth[:, 0]))
    steps = np.diff(line.get_ydata())
    assert abs(steps[:90]).max() < 0.4 and abs(steps[120:]).max() < 0.4
