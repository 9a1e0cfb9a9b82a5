"""A log's reference columns: the true states and the like, as some better instrument saw them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..codegen.ir.metadata import Metadata
from ..logs.chunk import Chunk
from ..logs.columns import Wanted
from ..logs.frames import several_logs
from ..logs.timing.samples import Timing
from ..logs.values.cells import Voice
from ..modeling import data
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError
from ..modeling.plants.model import Model
from ..results import arrays
from ..results.arrays import Log
from ..results.tables import truth_headers

Headers = Mapping[str, Sequence[str]]  # By name, in order of preference.


def reference_headers(model: Model) -> Headers:
    system = model.systems[0]
    names = [*(x.name for x in system.shown_states), *model.unknown_inputs, *model.parameters]
    signals = [*system.outputs, *(known.name for known in system.given_inputs)]
    return {
        name: [header, *({f"{name}_ref"} - {*signals})]
        for name, header in truth_headers(names, signals).items()
    }


def all_headers(headers: Headers) -> list[str]:
    return [header for choices in headers.values() for header in choices]


def _by_name(headers: Headers, columns: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: columns[found[0]]
        for name, choices in headers.items()
        if (found := [header for header in choices if header in columns])
    }


def joined(chunks: Iterable[Chunk], headers: Headers) -> tuple[Log, dict[str, Array]]:
    """A whole file's rows, and its references."""
    whole = list(chunks)
    columns = {h: np.concatenate([chunk.optional[h] for chunk in whole]) for h in whole[0].optional}
    given = np.concatenate([np.hstack([chunk.y, chunk.u]) for chunk in whole])
    elapsed = [chunk.elapsed for chunk in whole if chunk.elapsed is not None]
    log = Log(given, elapsed=np.concatenate(elapsed) if elapsed else None)
    return log, _by_name(headers, columns)


def read_with_references(
    metadata: Metadata, headers: Headers, y: Any, u: Any, time: Any, options: Mapping[str, Any]
) -> tuple[Log, dict[str, Array]]:
    """The log as `Observer.run` reads it, and the references in the tables of y or u."""
    outputs, inputs = metadata.outputs, metadata.inputs
    chosen = {data.label_name(name): h for name, h in (options.get("columns") or {}).items()}
    in_u = _present(u, all_headers(headers), chosen)
    in_y = _present(y, all_headers(headers), chosen)
    in_y += [header for header in all_headers(headers) if header in chosen.keys() - {*in_y, *in_u}]
    in_u = [header for header in in_u if header not in in_y]
    if in_u and options.get("hold_inputs"):
        raise BoundwiseError(
            f"hold_inputs would also hold the reference {in_u[0]!r} in u. Move that column to y."
        )
    if u is None and inputs and in_y and not _present(y, inputs, chosen):
        raise arrays.missing_inputs(inputs)
    # Read as further signals, the references cross the same gaps as the rest.
    wider = replace(metadata, outputs=[*outputs, *in_y], inputs=[*inputs, *in_u])
    log = arrays.read_log(wider, y, u, time=time, options=options)
    edges = np.cumsum([len(outputs), len(in_y), len(inputs)])
    y, more_y, u, more_u = np.split(log.given, edges, axis=1)
    columns = dict(zip([*in_y, *in_u], [*more_y.T, *more_u.T], strict=True))
    return replace(log, given=np.hstack([y, u])), _by_name(headers, columns)


def _present(value: Any, names: Sequence[str], chosen: Mapping[str, Any]) -> list[str]:
    """The names that a table, or any of several, has a column for."""
    found: dict[str, None] = {}
    for log in several_logs(value) or [value]:
        # A lone column is a signal, whatever its label.
        if (table := data.table_of(log)) is None or len(table.labels) < 2:
            continue
        labels = [data.label_name(label) for label in table.labels]
        for name in names:
            own = {name: chosen[name]} if name in chosen else {}
            own |= {"time": ""} if name != "time" else {}
            with suppress(BoundwiseError):  # Reading the table gives the refusal.
                layout = Wanted((), [name], own, Voice(), Timing(None)).match(labels)
                found |= dict.fromkeys(layout.columns.keys() & {name})
    return list(found)
