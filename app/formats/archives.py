"""Zip: an archive of one file, or a workbook."""

import io
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, TYPE_CHECKING, BinaryIO, NamedTuple, cast

from app.formats.errors import ReadError, TooLarge, UnsupportedFormat
from app.formats.options import BodyLimits
from app.formats.streams import check_size
from learners.errors import InputError, quoted

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ENTRY = b"PK\x01\x02"
_MOST_ENTRIES = 20_000
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin"}
_ODS_PARTS = {"mimetype", "content.xml"}
_LITTER = {".ds_store", "thumbs.db", "desktop.ini"}


class Member(NamedTuple):
    stream: BinaryIO
    name: str


class Workbook(NamedTuple):
    """`size` is what its parts say that they unpack to."""

    data: bytes
    size: int


@contextmanager
def unzipped(stream: BinaryIO, limits: BodyLimits | None) -> Iterator[Member | Workbook]:
    with ExitStack() as stack:
        source: IO[bytes] = stream
        if limits:
            source = io.BytesIO(data := stream.read())
            if data.count(_ENTRY) > _MOST_ENTRIES:
                raise TooLarge(f"the zip archive has over {_MOST_ENTRIES} entries; send one file")
        elif not stream.seekable():
            source = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, source)
        with _refusing():
            archive = stack.enter_context(zipfile.ZipFile(source))
        files = [entry for entry in archive.infolist() if not _is_litter(entry.filename)]
        check_size(size := sum(entry.file_size for entry in files), limits)
        names = {entry.filename.replace("\\", "/").lower() for entry in files}
        if names & _WORKBOOK_PARTS or names >= _ODS_PARTS:
            source.seek(0)
            yield Workbook(source.read(), size)
            return
        entry = _only(files)
        with _refusing():
            member = stack.enter_context(archive.open(entry))
        yield Member(io.BufferedReader(_Checked(member)), entry.filename)


def _only(files: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    if not files:
        raise ReadError("the zip archive holds no file")
    if len(files) > 1:
        names = quoted([entry.filename for entry in files[:10]], 200)
        raise ReadError(f"the zip archive holds {len(files)} files, {names}; unpack it, or zip only one")
    (entry,) = files
    if entry.flag_bits & 1:
        raise UnsupportedFormat("the zip archive has a password; unpack it first")
    # Python unpacks the other methods without a bound on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "zstd"}.get(
            entry.compress_type, "a rare method"
        )
        raise UnsupportedFormat(f"the zip archive is compressed with {method}; unpack it, or use Deflate")
    return entry


def _is_litter(name: str) -> bool:
    """Folders, and what macOS and Windows add to them."""
    path = PurePosixPath(name.replace("\\", "/").lower())
    return name.endswith(("/", "\\")) or path.name in _LITTER or path.name.startswith("._")


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        struct.error,
        EOFError,
        OSError,
        ValueError,
        OverflowError,
        RuntimeError,
    ) as error:
        raise ReadError(
            f"the zip archive or Excel workbook is damaged or cut short: {quoted(str(error), 200)}"
        ) from None


class _Checked(io.RawIOBase):
    """A member gives no more bytes than the archive says that it has."""

    def __init__(self, member: IO[bytes]) -> None:
        self._member = cast(io.BufferedIOBase, member)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        with _refusing():
            return self._member.readinto(buffer)
