"""Warnings about samples that are valid, but are probably not read as they were meant."""

import re

from learners.errors import quoted
from learners.features.values import LONGEST_EXACT, Kind

IN_RUNS = (
    "labels come in long runs of one class, so chances lean to the latest run and metrics mislead; send "
    "samples in the order that they happened, or shuffled, or create the model with `label_wait_seconds`, "
    "which learns late labels in the order served"
)
_CODE_NAME = re.compile(
    r"(?i:.*[ _.-]id|(?:.*[ _.-])?(?:zip|(?:zip|post|postal)[ _-]?code|plz|mcc|sku))|.*[a-z](?:I[dD]|Zip)"
)
_TIME_NAME = re.compile(r"(?i:(?:time|timestamp|date|nanos?|epoch|(?:\b|_)(?:ts|ns|at))$)")
_INDEX_NAME = re.compile(r"Unnamed: \d+(?:\.\d+)?|level_0|\.\.\.1|__index_level_\d+__")
_WITH_UNIT = re.compile(
    r"[-+\N{MINUS SIGN}]?\d+(?P<fraction>[.,]\d+)*"
    r"(?:\s?(?P<known>[kmcµμnd]?[gml]|[kMGT]i?B|[mµn]?s|min|h|lbs?|oz|ft|mi|mph|km/h|[kM]?(?:Wh?|Hz)|°[CF]?)"
    r"|\s[^\W\d_][^\s\d]{0,11}\d?)"
)


def may_be_long_id(field: str, number: float, *, whole: bool = False) -> bool:
    """Whether a number is too long for a float to tell from its neighbours, and neither round nor a time.

    `whole` tells that it was written as digits alone.
    """
    if abs(number) < LONGEST_EXACT or (abs(number) > 2**64 and not whole) or _TIME_NAME.search(field):
        return False
    return whole or float(f"{number:.9e}") != number


def is_telling(field: str) -> bool:
    """Whether a field's name alone casts doubt on its numbers."""
    return len(field) < 100 and bool(_INDEX_NAME.fullmatch(field) or _CODE_NAME.fullmatch(field))


def of_first_number(field: str, value: float, kind: Kind) -> str | None:
    """What is doubtful about a numeric field that begins with this value."""
    if _INDEX_NAME.fullmatch(field):
        return row_number(field)
    is_code = kind == Kind.CODE or may_be_long_id(field, value) or (value.is_integer() and is_telling(field))
    return code(field) if is_code else None


def unit_evidence(category: str) -> int:
    """0 unless a category is a number with a unit. A sum of 3 settles it, since `4 stars` may be meant."""
    parts = _WITH_UNIT.fullmatch(category) if len(category) < 40 else None
    return 0 if not parts else 3 if parts["fraction"] else 2 if parts["known"] else 1


def code(field: str) -> str:
    return (
        f"field {quoted(field)} looks like a code or an identifier, but is learned as a quantity; list it "
        "under `categorical`, or under `ignore` if no value repeats"
    )


def row_number(field: str) -> str:
    return (
        f"field {quoted(field)} looks like a row number or an identifier, which says nothing about new rows; "
        "list it under `ignore`"
    )


def unit(field: str, example: str) -> str:
    return (
        f"field {quoted(field)} holds numbers with a unit, such as {quoted(example)}, so each becomes a "
        "category; remove the unit to learn from the quantity"
    )


def mixed(field: str) -> str:
    return (
        f"field {quoted(field)} carries both numbers and other strings, which are learned as separate "
        "features; send null for unknown values, or list it under `categorical`"
    )


def other_case(field: str, known: str) -> str:
    return (
        f"the model does not know the field {quoted(field)}, so it was left out; it knows {quoted(known)}, "
        "which differs only by letter case"
    )


def string_for_number(field: str) -> str:
    return (
        f"field {quoted(field)} was learned as a number, but holds a string that is none, so it counted as "
        "0; send a number, or null if it is unknown"
    )


def number_for_string(field: str) -> str:
    return (
        f"field {quoted(field)} was learned as categories, but holds a number or a boolean, so it was left "
        "out; spell it as it was learned"
    )
