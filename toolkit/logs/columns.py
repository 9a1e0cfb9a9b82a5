"""Matches a log's headers to the plant's outputs and inputs, and finds the column of stamps."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..modeling.errors import BoundwiseError, listing, unknown_name
from .timing.samples import Timing
from .values.cells import Voice, Words, column_option, encoding_advice, shown
from .values.units import SECONDS, before_slash, fold, split_time_unit, split_unit
from .writer import undo_defuse

# In order of preference, for a log that has several.
CLOCK_NAMES = ("time", "timestamp", "datetime", "elapsedtime", "t")
TIME_NAMES = (*CLOCK_NAMES, "date")
STEP = "step"
TEMPERATURE = "T"
_NUMBERED = re.compile("#?([1-9][0-9]{0,8})")


def _trim(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def _bare(header: str) -> str:
    """Without a unit after a slash, and without the mark that comments a header out."""
    return before_slash(split_unit(re.sub("^(?:#+|%|//) ?", "", _trim(header)))[0])


# From strict to loose: how to spell a name, and a header, before comparing them.
_COMPARISONS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_trim, _trim),
    (_trim, lambda header: split_unit(_trim(header))[0]),
    (fold, fold),
    (fold, lambda header: split_unit(fold(header))[0]),
    (_trim, _bare),
    (fold, lambda header: fold(_bare(header))),
)


class Mismatch(BoundwiseError):
    """A row does not serve as the header. `matched` counts the names that it does hold."""

    def __init__(self, *parts: object, matched: int) -> None:
        super().__init__(*parts)
        self.matched = matched


@dataclass(frozen=True)
class Layout:
    """The positions of the wanted columns among `headers`."""

    headers: list[str]
    columns: dict[str, int]  # Of the signals that the log has.
    stamps: int | None
    counts_steps: bool
    date: int | None  # A column of dates, beside stamps that may be times of day.
    has_chosen_stamps: bool = False
    units: Sequence[Sequence[str]] = field(default_factory=list)  # The rows below the header.

    @property
    def signals(self) -> list[int]:
        return list(self.columns.values())

    @property
    def used(self) -> list[int]:
        return self.signals if self.stamps is None else [*self.signals, self.stamps]

    @property
    def may_be_temperature(self) -> bool:
        """Whether the stamps were only found under a bare T."""
        if self.stamps is None or self.has_chosen_stamps or self.units_of(self.stamps):
            return False
        return self.headers[self.stamps].strip() == TEMPERATURE

    @property
    def yields_to_index(self) -> bool:
        """Whether an index of dates or durations is more surely the time than the stamps are."""
        is_date = self.stamps == self.date and not self.has_chosen_stamps
        return self.stamps is None or is_date or self.may_be_temperature

    def name(self, index: int) -> str:
        """The column's header, or its number if that would not find it."""
        header = self.headers[index]
        return header if header.strip() and self.headers.count(header) == 1 else f"#{index + 1}"

    def units_of(self, index: int) -> list[str]:
        return [row[index] for row in self.units if index < len(row) and row[index]]


class Wanted:
    """The names to look for in one log, and the headers that the user has chosen for some.

    One of several logs, which `voice` then names, need only have some of the names. `others`
    are names that the caller knows to be no stamps.
    """

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str],
        chosen: Mapping[str, str],
        voice: Voice,
        timing: Timing,
        others: Collection[str] = (),
    ) -> None:
        self.required = list(dict.fromkeys(required))
        # The column of an output named after a state holds the reading, not the true state.
        self._optional = [name for name in optional if name not in self.required]
        self._chosen, self._prefix = chosen, voice.prefix
        self.voice, self.timing, self.others = voice, timing, others
        stamp_keys = [key for key in (*TIME_NAMES, STEP) if key not in self.required]
        known = [*self.required, *stamp_keys, *self._optional]
        for name in self._chosen:
            if name not in known:
                raise unknown_name("output, input or time column", name, known)
        chosen_keys = [
            key
            for key in stamp_keys
            if key in self._chosen and (key not in self._optional or key in ("time", STEP))
        ]
        if len(chosen_keys) > 1:
            raise BoundwiseError(f"choose the column for only one of {listing(chosen_keys)}.")
        self.stamps_key = chosen_keys[0] if chosen_keys else None
        self._free_key = next(iter(stamp_keys), "time")

    @property
    def needs_stamps(self) -> bool:
        return self.timing.uneven or bool(self.voice.name)

    @property
    def numbered(self) -> list[int]:
        """The positions that the choices mean, unless a header is spelled like them."""
        matches = map(_NUMBERED.fullmatch, self._chosen.values())
        return [int(match[1]) - 1 for match in matches if match]

    @property
    def chosen_stamps(self) -> str:
        return self._chosen.get(self.stamps_key or "", "")

    @property
    def finds_stamps(self) -> bool:
        """False if the user has chosen to have none."""
        return self.stamps_key is None or bool(self.chosen_stamps)

    def choose_stamps(self, header: str = "HEADER") -> Words:
        return [column_option(self._prefix + (self.stamps_key or self._free_key), header)]

    def match(self, cells: Sequence[object], *, is_header: bool = False) -> Layout:
        """Read `cells` as the header, or raise `Mismatch`.

        Numbers would fit any row, so they count only if it `is_header` or has a name that shows so.
        """
        headers = [undo_defuse(str(cell)) for cell in cells]
        positions: dict[str, int] = {}
        for name, header in self._chosen.items():
            if header:
                # One at a time, because the user may give two names the same column.
                alone: dict[str, int] = {}
                _claim([[header]], headers, alone)
                if alone:
                    positions[name] = alone[header]
        numbered = {
            name: int(match[1]) - 1
            for name, header in self._chosen.items()
            if name not in positions
            and (match := _NUMBERED.fullmatch(header))
            and int(match[1]) <= len(headers)
        }
        groups = [self.required, self._optional]
        _claim(
            [[n for n in group if n not in self._chosen] for group in groups], headers, positions
        )
        if is_header or positions:
            positions |= numbered

        needed = dict.fromkeys([*self.required, *filter(self._chosen.get, self._chosen)])
        missing = [name for name in needed if name not in positions]
        signals = [name for name in (*self.required, *self._optional) if name in positions]
        if missing and not (self.voice.name and signals):
            raise Mismatch(
                f"there is no column for {listing(self._chosen.get(n) or n for n in missing)} "
                f"among {listing(header[:60] for header in headers)}.",
                *(
                    encoding_advice("".join(headers))
                    or [
                        " If it has another header, say so: ",
                        column_option(self._prefix + missing[0]),
                        ". A column's number, from 1, serves too.",
                    ]
                ),
                matched=len(positions),
            )
        columns = {name: positions[name] for name in signals}
        stamps = self._find_stamps(headers, positions)
        return Layout(headers, columns, *stamps, has_chosen_stamps=self.stamps_key in positions)

    def _find_stamps(
        self, headers: list[str], positions: dict[str, int]
    ) -> tuple[int | None, bool, int | None]:
        # A state that happens to be called `time` must not switch the checks off.
        taken = {i for name, i in positions.items() if name in self.required or name != "time"}
        plain: dict[str, list[int]] = {}
        decorated: dict[str, list[int]] = {}
        for index, header in enumerate(headers):
            if index not in taken:
                named = plain if undecorated(header) == header.strip() else decorated
                named.setdefault(clock_name(header), []).append(index)
        date = (decorated | plain).get("date", [None])[0]
        if not decorated.keys().isdisjoint(CLOCK_NAMES):
            # Beside a '%time', a T is a temperature, and a date is only the day.
            plain["t"] = [i for i in plain.get("t", []) if headers[i].strip() != TEMPERATURE]
            plain["date"] = []
        key = self.stamps_key
        if key is not None and (key in positions or not self._chosen[key]):
            return positions.get(key), key == STEP, date
        names = (*CLOCK_NAMES, STEP, "date") if self.timing.dt else (STEP, *TIME_NAMES)
        for named in (plain, decorated):
            for name in TIME_NAMES if self.timing.uneven else names:
                indices = named.get(name, [])
                indices = [index for index in indices if headers[index] == name] or indices
                if len(indices) > 1:
                    raise _ambiguous(
                        self._prefix + self._free_key, indices, headers, len(positions)
                    )
                if indices:
                    return indices[0], name == STEP, date
        return None, False, None


