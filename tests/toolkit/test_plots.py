import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib import pyplot
from matplotlib.path import Path
from support import plants
from support.harness import example

import boundwise as bw
from boundwise.plotting.decimation import MOST_BINS, Outline

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::boundwise.ConflictWarning", "ignore:the bounds of 's' end infinite"
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def run_of(name):
    module = example(name)
    truth = bw.simulate(module.plant, 30, d=getattr(module, "d", None))
    observer = bw.design(module.plant).compile()
    return observer.run(truth.y), truth, observer


def marks(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def altered(bounds, records=None, y=None, **metadata):
    origin = replace(bounds._origin, metadata=replace(bounds._origin.metadata, **metadata), y=y)
    return bw.Bounds(bounds._records if records is None else records, origin)


def test_a_panel_for_each_state_and_unknown_input(tmp_path):
    bounds, truth, _ = run_of("accelerometer")
    z, s, d = bounds.plot(truth=truth, path=tmp_path / "out.pdf", time_unit="min").axes
    assert [panel.get_ylabel() for panel in (z, s, d)] == ["z", "s", "d"]
    assert d.get_xlabel() == "time (min)"
    assert np.array_equal(marks(d, "truth")[0].get_ydata(), truth.d[:, 0])
    assert np.array_equal(marks(z, "measurements")[0].get_ydata(), truth.y[:, 0])
    assert not marks(s, "measurements") and not marks(s, "conflict")
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF") and not pyplot.get_fignums()


@pytest.mark.parametrize("form", ["array", "with inputs", "frame", "log"])
def test_forms_of_the_truth(form):
    bounds, truth, _ = run_of("accelerometer")
    given = {
        "array": truth.x,
        "with inputs": np.hstack([truth.x, truth.d]),
        "frame": pd.DataFrame({"z": truth.x[:, 0]}),
        "log": {"z": truth.y[:, 0], "z_true": truth.x[:, 0]},
    }[form]
    (axes,) = bounds.plot(truth=given, names=sp.Symbol("z"), rows=slice(5, 9)).axes
    assert np.array_equal(marks(axes, "truth")[0].get_ydata(), truth.x[5:9, 0])


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1, 0.5), (2, 0)])
def test_a_reading_is_drawn_in_the_units_of_its_state(gain, offset):
    bounds, truth, _ = run_of("accelerometer")
    bounds = altered(bounds, y=gain * truth.y + offset, direct={"z": ("z", gain, offset)})
    (dots,) = marks(bounds.plot(names="z").axes[0], "measurements")
    np.testing.assert_allclose(dots.get_ydata(), truth.y[:, 0])


def test_a_transient_a_conflict_and_infinite_bounds_leave_the_scale_alone():
    _, truth, observer = run_of("pendulum")
    y = truth.y.copy()
    y[20] = 1e6
    bounds = observer.run(y)
    bounds._records[0, 0, [1, 3]] = -1e300, 1e300
    theta, omega = bounds.plot().axes
    assert np.isinf(bounds.upper[20]).all()
    for axes, true in zip((theta, omega), truth.x.T, strict=True):
        assert np.ptp(true[1:]) < np.ptp(axes.get_ylim()) < 1.5 * np.ptp(true)
        assert marks(axes, "conflict")[0].get_segments()[0][:, 0].tolist() == [0.2, 0.2]


@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (0, np.inf), (3, 3), (-1.7e308, 1.7e308)])
def test_bounds_without_a_scale_fill_the_panel_or_lie_in_it(tmp_path, ends):
    records = np.zeros((3, 1, 6))
    records[:, 0, 0], records[:, 0, 2] = ends
    (axes,) = (
        altered(run_of("pendulum")[0], records).plot(names="theta", path=tmp_path / "a.png").axes
    )
    drawn = marks(axes, "bounds")[0].get_paths()[0].vertices[:, 1]
    limits = axes.get_ylim()
    assert np.isfinite(drawn).all()
    assert np.array_equal(np.clip([drawn.min(), drawn.max()], *limits), np.clip(ends, *limits))


def test_names_are_plain_text(tmp_path):
    bounds = altered(run_of("pendulum")[0], states=[r"$\nothing_{$", "_a\nb"])
    figure = bounds.plot(path=tmp_path / "out.png")
    assert [panel.get_ylabel() for panel in figure.axes] == [r"$\nothing_{$", "_a b"]


