"""Labels, stamps, masks and units in the user's data are honoured, or refused by name."""

from collections import deque, namedtuple
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")

x, z, p, q, u, w, v, v2 = sp.symbols("x z p q u w v v2")
Readings, State = namedtuple("Readings", "b a"), namedtuple("State", "z x")
PAIR = bw.Plant(
    {x: x + w, z: z + w},
    outputs={"a": x + v, "b": z + v2},
    noise={w: (-0.01, 0.01), v: (-0.1, 0.1), v2: (-0.1, 0.1)},
    initial={x: (-9, 9), z: (-9, 9)},
    dt=1,
)
# With u = 1, the true state is the seconds elapsed.
CLOCK = bw.Plant(
    {x: x + u + w},
    outputs={"y": x + v},
    inputs=[u],
    noise={w: (-0.01, 0.01), v: (-5, 5)},
    initial={x: 0},
    domain={u: (0, 2)},
    dt=1,
)
DRIVEN = bw.Plant({x: p, z: q}, outputs={}, inputs=[p, q], initial={x: (-9, 9), z: (-9, 9)}, dt=1)
SWAPPED = pd.DataFrame({"b": [2.0, 2.0], "a": [1.0, 1.0]})
SECONDS = [0, 1, 5, 6]
DATES = pd.Timestamp("2024-01-01") + pd.to_timedelta(SECONDS, "s")
GAPPY = pd.DataFrame({"y": SECONDS}, index=DATES)
design_of = cache(bw.design)


def observer_of(plant):
    return design_of(plant).compile()


def refused(message):
    return pytest.raises(bw.BoundwiseError, match=message)


class Columns:
    """A table as polars has it: named columns, and neither items nor an index."""

    iloc = None  # astropy's has this, and is no DataFrame.

    def __init__(self, frame):
        self._frame, self.columns = frame, list(frame.columns)

    def __getitem__(self, name):
        return self._frame[name].to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._frame.to_numpy()


class ArrowStream:
    """A query's result, which offers only Arrow's protocol."""

    def __init__(self, frame):
        self._table = pa.table(frame)

    def __arrow_c_stream__(self, requested_schema=None):
        return self._table.__arrow_c_stream__(requested_schema)


class Interchange:
    """A table that offers only the dataframe interchange protocol."""

    def __init__(self, frame):
        self._table = pa.table(frame)

    def __dataframe__(self, *arguments, **keywords):
        return self._table.__dataframe__(*arguments, **keywords)


class Millimetres(np.ndarray):
    """A quantity as astropy has it."""

    unit = "mm"


class Wrapped:
    """A quantity as pint has it, which numpy strips of its unit."""

    units = "mm"

    def __init__(self, values):
        self._values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self._values, dtype)


