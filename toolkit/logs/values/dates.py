"""Reads time stamps that are written as dates or as times of day.

dateutil would guess where this must refuse: it fills in missing fields from today's date, and
swaps day and month from one row to the next.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ...modeling.errors import Option
from .cells import Cell, Place, shown
from .digits import (
    ONE,
    ROWS_AT_ONCE,
    Flags,
    Integers,
    are_digits,
    characters,
    from_first,
    sum_of_digits,
)
from .stamps import Kind, Stamps

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name: i for i, month in enumerate(_MONTHS, 1) for name in (month, month[:3])}
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ])(\d{1,2}|[a-z]{3,9})(?:\2|, )(\d{1,4})(?:(?:,? +|t)(.+))?", re.I
)
_CLOCK = re.compile(
    r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?\s*([ap]m)?\s*(z|utc|[-+]\d\d(?::?\d\d)?)?",
    re.I,
)
_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
ADD_DATES = "Give each stamp its date and its zone, as in 2024-03-31T03:00:00+02:00."
_EITHER_ORDER = Option("day_first=True or day_first=False", "--day-first or --month-first")


def is_clock_time(cell: Cell) -> bool:
    return isinstance(cell, str) and _CLOCK.fullmatch(cell.strip()) is not None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(
        _DATE.fullmatch(cell.strip()) or re.match(r"\s*\d{8}T\d", cell)
    )


def starts_with_minutes(unit: str) -> bool:
    """Whether a header's unit says that 30:05 is minutes and seconds."""
    return re.fullmatch(r"[\[(]?(?:mm?|min):(?:ss?|sec)(?:[.,]\w+)?[\])]?", unit, re.I) is not None


class ClockReader:
    """Reads 12:30:05.5 as seconds since midnight, and 25:00:00 or 30:05.5 as a duration.

    With no date to tell the day in UTC, the times must all be in one zone.
    """

    def __init__(self, *, minutes_first: bool = False, any_zone: bool = False) -> None:
        self.minutes_first, self._any_zone = minutes_first, any_zone
        self.zone: str | None = None  # As in 'UTC+01:00', or empty if the stamps name none.

    def read(self, cells: Sequence[Cell], place: Place) -> Stamps:
        texts = [str(cell).strip() for cell in cells]

        def since_midnight(text: str, index: int) -> timedelta:
            cell = shown(texts[index])
            try:
                time, zone = _clock_time(text, self.minutes_first)
                zone = str(_in_zone(_EPOCH, zone).tzinfo or "")
            except ValueError:
                cause = f"{cell} is not a time such as 12:30:05.5, as the first stamp is."
                raise place.refuse(index, cause) from None
            self.zone = zone if self.zone is None else self.zone
            if zone != self.zone and not self._any_zone:
                cause = f"{cell} is not in the time zone of the first stamp."
                raise place.refuse(index, f"{cause} {ADD_DATES}")
            return time

        return _read(texts, since_midnight, "number")


