"""Constants as they narrow: each on its whole range, with its last bounds in figures."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from matplotlib.axes import Axes

from ..codegen.ir.metadata import Metadata
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError, BoundwiseWarning
from ..results.records import Record
from . import drawing
from .time_series import MOST_PANELS, Sketch


class ParameterSketch(Sketch):
    def __init__(self, metadata: Metadata, names: Any, view: str) -> None:
        if names is None:
            names = _parameters(metadata)
        super().__init__(metadata, names, view)
        self._last: dict[str, list[float]] = {}

    def add(
        self,
        record: Record,
        truth: Mapping[str, Array],
        rows: slice,
        limits: Mapping[str, Array] | None = None,
    ) -> None:
        super().add(record, truth, rows, limits)
        if len(record.conflict[rows]):
            self._last = {n: [float(end[rows][-1]) for end in record.ends(n)] for n in self.names}

    def _shown(self, lower: Array, upper: Array, truth: list[Array]) -> tuple[float, float]:
        return drawing.usual_range(lower, upper, lower, upper, *truth)

    def _draw_name(self, axes: Axes, name: str, color: Any, label: str) -> None:
        super()._draw_name(axes, name, color, label)
        text = f"ends in {interval_text(*self._last[name])}"
        axes.set_title(text, loc="right", fontsize="medium", color=color, pad=3)


def interval_text(lower: float, upper: float) -> str:
    """Rounded outward, so that the text is guaranteed too, to two digits of the width or more."""
    size, width, digits = max(abs(lower), abs(upper)), upper - lower, 6
    if 0 < width < math.inf:
        digits = 3 + max(0, int(math.log10(size / width)))
    low, high = (
        Context(digits, rounding).create_decimal(Decimal(end))
        for end, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    return f"[{low:g}, {high:g}]".replace("Infinity", "inf")


def _parameters(metadata: Metadata) -> list[str]:
    names = list(metadata.parameters)
    if not names:
        raise BoundwiseError(
            "this plant has no uncertain parameter. Give one a range in parameters=, or choose a "
            "constant state with names=, or with --panel on the command line."
        )
    if len(names) > MOST_PANELS:
        warnings.warn(
            f"only {MOST_PANELS} of the {len(names)} parameters are plotted. "
            "Choose with names=, or with --panel on the command line.",
            BoundwiseWarning,
            stacklevel=6,
        )
    return names[:MOST_PANELS]
