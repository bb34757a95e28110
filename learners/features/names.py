"""Feature keys: a field's name, and for an indicator a NUL and then `=category` or `:word`.

No field name holds a NUL, so the field `a=b` and the value `b` of field `a` are different features.
"""

from collections.abc import Iterable

SEPARATOR = "\0"


def category_key(field: str, category: str) -> str:
    return f"{field}{SEPARATOR}={category}"


def word_key(field: str, word: str) -> str:
    return f"{field}{SEPARATOR}:{word}"


def field_of(key: str) -> str:
    return key.partition(SEPARATOR)[0]


def is_indicator(key: str) -> bool:
    return SEPARATOR in key


def positional_width(keys: Iterable[str]) -> int:
    """How many columns without names these keys or fields reach to; 0 if any has a name."""
    width = 0
    for field in map(field_of, keys):
        if not (field.isdecimal() and len(field) < 10):
            return 0
        width = max(width, int(field) + 1)
    return width


def display_name(key: str) -> str:
    return key.replace(SEPARATOR, "", 1)
