"""Imports a generated module, after giving it machine code that every observer shares."""

from types import ModuleType

from ..modules import import_source
from .library import general_library


def import_observer(source: str) -> ModuleType:
    """A module with other kernels for its adaptive set, as from another release, compiles its own."""
    if "\n_ADAPTIVE_SYMBOL = " in source:
        general_library()
    return import_source(source)
