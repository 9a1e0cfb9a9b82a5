"""Instruments' layouts and real clocks give the right rows, or advice that does."""

import datetime
import io
import re

import pytest
from support.logs import Pipe, rows_of

from boundwise.logs import lines
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning, for_command_line

pytestmark = pytest.mark.filterwarnings("error")

Y = [2.5, 2.25, 2.75, 2.0, 3.5, 1.5]
ROWS = [[y] for y in Y]
SIX = range(6)
TENTHS, MILLIS, MINUTES = [k / 10 for k in SIX], [k / 1000 for k in SIX], [60 * k for k in SIX]
NOON = datetime.datetime(2023, 5, 17, 12)
DATES = [NOON + datetime.timedelta(minutes=k) for k in SIX]
GAPPED = [0, 1, 2, 6, 7, 8]
EPOCH = 1_650_000_000


def log(head, row, stamps, foot=""):
    rows = (row.format(t=t, y=Y[k % 6], k=k) for k, t in enumerate(stamps))
    return "\n".join([head, *rows, foot])


def refusal(text, dt, **options):
    with pytest.raises(BoundwiseError) as error:
        rows_of(text, dt, **options)
    return for_command_line(error.value)


SETTINGS = "Bench export\t\nChannels\t1\t\nInterval\t0.1\t\n***End***\t\t\n"
SOURCES = "Interval,A:0.001\nSource,A\nSecond,Volt"
READ = {
    "a mark and a unit": (
        log("#timestamp [ns],y [m]", "{t},{y}", [EPOCH * 10**9 + 5_000_000 * k for k in GAPPED]),
        (0.005, {}, [EPOCH + k / 200 for k in GAPPED]),
    ),
    "nanoseconds with no unit": (
        log(
            "%time,msg.seq,msg.stamp,msg.y",
            "{t},{k},{t},{y}",
            [(EPOCH * 10 + k) * 10**8 for k in GAPPED],
        ),
        (0.1, {"y": "msg.y"}, [EPOCH + k / 10 for k in GAPPED]),
    ),
    "milliseconds that are the plant's unit": (
        log("time,y", "{t},{y}", [EPOCH * 1000 + 20 * k for k in SIX]),
        (20, {}, [EPOCH * 1000 + 20 * k for k in SIX]),
    ),
    "an underscore": (log("_time,y", "{t},{y}", TENTHS), (0.1, {}, TENTHS)),
    "units after slashes": (
        log("Export\nmode\ttime/s\ty/mA.h", "3\t{t:E}\t{y}", MINUTES),
        (60, {}, MINUTES),
    ),
    "settings with the name": (
        log(
            "Export\ny range : 5 V\nRecord    y\nAverage   8\nmode\ttime/s\ty/V",
            "3\t{t}\t{y}",
            MINUTES,
        ),
        (60, {}, MINUTES),
    ),
    "settings of bare numbers": (log("12\n4\n7\ntime,y", "{t},{y}", TENTHS), (0.1, {}, TENTHS)),
    "a programme's step": (log("Rec,Step,Test (Sec),y", "{k},2,{t},{y}", SIX), (1, {}, list(SIX))),
    "a suffix": (log("y,time_boot_ms", "{y},{t}", GAPPED), (0.001, {}, [k / 1000 for k in GAPPED])),
    "short rows": (log(SETTINGS + "time\ty\tComment", "{t}\t{y}", TENTHS), (0.1, {}, TENTHS)),
    "settings among the units": (
        log("A,B,Start,Increment,\nVolt,Volt,-1e-3,1e-3", "{y},-{y},", SIX),
        (0.001, {"y": "A"}, None),
    ),
    "channels by number": (
        log("x-axis,1\nsecond,Volt", "{t:+E},{y:+E}", [(k - 2) / 1000 for k in SIX]),
        (0.001, {"y": "1"}, [(k - 2) / 1000 for k in SIX]),
    ),
    "the row of names": (log(SOURCES, " {t},{y}", MILLIS), (0.001, {"y": "A"}, MILLIS)),
    "the row of units": (log(SOURCES, " {t},{y}", MILLIS), (0.001, {"y": "Volt"}, MILLIS)),
    "a number under both": (log(SOURCES, " {t},{y}", MILLIS), (0.001, {"y": "2"}, MILLIS)),
    "no header": (
        log("", ",,,{t},{y},", MILLIS).lstrip().replace(",,,", "Length,6,,", 2),
        (0.001, {"y": "5", "time": "#4"}, MILLIS),
    ),
    "no header, and decimal commas": (
        log("Run 7", "{t};{y}", TENTHS).replace(".", ","),
        (0.1, {"y": 2, "time": 1}, TENTHS),
    ),
    "a number beside names": (log("time,y,y", "{t},0,{y}", TENTHS), (0.1, {"y": "#3"}, TENTHS)),
    "rows of units": (
        log(
            '"A","Site","1","OS"\n"TIMESTAMP","RECORD","y"\n"TS","RN","Deg C"\n"","","Avg"',
            '"{t}",{k},{y}',
            DATES,
        ),
        (60, {}, DATES),
    ),
    "comments below": (
        log("% run\n% n y z", "{k} {y} 0 ", SIX, "% 6 samples\n% mean: 2.4"),
        (0.1, {}, None),
    ),
    "comments between": (
        log("time,y", "{t},{y}\n# note, 1, 2\n//{t},0", TENTHS),
        (0.1, {}, TENTHS),
    ),
    "labels with a mark": (log("id,y", "#{k},{y}", SIX), (0.1, {}, None)),
    "labels with the name": (log("note,y", "y,{y}", SIX), (0.1, {}, None)),
    "a current that is no clock": (log("time,i_d,y", "{t},{k},{y}", TENTHS), (0.1, {}, TENTHS)),
}