def clock_name(header: str) -> str:
    """The header as `TIME_NAMES` would spell it, or '' if its unit rules out a time."""
    name, unit = split_time_unit(undecorated(header))
    is_temperature = name == "t" and unit != "" and unit not in SECONDS
    return "" if is_temperature or header.strip() == "%T" else re.sub("[ _/.-]", "", name)


def undecorated(header: str) -> str:
    """A header such as '%time', '_time' or '#timestamp [ns]' without its marks."""
    return header.strip().lstrip("#%@$/!*_ ").rstrip("_:* ")


def choices_by_log(
    columns: Mapping[str, object] | None, names: Sequence[Sequence[str]]
) -> list[dict[str, str]]:
    """The chosen headers of each log. A key `LOG:NAME` is for the log that has `LOG` in `names`.

    A signal that is chosen so is read from no other log.
    """
    shared: dict[str, str] = {}
    own: list[dict[str, str]] = [{} for _ in names]
    for key, header in (columns or {}).items():
        log, _, name = str(key).rpartition(":")
        owners = [choices for choices, known in zip(own, names, strict=True) if log in known]
        for choices in owners:
            choices[name] = str(header)
        if not owners:
            shared[str(key)] = str(header)
    elsewhere = {name: "" for choices in own for name in choices if name not in (*TIME_NAMES, STEP)}
    return [elsewhere | shared | choices for choices in own]


def _claim(groups: list[list[str]], headers: list[str], positions: dict[str, int]) -> None:
    """Give each name a column of its own, trying every strict match before any looser one."""
    for spell_name, spell_header in _COMPARISONS:
        if all(name in positions for names in groups for name in names):
            return
        spelled: dict[str, list[int]] = {}
        for index, header in enumerate(headers):
            spelled.setdefault(spell_header(header), []).append(index)
        for names in groups:
            taken = set(positions.values())
            claims: dict[int, str] = {}
            for name in names:
                indices = [i for i in spelled.get(spell_name(name), []) if i not in taken]
                if name == "T":  # A temperature must not be read from the time column.
                    indices = [i for i in indices if not _trim(headers[i]).startswith("t")]
                if name in positions or not indices:
                    continue
                if len(indices) > 1:
                    raise _ambiguous(name, indices, headers, len(positions) + len(claims) + 1)
                if indices[0] in claims:
                    raise Mismatch(
                        f"column {shown(headers[indices[0]])} could be {claims[indices[0]]!r} or "
                        f"{name!r}. Spell the header as the plant does.",
                        matched=len(positions) + len(claims),
                    )
                claims[indices[0]] = name
            positions |= {name: index for index, name in claims.items()}


def _ambiguous(name: str, indices: list[int], headers: list[str], matched: int) -> Mismatch:
    rivals = " and ".join(f"{index + 1} ({shown(headers[index])})" for index in indices[:4])
    return Mismatch(
        f"columns {rivals} could each be {name!r}. Rename one, or choose by number, as with ",
        column_option(name, f"#{indices[0] + 1}"),
        ".",
        matched=matched,
    )
