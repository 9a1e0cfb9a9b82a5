"""`calibrate`: the scales against exact answers, the residuals, and the command."""

import re
import sys
from dataclasses import astuple
from itertools import product

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib.figure import Figure
from support import carts, harness

import boundwise as bw
from boundwise import progress
from boundwise.cli.main import main
from boundwise.modeling.expressions.graph import symbolic
from boundwise.noise.allowances import allowance

x, z, u, p, w, v, v2 = sp.symbols("x z u p w v v2")
LEVEL = """\
import sympy as sp
import boundwise as bw
x, u, w, v = sp.symbols("x u w v")
plant = bw.Plant({x: u + w}, outputs={"y": x + v}, inputs=[u], dt=0.5,
    noise={w: (-0.1, 0.1), v: (-0.2, 0.4)}, initial={x: (-9, 9)})
"""


def level():
    """Its reading less the last input is w + v, so each scale follows from the extreme readings."""
    exec(LEVEL, names := {})
    return names["plant"]


def assert_just_below(found, exact):
    assert exact / 1.01 <= found <= exact


def words(result):
    return " ".join(str(result).split())


def test_noise_at_twice_its_corners_gives_a_scale_near_two():
    declared = harness.example("pendulum").plant
    system = declared._system
    doubled = bw.Plant(
        {state.symbol: symbolic(node) for state, node in system.dynamics.items()},
        outputs={name: symbolic(node) for name, node in system.outputs.items()},
        noise={noise.symbol: (2 * a, 2 * b) for noise, (a, b) in system.noise.items()},
        initial={state.symbol: ends for state, ends in system.initial.items()},
    )
    truth = bw.simulate(doubled, 1000, x0=[1, 0], noise="corners")
    assert 1.8 <= bw.calibrate(declared, truth.y).scale <= 2


@pytest.mark.parametrize(
    ("extreme", "scale", "alone"),
    [
        (1.234, 1.234 / 0.5, {"w": 0.834 / 0.1, "v": 1.134 / 0.4}),
        (-0.617, 0.617 / 0.3, {"w": 0.417 / 0.1, "v": 0.517 / 0.2}),
        (0.211, 0.211 / 0.5, {"w": 0, "v": 0.111 / 0.4}),
        (7e4, 7e4 / 0.5, {"w": (7e4 - 0.4) / 0.1, "v": (7e4 - 0.1) / 0.4}),
        (3e-6, 3e-6 / 0.5, {"w": 0, "v": 0}),
        (0, 0, {"w": 0, "v": 0}),
    ],
)
def test_the_scales_are_just_below_the_exact_ones(extreme, scale, alone):
    result = bw.calibrate(level(), [0, np.nan, extreme, 0], np.zeros(4))
    assert_just_below(result.scale, scale)
    assert list(result.scales) == ["w", "v"]
    for name, exact in alone.items():
        assert_just_below(result.scales[name], exact)
    assert result.scales[v] == result.scales["v"]
    assert "nothing is proved" in words(result).lower()
    assert ("proved wrong" in words(result)) == (scale > 0)
    assert "no reference columns, such as 'x_true'" in words(result)


def test_a_conflict_late_in_a_long_log_is_placed():
    y = np.zeros(120)
    y[111] = 2.001
    result = bw.calibrate(level(), y, 0)
    assert_just_below(result.scale, 4.002)
    assert "step 111 is a conflict" in words(result)


def test_a_range_without_zero_is_stretched_about_its_middle():
    plant = bw.Plant({x: x}, outputs={"y": x * v}, noise={v: (0.9, 1.1)}, initial={x: 2})
    assert_just_below(bw.calibrate(plant, [2, 2.5002, 1.9]).scale, 2.501)


def test_a_noise_that_cannot_help_has_an_infinite_scale():
    plant = bw.Plant(
        {x: x + w},
        outputs={"a": x + v, "b": x + v2},
        noise=dict.fromkeys([w, v, v2], (-1, 1)),
        initial={x: (-9, 9)},
    )
    result = bw.calibrate(plant, [[0, 5.01], [4, 5]])
    assert result.scales["w"] == np.inf
    assert_just_below(result.scales["v"], 4.01)
    assert "widening that noise alone does not help" in words(result)