def test_a_thinned_band_holds_every_row():
    rows, generator = 1_000_003, np.random.default_rng(0)
    records = np.zeros((rows, 1, 6))
    records[:, 0, 0] = generator.normal(size=rows).cumsum()
    records[:, 0, 2] = records[:, 0, 0] + generator.exponential(size=rows)
    records[777_777, 0, 4] = 1
    bounds = altered(run_of("pendulum")[0], records)
    (axes,) = bounds.plot(names="theta").axes
    outline = marks(axes, "bounds")[0].get_paths()[0]
    lower, upper = np.split(outline.vertices[outline.codes != Path.CLOSEPOLY], 2)
    assert len(lower) <= 2 * MOST_BINS
    assert (np.interp(bounds.time, *lower.T) <= bounds.lower[:, 0]).all()
    assert (np.interp(bounds.time, *upper[::-1].T) >= bounds.upper[:, 0]).all()
    assert len(marks(axes, "conflict")[0].get_segments()) == 1


def test_an_outline_does_not_depend_on_the_cuts():
    values = np.random.default_rng(0).normal(size=(2, 50_001))
    whole, pieces = Outline(2), Outline(2)
    whole.add(values)
    for piece in np.split(values, [1, 4096, 4099, 30_001], axis=1):
        pieces.add(piece)
    assert np.array_equal(whole.low, pieces.low) and np.array_equal(whole.high, pieces.high)


def test_agents_on_the_users_axes():
    bounds, _, _ = run_of("unicycle")
    figure, axes = pyplot.subplots()
    axes.set(ylim=(-5, 5), ylabel="east")
    for agent in (1, 2):
        assert bounds.agents[agent].plot(names="x1", ax=axes, label=f"agent {agent}") is figure
    assert axes.get_ylim() == (-5, 5) and axes.get_ylabel() == "east"
    drawn = marks(axes, "agent 2")[0].get_paths()[0].vertices[:30, 1]
    assert np.array_equal(drawn, bounds.agents[2]["x1"][0]) and marks(axes, "agent 1")


