"""The view in the plane of two states, and that of parameters."""

import math
from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from support.harness import ROOT

import boundwise as bw
from boundwise.cli.main import main
from boundwise.plotting.decimation import MOST_BINS
from boundwise.plotting.parameters import interval_text
from boundwise.plotting.plots import sketch_for

pytestmark = pytest.mark.filterwarnings("error", "ignore::boundwise.ConflictWarning")
POSE = ["x", "y", "heading"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def drive():
    """A robot on a circle, whose compass is off at first."""
    x, y, heading, w, v_x, v_y, v = sp.symbols("x y heading w v_x v_y v")
    plant = bw.Plant(
        {x: x + sp.cos(heading) / 5, y: y + sp.sin(heading) / 5, heading: heading + 0.1 + w},
        outputs={"east": x + v_x, "north": y + v_y, "compass": heading + v},
        noise={w: (-0.01, 0.01)} | dict.fromkeys([v_x, v_y, v], (-0.1, 0.1)),
        initial={x: (-1, 1), y: (-1, 1), heading: (-sp.pi, sp.pi)},
        periods={"compass": 2 * sp.pi},
        angles=[heading],
    )
    truth = bw.simulate(plant, 55, x0=[0, 0, 2])
    truth.y[:3, 2] = np.nan
    observer = bw.design(plant, window=1).compile()
    return observer.run(truth.y), truth, observer


@cache
def tank():
    h, gain, v = sp.symbols("h gain v")
    plant = bw.Plant(
        {h: h / 2 + gain},
        outputs={"level": h + v},
        noise={v: (-0.01, 0.01)},
        parameters={gain: (1, 9)},
        initial={h: (0, 5)},
    )
    truth = bw.simulate(plant, 40, parameters={"gain": 2.5})
    return bw.design(plant).compile().run(truth.y), truth


def with_ends(lower, upper, **metadata):
    """Bounds of the robot that have those ends."""
    origin = drive()[0]._origin
    origin = replace(origin, y=None, u=None, metadata=replace(origin.metadata, **metadata))
    bounds = bw.Bounds(np.zeros((len(lower), *drive()[0]._records.shape[1:])), origin)
    bounds.lower[:], bounds.upper[:] = lower, upper
    return bounds


def boxes_of(axes):
    """Each as (left, bottom, right, top)."""
    return np.array([path.get_extents().extents for path in axes.collections[0].get_paths()])


def rows_of(axes, bounds):
    ends = np.hstack([bounds.lower[:, :2], bounds.upper[:, :2]])
    return [int(np.flatnonzero((ends == box).all(axis=1))[0]) for box in boxes_of(axes)]


def line(axes, label):
    (found,) = [artist for artist in axes.get_lines() if artist.get_label() == label]
    return found.get_xydata()


def test_the_boxes_are_those_of_single_rows_from_the_first_to_the_last():
    bounds, truth, _ = drive()
    (axes,) = bounds.plot(view="plane", truth=truth, labels={"y": "$y$ (m)"}).axes
    rows = rows_of(axes, bounds)
    assert rows == sorted(rows) and (rows[0], rows[-1]) == (0, 54) and len(rows) > 20
    assert np.array_equal(line(axes, "truth"), truth.x[:, :2])
    assert np.array_equal(line(axes, "measurements"), truth.y[:, :2])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "$y$ (m)")


def test_each_wedge_spans_the_arc_of_its_row():
    bounds, truth, _ = drive()
    plane, over_time = bounds.plot(view="plane", names=POSE, truth=truth).axes
    rows, wedges = rows_of(plane, bounds), plane.collections[1].get_paths()
    assert plane.get_aspect() == 1 and over_time.get_ylabel() == "heading"
    radius = wedges[0].get_extents().width / 2
    angles = (
        np.linspace(0, 2 * np.pi, 720, endpoint=False) + 0.001
    )  # Off the seam of a full circle.
    ring = radius / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    for row, wedge in zip(rows, wedges, strict=True):
        inside = wedge.contains_points((bounds.lower + bounds.upper)[row, :2] / 2 + ring)
        on_arc = (angles - bounds.lower[row, 2]) % (2 * np.pi) <= bounds.width[row, 2]
        assert (inside != on_arc).sum() <= 2 and inside.all() == (row == 0)


def test_the_plane_on_the_users_axes_and_without_a_truth():
    bounds, (figure, axes) = drive()[0], pyplot.subplots()
    axes.set(xlabel="east", xlim=(-9, 9))
    assert bounds.plot(view="plane", names=POSE[:2], ax=axes, rows=slice(5, 6)) is figure
    assert rows_of(axes, bounds) == [5] and (axes.get_xlabel(), axes.get_xlim()) == (
        "east",
        (-9, 9),
    )
    np.testing.assert_allclose(line(axes, "middle"), (bounds.lower + bounds.upper)[5:6, :2] / 2)


