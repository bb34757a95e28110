"""Amounts with a currency's code or short name, and digits of other scripts, as `numbers` takes them."""

import re
import unicodedata
from typing import NamedTuple

# ISO 4217, and RMB.
_CODES = frozenset(
    re.findall(
        r"\w+",
        """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
        CAD CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
        GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD
        KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK
        NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS
        SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD
        XOF XPF YER ZAR ZMW""",
    )
)
_NAMES = re.compile(
    r"(?:[kK]r|[dDnNsS]kr|zł|Kč|Ft|lei|Lei|kn|din|S?Fr|Rs|Rp|RM|R|TL|KSh|Ksh|S/|[eE]uros?|đ|лв|\u0440\u0443\u0431|грн|дин"
    r"|\u0440|\u0631\.\u0633|\u062f\.\u0625|\u062c\.\u0645|円|元|원|บาท|रु)\.?"
)
_SIGN = re.compile(r"[A-Z]{0,3}[$£¤¥֏؋৳฿៛\u20a0-\u20c0\ufdfc\uff04\uffe1\uffe5\uffe6](?:\s?[A-Z]{2,3})?")
# Before a whole number, these are more often a name's beginning: TOP 10.
_ALSO_WORDS = frozenset({"ALL", "AMD", "CUP", "GEL", "PEN", "SOS", "TOP", "R", "Ft", "kn", "din"})
_AMOUNT = re.compile(
    r"(?P<open>[-+(\u2212\u2013]?)(?P<before>[^-+(\u2212\u2013\d]*?)(?P<gap>\s?)"
    r"(?P<number>[-\u2212\u2013]?(?:(?<![^\W\d])[.,])?\d(?:[\d.,'\u2019\s]*\d)?)(?:[.,][-\u2013\u2014]{1,2})?"
    r"(?P<late>-?)\s?(?P<after>[^\d)]*)(?P<close>\)?)"
)
_OTHER_MARKS = {0x66A: "%", 0x66B: ".", 0x66C: ",", 0x61C: None, 0x200E: None, 0x200F: None}
_OTHER_DIGIT = re.compile(r"[^\D0-9]")


class Plain(NamedTuple):
    """`currency` is its code, if one was written."""

    text: str
    currency: str | None = None


def ascii_digits(text: str) -> str:
    if text.isascii():
        return text
    return _OTHER_DIGIT.sub(lambda digit: str(unicodedata.decimal(digit[0])), text.translate(_OTHER_MARKS))


def plainly(text: str) -> Plain:
    """`text` in ASCII digits, and without its currency if it is an amount."""
    text = ascii_digits(text)
    if not (parts := _AMOUNT.fullmatch(text)):
        return Plain(text)
    before, after, number = parts["before"], parts["after"], parts["number"]
    if not all(map(_is_currency, filter(None, (before, after)))):
        return Plain(text)
    if before[-1:].isalpha() and not after and not _follows_as_an_amount(before, parts["gap"], number):
        return Plain(text)
    code = next((name.upper() for name in (before, after) if name.upper() in _CODES), None)
    return Plain(f"{parts['open']}{number}{parts['late']}{parts['close']}", code)


def _is_currency(name: str) -> bool:
    return (
        name in _CODES
        or name in ("usd", "eur", "gbp", "chf")
        or bool(_SIGN.fullmatch(name) or _NAMES.fullmatch(name))
    )


def _follows_as_an_amount(currency: str, gap: str, number: str) -> bool:
    """Not in RM101 or CAD-7."""
    has_marks = not number.lstrip("-").isdigit()
    return has_marks or (bool(gap) and currency not in _ALSO_WORDS)
