"""Runs a generated module or its tapes: it owns the memory, and takes it through a step's phases.

A batch of logs, or a large network, is spread over all cores.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...codegen.ir.metadata import Metadata
from ...codegen.kernels import memory
from ...codegen.kernels.memory import (
    BAD_ARITHMETIC,
    INFINITE_SAMPLE,
    PREDICT,
    START,
    UPDATE,
    WHOLE_UPDATE,
)
from ...codegen.machine.taped import TapedObserver
from ...codegen.modules import first_call
from ...modeling.arithmetic.floating_point import arithmetic_error
from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError
from .threads import in_parallel

FORMAT = 2  # Of generated modules.
_FORMAT_1_NAMES = {
    "INSTANCES": "UNITS",
    "RECORDS": "VIEWS",
    "RELATION_ERROR": "ROW_ERROR",
    "enclose_on_grid": "ask_grid",
    "enclose_in_pool": "ask_pool",
}
PARALLEL_TERMS = 100_000  # A network with more than this is worth a thread for each core.
LANES = 8
LANE_GAIN = 2  # A row of a batch gains this much more from specialised code, which has lanes.


class Engine:
    """One running copy of a module's observer.

    Each row of a log gives output records: one for the whole, and one for each agent or mode. A
    record holds the lower ends, the upper ends and the conflict.
    """

    def __init__(self, module: Any) -> None:
        """`module` is a generated module, or a `TapedObserver` in its place."""
        if getattr(module, "FORMAT", None) not in range(1, FORMAT + 1):
            raise BoundwiseError(
                f"this observer has the format {getattr(module, 'FORMAT', None)}, and this Boundwise "
                f"reads up to {FORMAT}. Upgrade Boundwise, or generate the observer again."
            )
        self.module: Any = module
        self.instances = int(self._member("INSTANCES"))
        # Absent where there is no history.
        self.relation_error = float(self._member("RELATION_ERROR") or 0.0)
        self.record_shape = self._member("RECORDS"), 2 * self.module.REPORTED + 2
        self.given = np.full((1, self.module.GIVEN), np.nan)
        self.record = np.zeros((1, *self.record_shape))
        self._load(module)
        self.threaded = (
            self.metadata.kind == "network" and self.metadata.coefficient_count > PARALLEL_TERMS
        )
        self.advance(START)

    def _load(self, module: Any) -> None:
        self.module, self.metadata = module, Metadata.from_plain(module.ABOUT)
        self.kernel = module._advance
        self.state: Array = module._allocate()
        first_call(self.kernel, self.state, self.given[:0], self.record, 0, 0, 0)
        self._bind()

    def _bind(self) -> None:
        """Ready the calls for the one row in `given`, which must cost little."""
        self._calls: dict[int, Callable[[], int]] = {}
        self.step = self._call(WHOLE_UPDATE | PREDICT)

    def _call(self, phases: int) -> Callable[[], int]:
        if phases not in self._calls:
            args, kernel = (
                (self.state, self.given, self.record, phases, 0, self.instances),
                self.kernel,
            )
            if getattr(kernel, "signatures", None):  # Skip numba's checks of the types.
                kernel = kernel.get_overload(tuple(map(kernel.typeof_pyval, args)))
            is_taped = isinstance(self.module, TapedObserver)
            self._calls[phases] = self.module.bound(*args) if is_taped else partial(kernel, *args)
        return self._calls[phases]

    def _expect(self, rows: int) -> None:
        """Go on with the plant's own machine code, if the work repays compiling it."""
        if isinstance(self.module, TapedObserver) and (module := self.module.module_for(rows)):
            # Compiling takes seconds and may be interrupted, so this engine changes only afterwards.
            switched = object.__new__(type(self))
            vars(switched).update(vars(self))
            switched._load(module)
            for i in range(self.instances):  # They differ only in the tapes' registers.
                switched.instance(i)[:] = self.instance(i)[: switched.metadata.instance_size]
            vars(self).update(vars(switched))

    def _member(self, name: str) -> Any:
        """The module's constant or kernel, under the name that its format gives it."""
        return getattr(
            self.module, _FORMAT_1_NAMES[name] if self.module.FORMAT == 1 else name, None
        )

    def __copy__(self) -> Self:
        """An engine with memory of its own. The module never changes, so it is shared."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.state = self.module._allocate()  # Aligned, as a plain copy would not be.
        twin.state[:] = self.state
        twin.given, twin.record = self.given.copy(), self.record.copy()
        twin._bind()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def instance(self, i: int) -> Array:
        """A view of one instance's memory."""
        return self.state[i * self.metadata.instance_size :][: self.metadata.instance_size]

    @cached_property
    def state_domain(self) -> tuple[Array, Array]:
        """The lower and the upper ends of the states' domains, over all modes."""
        # The pristine copy of the reported slots holds them.
        start, count = self.metadata.live_size + memory.SLOTS, len(self.metadata.states)
        ends = np.array([self.instance(i)[start:][: 2 * count] for i in range(self.instances)])
        return ends[:, 0::2].min(axis=0), ends[:, 1::2].max(axis=0)

    def outbox(self, i: int) -> Array:
        return self.instance(i)[self.metadata.outbox :][: self.metadata.message_size]

    def advance(
        self, phases: int, given: Array | None = None, records: Array | None = None
    ) -> None:
        """Take every instance through those phases, for each row; by default for `self.given`."""
        if given is None and not self.threaded:
            self.check(self._call(phases)(), self.given)
            return
        if given is not None:
            self._expect(len(given))
        given = self.given if given is None else given
        records = self.record if records is None else records
        if not self.threaded or phases & START:
            self.advance_some(phases, given, records, 0, self.instances)
            return
        for k in range(len(given)):
            row = given[k : k + 1], records[k : k + 1]
            for part in (UPDATE, ~(UPDATE | PREDICT), PREDICT):
                # Each agent measures and predicts alone; the exchange between is brief.
                def task(first: int, last: int, part: int = part, row: Any = row) -> None:
                    self.advance_some(phases & part, row[0], row[1], first, last)

                if part > 0 and phases & part:
                    in_parallel(task, self.instances)
                else:
                    task(0, self.instances)

    def advance_some(
        self, phases: int, given: Array, records: Array, first: int, last: int
    ) -> None:
        self.check(self.kernel(self.state, given, records, phases, first, last), given)

    def check(self, status: int, given: Array) -> None:
        if status == BAD_ARITHMETIC:
            raise arithmetic_error()
        if status == INFINITE_SAMPLE:
            *rows, column = np.argwhere(np.isinf(given))[0]
            names = [*self.metadata.outputs, *self.metadata.inputs]
            place = f" on row {rows[-1]}" if given.shape[-2] > 1 else ""
            if column >= len(names):
                raise BoundwiseError(f"the step{place} is too long for a double. Check the stamps.")
            raise BoundwiseError(
                f"{names[column]!r} is infinite{place}. Write a missing sample as NaN."
            )

    def run_batch(self, given: Array) -> Array:
        """The records of whole logs, each from the start."""
        self._expect(LANE_GAIN * given.shape[0] * given.shape[1])
        module, records = self.module, np.empty((*given.shape[:2], *self.record_shape))
        in_lanes = self.metadata.in_lanes and len(given) > 1

        def task(first: int, last: int) -> None:
            if in_lanes:
                work = module._aligned(
                    LANES * (module.MEMORY_SIZE + module.GIVEN + self.record.size)
                )
                share = given[first:last], records[first:last]
                self.check(module._advance_batch(self.state, work, *share), given)
                return
            state, phases = module._allocate(), START | WHOLE_UPDATE | PREDICT
            for i in range(first, last):
                self.check(
                    self.kernel(state, given[i], records[i], phases, 0, self.instances), given
                )

        if in_lanes:
            first_call(
                module._advance_batch, self.state, self.record.ravel(), given[:0], records[:0]
            )
        in_parallel(task, len(given), LANES if in_lanes else 1)
        return records

    def envelope(self, instance: int, name: str, boxes: Array, unlearned: bool) -> Array:
        """From (count, arguments, 2) to (count, 2): what is known of a function on those boxes."""
        module, layout = self.module, self.metadata.memory[instance].lipschitz_models[name]
        reals = self.state[module.MEMORY_SIZE :]
        integers = reals[module.REAL_COUNT :].view(np.int32)
        enclose = self._member("enclose_on_grid" if layout.kind == "grid" else "enclose_in_pool")
        own = self.instance(instance).copy()
        if unlearned or own[memory.CONFLICT] > 0:  # After a conflict, only the pristine copy holds.
            own = own[self.metadata.live_size :]
        ends = np.empty((len(boxes), 2))
        with np.errstate(all="ignore"):
            for i, box in enumerate(boxes):
                own[layout.sample :][: box.size] = box.ravel()
                ends[i] = enclose(own, reals, integers, layout.table, layout.sample)
        return ends
