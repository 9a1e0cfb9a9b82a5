"""Reads small logs that a test has written as text."""

import io

import numpy as np

from boundwise.logs.reader import read_log


class Pipe(io.RawIOBase):
    """Hands over one piece per read, and counts the reads."""

    def __init__(self, pieces):
        self.pieces = iter(pieces)
        self.reads = 0

    def read(self, size=-1):
        self.reads += 1
        return next(self.pieces, b"")


def rows_of(source, dt, outputs=("y",), inputs=(), *, gaps=False, **options):
    """The stamps, or None, and the rows of outputs and inputs. A list holds several logs."""

    def stream(one):
        return io.BytesIO(one.encode()) if isinstance(one, str) else one

    source = list(map(stream, source)) if isinstance(source, list) else stream(source)
    chunks = list(read_log(source, outputs=outputs, inputs=inputs, dt=dt, **options))
    kept = np.concatenate([chunk.present | gaps for chunk in chunks])
    values = np.concatenate([np.hstack([chunk.y, chunk.u]) for chunk in chunks])[kept]
    rows = [[None if np.isnan(value) else value for value in row] for row in values.tolist()]
    if chunks[0].time is None:
        return None, rows
    return np.concatenate([chunk.time for chunk in chunks])[kept].tolist(), rows
