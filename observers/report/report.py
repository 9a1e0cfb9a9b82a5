"""What a design proves, as data, and as text for a terminal or a notebook."""

import html
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ...modeling.conditions import Condition
from ...modeling.errors import listing

LINE = 100
MOST_LISTED = 60  # Lines of widths. Beyond this the text sums up, and `to_dict` has them all.
_HOLDS = {True: "holds", False: "fails", None: "undecided"}
MOST_PARTS = 12  # Lines about the adaptive set.

# What a state's width rests on, from best to worst.
STATUSES = PROVED, ADAPTIVE, UNPROVED, UNSEEN = "proved", "adaptive", "unproved", "unseen"
_FINDINGS = {
    "seen": "the outputs see it",
    "tied": "the outputs see it as well as the parameters are known",
    "fading": "no output sees it, but its error dies out by itself",
    "hidden": "the outputs cannot see it",
    "driven": "an unbounded input moves it before any output shows that",
}


@dataclass(frozen=True)
class Width:
    """The proved long-run width of one state or unknown input, for one agent or mode."""

    name: str
    unit: str | None
    width: float
    delay: int | None = None  # Only an unknown input has one.
    causes: tuple[tuple[str, float], ...] = ()  # How much each noise or term contributes.
    status: str | None = None  # One of `STATUSES`. Only a state has one.
    visibility: str | None = None  # What the rank test found, if the width is not proved.


@dataclass(frozen=True)
class Parameter:
    """An uncertain parameter, in the plant or in one mode."""

    name: str
    unit: str | None
    adaptive: bool  # Whether an adaptive set holds it. Nothing else narrows it.
    visibility: str | None


@dataclass(frozen=True)
class Part:
    """States and parameters that share no equation with the rest, in the plant or in one mode."""

    members: tuple[str, ...]
    unit: str | None
    adaptive: bool
    reason: str  # A clause that follows "because".


