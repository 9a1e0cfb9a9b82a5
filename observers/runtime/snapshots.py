"""Saves a running observer and restores it, in the format of docs/saved-observers.md.

Everything is stored under the name of what it encloses, so that a file outlives the design and
the memory layout that wrote it. Whatever a file does not name is taken to be unknown.
"""

from __future__ import annotations

import io
import json
import os
import stat
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...codegen.files import replacing
from ...codegen.ir.metadata import HistoryLayout, LipschitzLayout
from ...codegen.kernels import memory
from ...codegen.kernels.history import BIG, HUGE
from ...modeling.arithmetic.primitives import Interval
from ...modeling.arrays import Array
from ...modeling.errors import BoundwiseError
from ...modeling.expressions.digests import digest_of
from .engine import Engine
from .saved_sets import restore_part, save_part

Entry = Mapping[str, Any]

FORMAT = 1
MANIFEST, NUMBERS = "manifest.json", "numbers.f64"

_COUNTERS = {"clock": memory.CLOCK, "age": memory.AGE, "epoch": memory.EPOCH}
_GENERAL_CAUSES = {
    memory.RELAYED: "relayed",
    memory.NEIGHBOURS: "neighbours",
    memory.LAST_MODE: "last mode",
}


class Phase(NamedTuple):
    """Where in its step an observer stands, which its memory does not say."""

    updated: bool  # Between `update` and `predict`.
    late_conflict: Array | None  # Found in `predict`, and still to be flagged on the next row.


def save(engine: Engine, phase: Phase, path: str | os.PathLike[str]) -> None:
    archive = to_bytes(engine, phase)
    with replacing(path, "wb") as file:
        file.write(archive)
        file.flush()
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            os.fsync(file.fileno())


def restore(engine: Engine, path: str | os.PathLike[str]) -> Phase:
    shown = repr(os.fspath(path))
    try:
        with open(path, "rb") as file:
            archive = file.read()
    except OSError as error:
        raise BoundwiseError(f"cannot read {shown}: {error.strerror}.") from None
    return from_bytes(engine, archive, shown)


