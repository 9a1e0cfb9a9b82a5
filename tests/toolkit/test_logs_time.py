"""Stamps put each row on its step, in files and in DataFrames."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from boundwise.logs.frames import read_frame
from boundwise.logs.reader import read_log
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning

NAN = np.nan


def stamped(stamps, header="time", dt=0.1, **options):
    text = f"{header};y\n" + "".join(f"{stamp};1\n" for stamp in stamps)
    return list(read_log(io.BytesIO(text.encode()), outputs=["y"], inputs=[], dt=dt, **options))


def frame_of(frame, dt=0.1, **options):
    return read_frame(frame, outputs=["y"], inputs=[], dt=dt, **options)


@pytest.mark.parametrize(
    ("header", "stamps", "dt", "expected"),
    [
        ("time", [0.1, 0.2, 0.4], 0.1, [0.1, 0.2, 0.3, 0.4]),
        ("Time (ms)", [100, 200, 400], 0.1, [0.1, 0.2, 0.3, 0.4]),
        ("time_us", [0, 100000, 300000], 0.1, [0, 0.1, 0.2, 0.3]),
        ("t/min", [0, 0.5, 1.5], 30, [0, 30, 60, 90]),
        ("time", ["0:00:59.5", "0:01:00", "0:01:01"], 0.5, [59.5, 60, 60.5, 61]),
        ("step", [7, 8, 10], 0.1, [7, 8, 9, 10]),
        ("step", [7, 8, 10], None, [7, 8, 9, 10]),
    ],
)
def test_a_gap_becomes_missing_rows(header, stamps, dt, expected):
    (chunk,) = stamped(stamps, header, dt)
    assert_array_equal(chunk.time, expected)
    assert_array_equal(chunk.y[:, 0], [1, 1, NAN, 1])
    assert chunk.present.tolist() == [True, True, False, True]
    assert (chunk.time.dtype.kind == "i") == (header == "step")


@pytest.mark.parametrize(
    ("stamps", "dt"),
    [
        ([f"{k / 30:.2f}" for k in range(1, 500)], 1 / 30),
        ([f"{1.7e9 + k / 128:.3f}" for k in range(500)], 1 / 128),
        (np.cumsum([0.001] * 500).tolist(), 0.001),
        ([0, 0.1, 0.2], None),
    ],
)
def test_rounded_stamps_are_accepted(stamps, dt):
    (chunk,) = stamped(stamps, dt=dt)
    assert len(chunk) == len(stamps)


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        ([0, 0.2, 0.1], {}, "row 4.* goes back from 0.2"),
        ([0, 0.1, 0.25], {}, "row 4.* 1.5 steps after the one before"),
        ([0, 0.1, 0.21], {}, "does not fit dt"),
        ([0, 0.001], {}, "does not fit dt"),
        ([k * 0.1001 for k in range(100)], {}, "does not fit dt"),
        ([0, "", 0.2], {}, "row 3.* no stamp"),
        ([0, 1e9], {}, "limit is 1000000"),
        ([-1e308, 1e308], {}, "limit is 1000000"),
        ([0, 1.5], {"header": "step"}, "not a whole number"),
        ([0, 1], {"header": "time (ticks)"}, "'ticks' is not a known unit"),
        ([0, 1], {"header": "time (min)", "dt": 1}, "dt_unit='min'"),
        (["01/02/2024 10:00"], {}, "day_first=True"),
        (["2024-02-30 10:00"], {}, "not a date"),
        (["2024-02-01T10:00:00Z", "2024-02-01T10:00:01"], {}, "time zone"),
    ],
)
def test_bad_stamps_are_refused(stamps, options, message):
    with pytest.raises(BoundwiseError, match=message):
        stamped(stamps, **options)


def test_each_remedy_for_a_stamp_off_its_step_has_a_line():
    with pytest.raises(BoundwiseError) as refusal:
        stamped([0, 0.1, 0.21, 0.3])
    cause, *remedies = str(refusal.value).splitlines()
    assert cause.endswith("The intervals run from 0.09 to 0.11. Choose what applies:")
    for remedy, word in zip(
        remedies, ["dt out", "tolerance=", "time_unit", "columns="], strict=True
    ):
        assert remedy.startswith("  - ") and word in remedy


def test_options_for_time():
    assert len(stamped([0, 1], "time (min)", 1, dt_unit="min")[0]) == 2
    assert len(stamped([0, 1], "time (min)", 1, dt_unit="s")[0]) == 61
    assert len(stamped([0, 100], time_unit="ms")[0]) == 2
    with pytest.warns(BoundwiseWarning, match="moved onto the steps, by up to 0.01 "):
        assert len(stamped([0, 0.11, 0.19], tolerance=0.2)[0]) == 3
    assert stamped([5, 3], columns={"time": ""})[0].time is None
    assert stamped(["01/02/2024"], day_first=False)[0].time[0] == np.datetime64("2024-01-02")


def test_without_dt_uneven_rows_are_steps_with_a_warning():
    with pytest.warns(BoundwiseWarning, match="row 4 comes 0.2 after.*Give the plant its dt"):
        (chunk,) = stamped([0, 0.1, 0.3], dt=None)
    assert chunk.time.tolist() == [0, 0.1, 0.3]


def test_a_log_of_nothing_but_gaps_is_warned_about():
    with pytest.warns(BoundwiseWarning, match="at least 10 steps apart"):
        (chunk,) = stamped([0, 1, 2, 3])
    assert len(chunk) == 31


def test_a_long_gap_comes_in_bounded_chunks():
    chunks = stamped([0, 1, 500_000], "step")
    assert max(map(len, chunks)) <= 2**17
    assert_array_equal(np.concatenate([chunk.time for chunk in chunks]), np.arange(500_001))
    assert sum(chunk.present.sum() for chunk in chunks) == 3


@pytest.mark.parametrize(
    "form",
    [
        "2024-01-31T13:00:0{}",
        "2024/01/31 13:00:0{}",
        "31.01.2024 13:00:0{},0",
        "31/01/2024 13:00:0{}",
        "1/31/2024 1:00:0{} PM",
        "31 Jan 2024 13:00:0{}",
        "January 31, 2024 13:00:0{}",
    ],
)
def test_dates_survive_to_the_output(form):
    (chunk,) = stamped([form.format(0), form.format(2)], dt=1)
    assert chunk.time.astype(str).tolist() == [f"2024-01-31T13:00:0{s}.000000" for s in range(3)]


def test_zones_bridge_a_change_to_summer_time():
    (chunk,) = stamped(["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00"], dt=1)
    assert chunk.utc and chunk.time[1:].astype(str).tolist() == ["2024-03-31T01:00:00.000000"]


def test_a_date_column_carries_times_of_day_past_midnight():
    (chunk,) = stamped(["2024-01-31;23:59:59", "2024-02-01;00:00:01"], "Date;Time", 1)
    assert chunk.time[1] == np.datetime64("2024-02-01T00:00:00")


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 0.1, 0.3], name="Time"),
        pd.Index([0, 1, 3], name="step"),
        pd.Index([5000, 5000.1, 5000.3], name="t", dtype="float32"),
        pd.to_timedelta([0, 100, 300], unit="ms"),
        pd.to_datetime([0, 100, 300], unit="ms"),
        pd.to_datetime([0, 100, 300], unit="ms", utc=True).tz_convert("Asia/Tokyo"),
    ],
)
def test_a_frame_takes_its_stamps_from_the_index_or_a_column(index):
    frame = pd.DataFrame({"note": list("abc"), "Y (m)": [1, 2, 3]}, index=index)
    for table in (frame, frame.rename_axis(index.name or "time").reset_index()):
        chunk = frame_of(table)
        assert_array_equal(chunk.y[:, 0], [1, 2, NAN, 3])
        assert chunk.utc == (getattr(index, "tz", None) is not None)


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 3],
        [1.0, "NA", "3"],
        np.ma.masked_equal([1, 2, 3], 2),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
        np.array([1, NAN, 3], np.float32),
    ],
)
def test_missing_values_in_a_mapping(column):
    chunk = frame_of({"y": column})
    assert chunk.y.dtype == np.float64
    assert chunk.u.shape == (3, 0)
    assert_array_equal(chunk.y[:, 0], [1, NAN, 3])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"x": [1]}, "no column for 'y'"),
        ({"y": [1, np.inf]}, "row 1, column 'y': the value is infinite"),
        ({"y": np.array([1j])}, "not a number"),
        ({"y": [[1, 2]]}, "must be 1-D"),
        ({"y": []}, "no rows"),
        ({"y": [1, 2], "time": [0]}, "differ in length"),
        ({"y": [1] * 30, "step": [0, 1, *range(10, 290, 10)]}, "add up to more than 100"),
        (pd.DataFrame([[1, 2]], columns=["y", "y"]), "could each be"),
        (pd.Series([1.0]), "expected a DataFrame"),
    ],
)
def test_a_bad_frame_is_refused(frame, message):
    with pytest.raises(BoundwiseError, match=message):
        frame_of(frame, max_gap=10)


def test_stamps_under_other_headers_are_read_or_warned_of():
    def read(header, stamps):
        return read_frame({header: stamps, "y": [1, 2]}, outputs=["y"], inputs=[], dt=0.1)

    assert read("seconds", [0, 0.2]).present.tolist() == [True, False, True]
    assert read("millis", [0, 200]).present.tolist() == [True, False, True]
    with pytest.warns(BoundwiseWarning, match="'GPS clock'"):
        assert len(read("GPS clock", [0, 0.2])) == 2


def test_an_index_with_no_name_is_not_ignored_in_silence():
    frame = pd.DataFrame({"y": [1, 2, 3, 4]}, index=[0, 0.1, 0.2, 0.5])
    with pytest.warns(BoundwiseWarning, match="'index' rises like a clock"):
        assert len(frame_of(frame)) == 4
    assert len(frame_of(frame, columns={"time": "index"})) == 6


def test_a_long_frame_is_read_in_stretches_that_join():
    stamps = np.arange(140_000) // 2 * 2 - 1  # In pairs, and then shifted to straddle each cut.
    chunk = frame_of({"time": stamps[1:], "y": stamps[1:]}, dt=2)
    assert_array_equal(chunk.y[:, 0], stamps[::2])
