"""A network's agents spread over MPI ranks, with the same bits as in one process.

Rank 0 leads: it designs, reads and writes. It sends the others the observer's tapes and module, and
then the log a stretch at a time. Each rank steps its own agents and swaps messages only with the
ranks of their neighbours; once a step, all agree on whether there was a conflict. A rank that fails
keeps swapping to the end of the stretch, so that none waits for it, and then reports to the leader in
place of its bounds.
"""

import os
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, repeat
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from ..codegen.files import replacing
from ..codegen.kernels.memory import ALARM, COMMIT, FUSE, GATHER, PREDICT, REPORT, SEND, UPDATE
from ..codegen.machine.taped import observer_from
from ..modeling.arrays import Array
from ..modeling.errors import BoundwiseError
from ..observer import Observer
from ..observers.runtime.engine import Engine
from ..results.records import CAUSE, EXCESS, FIRST_INSTANCE, INSTANCES, WHOLE

Code = tuple[dict[str, Any], str]  # The tapes, and the module for a rank that cannot run those.

LEADER = 0
EAGER_SECONDS = 0.01  # A rank that has waited this long starts to sleep between its looks.
NAP_SECONDS = 0.001


class Ranks:
    """This process among the others. The leader's leaving the context releases the rest."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):  # The latter is mpi4py without an MPI library.
            raise BoundwiseError(
                "--mpi needs mpi4py and an MPI library. Install both with: pip install mpi4py mpich"
            ) from None
        self._world = MPI.COMM_WORLD
        self.leads = self._world.rank == LEADER
        self._others_wait = False  # Whether they wait for this rank in the middle of a task.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._others_wait:  # Only a signal or a failure of MPI itself leads here.
            self._world.Abort(128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 2)
        elif self.leads:
            self._broadcast(None)

    def lead(self, source: str, observer: Observer) -> Callable[[Array], Array]:
        """Start every rank on the module, and return a function from rows to their records."""
        engine = observer._engine
        self._have_done((engine.module.to_plain(), source))

        def advance(given: Array) -> Array:
            records = np.zeros((len(given), *engine.record_shape))
            records[:, INSTANCES] = np.concatenate(self._have_done(given), axis=1)
            engine.advance_some(FUSE, given, records, 0, 0)
            return records

        return advance

    def follow(self) -> None:
        """Do the leader's tasks until it has no more."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the leader too.
        self._others_wait = True
        while (task := self._broadcast(None)) is not None:
            self._do(task)
        self._others_wait = False

    @contextmanager
    def replacing(self, path: str) -> Iterator[IO[str]]:
        """Like `files.replacing`, but nameless until the end: mpiexec kills without warning."""
        if os.path.exists(path) and not os.path.isfile(path):
            with replacing(path) as file:
                yield file
            return
        folder = os.path.dirname(os.path.realpath(path))
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=folder) as spool:
            yield spool
            spool.seek(0)
            with replacing(path) as file:
                shutil.copyfileobj(spool, file)

    def _have_done(self, task: Code | Array) -> list[Any]:
        self._others_wait = True
        self._broadcast(task)
        results = self._do(task)
        self._others_wait = False
        for rank, result in enumerate(results):
            if isinstance(result, str):
                raise BoundwiseError(f"on rank {rank}: {result}")
        return results

    def _do(self, task: Code | Array) -> Any:
        """Load a module or run some rows. The leader gets each rank's result, or its failure."""
        result: Array | str | None = None
        try:
            if isinstance(task, tuple):
                self._share = Share(Engine(observer_from(*task)), self._world)
            else:
                result = self._share.advance(task)
        except Exception as error:
            named = not isinstance(error, BoundwiseError)
            result = f"{type(error).__name__}: " * named + str(error)
        _wait([self._world.Ibarrier()])
        return self._world.gather(result, LEADER)

    def _broadcast(self, task: Code | Array | None) -> Any:
        _wait([self._world.Ibarrier()])
        return self._world.bcast(task, LEADER)