def to_bytes(engine: Engine, phase: Phase) -> bytes:
    metadata, writer, late = engine.metadata, _Writer(engine), phase.late_conflict
    manifest = {
        "format": FORMAT,
        "name": metadata.name,
        "model": metadata.digest,
        "kind": metadata.kind,
        "design": _design_digest(engine),
        "updated": phase.updated,
        "allowance": engine.relation_error,
        "late_fault": None if late is None else writer.conflict(late),
        "units": {name: writer.instance(i) for i, name in enumerate(_instance_names(engine))},
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        # A bare ZipInfo has a fixed date, so equal observers give equal files.
        for name, body in ((MANIFEST, json.dumps(manifest).encode()), (NUMBERS, writer.numbers)):
            members.writestr(zipfile.ZipInfo(name), bytes(body), zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def from_bytes(engine: Engine, archive: bytes, shown: str) -> Phase:
    """`shown` names the archive in a refusal."""
    manifest, numbers = _read(archive, shown)
    try:
        _check_identity(engine, manifest, shown)
        reader = _Reader(engine, manifest, numbers)
        memories = [reader.instance(i, name) for i, name in enumerate(_instance_names(engine))]
        late = manifest["late_fault"] and reader.conflict(manifest["late_fault"])
    except BoundwiseError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(shown) from error

    for i, restored in enumerate(memories):
        engine.instance(i)[:] = restored
    engine.given[:] = np.nan
    engine.advance(memory.REPORT | memory.FUSE)  # `predict` asks if this row was flagged already.
    return Phase(reader.updated, late)


def _read(archive: bytes, shown: str) -> tuple[Entry, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as members:
            manifest = json.loads(members.read(MANIFEST))
            version = manifest["format"]
            if version == FORMAT:
                return manifest, np.frombuffer(members.read(NUMBERS), dtype="<f8")
    except Exception as error:  # Each decompressor that a damaged header may name has its own.
        raise _damaged(shown) from error
    if type(version) is not int or version < FORMAT:
        raise _damaged(shown)
    raise BoundwiseError(
        f"{shown} has the format {version}, which is newer than this Boundwise's {FORMAT}. "
        "Upgrade Boundwise."
    )


def _damaged(shown: str) -> BoundwiseError:
    return BoundwiseError(
        f"{shown} is not a whole saved observer: it is truncated, corrupt, or another kind of file."
    )


def _check_identity(engine: Engine, manifest: Entry, shown: str) -> None:
    metadata = engine.metadata
    if manifest["model"] != metadata.digest:
        same_name = manifest["name"] == metadata.name
        other = "another version of" if same_name else f"{manifest['name']!r}, not from"
        raise BoundwiseError(
            f"{shown} was saved from {other} the model {metadata.name!r}. Its bounds hold only "
            "for the same equations, ranges and samples."
        )
    saved, own = (manifest["kind"], [*manifest["units"]]), (metadata.kind, _instance_names(engine))
    if saved != own:
        first, second = (
            f"agent {names[0]!r}" if kind == "agent" else f"the whole {kind}"
            for kind, names in (saved, own)
        )
        raise BoundwiseError(f"{shown} was saved from {first}, but this observer is {second}.")


def _instance_names(engine: Engine) -> list[str]:
    return [str(name) for name in engine.metadata.instances] or [""]


def _design_digest(engine: Engine) -> str:
    """The module's name holds a digest of its text."""
    return digest_of((engine.module.__name__, engine.module.ABOUT["memory"]))


def _frames(live: Array, history: HistoryLayout) -> Array:
    """A view of both copies of the ring, by frame, signal, and middle or radius."""
    ring = live[history.start :][: 2 * history.span]
    return ring.reshape(-1, max(len(history.signals), 1), 2)


class _Writer:
    def __init__(self, engine: Engine) -> None:
        self._engine, self.numbers = engine, bytearray()

    def _put(self, values: ArrayLike) -> list[int]:
        start, array = len(self.numbers) // 8, np.asarray(values, dtype="<f8")
        self.numbers += array.tobytes()
        return [start, array.size]

    def conflict(self, conflict: Array) -> Entry:
        general = _GENERAL_CAUSES.get(conflict[1])
        cause = [general, ""] if general else self._engine.metadata.causes[int(conflict[1])]
        return {"excess": self._put(conflict[0]), "suspect": cause}

    def instance(self, i: int) -> Entry:
        live, layout = self._engine.instance(i), self._engine.metadata.memory[i]
        counters: dict[str, Any] = {name: int(live[at]) for name, at in _COUNTERS.items()}
        if time_slot := self._engine.metadata.time_slot:
            counters["time"] = self._put(live[time_slot : time_slot + 2])
        if live[memory.CONFLICT] > 0:  # All else is suspect, and will never be read.
            return {**counters, "fault": self.conflict(live[memory.CONFLICT :])}
        frames = _frames(live, layout.history)
        frames = frames[int(live[memory.HEAD]) // (2 * frames.shape[1]) :].copy()
        frames[frames[..., 1] >= HUGE] = 0.0, np.inf
        return {
            **counters,
            "fault": None,
            "slots": {name: self._put(live[at : at + 2]) for name, at in layout.slots.items()},
            "history": [
                [name, self._put(frames[: depth + 1, j])]
                for j, (name, depth) in enumerate(layout.history.signals)
            ],
            "sets": [save_part(live, part, self._put) for part in layout.sets],
            "stores": {
                name: {
                    "kind": model.kind,
                    "geometry": self._put(model.geometry),
                    "contents": self._put(live[model.start :][: model.size]),
                }
                for name, model in layout.lipschitz_models.items()
            },
        }


class _Reader:
    """Builds each instance's memory aside, so that a refusal leaves the observer as it was."""

    def __init__(self, engine: Engine, manifest: Entry, numbers: Array) -> None:
        self._engine, self._manifest, self._numbers = engine, manifest, numbers
        self._same_design = manifest["design"] == _design_digest(engine)
        self.updated = manifest["updated"]
        _require(type(self.updated) is bool and not np.isnan(numbers).any())

    def _take(self, place: Sequence[int]) -> Array:
        start, count = place
        _require(0 <= start <= start + count <= len(self._numbers))
        return self._numbers[start : start + count].astype(float)

    def conflict(self, saved: Entry) -> Array:
        (excess,), (kind, name) = self._take(saved["excess"]), saved["suspect"]
        _require(excess > 0)
        causes = {tuple(cause): float(i) for i, cause in enumerate(self._engine.metadata.causes)}
        causes |= {(general, ""): number for number, general in _GENERAL_CAUSES.items()}
        # Another design may make other checks. A state is the vaguest cause, and all have it.
        vague = causes["state", self._engine.metadata.states[0]]
        return np.array([excess, causes.get((kind, name), vague)])

    def instance(self, i: int, name: str) -> Array:
        size, layout = self._engine.metadata.live_size, self._engine.metadata.memory[i]
        saved, pristine = self._manifest["units"][name], self._engine.instance(i)[size : 2 * size]
        whole = self._engine.instance(i).copy()
        live = whole[:size]
        live[:] = pristine
        for counter, at in _COUNTERS.items():
            _require(type(saved[counter]) is int and 0 <= saved[counter] < 2**53)
            live[at] = saved[counter]
        if time_slot := self._engine.metadata.time_slot:
            low, high = whole[time_slot : time_slot + 2] = self._take(saved["time"])
            _require(low <= high)
        if saved["fault"] is not None:
            live[memory.CONFLICT : memory.CONFLICT + 2] = self.conflict(saved["fault"])
            return whole

        # A restart leaves zeros in the slots that it will write first, but we may be in mid-step.
        live[memory.SLOTS :].reshape(-1, 2)[:] = -np.inf, np.inf
        for slot, at in layout.slots.items():
            # Another design may report an unknown input with another delay.
            if slot in saved["slots"] and (self._same_design or not slot.startswith("reported ")):
                live[at : at + 2] = self._interval(saved, slot)
        for parameter in self._engine.metadata.parameters:
            at = layout.slots[slot := f"reported {parameter}"]
            live[at : at + 2] = (
                self._interval(saved, slot) if slot in saved["slots"] else pristine[at : at + 2]
            )
        self._fill_history(_frames(live, layout.history), layout.history, saved["history"])
        for function, model in layout.lipschitz_models.items():
            part, old = slice(model.start, model.start + model.size), saved["stores"]
            live[part] = pristine[part]
            if function in old and self._is_alike(old[function], model):
                live[part] = self._take(old[function]["contents"]).reshape(model.size)
        for set_layout in layout.sets:
            restore_part(whole, set_layout, saved.get("sets", ()), self._take)
        return whole

    def _interval(self, saved: Entry, slot: str) -> Interval:
        low, high = self._take(saved["slots"][slot])
        _require(low <= high or not self.updated)  # The next update flags an empty prediction.
        return low, high

    def _is_alike(self, saved: Entry, model: LipschitzLayout) -> bool:
        geometry = self._take(saved["geometry"]).tolist()
        return bool(saved["kind"] == model.kind and geometry == list(model.geometry))

    def _fill_history(self, ring: Array, history: HistoryLayout, saved: Sequence[Any]) -> None:
        frames, copies = np.split(ring, 2)
        frames[:] = 0.0, HUGE
        # Signals of one name enclose the same thing, but not always with the same bits.
        by_name = defaultdict(list)
        for name, place in saved:
            by_name[name].append(place)
        for j, (name, depth) in enumerate(history.signals):
            if places := by_name[name]:
                past = self._past(places.pop(0) if len(places) > 1 else places[0])[: depth + 1]
                frames[: len(past), j] = past
        if self.updated and not self._same_design:
            frames[:1] = 0.0, HUGE  # It is half written, and another design writes other halves.
        copies[:] = frames

    def _past(self, place: Sequence[int]) -> Array:
        past, allowance = self._take(place).reshape(-1, 2), self._engine.relation_error
        _require(bool((past[:, 1] >= 0).all()))
        past[(abs(past[:, 0]) >= BIG) | (past[:, 1] >= 2 * BIG)] = 0.0, HUGE
        if self._manifest["allowance"] < allowance:
            past[:, 1] = np.nextafter(past[:, 1] + allowance * abs(past[:, 0]), HUGE)
        return past


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("a value is out of its range")
