"""Rows of one moment merge, several logs merge by time, and inputs are held on request."""

import io
import random
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.logs import Pipe, rows_of

import boundwise as bw
from boundwise.cli.main import main
from boundwise.logs import lines
from boundwise.logs.reader import read_log

pytestmark = pytest.mark.filterwarnings("error")

SPLIT = "time,y,z\n0,1,\n0,,5\n0.1,2,\n0.1,,6\n0.1,2,6\n0.2,,7\n0.2,3,\n"
MERGED = [0, 0.1, 0.2], [[1, 5], [2, 6], [3, 7]]
GRIDS = [{"dt": 0.1}, {"dt": None}, {"dt": None, "uneven": True}]


def refused(message):
    return pytest.raises(bw.BoundwiseError, match=message)


def warned(message):
    return pytest.warns(bw.BoundwiseWarning, match=message)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("block", [1, 16, 1000])
def test_rows_with_one_stamp_merge_unless_they_disagree(monkeypatch, grid, block):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", block)
    assert rows_of(SPLIT, outputs="yz", **grid) == MERGED
    with refused("row 9, column 'z': the stamp 0.2 repeats, and 8.0 disagrees with 7.0 on row 7"):
        rows_of(SPLIT + "0.2,,8\n", outputs="yz", **grid)
    with warned("skipped 1 of 8 rows.*row 9"):
        assert rows_of(SPLIT + "0.2,,8\n", outputs="yz", skip_extra_rows=True, **grid) == MERGED


def test_a_stream_is_answered_at_once_unless_it_is_known_to_split_its_rows():
    pieces = SPLIT.encode().splitlines(keepends=True)
    with refused("row 3: .* has had its answer.*with -o"):
        rows_of(Pipe(pieces), 0.1, "yz")
    assert rows_of(Pipe(pieces), 0.1, "yz", prompt=False) == MERGED
    pipe = Pipe([b"".join(pieces[:3]), *pieces[3:]])
    assert [pipe.reads for _ in read_log(pipe, outputs="yz", inputs=[], dt=0.1)] == [1, 3, 6]
    with refused("disagrees"):
        rows_of(Pipe([b"time,y\n0,1\n", b"0,1\n", b"0,2\n"]), 0.1)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("grid", [{"dt": 0.001}, GRIDS[2]])
def test_logs_merge_as_a_dict_of_their_stamps_does(monkeypatch, seed, grid):
    rng = random.Random(seed)
    monkeypatch.setattr(lines, "_BLOCK_BYTES", rng.choice([20, 90, 5000]))
    logs, expected = [], {}
    for i, (name, unit, scale) in enumerate([("y", "s", 1e-3), ("z", "ms", 1), ("u", "ns", 1e6)]):
        ticks = sorted(rng.choices(range(300), k=rng.choice([9, 40, 300])))
        logs.append(f"{name},t ({unit})\n" + "".join(f"{i + k},{k * scale:.3f}\n" for k in ticks))
        for k in ticks:
            expected.setdefault(k, [None] * 3)[i] = i + k
    ticks, held = sorted(expected), None
    for k in ticks:
        held = expected[k][2] = held if expected[k][2] is None else expected[k][2]
    result = rows_of(logs, outputs="yz", inputs="u", hold_inputs=True, **grid)
    assert result == ([k / 1000 for k in ticks], [expected[k] for k in ticks])


def test_merging_reads_no_log_far_ahead():
    def pipe(name, period):
        rows = (f"{k * period},1\n".encode() for k in range(10**9))
        return Pipe(piece for pieces in ([f"time,{name}\n".encode()], rows) for piece in pieces)

    fast, slow = pipe("y", 1), pipe("z", 10)
    chunks = read_log([fast, slow], outputs="yz", inputs=[], dt=None, uneven=True)
    next(chunk for chunk in chunks if chunk.time[-1] >= 100)
    assert fast.reads < 106 and slow.reads < 16


def test_sensors_with_their_own_jitter_share_a_step():
    logs = ["time,y\n0,1\n0.1,2\n", "time,z\n0.001,5\n0.099,6\n"]
    with warned("2 of the rows were moved .* up to 0.001 "):
        assert rows_of(logs, 0.1, "yz") == ([0, 0.1], [[1, 5], [2, 6]])
    with refused("log 2: row 2.*0.5 steps after the first of all logs. Choose.*\n  - For uneven"):
        rows_of([logs[0], "time,z\n0.05,5\n"], 0.1, "yz")


def test_an_input_is_held_through_gaps_and_from_skipped_rows():
    text = "time,y,u\n0,1,\n1,1,7\n2,1,\n2.5,1,8\n4,1,\n"
    with warned("skipped 1"):
        _, rows = rows_of(text, 1, inputs="u", gaps=True, hold_inputs=True, skip_extra_rows=True)
    assert rows == [[1, None], [1, 7], [1, 7], [None, 8], [1, 8]]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("time,x\n0,1\n", "log 2: row 1: there is no column for 'y', 'z'"),
        ("time,y\n0,1\n", "none of the logs has a column for 'z'"),
        ("z\n1\n", "log 2: there are no time stamps, and logs are merged by time"),
        ("time,z\n2024-01-31 12:00,1\n", "log 1 are numbers, and those of log 2 are dates"),
        ("time,z\n1,1\n0,1\n", "log 2: row 3, column 'time': the stamp 0 goes back"),
        ("time,y,z\n1,3,1\n", "row ., column 'y'.* disagrees with .* on row . of log"),
    ],
)
def test_logs_that_do_not_fit_together_are_refused(second, message):
    with refused(message), warnings.catch_warnings(action="ignore"):
        rows_of(["time,y\n0,1\n1,2\n", second], 1, "yz")


