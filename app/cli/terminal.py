"""Output for people and for programs. Users' text never reaches a terminal as control codes."""

import json
import sys
import unicodedata
from collections.abc import Iterable, Sequence


def printable(text: object) -> str:
    """`text` on one line, with control and invisible characters spelled as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never cut or wrapped, so that the output can be piped."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell + " " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(cells).rstrip())


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
