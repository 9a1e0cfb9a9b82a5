"""Turns a solver's weights on the equations into exact ones.

What has to cancel, such as an unbounded input, then does so whatever its size.
"""

import heapq
from collections.abc import Mapping, Sequence

import flint

from ...modeling.arithmetic.exact import Scalar, is_zero, nearest

Combination = dict[int, Scalar]  # By multiplier; the key CONSTANT holds the constant.
CONSTANT = -1


def rounded(value: float) -> Scalar:
    """A rational of 13 digits, so that 99.99999999999999 becomes 100."""
    digits, exponent = f"{value:.12e}".replace(".", "").split("e")
    return int(digits) * flint.fmpq(10) ** (int(exponent) - 12)


def repair(
    multipliers: Mapping[int, float],
    required: Sequence[Combination],
    desired: Sequence[Combination],
) -> dict[int, Scalar] | None:
    """Multipliers near the given ones that make each required combination exactly zero.

    A desired combination is made zero too, where that takes a small change only. Returns None if
    the required ones cannot be proved consistent. With balls among the coefficients, elimination
    encloses an exact solution. Combinations that were solved are emptied, in place.
    """
    values = {key: rounded(value) for key, value in multipliers.items()} | {CONSTANT: flint.fmpq(1)}
    sizes = {key: abs(value) for key, value in multipliers.items()} | {CONSTANT: 1.0}
    solved: dict[int, tuple[int, Combination]] = {}  # A pivot, in terms of those that were free.
    entangled: set[int] = set()

    for position, combination in enumerate([*required, *desired]):
        reduced = _reduce(combination, solved)
        shares = {key: nearest(value) for key, value in reduced.items()}
        usable = [key for key in reduced if key != CONSTANT and reduced[key] != 0]
        weight = {key: abs(shares[key]) * sizes[key] for key in usable}
        heaviest = max(weight.values(), default=0.0)
        if position >= len(required) and reduced:
            residual = sum(s * multipliers.get(key, 1.0) for key, s in shares.items())
            if not abs(residual) < 1e-6 * heaviest:
                continue
        if reduced and not usable:
            return None
        if usable:
            # A multiplier that no earlier pivot depends on causes no fill.
            pivot = max(
                usable,
                key=lambda key: (
                    key not in entangled and weight[key] > 1e-3 * heaviest,
                    weight[key],
                    abs(shares[key]),
                ),
            )
            factor = -1 / reduced.pop(pivot)
            solved[pivot] = len(solved), {key: value * factor for key, value in reduced.items()}
            entangled.update(reduced)
        combination.clear()

    for pivot, (_, combination) in reversed(solved.items()):
        values[pivot] = evaluate(combination, values)
    return values


def evaluate(combination: Combination, values: Mapping[int, Scalar]) -> Scalar:
    return sum([value * values[key] for key, value in combination.items()], flint.fmpq(0))


def _reduce(combination: Combination, solved: Mapping[int, tuple[int, Combination]]) -> Combination:
    reduced = dict(combination)
    pending = sorted((solved[key][0], key) for key in reduced if key in solved)
    while pending:
        _, pivot = heapq.heappop(pending)
        factor = reduced.pop(pivot)
        for key, value in solved[pivot][1].items():
            if key in reduced:
                reduced[key] = reduced[key] + factor * value
            else:
                reduced[key] = factor * value
                if key in solved:
                    heapq.heappush(pending, (solved[key][0], key))
    return {key: value for key, value in reduced.items() if not is_zero(value)}