def test_doubtful_merges_are_warned_of():
    with warned("log 1 ends before log 2 begins"):
        rows_of(["time,y\n0,1\n", "time,z\n5,1\n"], 1, "yz")
    with warned("on 1 of 2 steps, an input.*hold_inputs=True"):
        rows_of(["time,y\n0,1\n1,1\n", "time,u\n0,1\n"], 1, inputs="u")
    logs = ["time,y\n0,1\n", "time,y,z\n0,,2\n1,9,3\n"]
    with warned("'y' is read from log 1 and log 2.*'log 1:y': 'y'"):
        rows_of(logs, 1, "yz")
    assert rows_of(logs, 1, "yz", columns={"log 1:y": "y"})[1] == [[1, 2], [None, 3]]
    with refused("none of the logs has the column 'clock'"):
        rows_of(["time,y\n0,1\n", "time,z\n0,1\n"], 1, "yz", columns={"time": "clock"})


CART = """\
import sympy as sp
import boundwise as bw
x, u, w, v = sp.symbols("x u w v")
plant = bw.Plant({x: x + u + w}, outputs={"y": x + v}, inputs=[u], dt=0.1,
    noise={w: (-0.001, 0.001), v: (-0.5, 0.5)}, initial={x: 0}, domain={u: (0, 2)})
"""


@cache
def cart():
    names = {}
    exec(CART, names)
    return bw.design(names["plant"])


def test_the_command_merges_files_and_writes_every_digit(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    start = 1_700_000_000_123_456_789
    rows = "".join(f"{start + k * 10**8 + (k == 2) * 3 * 10**7},{k}\n" for k in (0, 1, 2, 4))
    (tmp_path / "cart.py").write_text(CART)
    (tmp_path / "gauge.csv").write_text("%time,value\n" + rows)
    (tmp_path / "drive.csv").write_text(f"sent,value\n{start},1\n")
    flags = "--column gauge.csv:y=value --column drive.csv:u=2 --column drive.csv:time=sent"
    line = f"run cart.py gauge.csv drive.csv {flags} --hold-inputs --tolerance 0.35"
    assert main(line.split()) == 0
    out, errors = capfd.readouterr()
    table = pd.read_csv(io.StringIO(out), dtype={"time": str})
    assert table.time.tolist() == [f"1700000000.{k}23456789" for k in (1, 2, 3, 5)]
    assert_allclose(table.x_upper, [0, 1.001, 2.002, 4.004])
    assert "by up to 0.03 (30% of dt, on row 4 of gauge.csv)" in errors


def test_run_merges_tables_of_any_kind():
    observer, index = cart().compile(), pd.to_timedelta([0, 100, 300], "ms")
    y, u = pd.Series([0, 1, 3], index, name="y"), pd.Series([1.0], index[:1], name="u")
    with refused(r"different time stamps.*run\(\[y, u\]\)"):
        observer.run(y, u)
    as_columns = {"time": [0.0, 0.1, 0.3], "y": [0, 1, 3]}
    for logs in ([y, u], (u.to_frame(), y.to_frame()), [as_columns, u]):
        bounds = observer.run(logs, hold_inputs=True)
        assert_allclose(bounds["x"][1], [0, 1.001, 2.002, 3.003])
        assert bounds.time.tolist() == [0, 0.1, 0.2, 0.3]
    with refused("in log 1: .*no column"):
        observer.run([y, u.rename("force")])
    assert (
        len(observer.run([y, u.rename("force")], columns={"1:u": "force"}, hold_inputs=True).time)
        == 4
    )


def test_run_takes_stamps_and_options_for_arrays():
    observer = cart().compile()
    y, u, time = [0, np.nan, 1, 3], [np.nan, 1, np.nan, np.nan], [0, 0, 100, 300]
    bounds = observer.run(y, u, time=time, time_unit="ms", hold_inputs=True)
    assert_allclose(bounds["x"][1], [0, 1.001, 2.002, 3.003])
    assert_array_equal(
        observer.run([0, 1, 2], [1, None, None], hold_inputs=True).upper, bounds.upper[:3]
    )
    start = 1_700_000_000_123_456_789
    text = observer.run([0, 1], 1, time=np.array([start, start + 10**8]), time_unit="ns").to_csv()
    assert [line.split(",")[0][-10:] for line in text.split()[1:]] == [".123456789", ".223456789"]
    with refused("differ in length"):
        observer.run([0, 1], 1, time=[0])
    with refused("no option named 'hold_input'. Did you mean 'hold_inputs'"):
        observer.run([0, 1], 1, hold_input=True)
