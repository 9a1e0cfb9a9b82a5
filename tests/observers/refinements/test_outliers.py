"""Sensors with outliers: the premise, its marks and conflicts, and every way to run such a plant."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_array_equal
from support.c import c_observer
from support.carts import half_steps
from support.harness import assert_holds, assert_same_bits

import boundwise as bw
from boundwise.cli.main import main
from boundwise.codegen.machine.loading import import_observer

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")

level, rate, w, r, v, e = sp.symbols("level rate w r v e")
AT_MOST, WITHIN, STEPS = 2, 10, 45
WRONG = [8, 9, 18, 19, 33]
TANK = """\
import sympy as sp
import boundwise as bw
level, rate, w, r, v, e = sp.symbols("level rate w r v e")
plant = bw.Plant(
    {level: level / 2 + rate + w, rate: rate / 2 + r},
    outputs={"flow": rate + e, "sonar": level + v},
    noise={w: (-0.01, 0.01), r: (-0.01, 0.01), v: (-0.02, 0.02), e: (-0.1, 0.1)},
    initial={level: (0, 2), rate: (0, 1)},
    outliers={"sonar": bw.Outliers(at_most=2, within=10)},
)
"""


def tank(outliers=None, inflow=0):
    return bw.Plant(
        {level: level / 2 + rate + w + inflow, rate: rate / 2 + r},
        outputs={"flow": rate + e, "sonar": level + v},
        noise={w: (-0.01, 0.01), r: (-0.01, 0.01), v: (-0.02, 0.02), e: (-0.1, 0.1)},
        initial={level: (0, 2), rate: (0, 1)},
        outliers={"sonar": bw.Outliers(AT_MOST, WITHIN)} if outliers is None else outliers,
    )


@cache
def design(kind="plain", **options):
    models = {
        "plain": tank,
        "joint": lambda: tank({("sonar", "flow"): bw.Outliers(AT_MOST, WITHIN)}),
        "modes": lambda: bw.Modes({"leak": tank(inflow=-0.004), "true": tank()}),
        "network": lambda: bw.Network(
            tank(), sensors={"a": ["sonar"], "b": ["flow"]}, hears={"a": ["b"], "b": ["a"]}
        ),
    }
    return bw.design(models[kind](), **options)


def tank_run(wrong=WRONG, size=50.0):
    """The noise is at its corners."""
    signs = 0.999 * np.random.default_rng(0).choice([-1, 1], (STEPS, 4))
    x = [np.array([1.0, 0.5])]
    for push in 0.01 * signs[1:, :2]:
        x.append([[0.5, 1], [0, 0.5]] @ x[-1] + push)
    y = np.array(x)[:, ::-1] + [0.1, 0.02] * signs[:, 2:]
    y[wrong, 1] += size
    return np.array(x), y


def marks_of(wrong):
    return np.outer(np.isin(range(STEPS), wrong), [False, True])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bw.Outliers(5, 5), r"at_most=5, within=5.*Give an at_most below within"),
        (lambda: bw.Outliers(-1, 5), "at_most"),
        (lambda: bw.Outliers(0.03, 100), "at_most"),
        (lambda: bw.Outliers(1, np.nan), "within"),
        (lambda: bw.Outliers(64, 1000), "63.*shorter window"),
        (lambda: tank({"sonnar": bw.Outliers(1, 5)}), "in outliers.*'sonnar'.*'sonar'"),
        (lambda: tank({"sonar": (1, 5)}), r"'sonar'.*boundwise.Outliers\(at_most="),
        (lambda: tank(bw.Outliers(1, 5)), "outliers must be a dict"),
        (lambda: tank({(): bw.Outliers(1, 5)}), "empty key"),
        (
            lambda: tank(dict.fromkeys(["flow", ("flow", "sonar")], bw.Outliers(1, 5))),
            "two entries for 'flow'",
        ),
        (lambda: bw.design(tank(), gain=np.eye(2)), "'sonar'.*Leave gain out"),
        (
            lambda: bw.Network(
                tank({("flow", "sonar"): bw.Outliers(1, 5)}), sensors={0: "flow"}, hears={0: []}
            ),
            "agent 0 has only some of 'flow', 'sonar'",
        ),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        build()


def test_an_allowance_of_none_is_a_trusted_sensor():
    assert tank({"sonar": bw.Outliers(0, 10)})._system.digest == tank({})._system.digest
    assert tank()._system.digest != tank({"sonar": bw.Outliers(2, 11)})._system.digest


@pytest.mark.parametrize("kind", ["plain", "joint", "modes", "network"])
@pytest.mark.parametrize("size", [0.06, -0.06, 50, -1e12, 1.7e308])
def test_the_truth_is_held_and_only_outliers_are_marked(kind, size):
    x, y = tank_run(size=size)
    bounds = design(kind).compile().run(y)
    for part in (bounds, *bounds.agents.values()):
        assert_holds(part, x)
    assert (bounds.outliers <= marks_of(WRONG)).all()
    assert abs(size) < 1 or (bounds.outliers == marks_of(WRONG)).all()


def test_the_good_readings_narrow_the_bounds_only_through_the_set():
    _, y = tank_run()
    silent = y * [1, np.nan]
    used, unused = (design(adaptive=choice).compile() for choice in ("auto", False))
    assert_array_equal(unused.run(y).width, unused.run(silent).width)
    assert_array_equal(unused.run(y).outliers, marks_of(WRONG))
    assert used.run(y).width[2:8, 0].sum() < 0.8 * used.run(silent).width[2:8, 0].sum()


@pytest.mark.parametrize("adaptive", [True, False])
def test_one_outlier_too_many_is_a_conflict_wherever_the_window_lies(adaptive):
    observer = design(adaptive=adaptive).compile()
    for first in range(3, 3 + WITHIN):
        x, y = tank_run([first, first + 4, first + WITHIN])
        assert_holds(observer.run(y), x)
        last = first + WITHIN - 1
        bounds = observer.run(tank_run([first, first + 4, last])[1])
        assert np.flatnonzero(bounds.conflict).tolist() == [last]
        assert "sonar" in bounds.explain() and "utliers" in bounds.explain()


def test_the_allowance_starts_afresh_after_a_conflict():
    x, y = tank_run([10, 11, 12, 13, 14, 25, 26])
    bounds = design().compile().run(y)
    assert np.flatnonzero(bounds.conflict).tolist() == [12]
    assert ((bounds.lower <= x) & (x <= bounds.upper)).all()
    assert np.isinf(bounds.width[14, 0]) and bounds.width[20:, 0].max() < 0.2


def test_a_hidden_state_that_stays_infinite_after_a_conflict_is_told_to_get_a_domain():
    def run(domain):
        plant = bw.Plant(
            {level: level + rate, rate: rate + r},
            outputs={"sonar": level + v},
            noise={r: (-0.001, 0.001), v: (-0.02, 0.02)},
            initial={level: (-1, 1), rate: (-1, 1)},
            domain=domain,
            outliers={"sonar": bw.Outliers(1, 10)},
        )
        return bw.design(plant).compile().run(50.0 * np.isin(range(STEPS), [10, 11]))

    with pytest.warns(bw.BoundwiseWarning, match="Give 'level', 'rate' a range in domain="):
        run({})
    bounds = run({rate: (-1, 1)})
    assert bounds.conflict.sum() == 1 and bounds.width[-1].max() < 0.2


def test_rows_without_a_reading_do_not_count():
    _, y = tank_run([5, 6, 40])
    y[8:36, 1] = np.nan
    assert np.flatnonzero(design().compile().run(y).conflict).tolist() == [40]


def test_outputs_that_fail_together_count_once():
    x, y = tank_run()
    y[WRONG, 0] -= 30
    bounds = design("joint").compile().run(y)
    assert_holds(bounds, x)
    assert bounds.outliers[WRONG].all() and bounds.outliers.sum() == 2 * len(WRONG)
    y[10, 0] = 30
    assert design("joint").compile().run(y).conflict.argmax() == 10


def test_one_sensor_may_read_independent_parts():
    plant = bw.Plant(
        {level: level + w, rate: rate + r},
        outputs={"a": level + v, "b": rate + e},
        noise=dict.fromkeys([w, r], (-1e-3, 1e-3)) | dict.fromkeys([v, e], (-0.1, 0.1)),
        initial={level: (-5, 5), rate: (-5, 5)},
        outliers={("a", "b"): bw.Outliers(1, 6)},
    )
    y = np.zeros((40, 2))
    y[::2, 0], y[1::2, 1] = np.nan, np.nan
    y[::6, 1] = 3  # Every third reading of b, and every sixth of the sensor.
    bounds = bw.design(plant).compile().run(y)
    assert_holds(bounds, np.zeros(2))
    assert bounds.width[-1].max() < 0.3


@pytest.mark.parametrize("kind", ["plain", "modes", "network"])
def test_c_gives_the_same_bits_and_marks(kind):
    _, y = tank_run([*WRONG, 34, 35])
    bounds = design(kind).compile().run(y)
    assert bounds.conflict.any() and bounds.outliers.any()
    assert_same_bits(c_observer(design(kind)).run(y), bounds)


def test_lanes_and_the_modules_own_functions_give_the_same_marks():
    logs = np.array([tank_run([k, k + 1, 14])[1] for k in range(9)])
    expected = [design(adaptive=False).compile().run(y) for y in logs]
    batch = design(adaptive=False).compile(specialize=True).run_batch(logs)
    assert batch.conflict.any()
    for name in ("lower", "upper", "conflict", "outliers"):
        assert_array_equal(getattr(batch, name), [getattr(run, name) for run in expected])
    module, (_, y) = import_observer(design(adaptive=False)._module_text()), tank_run()
    assert_array_equal(module.run(y).outliers, marks_of(WRONG))
    state = module.init()
    for row, marks in zip(y, marks_of(WRONG), strict=True):
        module.step(state, row, np.empty(0))
        assert_array_equal(module.outliers(state), marks)


def test_a_pickle_keeps_the_count_of_outliers():
    observer, (_, y) = design(adaptive=False).compile(), tank_run([5, 6, 9])
    for row in y[:9]:
        observer.step(row)
    assert pickle.loads(pickle.dumps(observer)).step(y[9]).conflict


@pytest.mark.parametrize("kind", ["plain", "modes", "network"])
def test_a_handover_at_every_half_step_gives_the_same_bits(kind, tmp_path):
    (_, y), u = tank_run([*WRONG, 20]), [None] * STEPS
    steady, moving, other = (design(kind).compile() for _ in range(3))
    expected, records = half_steps(steady, y, u, 0, 60), []
    for half in range(60):
        records += [*half_steps(moving, y, u, half, half + 1)]
        moving.save(tmp_path / "saved")
        other.reset()
        other.restore(tmp_path / "saved")
        moving, other = other, moving
    assert np.array(records).tobytes() == expected.tobytes()


@pytest.mark.parametrize("halves", [17, 18, 19])
@pytest.mark.parametrize("adaptive", [True, False])
def test_another_design_takes_over_in_a_burst(halves, adaptive, tmp_path):
    (x, y), u = tank_run(size=0.06), [None] * STEPS
    first, second = (design(adaptive=choice).compile() for choice in (adaptive, not adaptive))
    half_steps(first, y, u, 0, halves)
    first.save(tmp_path / "saved")
    second.restore(tmp_path / "saved")
    if halves % 2:
        second.predict()
    for k in range((halves + 1) // 2, STEPS):
        assert_holds(second.step(y[k]), x[k])


def test_lone_agents_give_the_networks_bounds_and_keep_a_mark_over_a_restore(tmp_path):
    _, y = tank_run()
    whole = design("network").compile().run(y).agents["a"]
    a, b = (design("network").agent(name).compile() for name in "ab")
    for k, (flow, sonar) in enumerate(y):
        a.update([sonar]), b.update([flow])
        a.save(tmp_path / "saved")
        a.restore(tmp_path / "saved")
        to_a, to_b = b.message(), a.message()
        bounds, _ = a.receive(to_a), b.receive(to_b)
        assert_array_equal([bounds.lower, bounds.upper], [whole.lower[k], whole.upper[k]])
        assert bounds.outliers.tolist() == [k in WRONG]
        a.predict(), b.predict()


def test_the_report_lists_the_premise_and_certifies_as_without_the_sensor():
    text = " ".join(str(design().report).split())
    assert "At most 2 of any 10 consecutive readings of 'sonar' are wrong" in text
    assert "narrow nothing" not in text
    assert "readings of 'sonar' narrow nothing" in " ".join(
        str(design(adaptive=False).report).split()
    )
    # Unread, the level settles at 2 (0.04 + 0.02), where the rate does at 2 (0.02).
    assert design().steady_width == pytest.approx([0.12, 0.04], rel=0.02)
    assert bw.design(tank({})).steady_width[0] < 0.041


def test_no_mode_is_said_to_fall_by_a_reading_that_may_be_wrong():
    def claim(outliers):
        modes = bw.Modes({"true": tank(outliers), "flood": tank(outliers, inflow=5)})
        return "the observer rules out" in " ".join(str(bw.design(modes).report).split())

    assert claim({}) and not claim(None)


def test_the_command_line_writes_marks_and_warns_of_unused_readings(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.py").write_text(TANK)
    pd.DataFrame(tank_run()[1], columns=["flow", "sonar"]).to_csv("log.csv", index=False)
    for options in ([], ["--adaptive", "off"], ["--window", "2"]):
        assert main(["run", "tank.py", "log.csv", "-o", "out.csv", *options]) == 0
        table, warning = pd.read_csv("out.csv"), " ".join(capfd.readouterr().err.split())
        assert table.columns[-1] == "sonar_outlier" and "flow_outlier" not in table
        assert np.flatnonzero(table.sonar_outlier).tolist() == WRONG
        assert ("'sonar'" in warning and "--adaptive on" in warning) == bool(options), warning


def test_a_plot_marks_the_outliers_and_keeps_to_the_scale_of_the_bounds():
    axes = design().compile().run(tank_run()[1]).plot().axes[0]
    (marks,) = (line for line in axes.lines if line.get_label() == "outlier")
    assert marks.get_xdata().tolist() == WRONG
    assert axes.get_ylim()[1] < 3
