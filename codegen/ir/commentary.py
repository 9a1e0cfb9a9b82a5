"""Says in comments what a program's tapes and tables compute, since their numbers tell nobody.

Each function gives lines for a back end to put behind its comment sign. They are capped, so that
a large plant's file does not grow with them, and they say how much they leave out.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

from .program import Instruction, StoredRelation
from .text import comment
from .unrolled import statements

MOST_STAGE_LINES = 500  # For one stage, over all instances.
MOST_RELATION_LINES = 600  # Over all tables.
MOST_FORMULA_LINES = 20
LONGEST_LINE = 200
WIDTH = 96

_RELATIONS_HEADING = (
    "---- The relations. Each is a weighted sum of the plant's equations over the last steps, which",
    "bounds its target by past signals. The stages apply them by the number of their table.",
)

Part = tuple[int, str]  # Where a part of a table ends, and what it holds.


def stage_listing(by_instance: Sequence[Sequence[Instruction]]) -> list[str]:
    """The statements that a stage's tapes stand for. Instances that do the same share them."""
    known: dict[int, tuple[str, ...]] = {}  # By identity: agents share the very same list.
    users: dict[tuple[str, ...], list[int]] = {}
    for i, instructions in enumerate(by_instance):
        if id(instructions) not in known:
            known[id(instructions)] = tuple(statements(instructions)[0])
        users.setdefault(known[id(instructions)], []).append(i)

    lines: list[str] = []
    room, left_out = MOST_STAGE_LINES, 0
    for body, instances in users.items():
        shown = body[: max(room, 0)]
        left_out += len(body) - len(shown)
        if room > 0:
            whose = "The tape" if len(users) == 1 else f"The tape of {_instances(instances)}"
            lines += [""] * bool(lines) + [f"{whose} does this:" if body else f"{whose} is empty."]
            lines += [_shortened(f"    {line}") for line in shown]
            room -= len(shown) + 2
    return lines + [f"... and {left_out:,} more lines, which are left out."] * bool(left_out)


def relation_formulas(tables: Mapping[int, Sequence[StoredRelation]]) -> list[str]:
    """What each table of relations computes, by the number that the stages call it with."""
    lines = list(_RELATIONS_HEADING) if tables else []
    left_out = sum(map(len, tables.values()))
    for table, relations in tables.items():
        if len(lines) >= MOST_RELATION_LINES:
            break
        count = f"{len(relations):,} relation{'s' * (len(relations) != 1)}"
        lines += ["", f"Table {table}, with {count}:"]
        for relation in relations:
            if relation.formula and len(lines) < MOST_RELATION_LINES:
                lines += _wrapped(relation.formula, "  ", "      ", MOST_FORMULA_LINES)
                left_out -= 1
    return lines + [f"... and {left_out:,} more relations, which are left out."] * bool(left_out)


def table_contents(name: str, parts: Iterable[Part]) -> list[str]:
    """Which range of a table holds what."""
    lines, start = [], 0
    for end, content in parts:
        if end > start:
            lines += _wrapped(f"{name}[{start}:{end}]  {content}", "", "    ")
        start = end
    return lines


def _instances(numbers: Sequence[int]) -> str:
    listed = ", ".join(map(str, numbers[:8]))
    more = f" and {len(numbers) - 8} more" * (len(numbers) > 8)
    return f"instance{'s' * (len(numbers) > 1)} {listed}{more}"


def _shortened(line: str) -> str:
    return comment(line if len(line) <= LONGEST_LINE else f"{line[: LONGEST_LINE - 4]} ...")


def _wrapped(text: str, indent: str, later_indent: str, most: int | None = None) -> list[str]:
    lines = textwrap.wrap(
        comment(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=later_indent,
        break_on_hyphens=False,
    )
    if most is not None and len(lines) > most:
        rest = len(lines) - most + 1
        lines[most - 1 :] = [f"{later_indent}... and {rest:,} more lines, which are left out."]
    return [comment(line) for line in lines]  # A break may leave a backslash at a line's end.
