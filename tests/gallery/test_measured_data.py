"""The adaptive set on public logs, against their reference columns."""

import runpy
from functools import partial

import numpy as np
from support.harness import ROOT, assert_holds
from support.public_data import data_file

import boundwise as bw


def read_log(name):
    log = np.genfromtxt(data_file(name), delimiter=",", names=True)
    return lambda *names: np.column_stack([log[name] for name in names])


def test_a_swinging_pendulum_narrows_its_gravity():
    plant = runpy.run_path(data_file("pendulum/plant_with_constants.py"))["plant"]
    columns = read_log("pendulum/pendulum.csv")
    bounds = bw.design(plant).compile().run(columns("theta"))
    # With these gravity and friction constants, the reference meets the model on every row.
    constants = np.tile([63.99, 0.055], (len(bounds.lower), 1))
    assert_holds(bounds, np.c_[columns("theta_ref", "omega_ref"), constants])
    lower, upper = bounds["gravity"]
    assert upper[-1] - lower[-1] <= 7


def test_radio_ranges_bound_a_mowers_place_and_heading():
    plant = runpy.run_path(data_file("plaza/plant.py"))["plant"]
    columns = read_log("plaza/mower.csv")
    observer = bw.design(plant).compile()  # Over this many rows, compiling pays.
    bounds = observer.run(columns(*plant.outputs), columns("duration", "distance", "turn"))
    assert_holds(bounds, columns("x_ref", "y_ref", "heading_ref"))
    medians = np.median(bounds.width[len(bounds.width) // 10 :], axis=0)
    assert (medians <= [9.7, 9.4, 2.1]).all(), medians


def test_a_cells_charge_is_found_halfway_through_a_drive_with_outliers_in_its_voltage():
    columns = read_log("cell/cell.csv")
    y, u, charge = (columns(name)[3000:] for name in ("voltage", "current", "soc_ref"))
    bounds = bw.load(ROOT / "generated/cell.py").run(y, u)
    lower, upper = bounds["soc"]
    assert not bounds.conflict.any()
    assert ((lower <= charge[:, 0]) & (charge[:, 0] <= upper)).all()
    assert np.median((upper - lower)[len(y) // 10 :]) <= 0.056


def test_the_allowance_that_calibrate_suggests_holds_a_robot_in_its_maze(monkeypatch):
    file = runpy.run_path(data_file("labyrinth/plant.py"))
    log = np.genfromtxt(data_file("labyrinth/robot.csv"), delimiter=",", names=True)
    build, tight = file["build"], (-0.15, 0.4)  # 143 of the ranges are further off.
    suggested = bw.calibrate(build(tight), log, adaptive=False).outliers
    for n, (x, y) in file["ANCHORS"].items():
        errors = log[f"range{n}"] - np.hypot(log["x_ref"] - x, log["y_ref"] - y)
        wrong = ((errors < tight[0]) | (errors > tight[1]))[~np.isnan(errors)]
        allowed = suggested[f"range{n}"]
        assert np.convolve(wrong, np.ones(allowed.within)).max() == allowed.at_most
    monkeypatch.setattr(bw, "Plant", partial(bw.Plant, outliers=suggested))
    bounds = bw.design(build(tight)).compile().run(log)
    assert_holds(bounds, np.column_stack([log["x_ref"], log["y_ref"], log["heading_ref"]]))
