"""Numbers as spreadsheets show them: decimal commas, thousands marks, currency signs and percentages."""

import re

from app.formats.options import Mark

_CURRENCY = "[$€£¥₹₩₽]"
_MINUS = "\N{MINUS SIGN}\N{EN DASH}-"
_GROUPING = "'\N{RIGHT SINGLE QUOTATION MARK} \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_DRESSED = re.compile(
    rf"(?P<sign>[+{_MINUS}]?)(?:{_CURRENCY}\s?(?P<inner_sign>[{_MINUS}]?))?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,{_GROUPING}]*[0-9])?)(?:[eE](?P<exponent>[+-]?[0-9]{{1,3}}))?"
    rf"(?P<late_sign>-?)(?:\s?(?:(?P<percent>%)|{_CURRENCY}))?"
)
_DIGITS: dict[Mark, re.Pattern[str]] = {
    "point": re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[,{_GROUPING}][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        r"(?:\.([0-9]+))?"
    ),
    "comma": re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[.{_GROUPING}][0-9]{{3}})+)(?:,([0-9]+))?"),
}
_IP_ADDRESS = re.compile(r"[12]?[0-9]{1,2}(?:\.[012][0-9]{2}){3}")
_FULL_WIDTH = {ord(character) + 0xFEE0: character for character in "0123456789+-.,%$"}
_NOT_DIGIT = re.compile("[^0-9]")


def number_readings(text: str) -> dict[Mark, float]:
    """What `text` is worth under each decimal mark that makes a number of it."""
    text = text.translate(_FULL_WIDTH)
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _DRESSED.fullmatch(text[1:-1] if bracketed else text)
    if not parts or _IP_ADDRESS.fullmatch(text):
        return {}
    negative = bracketed or parts["inner_sign"] or parts["late_sign"] or parts["sign"] not in ("", "+")
    exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
    readings = {}
    for mark, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(parts["digits"]):
            number = float(f"{_NOT_DIGIT.sub('', digits[1])}.{digits[2] or 0}e{exponent}")
            readings[mark] = -number if negative else number
    return readings
