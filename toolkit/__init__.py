"""Guaranteed state bounds from a plant written in sympy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boundwise.analysis import (
        affine_abstraction,
        decomposition_function,
        decouple,
        enclose,
        jacobian_bounds,
        jacobian_tightness,
        jss_decomposition,
        lipschitz_constant,
    )
    from boundwise.bounds import Bounds
    from boundwise.calibration import calibrate
    from boundwise.designs import Design, design
    from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning, ConflictWarning
    from boundwise.modeling.expressions.tables import table
    from boundwise.modeling.expressions.unknown_functions import Samples, unknown_function
    from boundwise.modeling.plants.delays import delay
    from boundwise.modeling.plants.modes import Modes, attack_modes
    from boundwise.modeling.plants.network import Network
    from boundwise.modeling.plants.outliers import Outliers
    from boundwise.modeling.plants.plant import Plant
    from boundwise.modeling.simulation.simulation import simulate
    from boundwise.observer import Observer, load

__version__ = "0.1.0"

# Each name is imported on first use, so that `import boundwise` loads neither sympy nor numba.
_MODULES = {
    "Bounds": "boundwise.bounds",
    "BoundwiseError": "boundwise.modeling.errors",
    "BoundwiseWarning": "boundwise.modeling.errors",
    "ConflictWarning": "boundwise.modeling.errors",
    "Design": "boundwise.designs",
    "Modes": "boundwise.modeling.plants.modes",
    "Network": "boundwise.modeling.plants.network",
    "Observer": "boundwise.observer",
    "Outliers": "boundwise.modeling.plants.outliers",
    "Plant": "boundwise.modeling.plants.plant",
    "Samples": "boundwise.modeling.expressions.unknown_functions",
    "affine_abstraction": "boundwise.analysis",
    "attack_modes": "boundwise.modeling.plants.modes",
    "calibrate": "boundwise.calibration",
    "decomposition_function": "boundwise.analysis",
    "decouple": "boundwise.analysis",
    "delay": "boundwise.modeling.plants.delays",
    "design": "boundwise.designs",
    "enclose": "boundwise.analysis",
    "jacobian_bounds": "boundwise.analysis",
    "jacobian_tightness": "boundwise.analysis",
    "jss_decomposition": "boundwise.analysis",
    "lipschitz_constant": "boundwise.analysis",
    "load": "boundwise.observer",
    "simulate": "boundwise.modeling.simulation.simulation",
    "table": "boundwise.modeling.expressions.tables",
    "unknown_function": "boundwise.modeling.expressions.unknown_functions",
}

# Spelled out, because type checkers read only a literal list.
__all__ = [
    "Bounds",
    "BoundwiseError",
    "BoundwiseWarning",
    "ConflictWarning",
    "Design",
    "Modes",
    "Network",
    "Observer",
    "Outliers",
    "Plant",
    "Samples",
    "affine_abstraction",
    "attack_modes",
    "calibrate",
    "decomposition_function",
    "decouple",
    "delay",
    "design",
    "enclose",
    "jacobian_bounds",
    "jacobian_tightness",
    "jss_decomposition",
    "lipschitz_constant",
    "load",
    "simulate",
    "table",
    "unknown_function",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
