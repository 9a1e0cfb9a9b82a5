"""Files as people save them give the clean result, or a message with the row and the cause."""

import datetime
import io
import itertools

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from support.logs import Pipe

from boundwise.logs.lines import MAX_LINE
from boundwise.logs.reader import read_log
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning

NAN = np.nan
CLEAN = "time,angle,u\n0,0.5,1\n0.1,-1234.25,2\n0.2,,3\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def chunks_of(source, outputs=("angle",), inputs=(), dt=0.1, **options):
    if isinstance(source, str):
        source = source.encode()
    if isinstance(source, bytes):
        source = io.BytesIO(source)
    return read_log(source, outputs=outputs, inputs=inputs, dt=dt, **options)


def table(source, *args, **options):
    chunks = chunks_of(source, *args, **options)
    return np.concatenate([np.hstack([chunk.y, chunk.u]) for chunk in chunks])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page in a unit": CLEAN.replace("angle", "angle (°)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "numpy.savetxt": "# time angle u\n0  0.5 1\n 0.1 -1234.25 2 \n0.2 nan 3\n",
    "titles": "sep=,\nRun 7\nRate,10\n\n" + CLEAN,
    "title with the names": "angle and u\nangle,u\n" + CLEAN,
    "title with an open quote": '"Run 7\n' + CLEAN,
    "empty rows": CLEAN.replace("1\n", "1\n,,\n\n  \n") + ",,\n\n",
    "case and units": CLEAN.replace("time,angle,u", "TIME [s], Angle (rad) ,U / V"),
    "row of units": "time,angle,u\nms,rad,V\n0,0.5,1\n100,-1234.25,2\n200,NA,3\n",
    "row of dashes": CLEAN.replace("u\n", "u\n,-,-\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "notes": 'u,note,angle,t\n1,"a,\r\nb",0.5,0\n2,5" pipe,-1234.25,0.1\n3,,None,0.2\n',
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("variant", SAVED)
@pytest.mark.parametrize("byte_by_byte", [False, True])
def test_a_saved_variant_gives_the_clean_result(variant, byte_by_byte):
    data = SAVED[variant] if isinstance(SAVED[variant], bytes) else SAVED[variant].encode()
    source = Pipe(bytes([byte]) for byte in data) if byte_by_byte else data
    assert_array_equal(table(source, inputs=["u"]), [[0.5, 1], [-1234.25, 2], [NAN, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("angle\n\n", "no rows of data"),
        ("Run 7\ntime,angel\n0,1\n", "row 2: there is no column for 'angle' among 'time', 'angel'"),
        ("angle,angle\n1,2\n", "columns 1 .* and 2 .* could each be 'angle'"),
        ("angle (rad),Angle [deg],angle (raw)\n1,2,3\n", "could each be"),
        ("angle\n1\nabout 2\n", "row 3, column 'angle': 'about 2' is not a number"),
        ("angle\nERROR\n1\n", "row 2, column 'angle': 'ERROR' is not a number"),
        ("angle\n-\n1\n", "row 2: the dashes could be units or a missing sample"),
        ("angle\n1_000\n", "not a number"),
        ("angle\n10²\n", "not a number"),
        ("angle\n#DIV/0!\n", "not a number"),
        ("angle\n1\n-inf\n", "row 3, column 'angle': the value is infinite"),
        ("angle\nNA\n1e999\n", "row 3, column 'angle': the value is infinite"),
        ("angle,b\n1,2\n3", "row 3, column 'b': the row ends after 1 of 2"),
        ("angle,b\n1,5,2\n", "row 2, column 3: '2' has no header"),
        ("angle\n1,5\n", "decimal=','"),
        ("angle\tb\n1,234\t1\n", "could be 1234 or 1.234"),
        ("angle;b\n0,5;1\n1.234;1\n", "row 3.* could be 1234 or 1.234"),
        ("angle;b\n0,5;1\n0.5;1\n", "row 3.* does not fit the decimal comma"),
        ('angle,b\n1,"open\n2,x\n', "row 2: a quote"),
        ('b,angle\n"two\nlines",1\nx,y\n', "row 4, column 'angle'"),
        ("label,angle\na,1\nTotal,1\n", "row 3, column 1: 'Total' marks a summary"),
        ("angle\n1\nangle\n2\n", "row 3, column 'angle'"),
        (b"angle\n1\n\0\0\0", "row 3: there is a zero byte"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        ("angle\n1\n".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(text, message):
    with pytest.raises(BoundwiseError, match=message):
        table(text)


def test_options_settle_what_is_ambiguous():
    assert table("angle\tb\n1,234\t1\n", decimal=",") == 1.234
    assert table("angle\tb\n1,234\t1\n", decimal=".") == 1234
    assert table("angle\n1,5\n", decimal=",") == 1.5
    assert table("b:angle\n1:2\n", delimiter=":") == 2
    legacy = "débit\n3\n".encode("cp1252")
    with pytest.raises(BoundwiseError, match="encoding='cp1252'"):
        table(legacy, ["débit"])
    assert table(legacy, ["débit"], encoding="cp1252") == 3


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "hex"},
        {"decimal": ";"},
        {"delimiter": "ab"},
        {"time_unit": "weeks"},
        {"tolerance": 0.5},
        {"max_gap": -1},
        {"columns": {"angel": "angle"}},
    ],
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(BoundwiseError):
        table(CLEAN, **option)


def test_paths(tmp_path):
    (tmp_path / "log.CSV").write_text(CLEAN)
    assert table(tmp_path / "log.CSV")[0] == 0.5
    with pytest.raises(BoundwiseError, match=r"cannot read .*absent.csv: No such file"):
        table(tmp_path / "absent.csv")


def test_names_that_differ_in_case_stay_distinct():
    assert_array_equal(table("X,x\n1,2\n", ["x", "X"]), [[2, 1]])
    assert_array_equal(table("X (m),x (m)\n1,2\n", ["x", "X"]), [[2, 1]])
    with pytest.raises(BoundwiseError, match="no column for 'X'"):
        table("x\n1\n", ["x", "X"])
    with pytest.raises(BoundwiseError, match="no column for 'x'"):
        table("X\n1\n", ["x"], optional=["X"])
    with pytest.raises(BoundwiseError, match="no column for 'T'"):
        table("t,heat\n0,1\n", ["T"])


def test_chosen_and_optional_columns():
    text = "clock,Sensor 1 (V),theta,angle\n0,1,2,9\n0.2,3,4,9\n"
    columns = {"angle": "sensor 1", "time": "clock"}
    (chunk,) = chunks_of(text, columns=columns, optional=["theta", "omega"])
    assert_array_equal(chunk.y[:, 0], [1, NAN, 3])
    assert list(chunk.optional) == ["theta"]
    assert_array_equal(chunk.optional["theta"], [2, NAN, 4])


def test_an_output_may_be_called_time():
    (chunk,) = chunks_of("time\n5\n3\n", ["time"])
    assert chunk.time is None
    assert_array_equal(chunk.y[:, 0], [5, 3])
    assert_array_equal(table("time,t\n0,5\n0.2,3\n", ["t"])[:, 0], [5, NAN, 3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("angle\n\n1\n\n \n2\n\n\n", [NAN, 1, NAN, NAN, 2]),
        ('angle\n1\n""\n', [1, NAN]),
        ("angle\n[rad]\n1\n", [1]),
        ("angle,b\n1,1\n\n,\n2,2\n", [1, NAN, 2]),
        ("angle\nNaN\nNone\nNA\nn/a\nnull\n#N/A\n", [NAN] * 6),
    ],
)
def test_without_stamps_an_empty_row_is_a_missing_sample(text, expected):
    assert_array_equal(table(text)[:, 0], expected)


def test_empty_cells_at_the_end_count_with_a_warning():
    with pytest.warns(BoundwiseWarning, match="ends in rows of empty cells"):
        assert_array_equal(table("angle,b\n1,1\n,\n\n")[:, 0], [1, NAN])


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_a_stream_is_answered_line_by_line(end):
    pipe = Pipe(line + end for line in [b"angle", b"", b"1", b"", b"2"])
    answers = [(pipe.reads, str(chunk.y.item()), chunk.progress) for chunk in chunks_of(pipe)]
    assert answers == [(2, "nan", None), (3, "1.0", None), (4, "nan", None), (5, "2.0", None)]


def test_a_stream_with_the_wrong_header_is_refused_at_its_first_row():
    pipe = Pipe(itertools.chain([b"time,other\n"], itertools.repeat(b"0,1\n")))
    with pytest.raises(BoundwiseError, match="no column for 'angle'"):
        table(pipe)
    assert pipe.reads == 2


def test_an_endless_line_is_refused_at_the_limit():
    pipe = Pipe(itertools.chain([b"angle\n1\n"], itertools.repeat(b"1" * (MAX_LINE // 10))))
    with pytest.raises(BoundwiseError, match="row 3 is longer than the limit"):
        table(pipe)
    assert pipe.reads == 12


def test_a_long_log_comes_in_chunks_with_exact_values_and_row_numbers():
    values = np.random.default_rng(0).normal(size=30_000)
    text = "step,angle\n" + "".join(f"{k},{v!r}\n" for k, v in enumerate(values.tolist()))
    chunks = list(chunks_of(text))
    assert_array_equal(np.concatenate([chunk.y[:, 0] for chunk in chunks]), values)
    assert 0 < chunks[0].progress < chunks[-1].progress == 1
    assert chunks[1].start == len(chunks[0])
    with pytest.raises(BoundwiseError, match="row 30002, column 'angle'"):
        table(text + "30000,x\n")


def test_a_workbook_with_notes_titles_and_dates():
    noon = datetime.datetime(2024, 3, 1, 12)
    later = [noon + datetime.timedelta(seconds=s) for s in (0.1, 0.3)]
    rows = [["Run 7"], [], [None, "Time", "Angle"], [None, noon, 1], [], [None, later[0], "2,5"]]
    (chunk,) = chunks_of(workbook(notes=[["hello"]], data=[*rows, [None, later[1], 0.25]]))
    assert_array_equal(chunk.y[:, 0], [1, 2.5, NAN, 0.25])
    assert chunk.time[2] == np.datetime64("2024-03-01T12:00:00.2")


def test_a_workbook_is_never_guessed_at():
    two = workbook(a=[["angle"], [1]], b=[["angle"], [2], [], [3]])
    with pytest.raises(BoundwiseError, match="sheet='a'"):
        table(two)
    assert_array_equal(table(two, sheet="b")[:, 0], [2, NAN, 3])
    with pytest.raises(BoundwiseError, match=r"row 3, column 'angle'.*no saved value"):
        table(workbook(a=[["angle"], [1], ["=A2+1"]]))
