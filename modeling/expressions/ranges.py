"""Ranges (lower, upper) as the user gives them, and boxes: an interval for each variable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.exact import Number, doubles, exact
from ..arithmetic.primitives import INF, Interval
from ..errors import BoundwiseError
from .graph import Variable

Range = tuple[Number, Number]
Box = Mapping[Variable, Interval]

WHOLE_LINE: Interval = (-INF, INF)


def is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list | sp.Tuple) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )


def read_range(value: Any, what: str, *, finite: bool = False) -> Range:
    """Read ``(lower, upper)`` exactly; `what` names it in a refusal."""
    if not is_pair(value) or len(value) != 2:
        raise BoundwiseError(f"{what} must be a pair (lower, upper), but is {value!r}.")
    low = exact(value[0], f"the lower end of {what}", infinite=not finite)
    high = exact(value[1], f"the upper end of {what}", infinite=not finite)
    if doubles(low)[0] > doubles(high)[1] or (low - high).is_positive:
        raise BoundwiseError(
            f"{what} is reversed: ({value[0]}, {value[1]}). Write it as (lower, upper)."
        )
    if low is sp.oo or high is -sp.oo:
        raise BoundwiseError(f"{what} is ({value[0]}, {value[1]}), which holds no number.")
    return low, high


def outer(ends: Range) -> Interval:
    return doubles(ends[0])[0], doubles(ends[1])[1]


def is_finite(interval: Interval) -> bool:
    return math.isfinite(interval[0]) and math.isfinite(interval[1])


def width(interval: Interval) -> float:
    """Rounded up."""
    difference = float(interval[1] - interval[0])
    return math.nextafter(difference, INF) if difference else 0.0
