"""Prints a step program as one C99 source and its header.

The kernels go through `translator.py`; this file adds the tables, and fills the templates of the
public interface.
"""

import re
import textwrap
from collections.abc import Iterable, Mapping
from string import Template

from ...modeling.arithmetic.floating_point import PROBES
from ..ir.linking import Listing, link
from ..ir.metadata import Metadata
from ..ir.program import Program
from ..ir.text import comment_block
from ..kernels import memory
from .expressions import literal
from .translator import WIDTH, template, translate

LONGEST_STRING = 4095  # That C99 promises to compile.

_PHASES = (
    "START",
    "UPDATE",
    "SEND",
    "GATHER",
    "COMMIT",
    "REPORT",
    "FUSE",
    "PREDICT",
    "WHOLE_UPDATE",
)
_PARTS = {"network": "agent", "modes": "mode"}
# What an output record holds, in order: the start of its members' names, and its field of `Metadata`.
_GROUPS = {"": "states", "input_": "unknown_inputs", "function_": "functions"}
_PARAMETERS = {"parameter_": "parameters"}  # Their members go last, and only where there are any.
# What the templates gain where each step is told its length.
_UNEVEN = {
    "dt_parameter": ", double dt",
    "dt_remark": "\n// dt is the time until the next sample. It may have been rounded twice.",
    "check_dt": "\n    if (!(dt >= 0.0 && dt < BW_INF)) return refuse(${NAME}_BAD_STEP, bounds);",
    "check_dt_alone": "\n    if (!(dt >= 0.0 && dt < BW_INF)) return ${NAME}_BAD_STEP;",
    "take_dt": "\n    take_step_length(state, dt);",
    "forget_dt": "\n    take_step_length(state, (double)NAN);",
    "take_step_length": """static void take_step_length(${name}_state *state, double dt) {
    state->given[${NAME}_OUTPUTS + ${NAME}_INPUTS] = dt * (1.0 - 0x1p-50);
    state->given[${NAME}_OUTPUTS + ${NAME}_INPUTS + 1] = dt * (1.0 + 0x1p-50);
}

""",
}


def print_c(program: Program, stem: str) -> tuple[str, str]:
    """The texts of stem.c and stem.h."""
    listing, metadata, name = link(program), program.metadata, prefix(stem)
    lone = metadata.kind == "agent"
    lists = _name_lists(metadata)

    def fill(file: str, **values: object) -> str:
        values |= _UNEVEN if metadata.is_uneven else dict.fromkeys(_UNEVEN, "")
        text = Template(template(file)).safe_substitute({key: values[key] for key in _UNEVEN})
        return Template(text).substitute(values, name=name, NAME=name.upper())

    header = fill(
        "observer.h",
        summary=comment_block("//", program.summary),
        sizes=_sizes(name, metadata, lists),
        name_lists="\n".join(f"extern {_names_array(name, kind)};" for kind in lists),
        input_room=_room(name, metadata, "unknown_inputs"),
        bounds_types=_bounds_types(name, metadata),
        memory_size=listing.memory_size,
        given_room=max(program.settings["GIVEN"], 1),
        record_size=program.settings["RECORDS"] * (2 * program.settings["REPORTED"] + 2),
        agent=fill("agent.h") if lone else "",
    )
    # An #include has no escapes, so a header that it cannot name is repeated instead.
    includable = re.fullmatch(r"[A-Za-z0-9_.,+=@() -]+", stem)
    source = fill(
        "observer.c",
        header=f'#include "{stem}.h"' if includable else header.rstrip(),
        kernels=translate(_constants(program, listing), listing.functions),
        formulas=f"{comment_block('//', listing.formulas)}\n\n" if listing.formulas else "",
        contents=comment_block("//", listing.contents),
        tables=_tables(name, metadata, listing, lists),
        publish=textwrap.indent(_publish(name, metadata), " " * 8),
        update_phases="BW_UPDATE | BW_REPORT" if lone else "BW_WHOLE_UPDATE",
        predict_phases="BW_COMMIT | BW_PREDICT" if lone else "BW_PREDICT",
        agent=fill("agent.c") if lone else "",
    )
    return source.rstrip() + "\n", header