def test_a_conflict_is_marked_on_the_path_and_leaves_the_scale_alone():
    _, truth, observer = drive()
    y = truth.y.copy()
    y[20, 0] = 1e6
    bounds = observer.run(y)
    (axes,) = bounds.plot(view="plane").axes
    assert np.abs(line(axes, "conflict") - truth.x[20, :2]).max() < 0.5
    assert np.ptp(axes.get_xlim()) < 1.5 * np.ptp(truth.x[:, 0])


@pytest.mark.parametrize("names", [POSE[:2], POSE])
@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (0, np.inf), (3, 3), (-1.7e308, 1.7e308)])
def test_bounds_without_a_scale(tmp_path, ends, names):
    bounds = with_ends(*(np.full((3, 3), end) for end in ends), angles=[])
    axes = bounds.plot(view="plane", names=names, path=tmp_path / "out.png").axes[0]
    assert np.isfinite(boxes_of(axes)).all()
    assert any("infinite" in text.get_text() for text in axes.texts) == (ends != (3, 3))


def test_a_long_run_is_thinned_alike_however_it_is_cut():
    phase = np.arange(300_000) / 50
    middle = np.column_stack([np.cos(phase), np.sin(phase), phase + np.pi / 2])
    bounds = with_ends(middle - 0.01, middle + 0.01)
    whole = bounds.plot(view="plane", names=POSE).axes[0]
    assert len(line(whole, "middle")) <= MOST_BINS and 10 < len(rows_of(whole, bounds)) < 60
    sketch = sketch_for(bounds._origin.metadata, POSE, "plane")
    for rows in (slice(1), slice(1, 70_001), slice(70_001, None)):
        sketch.add(bounds._record, {}, rows)
    assert np.array_equal(boxes_of(sketch.draw().axes[0]), boxes_of(whole))


@pytest.mark.parametrize("view", ["plane", "parameters"])
def test_names_are_plain_text(tmp_path, view):
    names = [r"$\no_{$", r"$\none$", r"$\nothing$"]
    bounds = with_ends(drive()[0].lower, drive()[0].upper, states=names, angles=[])
    figure = bounds.plot(view=view, names=names, path=tmp_path / "out.png")
    assert figure.axes[-1].get_ylabel() == names[2]


def test_a_parameter_is_shown_from_its_declared_range_to_its_last_bounds():
    bounds, truth = tank()
    (axes,) = bounds.plot(view="parameters", truth=truth).axes
    low, high = axes.get_ylim()
    assert axes.get_ylabel() == "gain" and low <= 1 and high >= 9
    assert axes.get_title("right") == "ends in " + interval_text(*(e[-1] for e in bounds["gain"]))
    assert set(line(axes, "truth")[:, 1]) == {2.5}
    (axes,) = bounds.plot(view="parameters", rows=slice(1)).axes
    assert axes.get_title("right") == "ends in [1, 9]"


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_printed_bounds_are_rounded_outward(first, second):
    lower, upper = sorted([first, second])
    low, high = map(Decimal, interval_text(lower, upper)[1:-1].split(","))
    assert low <= Decimal(lower) and Decimal(upper) <= high


def test_printed_bounds_show_their_width():
    assert interval_text(3.98761, 4.01234) == "[3.9876, 4.0124]"
    assert interval_text(-math.inf, 0.5) == "[-inf, 0.5]"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"view": "plane", "names": "x"}, "needs two different names"),
        ({"view": "plane", "names": ["x", "x"]}, "needs two different names"),
        ({"view": "plane", "names": ["x", "haeding"]}, "Did you mean 'heading'"),
        ({"view": "plane", "rows": slice(99, None)}, "no rows"),
        ({"view": "parameters"}, "no uncertain parameter"),
        ({"view": ["plane"]}, "view must be one of"),
        ({"labels": ["x"]}, "labels must be a dict"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        drive()[0].plot(**options)


def test_the_plane_needs_two_states_and_a_direction_for_a_second_panel():
    with pytest.raises(bw.BoundwiseError, match="but has 'h'"):
        tank()[0].plot(view="plane")
    with pytest.raises(bw.BoundwiseError, match="ax has 2 axes, and this plot needs 1"):
        drive()[0].plot(view="plane", ax=pyplot.subplots(2)[1])


def test_the_command_line_chooses_a_view(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plant = str(ROOT / "examples/pendulum.py")
    assert main(["simulate", plant, "--steps", "30", "-o", "log.csv"]) == 0
    run = ["run", plant, "log.csv", "-o", "bounds.csv", "--view"]
    for view, text in (("plane", "start"), ("width", "truth to the far bound")):
        assert main([*run, view, "--plot", "out.svg"]) == 0
        assert f"<!-- {text} -->" in (tmp_path / "out.svg").read_text()
    assert main([*run, "plane"]) == 2 and "give --plot too" in capsys.readouterr().err
