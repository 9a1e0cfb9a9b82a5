"""What kernels may call, besides each other.

A kernel is a plain function in a small part of Python (see docs/architecture.md) that every back
end can print. Each back end supplies these primitives in its own terms; the versions here serve at
design time, on floats or on whole arrays of them.
"""

import math
from typing import Any, TypeAlias

import numpy as np

Interval = tuple[float, float]
Reals: TypeAlias = Any  # A pointer to constants.

INF = float("inf")

floor: Any = np.floor
sqrt: Any = np.sqrt
divide: Any = np.divide

# The C library's functions, which are assumed to err by less than LIBM_ERROR.
exp: Any = np.exp
log: Any = np.log
power: Any = np.power
tan: Any = np.tan
asin: Any = np.arcsin
acos: Any = np.arccos
atan: Any = np.arctan
atan2: Any = np.arctan2
sinh: Any = np.sinh
cosh: Any = np.cosh
tanh: Any = np.tanh
asinh: Any = np.arcsinh
acosh: Any = np.arccosh
atanh: Any = np.arctanh
erf: Any = np.vectorize(math.erf, otypes=[float])
erfc: Any = np.vectorize(math.erfc, otypes=[float])
# Their names in that library.
LIBM = {"power": "pow", "atan2": "atan2"} | {
    name: name
    for name in "exp log tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc".split()  # noqa: SIM905
}


def where(condition: Any, a: Any, b: Any) -> Any:
    """``a`` where the condition holds, else ``b``. Kernels choose with this and never branch."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, b)
    return a if condition else b


def anywhere(condition: Any) -> bool:
    """Whether it holds in any lane. This is the only way to branch on data."""
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def lookup(constants: Reals, address: Any) -> Any:
    """The constant at a whole address, which may differ between lanes."""
    return constants[address.astype(np.intp) if isinstance(address, np.ndarray) else int(address)]


def maximum(a: float, b: float) -> float:
    """The larger one, or ``b`` if ``a`` is NaN."""
    return where(a > b, a, b)


def minimum(a: float, b: float) -> float:
    """The smaller one, or ``b`` if ``a`` is NaN."""
    return where(a < b, a, b)
