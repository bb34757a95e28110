"""ARFF's declarations, and its way of quoting."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from learners.errors import InputError, quoted
from learners.features.values import clean

QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s++({QUOTED}|[^\s{{]++)\s*+(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*+((?:[0-9]++\s++)?(?:{QUOTED})|[^,\t]*+) *+(?:(,|\t[\t ]*+,?)|\Z)")
_QUOTE_OR_COMMENT = re.compile(rf"(?<![^\s,{{])(?:{QUOTED})|(?<![^\s,}}])%")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_JAVA_PART = re.compile(r"'([^']*)'|([A-Za-z])\2*|.")
# Java's date patterns, by letter and then by the least number of repeats.
_STRPTIME = {
    "y": {1: "%Y", 2: "%y", 3: "%Y"},
    "M": {1: "%m", 3: "%b", 4: "%B"},
    "E": {1: "%a", 4: "%A"},
    "z": {1: "%Z"},
    **{java: {1: f"%{c}"} for java, c in zip("dDHhmsSaZX", "djHIMSfpzz", strict=True)},
}


@dataclass
class Attribute:
    """`values` lists a nominal attribute's, in order; a date without a `pattern` is in ISO 8601."""

    name: str
    kind: Literal["numeric", "nominal", "string", "date"]
    values: dict[str, None] = field(default_factory=dict)
    pattern: str = ""

    def moment(self, text: str) -> str:
        try:
            found = datetime.strptime(text, self.pattern) if self.pattern else datetime.fromisoformat(text)
        except (ValueError, re.error):
            raise InputError(
                f"{quoted(text)} is not a date in the declared format", field=self.name
            ) from None
        is_time = self.pattern and not re.search("%[YymbBdj]", self.pattern)
        return (found.timetz() if is_time else found).isoformat()


def read_attribute(line: str) -> Attribute:
    if not (parts := _ATTRIBUTE.fullmatch(line)):
        raise InputError(f"{quoted(line)} is not `@attribute NAME TYPE`, nor `@data`")
    name, declared = clean(unquoted(parts[1])), parts[2]
    if declared.startswith("{") and declared.endswith("}"):
        values = cells(declared[1:-1])
        return Attribute(name, "nominal", dict.fromkeys(map(unquoted, filter(None, values))))
    kind, *rest = declared.split(maxsplit=1) or [""]
    match kind.lower():
        case "numeric" | "real" | "integer":
            return Attribute(name, "numeric")
        case "string":
            return Attribute(name, "string")
        case "date":
            return Attribute(name, "date", pattern=_strptime_pattern(unquoted("".join(rest)), name))
    raise InputError(
        f"the type {quoted(declared)} is not read; use numeric, string, date, or values between braces on "
        "one line",
        field=name,
    )


def without_comment(line: str) -> str:
    """A comment starts at a percent sign that is outside quotes and is no part of a word."""
    found = _QUOTE_OR_COMMENT.finditer(line) if "%" in line else ()
    return line[: next((part.start() for part in found if part[0] == "%"), None)].strip()


def cells(text: str) -> list[str]:
    """Still in their quotes. Commas or tabs part them."""
    if not ("'" in text or '"' in text or "\t" in text):
        return [cell.strip() for cell in text.split(",")]
    found, position = [], 0
    while cell := _CELL.match(text, position):
        found.append(cell[1].strip())
        if not cell[2]:
            return found
        position = cell.end()
    raise InputError(f"a comma must follow the quoted value in {quoted(text[position:])}")


def unquoted(cell: str) -> str:
    if cell[:1] not in ("'", '"'):
        return cell
    if len(cell) < 2 or cell[-1] != cell[0]:
        raise InputError(f"the quote in {quoted(cell)} is never closed")
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), cell[1:-1])


def _strptime_pattern(java: str, name: str) -> str:
    def translated(part: re.Match[str]) -> str:
        if not part[2]:
            return (part[0] if part[1] is None else part[1] or "'").replace("%", "%%")
        if part[2] not in _STRPTIME:
            raise InputError(f"{quoted(part[0])} in the date format is not read", field=name)
        forms = _STRPTIME[part[2]]
        return forms[max(least for least in forms if least <= len(part[0]))]

    if len(java) > 100:
        raise InputError("the date format is over 100 characters long", field=name)
    return _JAVA_PART.sub(translated, java)
