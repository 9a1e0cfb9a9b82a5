"""Where each unit keeps its boxes and its history, and the rows as they read that history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...codegen.ir.program import Block, StoredRelation, Tables
from ...codegen.kernels import history, memory
from ...modeling.arithmetic.intervals import TINY
from ...modeling.arrays import Array
from ...modeling.expressions.digests import content
from ...modeling.expressions.graph import ZERO, Node, Variable
from ...modeling.inclusion.forms import Value
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ...modeling.plants.model import Model
from ...modeling.plants.system import leaves
from ..relations.relation import Relation


@dataclass
class Shared:
    """What all the units of a program have in common."""

    model: Model
    lifteds: Sequence[Lifted]
    relation_error: float
    tables: Tables = field(default_factory=Tables)
    suspects: dict[tuple[str, str], int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        model = self.model
        states = [each.name for each in model.systems[0].states]
        self.reported = [*states, *model.unknown_inputs, *model.functions]
        # Then come the directions, and the present boxes of the unknown inputs and the calls.
        self.common = len(self.reported) + max(
            each.tracked - len(states) + len(boxed_unknowns(each)) for each in self.lifteds
        )

    def tag(self, kind: str, name: str) -> float:
        """The number by which a fault names its suspect."""
        return float(self.suspects.setdefault((kind, name), len(self.suspects)))


def boxed_unknowns(lifted: Lifted) -> list[Variable]:
    """The unknown inputs and calls that can be known better than by their domain."""
    system = lifted.system
    seen = leaves(*system.outputs.values())
    return [*(each for each in system.unknown_inputs if each in seen), *system.calls]


class Slots:
    """The addresses of one unit's intervals."""

    def __init__(self, shared: Shared, lifted: Lifted) -> None:
        self.reported = {name: memory.SLOTS + 2 * i for i, name in enumerate(shared.reported)}
        self.size = memory.SLOTS + 2 * len(self.reported)
        states = lifted.system.states
        self.tracked = [self.reported[each.name] for each in states]
        self.tracked += [self.take() for _ in range(lifted.tracked - len(states))]
        self.variables = dict(zip(states, self.tracked, strict=False))
        self.variables |= {each: self.take() for each in boxed_unknowns(lifted)}
        self.size = memory.SLOTS + 2 * shared.common

    def take(self, doubles: int = 2) -> int:
        self.size += doubles
        return self.size - doubles


class Signal(NamedTuple):
    """What the history holds at each step: a quantity by its index, or an expression."""

    of: int | Node
    mirrored: bool = False  # Made symmetric about zero, for a loose coefficient.


EXISTS = Signal(ZERO)  # Finite for the steps since the last restart, and only for those.


