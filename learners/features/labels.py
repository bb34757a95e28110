"""What a label, a regression target and a sample weight mean."""

import math
from decimal import Decimal

import numpy as np

from learners.core.limits import MAX_MAGNITUDE, MAX_WEIGHT
from learners.errors import InputError, quoted
from learners.features.values import NUMBER, clean, read_number
from learners.results import Label


def read_label(value: object) -> Label:
    """A class label as it will be returned."""
    if type(value) is int and abs(value) <= MAX_MAGNITUDE:
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        value = clean(value)
    if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
        raise InputError("the label is missing or null; every sample to learn from needs one", field="y")
    if not isinstance(value, str | int | float):
        raise InputError(f"a label is a string, a whole number or a boolean, not {quoted(value)}", field="y")
    if isinstance(value, str) and not NUMBER.fullmatch(value):
        return value
    if not abs(float(value) if isinstance(value, str) else value) <= MAX_MAGNITUDE:
        raise InputError(f"the label {quoted(value)} is infinite or too large", field="y")
    if not float(value).is_integer():
        raise InputError(
            f"the label {quoted(value)} is fractional; to predict numbers, create the model with "
            '"task": "regression"',
            field="y",
        )
    return value


def class_key(label: Label) -> str:
    """Equal for the spellings of one class, such as 1, 1.0, "1" and "+1"."""
    if isinstance(label, bool):
        return label_text(label)
    if isinstance(label, str):
        if not NUMBER.fullmatch(label):
            return label
        # Decimal keeps long identifiers exact; zero is apart because its exponent may be of any size.
        return str(int(Decimal(label))) if float(label) else "0"
    return str(int(label))


def label_text(label: Label) -> str:
    """A label as the key of a JSON object."""
    return str(label).lower() if isinstance(label, bool) else str(label)


def read_target(value: object) -> float:
    """A regression target."""
    number = _number_or_nan(value)
    if math.isnan(number):
        raise InputError(
            f"a regression target is a number of magnitude at most {MAX_MAGNITUDE:g}, not {quoted(value)}",
            field="y",
        )
    return number


def read_weight(value: object) -> float:
    number = value if type(value) is float else _number_or_nan(value)
    if not 0 <= number <= MAX_WEIGHT:
        raise InputError(
            f"a weight is a number from 0 to {MAX_WEIGHT:g}, not {quoted(value)}", field="weight"
        )
    return number


def _number_or_nan(value: object) -> float:
    if isinstance(value, str) and NUMBER.fullmatch(value.strip()):
        value = float(value)
    try:
        return read_number(value)
    except InputError:
        return math.nan