def state_bytes(header: str) -> int:
    """The size of a header's state struct, whose flags are padded to the size of one double."""
    lengths = re.findall(r"^    double (?:memory|given|record)\[(\d+)\];$", header, re.MULTILINE)
    return 8 * (sum(map(int, lengths)) + 1)


def prefix(stem: str) -> str:
    """The identifier that starts every public name."""
    spelled = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in stem)
    name = "_".join(re.findall("[A-Za-z0-9]+", spelled))
    if re.match(r"\d|bw(_|$)|$", name, re.IGNORECASE):  # The kernels' own names start with bw_.
        return f"observer_{name}".rstrip("_")
    return name


def _string(text: str) -> str:
    """Octal escapes end after three digits, so no character can join one or start a trigraph."""
    data = text.encode(errors="backslashreplace")
    if len(data) > LONGEST_STRING:
        return "(const char[]){" + "".join(f"'\\{byte:03o}', " for byte in data) + "0}"
    plain = (chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in data)
    return f'"{"".join(plain)}"'


def _name_lists(metadata: Metadata) -> dict[str, list[str]]:
    kinds = ("state", "output", "input", "unknown_input", "function", "parameter")
    lists = {kind: getattr(metadata, f"{kind}s") for kind in kinds}
    if metadata.input_terms:
        lists["input_term"] = list(metadata.input_terms)
    if metadata.kind in _PARTS:
        lists[_PARTS[metadata.kind]] = list(map(str, metadata.instances))
    return lists


def _names_array(name: str, kind: str) -> str:
    return f"const char *const {name}_{kind}_names[{name.upper()}_{kind.upper()}S + 1]"


def _sizes(name: str, metadata: Metadata, lists: Mapping[str, list[str]]) -> str:
    sizes: dict[str, float] = {f"{kind}s": len(names) for kind, names in lists.items()}
    if metadata.kind == "agent":
        sizes |= {"rounds": metadata.rounds, "message_bytes": 8 * metadata.message_size}
    if metadata.dt is not None:
        sizes["dt"] = metadata.dt
    return "\n".join(f"#define {f'{name}_{key}'.upper()} {value}" for key, value in sizes.items())


def _room(name: str, metadata: Metadata, key: str) -> str:
    """C has no empty arrays."""
    return f"{name}_{key}".upper() if getattr(metadata, key) else "1"


def _bounds_types(name: str, metadata: Metadata) -> str:
    members = []
    for start, key in _GROUPS.items():
        room, remark = _room(name, metadata, key), "" if getattr(metadata, key) else "  // Unused."
        members.append(f"double {start}lower[{room}], {start}upper[{room}];{remark}")
    members.append("bool conflict;")
    room = _room(name, metadata, "parameters")
    last = [f"double parameter_lower[{room}], parameter_upper[{room}];"] * bool(metadata.parameters)
    if metadata.marks:
        last.append(
            f"bool outliers[{name.upper()}_OUTPUTS];  // Whether a reading is proved wrong."
        )
    if terms := metadata.input_terms:
        room, delays = _room(name, metadata, "input_terms"), ", ".join(map(str, terms.values()))
        ends = f"double input_term_lower[{room}], input_term_upper[{room}];"
        last.append(f"{ends}  // Steps late: {delays}.")
    if metadata.residuals:
        room = _room(name, metadata, "outputs")
        last.append(f"double residual_lower[{room}], residual_upper[{room}];")

    def struct(remark: str, kind: str, *more: str) -> str:
        body = "".join(f"    {line}\n" for line in (*members, *more, *last))
        return f"// {remark}\ntypedef struct {{\n{body}}} {name}_{kind};"

    remark = "Bounds on the states, the unknown inputs and the unknown functions' values."
    if (part := _PARTS.get(metadata.kind)) is None:
        return struct(remark, "bounds")
    if part == "mode":
        own = struct("A mode that has fallen reports its domain.", "mode_bounds", "bool possible;")
        remark += "\n// They are the hull over the modes that are still possible."
    else:
        own = struct("One agent's own bounds.", "agent_bounds")
        remark += "\n// They are the intersection over the agents."
    parts = f"{name}_{part}_bounds {part}s[{name.upper()}_{part.upper()}S];"
    return f"{own}\n\n{struct(remark, 'bounds', parts)}"