def test_no_noise_excuses_an_input_outside_its_domain():
    plant = carts.cart(domain={carts.u: (-1, 1)})
    result = bw.calibrate(plant, np.zeros((2, 2)), [0, 3], window=1)
    assert result.scale == np.inf
    assert re.search("Scale inf.*step 1 is a conflict.*'u'", words(result))


@pytest.mark.parametrize("kind", ["modes", "network"])
def test_two_sensors_of_a_network_or_of_modes(kind):
    def plant(push):
        noise = dict.fromkeys([v, v2], (-1, 1))
        outputs = {"a": x + v, "b": x + v2}
        return bw.Plant({x: x + push}, outputs=outputs, noise=noise, initial={x: (-9, 9)})

    if kind == "modes":
        model = bw.Modes({"still": plant(0), "moving": plant(20)})
    else:
        sensors, hears = {1: ["a"], 2: ["b"]}, {1: [2], 2: [1]}
        model = bw.Network(plant(0), sensors=sensors, hears=hears)
    result = bw.calibrate(model, {"a": [0, 0], "b": [0, 5.01], "x_true": [1, 1]})
    assert_just_below(result.scale, 5.01 / 2)
    assert ("Residuals need the true mode" in words(result)) == (kind == "modes")


def test_a_reading_that_wraps():
    plant = bw.Plant(
        {x: x}, outputs={"y": x + v}, noise={v: (-1, 1)}, initial={x: 359}, periods={"y": 360}
    )
    result = bw.calibrate(plant, {"y": [358, 2.01], "x_true": [359, 359]})
    assert_just_below(result.scale, 3.01)
    np.testing.assert_allclose(result.output_residuals["y"], [-1, 3.01])


def test_an_angles_residual_wraps():
    plant = bw.Plant(
        {x: x + w}, outputs={"y": sp.sin(x)}, noise={w: (-1, 1)}, initial={x: 3}, angles=[x]
    )
    turned = np.array([3, 3.2 - 2 * np.pi])
    result = bw.calibrate(plant, {"y": np.sin(turned), "x_true": turned}, adaptive=False)
    assert_just_below(result.scale, 0.2)
    np.testing.assert_allclose(result.state_residuals["x"], [0.2, np.nan])


def test_the_outliers_that_a_plant_allows_need_no_wider_noise():
    plant = bw.Plant(
        {x: x},
        outputs={"y": x + v},
        noise={v: (-1, 1)},
        initial={x: 0},
        outliers={"y": bw.Outliers(1, 10)},
    )
    assert_just_below(bw.calibrate(plant, [0, 90, 0, 2.505, 0]).scale, 2.505)


def level_log():
    """With a gap at step 3, a missing reading, and outliers on the steps 5 and 30."""
    steps = np.arange(40)
    process, sensor = 0.05 * np.sin(steps), 0.1 * np.cos(steps)
    sensor[[5, 30]] = 0.8, -0.3
    sensor[9] = np.nan
    state = np.append(0, (steps / 10 + process)[:-1])
    log = pd.DataFrame({"time": steps / 2, "y": state + sensor, "u": steps / 10, "x_ref": state})
    process[[2, 3, 39]] = sensor[3] = np.nan
    return log.drop(3), process, sensor