@pytest.mark.parametrize(("text", "expected"), READ.values(), ids=READ)
def test_a_layout_gives_its_six_rows(text, expected):
    dt, columns, time = expected
    assert rows_of(text, dt, columns=columns) == (time, ROWS)


@pytest.mark.parametrize(
    ("head", "row", "stamps", "name"),
    [
        (SETTINGS + "X_Value\ty\tComment", "{t}\t{y}\tok", [k / 10 for k in GAPPED], "X_Value"),
        (
            "y,logged",
            "{y},{t}",
            [NOON + datetime.timedelta(seconds=k / 10) for k in GAPPED],
            "logged",
        ),
        (",y", "{t},{y}", [k / 10 for k in GAPPED], "#1"),
        ("y,i_d", "{y},{t}", [k / 10 for k in GAPPED], "i_d"),
        ("y,g (mS)", "{y},{t}", [k / 10 for k in GAPPED], "g (mS)"),
    ],
)
def test_an_unused_clock_is_warned_of_and_both_remedies_work(head, row, stamps, name):
    text = log(head, row, stamps)
    with pytest.warns(BoundwiseWarning, match=re.escape(f"{name!r} rises like a clock")):
        assert rows_of(text, 0.1) == (None, ROWS)
    assert rows_of(text, 0.1, columns={"time": ""}) == (None, ROWS)
    unit = {"time_unit": "s"} if name in ("i_d", "g (mS)") else {}
    assert len(rows_of(text, 0.1, columns={"time": name}, gaps=True, **unit)[1]) == 9


def test_a_count_of_the_rows_is_warned_of_once_it_skips(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 200)
    rows_of(log("n,y", "{t},{y}", range(300)), 1)
    with pytest.warns(BoundwiseWarning, match="'n' rises like a clock"):
        rows_of(log("n,y", "{t},{y}", [*range(300), 305]), 1)


def test_a_duration_is_not_taken_for_the_time():
    assert rows_of("delay (ms),y\n0.2,1\n0.6,\n", 1) == (None, [[1], [None]])
    with pytest.warns(BoundwiseWarning, match="'delay \\(ms\\)' rises"):
        assert rows_of(log("delay (ms),y", "{t},{y}", TENTHS), 1) == (None, ROWS)


def test_a_clock_beside_steps_is_warned_of():
    with pytest.warns(BoundwiseWarning, match="'Test \\(s\\)' rises.*'step' counts the steps"):
        rows_of(log("step,Test (s),y", "{k},{t},{y}", GAPPED), 1)


def test_stamps_that_stand_still_point_to_the_clock():
    text = log("date,uptime,y", "2023-05-17,{t},{y}", TENTHS)
    assert "'uptime' rises like a clock; to take it, give --column time=uptime" in refusal(
        text, 0.1
    )
    assert rows_of(text, 0.1, columns={"time": "uptime"}) == (TENTHS, ROWS)


