"""What a design proves, as data, and as text for a terminal or a notebook."""

import html
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ...modeling.conditions import Condition

LINE = 100
MOST_LISTED = 60  # Lines of widths. Beyond this the text sums up, and `to_dict` has them all.
_HOLDS = {True: "holds", False: "fails", None: "undecided"}


@dataclass(frozen=True)
class Width:
    """The proved long-run width of one state or unknown input, for one agent or mode."""

    name: str
    unit: str | None
    width: float
    delay: int | None = None  # Only an unknown input has one.
    causes: tuple[tuple[str, float], ...] = ()  # How much each noise or term contributes.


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
        for title, rows in self._sections():
            lines += ["", title]
            sizes = [max(len(_printable(row[i])) for row in rows) for i in range(len(rows[0]) - 1)]
            for *cells, last in rows:
                padded = [_printable(c).ljust(size) for c, size in zip(cells, sizes, strict=True)]
                lines += _wrapped(last, "  " + ("  ".join([*padded, ""]) or "- "))
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self.name)}</strong>: {html.escape(self.verdict)}</p>"]
        for title, rows in self._sections():
            parts.append(f"<h4>{html.escape(title)}</h4><table>")
            for row in rows:
                cells = (f'<td style="text-align: left">{html.escape(cell)}</td>' for cell in row)
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        return "\n".join(parts)

    def _sections(self) -> Iterator[tuple[str, Sequence[Sequence[str]]]]:
        sections: list[tuple[str, Sequence[Sequence[str]]]] = [
            ("Conditions", [(k, _HOLDS[c.holds], c.detail) for k, c in self.conditions.items()]),
            ("Premises that only you can vouch for", [[sentence] for sentence in self.premises]),
            *self._width_sections(),
            ("What to change", [[sentence] for sentence in self.remedies]),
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
    shares = [(name, part / entry.width) for name, part in entry.causes]
    return ", ".join(f"{name} {share:.0%}" for name, share in shares[:5] if share >= 0.005)


def _printable(text: str) -> str:
    """A name must not move a terminal's cursor."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _wrapped(text: str, start: str) -> list[str]:
    room = max(LINE - len(start), 30)
    first, *rest = textwrap.wrap(_printable(text), room, break_on_hyphens=False) or [""]
    return [(start + first).rstrip(), *(" " * len(start) + line for line in rest)]