@pytest.mark.filterwarnings("ignore:.*has no value")
def test_the_residuals_are_the_noise_that_made_the_log(tmp_path):
    log, process, sensor = level_log()
    parts = log[["time", "y"]], log[["time", "u", "x_ref"]]
    for result in (
        bw.calibrate(level(), *parts),
        bw.calibrate(level(), [*parts]),
        bw.calibrate(level(), log.rename(columns={"x_ref": "dip"}), columns={"x_true": "dip"}),
        bw.calibrate(level(), log),
    ):
        np.testing.assert_allclose(result.state_residuals[x], process, atol=1e-12)
        np.testing.assert_allclose(result.output_residuals["y"], sensor, atol=1e-12)
    text = words(result)
    assert "output y 38 0.8 0.8 0.8" in text
    assert "prove nothing" in text
    # The outliers are 25 steps apart, and one of the steps between has no reading.
    assert "declared (-0.2, 0.4) 2 Outliers(at_most=1, within=24)" in text
    assert "outliers={ 'y': bw.Outliers(at_most=1, within=24), }" in text
    assert result.outliers == {"y": bw.Outliers(1, 24)}

    panel = result.plot(path=tmp_path / "residuals.png").axes[1]
    outside = next(line for line in panel.lines if line.get_label() == "outside").get_xydata()
    np.testing.assert_allclose(outside[[5, 30]], [[5, 0.8], [30, -0.3]])
    assert (tmp_path / "residuals.png").stat().st_size


def test_a_range_that_varies_and_equations_that_lack_a_reference():
    plant = bw.Plant(
        {x: x, z: p * z},
        outputs={"y": x + (1 + u) * v, "root": sp.sqrt(x) + v2},
        inputs=[u],
        noise=dict.fromkeys([v, v2], (-1, 1)),
        parameters={p: (0, 1)},
        initial={x: (-9, 9), z: (0, 1)},
    )
    log = {"y": [2, 2, 2, 2], "root": [0] * 4, "u": [0, 3, 3, 0], "x_true": [0, 0, -1, np.nan]}
    text = words(bw.calibrate(plant, log, adaptive=False))
    assert "declared varies by row 1 " in text
    assert "'next z' has no residuals: it needs 'p_true', 'z_true'" in text
    assert "'output root' has no value on 1 of the rows" in text
    assert "1 of the readings of 'y'" in text


def test_uneven_steps_and_time():
    t = sp.Symbol("t")
    plant = bw.Plant.continuous(
        {x: 2 * t + w}, outputs={"y": x}, noise={w: (-1, 1)}, initial={x: 0}, time=t
    )
    stamps, drift = np.array([0, 1, 1.25, 3]), np.array([0, 0, 0.7501, 0.7501])
    state = stamps**2 + drift
    result = bw.calibrate(plant, {"y": state, "x_true": state}, time=stamps)
    assert 2.9 <= result.scale <= 0.7501 / 0.25
    np.testing.assert_allclose(result.state_residuals["x"], [0, 0.7501, 0, np.nan], atol=1e-9)


def test_delays():
    plant = bw.Plant(
        {x: bw.delay(u, 2, initial=0) + w},
        outputs={"y": bw.delay(x, 1, initial=0) + v},
        inputs=[u],
        noise=dict.fromkeys([w, v], (-1, 1)),
        initial={x: 0},
    )
    log = {"y": [0, 0, 0, 0, 10.01], "u": [5, 6, 7, 8, 9], "x_true": [0, 0, 0, 5.5, 6]}
    result = bw.calibrate(plant, log, adaptive=False)
    assert_just_below(result.scale, 5.01 / 2)
    np.testing.assert_allclose(result.state_residuals["x"], [np.nan, np.nan, 0.5, 0, np.nan])
    np.testing.assert_allclose(result.output_residuals["y"], [np.nan, 0, 0, 0, 4.51])


def test_the_residuals_of_an_ode():
    plant = bw.Plant.continuous(
        {x: -(x**2) + w},
        outputs={"y": x + v},
        noise={w: (-1, 1), v: (-1, 1)},
        initial={x: 1},
        dt=0.01,
    )
    state = 1 / (1 + 0.01 * np.arange(5))
    state[-1] += 0.02
    result = bw.calibrate(plant, {"y": state, "x_true": state}, adaptive=False)
    np.testing.assert_allclose(result.state_residuals["x"], [0, 0, 0, 0.02, np.nan], atol=1e-10)
    assert re.search("declared (varies by row|\\(.*?\\)) 1 ", words(result))