class Share:
    """One rank's agents, which are consecutive. With more ranks than agents, some have none."""

    def __init__(self, engine: Engine, world: Any) -> None:
        from mpi4py import MPI

        self._engine, self._world, self._maximum = engine, world, MPI.MAX
        edges = [engine.instances * rank // world.size for rank in range(world.size + 1)]
        shares = [range(*ends) for ends in zip(edges, edges[1:], strict=False)]
        self._own = own = shares[world.rank]
        self._own_records = slice(FIRST_INSTANCE + own.start, FIRST_INSTANCE + own.stop)
        self._rounds = min(engine.metadata.rounds, engine.instances)
        # By neighbouring rank: where its messages lie in the engine's state.
        self._outgoing: dict[int, NDArray[np.int64]] = {}
        self._incoming: dict[int, NDArray[np.int64]] = {}
        for rank, theirs in enumerate(shares):
            if rank != world.rank:
                if len(places := self._outboxes(self._own, theirs)):
                    self._outgoing[rank] = places
                if len(places := self._outboxes(theirs, self._own)):
                    self._incoming[rank] = places

    def advance(self, given: Array) -> Array:
        """The output records of this rank's agents for those rows."""
        engine, own = self._engine, self._own
        mine = engine.record[0, self._own_records]
        # Every rank must take part in all of these, in this order.
        meetings = chain.from_iterable(
            repeat([*[self._swap] * self._rounds, self._vote], len(given))
        )
        try:
            records = np.empty((len(given), *mine.shape))
            for k in range(len(given)):
                row = given[k : k + 1], engine.record, own.start, own.stop
                engine.advance_some(UPDATE, *row)
                for _ in range(self._rounds):
                    engine.advance_some(SEND, *row)
                    next(meetings)()
                    engine.advance_some(GATHER, *row)
                engine.advance_some(COMMIT | REPORT, *row)
                records[k] = mine
                next(meetings)()
                engine.advance_some(ALARM | PREDICT, *row)
            return records
        except Exception:
            for meet in meetings:
                meet()
            raise

    def _vote(self) -> None:
        """Learn whether the agents' intersection has a conflict, on which every agent restarts."""
        records, count = self._engine.record[0], self._engine.metadata.record_intervals
        if self._engine.metadata.angles:  # No maximum intersects arcs, so each rank fuses them all.
            ballot = np.full_like(records, -np.inf)
            ballot[self._own_records] = records[self._own_records]
            _wait([self._world.Iallreduce(ballot, records, self._maximum)])
            self._engine.advance(FUSE)
            return
        # One maximum finds the greatest lower ends, the least upper ends and the greatest excess.
        signs = np.repeat([1.0, -1.0, 1.0], [count, count, 1])
        ballot = (records[self._own_records, :CAUSE] * signs).max(axis=0, initial=-np.inf)
        result = np.empty_like(ballot)
        _wait([self._world.Iallreduce(ballot, result, self._maximum)])
        records[WHOLE, EXCESS] = result[-1] > 0 or (result[:count] > -result[count:-1]).any()

    def _outboxes(self, speakers: range, listeners: range) -> NDArray[np.int64]:
        metadata = self._engine.metadata
        heard = sorted({i for agent in listeners for i in metadata.hears[agent] if i in speakers})
        starts = np.array(heard, dtype=np.int64) * metadata.instance_size + metadata.outbox
        return (starts[:, None] + np.arange(metadata.message_size)).ravel()

    def _swap(self) -> None:
        state, world = self._engine.state, self._world
        sent = {rank: state[places] for rank, places in self._outgoing.items()}
        received = {rank: np.empty(len(places)) for rank, places in self._incoming.items()}
        requests = [world.Irecv(buffer, rank) for rank, buffer in received.items()]
        _wait(requests + [world.Isend(buffer, rank) for rank, buffer in sent.items()])
        for rank, buffer in received.items():
            state[self._incoming[rank]] = buffer


def _wait(requests: Sequence[Any]) -> None:
    """MPI's own wait spins, which starves the awaited rank where there are fewer cores than ranks."""
    since = time.monotonic()
    for request in requests:
        while not request.Test():
            if time.monotonic() - since < EAGER_SECONDS and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(NAP_SECONDS)
