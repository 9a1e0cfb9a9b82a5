"""Reads a log from a MAT-file: through scipy up to version 7, and through h5py from 7.3.

Each vector is a column, under its variable's or field's name. A matrix M gives M(:,1) and so on.
"""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from ..modeling.errors import BoundwiseError, listing
from .blocks import Block
from .columns import CLOCK_NAMES, TEMPERATURE, Layout, Mismatch, Wanted, clock_name
from .tables import Part, layout_of, table_blocks

_CELLS_AT_ONCE = 1 << 18
_DEEPEST = 8  # Of structs in structs, which in HDF5 may link in a circle.

# By path, a 2-D array that may still be on disk; or None for an object that only MATLAB can read.
Variables = Iterator[tuple[str, Any]]


def read_mat_file(stream: IO[bytes], wanted: Wanted, cleanup: ExitStack) -> Iterator[Block]:
    start = stream.tell()
    is_hdf5 = stream.read(10) == b"MATLAB 7.3"
    stream.seek(start)
    with _library_errors():
        variables = dict(_of_hdf5(stream, cleanup) if is_hdf5 else _of_scipy(stream))
    objects = [path for path, array in variables.items() if array is None]
    advice = (
        f"Only MATLAB can read the tables, dates and other objects in {listing(objects)}. Save "
        "their numbers as plain vectors, or use writetable or parquetwrite."
    )
    columns = _columns({p: a for p, a in variables.items() if a is not None}, is_hdf5)
    try:
        layout = layout_of(list(columns), wanted)
    except Mismatch as mismatch:
        raise BoundwiseError(mismatch, f" {advice}" if objects else "") from None
    if objects and layout.stamps is None and wanted.stamps_key is None:
        wanted.voice.warn(f"no time stamps were found. {advice}")
    vectors = list(columns.values())
    lengths = {layout.headers[index]: len(vectors[index]) for index in layout.used}
    if len(set(lengths.values())) > 1:
        raise BoundwiseError(f"the vectors differ in length: {lengths}. Save one log to each file.")
    rows = max(lengths.values(), default=0)
    _refuse_other_clocks(layout, vectors, wanted)
    yield from table_blocks(layout, _parts(vectors, rows), wanted, first_row=1)


class _Vector:
    """A row or a column of a matrix, or a stretch of one, which is read only when it is needed."""

    def __init__(
        self, struct: str, matrix: Any, axis: int, index: int, rows: slice = slice(None)
    ) -> None:
        self.struct = struct  # The path of the one that holds it, with a final dot; or empty.
        self._matrix, self._axis, self._index, self._rows = matrix, axis, index, rows

    def __len__(self) -> int:
        return len(range(self._matrix.shape[self._axis])[self._rows])

    def __getitem__(self, rows: slice) -> "_Vector":
        return _Vector(self.struct, self._matrix, self._axis, self._index, rows)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        with _library_errors():
            where = (self._index, self._rows) if self._axis else (self._rows, self._index)
            return np.asarray(self._matrix[where], dtype)


def _refuse_other_clocks(layout: Layout, vectors: list[_Vector], wanted: Wanted) -> None:
    """A signal belongs to the clock in its own struct, or else in the nearest one around that."""
    if layout.stamps is None or layout.has_chosen_stamps or layout.counts_steps:
        return
    stamps, clocks = vectors[layout.stamps], []
    for index, (header, vector) in enumerate(zip(layout.headers, vectors, strict=True)):
        field = header.rpartition(".")[2]
        is_clock = clock_name(field) in CLOCK_NAMES and field != TEMPERATURE
        if is_clock and index not in layout.used and vector.struct != stamps.struct:
            clocks.append((-len(vector.struct), CLOCK_NAMES.index(clock_name(field)), index))
    clocks = sorted([*clocks, (-len(stamps.struct), 0, layout.stamps)])
    for signal in layout.signals:
        around = (i for *_, i in clocks if vectors[signal].struct.startswith(vectors[i].struct))
        own = next(around, layout.stamps)
        if own != layout.stamps and not _are_equal(vectors[own], stamps):
            name, clock, taken = (layout.name(index) for index in (signal, own, layout.stamps))
            raise BoundwiseError(
                f"{name!r} is saved beside the stamps {clock!r}, which differ from {taken!r}. Save "
                "the signals of each clock to a file of their own. If they all have one clock, "
                "choose it, as with ",
                *wanted.choose_stamps(clock),
                ".",
            )