def _publish(name: str, metadata: Metadata) -> str:
    """Statements that copy the output records into the caller's bounds."""

    def copies(record: str, target: str) -> list[str]:
        lines = []
        groups = [
            (start, metadata.reported.index(names[0]), len(names))
            for start, key in (_GROUPS | _PARAMETERS).items()
            if (names := getattr(metadata, key))
        ]
        groups.append(("input_term_", metadata.first_input_term, len(metadata.input_terms)))
        groups.append(("residual_", metadata.first_residual, len(metadata.residuals)))
        for start, first, count in groups:
            ends = f"{target}->{start}lower, {target}->{start}upper"
            lines += [f"copy_ends({record}, {first}, {count}, {ends});"] * bool(count)
        for i, output in enumerate(metadata.outputs if metadata.marks else ()):
            at = metadata.marks.get(output)
            mark = "false" if at is None else f"{record} != NULL && {record}[{at}] > 0.0"
            lines.append(f"{target}->outliers[{i}] = {mark};")
        return lines

    lines = [*copies("records", "bounds"), "bounds->conflict = conflict;"]
    if part := _PARTS.get(metadata.kind):
        body = [
            "const double *own = records != NULL ? records + (i + 1) * (2 * BW_REPORTED + 2) : NULL;",
            f"{name}_{part}_bounds *{part} = &bounds->{part}s[i];",
            *copies("own", part),
        ]
        if part == "mode":
            body += ["mode->conflict = conflict;", "mode->possible = !has_conflict(own);"]
        else:
            body += ["agent->conflict = has_conflict(own);"]
        lines += [
            "for (int i = 0; i < BW_INSTANCES; i++) {",
            *(f"    {line}" for line in body),
            "}",
        ]
    return "\n".join(lines)


def _constants(program: Program, listing: Listing) -> dict[str, int | float]:
    """The kernels' constants, and those of the entry points."""
    metadata, lone = program.metadata, program.metadata.kind == "agent"
    wanted = ("INSTANCES", "REPORTED", *(("OUTBOX", "FINGERPRINT") if lone else ()))
    return {
        **{name: program.settings[name] for name in wanted},
        **{name: getattr(memory, name) for name in _PHASES},
        "INSTANCE_SIZE": listing.instance_size,
        "PROBES": len(PROBES),
        "MEASURES_INPUTS": bool(metadata.measured_inputs),
        "PREDICT_CAN_CONFLICT": bool(metadata.checks_inputs or lone),
        **listing.constants,
    }


def _tables(name: str, metadata: Metadata, listing: Listing, lists: Mapping[str, list[str]]) -> str:
    tables = [
        _array(_names_array(name, kind), [*map(_string, names), "NULL"])
        for kind, names in lists.items()
    ]
    delays = f"const int {name}_input_delay[{_room(name, metadata, 'unknown_inputs')}]"
    tables += [
        _array(delays, map(str, metadata.input_delay or [0])),
        _array("static const double BW_REALS[]", (literal(x).text for x in listing.reals.tolist())),
        _array("static const int32_t BW_INTEGERS[]", map(str, listing.integers.tolist())),
    ]
    return "\n\n".join(tables)


def _array(declaration: str, items: Iterable[str]) -> str:
    lines = ["   "]
    for item in items:
        if len(lines[-1]) + len(item) + 2 > WIDTH and lines[-1].strip():
            lines.append("   ")
        lines[-1] += f" {item},"
    return "\n".join([f"{declaration} = {{", *lines, "};"])