TABLES = {
    "frame": SWAPPED,
    "dict": SWAPPED.to_dict("list"),
    "symbols": {sp.Symbol("b"): [2, 2], sp.Symbol("a"): [1, 1]},
    "structured": SWAPPED.to_records(index=False),
    "other library": Columns(SWAPPED),
    "polars": pl.DataFrame(SWAPPED.to_dict("list")),
    "pyarrow": pa.table(SWAPPED),
    "record batch": pa.record_batch(SWAPPED),
    "arrow stream": ArrowStream(SWAPPED),
    "interchange": Interchange(SWAPPED),
    "named tuples": [Readings(2, 1)] * 2,
    "deque": deque([Readings(2, 1)] * 2),
    "dicts": SWAPPED.to_dict("records"),
    "series": [row for _, row in SWAPPED.iterrows()],
    "some rows labelled": [[1, 2], Readings(2, 1)],
    "numbered": pd.DataFrame([[1, 2], [1, 2]]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_run_and_run_batch_read_columns_by_name(table):
    observer = observer_of(PAIR)
    assert_allclose(observer.run(table).lower, [[0.9, 1.9]] * 2)
    assert_allclose(observer.run_batch([table, [[1, 2]] * 2]).lower, [[[0.9, 1.9]] * 2] * 2)


def test_other_libraries_nulls_are_missing_and_their_faults_are_named():
    observer, columns = observer_of(PAIR), {"b": [None, 2], "a": [1.0, None]}
    expected = observer.run([[1, np.nan], [np.nan, 2]]).lower
    for table in (pl.DataFrame(columns), pa.table(columns), pa.table(columns).to_reader()):
        assert_array_equal(observer.run(table).lower, expected)
    with refused("LazyFrame cannot be read. If it is lazy, collect it"):
        observer.run(pl.LazyFrame(columns))
    with refused("could each be 'a'"):
        observer.run(pa.table([[1], [2], [3]], names=["a", "a", "b"]))
    for column in (pl.Series([0, 1]), pa.chunked_array([[0], [1]])):
        assert len(observer_of(CLOCK).run(column, 1).lower) == 2


ROWS = {
    "named tuple": Readings(2, 1),
    "itertuples": next(SWAPPED.itertuples()),
    "series": SWAPPED.iloc[0],
    "symbols": {sp.Symbol("b"): 2, sp.Symbol("a"): 1},
    "record": SWAPPED.to_records()[0],
    "table of one row": SWAPPED[:1],
    "numbered series": pd.Series([1, 2]),
    "numbered tuple": next(pd.DataFrame([[1, 2]]).itertuples(index=False)),
}


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_step_and_update_read_a_row_by_name(row):
    assert_allclose(observer_of(PAIR).step(row).lower, [0.9, 1.9])
    assert_allclose(observer_of(PAIR).update(row).lower, [0.9, 1.9])


def test_inputs_go_by_name():
    observer, inputs = observer_of(DRIVEN), namedtuple("Inputs", "q p")(2, 1)
    observer.predict(inputs)
    assert_allclose(observer.step([], pd.Series({"q": 4, "p": 3})).lower, [1, 2])
    assert_allclose(observer.update([]).lower, [3, 4])
    batch = observer.run_batch(np.empty((1, 2, 0)), [pd.DataFrame([inputs] * 2)])
    assert_allclose(batch.lower[0, 1], [1, 2])
    observer = observer_of(CLOCK)
    observer.step(pd.Series({"u": 2, "y": 0}))
    assert observer.step(None, 1.0)["x"] == pytest.approx((1.99, 2.01))


def test_labels_that_do_not_match_are_refused_and_the_remedy_works():
    observer, foreign = observer_of(PAIR), SWAPPED.rename(columns={"a": "left"})
    with refused("no entry for 'a'.*plain list"):
        observer.step(next(foreign.itertuples(index=False)))
    with refused("record 1.*no column for 'a'"):
        observer.run_batch([SWAPPED, foreign])
    with refused("two entries for 'a'"):
        observer.step({"a": 1, sp.Symbol("a"): 1, "b": 2})
    with refused("list of tables"):
        observer.run_batch(SWAPPED)
    assert_allclose(observer.step([1, 2]).lower, [0.9, 1.9])


def test_a_lone_signal_may_have_any_name_but_that_of_an_input():
    observer, gauge = observer_of(CLOCK), pd.Series([0.0, 1.0], name="gauge")
    expected = observer.run([0, 1], 1).lower
    assert_array_equal(observer.run(gauge, gauge * 0 + 1).lower, expected)
    assert_array_equal(observer.run_batch([gauge.to_frame()], 1).lower[0], expected)
    assert_array_equal(observer.run_batch(pd.DataFrame([[0, 1]]), 1).lower[0], expected)
    assert observer.run(gauge[:0], 1).lower.shape == (0, 1)
    with refused("no column for 'y'"):
        observer.run(gauge.rename("u"), gauge.rename("y"))


STAMPED = {
    "frame": GAPPY,
    "series": GAPPY["y"],
    "unnamed series": GAPPY["y"].rename(None),
    "numbered column": GAPPY.set_axis([0], axis=1),
    "durations": pd.Series(SECONDS, pd.to_timedelta(SECONDS, "s")),
    "named index": pd.Series(SECONDS, pd.Index(SECONDS, name="time")),
    "periods": GAPPY["y"].to_period("s"),
    "dates as objects": pd.Series(SECONDS, DATES.astype(object)),
    "numbered rows": [row for _, row in GAPPY.set_axis([0], axis=1).iterrows()],
    "two levels": pd.Series(SECONDS, pd.MultiIndex.from_product([["rig"], DATES])),
    "dict of series": {"y": GAPPY["y"]},
    "itertuples": list(GAPPY.itertuples()),
    "iterrows": [row for _, row in GAPPY.iterrows()],
    "structured": GAPPY.rename_axis("time").to_records(),
    "other library": Columns(GAPPY.reset_index(names="time")),
    "polars": pl.DataFrame({"time": DATES.to_numpy(), "y": SECONDS}),
    "polars with a zone": pl.from_pandas(GAPPY.tz_localize("Asia/Tokyo").reset_index(names="time")),
    "pyarrow with a zone": pa.table(GAPPY.tz_localize("Asia/Tokyo").reset_index(names="time")),
    "arrow stream": ArrowStream(GAPPY.reset_index(names="time")),
}


@pytest.mark.parametrize("log", STAMPED.values(), ids=STAMPED)
def test_a_gap_in_the_stamps_is_predicted_across(log):
    observer = observer_of(CLOCK)
    bounds = observer.run(log, 1.0)  # A constant input also holds in the gap.
    assert len(bounds.time) == 7
    assert (bounds.lower[-1, 0], bounds.upper[-1, 0]) == pytest.approx((5.94, 6.06))
    assert_array_equal(observer.run_batch([log, log], 1.0).lower, [bounds.lower] * 2)


def test_rows_without_stamps_go_with_the_stamped_ones():
    observer, ones = observer_of(CLOCK), pd.Series(1.0, DATES)
    for y, given in ((GAPPY, [1] * 4), (SECONDS, ones), (GAPPY["y"], ones)):
        # For three steps, u is anywhere in its domain.
        assert observer.run(y, given).upper[-1, 0] == pytest.approx(9.06)
        assert observer.run_batch([y], [given]).upper[0, -1, 0] == pytest.approx(9.06)


def test_rows_that_do_not_belong_together_are_refused():
    observer, ones = observer_of(CLOCK), pd.Series(1.0, DATES)
    with refused("different time stamps"):
        observer.run(GAPPY, ones.shift(1, "s"))
    with refused("different time stamps"):
        observer.run({"y": GAPPY["y"], "u": ones.shift(1, "s")})
    with refused("different orders"):
        observer.run(pd.Series([0, 1]), pd.Series([1, 2])[::-1])
    with refused("record 1 spans 4 steps and record 0 spans 7"):
        observer.run_batch([GAPPY, SECONDS], 1)
    with refused("u has 1 records"):
        observer.run_batch([GAPPY, GAPPY], [ones])


@pytest.mark.parametrize("form", ["itertuples", "iterrows", "structured"])
def test_step_warns_of_a_gap_until_it_is_filled(form):
    observer, rows = observer_of(CLOCK), STAMPED[form]
    observer.step(rows[1], 1.0)
    with pytest.warns(bw.BoundwiseWarning, match="row 1 comes 4 steps after row 0"):
        observer.step(rows[2], 1.0)
    observer.reset()
    for row in (rows[0], rows[1], None, None, None, rows[2], rows[3]):
        now = observer.step(row, 1.0)
    assert now["x"] == pytest.approx((5.94, 6.06))


def test_masks_are_honoured_at_any_depth():
    observer, row = observer_of(PAIR), np.ma.array([1.0, 7.0], mask=[False, True])
    for masked in (row, [1.0, np.ma.masked], (1.0, np.ma.array(7.0, mask=True)), [1.0, pd.NA]):
        assert_allclose(observer.run_batch([[masked]]).lower[0, 0], [0.9, -9])
        assert_allclose(observer.run([masked]).lower[0], [0.9, -9])
        assert_allclose(observer.run({"a": [1], "b": [masked[1]]}).lower[0], [0.9, -9])
    records = np.ma.array([(7.0, 1.0)], mask=[(True, False)], dtype=[("b", float), ("a", float)])
    assert_allclose(observer.run(records).lower[0], [0.9, -9])
    assert_allclose(observer_of(PAIR).step(records[0]).lower, [0.9, -9])


def test_a_masked_end_of_a_message_narrows_nothing():
    sensors, hears = {"left": ["a"], "right": ["b"]}, {"left": ["right"], "right": ["left"]}
    design = bw.design(bw.Network(PAIR, sensors=sensors, hears=hears))
    left, right = design.agent("left").compile(), design.agent("right").compile()
    with refused("no entry for 'a'"):
        left.update(namedtuple("Row", "b")(2))
    left.update(1.0)
    right.update(2.0)
    message = right.message()
    masked = np.ma.masked_inside(message, 2.05, 2.15)
    assert left.receive(masked)["z"] == pytest.approx((1.9, 9))
    assert left.receive(message)["z"] == pytest.approx((1.9, 2.1))


def slope(**samples):
    """With exact samples of x - z at two points."""
    return bw.unknown_function("r", lipschitz=[1, 1], prior=(-9, 9), **samples)


def learner(function):
    return bw.Plant({x: function(x, z), z: z}, outputs={}, initial={x: 0, z: 0})


POINTS = pd.DataFrame({"x": [1.0, 3.0], "z": [3.0, 1.0]})
LEARNER = learner(slope(samples=bw.Samples(POINTS, [-2, 2])))
TAKERS = {
    "run": lambda pair: observer_of(PAIR).run([pair]),
    "column": lambda pair: observer_of(PAIR).run({"a": pair, "b": [1, 2]}),
    "run_batch": lambda pair: observer_of(PAIR).run_batch([[pair]]),
    "step": lambda pair: observer_of(PAIR).step(pair),
    "predict": lambda pair: observer_of(DRIVEN).predict(pair),
    "truth": lambda pair: observer_of(PAIR).run([[1, 2]]).plot(truth=[pair]),
    "learned": lambda pair: observer_of(LEARNER).learned("r")(pair),
    "samples": lambda pair: bw.Samples([0, 1], pair),
    "u": lambda pair: bw.simulate(DRIVEN, 3, u=pair),
    "u(k)": lambda pair: bw.simulate(DRIVEN, 3, u=lambda k: pair),
    "x0": lambda pair: bw.simulate(DRIVEN, 3, x0=pair),
    "gain": lambda pair: bw.design(PAIR, gain=[pair, [0, 1]]),
    "coordinates": lambda pair: bw.design(PAIR, coordinates=[pair]),
    "decomposition": lambda pair: bw.decomposition_function(x * z, {x: (0, 9), z: (0, 9)})(
        pair, pair
    ),
}


@pytest.mark.parametrize("take", TAKERS.values(), ids=TAKERS)
def test_units_are_refused_by_name(take):
    for quantity in (np.array([1.0, 2.0]).view(Millimetres), Wrapped([1, 2]), [1, Wrapped(2)]):
        with refused("the unit 'mm'"):
            take(quantity)
    with refused("durations|is not a number"):
        take(np.array([1, 2], "timedelta64[ns]"))


@pytest.mark.parametrize("name", list(TAKERS)[6:])
def test_a_mask_is_refused_where_nothing_can_be_missing(name):
    with refused("finite"):
        TAKERS[name](np.ma.array([1.0, 2.0], mask=[False, True]))


def test_a_column_called_unit_is_no_unit():
    assert_allclose(observer_of(PAIR).step(SWAPPED.assign(unit="mm").iloc[0]).lower, [0.9, 1.9])


def test_simulate_reads_by_name():
    frame = pd.DataFrame({"q": [2, 2], "time": [0, 1], "p": [1, 1]})
    row = pd.Series({"q": 2, "p": 1})
    for given in (frame, frame.to_records(), row, lambda k: row, pd.DataFrame([[1, 2]] * 2)):
        assert bw.simulate(DRIVEN, 2, u=given).u.tolist() == [[1, 2]] * 2
    start = pd.Series({"z": 2, "x": 1})
    for x0 in (start, start.to_frame(), start.to_frame().T, State(2, 1), pd.Series([1, 2])):
        assert bw.simulate(DRIVEN, 1, x0=x0).x.tolist() == [[1, 2]]
    assert bw.simulate(CLOCK, 2, u=pd.Series([1, 2], DATES[:2])).u.tolist() == [[1], [2]]
    with refused("no entry for 'p'"):
        bw.simulate(DRIVEN, 2, u=frame[["q", "time"]])
    ones = pd.Series(1.0, DATES)
    for given in (ones, {u: ones}):
        with refused("do not rise evenly"):
            bw.simulate(CLOCK, 4, u=given)
    assert len(bw.simulate(CLOCK, 7, u=ones.asfreq("1s", method="ffill")).u) == 7
    slow = pd.Series([1, 2], DATES[0] + pd.to_timedelta([0, 2], "s"))
    with refused("are 2 apart, but a step is 1"):
        bw.simulate(CLOCK, 2, u=slow)
    assert bw.simulate(CLOCK, 2, u=slow.to_numpy()).u.tolist() == [[1], [2]]


def test_a_gain_and_coordinates_go_by_their_labels():
    def options(**given):
        return bw.design(PAIR, **given)._pipeline.options

    gain = pd.DataFrame({"b": [0.75, 0.125], "a": [0.0, 0.5]}, index=["z", "x"])
    plain = [[0.5, 0.125], [0, 0.75]]
    for given in (gain, pd.DataFrame(plain), gain.to_dict("index"), sp.Matrix(plain)):
        assert options(gain=given).gain == ((sp.S.Half, sp.S(1) / 8), (0, sp.S(3) / 4))
    for given in (pd.DataFrame({z: [2], x: [1]}, index=["sum"]), [State(2, 1)]):
        assert options(coordinates=given).coordinates == ((1, 2),)
    with refused("gain has no entry for 'a', 'b'"):
        options(gain=gain.T)
    with refused("index of gain has no entry for 'z'"):
        options(gain=gain.rename({"z": "y"}))


def test_the_decomposition_function_reads_points_by_name():
    f_d = bw.decomposition_function(x - z, {x: (0, 9), z: (0, 9)})
    for point in (State(2, 1), pd.Series({"z": 2, "x": 1}), {z: 2, x: 1}, [1, 2]):
        assert f_d(point, point).tolist() == [-1]
        assert_allclose(f_d.bounds(point, point), [[-1], [-1]])


def test_points_of_a_learned_function_go_by_the_arguments_of_its_call(tmp_path):
    envelope = design_of(LEARNER).compile().learned("r")
    for points in (POINTS, POINTS[["z", "x"]], [State(3, 1), State(1, 3)], POINTS.to_numpy()):
        assert_allclose(envelope(points), [[-2, 2]] * 2)
    assert_allclose(envelope({z: 3, x: 1}), [-2, -2])
    with refused("called with 'x', 'z'"):
        envelope(POINTS.set_axis(["z", "height"], axis=1))
    design_of(LEARNER).write(tmp_path / "learner.py")
    with pytest.warns(bw.BoundwiseWarning, match="taken in that order"):
        assert_allclose(bw.load(tmp_path / "learner.py").learned("r")(POINTS), [[-2, 2]] * 2)


def test_the_labels_of_samples_must_fit_the_call():
    with refused("labelled 'z', 'x', but it is called with 'x', 'z'"):
        bw.design(learner(slope(samples=bw.Samples(POINTS[["z", "x"]], [-2, 2]))))
    with refused("different orders"):
        bw.Samples(POINTS, pd.Series([-2, 2])[::-1])
    samples = bw.Samples(POINTS, [-2, 2], point_error=pd.Series({"z": 0.2, "x": 0.1}))
    assert samples.point_error.tolist() == [[0.1, 0.2]] * 2
    function = bw.unknown_function("r", lipschitz=State(2, 1), prior=(-9, 9), samples=samples)
    assert function.unknown.lipschitz == (1, 2)


def test_the_truth_of_a_plot_goes_by_its_labels_and_stamps(tmp_path):
    def drawn(bounds, truth):
        axes = bounds.plot(truth=truth, names="x", path=tmp_path / "plot.svg").axes[0]
        return next(line for line in axes.lines if line.get_label() == "truth").get_ydata()

    bounds = observer_of(PAIR).run(SWAPPED)
    frame = pd.DataFrame({"z": [2, 2], "x": [1, 1]})
    for truth in (frame.to_records(), [State(2, 1)] * 2, frame["x"], pd.DataFrame([[1, 2]] * 2)):
        assert drawn(bounds, truth).tolist() == [1, 1]
    bounds = observer_of(CLOCK).run(GAPPY, 1)
    truth = GAPPY["y"].rename("x")
    assert_array_equal(drawn(bounds, truth), [0, 1, np.nan, np.nan, np.nan, 5, 6])
    with refused("other time stamps"):
        drawn(bounds, truth.shift(1, "s"))


@pytest.mark.parametrize(
    "ranges",
    [
        {"b": (1, 2), "a": (-2, -1)},
        {1: (1, 2), 0: (-2, -1)},
        pd.Series({"b": (1, 2), "a": (-2, -1)}),
        pd.DataFrame({"b": [1, 2], "a": [-2, -1]}),
        pd.DataFrame({"lower": [1, -2], "upper": [2, -1]}, index=["b", "a"]),
        pd.DataFrame({"lower": [-2, 1], "upper": [-1, 2]}),
    ],
)
def test_an_envelopes_ranges_go_by_their_labels(ranges):
    a, b, noise = sp.symbols("a b noise")
    points = np.array([[i, j] for i in range(-2, 3) for j in range(-2, 3)])
    samples = bw.Samples(points, points @ [0.25, 0.125])
    f = bw.unknown_function("f", lipschitz=[0.25, 0.125], prior=(-1, 1), samples=samples)
    plant = bw.Plant(
        {a: a / 2 + f(a, b), b: b / 2},
        outputs={"y": a + noise},
        noise={noise: (-0.1, 0.1)},
        initial={a: (-1, 1), b: (-1, 1)},
        domain={a: (-2, 2), b: (-2, 2)},
    )
    envelope = bw.design(plant).compile().learned("f")
    planes = envelope.affine_abstraction(ranges)
    expected = envelope.affine_abstraction([(-2, -1), (1, 2)])
    for part in ("slope", "lower", "upper"):
        np.testing.assert_array_equal(getattr(planes, part), getattr(expected, part))
    with pytest.raises(bw.BoundwiseError, match="labelled 'a'"):
        envelope.plot(ranges={"a": (0, 1)})
