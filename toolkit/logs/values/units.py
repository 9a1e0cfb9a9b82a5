"""Splits the physical unit off a log's header. Only units of time are ever converted."""

import re
import unicodedata
from fractions import Fraction

from ...modeling.errors import unknown_name

_SPELLINGS = {
    "ns nsec nanosecond nanoseconds nanos": Fraction(1, 10**9),
    "us μs usec μsec microsecond microseconds micros": Fraction(1, 10**6),
    "ms msec millisecond milliseconds millis": Fraction(1, 1000),
    "s sec secs second seconds": Fraction(1),
    "min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86400),
}
SECONDS = {name: size for names, size in _SPELLINGS.items() for name in names.split()}

_WITH_UNIT = re.compile(r"(.+?) ?(?:\((.*)\)|\[(.*)\]|(?: / |, )(.+))")
_FACTOR = (
    r"(?:[nuμmcdhkMG]?(?:m|g|s|A|K|N|Pa|J|W|Wh|Ah|V|VA|var|Ω|[Oo]hm|Hz|T|[Ll]|mol|rad|bar|Nm)"
    r"|°[CF]?|deg[CF]?|[CF%h-]|sec|min|rpm|psi|ppm|dB|pu|ft|in|lb|mph)(?:\^?-?\d)?"
)
_SPELLED_OUT = (
    r"(?i:(?:milli|micro|kilo)?(?:volt|amp|ampere|watt|ohm|second|met(?:er|re)|gram|newton|pascal)s?"
    r"|hertz|kelvin|celsius|degrees?|radians?|percent|counts?|deg ?[CF])"
)
_UNIT = re.compile(rf"\[\D.*\]|\(\D.*\)|{_SPELLED_OUT}|(?:1/)?{_FACTOR}(?:[/*·. ]{_FACTOR})*")
_LONGEST_WITH_UNIT = 200

UNITS = ("ns", "us", "ms", "s", "min", "h", "d")

_BARE_UNITS = {"seconds": "s", "secs": "s", "sec": "s", "millis": "ms", "milliseconds": "ms"}


def fold(text: str) -> str:
    """Drop the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def split_unit(header: str) -> tuple[str, str]:
    """Split 'angle (rad)', 'angle [rad]', 'angle / rad' or 'angle, rad'. The unit may be ''."""
    match = _WITH_UNIT.fullmatch(header) if len(header) <= _LONGEST_WITH_UNIT else None
    if match is None:
        return header, ""
    return match[1].strip(), (match[2] or match[3] or match[4] or "").strip()


def before_slash(header: str) -> str:
    """The name in 'y/V'. A ratio or a path, such as 'y/x', stays whole."""
    name, _, unit = header.partition("/")
    return name.strip() if len(unit) <= _LONGEST_WITH_UNIT and looks_like_unit(unit) else header


def unit_of_time(text: str) -> str:
    """The unit of time that a cell or a bracket spells, or ''. S is siemens, and H is henry."""
    unit = text.strip().strip("[]()")
    return fold(unit) if fold(unit) in SECONDS and not re.fullmatch(".?S|H|D", unit) else ""


def split_time_unit(header: str) -> tuple[str, str]:
    """Split a folded header, knowing also 'time_ms', 't/s', 'time in ms' and 'TimeUS'."""
    name, unit = split_unit(fold(header))
    if not unit and name in _BARE_UNITS:
        return "elapsedtime", _BARE_UNITS[name]
    match = re.fullmatch(r"(.+?)(?: in |[ _/.-])([^ _/.-]+)", name[:_LONGEST_WITH_UNIT])
    match = match or re.fullmatch(r"(timestamp|time)(\w\w+)", name)
    if not unit and match and (match[2] in SECONDS or match[2] == "utc"):
        return match[1], match[2]
    return name, unit


def looks_like_unit(text: str) -> bool:
    return _UNIT.fullmatch(unicodedata.normalize("NFKC", text).strip()) is not None


def seconds_in(unit: str) -> Fraction:
    if fold(unit) not in SECONDS:
        raise unknown_name("unit of time", unit, UNITS)
    return SECONDS[fold(unit)]
