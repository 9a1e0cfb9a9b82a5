"""Writes one unit's step. Everything but the rows only shrinks boxes, so their certificate holds."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.ir.program import Instruction, named
from ...codegen.kernels import history, readings
from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import doubles
from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.digests import content
from ...modeling.expressions.graph import ZERO, Node, Variable, repeated_variables, size, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE, Box, width
from ...modeling.inclusion.branch_and_bound import coarsen
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value, add_multiple, add_terms
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.outputs import constraints
from ...modeling.lifting.terms import LARGE_SUM, Kind
from ...modeling.plants.system import leaves
from ..design.estimates import input_quantity
from ..design.plan import AgentRelations
from ..relations.relation import Relation, Target
from .cell_refinement import CellRefinement
from .contraction import write_contraction
from .layout import EXISTS, History, Shared, Signal, Slots
from .learning import Learner, kept_arguments
from .scope import Scope
from .tube import Tube

# Operations. An equation larger than its share of this is predicted from its sources alone.
MOST_SHARPENED = 4000
NEGLIGIBLE = 0.03  # Of a certified width.

Stage = list[Instruction]


class InstanceWriter:
    def __init__(
        self,
        shared: Shared,
        lifted: Lifted,
        rows: AgentRelations,
        delays: Mapping[str, int],
        outputs: Sequence[str],
        columns: Sequence[str],
        cells: int | None,
        sharing: bool,
    ) -> None:
        """`outputs` are this unit's own, among the `columns` of y.

        With `sharing`, the model stage is the same for every agent, and leaves all sources in slots.
        """
        self.shared, self.lifted, self.rows, self.delays = shared, lifted, rows, delays
        self.outputs, self.columns, self.sharing = outputs, columns, sharing
        system = self.system = lifted.system
        slots = self.slots = Slots(shared, lifted)
        sources = [i for i, each in enumerate(lifted.quantities) if each.kind is Kind.TERM]
        self.source_slots = {i: slots.take() for i in sources} if sharing else {}
        self.tube = Tube(system.flow, slots) if system.flow and system.flow.weights else None

        self.estimates: list[tuple[int, Relation]] = []
        self.renamed: dict[Variable, tuple[Node, int]] = {}
        for each in system.unknown_inputs:
            self._plan_estimate(each)
        self.spare = slots.take(2 * len(system.states) * bool(rows.recovery))
        every_row = [
            *rows.tracked,
            *rows.recovery,
            *(row for _, row in self.estimates),
            *rows.sample_relations,
        ]
        self.history = History(
            shared, lifted, slots, every_row, kept_arguments(lifted, rows.sample_relations)
        )
        self.learner = Learner(shared, lifted, slots, self.history, rows.sample_relations, outputs)
        self.cells = CellRefinement(lifted, outputs, slots, cells) if cells else None

    def _plan_estimate(self, each: Variable) -> None:
        quantity, slot = input_quantity(self.lifted, each), self.slots.reported[each.name]
        node, delay = self.lifted.quantities[quantity].node, self.delays[each.name]
        rows = list(self.rows.inputs.get(each.name, ()))
        if not isinstance(node, Variable):
            self.renamed[each] = node, (slot := self.slots.take())
        elif delay and node in self.slots.variables:  # Its own box of that step holds too.
            one = np.array([quantity]), np.array([delay]), np.ones(1), np.zeros(1, dtype=bool)
            rows.append(Relation(Target(quantity, delay), *one, delay, ()))
        self.estimates += [(slot, row) for row in rows]

    def scope(self) -> Scope:
        return Scope(self.shared, self.lifted, self.slots)

    def _domains(self) -> dict[str, Value]:
        """Of what is reported. An input that this mode lacks is zero, and a function is unknown."""
        system = self.system
        found: dict[str, Value] = dict.fromkeys(self.shared.model.functions, WHOLE_LINE)
        found |= dict.fromkeys(self.shared.model.unknown_inputs, (0.0, 0.0))
        found |= {each.name: system.box[each] for each in (*system.states, *system.unknown_inputs)}
        return found | {each.name: each.prior for each in system.functions}

    def prepare(self) -> Stage:
        scope = self.scope()
        for name, domain in self._domains().items():
            scope.block.store(self.slots.reported[name], domain)
        scope.save()
        for slot in self.cells.carried.values() if self.cells else ():
            scope.block.store(slot, WHOLE_LINE)
        scope.block.do(history.forget, self.history.start, self.history.span)
        self.learner.prepare(scope)
        return scope.block.finish()

    def begin(self) -> Stage:
        scope = self.scope()
        for each, side in self.system.initial_box.items():
            scope.block.store(self.slots.variables[each], side)
        return scope.block.finish()

    def update(self) -> Stage:
        scope, system, n = self.scope(), self.system, len(self.system.states)
        block = scope.block
        if self.history.span:
            block.do(history.turn, self.history.stride, self.history.span)
        for each in system.states:
            scope.set(each, block.load(self.slots.variables[each]))
            if system.box[each] != WHOLE_LINE:
                scope.check(scope.box[each], "domain", each.name)
        self._take_measured_inputs(scope)
        direct = [name for name in self.outputs if name in self.lifted.direct]
        for name in direct:
            self._read_state(scope, name)
        self.learner.ask(scope)
        values = {name: self._reading(scope, name, name not in direct) for name in self.outputs}

        block.remark("The rows.")
        self._remember(scope, self.history.kept(Kind.READING), values)
        self._remember(
            scope, self.history.read_at_once(self.rows.tracked + self.rows.recovery), values
        )
        scope.save()
        for slot in self.slots.tracked[n:]:
            block.store(slot, WHOLE_LINE)
        slots = self.slots.tracked
        self.history.apply(block, [(slots[row.target.quantity], row) for row in self.rows.tracked])
        self.history.apply_if_lost(block, self.rows.recovery, self.spare, self.rows.lost_beyond)
        scope.load()

        others = [name for name in self.outputs if name not in direct]
        write_contraction(
            scope, constraints(self.lifted, others), values, len(self.shared.model.hears)
        )
        if self.cells:
            self.cells.narrow(scope, values)
        for slot, quantity in zip(slots[n:], self.lifted.quantities[n:], strict=False):
            value = scope.compute(
                iv.intersect, scope.enclosures.natural(quantity.node), block.load(slot)
            )
            scope.check(value, "state", quantity.label)
            block.store(slot, value)
        self._estimate(scope, values)
        block.remark("An empty box is a conflict.")
        for each in self.slots.variables:
            scope.check(
                scope.box[each], "state" if each in system.dynamics else "unknown", each.name
            )
        scope.save()
        return block.finish()

    def _take_measured_inputs(self, scope: Scope) -> None:
        """Before `predict`, an input may be used only if an output holds it."""
        held = leaves(*(self.system.outputs[name] for name in self.outputs))
        scope.take_inputs(len(self.columns), held)

    def _read_state(self, scope: Scope, name: str) -> None:
        state, node = self.system.states[self.lifted.direct[name].state], self.system.outputs[name]
        gain = terms_of(node)[state]
        scope.block.remark(f"The output {name} reads {state.name}.")
        value = named(scope.compute(readings.reading, self.columns.index(name)), "y")
        if (rest := node - gain * state) is not ZERO:
            value = scope.compute(iv.subtract, value, scope.enclosures.natural(rest))
        narrowed = scope.narrow(state, add_multiple(scope.compute, None, 1 / gain, value))
        scope.check(narrowed, "direct", name)

    def _reading(self, scope: Scope, name: str, checked: bool) -> Value:
        """The output's value. A missing one is whatever the box allows."""
        expected = scope.enclosures.natural(self.system.outputs[name])
        value = scope.compute(readings.reading, self.columns.index(name))
        if name in self.system.periods:
            value = scope.compute(
                readings.unwrap, value, expected, doubles(self.system.periods[name])
            )
        value = named(scope.compute(iv.intersect, value, expected), name)
        if checked:
            scope.check(value, "output", name)
        return value

    def _remember(
        self, scope: Scope, signals: Iterable[Signal], values: Mapping[str, Value] | None = None
    ) -> None:
        """Write the signals' enclosures, as they are now, to the newest frame."""
        for signal in signals:
            assert isinstance(signal.of, int)
            quantity = self.lifted.quantities[signal.of]
            if quantity.kind is Kind.READING:
                if values is None:
                    continue  # It was written with the measurement.
                value = values[quantity.label]
            elif quantity.node in scope.box:
                value = scope.box[quantity.node]
            elif quantity.kind is Kind.TRACKED:
                value = scope.block.load(self.slots.tracked[signal.of], quantity.label)
            else:
                value = named(scope.sum_of(quantity.summands, sharp=True), quantity.label)
            self.history.remember(scope.block, signal, value)

    def _estimate(self, scope: Scope, values: Mapping[str, Value]) -> None:
        block, system, reported = scope.block, self.system, self.slots.reported
        present = {each: system.policies.get(each, each) for each in system.unknown_inputs}
        present = {each: v for each, v in present.items() if not self.delays[each.name]}
        if system.unknown_inputs:
            block.remark("The unknown inputs.")
        for each in system.unknown_inputs:
            known = scope.box[present[each]] if each in present else system.box[each]
            block.store(reported[each.name], known)
        for _, slot in self.renamed.values():
            block.store(slot, WHOLE_LINE)
        self._remember(scope, self.history.read_at_once(row for _, row in self.estimates), values)
        sample_relations = self.history.read_at_once(self.rows.sample_relations)
        self._remember(scope, [s for s in sample_relations if self._is(s, Kind.READING)], values)
        self.history.apply(block, self.estimates)
        for each, (term, slot) in self.renamed.items():
            forward = Enclosures(system.box, scope.compute)
            value = scope.compute(iv.intersect, block.load(slot), forward.natural(term))
            scope.check(value, "unknown", each.name)
            narrowed = contract(forward, term, value, [each]).get(each, WHOLE_LINE)
            block.store(
                reported[each.name], scope.compute(iv.intersect, narrowed, system.box[each])
            )
        for each in system.unknown_inputs:
            scope.check(value := block.load(reported[each.name], each.name), "unknown", each.name)
            if present.get(each) in self.slots.variables:
                scope.narrow(present[each], value)
        for function in system.functions:
            calls = [scope.box[call] for call in system.calls if call.function is function]
            block.store(
                reported[function.name], reduce(lambda a, b: scope.compute(iv.hull, a, b), calls)
            )

    def _is(self, signal: Signal, kind: Kind) -> bool:
        return isinstance(signal.of, int) and self.lifted.quantities[signal.of].kind is kind

    def commit(self) -> Stage:
        scope = self.scope()
        scope.load()
        self._remember(scope, self.history.kept(Kind.TRACKED, Kind.UNKNOWN))
        if EXISTS in self.history.depths:
            self.history.remember(scope.block, EXISTS, (0.0, 0.0))
        if self.system.calls:
            self._take_measured_inputs(scope)
            self._remember(scope, self.history.read_at_once(self.rows.sample_relations))
            self.learner.learn(scope)
        return scope.block.finish()

    def predict(self) -> Stage:
        scope, system = self.scope(), self.system
        scope.load()
        scope.take_inputs(len(self.columns), system.inputs)
        if system.calls:
            before = {call: scope.box[call] for call in system.calls}
            self.learner.ask(scope)
            for call, value in before.items():  # It is too late to flag a crossing on this row.
                scope.set(call, scope.compute(readings.unless_crossed, scope.box[call], value))
            self._remember(scope, self.history.kept(Kind.UNKNOWN))
            self.learner.remember(scope)
        bounds: dict[Any, Value] = self.tube.enclose(scope) if self.tube else {}
        for noise_remainder in system.flow.noise_remainders if system.flow else ():
            quantity = self.lifted.quantities[self.lifted.index[noise_remainder]]
            scope.set(
                noise_remainder,
                scope.sum_of(quantity.summands, True) if quantity.summands else quantity.range,
            )

        scope.block.remark("The sources.")
        for i, slot in self.source_slots.items():
            scope.block.store(slot, self._source(scope, i, sharp=True))
        if not self.sharing:
            self._remember(scope, self.history.kept(Kind.TERM))
        carried = self.cells.predict(scope) if self.cells else {}
        stored = {signal.of for signal in self.history.kept(Kind.TERM)} | set(self.source_slots)
        for i, each in enumerate(system.states):
            scope.block.remark(f"The next {each.name}.")
            value = self._prediction(scope, i, stored)
            for bound in (bounds.get(each), carried.get(each), system.box[each]):
                value = value if bound is None else scope.compute(iv.intersect, value, bound)
            scope.block.store(self.slots.variables[each], value)
        return scope.block.finish()

    def _source(self, scope: Scope, i: int, sharp: bool) -> Value:
        quantity = self.lifted.quantities[i]
        if quantity.kind is Kind.FIXED:
            return quantity.range
        if isinstance(quantity.node, Variable) and quantity.node in scope.box:
            return scope.box[quantity.node]
        return named(scope.sum_of(quantity.summands, sharp), quantity.label)

    def _prediction(self, scope: Scope, i: int, stored: set[Any]) -> Value:
        node = self.system.dynamics[self.system.states[i]]
        share = max(LARGE_SUM, MOST_SHARPENED // (4 + len(self.system.states)))
        if size(node) <= share and (varied := set(repeated_variables(node))):
            slopes = self.lifted.analysis.proved.slopes(node, varied.difference(self.system.inputs))
            if self._worth_sharpening(i, slopes):
                return scope.enclosures.mean_value_form(
                    node, {v: coarsen(s) for v, s in slopes.items()}
                )
        terms = self.lifted.equations[i].coefficients.items()
        values = [(c, self._source(scope, q, sharp=q in stored)) for q, c in terms]
        return add_terms(scope.compute, None, values)

    def _worth_sharpening(self, i: int, slopes: Box) -> bool:
        """Not if rows carry the state, and only well-known other states repeat in its equation."""
        states, widths = self.system.states, self.rows.widths
        carried = any(row.target.quantity == i and row.depth > 2 for row in self.rows.tracked)
        if not carried or not slopes.keys() <= {*states} - {states[i]}:
            return True
        slack = sum(width(ends) * widths[states.index(each)] for each, ends in slopes.items())
        return not slack < NEGLIGIBLE * widths[i] < INF

    def remember_terms(self) -> Stage:
        scope = self.scope()
        if self.sharing:
            scope.take_inputs(len(self.columns), ())
            for signal in self.history.kept(Kind.TERM):
                assert isinstance(signal.of, int)
                value = scope.block.load(self.source_slots[signal.of])
                self.history.remember(scope.block, signal, value)
        return scope.block.finish()

    def description(self) -> InstanceLayout:
        """What lasts from one step to the next, by name, for saved observers."""
        tracked = zip(self.lifted.quantities, self.slots.tracked, strict=False)
        boxes: dict[Node, int] = {each.node: slot for each, slot in tracked}
        slots = {
            f"box {content(node)[:20]}": at for node, at in (boxes | self.slots.variables).items()
        }
        slots |= {f"reported {name}": at for name, at in self.slots.reported.items()}
        for kind, held in (
            ("carried", self.cells.carried if self.cells else {}),
            ("previous", self.learner.previous),
        ):
            slots |= {f"{kind} {content(node)[:20]}": at for node, at in held.items()}
        slots |= {f"reading {n}": at for n, at in self.cells.readings.items()} if self.cells else {}
        if self.learner.has_previous is not None:
            slots["has previous"] = self.learner.has_previous
        stores = {
            function.name: {
                "kind": store.kind,
                "table": store.table,
                "start": store.start,
                "size": store.size,
                "geometry": [float(each) for each in store.geometry],
                "arguments": len(function.lipschitz),
                "sample": self.learner.sample,
            }
            for function, store in self.learner.stores.items()
        }
        return InstanceLayout.from_plain(
            {"slots": slots, "history": self.history.description(), "stores": stores}
        )
