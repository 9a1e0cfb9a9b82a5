"""The quantities of a lifted plant, and how wide each one can be."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import sympy as sp

from ..arithmetic import intervals as iv
from ..arithmetic.exact import Number, doubles, short
from ..arithmetic.primitives import INF, Interval
from ..expressions.graph import Node, Variable, combine, describe, ordered, size, terms_of
from ..expressions.ranges import WHOLE_LINE, Box, is_finite, width
from ..inclusion.abstraction import band_slope
from ..inclusion.branch_and_bound import FOR_DESIGN, Bounder, coarsen
from ..inclusion.forms import at_once
from ..plants.system import System

LARGE_SUM = 60  # Operations. A larger sum is enclosed term by term, and not as one expression.


class Kind(Enum):
    TRACKED = "a state, or a direction M x"
    READING = "a measured output"
    FIXED = "something whose enclosure never changes, such as a noise"
    UNKNOWN = "an unknown input or the call of an unknown function"
    SOURCE = "an expression that is enclosed at every step"


@dataclass(frozen=True)
class Law:
    """width <= constant + sum of slope * (width of the tracked quantity with that index)."""

    constant: float
    slopes: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Piece:
    """One part of a source, with what is proved of it on the domain."""

    factor: Number
    node: Node
    range: Interval
    slopes: Box  # In every variable but the known inputs.


@dataclass(frozen=True, eq=False)
class Quantity:
    kind: Kind
    label: str
    node: Node
    laws: tuple[Law, ...]  # Each one holds for the enclosure that a step stores.
    range: Interval = WHOLE_LINE
    pieces: tuple[Piece, ...] = ()
    # Laws that hold near the initial box only. They may choose multipliers, and prove nothing.
    guesses: tuple[Law, ...] = ()

    @property
    def fixed_width(self) -> float:
        """Its width when nothing is known of the state."""
        return min((law.constant for law in self.laws if not law.slopes), default=INF)


def constant_law(ends: Interval) -> tuple[Law, ...]:
    return (Law(width(ends)),) if is_finite(ends) else ()


def steepness(slope: Interval) -> float:
    return max(-slope[0], slope[1], 0.0)


def upward(total: float) -> float:
    """Cover the rounding in a sum of up to a few thousand products that are not negative."""
    return total * (1 + 2.0**-40)


def nominal_box(system: System) -> dict[Variable, Interval]:
    """A finite box to design around where the domain is infinite."""
    box = dict(system.box)
    for each, (low, high) in box.items():
        if not is_finite((low, high)):
            low, high = system.initial_box.get(each, (low, high))
            low = low if math.isfinite(low) else min(-1.0, high - 2)
            box[each] = low, high if math.isfinite(high) else max(1.0, low + 2)
    return box


class SourceAnalysis:
    """Finds the handles on a nonlinear term: itself, and its remainders after a slope."""

    def __init__(self, system: System, form: str) -> None:
        self.system, self._form = system, form
        self.proved = Bounder(system.box, FOR_DESIGN)
        self.nominal = Bounder(nominal_box(system), FOR_DESIGN, self.proved.gradients)
        self._index = {each: i for i, each in enumerate(system.states)}
        self._known = frozenset(system.inputs)

    def is_known(self, node: Node) -> bool:
        return node.variables <= self._known

    def piece(self, factor: Number, node: Node, bounder: Bounder | None = None) -> Piece:
        bounder = bounder or self.proved
        slopes = bounder.slopes(node, node.variables - self._known)
        rounded = {each: coarsen(slope) for each, slope in slopes.items()}
        return Piece(factor, node, coarsen(bounder.range(node)), rounded)

    def pieces(self, node: Node, bounder: Bounder | None = None) -> list[Piece]:
        terms = terms_of(node)
        known = [(c, term) for term, c in terms.items() if self.is_known(term)]
        rest = [(c, term) for term, c in terms.items() if not self.is_known(term)]
        if len(rest) > 1 and size(node) <= LARGE_SUM:
            rest = [(sp.S.One, combine(rest))]
        return [self.piece(factor, term, bounder) for factor, term in known + rest]

    def laws(self, pieces: Iterable[Piece], box: Box) -> tuple[Law, ...]:
        """The range law and the slope law, each where it is finite."""
        spread, constant, slopes = 0.0, 0.0, defaultdict[int, float](float)
        for piece in pieces:
            factor = steepness(doubles(piece.factor))
            spread += 0.0 if self.is_known(piece.node) else factor * width(piece.range)
            for each, slope in piece.slopes.items():
                if steepness(slope) and each in self._index:
                    slopes[self._index[each]] += factor * steepness(slope)
                elif steepness(slope) and width(box[each]):
                    constant += factor * steepness(slope) * width(box[each])
        laws = [
            Law(upward(spread)),
            Law(upward(constant), {i: upward(g) for i, g in slopes.items()}),
        ]
        return tuple(law for law in laws if math.isfinite(law.constant + sum(law.slopes.values())))

    def handles(
        self, node: Node, in_output: bool
    ) -> tuple[Quantity, list[tuple[dict[Variable, Number], Quantity]]]:
        """The term, and each remainder `term - slope x` with its slope."""
        pieces = self.pieces(node)
        steep = any(not is_finite(slope) for piece in pieces for slope in piece.slopes.values())
        guessed = self.pieces(node, self.nominal) if steep else []
        centres = [
            self._centre(piece, guess)
            for piece, guess in zip(pieces, guessed or pieces, strict=True)
        ]
        choices = [centres] if any(centres) else []
        if in_output and all(is_finite(self.system.box[each]) for each in node.variables):
            bands = [self._band(piece) for piece in pieces]
            choices += [bands] if any(bands) and bands != centres else []

        label = describe(node)
        term = self._quantity(label, node, pieces, guessed, sloped=not any(centres))
        remainders = []
        for slopes in choices:
            total: dict[Variable, Number] = defaultdict(lambda: sp.S.Zero)
            for piece, slope in zip(pieces, slopes, strict=True):
                for each, value in slope.items():
                    total[each] += piece.factor * value
            remainder = self._quantity(
                f"{label} less its slope",
                node - combine((value, each) for each, value in total.items()),
                [self._less(*pair, self.proved) for pair in zip(pieces, slopes, strict=True)],
                [self._less(*pair, self.nominal) for pair in zip(guessed, slopes, strict=False)],
                sloped=True,
            )
            remainders.append((dict(total), remainder))
        return term, remainders

    def _quantity(
        self,
        label: str,
        node: Node,
        pieces: Sequence[Piece],
        guessed: Sequence[Piece],
        sloped: bool,
    ) -> Quantity:
        laws = self.laws(pieces, self.proved.box)
        # A term that is unbounded because it holds an unknown input must cancel, near any box.
        attacked = not node.variables.isdisjoint(
            each for each in self.system.unknown_inputs if not is_finite(self.system.box[each])
        )
        guesses = self.laws(guessed, self.nominal.box) if guessed and not attacked else ()
        if not sloped:  # The remainder carries the slope law.
            laws, guesses = (tuple(law for law in ls if not law.slopes) for ls in (laws, guesses))
        return Quantity(Kind.SOURCE, label, node, laws, pieces=tuple(pieces), guesses=guesses)

    def _centre(self, piece: Piece, guess: Piece) -> dict[Variable, Number]:
        centre = {}
        for each in ordered(piece.slopes.keys() & self._index.keys()):
            low, high = piece.slopes[each] if is_finite(piece.slopes[each]) else guess.slopes[each]
            if not is_finite((low, high)):
                continue
            if self._form == "jss":
                centre[each] = sp.Rational(low if abs(low) < abs(high) else high)
            elif abs(low + high) > 1e-6 * (high - low):
                centre[each] = short(low / 2 + high / 2)
        return {each: value for each, value in centre.items() if value != 0}

    def _band(self, piece: Piece) -> dict[Variable, Number]:
        slope = band_slope(piece.node, self.system.box, self.system.states)
        return {each: short(value, 5) for each, value in slope.items() if value}

    def _less(self, piece: Piece, slope: Mapping[Variable, Number], bounder: Bounder) -> Piece:
        if not slope:
            return piece
        node = piece.node - combine((value, each) for each, value in slope.items())
        slopes = {
            each: at_once(iv.subtract, bounds, doubles(slope[each])) if each in slope else bounds
            for each, bounds in piece.slopes.items()
        }
        return Piece(piece.factor, node, coarsen(bounder.range(node)), slopes)