def test_the_panel_of_modes_marks_each_fall():
    bounds, _, _ = run_of("sparse_attack")
    axes = bounds.plot(names=["x1"]).axes[-1]
    modes = [tick.get_text() for tick in axes.get_yticklabels()]
    falls = {
        modes[cross.get_ydata()[0]]: cross.get_xdata()[0] for cross in marks(axes, "ruled out")
    }
    assert falls | {"a": None} == bounds.eliminated_at and axes.get_xlabel() == "step"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "thetta"}, "Did you mean 'theta'"),
        ({"names": []}, "names is empty"),
        ({"truth": np.zeros((29, 2))}, "each of the 30 rows"),
        ({"truth": np.zeros((2, 30))}, "must have the shape"),
        ({"truth": {"other": []}}, "no column"),
        ({"rows": slice(40, 50)}, "no rows"),
        ({"rows": slice(0, 9, 2)}, "consecutive"),
        ({"ax": "left"}, "must be matplotlib Axes"),
        ({"color": "plaid"}, "color must be"),
        ({"path": "out.doc"}, "must end in"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        run_of("pendulum")[0].plot(**options)


def test_importing_does_not_load_pyplot():
    code = "import sys, boundwise.plotting.plots; print('matplotlib.pyplot' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def learned(arguments, domain):
    x, z, v = sp.symbols("x z v")
    samples = bw.Samples([[0.5, -1.0][:arguments]], [0.25])
    f = bw.unknown_function("f", lipschitz=(1, 0.5)[:arguments], prior=(-9, 9), samples=samples)
    plant = bw.Plant(
        {x: f(*(x, z)[:arguments]) / 10, z: z / 2},
        outputs={"y": x + v},
        noise={v: (-0.1, 0.1)},
        initial={x: (0, 1), z: (0, 1)},
        domain={x: (-1, 1), z: (-2, 3)} if domain else {},
    )
    return bw.design(plant).compile().learned("f")


def test_an_envelope_of_one_argument():
    envelope = learned(1, domain=False)
    with pytest.raises(bw.BoundwiseError, match="say where to look"):
        envelope.plot()
    (axes,) = envelope.plot(ranges=(0, 2), truth=lambda x: x / 2).axes
    points = marks(axes, "envelope")[0].get_paths()[0].vertices
    assert points[[0, 250, 1000]] == pytest.approx(np.array([[0, -0.25], [0.5, 0.25], [2, -1.25]]))
    assert marks(axes, "truth")[0].get_ydata()[-1] == 1


def test_an_envelope_of_two_arguments_and_a_cut_through_it():
    envelope = learned(2, domain=True)
    assert envelope.ranges == [(-1, 1), (-2, 3)]
    maps = envelope.plot(truth=lambda x, z: x / 2).axes[:4]
    lower, upper, width, truth = (panel.collections[0].get_array() for panel in maps)
    assert np.array_equal(width, upper - lower) and ((lower <= truth) & (truth <= upper)).all()
    assert upper[0, -1] == envelope([[1, -2]])[1][0]
    assert envelope.plot(ranges=[0.5, (0, 1)], labels=["x", "z"]).axes[0].get_xlabel() == "z"
    with pytest.raises(bw.BoundwiseError, match="each of the 2 arguments"):
        envelope.plot(ranges=[(0, 1)])


def lines_of(axes):
    return {line.get_label(): line.get_ydata() for line in axes.get_lines()}


def test_the_width_view_draws_the_proved_bound_for_as_long_as_it_applies():
    design, truth = bw.design(plants.attacked_linear()), bw.simulate(plants.attacked_linear(), 30)
    y = np.where(np.arange(30)[:, None] == 20, np.nan, truth.y)
    bounds = design.compile().run(y)
    _, second, _, attack, _ = bounds.plot(truth=truth, design=design).axes
    drawn = lines_of(second)
    np.testing.assert_array_equal(drawn["width"][:20], bounds.width[:20, 1])
    np.testing.assert_array_equal(drawn["proved bound"][:20], design.width_bound(20)[:, 1])
    far = np.maximum(bounds.upper - truth.x, truth.x - bounds.lower)
    np.testing.assert_array_equal(drawn["truth to the far bound"][:20], far[:20, 1])
    assert np.isnan(drawn["proved bound"][20:]).all()
    assert np.isfinite(lines_of(attack)["proved bound"]).sum() == 19  # It is a step late.


def test_the_bound_of_agents_and_modes_and_of_their_whole():
    design = bw.design(network := example("unicycle").unicycle(3), window=1)
    bounds, limits = design.compile().run(bw.simulate(network, 4).y), design.width_bound(4)
    for part, limit in ((bounds.agents[2], limits[2]), (bounds, np.min([*limits.values()], 0))):
        [axes] = part.plot(design=design, names="x1").axes
        np.testing.assert_array_equal(lines_of(axes)["proved bound"], limit[:, 0])
    design = bw.design(modes := example("sparse_attack").plant)
    bounds = design.compile().run(bw.simulate(modes, 6, mode="a", d={"a": 1.5}).y)
    alone = np.sum([mode.possible for mode in bounds.modes.values()], axis=0) == 1
    drawn = lines_of(bounds.plot(design=design, names="x1").axes[0])["proved bound"]
    assert 0 < alone.sum() < 6 and (np.isfinite(drawn) == alone).all()


def test_the_error_view_takes_the_truth_or_the_middle_away():
    truth = bw.simulate(plants.vehicle(), 50)
    bounds = (design := bw.design(plants.vehicle(), window=1)).compile().run(truth.y)
    for given, reference in ((truth, truth.x), (None, bounds.lower / 2 + bounds.upper / 2)):
        axes = bounds.plot(truth=given, view="error").axes[0]
        outline = axes.collections[0].get_paths()[0].vertices[:50, 1]
        np.testing.assert_allclose(outline, (bounds.lower - reference)[:, 0])
        assert axes.get_ylabel().endswith("middle" if given is None else "truth")
    for options, message in (
        ({"view": "errors"}, "view must be one of"),
        ({"view": "error", "design": design}, "for view='width' alone"),
        ({"design": bw.design(plants.oscillator(), window=1)}, "for another model"),
    ):
        with pytest.raises(bw.BoundwiseError, match=message):
            bounds.plot(**options)


def test_a_short_logarithmic_axis_has_few_labels():
    x, v = sp.symbols("x v")
    plant = bw.Plant({x: 0.8 * x}, outputs={"y": x + v}, noise={v: (-9, 9)}, initial={x: (-1, 1)})
    figure = bw.design(plant).compile().run(np.zeros(16)).plot(view="width")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    low, high = axes.get_ylim()
    labels = axes.get_yticklabels(which="both")
    shown = {label.get_text() for label in labels if low <= label.get_position()[1] <= high}
    assert axes.get_yscale() == "log" and shown - {""} == {"0.1", "0.3", "1"}
