"""Ranks and row spaces of sparse matrices of exact numbers, decided without a tolerance."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from .exact import Number, ball, precise, scalar

Row = Mapping[int, Number]  # Column to entry. Zeros are absent.

SYMBOLIC_ENTRIES = 64  # Up to this many, what balls leave in doubt is tried again in sympy.


class RowSpace:
    """The span of some rows. Its dimension is proved to lie between `least` and `most`."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._eliminate(rows, scalar, lambda value: value, lambda value: abs(value) > 0)
        if self.rank is None and sum(map(len, rows)) <= SYMBOLIC_ENTRIES:
            self._eliminate(rows, sp.sympify, sp.cancel, lambda value: abs(ball(value)) > 0)

    @property
    def rank(self) -> int | None:
        return self.least if self.least == self.most else None

    def holds(self, row: Row) -> bool:
        """Whether the row is proved to lie in the span."""
        with precise():
            return not self._reduced({j: self._read(value) for j, value in row.items()})

    def _eliminate(
        self,
        rows: Iterable[Row],
        read: Callable[[Number], Any],
        tidy: Callable[[Any], Any],
        is_nonzero: Callable[[Any], bool],
    ) -> None:
        self._read, self._tidy = read, tidy
        # By pivot column: its age, and the rest of its row, which holds no older pivot.
        self._pivots: dict[int, tuple[int, dict[int, Any]]] = {}
        doubtful = []
        with precise():
            for given in sorted(rows, key=len):  # Short rows first, for less fill.
                row = self._reduced({j: read(value) for j, value in given.items()})
                pivot = next((j for j, value in row.items() if is_nonzero(value)), None)
                if pivot is not None:
                    lead = row.pop(pivot)
                    rest = {j: value / lead for j, value in row.items()}
                    self._pivots[pivot] = len(self._pivots), rest
                elif row:
                    doubtful.append(row)
            doubtful = [row for row in map(self._reduced, doubtful) if row]
        self.least = len(self._pivots)
        self.most = self.least + min(len(doubtful), len(set().union(*doubtful)))

    def _reduced(self, row: dict[int, Any]) -> dict[int, Any]:
        pivots = self._pivots
        while met := [(pivots[j][0], j) for j in row if j in pivots]:
            column = min(met)[1]
            factor = row.pop(column)
            for j, value in pivots[column][1].items():
                row[j] = self._tidy(row.get(j, 0) - factor * value)
                if row[j] == 0:  # Exactly: a ball that merely holds zero stays.
                    del row[j]
        return row


def multiply(left: Iterable[Row], right: Sequence[Row]) -> list[Row]:
    product: list[Row] = []
    for row in left:
        terms: dict[int, list[Number]] = {}
        for k, factor in row.items():
            for j, value in right[k].items():
                terms.setdefault(j, []).append(factor * value)
        sums = {j: sp.Add(*parts) for j, parts in terms.items()}
        product.append({j: total for j, total in sums.items() if total is not sp.S.Zero})
    return product


def shifted(row: Row, by: int) -> dict[int, Number]:
    return {j + by: value for j, value in row.items()}
