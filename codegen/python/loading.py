"""Imports a generated module, after giving it machine code that every observer shares."""

import re
from contextlib import ExitStack, suppress
from functools import cache
from types import ModuleType

from ..cache import import_source, intact_machine_code, remembered

_SYMBOL = re.compile(r"^_ADAPTIVE_SYMBOL = .*", re.MULTILINE)


def import_observer(source: str) -> ModuleType:
    """A module with other kernels for its adaptive set, as from another release, compiles its own."""
    wanted = _SYMBOL.search(source)
    if wanted and wanted[0] in _library_source():
        _link_library()
    return import_source(source)


@cache
def _library_source() -> str:
    def print_library() -> str:
        from . import printer

        return printer.print_library()

    return remembered("adaptive library", print_library)


@cache
def _link_library() -> None:
    import numba

    library = import_source(_library_source())
    with ExitStack() as checks:
        for routine in () if numba.config.DISABLE_JIT else library._ROUTINES:
            with suppress(RuntimeError):  # There is nowhere to write numba's cache.
                checks.enter_context(intact_machine_code(numba.njit(cache=True)(routine)))
        library._link_adaptive_set()
