"""Signals as they were some samples ago.

A delayed input is one more known input, which the observer keeps in a queue. A delayed state is a
chain of hidden states, called *registers*, so that a reading of it narrows the state itself.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from .. import limits
from ..errors import BoundwiseError, listing
from ..expressions.arguments import whole_number
from ..expressions.graph import Variable, variable
from ..expressions.ranges import Range, is_pair, read_range
from ..names import name_of


class Delay(sp.Function):
    """Its arguments are the signal, the steps, and the two ends of the range before the log."""

    is_real = True

    def _sympystr(self, printer: Any) -> str:
        return f"delay({printer.doprint(self.args[0])}, {self.args[1]})"


def delay(signal: Any, steps: int, *, initial: Any) -> Any:
    """An input or a state as it was some samples ago, for use in a plant's expressions.

    In a differential equation, the delayed sample is held over each period, as an input is.

    Parameters
    ----------
    signal : symbol
        The input or the state.
    steps : int
        By how many samples it is delayed.
    initial : number or (lower, upper)
        Its value or its range before the log starts.
    """
    if not isinstance(signal, sp.Expr):
        raise BoundwiseError(f"delay takes the symbol of an input or a state, not {signal!r}.")
    steps = whole_number(steps, f"the delay of {name_of(signal)!r}, in samples,", least=0)
    limits.DELAY.check(steps, f"the delay of {name_of(signal)!r}")
    what = f"the initial range of the delayed {name_of(signal)!r}"
    ends = read_range(initial if is_pair(initial) else (initial, initial), what, finite=True)
    return Delay(signal, steps, *ends) if steps else signal


@dataclass(frozen=True)
class DelayedInput:
    signal: Variable
    steps: int
    initial: Range


@dataclass
class Delays:
    """What the delays in some expressions add to a plant."""

    variables: dict[Delay, Variable] = field(default_factory=dict)
    inputs: dict[Variable, DelayedInput] = field(default_factory=dict)
    registers: dict[Variable, Variable] = field(default_factory=dict)  # What each takes over.
    initial: dict[Variable, Range] = field(default_factory=dict)  # Of the registers.


def read_delays(
    expressions: Iterable[Any], states: Sequence[Variable], inputs: Sequence[Variable]
) -> Delays:
    found, signals = _delays_in(expressions), {v.symbol: v for v in (*states, *inputs)}
    for term in found:
        if term.args[0] not in signals:
            raise BoundwiseError(
                f"{term} delays something that is neither a state nor a known input. Delay each of "
                "those on its own, or give the delayed quantity a state."
            )
    delays = Delays()
    for symbol, signal in signals.items():
        terms = sorted((term for term in found if term.args[0] == symbol), key=lambda t: t.args[1])
        if len({term.args[2:] for term in terms}) > 1:
            raise BoundwiseError(
                f"the delays of {signal.name!r} have different initial ranges. Give them the same."
            )
        for term in terms:
            steps, initial = int(term.args[1]), term.args[2:]
            delays.variables[term] = earlier(signal, steps)
            if signal in inputs:
                delays.inputs[earlier(signal, steps)] = DelayedInput(signal, steps, initial)
                continue
            limits.STATE_DELAY.check(steps, f"the delay of the state {signal.name!r}")
            for lag in range(1, steps + 1):
                delays.registers[earlier(signal, lag)] = earlier(signal, lag - 1)
                delays.initial[earlier(signal, lag)] = initial
    return delays


def earlier(signal: Variable, steps: int) -> Variable:
    name = f"{signal.name}[k-{steps}]"
    return variable(sp.Symbol(name, real=True), name) if steps else signal


def origin_of(register: Variable, registers: Mapping[Variable, Variable]) -> tuple[Variable, int]:
    """The state that it holds, and how many samples ago."""
    steps = 0
    while register in registers:
        register, steps = registers[register], steps + 1
    return register, steps


def refuse_taken_names(added: Iterable[Variable], taken: Collection[str]) -> None:
    if names := [new.name for new in added if new.name in taken]:
        raise BoundwiseError(
            f"{listing(names)} is the name of a delayed signal. Rename that symbol."
        )


def _delays_in(expressions: Iterable[Any]) -> set[Delay]:
    """sympy's own search visits a shared subexpression once for each path to it."""
    seen, stack = set(), [e for e in expressions if isinstance(e, sp.Basic)]
    while stack:
        if (expression := stack.pop()) not in seen:
            seen.add(expression)
            stack += expression.args
    return {expression for expression in seen if isinstance(expression, Delay)}
