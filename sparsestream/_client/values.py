"""Python's values as JSON that means to the service what they mean to a local model."""

import math
import sys
from collections.abc import Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import msgspec

from learners.errors import InputError, LimitError, quoted

_AS_THEY_ARE = frozenset({str, int, bool, type(None)})
# JSON has no infinity, and null would be an unknown value. This is refused wherever infinity is.
_INFINITE = 1e308


def encoded(sample: Mapping[str, Any], row: int) -> bytes:
    """A sample's `x`, `y`, `weight` and `id`."""
    try:
        return msgspec.json.encode({key: _field(key, value) for key, value in sample.items()})
    except UnicodeEncodeError as error:
        raise InputError(f"{quoted(error.object)} is not valid Unicode", row=row) from None
    except RecursionError:
        raise LimitError("the sample is nested too deeply", row=row) from None
    except InputError as error:
        error.row = row
        raise


def plain(value: Any) -> Any:
    kind = type(value)
    if kind is float:
        # msgspec writes NaN as null.
        return math.copysign(_INFINITE, value) if math.isinf(value) else value
    if kind in _AS_THEY_ARE:
        return value
    if isinstance(value, dict | Mapping):
        return {_key(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return _unusual(value)


def _field(key: str, value: object) -> Any:
    field = key
    try:
        if key == "weight":
            # The service takes null for the default weight, where a local model refuses it.
            weight = plain(value)
            return "NaN" if weight is None or weight != weight else weight
        if key != "x" or not isinstance(value, dict | Mapping):
            return plain(value)
        fields = {}
        for field, item in value.items():
            if not isinstance(field, str):
                raise InputError("a field's name is a string without NUL characters")
            fields[_key(field)] = plain(item)
        return fields
    except InputError as error:
        error.field = str(field)
        raise


def _key(key: object) -> str:
    # An enumeration's member that is a string stands for its value.
    return str.__str__(key) if isinstance(key, str) else str(key)


def _unusual(value: Any) -> Any:
    numpy, pandas = sys.modules.get("numpy"), sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return None
    if numpy and isinstance(value, numpy.ndarray | numpy.generic):
        if value.dtype.kind in "mM":
            # In nanoseconds, these would come out as whole numbers.
            value = value.astype(f"{value.dtype.kind}8[us]")
        return plain(value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist())
    if isinstance(value, str):
        return _key(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value / timedelta(days=1)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        return plain(float(value))
    raise InputError(
        f"a {type(value).__name__} is not a value; send a number, a string, a date, a list, an object or null"
    )
