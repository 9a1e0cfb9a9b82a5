"""The name that a sympy symbol goes by in results and labels. sympy is not imported for this."""

from typing import Any


def name_of(symbol: Any) -> str:
    """x for a Symbol x; q for a function of time q(t), and q_dot for its derivative."""
    if getattr(symbol, "is_Derivative", False) is True:
        return f"{name_of(symbol.expr)}_{'d' * symbol.derivative_count}ot"
    return str(getattr(symbol, "name", symbol))  # An element keeps its indices, as in X[0, 1].
