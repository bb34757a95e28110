"""Terms in the user's words: names, fields and conditions."""

import json
import re
from datetime import datetime, timedelta
from typing import NamedTuple
from weakref import WeakKeyDictionary

from learners.core import terms as stored
from learners.core.terms import BEYOND, CLOCK, HOUR, MONTH, WEEKDAY, Line, Term, Terms
from learners.features.names import SEPARATOR, display_name, field_of, is_indicator
from learners.features.values import Kind
from learners.features.vocabulary import Vocabulary
from learners.results import Condition, DatePart, FieldType

PART_NAMES: dict[int, DatePart] = {HOUR: "hour", CLOCK: "hour", WEEKDAY: "weekday", MONTH: "month"}

_MOST_LISTED = 8
_PLAIN = re.compile(r"[^\s,{}\"]+")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_EPOCH = datetime(1970, 1, 1)


class Wording(NamedTuple):
    """A line, or a lone category or word, is the feature in `slot`, as in a linear model."""

    name: str
    fields: list[str]
    slot: int | None
    conditions: list[Condition]


_known: WeakKeyDictionary[Terms, list[Wording]] = WeakKeyDictionary()


def worded(terms: Terms, vocabulary: Vocabulary) -> list[Wording]:
    if (wordings := _known.get(terms)) is None:
        wordings = _known[terms] = [_wording(term, vocabulary) for term in terms.items]
    return wordings


def type_of(key: str, vocabulary: Vocabulary) -> FieldType:
    if is_indicator(key):
        return "text" if key.partition(SEPARATOR)[2].startswith(":") else "category"
    kind = vocabulary.moments.get(key)
    return "date" if kind == Kind.DATE else "time" if kind == Kind.TIME else "number"


def token_of(key: str) -> str:
    """An indicator's category or word."""
    return key.partition(SEPARATOR)[2][1:]


def _wording(term: Term, vocabulary: Vocabulary) -> Wording:
    if isinstance(term, Line) or _is_lone_indicator(term.conditions, vocabulary):
        (slot,) = stored.slots_of(term)
        return Wording(display_name(vocabulary.keys[slot]), [field_of(vocabulary.keys[slot])], slot, [])
    tests = sorted(
        term.conditions, key=lambda test: (vocabulary.keys[test.slots[0]], test.part, test.at_most)
    )
    conditions = [_condition(test, vocabulary) for test in tests]
    name = " and ".join(_phrase(condition, vocabulary, len(tests) > 1) for condition in conditions)
    return Wording(name, list(dict.fromkeys(condition.field for condition in conditions)), None, conditions)


def _is_lone_indicator(tests: tuple[stored.Condition, ...], vocabulary: Vocabulary) -> bool:
    (test, *others), keys = tests, vocabulary.keys
    return not others and len(test.slots) == 1 and not test.at_most and is_indicator(keys[test.slots[0]])


def _condition(test: stored.Condition, vocabulary: Vocabulary) -> Condition:
    keys = [vocabulary.keys[slot] for slot in test.slots]
    field, part = field_of(keys[0]), PART_NAMES.get(test.part)
    if is_indicator(keys[0]):
        tokens = sorted(map(token_of, keys))
        if type_of(keys[0], vocabulary) == "text":
            return Condition(field, "lacks" if test.at_most else "has", values=tokens)
        return Condition(field, "not in" if test.at_most else "in", values=tokens)
    if test.threshold == BEYOND:
        return Condition(field, "is known" if test.at_most else "is unknown", part=part)
    if part:
        # Parts are whole numbers, and "before 5" is how people say "up to 4".
        return Condition(
            field, "<" if test.at_most else ">=", test.threshold // 1 + 1, None, part, test.or_unknown
        )
    return Condition(field, "<=" if test.at_most else ">", test.threshold, or_unknown=test.or_unknown)


def _phrase(condition: Condition, vocabulary: Vocabulary, among_others: bool) -> str:
    subject = f"{condition.part}({condition.field})" if condition.part else condition.field
    if condition.values is not None:
        return f"{subject} {_membership(condition.op, condition.values)}"
    if condition.value is None:
        return f"{subject} {condition.op}"
    if condition.part == "weekday":
        first_later = max(int(condition.value) - 1, 0)
        days = _WEEKDAYS[:first_later] if condition.op == "<" else _WEEKDAYS[first_later:]
        phrase = f"{subject} {_membership('in', list(days))}"
    else:
        kind = "number" if condition.part else type_of(condition.field, vocabulary)
        phrase = f"{subject} {condition.op} {_spelled(condition.value, kind)}"
    if not condition.or_unknown:
        return phrase
    return f"({phrase} or unknown)" if among_others else f"{phrase} or unknown"


def _membership(op: str, tokens: list[str]) -> str:
    shown = [token if _PLAIN.fullmatch(token) else json.dumps(token, ensure_ascii=False) for token in tokens]
    if len(shown) == 1:
        return f"{ {'in': '=', 'not in': '!='}.get(op, op) } {shown[0]}"
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED - 1 :] = [f"{len(shown) - _MOST_LISTED + 1} more"]
    return f"{op} {{{', '.join(shown)}}}"


def _spelled(value: float, kind: FieldType) -> str:
    if kind == "date" and -700_000 < value < 2_900_000:
        return (_EPOCH + timedelta(days=value)).isoformat().removesuffix("T00:00:00")
    if kind == "time" and 0 <= value < 1:
        return (_EPOCH + timedelta(days=value)).time().isoformat()
    return repr(value).removesuffix(".0")