@dataclass(frozen=True)
class Report:
    """Print it for the verdict, the conditions, the premises, the widths and the remedies."""

    name: str
    verdict: str
    certified: bool
    conditions: Mapping[str, Condition]
    premises: tuple[str, ...]
    widths: tuple[Width, ...]
    remedies: tuple[str, ...]
    notes: tuple[str, ...]
    window: int
    figures: Mapping[str, float]  # Such as the synthesis problem's optimum, or a gain gamma.
    unit_kind: str | None = None  # "agent" or "mode".
    status: str = PROVED  # The worst of any state.
    first_remedy: str | None = None  # The first of `remedies`, where something is amiss.
    parts: tuple[Part, ...] = ()
    parameters: tuple[Parameter, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid JSON: a width that is not proved is None."""

        def plain(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: plain(member) for key, member in value.items()}
            if isinstance(value, tuple | list):
                return [plain(member) for member in value]
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return dict(plain(asdict(self)))

    def __str__(self) -> str:
        lines = _wrapped(f"{self.name}: {self.verdict}", "")
        if self.first_remedy:
            lines += ["", *_wrapped(self.first_remedy, "First: ")]
        for title, rows in self._sections():
            lines += ["", title, *table_lines(rows)]
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self.name)}</strong>: {html.escape(self.verdict)}</p>"]
        if self.first_remedy:
            parts.append(f"<p><strong>First</strong>: {html.escape(self.first_remedy)}</p>")
        for title, rows in self._sections():
            parts.append(f"<h4>{html.escape(title)}</h4><table>")
            for row in rows:
                cells = (f'<td style="text-align: left">{html.escape(cell)}</td>' for cell in row)
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        return "\n".join(parts)

    def _sections(self) -> Iterator[tuple[str, Sequence[Sequence[str]]]]:
        remedies = [[sentence] for sentence in self.remedies if sentence != self.first_remedy]
        sections: list[tuple[str, Sequence[Sequence[str]]]] = [
            ("Conditions", [(k, _HOLDS[c.holds], c.detail) for k, c in self.conditions.items()]),
            ("Premises that only you can vouch for", [[sentence] for sentence in self.premises]),
            *self._width_sections(),
            ("Uncertain parameters", _grouped(map(_parameter_row, self.parameters))),
            ("The adaptive set", _grouped(map(_part_row, self.parts))),
            ("What else to change" if self.first_remedy else "What to change", remedies),
            ("Notes", [[sentence] for sentence in self.notes]),
        ]
        return ((title, rows) for title, rows in sections if rows)

    def _width_sections(self) -> Iterator[tuple[str, Sequence[Sequence[str]]]]:
        title = "Certified widths: the worst case in the long run, and its causes"
        if self.unit_kind is None:
            yield (
                title,
                [(entry.name, width_text(entry.width), _causes(entry)) for entry in self.widths],
            )
        elif len(self.widths) <= MOST_LISTED:
            rows = [
                (
                    f"{self.unit_kind} {entry.unit}",
                    entry.name,
                    width_text(entry.width),
                    _causes(entry),
                )
                for entry in self.widths
            ]
            yield title, rows
        else:
            by_name: dict[str, list[Width]] = {}
            by_unit: dict[str | None, list[Width]] = {}
            for entry in sorted(self.widths, key=lambda entry: entry.width):
                by_name.setdefault(entry.name, []).append(entry)
                if entry.delay is None:
                    by_unit.setdefault(entry.unit, []).append(entry)
            rows = []
            for name in dict.fromkeys(entry.name for entry in self.widths):
                entries = by_name[name]
                spread = (width_text(entries[i].width) for i in (0, len(entries) // 2, -1))
                rows.append((name, " / ".join(spread), "", _causes(entries[-1])))
            yield f"Certified widths over the {self.unit_kind}s: least / median / greatest", rows
            units = dict.fromkeys(entry.unit for entry in self.widths)
            widest = (by_unit[unit][-1] for unit in units)
            yield (
                f"Each {self.unit_kind}'s widest state",
                [(f"{self.unit_kind} {w.unit}", w.name, width_text(w.width)) for w in widest],
            )


def names_with(status: str, widths: Iterable[Width]) -> list[str]:
    """The states that have that status, for some agent or mode."""
    return list(dict.fromkeys(entry.name for entry in widths if entry.status == status))


def width_text(width: float) -> str:
    """Four digits, never below the width by more than its own rounding margin."""
    if width == math.inf:
        return "unproved"
    shown = float(f"{width:.4g}")
    if shown < width * (1 - 1e-8):
        shown += 10.0 ** (math.floor(math.log10(width)) - 3)
    return f"{shown:.4g}"


def _causes(entry: Width) -> str:
    if entry.delay is not None:
        delay = f", with a delay of {entry.delay} step{'s' * (entry.delay != 1)}"
        return "unknown input" + delay * (entry.width < math.inf)
    if entry.status not in (None, PROVED):
        held = {ADAPTIVE: "left to the adaptive set", UNPROVED: "no adaptive set", UNSEEN: "unseen"}
        return held[entry.status] + _advice(entry.visibility)
    shares = [(name, part / entry.width) for name, part in entry.causes]
    return ", ".join(f"{name} {share:.0%}" for name, share in shares[:5] if share >= 0.005)


def _advice(visibility: str | None) -> str:
    return f"; {_FINDINGS[visibility]} (advice)" if visibility else "; the rank test is undecided"


def _parameter_row(entry: Parameter) -> tuple[Sequence[str], str | None, str]:
    if not entry.adaptive:
        return [entry.name], entry.unit, "not narrowed, since it has no adaptive set."
    return [entry.name], entry.unit, f"left to the adaptive set{_advice(entry.visibility)}."


def _part_row(part: Part) -> tuple[Sequence[str], str | None, str]:
    return part.members, part.unit, f"{'on' if part.adaptive else 'off'}, because {part.reason}."


def _grouped(entries: Iterable[tuple[Sequence[str], str | None, str]]) -> list[list[str]]:
    """From names, their mode and a sentence: one line for each different sentence."""
    groups: dict[str, tuple[dict[str, None], dict[str | None, None]]] = {}
    for names, mode, sentence in entries:
        all_names, modes = groups.setdefault(sentence, ({}, {}))
        all_names.update(dict.fromkeys(names))
        modes[mode] = None
    lines = [
        f"{listing(names)}{'' if None in modes else f' in mode {listing(modes, 3)}'}: {sentence}"
        for sentence, (names, modes) in groups.items()
    ]
    if len(lines) > MOST_PARTS:
        lines[MOST_PARTS:] = [f"And {len(lines) - MOST_PARTS} more, which to_dict() has."]
    return [[line] for line in lines]


def table_lines(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Aligned columns, of which the last wraps."""
    sizes = [max(len(printable(row[i])) for row in rows) for i in range(len(rows[0]) - 1)]
    for *cells, last in rows:
        padded = [printable(cell).ljust(size) for cell, size in zip(cells, sizes, strict=True)]
        yield from _wrapped(last, "  " + ("  ".join([*padded, ""]) or "- "))


def printable(text: str) -> str:
    """A name must not move a terminal's cursor."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _wrapped(text: str, start: str) -> list[str]:
    room = max(LINE - len(start), 30)
    first, *rest = textwrap.wrap(printable(text), room, break_on_hyphens=False) or [""]
    return [(start + first).rstrip(), *(" " * len(start) + line for line in rest)]
