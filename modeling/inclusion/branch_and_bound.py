"""Proved ranges and Jacobian bounds, sharpened by branch and bound within a budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arithmetic.exact import doubles
from ..arithmetic.intervals import intersect
from ..arithmetic.primitives import INF, Interval
from ..arrays import Array
from ..expressions.derivatives import Gradients
from ..expressions.graph import Linear, Node, Variable, combine, ordered, repeated_variables, size
from ..expressions.ranges import Box
from .forms import Enclosures, add_multiple, at_once
from .tails import tail_form

MOST_ROUNDS = 80


@dataclass(frozen=True)
class Effort:
    """How hard to refine one range. Work is counted, never timed, so results repeat."""

    tolerance: float  # Stop within this share of the range.
    operations: int  # Rounds times the size of the expression.
    boxes: int  # Split in one round.
    settled: float = 0.0  # A looser share that will do once a tenth of the operations are spent.
    stalls: int = MOST_ROUNDS  # Give up if this many rounds together gain less than the tolerance.


FOR_DESIGN = Effort(tolerance=1e-3, operations=600, boxes=128, stalls=5)
THOROUGH = Effort(tolerance=1e-8, operations=12_000, boxes=512, settled=5e-3)
PATIENCE = 10  # Rounds after which an end that is still infinite is given up.


class Bounder:
    """Bounds expressions and their slopes on one box, which may be infinite."""

    def __init__(self, box: Box, effort: Effort, gradients: Gradients | None = None) -> None:
        self.box, self._effort = box, effort
        self.gradients = gradients or Gradients()
        self._whole = Enclosures(box, gradients=self.gradients)
        self._ranges: dict[tuple[Node, tuple[Interval, ...]], Interval] = {}

    def on(self, box: Box) -> "Bounder":
        """For another box. Neither repeats the other's work on sides that they have in common."""
        other = Bounder(box, self._effort, self.gradients)
        other._ranges = self._ranges
        return other

    def range(self, root: Node) -> Interval:
        key = root, tuple(self.box[variable] for variable in ordered(root.variables))
        if key not in self._ranges:
            natural = self._whole.natural(root)
            low, high = self._as_multiple(root, natural) or self._refine(root, natural)
            self._ranges[key] = float(low) + 0.0, float(high) + 0.0
        return self._ranges[key]

    def _as_multiple(self, root: Node, natural: Interval) -> Interval | None:
        """One search serves all multiples of a sum, such as a term's slope in each equation."""
        if not isinstance(root, Linear) or not repeated_variables(root):
            return None
        lead = root.coefficients[0]
        if not lead.is_Rational or (lead == 1 and root.offset == 0):
            return None
        plain = combine(
            (c / lead, arg) for c, arg in zip(root.coefficients, root.args, strict=True)
        )
        offset = doubles(root.offset) if root.offset != 0 else None
        return intersect(add_multiple(at_once, offset, lead, self.range(plain)), natural)

    def slopes(self, root: Node, among: Iterable[Variable]) -> dict[Variable, Interval]:
        """Bounds on the root's slope in each of those variables that it holds."""
        gradient = self.gradients.of(root)
        return {
            variable: self.range(gradient[variable]) if variable in gradient else (0.0, 0.0)
            for variable in ordered(root.variables.intersection(among))
        }

    def _refine(self, root: Node, natural: Interval) -> Interval:
        effort, cost = self._effort, max(1, size(root))
        rounds = min(MOST_ROUNDS, effort.operations // cost)
        if not rounds or not repeated_variables(root):
            return natural
        variables = ordered(root.variables)
        boxes = np.array([[self.box[variable] for variable in variables]])
        lows, highs, axes = self._survey(root, variables, boxes)
        attained = [INF, -INF]  # Only decides where to stop; the result is the hull of all boxes.
        widths: list[float] = []
        for done in range(1, rounds):
            widths.append(float(highs.max()) - float(lows.min()))
            if (
                done > effort.stalls
                and widths[-1 - effort.stalls] < (1 + effort.tolerance) * widths[-1] < INF
            ):
                break
            centres = _cuts(boxes[..., 0], boxes[..., 1])
            at = {variable: (centres[:, i], centres[:, i]) for i, variable in enumerate(variables)}
            low, high = Enclosures(at).natural(root)
            attained = [min(attained[0], np.min(high)), max(attained[1], np.max(low))]
            is_late = 10 * done * cost > effort.operations
            share = max(effort.tolerance, effort.settled if is_late else 0.0)
            excess = _excess(np.array([-lows, highs]), attained, share, done <= PATIENCE)
            worst = np.argsort(-excess, kind="stable")[: effort.boxes]
            worst = worst[excess[worst] > 0]
            if not worst.size:
                break
            along = axes[worst]
            halves = _bisect(boxes[worst], along)
            while len(halves) < effort.boxes // 4:  # Small rounds cost as much as full ones.
                along = (np.tile(along, 2) + 1) % len(variables)
                halves = _bisect(halves, along)
            kept = np.ones(len(boxes), dtype=bool)
            kept[worst] = False
            boxes, lows, highs, axes = (
                np.concatenate([old[kept], new])
                for old, new in zip(
                    (boxes, lows, highs, axes),
                    (halves, *self._survey(root, variables, halves)),
                    strict=True,
                )
            )
        return max(natural[0], lows.min()), min(natural[1], highs.max())

    def _survey(
        self, root: Node, variables: list[Variable], boxes: Array
    ) -> tuple[Array, Array, NDArray[np.intp]]:
        """Each box's enclosure, and the axis along which it is best cut."""
        sides = {variable: (boxes[:, i, 0], boxes[:, i, 1]) for i, variable in enumerate(variables)}
        enclosures = Enclosures(sides, gradients=self.gradients)
        lows, highs = (np.full(len(boxes), end) for end in enclosures.mean_value_form(root))
        for far, (low, high) in sides.items():
            out = (np.isinf(low) | np.isinf(high)) & ((low > 0) | (high < 0))
            if out.any():
                part = {variable: (side[0][out], side[1][out]) for variable, side in sides.items()}
                below, above = tail_form(Enclosures(part), root, far)
                lows[out], highs[out] = np.fmax(lows[out], below), np.fmin(highs[out], above)
        gradient, smear = self.gradients.of(root), np.zeros(boxes.shape[:2])
        with np.errstate(all="ignore"):
            # Widths as angles, so that infinite sides take turns with the others.
            turns = np.arctan(boxes[..., 1]) - np.arctan(boxes[..., 0])
            for i, variable in enumerate(variables):
                if variable in gradient:
                    fall, rise = enclosures.natural(gradient[variable])
                    smear[:, i] = (rise - fall) * (boxes[:, i, 1] - boxes[:, i, 0])
        useless = ~np.isfinite(smear).all(axis=1) | (smear.max(axis=1) <= 0)
        return lows, highs, np.where(useless, turns.argmax(axis=1), smear.argmax(axis=1))


def _excess(ends: Array, attained: list[float], share: float, patient: bool) -> Array:
    """How far each box overshoots the tolerance. `ends` holds minus the lows, and the highs."""
    reached = np.array([[-attained[0]], [attained[1]]])
    is_open = np.isinf(ends.max(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        spread = max(reached.sum(), 0.0)
        # Opposite an infinite end, the spread says nothing of the accuracy that is wanted.
        scale = np.where(is_open[::-1], np.minimum(spread, 1 + abs(reached)), spread)
        excess = ends - reached - share * scale
    return np.fmax(*np.where(is_open & (not patient), 0.0, excess))


def _cuts(low: Array, high: Array) -> Array:
    """A finite point of each side: the middle, or some way out along an infinite side."""
    with np.errstate(all="ignore"):
        cut = np.where(np.isinf(high), low + 1 + 3 * abs(low), 0.5 * low + 0.5 * high)
        cut = np.where(np.isinf(low), np.where(np.isinf(high), 0.0, high - 1 - 3 * abs(high)), cut)
    return np.clip(np.nan_to_num(cut), low, high)


def _bisect(boxes: Array, axes: NDArray[np.intp]) -> Array:
    index = np.arange(len(boxes))
    left, right = boxes.copy(), boxes.copy()
    low, high = boxes[index, axes].T
    # Kinks and changes of sign are most often at zero.
    cut = np.where((low < -high / 8) & (high > -low / 8), 0.0, _cuts(low, high))
    left[index, axes, 1] = right[index, axes, 0] = cut
    return np.concatenate([left, right])


def coarsen(interval: Interval, bits: int = 36) -> Interval:
    """Round outward to fewer bits, so that the last digits of a libm do not reach emitted code."""

    def below(value: float) -> float:
        if not math.isfinite(value) or abs(value) > 1e300 or abs(value) < 1e-290:
            return value
        fraction, exponent = math.frexp(value)
        return math.ldexp(math.floor(fraction * 2**bits), exponent - bits)

    return below(interval[0]), -below(-interval[1])
