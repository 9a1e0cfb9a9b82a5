"""A workbook's dates and durations, which it stores as rounded numbers of days."""

import datetime
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .cells import Cell, Column
from .stamps import Stamps

_DAY = 86_400 * 10**6
# In microseconds. Some programs write 15 digits, which leave a date of this century so far off.
_ROUNDING = 5
_WINDOWS_EPOCH = datetime.datetime(1899, 12, 30)


class SerialDate(str):
    """A date or a time of day, in ISO 8601."""


class SerialDuration(float):
    """In seconds, whatever the column's header says."""


def serial_cell(days: float, epoch: datetime.datetime, is_duration: bool) -> Cell:
    """A time within the rounding of a whole millisecond is taken to be that."""
    try:
        exact = round(Fraction(days) * _DAY)
        nearest = round(exact, -3)
        span = datetime.timedelta(
            microseconds=nearest if abs(nearest - exact) <= _ROUNDING else exact
        )
        if is_duration:
            return SerialDuration(span.total_seconds())
        if span.days == 0:
            return SerialDate((epoch + span).time().isoformat())
        if 0 < span.days < 60 and epoch == _WINDOWS_EPOCH:  # Excel counts a 29 February 1900.
            span += datetime.timedelta(days=1)
        return SerialDate((epoch + span).isoformat())
    except OverflowError:
        return "#VALUE!"


def with_serial_rounding(stamps: Stamps, column: Column) -> Stamps:
    """Allow for the file's rounding, and for that of `serial_cell`. The stamps are in seconds."""
    kinds = SerialDate, SerialDuration
    if isinstance(column, np.ndarray) or set(map(type, column)).isdisjoint(kinds):
        return stamps
    rounded = np.array([isinstance(cell, kinds) for cell in column])
    error = stamps.error + rounded * (2e-6 * _ROUNDING)
    return replace(stamps, error=error, exact=stamps.exact & ~rounded)