def test_samples_that_are_moved_are_reported_and_go_by_their_steps():
    text = log("time,y", "{t},{y}", [0, 0.1, 0.23, 0.3, 0.37, 0.5])
    message = refusal(text, 0.1)
    assert "leave dt out" in message and "--tolerance 0.31." in message and "skip" not in message
    with pytest.warns(BoundwiseWarning, match=r"2 of .* up to 0.03 \(30% of dt.*noise covers"):
        assert rows_of(text, 0.1, tolerance=0.31) == (TENTHS, ROWS)
    with pytest.warns(BoundwiseWarning, match="up to 0.001 "):
        assert rows_of(log("time,y", "{t},{y}", [0, 0.1, 0.201]), 0.1)[0] == [0, 0.1, 0.2]


@pytest.mark.parametrize("form", ["{:.2f}", "{:.6f}", "{:.5g}", "{:.18e}", "{}"])
def test_mere_rounding_moves_nothing(form):
    stamps = [form.format(k / 30) for k in range(1, 400)]
    assert rows_of(log("time,y", "{t},{y}", stamps), 1 / 30)[0] == list(map(float, stamps))


def test_the_dt_that_is_advised_fits_the_whole_log(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 200)
    text = log('"Time (s)","y (m/s^2)"', "{t:.9E},{y}", [0.004 + 0.020047 * k for k in range(3000)])
    message = refusal(text, 0.02)
    assert "fit dt = 0.020047, " in message and "tolerance" not in message
    assert len(rows_of(text, 0.020047)[0]) == 3000
    assert "fit dt = 0.020047" not in refusal(text + "60.15,1\n", 0.02)
    assert "fit dt = 0.001, " in refusal(
        log(SOURCES, "{t},{y}", MILLIS), 0.002, columns={"y": "Volt"}
    )


@pytest.mark.parametrize("block", [24, 32, 40, 1000])
def test_a_wrong_unit_is_named_and_a_slip_is_allowed_for(monkeypatch, block):
    stamps = [7_000_000 + t for t in (0, 45_000, 50_000, 55_000, 60_900, 65_900, 70_900)]
    text = log("timestamp,y", "{t},{y}", stamps)
    message = refusal(text, 0.005)
    assert "give --time-unit 'us'" in message and "max-gap" not in message
    assert "leave dt out" in refusal(text, 0.005, time_unit="us", tolerance=0)
    monkeypatch.setattr(lines, "_BLOCK_BYTES", block)
    with pytest.warns(BoundwiseWarning, match="3 of the rows were moved .* up to 0.0009 "):
        time, _ = rows_of(text, 0.005, time_unit="us")
    assert time == [7, 7.045, 7.05, 7.055, 7.06, 7.065, 7.07]


def test_a_plant_in_minutes_is_told_so():
    text = log("time,y", "{t},{y}", DATES)
    with pytest.warns(BoundwiseWarning, match="dt_unit='min'"):
        rows_of(text, 1)
    assert rows_of(text, 1, dt_unit="min", gaps=True) == (DATES, ROWS)


def test_uneven_rows_keep_their_stamps():
    stamps = [0, 0.13, 0.18, 0.29, 0.35, 0.55]
    assert rows_of(log("time,y", "{t},{y}", stamps), None, uneven=True) == (stamps, ROWS)
    with pytest.warns(BoundwiseWarning, match="uneven"):
        assert rows_of(log("time,y", "{t},{y}", stamps), None) == (stamps, ROWS)


