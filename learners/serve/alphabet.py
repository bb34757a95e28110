"""How a reading splits words, character by character, for targets that lack Python's patterns.

It covers the words that gaps set apart. Such a word is in a text if, once `dropped` characters are removed
and capitals lowered, it is a whole run of `letters` and of `marks` that follow one.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import chain, groupby
from typing import NamedTuple

from learners.features.words import FIRST_WORD, word_rules

DOTTED_I, DOT = "\u0130", "\u0307"
"""The one capital that lowers to two characters: `i` and this dot."""

# Which of the two a capital sigma becomes depends on the letters around it.
_SIGMAS = frozenset("\u03c3\u03c2")


class Alphabet(NamedTuple):
    """Each is ranges of characters, to put between the brackets of a regular expression or a glob."""

    letters: str
    marks: str
    dropped: str
    unspaced: str
    """Letters of scripts without spaces, which end a word as a gap does."""

    def spells(self, word: str) -> bool:
        run = f"[{self.letters}][{self.letters}{self.marks}]*"
        return _SIGMAS.isdisjoint(word) and bool(re.fullmatch(run, word))


@cache
def alphabet(reading: int) -> Alphabet:
    every = list(map(chr, chain(range(0x21, 0xD800), range(0xE000, 0x40000), range(0xE0000, 0xE1000))))
    alone = " ".join(every)
    in_words = set(FIRST_WORD.findall(alone))
    if reading == 1:
        return Alphabet(_ranges(in_words), "", "", "")
    rules = word_rules()
    dropped, letters = set(re.findall(rules.dropped, alone)), set(re.findall(rules.patterns[0], alone))
    after_letter = {run[1] for run in re.findall(rules.patterns[0], " a".join(every)) if run[1:]}
    marks = after_letter - letters - dropped
    return Alphabet(*map(_ranges, (letters, marks, dropped, in_words - letters)))


@cache
def capitals() -> dict[str, str]:
    """For a lower-case character, all others that lower to it."""
    found = defaultdict[str, str](str)
    for character in map(chr, range(0x20000)):
        if character not in (lowered := character.lower(), DOTTED_I):
            found[lowered] += character
    return dict(found)


def _ranges(characters: Iterable[str]) -> str:
    runs = groupby(enumerate(sorted(characters)), lambda pair: ord(pair[1]) - pair[0])
    spans = ([character for _, character in run] for _, run in runs)
    return "".join(f"{span[0]}-{span[-1]}" if span[1:] else span[0] for span in spans)
