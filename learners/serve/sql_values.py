"""SQL that reads a cell as `features.values` reads a value, whatever the type of its column."""

from collections.abc import Iterable

from learners.errors import quoted
from learners.features.values import BOOLEANS, UNKNOWN_STRINGS, Kind
from learners.results import DatePart
from learners.serve.alphabet import DOT, DOTTED_I, alphabet, capitals
from learners.serve.portable import FIRST_DAY, LAST_DAY, Column
from learners.serve.sql_dialects import Dialect

_DAY = 86_400_000_000


def cell(sql: Dialect, column: Column, source: str) -> str:
    """What the other functions take as `value`."""
    if not (column.use or column.met):
        return sql.cell(source, as_text=False)
    value = sql.cell(source, as_text=True)
    if is_list := sql.is_list(source):
        failure = _failure(sql, column, "a list", f"CAST({source} AS TEXT)")
        return f"CASE WHEN {is_list} THEN CAST({failure} AS TEXT) ELSE {value} END"
    return value


def number(sql: Dialect, column: Column, value: str, reading: int) -> str:
    """NULL if it is unknown. Another string is a category, so 0, if the model has met any there."""
    cases = [
        (sql.spells(value, "number"), f"CAST({value} AS {sql.double})"),
        (f"{value} IS NULL OR {one_of(sql, value, sorted(UNKNOWN_STRINGS))}", "NULL"),
        (sql.spells(value, "date"), f"CAST({sql.microseconds(value)} AS {sql.double}) / 1000000 / 86400"),
    ]
    if reading > 1:
        since_1970 = sql.microseconds(f"('1970-01-02 ' || {value})")
        cases.append((sql.spells(value, "time"), f"CAST({since_1970} % {_DAY} AS {sql.double}) / {_DAY}"))
    for truth in (True, False):
        if spellings := [text for text, meaning in column.truths.items() if meaning == truth]:
            cases.append((one_of(sql, value, spellings), str(int(truth))))
    return _case(cases, "0" if column.met else _failure(sql, column, "no plain number or ISO date", value))


def category(sql: Dialect, column: Column, value: str) -> str:
    text = f"CAST({value} AS TEXT)"
    if not column.use:
        return text
    cases = [
        (sql.spells(text, "whole"), f"rtrim(rtrim({text}, '0'), '.')"),
        (one_of(sql, text, BOOLEANS), f"lower({text})"),
    ]
    if not sql.has_booleans and not column.met.isdisjoint(BOOLEANS) and column.met.isdisjoint("01"):
        cases += [(f"{value} = 1", "'true'"), (f"{value} = 0", "'false'")]
    if column.use == "text":
        cases.append((f"{value} IS NULL OR {one_of(sql, text, sorted(UNKNOWN_STRINGS))}", "''"))
    return _case(cases, text)


def words(sql: Dialect, column: Column, text: str, reading: int) -> str:
    """From what `category` gives: the words, each between spaces. Only letters that matter are lowered."""
    letters = sorted({"i", *"".join(column.words)})
    pairs = [(capital, letter) for letter in letters for capital in capitals().get(letter, "")]
    upper, lower = map("".join, zip(*pairs, strict=True))
    split = sql.words(f"replace({text}, '{DOTTED_I}', 'i{DOT}')", upper, lower, alphabet(reading))
    return f"' ' || replace({split}, 'i{DOT}', 'i') || ' '"


def date_part(sql: Dialect, column: Column, days: str, part: DatePart) -> str:
    known = f"{days} >= {FIRST_DAY} AND {days} < {LAST_DAY}"
    if column.moment != Kind.TIME:
        known += f" AND {days} <> 0"
    return f"CASE WHEN {known} THEN {sql.part(part, f'floor({days} * 86400000 + 0.5)')} END"


def one_of(sql: Dialect, value: str, texts: Iterable[str]) -> str:
    strings = list(map(sql.string, texts))
    return f"{value} IN ({', '.join(strings)})" if strings[1:] else f"{value} = {strings[0]}"


def _case(cases: list[tuple[str, str]], otherwise: str) -> str:
    return f"CASE {' '.join(f'WHEN {test} THEN {result}' for test, result in cases)} ELSE {otherwise} END"


def _failure(sql: Dialect, column: Column, what: str, value: str) -> str:
    return sql.fail(f"{sql.string(f'field {quoted(column.name)} holds {what}: ')} || {value}")
