"""The time between uneven stamps is enclosed, and tightly. Fractions give the truth."""

import datetime
import io
import random
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from boundwise.logs import lines
from boundwise.logs.frames import read_frame, read_stamps
from boundwise.logs.reader import read_log
from boundwise.logs.values.stamps import with_all_digits
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning

pytestmark = pytest.mark.filterwarnings("error")

GIGA = 10**9
NOW = 1_700_000_000 * GIGA + 123_456_789
UNITS = {"ns": Fraction(1, GIGA), "ms": Fraction(1, 1000), "s": 1, "min": 60, "d": 86400}


def nanoseconds(start, rows=300):
    draw = random.Random(0).random
    return list(accumulate((1 + int(10 ** (11 * draw())) for _ in range(rows)), initial=start))


def read(stamps, header="time", **options):
    text = f"{header};y\n" + "".join(f"{stamp};{k}\n" for k, stamp in enumerate(stamps))
    source = io.BytesIO(text.encode())
    return list(read_log(source, outputs=["y"], inputs=[], dt=None, uneven=True, **options))


def assert_encloses(chunks, truths, slack=0):
    first, *rows = np.concatenate([chunk.elapsed for chunk in chunks]).tolist()
    assert first == [0, 0]
    for (lower, upper), (earlier, later) in zip(rows, pairwise(truths), strict=True):
        assert 0 <= Fraction(lower) <= later - earlier <= Fraction(upper)
        assert upper - lower <= 3e-15 * (later - earlier) + slack


def date(count, form):
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=count // GIGA)
    return moment.strftime(form.format(f"{count % GIGA:09}".rstrip("0") or "0"))


def seconds(count):
    return Decimal(count).scaleb(-9)


SPELLINGS = {
    "ns": ("time [ns]", NOW, str),
    "ms": ("time_ms", NOW, lambda n: Decimal(n).scaleb(-6)),
    "seconds": ("time", NOW, seconds),
    "through zero": ("time", -100 * GIGA, seconds),
    "short": ("time", -40_000 * GIGA // 10, seconds),
    "exponent": ("time", NOW, lambda n: f"{seconds(n):.18E}"),
    "negative exponent": ("time", 1, lambda n: f"{n}e-9"),
    "decimal comma": (
        "time",
        NOW,
        lambda n: f"{seconds(n):,}".translate(str.maketrans(",.", ".,")),
    ),
    "spaces": ("time_ns", NOW, lambda n: f"{n:,}".replace(",", "\xa0")),
    "iso": ("time", NOW, lambda n: date(n, "%Y-%m-%dT%H:%M:%S.{}")),
    "before 1970": ("time", -100 * GIGA, lambda n: date(n, "%Y-%m-%d %H:%M:%S.{}Z")),
    "compact": ("time", NOW, lambda n: date(n, "%Y%m%dT%H%M%S.{}+0100")),
    "german": ("time", NOW, lambda n: date(n, "%d.%m.%Y %H:%M:%S,{}")),
    "pm": ("time", NOW, lambda n: date(n, "%b %d, %Y %I:%M:%S.{} %p")),
    "clock": ("time", 0, lambda n: date(n, "%H:%M:%S.{}")),
    "minutes": ("time", 0, lambda n: f"{n // (60 * GIGA)}:" + date(n, "%S.{}")),
    "two columns": ("date;time", NOW, lambda n: date(n, "%Y-%m-%d;%H:%M:%S.{}")),
}


@pytest.mark.parametrize(("header", "start", "spell"), SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("dt_unit", [None, "min"])
def test_text_is_exact_across_chunks(monkeypatch, header, start, spell, dt_unit):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 2000)
    counts = nanoseconds(start)
    units = (
        {"dt_unit": dt_unit, "time_unit": "s"}
        if dt_unit and header == "time"
        else {"dt_unit": dt_unit}
    )
    chunks = read(map(spell, counts), header, **units)
    assert len(chunks) > 1 and all(chunk.present.all() for chunk in chunks)
    assert_array_equal(np.concatenate([chunk.y[:, 0] for chunk in chunks]), range(len(counts)))
    assert_encloses(chunks, [Fraction(n, GIGA) / UNITS[dt_unit or "s"] for n in counts])


@pytest.mark.parametrize("time_unit", UNITS)
@pytest.mark.parametrize("dt_unit", UNITS)
def test_every_pair_of_units(time_unit, dt_unit):
    stamps = [seconds(n) for n in nanoseconds(45_000 * GIGA, 50)]
    factor = Fraction(UNITS[time_unit]) / UNITS[dt_unit]
    chunks = read(stamps, time_unit=time_unit, dt_unit=dt_unit)
    assert_encloses(chunks, [Fraction(stamp) * factor for stamp in stamps])
    assert chunks[0].time == pytest.approx([float(Fraction(s) * factor) for s in stamps], 1e-15)


@pytest.mark.parametrize(
    "stamps",
    [
        ["1.000000000000000056e-01", "0.2", "2.999999999999999889e-01", "1.100000000000000089"],
        ["1e-30", "2.5e-30", "7e-30"],
        ["4e18", "5e18", "9.5e18", "1e19", "123456789012345678901", "1e25"],
        ["1", "２", "3.00000000000000000000001"],
    ],
)
@pytest.mark.parametrize("unit", ["s", "ns", "d"])
def test_digits_beyond_the_exact_range_fall_back_on_doubles(stamps, unit):
    truths = [Fraction(stamp) * UNITS[unit] for stamp in stamps]
    assert_encloses(read(stamps, time_unit=unit), truths, slack=1e-14 * truths[-1])


@pytest.mark.parametrize(
    "form",
    [
        lambda n: np.array(n, "datetime64[ns]"),
        lambda n: np.array(n, "timedelta64[ns]"),
        lambda n: pd.to_datetime(n, utc=True).tz_convert("Asia/Tokyo"),
        lambda n: pd.Series(pd.to_datetime(n)),
        lambda n: pd.to_timedelta(n),
        lambda n: list(pd.to_datetime(n)),
        lambda n: list(pd.to_timedelta(n)),
        lambda n: [seconds(count) for count in n],
    ],
)
def test_arrays_of_dates_and_durations_are_exact(form):
    counts = nanoseconds(NOW, 50)
    frame = read_frame({"time": form(counts)}, outputs=[], inputs=[], dt=None, uneven=True)
    for chunk in (read_stamps(form(counts)), frame):
        assert_encloses([chunk], [Fraction(n, GIGA) for n in counts])


@pytest.mark.parametrize("form", [list, np.array, pd.Index, lambda n: np.array(n, np.uint64)])
def test_integers_are_exact(form):
    counts = nanoseconds(NOW, 50)
    assert_encloses([read_stamps(form(counts), "ns")], [Fraction(n, GIGA) for n in counts])
    with pytest.warns(BoundwiseWarning, match="like ns since 1970, but are taken in the plant's"):
        assert_encloses([read_stamps(form(counts))], counts)


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.longdouble])
@pytest.mark.parametrize("unit", ["s", "ms", "min"])
def test_a_float_is_within_a_unit_in_its_last_place(kind, unit):
    stamps = (np.array([-7, 1, 30, 900, 5000], kind) / kind(7)).astype(kind)
    chunk = read_stamps(stamps, unit)
    for sign in (1, -1):
        ends = np.nextafter(stamps, (sign * np.inf * (-1) ** np.arange(5)).astype(kind))
        truths = [Fraction(*end.as_integer_ratio()) * UNITS[unit] for end in ends]
        assert_encloses([chunk], truths, 40 * max(float(np.finfo(kind).eps), 3e-16) * truths[-1])


