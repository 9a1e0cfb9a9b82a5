"""The exact matrices A, G, C and H of a lifted plant, with the terms' slopes folded in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..arithmetic.exact import Number, nearest, scalar
from ..arithmetic.exact_rank import Row, multiply, shifted
from ..errors import unknown_name
from ..plants.system import leaves
from .lifting import Equation, Lifted
from .terms import Kind


@dataclass(frozen=True, eq=False)
class LinearPart:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    A: list[Row]
    G: list[Row]
    C: list[Row]
    H: list[Row]
    linear_dynamics: bool  # Whether the states enter through these matrices alone.
    linear_outputs: bool
    linear_in_inputs: bool  # Whether the unknown inputs enter through G and H alone.

    @property
    def system(self) -> list[Row]:
        """[A G; C H]."""
        pairs = zip([*self.A, *self.C], [*self.G, *self.H], strict=True)
        return [{**left, **shifted(right, len(self.states))} for left, right in pairs]


def linear_part(lifted: Lifted, outputs: Sequence[str], columns: Sequence[int]) -> LinearPart:
    """`columns` are the quantities that count as unknown inputs."""
    states, n = lifted.system.states, len(lifted.system.states)
    by_name = {eq.output: eq for eq in lifted.equations if eq.output is not None}
    for name in outputs:
        if name not in by_name:
            raise unknown_name("output", name, by_name)
    dynamics, sensors = lifted.equations[:n], [by_name[name] for name in outputs]

    # An ODE's time is known, so it needs no observing, and has no column.
    observed = {i: state for i, state in enumerate(states) if state is not lifted.system.time}
    slopes: list[Row] = [
        {i: sp.S.One} if i in observed else {} for i in range(len(lifted.quantities))
    ]
    for term, equation in lifted.slope_equations.items():
        slopes[term] = {j: m for j, m in equation.coefficients.items() if j in observed}
    position = {index: j for j, index in enumerate(columns)}

    def inputs_of(equation: Equation) -> Row:
        return {position[i]: c for i, c in equation.coefficients.items() if i in position}

    def is_linear(equations: Sequence[Equation], readings: Sequence[str]) -> bool:
        used = [lifted.quantities[i] for eq in equations for i in eq.coefficients if i >= n]
        others = [quantity.node for quantity in used if quantity.kind is not Kind.READING]
        wraps = any(name in lifted.system.periods for name in readings)
        return not wraps and leaves(*others).isdisjoint(observed.values())

    used = {i for equation in (*dynamics, *sensors) for i in equation.coefficients}
    terms = [lifted.quantities[i] for i in used - set(columns)]
    held = leaves(*(term.node for term in terms if term.kind is Kind.TERM))
    return LinearPart(
        states=tuple(state.name for state in states),
        inputs=tuple(lifted.quantities[i].label for i in columns),
        A=multiply((eq.coefficients for eq in dynamics), slopes),
        G=[inputs_of(eq) for eq in dynamics],
        C=multiply((eq.coefficients for eq in sensors), slopes),
        H=[inputs_of(eq) for eq in sensors],
        linear_dynamics=is_linear(dynamics, ()),
        linear_outputs=is_linear(sensors, outputs),
        linear_in_inputs=held.isdisjoint(leaves(*(lifted.quantities[i].node for i in columns))),
    )


def floats(rows: Sequence[Row], columns: int) -> NDArray[np.float64]:
    return _dense(rows, columns, lambda value: nearest(scalar(value)), float)


def rationals(rows: Sequence[Row], columns: int) -> NDArray[Any]:
    return _dense(rows, columns, scalar, object)


def _dense(
    rows: Sequence[Row], columns: int, convert: Callable[[Number], Any], dtype: type
) -> NDArray[Any]:
    matrix: NDArray[Any] = np.full((len(rows), columns), convert(sp.S.Zero), dtype=dtype)
    for i, row in enumerate(rows):
        matrix[i, list(row)] = [convert(value) for value in row.values()]
    return matrix
