"""Parquet files and MAT-files are read as tables are."""

import datetime
import io
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat
from support.logs import Pipe, rows_of

from boundwise.logs import matfiles, parquet
from boundwise.logs.reader import read_log
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning

pytestmark = pytest.mark.filterwarnings("error")

TIME, Y = np.array([0, 0.1, 0.3]), np.array([1.5, np.nan, 2.5])
ROWS = [[1.5], [None], [None], [2.5]]
DATES = pd.Timestamp("2024-01-31") + pd.to_timedelta([0, 100, 300], "ms")


def parquet_of(table):
    file = io.BytesIO()
    pq.write_table(pa.table(table), file, row_group_size=400)
    return io.BytesIO(file.getvalue())


def mat_5(path, variables):
    savemat(path, variables, do_compression=True, oned_as="column")


def mat_73(path, variables):
    """As MATLAB lays it out: a header before the HDF5 file, and each matrix transposed."""

    def store(group, items):
        for name, value in items.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                continue
            is_text = isinstance(value, str)
            array = np.array([*map(ord, value)], np.uint16) if is_text else np.asarray(value)
            group[name] = np.atleast_2d(array.T)
            group[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


PARQUET = {
    "floats": {"note": list("abc"), "Time (s)": TIME, "y": [1.5, None, 2.5]},
    "integers": {"time_ms": [0, 100, 300], "y": Y.astype(np.float32), "lists": [[1], [], [2, 3]]},
    "dates": {"timestamp": DATES.tz_localize("Asia/Tokyo"), "y": Y},
    "times of day": {"time": [moment.time() for moment in DATES], "y": Y},
    "an index": pd.DataFrame({"y": Y}, DATES),
    "a named index": pd.DataFrame({"y": Y}, pd.Index(TIME, name="t")),
    "a clock by its unit": {"uptime (ms)": [0, 100, 300], "y": Y},
}


@pytest.mark.parametrize("table", PARQUET.values(), ids=PARQUET)
def test_parquet(table):
    assert rows_of(parquet_of(table), 0.1, gaps=True)[1] == ROWS


def test_parquet_with_structs_and_a_range_for_an_index():
    nested = {"time": TIME, "imu": [{"x": {"y": y}} for y in Y]}
    assert rows_of(parquet_of(nested), 0.1, gaps=True, columns={"y": "imu.x.y"})[1] == ROWS
    ranged = pd.DataFrame({"y": [1, 2]}, pd.RangeIndex(4, 8, 2, name="time"))
    assert rows_of(parquet_of(ranged), 1) == ([4, 6], [[1], [2]])


@pytest.mark.parametrize("save", [mat_5, mat_73])
@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"t": TIME, "y": Y, "T": 0.1, "note": "abc", "other": np.ones(7)}, {}),
        ({"run": {"time": TIME[None], "signals": {"y": Y[None]}}}, {}),
        ({"time": TIME, "a": {"y": -Y}, "b": {"y": Y}}, {"y": "b.y"}),
        ({"time": TIME, "M": np.column_stack([Y, -Y, -Y, -Y])}, {"y": "M(:,1)"}),
        ({"M": np.array([TIME, Y])}, {"time": "M(1,:)", "y": "2"}),
    ],
)
def test_mat_files(tmp_path, save, variables, columns):
    save(tmp_path / "log.mat", variables)
    assert rows_of(tmp_path / "log.mat", 0.1, gaps=True, columns=columns) == (
        [0, 0.1, 0.2, 0.3],
        ROWS,
    )


def test_a_mat_file_of_version_4(tmp_path):
    savemat(tmp_path / "log.mat", {"time": TIME, "y": Y}, format="4")
    assert rows_of(tmp_path / "log.mat", 0.1, gaps=True)[1] == ROWS


@pytest.mark.parametrize("kind", ["parquet", "mat_5", "mat_73"])
def test_a_long_file_comes_in_chunks_with_exact_stamps(tmp_path, monkeypatch, kind):
    for module in (parquet, matfiles):
        monkeypatch.setattr(module, "_CELLS_AT_ONCE", 1)
    counts = 1_700_000_000 * 10**9 + np.arange(1000) ** 2
    table, path = {"time_ns": counts, "y": np.arange(1000.0)}, tmp_path / "log.bin"
    if kind == "parquet":
        path.write_bytes(parquet_of(table).read())
    else:
        {"mat_5": mat_5, "mat_73": mat_73}[kind](path, table)
    chunks = list(read_log(path, outputs=["y"], inputs=[], dt=None, uneven=True))
    assert max(map(len, chunks)) <= 257 and chunks[-1].row_numbers[-1] == 1000
    elapsed = np.concatenate([chunk.elapsed for chunk in chunks])[1:]
    np.testing.assert_allclose(elapsed.T, [np.diff(counts) / 1e9] * 2, rtol=2e-15)


def test_a_float_and_its_digits_are_one_stamp():
    logs = [parquet_of({"time": TIME, "y": [1, 2, 3]}), "time_ms,z\n100,5\n300,6\n"]
    assert rows_of(logs, None, "yz", uneven=True) == ([0, 0.1, 0.3], [[1, None], [2, 5], [3, 6]])


def test_matlabs_objects_are_named(tmp_path):
    mat_73(tmp_path / "log.mat", {"y": Y, "when": [3707764736, 2, 1]})
    with h5py.File(tmp_path / "log.mat", "r+") as file:
        file["when"].attrs["MATLAB_object_decode"] = 3
    with pytest.warns(BoundwiseWarning, match="no time stamps.*Only MATLAB can read.*'when'"):
        rows_of(tmp_path / "log.mat", 0.1)
    with pytest.raises(BoundwiseError, match="no column for 'z'.*Only MATLAB"):
        rows_of(tmp_path / "log.mat", 0.1, ["z"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"time": [0, 2, 1], "y": Y}, "row 3, column 'time': the stamp 1 goes back"),
        ({"time": [datetime.datetime(2024, 1, 31), None], "y": [1, 2]}, "row 2.* no stamp"),
        ({"y": ["1", "high"]}, "row 2, column 'y': 'high' is not a number"),
        ({"y": pa.array([], pa.float64())}, "no rows"),
        ({"z": [1]}, "no column for 'y'"),
    ],
)
def test_a_bad_parquet_file_is_refused(table, message):
    with pytest.raises(BoundwiseError, match=message):
        rows_of(parquet_of(table), 1)


@pytest.mark.parametrize("save", [mat_5, mat_73])
def test_a_bad_mat_file_is_refused(tmp_path, save):
    path = tmp_path / "log.mat"
    save(path, {"time": TIME, "y": Y[:2]})
    with pytest.raises(BoundwiseError, match="differ in length"):
        rows_of(path, 0.1)
    with pytest.raises(BoundwiseError, match="from a pipe"):
        rows_of(Pipe([path.read_bytes()]), 0.1)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(BoundwiseError, match="not a readable MAT-file"):
        rows_of(path, 0.1)


def test_a_cut_parquet_file_is_refused():
    with pytest.raises(BoundwiseError, match="not a readable Parquet file"):
        rows_of(io.BytesIO(parquet_of({"y": Y}).read()[:-9]), 0.1)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    mat_73(tmp_path / "log.mat", {"y": Y})
    for library, source in (("pyarrow", parquet_of({"y": Y})), ("h5py", tmp_path / "log.mat")):
        for module in (library, f"{library}.parquet"):
            monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(BoundwiseError, match=f"pip install {library}"):
            rows_of(source, 0.1)
