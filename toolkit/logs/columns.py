"""Matches a log's headers to the plant's outputs and inputs, and finds the column of stamps."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..modeling.errors import BoundwiseError, BoundwiseWarning, listing, unknown_name
from .cells import encoding_advice, shown
from .units import SECONDS, fold, split_time_unit, split_unit
from .writer import undo_defuse

# In order of preference, for a log that has several.
TIME_NAMES = ("time", "timestamp", "datetime", "elapsedtime", "t", "date")
STEP = "step"
_TIME_LIKE = re.compile(
    "time|stamp|clock|epoch|zeit|temps|secs|second(?!$)|millis|micros", re.IGNORECASE
)


def _trim(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


# From strict to loose: how to spell a name, and a header, before comparing them.
_COMPARISONS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_trim, _trim),
    (_trim, lambda header: split_unit(_trim(header))[0]),
    (fold, fold),
    (fold, lambda header: split_unit(fold(header))[0]),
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
    outputs: list[int]
    inputs: list[int]
    optional: dict[str, int]
    stamps: int | None
    counts_steps: bool
    date: int | None  # A column of dates, beside stamps that may be times of day.

    @property
    def signals(self) -> list[int]:
        return [*self.outputs, *self.inputs, *self.optional.values()]

    @property
    def used(self) -> list[int]:
        return self.signals if self.stamps is None else [*self.signals, self.stamps]


class Wanted:
    """The names to look for, and the headers that the user has chosen for some."""

    def __init__(
        self,
        outputs: Sequence[str],
        inputs: Sequence[str],
        optional: Sequence[str],
        columns: Mapping[str, str] | None,
        has_dt: bool,
    ) -> None:
        self._outputs, self._inputs = list(map(str, outputs)), list(map(str, inputs))
        self.required = list(dict.fromkeys(self._outputs + self._inputs))
        # The column of an output named after a state holds the reading, not the true state.
        self._optional = [name for name in map(str, optional) if name not in self.required]
        self._chosen = {str(name): str(header) for name, header in (columns or {}).items()}
        self._has_dt = has_dt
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
        self.free_key = next(iter(stamp_keys), "time")

    def match(self, cells: Sequence[object]) -> Layout:
        """Read `cells` as the header, or raise `Mismatch`."""
        headers = [undo_defuse(str(cell)) for cell in cells]
        positions: dict[str, int] = {}
        for name, header in self._chosen.items():
            if header:
                # One at a time, because the user may give two names the same column.
                alone: dict[str, int] = {}
                _claim([[header]], headers, alone)
                if alone:
                    positions[name] = alone[header]
        groups = [self.required, self._optional]
        _claim(
            [[n for n in group if n not in self._chosen] for group in groups], headers, positions
        )

        needed = dict.fromkeys([*self.required, *filter(self._chosen.get, self._chosen)])
        if missing := [name for name in needed if name not in positions]:
            raise Mismatch(
                f"there is no column for {listing(self._chosen.get(n) or n for n in missing)} "
                f"among {listing(header[:60] for header in headers)}.",
                *(
                    encoding_advice("".join(headers))
                    or [f" If it has another header, say so: --column {missing[0]}=HEADER."]
                ),
                matched=len(positions),
            )
        stamps, counts_steps, date = self._find_stamps(headers, positions)
        if stamps is None and self.stamps_key is None and self._has_dt:
            unused = (header for i, header in enumerate(headers) if i not in positions.values())
            if likely := next(filter(_TIME_LIKE.search, unused), None):
                warnings.warn(
                    f"column {shown(likely)} is not read as time stamps, so the rows are taken as "
                    f"consecutive steps. If it holds them, call it {self.free_key!r}.",
                    BoundwiseWarning,
                    stacklevel=2,
                )
        return Layout(
            headers,
            [positions[name] for name in self._outputs],
            [positions[name] for name in self._inputs],
            {name: positions[name] for name in self._optional if name in positions},
            stamps,
            counts_steps,
            date,
        )

    def _find_stamps(
        self, headers: list[str], positions: dict[str, int]
    ) -> tuple[int | None, bool, int | None]:
        # A state that happens to be called `time` must not switch the checks off.
        taken = {i for name, i in positions.items() if name in self.required or name != "time"}
        named: dict[str, list[int]] = {}
        for index, header in enumerate(headers):
            name, unit = split_time_unit(header)
            is_temperature = name == "t" and unit != "" and unit not in SECONDS
            if index not in taken and not is_temperature:
                named.setdefault(re.sub("[ _/-]", "", name), []).append(index)
        date = named.get("date", [None])[0]
        if self.stamps_key is not None:
            return positions.get(self.stamps_key), self.stamps_key == STEP, date
        for name in (*TIME_NAMES[:-1], STEP, "date") if self._has_dt else (STEP, *TIME_NAMES):
            indices = named.get(name, [])
            indices = [index for index in indices if headers[index] == name] or indices
            if len(indices) > 1:
                raise _ambiguous(self.free_key, indices, headers, len(positions))
            if indices:
                return indices[0], name == STEP, date
        return None, False, None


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
        f"columns {rivals} could each be {name!r}. "
        f"Rename one, or choose with --column {name}=HEADER.",
        matched=matched,
    )
