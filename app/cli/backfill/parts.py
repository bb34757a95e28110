"""The files, divided into parts that one task reads: whole files, or row groups of Parquet ones."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from app.cli.client import CommandError
from app.cli.findings import described
from app.formats.arrow import row_groups
from app.formats.options import Format
from app.formats.streams import GZIP
from learners.errors import InputError

_CELLS_PER_BYTE, _GZIP_RATIO = 0.3, 5
_FEWEST_CELLS, _MOST_CELLS = 2**18, 2**24
_PARTS_PER_WORKER = 8


class File(NamedTuple):
    number: int
    name: str
    """As the user gave it."""
    path: str
    """Absolute, as a worker has a folder of its own."""


class Piece(NamedTuple):
    """A file, or consecutive row groups of one. `cells` is a guess at how much work it is."""

    file: File
    file_bytes: int
    cells: int
    groups: range | None = None
    first_row: int = 0


Part = list[Piece]


def files_of(names: Sequence[str]) -> list[File]:
    if "-" in names:
        raise CommandError("--dask takes files, not standard input: the workers read them themselves")
    return [File(number, name, os.path.realpath(name)) for number, name in enumerate(names)]


@contextmanager
def opened(file: File) -> Iterator[BinaryIO]:
    """On a worker. Whatever goes wrong with the file is told with its name."""
    try:
        if not stat.S_ISREG(Path(file.path).stat().st_mode):
            raise CommandError(f"{file.name}: --dask takes files, not folders or pipes")
        with Path(file.path).open("rb") as stream:
            yield stream
    except OSError as error:
        reason = error.strerror or error
        raise CommandError(f"{file.name}: {reason} (every worker reads it as {file.path})") from None
    except InputError as error:
        raise CommandError(described(error, file.name)) from None


def survey(file: File, format: Format | None) -> list[Piece]:
    """A task."""
    with opened(file) as stream:
        size, start = os.fstat(stream.fileno()).st_size, stream.read(4)
        pieces, first_row = [], 0
        if start == b"PAR1" and format in (None, "parquet"):
            for group, (n_rows, cells) in enumerate(row_groups(stream)):
                pieces.append(Piece(file, size, cells, range(group, group + 1), first_row))
                first_row += n_rows
    cells = int(size * _CELLS_PER_BYTE * (_GZIP_RATIO if start.startswith(GZIP) else 1))
    return pieces or [Piece(file, size, cells)]


def parts_of(pieces: Sequence[Piece], k: int) -> list[Part]:
    """Neighbours are joined until they are worth a task, while enough parts remain for all the workers."""
    even = sum(piece.cells for piece in pieces) // (k * _PARTS_PER_WORKER)
    room = min(max(even, _FEWEST_CELLS), _MOST_CELLS)
    parts: list[Part] = []
    held = 0
    for piece in pieces:
        if not parts or held + piece.cells > room:
            parts.append([])
            held = 0
        held += piece.cells
        if parts[-1] and (last := parts[-1][-1]).file == piece.file and last.groups and piece.groups:
            groups = range(last.groups.start, piece.groups.stop)
            parts[-1][-1] = last._replace(cells=last.cells + piece.cells, groups=groups)
        else:
            parts[-1].append(piece)
    return parts
