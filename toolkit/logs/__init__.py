"""Logs in and bounds out.

A file becomes rows of cells (`delimited` over `lines`, or `sheets`), under a header that
`header` finds and `columns` matches. `reader` turns the cells into `numbers` and `dates`, and
`clock` puts each row on its step. `frames` joins that path at the columns.
"""

from boundwise.logs.chunk import Chunk
from boundwise.logs.frames import read_frame
from boundwise.logs.reader import read_log
from boundwise.logs.writer import TableWriter

__all__ = ["Chunk", "TableWriter", "read_frame", "read_log"]
