"""What SQLite, DuckDB and PostgreSQL each spell in their own way. Arguments are SQL, unless named `text`."""

import math
import re
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, Literal

from learners.errors import ExportError, quoted
from learners.features.values import NUMBER
from learners.results import DatePart
from learners.serve.alphabet import Alphabet
from learners.serve.portable import SPACES

DialectName = Literal["sqlite", "duckdb", "postgres"]
Shape = Literal["number", "date", "time", "whole"]
"""What a string may spell. A whole number here has a fraction of zeros, as in 75.0."""

_PATTERNS: dict[Shape, str] = {
    "number": NUMBER.pattern.replace(r"\.", "[.]"),
    "date": "[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:.*)?",
    "time": "[0-9]{2}:[0-9]{2}([:Z+-].*)?",
    "whole": "-?[0-9]+[.]0+",
}
_CONTROL = re.compile("([\x00-\x1f\x7f-\x9f\u2028\u2029])")


class Dialect(ABC):
    title: ClassVar[str]
    double: ClassVar[str]
    least, greatest, position, character = "least", "greatest", "strpos", "chr"
    fence = ""
    """Ends a subquery, so that the planner does not copy its expressions into each place that uses them."""
    most_columns = 100_000
    longest_name = 2**20
    composes = True
    """Whether it can compose accents."""
    has_booleans = True

    def name(self, text: str) -> str:
        if not text or "\0" in text:
            raise ExportError(f"{quoted(text)} cannot be a name in SQL: it is empty or holds a NUL")
        return '"' + text.replace('"', '""') + '"'

    def folded(self, text: str) -> bytes:
        """Equal for names that the database takes for one."""
        return text.encode().lower()

    def string(self, text: str) -> str:
        """On one line, whatever it holds."""
        if "\0" in text:
            raise ExportError(f"{quoted(text)} holds a NUL, which a string in SQL cannot")
        pieces = [
            f"{self.character}({ord(piece)})" if place % 2 else self._plain_string(piece)
            for place, piece in enumerate(_CONTROL.split(text))
        ]
        return f"({' || '.join(pieces)})" if pieces[1:] else pieces[0]

    def number(self, value: float) -> str:
        """For use beside a double."""
        return repr(float(value))

    def weight(self, value: float) -> str:
        """A double wherever it stands."""
        return self.number(value)

    @abstractmethod
    def cell(self, column: str, *, as_text: bool) -> str:
        """A column's value without spaces around it; only `as_text` must accents be composed."""

    @abstractmethod
    def spells(self, value: str, shape: Shape) -> str: ...

    @abstractmethod
    def microseconds(self, moment: str) -> str:
        """Since 1970, of an ISO 8601 string. Without a zone it is in UTC, whatever the session's zone."""

    @abstractmethod
    def part(self, part: DatePart, milliseconds: str) -> str: ...

    @abstractmethod
    def fail(self, message: str) -> str:
        """Stops the query. The message must depend on the row, or a planner may raise it beforehand."""

    @abstractmethod
    def words(self, value: str, capitals: str, lowered: str, alphabet: Alphabet) -> str:
        """The string with those capitals lowered, and spaces for all that is not in a word."""

    def is_list(self, column: str) -> str | None:
        return None

    def _plain_string(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"


class _Sqlite(Dialect):
    title, double = "SQLite", "REAL"
    least, greatest, position, character = "min", "max", "instr", "char"
    fence = "LIMIT -1 OFFSET 0"
    most_columns = 2000
    composes = has_booleans = False

    def number(self, value: float) -> str:
        # SQLite rounds twice as it parses, so digits that lie near the middle of two doubles can miss.
        shortest = super().number(value)
        is_safe = abs(Fraction(shortest) - Fraction(value)) <= 0.49 * math.ulp(value)
        return shortest if is_safe else f"{value:.17e}"

    def cell(self, column: str, *, as_text: bool) -> str:
        spaces = f"char({','.join(str(ord(space)) for space in SPACES)})" if as_text else "' '"
        # As text, a double would keep only 15 digits.
        return f"CASE typeof({column}) WHEN 'text' THEN trim({column}, {spaces}) ELSE {column} END"

    def spells(self, value: str, shape: Shape) -> str:
        two = "[0-9][0-9]"
        return {
            # The comparison converts a string only if all of it is a number.
            "number": f"CAST({value} AS NUMERIC) = {value}",
            "date": f"{value} GLOB '{two}{two}-{two}-{two}*' AND julianday({value}) IS NOT NULL",
            "time": f"{value} GLOB '{two}:{two}*' AND julianday({value}) IS NOT NULL",
            "whole": f"{value} GLOB '[0-9-]*.*0' AND {value} NOT GLOB '-.*' "
            f"AND ltrim(rtrim(substr({value}, 2), '0'), '0123456789') = '.'",
        }[shape]

    def microseconds(self, moment: str) -> str:
        return f"CAST(round((julianday({moment}) - 2440587.5) * 86400000) AS INTEGER) * 1000"

    def part(self, part: DatePart, milliseconds: str) -> str:
        code = {"hour": "%H", "weekday": "%w", "month": "%m"}[part]
        number = f"CAST(strftime('{code}', floor({milliseconds} / 1000.0), 'unixepoch') AS INTEGER)"
        return f"({number} + 6) % 7 + 1" if part == "weekday" else number

    def fail(self, message: str) -> str:
        # Only a trigger may RAISE, but the error for a bad path quotes it.
        return f"json_extract('0', {message})"

    def words(self, value: str, capitals: str, lowered: str, alphabet: Alphabet) -> str:
        """Without regular expressions, it walks through the characters."""
        first, place = "substr(rest, 1, 1)", f"instr({self.string(capitals)}, substr(rest, 1, 1))"
        cases = [
            f"WHEN {place} THEN substr({self.string(lowered)}, {place}, 1)",
            f"WHEN {first} GLOB '[0-9A-Za-z_]' THEN {first} WHEN unicode(rest) < 128 THEN ' '",
            f"WHEN {first} GLOB '[{alphabet.letters}]' THEN {first}",
        ]
        if alphabet.marks:
            cases.append(f"WHEN {first} GLOB '[{alphabet.dropped}]' THEN ''")
            cases.append(f"WHEN {first} GLOB '[{alphabet.marks}]' AND substr(done, -1) <> ' ' THEN {first}")
        return (
            f"(WITH RECURSIVE walk(done, rest) AS (SELECT ' ', {value} UNION ALL "
            f"SELECT done || CASE {' '.join(cases)} ELSE ' ' END, substr(rest, 2) FROM walk WHERE rest <> '')"
            " SELECT done FROM walk WHERE rest = '')"
        )


class _WithPatterns(Dialect):
    def spells(self, value: str, shape: Shape) -> str:
        return f"{value} ~ '^{_PATTERNS[shape]}$'"

    def microseconds(self, moment: str) -> str:
        zoned, plain = (
            self._since_1970(f"CAST({moment} AS {kind})") for kind in ("TIMESTAMPTZ", "TIMESTAMP")
        )
        return f"CASE WHEN {moment} ~ '^.*:.*[Z+-].*$' THEN {zoned} ELSE {plain} END"

    def words(self, value: str, capitals: str, lowered: str, alphabet: Alphabet) -> str:
        value = f"translate({value}, {self.string(capitals)}, {self.string(lowered)})"
        steps = [(f"[^{alphabet.letters}{alphabet.marks}]+", " ")]
        if alphabet.marks:
            steps = [(f"[{alphabet.dropped}]", ""), *steps, (f"(^| )[{alphabet.marks}]+", " ")]
        for pattern, replacement in steps:
            value = f"regexp_replace({value}, '{pattern}', '{replacement}', 'g')"
        return value

    @abstractmethod
    def _since_1970(self, timestamp: str) -> str: ...


class _DuckDb(_WithPatterns):
    title, double = "DuckDB", "DOUBLE"

    def number(self, value: float) -> str:
        # Without an exponent it would be a DECIMAL.
        digits = super().number(value)
        return digits if "e" in digits else f"{digits.removesuffix('.0')}e0"

    def cell(self, column: str, *, as_text: bool) -> str:
        value = f"CAST({column} AS TEXT)"
        if not as_text:
            return f"nullif(trim({value}), '-nan')"
        spaces = r"[\t-\r\x1c-\x1f\x85\pZ]+"
        return f"regexp_replace(nfc_normalize({value}), '^{spaces}|{spaces}$', '', 'g')"

    def part(self, part: DatePart, milliseconds: str) -> str:
        return f"{'isodow' if part == 'weekday' else part}(epoch_ms(CAST({milliseconds} AS BIGINT)))"

    def fail(self, message: str) -> str:
        return f"error({message})"

    def is_list(self, column: str) -> str:
        return f"typeof({column}) LIKE '%]'"

    def _since_1970(self, timestamp: str) -> str:
        return f"epoch_us({timestamp})"


class _Postgres(_WithPatterns):
    title, double = "PostgreSQL", "float8"
    fence = "OFFSET 0"
    most_columns = 1600
    longest_name = 63

    def folded(self, text: str) -> bytes:
        return text.encode()[: self.longest_name].decode(errors="ignore").encode()

    def weight(self, value: float) -> str:
        return f"{self.number(value)}::float8"

    def cell(self, column: str, *, as_text: bool) -> str:
        value = f'CAST({column} AS TEXT) COLLATE "C"'
        if not as_text:
            return f"btrim({value})"
        spaces = "".join(f"\\u{ord(space):04x}" for space in SPACES)
        return f"btrim(normalize({value}), E'{spaces}')"

    def part(self, part: DatePart, milliseconds: str) -> str:
        moment = f"to_timestamp(floor({milliseconds} / 1000)) AT TIME ZONE 'UTC'"
        return f"date_part('{'isodow' if part == 'weekday' else part}', {moment})"

    def fail(self, message: str) -> str:
        return f"CAST({message} AS float8)"

    def is_list(self, column: str) -> str:
        return f"CAST(pg_typeof({column}) AS TEXT) LIKE '%]'"

    def _since_1970(self, timestamp: str) -> str:
        return f"CAST(extract(epoch FROM {timestamp}) * 1000000 AS BIGINT)"

    def _plain_string(self, text: str) -> str:
        # Only an E string means the same whatever standard_conforming_strings is.
        plain = super()._plain_string(text)
        return "E" + plain.replace("\\", "\\\\") if "\\" in text else plain


DIALECTS: dict[str, Dialect] = {"sqlite": _Sqlite(), "duckdb": _DuckDb(), "postgres": _Postgres()}
