"""Which states and parameters the outputs can see: a rank test of the local linearisation.

It samples, so it is advice and never a proof. The plant is linearised along a few short trajectories
with moving inputs. A *hidden motion* is a change of the first state, the parameters and the unbounded
inputs that changes no output. The slopes are balls of some hundred digits, and a pivot counts if its
ball excludes zero. So there is no tolerance, and the units of the plant do not matter.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from flint import arb, arb_mat

from ...modeling.arithmetic.exact import PRECISION, Scalar, precise
from ...modeling.arithmetic.primitives import INF, Interval
from ...modeling.errors import BoundwiseError
from ...modeling.expressions.derivatives import Gradients
from ...modeling.expressions.graph import (
    ZERO,
    Application,
    Linearization,
    Node,
    Variable,
    ordered,
    size,
    walk,
)
from ...modeling.expressions.ranges import is_finite
from ...modeling.plants.parts import independent_parts, part_dynamics
from ...modeling.plants.system import System, calls_in, leaves
from ...modeling.plants.validation import unbounded_inputs
from ...modeling.simulation.evaluation import Evaluator

# From best to worst. docs/report.md says what each means.
VISIBILITIES = SEEN, TIED, FADING, HIDDEN, DRIVEN = "seen", "tied", "fading", "hidden", "driven"

TRIALS = 4  # Half of them start in the initial box, and half in the domain.
MOST_MEMBERS, MOST_COLUMNS, MOST_SIZE = 32, 128, 2000  # Of one test.
MOST_WORK = 200_000  # Roughly, operations in one trial of each test of a report.
BLUR = 2.0 ** (24 - PRECISION)  # Covers the rounding of a slope, relative to it.
FEWEST_BITS = 120  # After a pivot with fewer, the next might be lost in the rounding.
DOUBLINGS, GONE = 32, 1e-100  # A motion fades if 2 ** DOUBLINGS steps shrink it to that.


class RankTests:
    """Those of one report, which share a budget."""

    def __init__(self, outputs: Sequence[str]) -> None:
        self._outputs, self._work_left = outputs, MOST_WORK

    def of(self, system: System, wanted: Collection[str]) -> dict[str, str]:
        """The visibility of those states and parameters. What is left out is undecided."""
        if system.flow and system.registers:  # The test follows an ODE, and knows no shift.
            return {}
        groups = [(*system.states, *system.parameters)]
        if not (unbounded_inputs(system) or system.calls):  # Either may link the parts.
            groups = independent_parts(system, system.parameters)
        visibility: dict[str, str] = {}
        for members in sorted(groups, key=len):
            if len(members) > MOST_MEMBERS or not any(m.name in wanted for m in members):
                continue
            test = _RankTest(system, members, self._outputs)
            if test.is_small and test.work <= self._work_left:
                self._work_left -= test.work
                visibility |= test.run()
        return {name: value for name, value in visibility.items() if name in wanted}


class _RankTest:
    """Its columns are the unbounded inputs of each step, then the states, then the parameters."""

    def __init__(self, system: System, members: Sequence[Variable], outputs: Sequence[str]) -> None:
        self._system, self._members = system, members
        self._states = sum(member in system.dynamics for member in members)
        self._attacks = unbounded_inputs(system)
        self._dynamics = part_dynamics(system, members)
        moved = [*members, *self._attacks]
        read = [system.outputs[name] for name in outputs]
        read = [node for node in read if not leaves(node).isdisjoint(moved)]
        read += [member for member in members if member is system.time]  # The clock gives it.
        self._read = read + _switches(read, dict(zip(members, self._dynamics, strict=True)))
        self._steps = len(members) + 2
        self._first_member = self._steps * len(self._attacks)
        self._columns = self._first_member + len(members)
        nodes = size(*self._dynamics, *self._read)
        self.is_small = nodes <= MOST_SIZE and self._columns <= MOST_COLUMNS
        self.work = self._steps * (4 * nodes + self._columns * (len(moved) + len(self._read)))

    def run(self) -> dict[str, str]:
        roots, gradients = [*self._dynamics, *self._read], Gradients()
        moved = [*self._members, *self._attacks]
        slopes = [gradients.of(root).get(variable, ZERO) for root in roots for variable in moved]
        self._others = ordered(leaves(*roots).difference(self._members))
        trials: list[list[str]] = []
        with precise():
            nodes = {str(i): node for i, node in enumerate([*self._dynamics, *slopes])}
            self._evaluate = Evaluator(nodes, [*self._members, *self._others], {})
            for seed in range(TRIALS):
                with suppress(BoundwiseError):  # The plant is undefined somewhere on the way.
                    trials += self._trial(seed)
                if trials and set(trials[-1]) == {SEEN}:
                    break
        by_member = zip(self._members, zip(*trials, strict=True), strict=bool(trials))
        return {member.name: _overall(findings) for member, findings in by_member}

    def _trial(self, seed: int) -> Iterator[list[str]]:
        """Each member's visibility along one trajectory, unless the digits run out."""
        generator, count = np.random.default_rng(seed), len(self._members)
        sides = [self._start(member, from_domain=seed % 2 == 1) for member in self._members]
        start = state = [_within(side, generator.uniform(0.1, 0.9)) for side in sides]
        first_signals = self._signals(generator.uniform(0.1, 0.9, len(self._others)))
        tangent = self._unit_rows(self._first_member, count)
        echelon, signals = _Echelon(self._columns), first_signals
        for step in range(self._steps):
            values, slopes = self._linearised(state, signals)
            attacks = self._unit_rows(step * len(self._attacks), len(self._attacks))
            changes = (slopes * arb_mat(tangent + attacks)).tolist()
            for row in changes[count:]:
                echelon.add(row)
            if step + 1 < self._steps:
                state, tangent = self._advanced(state, values, tangent, changes[:count], sides)
                signals = self._signals(generator.uniform(0.1, 0.9, len(self._others)))
        motions = echelon.null_space()
        if motions and echelon.fewest_bits < FEWEST_BITS:
            return
        first_parameter = self._first_member + self._states
        by_inputs = {j: motion for j, motion in motions.items() if j < self._first_member}
        by_states = {j: m for j, m in motions.items() if self._first_member <= j < first_parameter}
        tied, hidden = self._moved(motions), self._moved(by_states)
        driven = _nonzero_rows(arb_mat(tangent) * _as_columns(by_inputs)) if by_inputs else set()
        if self._system.flow:  # Within one period, a held input reaches all that it ever does.
            driven &= hidden
        lasting: set[int] = set()
        if by_states:
            lasting = self._lasting(by_states, start, first_signals)
            for end in (
                0.0,
                1.0,
            ):  # An input at its limit may stop the decay, as a shut valve does.
                with suppress(BoundwiseError):
                    held = self._signals(np.full(len(self._others), end))
                    lasting |= self._lasting(by_states, start, held)
        lasting |= {i for i in tied if i >= self._states}
        worst_first = {DRIVEN: driven, HIDDEN: lasting, FADING: hidden, TIED: tied}
        yield [next((k for k, own in worst_first.items() if i in own), SEEN) for i in range(count)]

    def _start(self, member: Variable, from_domain: bool) -> Interval:
        """One point alone could be a special one, such as a state of rest."""
        domain = self._system.box[member]
        low, high = self._system.initial_box.get(member, domain)
        return _finite(
            domain if low == high or (from_domain and is_finite(domain)) else (low, high)
        )

    def _signals(self, shares: Sequence[float] | np.ndarray) -> list[Scalar]:
        """Inputs at those shares of their ranges. Noise is not known, so it must reveal nothing."""
        system = self._system
        varied = set(system.inputs) - {system.step_length}  # Nothing fades in a step of length 0.
        return [
            _within(_finite(system.box[variable]), share if variable in varied else 0.5)
            for variable, share in zip(self._others, shares, strict=True)
        ]

    def _linearised(
        self, state: list[Scalar], signals: list[Scalar]
    ) -> tuple[list[Scalar], Scalar]:
        """The dynamics; and the slopes of those and the outputs, in the members and the attacks."""
        values, count = self._evaluate(state + signals), len(self._members)
        slopes = [value * arb(1, BLUR) for value in values[count:]]
        return values[:count], arb_mat(count + len(self._read), count + len(self._attacks), slopes)

    def _advanced(
        self,
        state: list[Scalar],
        values: list[Scalar],
        tangent: list[list[Scalar]],
        changes: list[list[Scalar]],
        sides: Sequence[Interval],
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        """An ODE takes an Euler step, so short that the whole trial stays near its start."""
        if not self._system.flow:
            if not all(abs(value) < 1 / GONE for value in values):
                raise BoundwiseError("the trajectory runs away.")
            return values, changes
        period = 100 * float(self._system.flow.step)
        for (low, high), speed in zip(sides, map(float, values), strict=True):
            if speed and low < high:
                period = min(period, (high - low) / abs(speed) / (12 * self._steps))
        if not period:
            raise BoundwiseError("the trajectory runs away.")
        return (
            [(x + period * speed).mid() for x, speed in zip(state, values, strict=True)],
            (arb_mat(tangent) + arb_mat(changes) * arb(period)).tolist(),
        )

    def _unit_rows(self, first: int, count: int) -> list[list[Scalar]]:
        return [[arb(int(j == first + i)) for j in range(self._columns)] for i in range(count)]

    def _moved(self, motions: Mapping[int, list[Scalar]]) -> set[int]:
        """The members that some motion changes at the start."""
        rows = _nonzero_rows(_as_columns(motions)) if motions else set()
        return {row - self._first_member for row in rows if row >= self._first_member}

    def _lasting(
        self, motions: Mapping[int, list[Scalar]], state: list[Scalar], signals: list[Scalar]
    ) -> set[int]:
        """The states in which those motions do not die out, with the slopes frozen at one point."""
        rows = _as_columns(motions).tolist()
        at_start = rows[self._first_member :]
        _, slopes = self._linearised(state, signals)
        changes = (slopes * arb_mat(at_start + rows[: len(self._attacks)])).tolist()
        # Each motion is 1 in its own column and 0 in the others', so those are their coordinates.
        transition = arb_mat([changes[j - self._first_member] for j in motions])
        if self._system.flow:
            transition = (transition * arb(float(self._system.flow.step))).exp()
        for _ in range(DOUBLINGS):
            transition *= transition
        left = (arb_mat(at_start) * transition).tolist()
        return {i for i, row in enumerate(left) if any(abs(entry) > GONE for entry in row)}


class _Echelon:
    """The reduced row echelon form of the rows so far."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._rows: dict[int, list[Scalar]] = {}  # By the column of the pivot.
        self.fewest_bits = PRECISION

    def add(self, row: list[Scalar]) -> None:
        if len(self._rows) == self._columns:
            return
        for column, other in self._rows.items():
            row = _eliminated(row, other, column)
        column = next((j for j, entry in enumerate(row) if entry != 0), -1)
        if column < 0:
            return
        self.fewest_bits = min(self.fewest_bits, row[column].rel_accuracy_bits())
        row = [entry / row[column] if entry != 0 else arb(0) for entry in row]
        row[column] = arb(1)
        self._rows = {j: _eliminated(other, row, column) for j, other in self._rows.items()}
        self._rows[column] = row

    def null_space(self) -> dict[int, list[Scalar]]:
        """By free column, a vector that is zero in all later columns."""
        return {
            free: [
                -self._rows[j][free] if j in self._rows and j < free else arb(int(j == free))
                for j in range(self._columns)
            ]
            for free in range(self._columns)
            if free not in self._rows
        }


def _eliminated(row: list[Scalar], pivot_row: list[Scalar], column: int) -> list[Scalar]:
    if (factor := row[column]).is_zero():
        return row
    row = [entry - factor * other for entry, other in zip(row, pivot_row, strict=True)]
    row[column] = arb(0)
    return row


def _as_columns(motions: Mapping[int, list[Scalar]]) -> Scalar:
    return arb_mat(list(motions.values())).transpose()


def _nonzero_rows(matrix: Scalar) -> set[int]:
    """A ball differs from zero only if it excludes zero."""
    return {i for i, row in enumerate(matrix.tolist()) if any(entry != 0 for entry in row)}


def _overall(findings: Sequence[str]) -> str:
    """What one trajectory shows is seen, but a hidden motion has to fade on all of them."""
    best, worst = (pick(findings, key=VISIBILITIES.index) for pick in (min, max))
    return best if best in (SEEN, TIED) else worst


def _switches(outputs: Sequence[Node], dynamics: Mapping[Variable, Node]) -> list[Node]:
    """The arguments of the jumps, kinks and unknown functions that act on an output.

    No slope at a point shows what those reveal, so they get the benefit of the doubt.
    """
    roots, reached = list(outputs), set[Variable]()
    while new := ordered(leaves(*roots).intersection(dynamics) - reached):
        reached.update(new)
        roots += [dynamics[member] for member in new]
    switches = [argument for call in calls_in(roots) for argument in call.arguments]
    for node in walk([*roots, *switches]):
        if isinstance(node, Application) and node.operation.switches:
            switches += node.args
        elif isinstance(node, Application) and node.operation.linearization is Linearization.KINK:
            switches.append(node.args[0] - node.args[1])
    return list(dict.fromkeys(switches))


def _finite(side: Interval) -> Interval:
    """An infinite range gives way to a stretch beside its point nearest to zero."""
    if is_finite(side):
        return side
    rest = min(max(0.0, side[0]), side[1])
    reach = max(1.0, abs(rest))
    return (rest, rest + reach) if side[1] == INF else (rest - reach, rest)


def _within(side: Interval, share: float) -> Scalar:
    return (arb(side[0]) * (1 - float(share)) + arb(side[1]) * float(share)).mid()
