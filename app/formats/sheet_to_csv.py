"""A program that writes a workbook's sheet as CSV, after one line of JSON about it.

It runs as a process of its own, with bounds on its memory and time: a workbook of a few kilobytes can ask its
reader for hundreds of gigabytes, and that reader aborts when it is refused. It imports nothing of ours.
"""

import csv
import io
import json
import re
import resource
import sys
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_COMMA_NUMBER = re.compile(r"\d,\d")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    for limit, most in (
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_AS, request["memory"]),
        (resource.RLIMIT_CPU, request["seconds"]),
    ):
        with suppress(ValueError, OSError):
            resource.setrlimit(limit, (most, most))
    out = io.TextIOWrapper(sys.stdout.buffer, "utf-8", newline="")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        names = [about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        sheet = _chosen(book, names, request["sheet"])
    except MemoryError:
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        print(json.dumps({"error": str(error)[:200]}), file=out, flush=True)
        return
    size = {"rows": sheet.height, "columns": sheet.width} if sheet else {}
    print(json.dumps({"sheets": names, "sheet": sheet and sheet.name, **size}), file=out, flush=True)
    if sheet and sheet.height:
        guarded = request["decimal_comma"] or any(
            type(cell) is str and _COMMA_NUMBER.search(cell) for row in sheet.iter_rows() for cell in row
        )
        rows = ([_text(cell, guarded) for cell in row] for row in sheet.iter_rows())
        csv.writer(out).writerows(rows)
    out.flush()


def _chosen(book: CalamineWorkbook, names: list[str], wanted: str | None) -> CalamineSheet | None:
    """By name, in any letter case, or by number. By default the first that is visible and not empty."""
    if wanted is None:
        hidden = {about.name for about in book.sheets_metadata if about.visible != SheetVisibleEnum.Visible}
        sheets = (book.get_sheet_by_name(name) for name in names if name not in hidden)
        return next((sheet for sheet in sheets if sheet.height), None)
    found = [name for name in names if name == wanted]
    found += [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    found += [name for number, name in enumerate(names, 1) if str(number) == wanted]
    return book.get_sheet_by_name(found[0]) if found else None


def _text(cell: Any, guarded: bool) -> str:
    """With `guarded`, a number is so written that no decimal comma elsewhere can make thousands of 1.234."""
    if isinstance(cell, timedelta):
        cell /= timedelta(days=1)
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e21 else repr(cell)
        return f"{text}0" if guarded and _THREE_DECIMALS.fullmatch(text) else text
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


if __name__ == "__main__":
    main()
