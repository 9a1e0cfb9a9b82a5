"""The head of a generated file: what a reviewer should know before any arithmetic."""

import textwrap

from ...modeling.expressions.graph import describe
from ...modeling.plants.model import Model
from .report import ADAPTIVE, UNSEEN, Report, names_with, width_text

MOST_SHOWN = 12


def summary(model: Model, report: Report, agent: int | None) -> list[str]:
    system = model.systems[0]
    mark, dynamics = ("'", system.flow.derivatives) if system.flow else ("[k+1]", system.dynamics)
    outputs = model.sensors[agent] if agent is not None else system.outputs
    equations = [
        f"{x.name}{mark} = {describe(f, 200)}" for x, f in list(dynamics.items())[:MOST_SHOWN]
    ]
    equations += [f"{y} = {describe(system.outputs[y], 200)}" for y in list(outputs)[:MOST_SHOWN]]
    if max(len(dynamics), len(outputs)) > MOST_SHOWN:
        equations.append(f"and more: {len(dynamics)} states and {len(outputs)} outputs in all")
    own = None if agent is None else str(model.names[agent])
    entries = [entry for entry in report.widths if own in (None, entry.unit)]
    widest: dict[str, float] = {}
    for entry in entries:
        widest[entry.name] = max(widest.get(entry.name, 0.0), entry.width)
    texts = {name: width_text(value) for name, value in widest.items()}
    for status, text in ((ADAPTIVE, "unproved (adaptive set)"), (UNSEEN, "unproved (unseen)")):
        texts |= dict.fromkeys(names_with(status, entries), text)
    widths = [f"{name} {text}" for name, text in texts.items()]
    title = system.name + (f", agent {own}" if own else "")
    if model.kind == "modes":
        title += f", with {len(model.names)} modes; the equations of {model.names[0]} are shown"
    sections = {
        "Plant": [title],
        "Model": equations,
        "Assumes": report.premises,
        "Verdict": [report.verdict, *filter(None, [report.first_remedy])],
        "Widths": [", ".join(widths[:MOST_SHOWN]) + ", ..." * (len(widths) > MOST_SHOWN)],
        "Digest": [model.digest[:16]],
    }
    lines = []
    for heading, items in sections.items():
        wrapped = [
            line for item in items for line in textwrap.wrap(item, 86, subsequent_indent="  ")
        ]
        lines += [f"{heading + ':' if i == 0 else '':10}{line}" for i, line in enumerate(wrapped)]
    return lines
