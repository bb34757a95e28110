"""A workbook's sheet, read as the CSV that it would be saved as."""

import io
import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from app.formats.archives import Workbook
from app.formats.delimited import read_delimited
from app.formats.errors import ReadError, TooLarge, option
from app.formats.options import BodyLimits
from app.formats.rows import Reading, Runs
from app.formats.streams import check_size
from learners.errors import quoted

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_PROGRAM = Path(__file__).with_name("sheet_to_csv.py")
# What a sheet may take grows with its XML, in which a cell that holds something has some thirty bytes.
_MEMORY, _MEMORY_PER_BYTE = 2**29, 16
_SECONDS, _BYTES_PER_SECOND = 10, 2**19
_CELLS, _CELLS_PER_BYTE = 2**22, 1
_AT_ONCE = threading.Semaphore(2)
_ADVICE = "clear any stray cell far from the table, or save the sheet as CSV"


def read_workbook(workbook: Workbook, reading: Reading) -> Runs:
    request = {
        "sheet": reading.options.sheet,
        "decimal_comma": reading.options.decimal == "comma",
        "memory": _MEMORY + _MEMORY_PER_BYTE * workbook.size,
        "seconds": _SECONDS + workbook.size // _BYTES_PER_SECOND,
    }
    reading.options = reading.options.model_copy(update={"delimiter": ",", "encoding": "utf-8"})
    command, pipe = [sys.executable, "-P", str(_PROGRAM)], subprocess.PIPE
    with _AT_ONCE, subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        try:
            with suppress(BrokenPipeError), cast(IO[bytes], process.stdin) as source:
                source.write(json.dumps(request).encode() + b"\n")
                source.write(workbook.data)
            text = io.BufferedReader(_Output(process, reading.limits))
            about = json.loads(text.readline())
            _check(about, workbook, reading)
            reading.layout |= {"format": "xlsx", "sheet": about["sheet"]}
            first_row = reading.n_rows
            try:
                yield from read_delimited(text, reading)
            except ReadError as error:
                if reading.options.sheet is None and len(about["sheets"]) > 1 and reading.n_rows == first_row:
                    error.reason += f" (this is the sheet {quoted(about['sheet'])}; {_choice(about)})"
                raise
            for key in ("encoding", "delimiter"):
                reading.layout.pop(key, None)
        finally:
            process.kill()


def _check(about: dict[str, Any], workbook: Workbook, reading: Reading) -> None:
    if "limit exceeded" in about.get("error", ""):
        raise TooLarge(f"the sheet spans too many cells; {_ADVICE}")
    if "error" in about:
        raise ReadError(f"the data cannot be read as a workbook: {quoted(about['error'], 200)}")
    if about["sheet"] is None:
        if reading.options.sheet is None:
            raise ReadError("the workbook has no visible sheet with anything in it")
        raise ReadError(f"the workbook has no sheet {quoted(reading.options.sheet)}; {_choice(about)}")
    if about["rows"] * about["columns"] > _CELLS + _CELLS_PER_BYTE * workbook.size:
        raise TooLarge(
            f"the sheet spans {about['rows']} rows and {about['columns']} columns, mostly empty; {_ADVICE}"
        )


def _choice(about: dict[str, Any]) -> str:
    return f"choose among {quoted(about['sheets'], 200)} with {option('sheet', 'NAME')}"


class _Output(io.RawIOBase):
    """It ends in an error unless the program wrote all of it."""

    def __init__(self, process: subprocess.Popen[bytes], limits: BodyLimits | None) -> None:
        self._process, self._limits, self._size = process, limits, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        size = cast(io.BufferedReader, self._process.stdout).readinto1(buffer)
        self._size += size
        check_size(self._size, self._limits)
        if not size and self._process.wait():
            raise TooLarge(f"the sheet is damaged, or expands to far more than its size suggests; {_ADVICE}")
        return size
