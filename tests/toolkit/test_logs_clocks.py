"""The right clock is read in the right way, wherever a file offers a wrong reading of it."""

import datetime
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from scipy.io import savemat
from support.logs import rows_of

from boundwise.logs.frames import read_frame
from boundwise.logs.reader import read_log
from boundwise.modeling.data import as_floats
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning

pytestmark = pytest.mark.filterwarnings("error")

NOON = datetime.datetime(2024, 1, 1, 12)
DAYS = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
UNEVEN = {"outputs": ["y"], "inputs": [], "dt": None, "uneven": True}


def assert_first_step(log, seconds, slack=1e-9, **options):
    if isinstance(log, str | bytes):
        source = io.BytesIO(log.encode() if isinstance(log, str) else log)
        chunks = list(read_log(source, **UNEVEN, **options))
    else:
        chunks = [read_frame(log, **UNEVEN, **options)]
    lower, upper = np.concatenate([chunk.elapsed for chunk in chunks])[1]
    assert seconds - slack <= lower <= seconds <= upper <= seconds + slack


def workbook(header, *stamps, epoch=WINDOWS_EPOCH):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    for row in ([header, "y"], *([stamp, 1] for stamp in stamps)):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def parquet(table):
    file = io.BytesIO()
    pq.write_table(pa.table(table), file)
    return file.getvalue()


def mat_file(variables):
    file = io.BytesIO()
    savemat(file, variables)
    return file.getvalue()


def test_a_null_among_arrows_categories_is_missing():
    column = pa.chunked_array([pa.array([1.0, None, 3.0]).dictionary_encode()])
    np.testing.assert_array_equal(as_floats(column, "y"), [1, np.nan, 3])
    chunk = read_frame(pa.table({"y": column}), outputs=["y"], inputs=[], dt=None)
    np.testing.assert_array_equal(chunk.y[:, 0], [1, np.nan, 3])
    file = parquet(pd.DataFrame({"y": pd.Categorical(["1", None, "3"])}))
    assert rows_of(io.BytesIO(file), None)[1] == [[1], [None], [3]]


@pytest.mark.parametrize("microseconds", [1400, 1003, 2000])
def test_a_workbook_keeps_times_below_a_millisecond(microseconds):
    step = datetime.timedelta(microseconds=microseconds)
    for stamps in ((NOON, NOON + step), (NOON.time(), (NOON + step).time()), (step, 2 * step)):
        assert_first_step(workbook("time", *stamps), microseconds / 1e6, slack=3e-5)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbooks_dates_are_those_that_were_written(epoch):
    first = datetime.datetime(1900 if epoch == WINDOWS_EPOCH else 1904, 2, 1)
    dates = [first, NOON + datetime.timedelta(milliseconds=7)]
    assert rows_of(io.BytesIO(workbook("time", *dates, epoch=epoch)), None)[0] == dates


def test_a_workbooks_duration_has_its_own_unit():
    file = workbook("Time (min)", datetime.timedelta(0), datetime.timedelta(minutes=1))
    assert_first_step(file, 60, slack=3e-5)
    assert_first_step(file, 1, slack=1e-6, dt_unit="min")


def test_a_number_whose_style_is_absent_is_a_plain_number():
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook("time", 0, 2))) as whole,
        zipfile.ZipFile(file, "w") as spoilt,
    ):
        assert b'<c r="A3"' in whole.read("xl/worksheets/sheet1.xml")
        for name in whole.namelist():
            spoilt.writestr(name, whole.read(name).replace(b'<c r="A3"', b'<c r="A3" s="7"'))
    assert_first_step(file.getvalue(), 2)


def test_arrows_times_of_day_are_joined_to_their_dates():
    table = pa.table({"date": DAYS, "time": [datetime.time(8), datetime.time(9)], "y": [0, 1]})
    assert_first_step(table, 25 * 3600)
    assert_first_step(parquet(table), 25 * 3600)
    assert_first_step(table.drop_columns("date"), 3600)


def test_a_date_that_changes_beside_durations_is_pointed_out():
    frame = pd.DataFrame({"date": DAYS, "time": pd.to_timedelta([8, 9], "h"), "y": [0, 1]})
    with pytest.warns(BoundwiseWarning, match="'date' changes.*columns={'time': 'time'}"):
        assert_first_step(frame, 3600)
    assert_first_step(frame, 3600, columns={"time": "time"})
    assert_first_step(frame.assign(date=DAYS[0]), 3600)


@pytest.mark.parametrize("name", ["time", None])
def test_periods_are_times_in_arrow_too(name):
    frame = pd.DataFrame({"y": [0, 1]}, pd.period_range("2024", periods=2, freq="min", name=name))
    assert_first_step(parquet(frame), 60)
    if name:
        assert_first_step(pa.table(frame), 60)


def test_periods_are_known_in_a_process_without_pandas_types(tmp_path):
    times = pd.period_range("2024", periods=2, freq="h")
    (file := tmp_path / "log").write_bytes(parquet(pd.DataFrame({"time": times, "y": [0, 1]})))
    script = "import sys; from boundwise.logs.reader import read_log; "
    script += f"print([*read_log(sys.argv[1], **{UNEVEN})][-1].elapsed[-1].mean())"
    printed = subprocess.check_output([sys.executable, "-c", script, file], text=True)
    assert float(printed) == pytest.approx(3600)


def test_a_range_that_no_longer_fits_the_rows_gives_no_stamps():
    frame = pd.DataFrame({"y": [0, 1, 2, 3]}, pd.RangeIndex(4, name="time"))
    with pytest.warns(BoundwiseWarning, match="saved for 4 rows, and the file has 3"):
        assert rows_of(io.BytesIO(parquet(pa.table(frame).take([0, 1, 3]))), None)[0] is None


