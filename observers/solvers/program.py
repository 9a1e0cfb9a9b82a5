"""A linear, mixed-integer or semidefinite program with named variables, for any solver or file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import sparse

from ...modeling.arrays import Array, Mask

Affine = Mapping[int, float]  # By variable; the key ONE holds the constant.
ONE = -1


class Domain(Enum):
    FREE = "any real number"
    NONNEGATIVE = "zero or more"
    BINARY = "zero or one"


@dataclass(frozen=True)
class MatrixInequality:
    """A symmetric matrix that must be positive semidefinite, by its upper triangle."""

    order: int
    entries: Mapping[tuple[int, int], Affine]


def combined(terms: Iterable[tuple[float, Affine]]) -> dict[int, float]:
    total: dict[int, float] = defaultdict(float)
    for factor, expression in terms:
        for variable, value in expression.items():
            total[variable] += factor * value
    return {variable: value for variable, value in total.items() if value}


class Names:
    """Turns the user's labels into distinct names that any file format or file system takes."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._repeats: dict[str, int] = defaultdict(lambda: 1)

    def new(self, *labels: object) -> str:
        name = stem = "_".join(filter(None, map(_plain, labels))) or "unnamed"
        while name.lower() in self._taken:
            self._repeats[stem] += 1
            name = f"{stem}_{self._repeats[stem]}"
        self._taken.add(name.lower())
        return name


def _plain(label: object) -> str:
    text = str(label)
    if not text.isascii():  # The last word of a Greek letter's name is its usual spelling.
        text = "".join(
            c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower()
            for c in unicodedata.normalize("NFKC", text)
        )
    return re.sub(r"[^A-Za-z0-9]+", "_", text)[:40].strip("_")


class Optimization:
    """Minimise the objective, with each constraint at least zero or equal to it."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.domains: list[Domain] = []
        self.units: list[float] = []  # Each variable's likely size, by which solvers scale it.
        self.objective: Affine = {}
        self.constraints: list[Affine] = []
        self.equalities: list[bool] = []
        self.inequalities: list[MatrixInequality] = []
        self.start: dict[int, float] = {}  # Values of the binaries that are known to be feasible.
        self._names = Names()

    def variable(self, labels: Sequence[object], unit: float, domain: Domain) -> int:
        self.names.append(self._names.new(*labels))
        self.domains.append(domain)
        self.units.append(unit)
        return len(self.names) - 1

    def require(self, expression: Affine, *, equality: bool = False) -> None:
        if expression:
            self.constraints.append(expression)
            self.equalities.append(equality)

    def within(self, domain: Domain) -> Mask:
        return np.array([own is domain for own in self.domains], dtype=bool)

    def matrix(self, expressions: Sequence[Affine]) -> tuple[sparse.csr_array, Array]:
        """The expressions' coefficients, and their constants."""
        count = len(self.names)
        starts = np.cumsum([0, *map(len, expressions)])
        columns = np.array([v for expression in expressions for v in expression], dtype=int) % (
            count + 1
        )
        values = np.array(
            [c for expression in expressions for c in expression.values()], dtype=float
        )
        whole = sparse.csr_array((values, columns, starts), (len(expressions), count + 1))
        return whole[:, :count], whole[:, [count]].toarray().ravel()

    def value(self, values: Array) -> float:
        return float(sum(c * values[v] for v, c in self.objective.items()))

    def scaled(self) -> "Optimization":
        """The same program with each variable in its unit, and coefficients of about one."""
        units = [*self.units, 1.0]

        def in_units(expression: Affine, divisor: float | None = None) -> Affine:
            sized = {v: c * units[v] for v, c in expression.items()}
            divisor = divisor or max((abs(c) for v, c in sized.items() if v != ONE), default=1.0)
            return {v: c / divisor for v, c in sized.items()}

        other = Optimization()
        other.names, other.domains, other.start = self.names, self.domains, self.start
        other.units, other.objective = [1.0] * len(self.units), in_units(self.objective)
        other.constraints = [in_units(constraint) for constraint in self.constraints]
        other.equalities = self.equalities
        for inequality in self.inequalities:
            diagonal = (in_units(inequality.entries[i, i], 1.0) for i in range(inequality.order))
            roots = [sum(entry.values()) ** 0.5 for entry in diagonal]
            entries = {
                (i, j): in_units(entry, roots[i] * roots[j])
                for (i, j), entry in inequality.entries.items()
            }
            other.inequalities.append(MatrixInequality(inequality.order, entries))
        return other
