"""Relations as formulas in the user's names, for the comments of generated code."""

import numpy as np

from ...modeling.lifting.lifting import Lifted
from ..relations.relation import Relation

MOST_TERMS_SHOWN = 8


def formula(lifted: Lifted, relation: Relation) -> str:
    """Its terms with the largest coefficients, newest first, to four digits."""

    def at_lag(quantity: int, lag: int) -> str:
        label = lifted.quantities[quantity].label
        return (label if label.isidentifier() else f"({label})") + (f"[k-{lag}]" if lag else "[k]")

    target = at_lag(relation.target.quantity, relation.target.lag)
    if relation.target.count > 1:
        target = f"the mean of {relation.target.count} steps up to {target}"
    largest = np.argsort(-abs(relation.coefficients), kind="stable")[:MOST_TERMS_SHOWN]
    terms = []
    for i in sorted(largest.tolist(), key=lambda i: (relation.lags[i], relation.quantities[i])):
        coefficient = float(relation.coefficients[i])
        sign = "+-" if relation.loose[i] else "-" if coefficient < 0 else "+"
        quantity = at_lag(int(relation.quantities[i]), int(relation.lags[i]))
        terms.append(f"{sign} {abs(coefficient):.4g} {quantity}")
    if left_out := len(relation.coefficients) - len(largest):
        terms.append(f"+ {left_out} more")
    return f"{target} = {' '.join(terms).removeprefix('+ ') or 0}"