def test_single_precision_stamps_keep_their_rounding_among_objects():
    stamps = np.array([np.float32(1000), np.float32(1000.1)], dtype=object)
    assert_first_step({"time": stamps, "y": [0, 1]}, 0.1, slack=2e-4)


@pytest.mark.parametrize("outer", [{"time": [0.0, 1]}, {"other": {"time": [0.0, 1]}}])
def test_a_signal_is_not_paired_with_another_structs_clock(outer):
    file = mat_file(outer | {"run": {"t": [0.0, 10], "sensors": {"y": [0.0, 1]}}})
    with pytest.raises(BoundwiseError, match="'y' is saved beside the stamps 't'.*'time': 't'"):
        assert_first_step(file, 10)
    assert_first_step(file, 10, columns={"time": "t"})
    assert_first_step(mat_file(outer | {"run": {"t": [0.0, 1], "y": [0.0, 1]}}), 1)


@pytest.mark.parametrize(
    "text, seconds",
    [
        ("%time,T,y\n0,20.1,0\n1,20.4,1\n2,20.9,2\n", 1),
        ("date,time (mm:ss),y\n2024-01-31,00:00,0\n2024-01-31,00:05,1\n", 5),
        ("time (ms),y (V)\nTime,Y\n0,0\n10,1\n", 0.01),
        ("# t y u\n# h = 0.01\n0 0 0\n10 1 1\n", 10),
        ("time y\n# Day 1\n0 0\n10 1\n", 10),
        ("time y flag\n# ms rad\n0 0 0\n10 1 1\n", 0.01),
        ("time,y,u\n# units: ms,rad,V,\n0,0,0,\n10,1,1,\n", 0.01),
        ("# time y u\n# [ms] [deg C] [V]\n0 0 0\n10 1 1\n", 0.01),
        ("date,#time,y\n2024-01-01,08:00:00,0\n2024-01-02,09:00:00,1\n", 25 * 3600),
        ("time (mm:ss),y\n00:59,0\n01:01,1\n", 2),
        ("time,y\nmin:s,V\n00:59,0\n01:01,1\n", 2),
        ("time (hh:mm),y\n00:59,0\n01:01,1\n", 120),
        ("# time,y\n# ms,V\n0,0\n10,1\n", 0.01),
        ("# time y\n# [ms] [V]\n0 0\n10 1\n", 0.01),
        ("time,y\n# read every, second\n0,0\n10,1\n", 10),
        ("time,y\n01:00:00+01:00,0\n01:00:02+0100,1\n", 2),
    ],
)
def test_the_clock_and_its_form_are_those_that_the_text_states(text, seconds):
    assert_first_step(text, seconds)


@pytest.mark.parametrize("column", [{"T": [20.1, 20.4]}, {"date": DAYS}])
def test_an_index_of_dates_goes_before_a_temperature_or_a_day(column):
    index = pd.DatetimeIndex(["2024-01-01 23:59:59", "2024-01-02 00:00:01"])
    frame = pd.DataFrame(column | {"y": [0, 1]}, index)
    assert_first_step(frame, 2)
    assert_first_step(parquet(frame), 2)


@pytest.mark.parametrize("rival", ["uptime_ms", "elapsed (ms)"])
def test_a_bare_t_beside_another_clock_is_pointed_out(rival):
    text = f"{rival},T,y\n0,20,0\n500,22,1\n1000,23,2\n"
    with pytest.warns(BoundwiseWarning, match="rises like a clock.*'T' is taken as the time"):
        assert_first_step(text, 2)
    assert_first_step(text, 2, columns={"time": "T"})
    assert_first_step(text, 0.5, columns={"time": rival})


@pytest.mark.parametrize("units", [b"\xb5s,V", b"0.1 ms,V", b"ms,whatever"])
def test_a_comment_that_may_state_the_unit_is_pointed_out(units):
    text = b"time,y\n# " + units + b"\n0,0\n10,1\n"
    with pytest.warns(BoundwiseWarning, match="not taken as the stamps' unit.*time_unit"):
        assert_first_step(text, 10)
    assert_first_step(text, 0.01, time_unit="ms")


def test_a_stamps_fraction_in_a_column_of_its_own_is_pointed_out():
    with pytest.warns(BoundwiseWarning, match="'nanosec' is not added to the stamps in 'sec'"):
        assert_first_step("sec,nanosec,y\n10,900000000,0\n12,100000000,1\n", 2)
    assert_first_step("time,sec,nanosec,y\n10.5,10,500000000,0\n12,12,0,1\n", 1.5)


def test_an_unused_clock_is_noticed_though_its_zone_changes():
    times = [f"01:59:{i}+01:00" for i in range(50, 60)] + ["03:00:00+02:00", "03:00:07+02:00"]
    with pytest.warns(BoundwiseWarning, match="'clk' rises like a clock"):
        rows_of("clk,y\n" + "".join(f"{time},1\n" for time in times), 1)


def test_times_of_day_in_two_zones_need_their_dates():
    with pytest.raises(BoundwiseError, match="row 3.*not in the time zone.*its date"):
        assert_first_step("time,y\n01:59:59+01:00,0\n03:00:00+02:00,1\n", 1)
    assert_first_step("time,y\n2024-03-31T01:59:59+01:00,0\n2024-03-31T03:00:00+02:00,1\n", 1)
    with pytest.raises(BoundwiseError, match="log 1 and log 2 are not in one time zone"):
        rows_of(["time,y\n02:00:00+01:00,0\n", "time,u\n01:30:00Z,1\n"], None, inputs=["u"])