def _are_equal(first: _Vector, second: _Vector) -> bool:
    parts = _parts([first, second], len(first))
    return len(first) == len(second) and all(np.array_equal(*part.columns) for part in parts)


def _parts(vectors: list[_Vector], rows: int) -> Iterator[Part]:
    size = max(256, _CELLS_AT_ONCE // max(len(vectors), 4))
    for start in range(0, rows, size):
        end = min(start + size, rows)
        yield Part([v[start:end] if len(v) == rows else () for v in vectors], end / rows)


def _columns(matrices: dict[str, Any], is_transposed: bool) -> dict[str, _Vector]:
    # Beside vectors, a scalar is a setting, even if it is called T.
    matrices = {path: matrix for path, matrix in matrices.items() if matrix.size > 1} or matrices
    lengths = {matrix.size for matrix in matrices.values() if 1 in matrix.shape}
    fields = Counter(path.rpartition(".")[2] for path in matrices)
    columns = {}
    for path, matrix in matrices.items():
        name = field if fields[field := path.rpartition(".")[2]] == 1 else path
        down = int(is_transposed)
        # Time runs along the side that is as long as the vectors, or else the longer one.
        axis = max((down, 1 - down), key=lambda a: (matrix.shape[a] in lengths, matrix.shape[a]))
        count = matrix.shape[1 - axis]
        for i in range(count):
            label = f"{name}(:,{i + 1})" if axis == down else f"{name}({i + 1},:)"
            columns[name if count == 1 else label] = _Vector(
                path.removesuffix(field), matrix, axis, i
            )
    return columns


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Duplicate variable name .None.")  # Of objects.
            yield
    except (BoundwiseError, MemoryError):
        raise
    except Exception as error:  # A damaged file surfaces as anything from zlib, numpy or HDF5.
        raise BoundwiseError(f"this is not a readable MAT-file ({error}).") from error


def _of_scipy(stream: IO[bytes]) -> Variables:
    from scipy.io import loadmat, matlab

    def within(path: str, value: Any) -> Variables:
        if isinstance(value, matlab.MatlabOpaque):
            yield (value[0][0].decode("latin-1") or path) if path == "None" else path, None
        elif isinstance(value, matlab.MatlabObject):
            yield path, None
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from within(f"{path}.{field}", value.flat[0][field])
        elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufc":
            yield path, value

    for name, value in loadmat(stream).items():
        if not name.startswith("__"):
            yield from within(name, value)


def _of_hdf5(stream: IO[bytes], cleanup: ExitStack) -> Variables:
    try:
        import h5py
    except ImportError:
        raise BoundwiseError(
            "MAT-files of version 7.3 are read through h5py. Install it with: pip install h5py "
            "(the extra 'hdf5'). Or save the log with -v7."
        ) from None

    def within(prefix: str, group: Any) -> Variables:
        for name in group:
            # A link could lead into another file.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item, path = group[name], prefix + name
            is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
            if "MATLAB_object_decode" in item.attrs:
                yield path, None
            elif is_text or {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
                continue
            elif isinstance(item, h5py.Group):
                yield from within(f"{path}.", item) if path.count(".") < _DEEPEST else ()
            elif item.ndim == 2 and item.dtype.kind in "biuf":
                yield path, item

    return within("", cleanup.enter_context(h5py.File(stream, "r")))
