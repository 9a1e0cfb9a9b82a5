"""Decodes a log's bytes into lines, without ever waiting for more than the next line."""

import codecs
import io
from collections.abc import Iterator
from typing import IO

from ..modeling.errors import BoundwiseError

MAX_LINE = 1_000_000
_BLOCK_BYTES = 1 << 18
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # First, because it begins with the mark of UTF-16.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BY_ZERO_BYTES = {
    b"\0\1\0\1": "utf-16-le",
    b"\1\0\1\0": "utf-16-be",
    b"\0\1\1\1": "utf-32-le",
    b"\1\1\1\0": "utf-32-be",
}
WORKBOOK, PARQUET, MAT_FILE = (
    (b"PK\x03\x04",),
    (b"PAR1\x15",),
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a numpy array",
    b"\x89HDF": "an HDF5 file",
}


class Lines:
    """The lines that have arrived and are not yet used, with their line ends.

    Bytes that do not decode are kept as surrogates: they matter only in a cell that is read.
    """

    def __init__(self, stream: IO[bytes], encoding: str | None) -> None:
        self._read = getattr(stream, "read1", stream.read)
        self.live = not stream.seekable()
        self._size = 0
        if not self.live:
            start = stream.tell()
            self._size = stream.seek(0, io.SEEK_END) - start
            stream.seek(start)
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._bytes_read = 0
        self._unfinished = ""
        self._after_return = False
        self._ended = False
        self.waiting: list[str] = []
        self.used = 0

    @property
    def progress(self) -> float | None:
        return min(1.0, self._bytes_read / self._size) if self._size else None

    def drop(self, count: int) -> None:
        del self.waiting[:count]
        self.used += count

    def ahead(self, start: int) -> Iterator[str]:
        """Yield the lines of one row from `waiting[start]` on, reading more only on demand."""
        index, length = start, 0
        while index < len(self.waiting) or self.read_more():
            length += len(self.waiting[index])
            if index > start and length > MAX_LINE:
                raise _too_long(self.used + start + 1)
            yield self.waiting[index]
            index += 1

    def read_more(self) -> bool:
        """Wait for at least one more line, and return False at the end."""
        while not self._ended:
            text = self._next_text()
            if text:
                # A line is answered at its \r, so the \n of \r\n may come on its own.
                skip = self._after_return and text.startswith("\n")
                self._after_return = text.endswith("\r")
                text = text[skip:]
            lines = io.StringIO(self._unfinished + text, newline="").readlines()
            # A block is shorter than the limit, so only the line carried over can exceed it.
            if lines and len(lines[0].rstrip("\r\n")) > MAX_LINE:
                raise _too_long(self.used + len(self.waiting) + 1)
            is_cut = lines and not self._ended and not lines[-1].endswith(("\r", "\n"))
            self._unfinished = lines.pop() if is_cut else ""
            if lines:
                self.waiting += lines
                return True
        return False

    def _next_text(self) -> str:
        block = self._read(_BLOCK_BYTES)
        if self._decoder is None:
            while 0 < len(block) < 4 and b"\n" not in block and (more := self._read(_BLOCK_BYTES)):
                block += more
            self._decoder = _decoder_for(block, self._encoding)
        self._bytes_read += len(block)
        self._ended = not block
        row = self.used + len(self.waiting) + 1
        try:
            text = self._decoder.decode(block, final=self._ended)
        except UnicodeError as error:
            raise BoundwiseError(
                f"at or after row {row}: the text is cut short or in another encoding ({error})."
            ) from None
        if "\0" in text:
            row += text.count("\n", 0, text.index("\0"))
            raise BoundwiseError(
                f"row {row}: there is a zero byte, so the file is binary, damaged or in another "
                "encoding. A log is CSV, TSV, xlsx, Parquet or a MAT-file."
            )
        return text


def _too_long(row: int) -> BoundwiseError:
    return BoundwiseError(f"row {row} is longer than the limit of {MAX_LINE:,} characters.")


def _decoder_for(start: bytes, encoding: str | None) -> codecs.IncrementalDecoder:
    if start.startswith(WORKBOOK + PARQUET + MAT_FILE):
        raise BoundwiseError(
            "xlsx, Parquet and MAT-files cannot be read from a pipe. Give the file."
        )
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise BoundwiseError(f"this is {description}. Save it as a CSV or xlsx file.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    zeros = bytes(byte == 0 for byte in start[:4])
    name = marked or encoding or _BY_ZERO_BYTES.get(zeros) or "utf-8"
    try:
        "".encode(name)  # Also turns away codecs that are not for text, such as hex.
        return codecs.getincrementaldecoder(name)("surrogateescape")
    except (LookupError, UnicodeError):
        raise BoundwiseError(f"there is no text encoding named {name!r}.") from None
