"""Byte streams: a look at their start, and gzip."""

import gzip
import io
import zlib
from typing import TYPE_CHECKING, BinaryIO, cast

from app.formats.errors import ReadError, TooLarge, UnsupportedFormat
from app.formats.options import BodyLimits
from app.formats.pipe import Pipe

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook that is old or has a password; save it as plain xlsx or CSV",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it, or use zip or gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
}


def peek(stream: BinaryIO, size: int) -> tuple[bytes, BinaryIO]:
    """The next bytes, and a stream that still has them to give. A pipe may give just its first line."""
    if isinstance(stream, Pipe):
        return stream.look(size), stream
    start = stream.read(size)
    if stream.seekable():
        stream.seek(-len(start), io.SEEK_CUR)
        return start, stream
    return start, io.BufferedReader(_Rejoined(start, stream))


def unpacked(stream: BinaryIO, limits: BodyLimits | None) -> BinaryIO:
    """The stream, without gzip if it starts as gzip does."""
    start, stream = peek(stream, 8)
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise UnsupportedFormat(f"the input is {what}")
    return io.BufferedReader(_Gunzipped(stream, limits)) if start.startswith(GZIP) else stream


def check_size(size: int, limits: BodyLimits | None) -> None:
    if limits and size > limits.body_bytes:
        raise TooLarge(
            f"the body, once decompressed, is larger than the max_body_bytes limit of {limits.body_bytes}; "
            "send it in parts, as `sparsestream learn` does"
        )


def check_rows(n_rows: int, limits: BodyLimits | None) -> None:
    if limits and n_rows > limits.rows:
        raise TooLarge(
            f"the body has more rows than the max_rows limit of {limits.rows}; "
            "send it in parts, as `sparsestream learn` does"
        )


class _Rejoined(io.RawIOBase):
    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), cast(io.BufferedIOBase, rest)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        return self._start.readinto(buffer) or self._rest.readinto(buffer)


class _Gunzipped(io.RawIOBase):
    def __init__(self, stream: BinaryIO, limits: BodyLimits | None) -> None:
        self._file, self._limits = gzip.GzipFile(fileobj=stream, mode="rb"), limits

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            size = self._file.readinto(buffer)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ReadError(f"the gzip data is damaged or cut short: {error}") from None
        check_size(self._file.tell(), self._limits)
        return size