def _read(texts: list[str], parse: Callable[[str, int], timedelta], kind: Kind) -> Stamps:
    """Read all seconds and their decimals at once. `parse` reads each minute that is left."""
    blocks = []
    for first in range(0, len(texts), ROWS_AT_ONCE):
        minutes, whole, part, exact = _split_off_seconds(texts[first : first + ROWS_AT_ONCE])
        distinct, rows, kinds = np.unique(minutes, return_index=True, return_inverse=True)
        microseconds = np.empty(len(distinct), np.int64)
        for i in np.argsort(rows).tolist():  # In the log's order, to refuse the first bad row.
            microseconds[i] = parse(str(distinct[i]), first + int(rows[i])) // _MICROSECOND
        seconds, rest = np.divmod(microseconds[kinds], 10**6)
        carry, part = np.divmod(part + rest * (ONE // 10**6), ONE)
        stamps = Stamps.of_seconds(whole + seconds + carry, part, kind)
        blocks.append(replace(stamps, exact=exact, error=stamps.error + ~exact * (2 / ONE)))
    return Stamps.joined(blocks)


def _split_off_seconds(texts: list[str]) -> tuple[NDArray[np.str_], Integers, Integers, Flags]:
    """The texts with zeros for their seconds, and those as `sum_of_digits` gives them."""
    codes = characters(texts)
    digits, colons, at = are_digits(codes), codes == ord(":"), np.arange(codes.shape[1])
    has_colon = colons.any(axis=1, keepdims=True)
    after = np.where(has_colon, at - colons.argmax(axis=1, keepdims=True), -1)
    has_seconds = (colons & (after == 3)).any(axis=1, keepdims=True)
    has_seconds &= (digits & (after == 4) & (codes < ord("6"))).any(axis=1, keepdims=True)
    seconds = has_seconds & digits & ((after == 4) | (after == 5))
    in_clock = np.where(has_colon, after > 0, from_first((codes == ord("T")) & (at >= 8)))
    past_mark = np.roll(from_first(in_clock & ((codes == ord(".")) | (codes == ord(",")))), 1, 1)
    past_mark[:, 0] = False
    chosen = seconds | (past_mark & ~from_first(past_mark & ~digits))
    whole, part, exact = sum_of_digits(codes, chosen, seconds.sum(axis=1))
    codes[chosen] = ord("0")
    return codes.view(f"U{len(at)}")[:, 0], whole, part, exact


def _clock_time(text: str, minutes_first: bool = False) -> tuple[timedelta, str | None]:
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hours, minutes, seconds, fraction, half, zone = match.groups()
    # Spreadsheets show mm:ss.0 by default.
    if seconds is None and (minutes_first or fraction is not None):
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    second = float(f"{seconds or 0}.{fraction or 0}")
    return timedelta(hours=hour, minutes=int(minutes), seconds=second), zone


class DateReader:
    """Reads the date-times of one log, with all their digits. Those with a zone become UTC."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first
        self.utc: bool | None = None

    def read(self, cells: Sequence[Cell], place: Place) -> Stamps:
        texts = [str(cell).strip() for cell in cells]

        def since_1970(text: str, index: int) -> timedelta:
            cell = shown(texts[index])
            try:
                moment = self._parse(text, texts)
            except (ValueError, KeyError, OverflowError):
                cause = f"{cell} is not a date such as 2024-01-31 12:30:05."
                raise place.refuse(index, cause) from None
            if moment is None:
                cause = f"{cell} could have the day or the month first."
                raise place.refuse(index, f"{cause} Give ", _EITHER_ORDER, ".")
            if self.utc is None:
                self.utc = moment.tzinfo is not None
            if self.utc != (moment.tzinfo is not None):
                cause = f"{cell} and the first stamp must both name a time zone, or neither."
                raise place.refuse(index, cause)
            return moment - (_UTC_EPOCH if self.utc else _EPOCH)

        return _read(texts, since_1970, "date")

    def _parse(self, text: str, neighbours: list[str]) -> datetime | None:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        match = _DATE.fullmatch(text.lower())
        if match is None:
            raise ValueError(text)
        first, separator, second, third, clock = match.groups()
        if first.isdigit() and len(first) == 4:
            year, month, day = first, second, third
        elif len(third) != 4:
            raise ValueError(text)
        elif first.isalpha():
            month, day, year = first, second, third
        elif second.isalpha():
            day, month, year = first, second, third
        else:
            if self._day_first is None:
                self._day_first = separator == "." or _day_comes_first(neighbours)
            if self._day_first is None:
                return None
            day, month = (first, second) if self._day_first else (second, first)
            year = third
        since_midnight, zone = _clock_time(clock or "0:00")
        month_number = _MONTH_NUMBERS[month] if month.isalpha() else int(month)
        return _in_zone(datetime(int(year), month_number, int(day)) + since_midnight, zone)


def _in_zone(moment: datetime, zone: str | None) -> datetime:
    if zone is None:
        return moment
    return datetime.fromisoformat(moment.isoformat() + (zone if zone[0] in "+-" else "Z"))


def _day_comes_first(texts: list[str]) -> bool | None:
    for text in texts:
        if match := re.match(r"(\d\d?)\D(\d\d?)\D", text):
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                return first > 12
    return None
