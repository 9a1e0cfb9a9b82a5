"""Reads time stamps that are written as dates or as times of day.

dateutil would guess where this must refuse: it fills in missing fields from today's date, and
swaps day and month from one row to the next.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modeling.arrays import Array
from ..modeling.errors import Option
from .cells import Cell, Place, shown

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
_EITHER_ORDER = Option("day_first=True or day_first=False", "--day-first or --month-first")


def is_clock_time(cell: Cell) -> bool:
    return isinstance(cell, str) and _CLOCK.fullmatch(cell.strip()) is not None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(
        _DATE.fullmatch(cell.strip()) or re.match(r"\s*\d{8}T\d", cell)
    )


def read_clock_times(cells: Sequence[Cell], place: Place) -> Array:
    """Read 12:30:05.5 as seconds since midnight, and 25:00:00 or 30:05.5 as a duration."""
    seconds = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            seconds[index] = _clock_time(str(cell).strip())[0].total_seconds()
        except ValueError:
            cause = f"{shown(cell)} is not a time such as 12:30:05.5, as the first stamp is."
            raise place.refuse(index, cause) from None
    return seconds


def _clock_time(text: str) -> tuple[timedelta, str | None]:
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hours, minutes, seconds, fraction, half, zone = match.groups()
    if seconds is None and fraction is not None:  # Spreadsheets show mm:ss.0 by default.
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    second = float(f"{seconds or 0}.{fraction or 0}")
    return timedelta(hours=hour, minutes=int(minutes), seconds=second), zone


class DateReader:
    """Reads the date-times of one log, to the microsecond. Those with a zone become UTC."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first
        self.utc: bool | None = None

    def read(self, cells: Sequence[Cell], place: Place) -> NDArray[Any]:
        texts = [str(cell).strip() for cell in cells]
        microseconds = []
        for index, text in enumerate(texts):
            try:
                moment = self._parse(text, texts)
            except (ValueError, KeyError, OverflowError):
                cause = f"{shown(text)} is not a date such as 2024-01-31 12:30:05."
                raise place.refuse(index, cause) from None
            if moment is None:
                cause = f"{shown(text)} could have the day or the month first."
                raise place.refuse(index, f"{cause} Give ", _EITHER_ORDER, ".")
            if self.utc is None:
                self.utc = moment.tzinfo is not None
            if self.utc != (moment.tzinfo is not None):
                cause = f"{shown(text)} and the first stamp must both name a time zone, or neither."
                raise place.refuse(index, cause)
            microseconds.append((moment - (_UTC_EPOCH if self.utc else _EPOCH)) // _MICROSECOND)
        return np.array(microseconds, np.int64).view("datetime64[us]")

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
        moment = datetime(int(year), month_number, int(day)) + since_midnight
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
