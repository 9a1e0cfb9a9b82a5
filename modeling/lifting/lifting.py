"""The lifted plant: exact linear equations, with each nonlinear term as one more quantity.

    x[k+1] = A x + S s + G d        y = C x + R s + H d        0 = m x + remainder - term

Here s holds the noises and the nonlinear terms, and d the unknown inputs. The last is a term's
remainder equation, which takes a slope m out of it so that what remains is narrower.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..arithmetic.exact import Number, Scalar, doubles, nearest, scalar
from ..arithmetic.primitives import INF
from ..arithmetic.upper_bounds import magnitude_of, upward
from ..errors import BoundwiseError
from ..expressions.digests import content, digest_of
from ..expressions.graph import ONE, Node, Variable, combine, describe, offset_of, ordered, terms_of
from ..expressions.ranges import is_finite
from ..plants.system import System
from ..plants.validation import separate, unbounded_inputs
from .intersample import remainder_quantities
from .terms import Kind, Quantity, TermAnalysis, WidthBound, constant_width_bound

TERMS_PER_EQUATION = 4  # Beyond this, each equation's nonlinear sum becomes one term.


@dataclass(frozen=True, eq=False)
class Equation:
    """0 = sum of coefficient * quantity, less the next value of the state that it advances."""

    label: str
    coefficients: Mapping[int, Number]
    advances: int | None = None
    output: str | None = None
    # Whether it can be used at the newest sample, before that step's inputs are known.
    immediate: bool = False
    splits: int | None = None  # The nonlinear term that it writes as a slope and a remainder.

    @cached_property
    def scalars(self) -> dict[int, Scalar]:
        return {index: scalar(value) for index, value in self.coefficients.items()}

    @cached_property
    def floats(self) -> dict[int, float]:
        return {index: nearest(value) for index, value in self.scalars.items()}


@dataclass(frozen=True)
class DirectOutput:
    """An output that reads one state, through noise that occurs nowhere else."""

    state: int
    width: float  # Of the state, given one reading.


@dataclass(frozen=True, eq=False)
class Lifted:
    """Equations name the quantities by their positions."""

    system: System
    quantities: tuple[Quantity, ...]  # The states first, then the directions.
    equations: tuple[Equation, ...]  # The dynamics first, in the order of the states.
    tracked: int  # How many states and directions.
    analysis: TermAnalysis

    @cached_property
    def index(self) -> dict[Node, int]:
        """Where a state, noise, unknown input, call or nonlinear term stands among the quantities."""
        pairs = [(q.node, i) for i, q in enumerate(self.quantities) if q.kind is not Kind.READING]
        return dict(reversed(pairs))

    @cached_property
    def digest(self) -> str:
        """Relations name quantities by index, so they fit only a lifted plant with this digest."""
        quantities = [(content(q.node), q.width_bounds, q.range) for q in self.quantities]
        return digest_of((quantities, [sorted(eq.floats.items()) for eq in self.equations]))

    @property
    def one(self) -> int:
        """The quantity that carries the equations' constants."""
        return self.tracked

    @cached_property
    def direct(self) -> dict[str, DirectOutput]:
        system = self.system
        uses = Counter[Node](variable for root in system.roots for variable in root.variables)
        direct = {}
        for equation in self.equations:
            if equation.output is None or equation.output in system.periods:
                continue
            terms = terms_of(system.outputs[equation.output])
            others = [term for term in terms if term not in system.noise or uses[term] > 1]
            if len(others) == 1 and others[0] in system.dynamics:
                gain = terms.pop(others[0])
                spread = sum(
                    magnitude_of(doubles(c / gain)) * self.quantities[self.index[term]].fixed_width
                    for term, c in terms.items()
                )
                if spread < INF and is_finite(doubles(1 / gain)):
                    direct[equation.output] = DirectOutput(self.index[others[0]], upward(spread))
        return direct

    @cached_property
    def slope_equations(self) -> dict[int, Equation]:
        """For each nonlinear term, the remainder equation whose slope counts as its linear part."""
        # Reversed, so that a term's first one stays.
        return {eq.splits: eq for eq in reversed(self.equations) if eq.splits is not None}

    @cached_property
    def unbounded(self) -> list[int]:
        """The columns of G and H: unknown inputs without a range, and such terms in them."""
        inputs = unbounded_inputs(self.system)
        used = {i for equation in self.equations for i in equation.coefficients}
        renamed = [
            i
            for i, quantity in enumerate(self.quantities)
            if quantity.kind is Kind.TERM
            and not quantity.width_bounds
            and not quantity.node.variables.isdisjoint(inputs)
        ]
        hidden = set().union(*(self.quantities[i].node.variables for i in renamed))
        plain = [self.index[d] for d in inputs if self.index[d] in used or d not in hidden]
        return plain + renamed


def lift(system: System, form: str = "centered", directions: Sequence[Node] = ()) -> Lifted:
    return _Lifter(system, form).lift(directions)


