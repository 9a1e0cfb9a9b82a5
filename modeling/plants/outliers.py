"""Sensors whose readings may now and then be wrong by any amount."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..errors import BoundwiseError, unknown_name
from ..expressions.arguments import as_mapping, whole_number
from ..names import name_of


@dataclass(frozen=True)
class Outliers:
    """The promise that at most `at_most` of any `within` consecutive readings are wrong.

    A wrong reading may be off by any amount, and wrong ones may come in a burst. Rows on which the
    sensor has no reading do not count.
    """

    at_most: int
    within: int

    def __post_init__(self) -> None:
        at_most = whole_number(self.at_most, "at_most", least=0)
        within = whole_number(self.within, "within", least=1)
        if at_most >= within:
            raise BoundwiseError(
                f"Outliers(at_most={at_most}, within={within}) lets every reading be wrong. Give an "
                "at_most below within, or leave that output out of the plant."
            )
        limits.OUTLIERS.check(at_most, "at_most")
        limits.OUTLIER_WINDOW.check(within, "within")
        vars(self).update(at_most=at_most, within=within)


@dataclass(frozen=True)
class SuspectSensor:
    """Outputs that fail together. A row on which any of them has a value is one reading."""

    outputs: tuple[str, ...]
    at_most: int
    within: int


def read_outliers(given: Any, outputs: Collection[str]) -> tuple[SuspectSensor, ...]:
    """In the order of the outputs, so that the order of the dict changes no digest."""
    form = "{output name: Outliers(at_most=3, within=100)}"
    sensors, named = [], set()
    for key, allowance in as_mapping(given, "outliers", form).items():
        names = [*map(name_of, key if isinstance(key, tuple | frozenset) else [key])]
        if not names:
            raise BoundwiseError(f"outliers has an empty key. Give {form}.")
        for name in names:
            if name not in outputs:
                raise BoundwiseError(f"in outliers: {unknown_name('output', name, outputs)}")
            if name in named:
                raise BoundwiseError(f"outliers has two entries for {name!r}. Remove one.")
            named.add(name)
        if not isinstance(allowance, Outliers):
            raise BoundwiseError(
                f"the entry for {key!r} in outliers is {allowance!r}. Write it as "
                "boundwise.Outliers(at_most=3, within=100), with your own numbers."
            )
        if allowance.at_most:
            in_order = tuple(name for name in outputs if name in names)
            sensors.append(SuspectSensor(in_order, allowance.at_most, allowance.within))
    return tuple(sorted(sensors, key=lambda sensor: [*outputs].index(sensor.outputs[0])))