def test_a_repeat_keeps_its_row_among_bare_stamps():
    assert read_stamps([0, 1, 1]).elapsed[2].tolist() == [0, 0]
    assert read_stamps(pd.period_range("2024-01", periods=3, freq="M")).elapsed[
        1:, 1
    ] == pytest.approx([31 * 86400, 29 * 86400])


def test_the_stamps_keep_their_digits():
    (chunk,) = read([NOW, NOW + 1], "time [ns]")
    written = with_all_digits(chunk.time, chunk.digits).tolist()
    assert written == ["1700000000.123456789", "1700000000.12345679"]
    (chunk,) = read([NOW, NOW + 1], dt_unit="ns")
    assert with_all_digits(chunk.time, chunk.digits).tolist() == [str(NOW), str(NOW + 1)]
    (chunk,) = read(["2024-01-31 12:00:00.000000001"])
    assert str(chunk.time[0]) == "2024-01-31T12:00:00.000000001"


def test_a_count_since_1970_is_known_by_its_size_with_a_warning():
    with pytest.warns(BoundwiseWarning, match="look like ns since 1970.*time_unit='ns'"):
        assert_encloses(read([NOW, NOW + 5], "%time"), [0, Fraction(5, GIGA)])


@pytest.mark.parametrize(
    ("stamps", "header", "message"),
    [
        (
            [NOW, NOW - 1],
            "time_ns",
            "row 3.*1700000000.123456788 goes back from 1700000000.1234567",
        ),
        (
            [0, 1, 1],
            "time",
            "row 4, column 'y': the stamp 1 repeats, and 2.0 disagrees with 1.0 on row 3",
        ),
        (["12:00:00", "", "12:00:02"], "time", "row 3, column 'time': the row has no stamp"),
        (["12:00:00", "12:00:61"], "time", "row 3.*'12:00:61' is not a time"),
        ([0, 1], "time (ticks)", "'ticks' is not a known unit"),
        ([0, 1, 2], "step", "no time stamps, and this plant takes each sample at its own time"),
        ([0, 0.1, 0.2], "x", "no time stamps.*'x' rises like a clock.*'time': 'x'"),
    ],
)
def test_bad_stamps_are_refused(stamps, header, message):
    with pytest.raises(BoundwiseError, match=message):
        read(stamps, header)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0.0, 2.0, 1.0], "row 2.*goes back"),
        ([0.0, np.nan], "row 1.*no stamp"),
        (np.array([0, "NaT"], "datetime64[s]"), "row 1.*no stamp"),
        (np.ma.masked_equal([0, 1, 2], 1), "row 1.*no stamp"),
        ([0.0, np.inf], "infinite"),
        ([[0, 1]], "must be 1-D"),
        (0.1, "must be 1-D"),
    ],
)
def test_bad_arrays_of_stamps_are_refused(stamps, message):
    with pytest.raises(BoundwiseError, match=message):
        read_stamps(stamps)