class _Lifter:
    def __init__(self, system: System, form: str) -> None:
        self.system, self.analysis = system, TermAnalysis(system, form)
        self.quantities: list[Quantity] = []
        self.definitions: list[Equation] = []  # Of the directions, then the remainder equations.

    def add(self, quantity: Quantity) -> int:
        self.quantities.append(quantity)
        return len(self.quantities) - 1

    def lift(self, directions: Sequence[Node]) -> Lifted:
        system, n = self.system, len(self.system.states)
        for i, node in enumerate([*system.states, *directions]):
            self.add(Quantity(Kind.TRACKED, describe(node), node, (WidthBound(0.0, {i: 1.0}),)))
        index = {q.node: i for i, q in enumerate(self.quantities[:n])}
        for i, node in enumerate(directions, start=n):
            coefficients = {index[term]: c for term, c in terms_of(node).items()} | {i: -sp.S.One}
            self.definitions.append(Equation(f"direction {i - n}", coefficients, immediate=True))

        one = self.add(Quantity(Kind.FIXED, "1", ONE, (WidthBound(0.0),), (1.0, 1.0)))
        for group, kind in (
            (sorted((*system.noise, *system.parameters), key=lambda v: v.name), Kind.FIXED),
            ((*system.unknown_inputs, *system.calls), Kind.UNKNOWN),
        ):
            for variable in group:
                ends = system.box[variable]
                index[variable] = self.add(
                    Quantity(kind, variable.name, variable, constant_width_bound(ends), ends)
                )
        if system.flow:
            for quantity in remainder_quantities(system.flow, self.analysis):
                index[quantity.node] = self.add(quantity)

        attacks = unbounded_inputs(system)
        roots = [*system.dynamics.values(), *system.outputs.values()]
        rows: list[dict[int, Number]] = [{} for _ in roots]
        columns: dict[Node, dict[int, Number]] = defaultdict(dict)
        for row, root in enumerate(roots):
            root = separate(root, attacks) if attacks else root
            if offset_of(root) != 0:
                rows[row][one] = offset_of(root)
            for term, coefficient in terms_of(root).items():
                if term in index:
                    rows[row][index[term]] = coefficient
                else:
                    columns[term][row] = coefficient
        merged = self.merged(columns, len(roots), attacks)
        for node, column in sorted(merged, key=lambda pair: min(pair[1])):
            position = self.add_term(node, in_output=max(column) >= n)
            for row, coefficient in column.items():
                rows[row][position] = coefficient

        equations = [
            Equation(f"next {state.name}", rows[i], advances=i)
            for i, state in enumerate(system.states)
        ]
        for terms, (name, node) in zip(rows[n:], system.outputs.items(), strict=True):
            terms[self.add(Quantity(Kind.READING, name, node, (WidthBound(0.0),)))] = -sp.S.One
            equations.append(Equation(f"output {name}", terms, output=name, immediate=True))
        for equation in equations:
            if not all(abs(value) < 1e150 for value in equation.floats.values()):
                raise BoundwiseError(
                    f"a coefficient of the {equation.label} is beyond 1e150. Check dt and the units."
                )
        tracked = n + len(directions)
        return Lifted(
            system, tuple(self.quantities), (*equations, *self.definitions), tracked, self.analysis
        )

    def merged(
        self, columns: Mapping[Node, dict[int, Number]], count: int, attacks: Sequence[Variable]
    ) -> list[tuple[Node, dict[int, Number]]]:
        """Sum the terms whose columns are proportional, so that fewer are stored."""
        groups: dict[object, list[Node]] = defaultdict(list)
        shapes: dict[object, object] = {}
        for term in sorted(ordered(columns), key=self.analysis.is_known):
            lead = next(iter(columns[term].values()))
            shape = tuple((row, value / lead) for row, value in columns[term].items())
            if not term.variables.isdisjoint(attacks):
                key: object = term
            elif self.analysis.is_known(term):
                key = shapes.setdefault(shape, (shape, "known"))
            else:
                key = (shape, self.character(term))
                shapes.setdefault(shape, key)
            groups[key].append(term)

        crowded = len(groups) > TERMS_PER_EQUATION * count
        merged = []
        sums: dict[tuple[int, object], list[tuple[Number, Node]]] = defaultdict(list)
        for terms in groups.values():
            column = columns[terms[0]]
            row, lead = next(iter(column.items()))
            if not crowded or not terms[0].variables.isdisjoint(attacks):
                merged.append((combine((columns[t][row] / lead, t) for t in terms), column))
                continue
            for term in terms:
                for row, value in columns[term].items():
                    sums[row, self.character(term)].append((value, term))
        return merged + [(combine(parts), {row: sp.S.One}) for (row, _), parts in sums.items()]

    def character(self, term: Node) -> tuple[bool, ...]:
        """Which of its bounds are finite. A sum would keep only those that all its terms have."""
        bounder = self.analysis.proved
        slopes = bounder.slopes(term, term.variables.difference(self.system.inputs))
        return is_finite(bounder.range(term)), all(map(is_finite, slopes.values()))

    def add_term(self, node: Node, in_output: bool) -> int:
        system = self.system
        if node.variables <= system.noise.keys() | system.parameters.keys():
            ends = self.analysis.summand(sp.S.One, node).range
            if is_finite(ends):
                return self.add(
                    Quantity(Kind.FIXED, describe(node), node, constant_width_bound(ends), ends)
                )
        quantity, remainders = self.analysis.term_and_remainders(node, in_output)
        term = self.add(quantity)
        for slope, remainder in remainders:
            coefficients = {system.states.index(state): m for state, m in slope.items() if m != 0}
            coefficients |= {self.add(remainder): sp.S.One, term: -sp.S.One}
            label = f"slope of {quantity.label}"
            self.definitions.append(Equation(label, coefficients, immediate=in_output, splits=term))
        return term
