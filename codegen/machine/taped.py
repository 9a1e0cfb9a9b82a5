"""An observer that the general kernels run as tapes, so that nothing is compiled for its plant."""

import ctypes
import pickle
import threading
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ...modeling.arrays import Array
from ..cache import toolchain
from ..modules import module_name
from .library import general_library
from .loading import import_observer

# Compiling a small plant takes about as long as its tapes lose on this many rows. Both grow with
# the size of the plant.
ROWS_THAT_REPAY = 10_000_000


def _packed(words: tuple[int, ...]) -> Any:
    return ctypes.byref((ctypes.c_int64 * len(words))(*words))


class TapedObserver:
    """Stands in for a generated module, with the members that an engine uses.

    `tapes` comes from `link_tapes`. `source` prints the module itself, which few runs ever need.
    """

    FORMAT = 2

    def __init__(
        self, tapes: Mapping[str, Any], source: Callable[[], str], may_specialize: bool = True
    ) -> None:
        vars(self).update(tapes)
        self.source, self._tapes, self._library = source, tapes, general_library()
        self._may_specialize, self._rows, self._lock = may_specialize, 0, threading.Lock()

    @property
    def __name__(self) -> str:
        return module_name(self.source())

    def to_plain(self) -> dict[str, Any]:
        """The tapes are bytes, so that other versions of numpy never have to read their arrays."""
        tapes = pickle.dumps(self._tapes)
        return {"toolchain": toolchain(), "tapes": tapes, "auto": self._may_specialize}

    def module_for(self, rows: int) -> ModuleType | None:
        """The generated module, once the rows so far and these next ones would have repaid it.

        A module that is not unrolled runs tapes as well, and would gain nothing.
        """
        with self._lock:
            self._rows += rows
            pays = self._tapes["IS_UNROLLED"] and self._rows >= ROWS_THAT_REPAY
            return import_observer(self.source()) if pays and self._may_specialize else None

    def bound(self, state: Array, given: Array, records: Array, *rest: int) -> Callable[[], int]:
        """`_advance` with these arguments, as a call that costs little. It holds the GIL."""
        call = partial(self._library.advance_briefly, self._words(state, given, records, *rest))
        vars(call)["arrays"] = state, given, records, self._tapes  # The words only point to them.
        return call

    def enclose_on_grid(self, *args: Any) -> Array:
        return self._enclose(True, *args)

    def enclose_in_pool(self, *args: Any) -> Array:
        return self._enclose(False, *args)

    def _enclose(
        self, on_grid: bool, memory: Array, reals: Array, integers: Any, model: int, sample: int
    ) -> Array:
        arrays = self._tapes["SETTINGS"], memory, reals, integers
        words = *(array.ctypes.data for array in arrays), model, sample, on_grid
        self._library.enclose_in_place(_packed(words))
        return memory[sample : sample + 2]

    def _advance(self, state: Array, given: Array, records: Array, *rest: int) -> int:
        return self._library.advance_rows(self._words(state, given, records, *rest))

    def _words(self, state: Array, given: Array, records: Array, *rest: int) -> Any:
        tapes = self._tapes
        assert given.flags.c_contiguous and records.flags.c_contiguous and given.dtype == float
        memory = state.ctypes.data
        reals = memory + 8 * tapes["MEMORY_SIZE"]
        pointers = memory, given.ctypes.data, reals, reals + 8 * tapes["REAL_COUNT"]
        words = tapes["SETTINGS"].ctypes.data, *pointers, records.ctypes.data, len(given), *rest
        return _packed(words)

    def _allocate(self) -> Array:
        start, reals, integers = (self._tapes[k] for k in ("MEMORY_SIZE", "REALS", "INTEGERS"))
        size = start + len(reals) + len(integers) // 2
        spare = np.zeros(size + 8)
        state = spare[-spare.ctypes.data // 8 % 8 :][:size]  # Vectors stay within cache lines.
        state[start : start + len(reals)] = reals
        state[start + len(reals) :].view(np.int32)[:] = integers
        return state


def observer_from(plain: Mapping[str, Any] | None, source: str) -> TapedObserver | ModuleType:
    """Tapes are of no lasting format, so where other kernels wrote them, the module takes over."""
    if plain is None or plain["toolchain"] != toolchain():
        return import_observer(source)
    return TapedObserver(pickle.loads(plain["tapes"]), lambda: source, plain["auto"])
