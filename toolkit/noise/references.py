"""A log's reference columns: the true states and the like, as some better instrument saw them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..codegen.ir.metadata import Metadata
from ..logs.chunk import Chunk
from ..logs.columns import Wanted
from ..logs.timing.samples import Timing
from ..logs.values.cells import Voice
from ..modeling import data
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError
from ..modeling.plants.model import Model
from ..results import arrays
from ..results.tables import truth_headers

Headers = Mapping[str, Sequence[str]]  # By name, in order of preference.


def reference_headers(model: Model) -> Headers:
    system = model.systems[0]
    names = [*(state.name for state in system.states), *model.unknown_inputs, *model.parameters]
    signals = [*system.outputs, *(known.name for known in system.inputs)]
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


def joined(chunks: Iterable[Chunk], headers: Headers) -> tuple[Array, dict[str, Array]]:
    """The rows of y and u of a whole file, and its references."""
    whole = list(chunks)
    columns = {h: np.concatenate([chunk.optional[h] for chunk in whole]) for h in whole[0].optional}
    given = np.concatenate([np.hstack([chunk.y, chunk.u]) for chunk in whole])
    return given, _by_name(headers, columns)


def read_with_references(
    metadata: Metadata, headers: Headers, y: Any, u: Any
) -> tuple[Array, dict[str, Array]]:
    """The rows of y and u as `Observer.run` reads them, and the references in either's table."""
    outputs, inputs = metadata.outputs, metadata.inputs
    in_y = _present(y, all_headers(headers), outputs)
    in_u = _present(u, [h for h in all_headers(headers) if h not in in_y], inputs)
    # Read as further signals, the references cross the same gaps as the rest.
    wider = replace(metadata, outputs=[*outputs, *in_y], inputs=[*inputs, *in_u])
    if u is None and inputs and in_y and not _present(y, inputs, outputs):
        raise arrays.missing_inputs(inputs)
    table = arrays.read_log(wider, y, u).given
    y, more_y, u, more_u = np.split(table, np.cumsum([len(outputs), len(in_y), len(inputs)]), 1)
    columns = dict(zip([*in_y, *in_u], [*more_y.T, *more_u.T], strict=True))
    return np.hstack([y, u]), _by_name(headers, columns)


def _present(value: Any, names: Iterable[str], beside: Sequence[str]) -> list[str]:
    """The names that a table has columns for. One without those `beside` is not read by name."""
    if (table := data.table_of(value)) is None:
        return []
    chosen = {"time": ""} if "time" not in beside else {}
    wanted = Wanted(beside, list(names), chosen, Voice(), Timing(None))
    try:
        layout = wanted.match([data.label_name(label) for label in table.labels])
    except BoundwiseError:  # Reading the table gives the refusal.
        return []
    return [name for name in layout.columns if name not in beside]
