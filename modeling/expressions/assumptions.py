"""What a symbol's sympy assumptions promise. sympy uses them before we see an expression."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp
from sympy.core.facts import InconsistentAssumptions

from ..arithmetic.primitives import INF, Interval
from ..errors import BoundwiseError, BoundwiseWarning
from .graph import Variable
from .ranges import Range

# Each comes before those that it implies.
_SIGNS = ("zero", "positive", "negative", "nonnegative", "nonpositive", "nonzero")
_KINDS = (
    *("prime", "composite", "even", "odd", "integer"),
    *("transcendental", "irrational", "noninteger", "rational", "algebraic"),
)
_FACTS = ("real", *_SIGNS, *_KINDS)


@dataclass(frozen=True)
class Assumptions:
    """In sympy's words, or empty where nothing is assumed."""

    sign: str
    kind: str

    @property
    def hull(self) -> Interval:
        low = 0.0 if self.sign in ("zero", "positive", "nonnegative") else -INF
        return low, 0.0 if self.sign in ("zero", "negative", "nonpositive") else INF

    def unproved(self, side: Interval) -> str:
        """Words for what does not follow from lying in that interval."""
        inside = self.hull[0] <= side[0] and side[1] <= self.hull[1]
        if self.sign in ("positive", "negative", "nonzero") and side[0] <= 0 <= side[1]:
            inside = False
        return " and ".join(filter(None, ["" if inside else self.sign, self.kind]))


def assumptions_of(variable: Variable) -> Assumptions:
    facts = tuple(getattr(variable.symbol, f"is_{fact}") for fact in _FACTS)
    if (assumed := _of_a_real(facts)) is None:
        raise BoundwiseError(
            f"the assumptions of {variable.name!r} say that it is not a real number, and every "
            "signal is one. Make the symbol with real=True, and write the expressions again."
        )
    return assumed


@cache
def _of_a_real(values: tuple[bool | None, ...]) -> Assumptions | None:
    facts = {fact: value for fact, value in zip(_FACTS, values, strict=True) if value is not None}
    try:
        twin = sp.Dummy(**{"real": True} | facts)
    except InconsistentAssumptions:
        return None
    sign, kind = (
        next((fact for fact in group if getattr(twin, f"is_{fact}")), "")
        for group in (_SIGNS, _KINDS)
    )
    return Assumptions(sign, kind) if twin.is_real else None


def check_range(variable: Variable, ends: Range, what: str) -> None:
    """Refuse a range that reaches to the wrong side of zero, or holds no value that is allowed."""
    assumed, (low, high) = assumptions_of(variable), ends
    if (assumed.hull[0] == 0 and low < 0) or (assumed.hull[1] == 0 and high > 0):
        broken = assumed.sign
    elif low == high:
        facts = filter(None, (assumed.sign, assumed.kind))
        broken = next((fact for fact in facts if getattr(low, f"is_{fact}") is False), "")
    elif variable.symbol.is_integer and low.is_finite and high.is_finite:
        first = int(sp.ceiling(low))
        # A range that is longer than this is left to the premise.
        candidates = range(first, min(int(sp.floor(high)), first + 100) + 1)
        held = len(candidates) > 100 or any(_allows(assumed, sp.Integer(n)) for n in candidates)
        broken = "" if held else assumed.kind
    else:
        broken = ""
    if broken:
        shown = f"{float(low):g}" if low == high else f"[{float(low):g}, {float(high):g}]"
        raise BoundwiseError(
            f"{what} is {shown}, but the symbol was made with {broken}=True, which sympy may "
            "already have used to simplify the expressions. Correct the numbers, or make the "
            "symbol with real=True alone and write the expressions again."
        )


def _allows(assumed: Assumptions, number: Any) -> bool:
    return all(getattr(number, f"is_{fact}") for fact in (assumed.sign, assumed.kind) if fact)


def warn_of_gaps(variable: Variable, side: Interval) -> None:
    """An analysis has no report to list a premise in."""
    assumed = assumptions_of(variable)
    if side[0] < side[1] and (assumed.kind or (assumed.sign and side[0] < 0 < side[1])):
        warnings.warn(
            f"the result holds only where {variable.name!r} is {assumed.unproved(side)}, since "
            "sympy may have used that assumption. For the whole box, make it with real=True alone.",
            BoundwiseWarning,
            stacklevel=4,
        )
