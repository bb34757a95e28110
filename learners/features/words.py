"""A text's words, in any script.

Marks stay in their word, an emoji is a word, and a script without spaces gives its pairs of characters.

>>> words("Free दिल 免费领 👍🏽")
['free', 'दिल', '👍', '免', '费', '领', '免费', '费领']
"""

import re
from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

FIRST_WORD = re.compile(r"\w+")
"""A word under the first reading, and in ASCII under any."""

_IDEOGRAPH = r"[\p{scx=Han}&&[\p{L}\p{Nl}]]"
_UNSPACED = (
    r"[[\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{Bopomofo}\p{Yi}\p{Line_Break=SA}\p{Javanese}"
    r"\p{Balinese}]&&[\p{L}\p{Nl}]]"
)
_MOSTLY_UNMARKED = (
    r"[[\p{Latin}\p{Greek}\p{Cyrillic}\p{Armenian}\p{Georgian}\p{Hangul}\p{Hebrew}\p{Arabic}\p{Ethiopic}"
    rf"\p{{Common}}]--{_UNSPACED}]+"
)
_FLAG_HALF, _FLAG_TAGS = "[\U0001f1e6-\U0001f1ff]", "[\U000e0020-\U000e007f]*"


class WordRules(NamedTuple):
    """Patterns for Python's `re`, with every class spelled out, so that an export can carry them.

    Remove `dropped` from the lower-cased text; its words are then all that `findall` gives for `patterns`.
    """

    dropped: str
    patterns: tuple[str, ...]


def words(text: str) -> list[str]:
    """With repeats. `text` has its accents composed."""
    text = text.lower()
    if text.isascii():
        return FIRST_WORD.findall(text)
    dropped, finders = _compiled()
    text = dropped.sub("", text)
    return list(chain.from_iterable(find(text) for find in finders))


def is_simple(word: str) -> bool:
    """Whether `FIRST_WORD` finds this word where `words` does, in text of the word's own script."""
    if word.isascii():
        return True
    import regex

    return bool(FIRST_WORD.fullmatch(word) and regex.fullmatch(_MOSTLY_UNMARKED, word, regex.V1))


@cache
def word_rules() -> WordRules:
    mark, unspaced, ideograph, picture = _spelled_out(
        r"\p{M}", _UNSPACED, _IDEOGRAPH, r"\p{Extended_Pictographic}"
    )
    letter, character = rf"[^\W{unspaced}]", f"[{unspaced}][{mark}]*"
    return WordRules(
        # What changes only the look: soft hyphens, joiners outside emoji, variants, skin tones, the dot of İ.
        f"[\u00ad\u200c\u2060\ufe00-\ufe0f\U0001f3fb-\U0001f3ff\U000e0100-\U000e01ef]|\u200d(?![{picture}])"
        "|(?<=i)\u0307",
        (
            f"{letter}+(?:[{mark}]+{letter}*)*",
            f"{_FLAG_HALF}{{2}}|[{picture}](?:\u200d[{picture}])*{_FLAG_TAGS}",
            # An ideograph has a meaning of its own; another character counts only where it stands alone.
            f"[{ideograph}]|(?<![{unspaced}{mark}]){character}(?![{unspaced}{mark}])",
            f"(?=({character}{character}))",
        ),
    )


@cache
def _compiled() -> tuple[re.Pattern[str], list[Callable[[str], list[str]]]]:
    rules = word_rules()
    return re.compile(rules.dropped), [re.compile(pattern).findall for pattern in rules.patterns]


def _spelled_out(*classes: str) -> list[str]:
    """Unicode's properties, which `re` does not know, as the ranges to put between its brackets."""
    import regex

    # Planes past the fourth hold no letters.
    every = np.r_[0x80:0xD800, 0xE000:0x40000].astype("<u4").tobytes().decode("utf-32-le")
    return [
        "".join(f"{run[0]}-{run[-1]}" if run[1:] else run for run in regex.findall(f"(?V1){one}+", every))
        for one in classes
    ]