class History:
    """One unit's ring buffer. It holds just what its rows and its lessons read."""

    def __init__(
        self,
        shared: Shared,
        lifted: Lifted,
        slots: Slots,
        rows: Iterable[Relation],
        arguments: Sequence[tuple[Node, int]],
    ) -> None:
        """`arguments` are expressions to keep, each with its greatest lag."""
        self._shared, self._lifted = shared, lifted
        boxed = set(slots.variables)
        self._fixed = np.array(
            [
                q.kind is Kind.FIXED or (q.kind is Kind.UNKNOWN and q.node not in boxed)
                for q in lifted.quantities
            ]
        )
        oldest = np.full(2 * len(lifted.quantities), -1)
        self.depths = {Signal(node): 0 for node, _ in arguments}
        for node, lag in arguments:
            self.depths[Signal(node)] = max(self.depths[Signal(node)], lag)
        for row in rows:
            read = ~self._fixed[row.quantities]
            np.maximum.at(oldest, (2 * row.quantities + row.loose)[read], row.lags[read])
            if self._needs_marker(row):
                self.depths[EXISTS] = max(self.depths.get(EXISTS, 0), row.depth)
        self._places = np.zeros(len(oldest), dtype=np.int64)
        for code in np.flatnonzero(oldest >= 0).tolist():
            self._places[code] = 2 * len(self.depths)
            self.depths[Signal(code // 2, bool(code % 2))] = int(oldest[code])
        self._order = {signal: 2 * i for i, signal in enumerate(self.depths)}
        self.stride = 2 * len(self.depths)
        self.span = self.stride * (max(self.depths.values(), default=0) + 1)
        self.start = slots.take(2 * self.span)
        self._ranges = np.array([each.range for each in lifted.quantities])

    def _needs_marker(self, row: Relation) -> bool:
        """A row must wait for its oldest step, even if it reads nothing of that step."""
        return row.lags[~self._fixed[row.quantities]].max(initial=0) < row.depth

    def address(self, signal: Signal) -> int:
        return self.start + self._order[signal]

    def kept(self, *kinds: Kind) -> list[Signal]:
        """The quantities of those kinds that are read at a later step."""
        return [
            signal
            for signal, depth in self.depths.items()
            if depth and isinstance(signal.of, int)
            if self._lifted.quantities[signal.of].kind in kinds
        ]

    def read_at_once(self, rows: Iterable[Relation]) -> list[Signal]:
        """The signals that those rows read from the newest frame."""
        found: set[tuple[int, bool]] = set()
        for row in rows:
            now = (row.lags == 0) & ~self._fixed[row.quantities]
            found.update(zip(row.quantities[now].tolist(), row.loose[now].tolist(), strict=True))
        return [Signal(*each) for each in sorted(found)]

    def remember(self, block: Block, signal: Signal, value: Value) -> None:
        if signal.mirrored:
            value = block.compute(history.mirror, value)
        block.do(history.remember, self.address(signal), self.span, value, keeps_slots=True)

    def apply(self, block: Block, rows: Sequence[tuple[int, Relation]]) -> None:
        """Narrow each slot by its row."""
        if rows:
            table = self._shared.tables.add_relations([self._stored(*each) for each in rows])
            block.do(history.apply_relations, table, self.start)

    def apply_if_lost(
        self, block: Block, rows: Sequence[Relation], spare: int, limits: Array
    ) -> None:
        if rows:
            stored = [self._stored(spare + 2 * row.target.quantity, row) for row in rows]
            table = self._shared.tables.add_relations(stored)
            at = self._shared.tables.add_reals(limits)
            block.do(history.apply_relations_if_lost, table, self.start, spare, at)

    def _stored(self, slot: int, row: Relation) -> StoredRelation:
        fixed = self._fixed[row.quantities]
        # What never changes is summed now, with the allowance that `remember` would make for it.
        low, high = self._ranges[row.quantities[fixed]].T
        size = np.maximum(-low, high)
        low, high = np.where(row.loose[fixed], -size, low), np.where(row.loose[fixed], size, high)
        centre = 0.5 * low + 0.5 * high
        reach = (
            np.maximum(high - centre, centre - low)
            + self._shared.relation_error * abs(centre)
            + TINY
        )
        factors = row.coefficients[fixed]
        with np.errstate(all="ignore"):
            constant = (
                sum((factors * centre).tolist(), 0.0),
                sum((abs(factors) * reach).tolist(), 0.0),
            )
        if not np.isfinite(constant).all():
            constant = 0.0, history.HUGE

        lags, coefficients = row.lags[~fixed], row.coefficients[~fixed]
        places = lags * self.stride + self._places[(2 * row.quantities + row.loose)[~fixed]]
        if self._needs_marker(row):
            places = np.append(places, row.depth * self.stride + self._order[EXISTS])
            coefficients = np.append(coefficients, 1.0)
        order = np.argsort(-places)
        # Alternating by frame and by signal keeps the two partial sums about equally long.
        odd = (places // max(self.stride, 1) + places % max(self.stride, 1) // 2) % 2 == 1
        return StoredRelation(slot, constant, places[order], coefficients[order], odd[order])

    def description(self) -> dict[str, Any]:
        """For saved observers: each signal under a name that says what it encloses."""

        def name(signal: Signal) -> str:
            quantity = self._lifted.quantities[signal.of] if isinstance(signal.of, int) else None
            node = signal.of if quantity is None else quantity.node
            assert isinstance(node, Node)
            return "+-" * signal.mirrored + content(node)[:20]

        signals = [(name(signal), depth) for signal, depth in self.depths.items()]
        return {"start": self.start, "span": self.span, "signals": signals}