@pytest.mark.parametrize(
    ("stamps", "dt", "kept", "skipped"),
    [
        ([0, 0.1, 0.1618, 0.1618, 0.2, 0.3, 0.3], 0.1, [0, 1, 4, 5], "3 of 7"),
        ([0, 60, 120, 180, 240, 240.0007], 60, [0, 1, 2, 3, 4], "1 of 6"),
        ([0, 0.01, 0.5, 0.99, 1, 1.01], 1, [0, 4], "4 of 6"),
    ],
)
def test_extra_rows_are_skipped_on_request(stamps, dt, kept, skipped):
    text = log("time,y", "{t},{y}", stamps)
    message = refusal(text, dt)
    assert "--skip-extra-rows" in message and "tolerance" not in message
    with pytest.warns(BoundwiseWarning, match=f"skipped {skipped} rows"):
        result = rows_of(text, dt, skip_extra_rows=True)
    assert result == ([stamps[k] for k in kept], [ROWS[k % 6] for k in kept])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,note,y\n0,a,1\n1,b\n", {}, "row 3, column 'y': the row ends after 2 of 3"),
        ("time,y\n0,1\nPaused\n2,1\n", {}, "row 3: 'Paused' is not a sample, and more samples"),
        ("time,y\n0,1\nTotal,1\n", {}, "row 3, column 'time'.*delete the row"),
        ("y\n1\n#VALUE!\n", {}, "'#VALUE!' is not a number"),
        ("y,time\n1,0\n#NV,1\n", {}, "'#NV' is not a number"),
        ("id,y\na,1\ny,off\nb,2\n", {}, "row 3, column 'y': 'off'"),
        ("time,y/x\n0,1\n", {}, "no column for 'y'"),
        ("0,1\n1,2\n", {"columns": {"y": "3"}}, "no column for '3'"),
        ("0,1\n1,2\ntime,y\n2,3\n", {}, "no column for 'y'"),
        ("id,y\na,1\nid,y\nb,2\n", {}, "row 3, column 'y'"),
    ],
)
def test_what_could_be_misread_is_refused(text, options, message):
    with pytest.raises(BoundwiseError, match=message):
        rows_of(text, 1, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,y\n0,1\n1,2\nEnd of run\nSaved by: lab\n", {}, "text from row 4 on, 'End of run'"),
        ("time y\n0 1\n1 2\nEnd of run\n", {}, "text from row 4 on"),
        ("time y note\n0 1\n1 2\n", {}, "row 2 has 2 of 3 cells"),
        ("y,z\nV,A\nAvg,Max\n1,0\n2,0\n", {}, "row 3, 'Avg Max', is taken as a heading"),
        ("y\n1\n#7.5\n2\n", {}, "row 3 is a comment, so it counts as no step"),
        ("5,2\n0,1\n0,2\n", {"columns": {"y": "2"}}, "row 1 is taken as the header.*'#2'"),
    ],
)
def test_what_is_left_out_is_warned_of(text, options, message):
    with pytest.warns(BoundwiseWarning, match=message):
        assert rows_of(text, 1, **options)[1] == [[1], [2]]


@pytest.mark.parametrize("name", ["rows of units", "the row of names", "nanoseconds with no unit"])
def test_a_stream_is_read_alike(name):
    text, (dt, columns, time) = READ[name]
    pipe = Pipe(text.encode().splitlines(keepends=True))
    assert rows_of(pipe, dt, columns=columns) == (time, ROWS)


def test_a_sample_is_not_taken_as_the_header_for_holding_the_chosen_number():
    text = "".join(f"2024-01-31 12:00:0{k},{10.5 + k},{k}\n" for k in range(4))
    assert rows_of(text, 1, columns={"time": "1", "y": "2"})[1] == [[10.5], [11.5], [12.5], [13.5]]
    labelled = "DATA,10.5,2\nDATA,11.5,3\n"
    with pytest.warns(BoundwiseWarning, match="row 1 is taken as the header.*'#2'"):
        rows_of(labelled, 1, columns={"y": "2"})
    assert rows_of(labelled, 1, columns={"y": "#2"})[1] == [[10.5], [11.5]]


def test_a_comment_that_names_a_signal_does_not_displace_the_header():
    text = "a b y\n# y in metres\n1 5 20\n2 6 21\n"
    assert rows_of(text, None)[1] == [[20], [21]]
    with pytest.warns(BoundwiseWarning, match="rows 1 and 2 could each be the header"):
        rows_of("# " + text, None)


@pytest.mark.parametrize("label", ["#", "Columns:"])
def test_a_label_that_would_shift_the_names_is_pointed_out(label):
    with pytest.warns(BoundwiseWarning, match="heads no column, delete it"):
        rows_of(f"{label}\ty\tu\n1\t5\n2\t6\n", None)
    assert rows_of(f"{label}\ty\tu\n0\t1\t5\n0\t2\t6\n", None)[1] == [[1], [2]]


def test_stray_quotes_swallow_no_samples_in_silence():
    text = 'time y\n0 1\n# pipe is 3 " wide\n1 2\n# "quoted", too\n2 3\n# back to 2 "\n3 4\n'
    assert rows_of(text, 1) == ([0, 1, 2, 3], [[1], [2], [3], [4]])
    with pytest.warns(BoundwiseWarning, match="row 3: a quoted cell runs on to row 4"):
        rows_of('y,note\n1,warm\n2,"\n3,"\n4,cold\n', None)
    assert rows_of('y,note\n1,"warm,\nthen, cold"\n2,\n', None)[1] == [[1], [2]]


@pytest.mark.parametrize("encoding", ["utf-32-le", "utf-32-be"])
def test_utf_32_is_recognised_without_its_mark(encoding):
    assert rows_of(io.BytesIO("y\n1\n".encode(encoding)), None)[1] == [[1]]
