"""An instance's ring buffer of past enclosures, and the relations as they read it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...codegen.ir.metadata import HistoryLayout
from ...codegen.ir.program import Block, StoredRelation
from ...codegen.kernels import history
from ...modeling.arithmetic.intervals import TINY
from ...modeling.arrays import Array
from ...modeling.expressions.digests import content
from ...modeling.expressions.graph import ZERO, Node
from ...modeling.inclusion.forms import Value
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import Kind
from ...modeling.plants.angles import is_periodic, turns_reach_back
from ..relations.relation import Relation
from .formulas import formula
from .slots import Shared, Slots


class Signal(NamedTuple):
    """What the history holds at each step: a quantity by its index, or an expression."""

    of: int | Node
    mirrored: bool = False  # Made symmetric about zero, for a loose coefficient.


EXISTS = Signal(ZERO)  # Finite for the steps since the last restart, and only for those.


def saved_name(node: Node) -> str:
    """What a saved observer calls the enclosure of an expression."""
    return content(node)[:20]


class History:
    """It holds just what the refinements have asked for by the time of `allocate`."""

    def __init__(self, shared: Shared, lifted: Lifted, slots: Slots) -> None:
        self._shared, self._lifted, self._slots = shared, lifted, slots
        self._fixed = np.array(
            [
                q.kind is Kind.FIXED or (q.kind is Kind.UNKNOWN and q.node not in slots.variables)
                for q in lifted.quantities
            ]
        )
        self._ranges = np.array([quantity.range for quantity in lifted.quantities])
        # By quantity, plain and then mirrored: the greatest lag that is read.
        self._oldest = np.full(2 * len(lifted.quantities), -1)
        self._marker_depth = 0
        self.depths: dict[Signal, int] = {}

    def keep_expression(self, node: Node, lag: int) -> None:
        self.depths[Signal(node)] = max(self.depths.get(Signal(node), 0), lag)

    def keep_for(self, relations: Iterable[Relation]) -> None:
        for relation in relations:
            read = ~self._fixed[relation.quantities]
            signals = (2 * relation.quantities + relation.loose)[read]
            np.maximum.at(self._oldest, signals, relation.lags[read])
            if self._needs_marker(relation):
                self._marker_depth = max(self._marker_depth, relation.depth)

    def allocate(self) -> None:
        if self._marker_depth:
            self.keep_expression(ZERO, self._marker_depth)
        self._places = np.zeros(len(self._oldest), dtype=np.int64)
        for code in np.flatnonzero(self._oldest >= 0).tolist():
            self._places[code] = 2 * len(self.depths)
            self.depths[Signal(code // 2, bool(code % 2))] = int(self._oldest[code])
        self._order = {signal: 2 * i for i, signal in enumerate(self.depths)}
        self.stride = 2 * len(self.depths)
        self.span = self.stride * (max(self.depths.values(), default=0) + 1)
        self.start = self._slots.take(2 * self.span)

    def _needs_marker(self, relation: Relation) -> bool:
        """A relation must wait for its oldest step, even if it reads nothing of that step."""
        return relation.lags[~self._fixed[relation.quantities]].max(initial=0) < relation.depth

    def address(self, signal: Signal) -> int:
        return self.start + self._order[signal]

    def kept(self, *kinds: Kind) -> list[Signal]:
        """The quantities of those kinds that are read at a later step."""
        return self.of_kind((signal for signal, depth in self.depths.items() if depth), *kinds)

    def of_kind(self, signals: Iterable[Signal], *kinds: Kind) -> list[Signal]:
        quantities = self._lifted.quantities
        return [s for s in signals if isinstance(s.of, int) and quantities[s.of].kind in kinds]

    def read_at_once(self, relations: Iterable[Relation]) -> list[Signal]:
        """The signals that those relations read from the newest frame."""
        read: set[tuple[int, bool]] = set()
        for relation in relations:
            now = (relation.lags == 0) & ~self._fixed[relation.quantities]
            quantities, loose = relation.quantities[now], relation.loose[now]
            read.update(zip(quantities.tolist(), loose.tolist(), strict=True))
        return [Signal(*signal) for signal in sorted(read)]

    def remember(self, block: Block, signal: Signal, value: Value) -> None:
        if signal.mirrored:
            value = block.compute(history.mirror, value)
        block.do(history.remember, self.address(signal), self.span, value, keeps_slots=True)

    def forget_turns(self, block: Block, truth: Value) -> None:
        """If that holds, forget every signal that a whole turn of some angle would change.

        Where no past leads to the turned angle, the equations up to this step fail, so all must go.
        """
        system = self._lifted.system
        keeps_any = turns_reach_back(system)
        for signal in self.depths:
            if not (keeps_any and is_periodic(self._node_of(signal), system.angles)):
                where = self.address(signal), self.stride, self.span
                block.do(history.forget_signal_if, *where, truth, keeps_slots=True)

    def _node_of(self, signal: Signal) -> Node:
        return self._lifted.quantities[signal.of].node if isinstance(signal.of, int) else signal.of

    def apply(self, block: Block, relations: Sequence[tuple[int, Relation]]) -> None:
        """Narrow each slot by its relation."""
        if relations:
            stored = [self._stored(slot, relation) for slot, relation in relations]
            block.do(history.apply_relations, self._shared.tables.add_relations(stored), self.start)

    def apply_if_lost(
        self, block: Block, relations: Sequence[Relation], spare: int, limits: Array
    ) -> None:
        """Narrow the states, but only while one is wider than its limit."""
        if relations:
            stored = [self._stored(spare + 2 * r.target.quantity, r) for r in relations]
            table = self._shared.tables.add_relations(stored)
            at = self._shared.tables.add_reals(limits)
            block.do(history.apply_relations_if_lost, table, self.start, spare, at)

    def _stored(self, slot: int, relation: Relation) -> StoredRelation:
        fixed = self._fixed[relation.quantities]
        lags, coefficients = relation.lags[~fixed], relation.coefficients[~fixed]
        signals = (2 * relation.quantities + relation.loose)[~fixed]
        places = lags * self.stride + self._places[signals]
        if self._needs_marker(relation):
            places = np.append(places, relation.depth * self.stride + self._order[EXISTS])
            coefficients = np.append(coefficients, 1.0)
        order = np.argsort(-places)
        # Alternating by frame and by signal keeps the two partial sums about equally long.
        odd = (places // max(self.stride, 1) + places % max(self.stride, 1) // 2) % 2 == 1
        return StoredRelation(
            slot,
            self._constant_part(relation),
            places[order],
            coefficients[order],
            odd[order],
            formula(self._lifted, relation),
        )

    def _constant_part(self, relation: Relation) -> tuple[float, float]:
        """What never changes is summed now, with the allowance that `remember` would make for it."""
        fixed = self._fixed[relation.quantities]
        loose, factors = relation.loose[fixed], relation.coefficients[fixed]
        low, high = self._ranges[relation.quantities[fixed]].T
        size = np.maximum(-low, high)
        low, high = np.where(loose, -size, low), np.where(loose, size, high)
        centre = 0.5 * low + 0.5 * high
        allowance = self._shared.relation_error * abs(centre)
        radius = np.maximum(high - centre, centre - low) + allowance + TINY
        with np.errstate(all="ignore"):
            constant = (
                sum((factors * centre).tolist(), 0.0),
                sum((abs(factors) * radius).tolist(), 0.0),
            )
        return constant if np.isfinite(constant).all() else (0.0, history.HUGE)

    def describe(self) -> HistoryLayout:
        signals = [
            ("+-" * signal.mirrored + saved_name(self._node_of(signal)), depth)
            for signal, depth in self.depths.items()
        ]
        return HistoryLayout(self.start, self.span, signals)
