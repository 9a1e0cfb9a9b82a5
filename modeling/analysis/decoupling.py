"""Whether the unknown inputs can be told from the state, and the SVD blocks that do it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..arithmetic.exact import is_modest
from ..arithmetic.exact_rank import Row, RowSpace, multiply, shifted
from ..arrays import Array
from ..conditions import Condition
from ..errors import listing
from ..expressions.ranges import WHOLE_LINE
from ..lifting.lifting import Lifted
from ..lifting.linear_part import floats, linear_part, rationals
from ..lifting.terms import Kind
from ..plants.validation import unbounded_inputs
from .zeros import Zeros, exact_zeros, numerical_zeros

EXACT_STATES = 20  # Beyond this, rational arithmetic on the zeros can take minutes.
NEAR_MISS = 1e-5  # A ratio of singular values, once the rows and columns are scaled.
SPREADING_ROUNDS = 8
_WRITE_RATIONALS = "Write the coefficients of the unknown inputs as rational numbers."


def decouple_lifted(
    lifted: Lifted, outputs: Sequence[str], *, every_input: bool = False
) -> "Decoupling":
    """For those outputs, and the unknown inputs without a finite domain or else all of them."""
    columns = list(lifted.unbounded)
    if every_input:
        system = lifted.system
        renamed = [i for i in columns if lifted.quantities[i].kind is Kind.TERM]
        hidden = set().union(*(lifted.quantities[i].node.variables for i in renamed))
        declared = [d for d in system.unknown_inputs if d not in system.policies]
        kept = [d for d in declared if lifted.index[d] in columns or d not in hidden]
        columns = [lifted.index[d] for d in kept] + renamed
    return Decoupling(lifted, outputs, columns)


class Decoupling:
    """The analysis of x+ = A x + G d, y = C x + H d, the linear part of a plant.

    Ranks are exact. The matrices are floating-point, for study: no bound rests on them.

    Attributes
    ----------
    states, inputs, outputs : tuple of str
        What the rows and columns stand for.
    rank : int or None
        Of H; None where irrational entries prevent a decision. The blocks then use the rank that
        is proved.
    conditions : dict
        ``input_rank``, ``decoupling`` and ``detectability``; without inputs, only the last.
    bounded_states, bounded_inputs : tuple of str
        Those from whose one-step relations everything unbounded cancels, an input being bounded one
        step late. Their boxes are finite, and may grow. Longer windows may bound others.
    notes, near_misses : tuple of str
        The notes include the near misses.
    """

    def __init__(self, lifted: Lifted, outputs: Sequence[str], columns: Sequence[int]) -> None:
        self._part = part = linear_part(lifted, outputs, columns)
        self.states, self.inputs, self.outputs = part.states, part.inputs, tuple(outputs)
        system, quantities = lifted.system, [lifted.quantities[i] for i in columns]
        # Only then can a hidden motion of the linear part be scaled at will.
        self._unrestricted = all(
            system.box.get(node) == WHOLE_LINE  # type: ignore[call-overload]
            for node in (*system.states, *(quantity.node for quantity in quantities))
        )
        causes = set().union(*(quantity.node.variables for quantity in quantities))
        unranged = [d.name for d in unbounded_inputs(system) if d in causes]
        self._or_range = f", or give {listing(unranged)} a range in domain=." if unranged else "."
        self._feedthrough = RowSpace(part.H)
        self._effect = RowSpace([*part.G, *part.H])
        two_steps = self._two_steps(part.G, part.H, len(columns))
        self._seen = RowSpace(two_steps)
        self.rank = self._feedthrough.rank
        self.bounded_states, self.bounded_inputs = self._bounded()

        p = len(columns)
        self.near_misses = tuple(
            _near_miss("H", part.H, p, self._feedthrough)
            or _near_miss("[G; H]", [*part.G, *part.H], p, self._effect)
            or _near_miss("[H 0; C G H]", two_steps, 2 * p, self._seen)
        )
        self.notes = self.near_misses + tuple(
            f"The term {quantity.label} is treated as an unknown input of its own."
            for quantity in quantities
            if quantity.kind is Kind.TERM
        )
        self.conditions = (
            {"input_rank": self._input_rank(), "decoupling": self._decoupling()} if p else {}
        ) | {"detectability": self._detectability()}

    def __repr__(self) -> str:
        verdicts = ", ".join(
            f"{key}={condition.holds}" for key, condition in self.conditions.items()
        )
        return f"<Decoupling of {listing(self.inputs)}: rank={self.rank}, {verdicts}>"

    @cached_property
    def A(self) -> Array:
        return floats(self._part.A, len(self.states))

    @cached_property
    def G(self) -> Array:
        return floats(self._part.G, len(self.inputs))

    @cached_property
    def C(self) -> Array:
        return floats(self._part.C, len(self.states))

    @cached_property
    def H(self) -> Array:
        return floats(self._part.H, len(self.inputs))

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        left, values, right = np.linalg.svd(self.H)
        return left, values, right.T

    @property
    def singular_values(self) -> Array:
        """All those of H, the largest first."""
        return self._svd[1]

    @property
    def U1(self) -> Array:
        """H = U1 S V1'; U2 and V2 complete the bases."""
        return self._svd[0][:, : self._feedthrough.least]

    @property
    def U2(self) -> Array:
        return self._svd[0][:, self._feedthrough.least :]

    @property
    def S(self) -> Array:
        return np.diag(self.singular_values[: self._feedthrough.least])

    @property
    def V1(self) -> Array:
        return self._svd[2][:, : self._feedthrough.least]

    @property
    def V2(self) -> Array:
        return self._svd[2][:, self._feedthrough.least :]

    @property
    def G1(self) -> Array:
        return self.G @ self.V1

    @property
    def G2(self) -> Array:
        return self.G @ self.V2

    @property
    def C2(self) -> Array:
        return self.U2.T @ self.C

    @cached_property
    def M2(self) -> Array:
        """The pseudo-inverse of C2 G2, at its exact rank."""
        rank = max(0, self._seen.least - 2 * self._feedthrough.least)
        left, values, right = np.linalg.svd(self.C2 @ self.G2, full_matrices=False)
        return right[:rank].T @ _inverse(values[:rank]) @ left[:, :rank].T

    @cached_property
    def N0(self) -> Array:
        """With T0 and L0: x+ = A0 x + L0 y + N0 y+ for every d, if `decoupling` holds."""
        return self.G2 @ self.M2 @ self.U2.T

    @cached_property
    def T0(self) -> Array:
        return np.eye(len(self.states)) - self.N0 @ self.C

    @cached_property
    def L0(self) -> Array:
        return self.T0 @ self.G1 @ _inverse(np.diag(self.S)) @ self.U1.T

    @cached_property
    def A0(self) -> Array:
        return self.T0 @ self.A - self.L0 @ self.C

    @property
    def zeros(self) -> NDArray[np.complex128]:
        """The invariant zeros, the largest first. Without inputs, the unobservable eigenvalues."""
        return self._zeros.values

    @cached_property
    def _zeros(self) -> Zeros:
        rows, n, p = self._part.system, len(self.states), len(self.inputs)
        if n <= EXACT_STATES and all(is_modest(value) for row in rows for value in row.values()):
            return exact_zeros(rationals(rows, n + p), n)
        return numerical_zeros(floats(rows, n + p), n)

    def _two_steps(self, moves: Sequence[Row], shows: Sequence[Row], width: int) -> list[Row]:
        """What y[k] and y[k+1] show of `width` unknowns at k, and then of d[k+1]."""
        later = zip(multiply(self._part.C, moves), self._part.H, strict=True)
        return [*shows, *({**left, **shifted(right, width)} for left, right in later)]

    def _bounded(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """A state without a finite box is one more unknown to cancel, which may cost others."""
        part, p = self._part, len(self.inputs)
        lost: set[int] = set()
        moves: Sequence[Row] = part.G
        seen = self._seen
        decoupled = seen.least >= self._effect.most + self._feedthrough.most
        for rounds in range(0 if decoupled else len(self.states)):
            more = {i for i, row in enumerate(moves) if i not in lost and not seen.holds(row)}
            if not more:
                break
            lost |= more if rounds < SPREADING_ROUNDS else _downstream(part.A, more)
            moves, shows = (
                [
                    {**of_inputs, **{p + j: c for j, c in of_states.items() if j in lost}}
                    for of_states, of_inputs in zip(*pair, strict=True)
                ]
                for pair in ((part.A, part.G), (part.C, part.H))
            )
            seen = RowSpace(self._two_steps(moves, shows, p + len(self.states)))
        return (
            tuple(name for i, name in enumerate(self.states) if i not in lost),
            tuple(name for j, name in enumerate(self.inputs) if seen.holds({j: sp.S.One})),
        )

    def _input_rank(self) -> Condition:
        p, effect = len(self.inputs), self._effect
        if effect.least == p:
            return Condition(
                True,
                f"[G; H] has full column rank {p}, so no two values of the unknown inputs act "
                "alike. That is needed to bound them all; it says nothing about the state.",
            )
        if effect.most == p:
            return Condition(None, _undecided("[G; H]", effect), _WRITE_RATIONALS)
        mixed = [name for j, name in enumerate(self.inputs) if not effect.holds({j: sp.S.One})]
        return Condition(
            False,
            f"[G; H] has rank {_rank_text(effect)} for {p} unknown inputs: some change in "
            f"{listing(mixed)} moves no state and no output through G and H. The state bounds do "
            f"not suffer. Inputs that can still be bounded: {listing(self.bounded_inputs)}.",
            f"Merge {listing(mixed)} into fewer unknown inputs, give them ranges in domain=, or "
            "add an output that tells them apart.",
        )

    def _decoupling(self) -> Condition:
        seen, effect, feedthrough = self._seen, self._effect, self._feedthrough
        if self.bounded_states == self.states:
            return Condition(
                True,
                f"The unknown inputs cancel from a one-step relation for every state (H has "
                f"rank {_rank_text(feedthrough)}). That keeps the boxes finite wherever the "
                "other terms are; it does not say that they stay narrow.",
            )
        if seen.most >= effect.least + feedthrough.least:
            return Condition(None, _undecided("[H 0; C G H]", seen), _WRITE_RATIONALS)
        reached = [
            name for name, row in zip(self.states, self._part.G, strict=True) if not seen.holds(row)
        ]
        meaning = (
            "No method bounds the whole of the newest state"
            if self._part.linear_outputs and self._part.linear_in_inputs and self._unrestricted
            else "No one-step relation bounds the whole state, though a domain or a nonlinear "
            "term may"
        )
        return Condition(
            False,
            f"The unknown inputs move {listing(reached)} before the outputs show by how much. "
            f"{meaning}. Can still be bounded: the states {listing(self.bounded_states)}; the "
            f"inputs {listing(self.bounded_inputs)}. A longer delay may bound more.",
            f"Add an output that measures {listing(reached)} and holds no unknown input"
            + self._or_range,
        )

    def _detectability(self) -> Condition:
        zeros, part = self._zeros, self._part
        linear = part.linear_dynamics and part.linear_outputs and part.linear_in_inputs
        subject = "the plant" if linear else "the linear part"
        basis = "in exact arithmetic" if zeros.exact else "in floating point, which is no proof"
        invertible = zeros.normal_rank >= self._effect.least
        if invertible and zeros.inside:
            return Condition(
                True,
                f"Every motion of {subject} that the outputs cannot see dies out ({basis}). "
                "That does not prove that the bounds converge: the stability condition does.",
            )
        if not invertible:
            rate = 2.0 + 0j  # There is a hidden motion at every rate.
            finding = f"The unknown inputs can steer a motion of {subject} that no output shows"
        else:
            rate = complex(zeros.values[0])
            where = listing(map(_complex_text, zeros.values[abs(zeros.values) > 1 - 1e-6]))
            finding = (
                f"A motion of {subject} does not die out, and no output shows it: it has a zero at "
                + where.replace("'", "")
            )
        holds: bool | None = False
        if not linear:
            holds, meaning = None, "This is advice: the nonlinear terms may damp or reveal it."
        elif invertible and zeros.inside is None:
            holds, meaning = None, "That is too near the unit circle to decide."
        elif not zeros.exact:
            meaning = "Bounds on it are likely to grow."
        elif not self._unrestricted:
            meaning = "A declared domain may still bound it."
        elif zeros.outside or not invertible:
            meaning = "Once that motion is uncertain, no observer keeps its bounds from growing."
        else:
            meaning = "Bounds on it cannot shrink, and grow if noise drives it."
        moving = listing(self._hidden_states(rate))
        return Condition(
            holds,
            f"{finding} ({basis}). It moves {moving}. {meaning}",
            f"Add an output that measures {moving}{self._or_range}",
        )

    def _hidden_states(self, rate: complex) -> list[str]:
        """Those that take part in a motion at that rate which leaves the outputs at zero."""
        n = len(self.states)
        pencil = floats(self._part.system, n + len(self.inputs)).astype(complex)
        pencil[range(n), range(n)] -= rate
        _, values, right = np.linalg.svd(pencil if rate.imag else pencil.real)
        rank = min(int((values > 1e-8 * values[0]).sum()), n + self._effect.least - 1)
        share = np.linalg.norm(right[rank:, :n], axis=0)
        return [self.states[i] for i in np.flatnonzero(share >= 1e-3 * share.max())]


def _downstream(dynamics: Sequence[Row], start: set[int]) -> set[int]:
    readers: dict[int, list[int]] = {}
    for i, row in enumerate(dynamics):
        for j in row:
            readers.setdefault(j, []).append(i)
    reached, frontier = set(start), start
    while frontier:
        frontier = {i for j in frontier for i in readers.get(j, ())} - reached
        reached |= frontier
    return reached


def _near_miss(name: str, rows: Sequence[Row], columns: int, space: RowSpace) -> list[str]:
    if space.least < 2:
        return []
    matrix = floats([row for row in rows if row], columns)
    for axis in (1, 0):  # A mere choice of units is no near miss.
        largest = abs(matrix).max(axis=axis, keepdims=True)
        matrix /= np.where(largest > 0, largest, 1.0)
    values = np.linalg.svd(matrix, compute_uv=False)
    ratio = values[space.least - 1] / values[0]
    if ratio > NEAR_MISS:
        return []
    return [
        f"{name} has rank {_rank_text(space)}, but nearly a lower one: a singular value is only "
        f"{ratio:.1e} of the largest. Bounds that rest on it magnify the noise by the inverse of "
        "that. If the columns are meant to be dependent, write their coefficients exactly."
    ]


def _inverse(values: Array) -> Array:
    return np.diag(np.divide(1.0, values, out=np.full_like(values, np.nan), where=values > 0))


def _rank_text(space: RowSpace) -> str:
    return str(space.least) if space.rank is not None else f"{space.least} to {space.most}"


def _undecided(name: str, space: RowSpace) -> str:
    return (
        f"{name} has rank {_rank_text(space)}: irrational entries leave it undecided whether "
        "that is enough."
    )


def _complex_text(value: complex) -> str:
    real = abs(value.imag) <= 1e-9 * abs(value)
    return f"{value.real:.6g}" if real else f"{value.real:.6g}{value.imag:+.6g}j"