@pytest.mark.parametrize(("seed", "share"), [*product(range(3), [0.003, 0.03, 0.2, 0.6])])
def test_an_allowance_holds_and_has_no_slack(seed, share):
    outside = np.random.default_rng(seed).random(2000) < share
    outside[100:103] = True
    at_most, within = astuple(allowance(outside))

    def most_in(window):
        return np.convolve(outside, np.ones(window, int), "valid").max()

    assert most_in(within) == at_most < min(within, 64)
    assert within == len(outside) or most_in(within + 1) > at_most


def test_no_allowance_for_none_or_for_too_long_a_burst():
    assert allowance(np.zeros(500, bool)) is None
    assert allowance(np.arange(500) < 64) is None
    assert allowance(np.arange(500) < 63) == bw.Outliers(63, 500)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv"], "use boundwise calibrate"),
        ([[0, 0]], "u is needed"),
        ([{"y": [0], "x_true": [0]}], "u is needed"),
        ([np.empty(0), np.empty(0)], "no rows"),
        ([[0] * 50 + [np.inf], 0], "'y' is infinite on row 50"),
    ],
)
def test_bad_logs_are_refused(arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.calibrate(level(), *arguments)


def test_a_misspelt_option_is_refused():
    with pytest.raises(bw.BoundwiseError, match="Did you mean 'adaptive'"):
        bw.calibrate(level(), [0], [0], adaptiv=False)


def test_there_is_no_plot_without_references():
    with pytest.raises(bw.BoundwiseError, match="no residuals to plot.*'x_true'"):
        bw.calibrate(level(), [0], [0]).plot()


def test_progress_shows_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    bw.calibrate(level(), [0, 1], [0, 0])
    assert re.search(r"Noise [wv] at [\d.]+, step 0", capsys.readouterr().err)


def test_the_command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "level.py").write_text(LEVEL)
    log = level_log()[0]
    log.rename(columns={"x_ref": "gauge"}).to_csv("log.csv", sep=";", decimal=",", index=False)
    command = ["calibrate", "level.py", "log.csv", "--decimal", ",", "--plot", "fit.png"]

    assert main(command) == 2
    assert "need reference columns such as 'x_true'" in capfd.readouterr().err
    assert main([*command, "--column", "x_true=gauge"]) == 0
    assert capfd.readouterr().out == f"{bw.calibrate(level(), log)}\n"
    assert (tmp_path / "fit.png").exists()


def test_a_shortfall_is_said_to_be_against_the_scaled_range():
    text = words(bw.calibrate(level(), [0, 1.234], [0, 0]))
    assert "its scaled noise falls short" in text and "declared noise" not in text


def test_a_log_that_nothing_checks_is_not_put_down_to_the_other_noises():
    plant = bw.Plant(
        {x: x + u},
        outputs={"y": x + v},
        unknown_inputs=[u],
        noise={v: (-1, 1)},
        initial={x: (-9, 9)},
    )
    text = words(bw.calibrate(plant, [0, 5, -3]))
    assert "Scale 0." in text and "does not check its readings" in text
    assert "other noises" not in text


def test_an_equation_without_noise_gets_a_panel_only_if_the_log_misses_it(tmp_path):
    plant = bw.Plant(
        {x: x + z / 10, z: z + w},
        outputs={"y": x + v},
        noise={w: (-0.1, 0.1), v: (-0.1, 0.1)},
        initial={x: (-1, 1), z: (-1, 1)},
    )
    truth = bw.simulate(plant, 20)
    log = {"y": truth.y[:, 0], "x_true": truth.x[:, 0], "z_true": truth.x[:, 1]}
    result = bw.calibrate(plant, log)
    figure = result.plot(path=tmp_path / "exact.png")
    assert [panel.get_ylabel() for panel in figure.axes] == ["next z", "output y"]
    assert "'next x'" in figure.get_supxlabel()
    assert result.plot(ax=Figure().subplots(3)).axes[0].get_ylabel() == "next x"
    log["x_true"] = log["x_true"].round(3)
    assert len(bw.calibrate(plant, log).plot(path=tmp_path / "missed.png").axes) == 3
