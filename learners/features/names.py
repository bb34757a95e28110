"""Feature keys: a field's name, and for an indicator a NUL and then `=category` or `:word`.

No field name holds a NUL, so the field `a=b` and the value `b` of field `a` are different features.
"""

SEPARATOR = "\0"


def category_key(field: str, category: str) -> str:
    return f"{field}{SEPARATOR}={category}"


def word_key(field: str, word: str) -> str:
    return f"{field}{SEPARATOR}:{word}"


def field_of(key: str) -> str:
    return key.partition(SEPARATOR)[0]


def is_indicator(key: str) -> bool:
    return SEPARATOR in key


def display_name(key: str) -> str:
    return key.replace(SEPARATOR, "", 1)
