import pytest

from learners import Spec
from learners.core.terms import BEYOND, CLOCK, HOUR, WEEKDAY, WHOLE, Condition, Rule, Terms
from learners.features.values import Kind
from learners.features.vocabulary import Vocabulary
from learners.serve.wording import worded

SIZE, TIME, OPENS, WORD, ODD, FIRST_SHOP = range(6)
KEYS = ["size", "time", "opens", "note\0:free", 'shop\0=a, "b"', *(f"shop\0=s{i}" for i in range(9))]


def above(slot, threshold=0.0, part=WHOLE, or_unknown=False):
    return Condition(slot if isinstance(slot, tuple) else (slot,), part, False, threshold, or_unknown)


def at_most(slot, threshold=0.0, part=WHOLE):
    return Condition((slot,), part, True, threshold)


@pytest.mark.parametrize(
    ("conditions", "name"),
    [
        ([at_most(TIME, 4.0, HOUR), above(SIZE, 250.0)], "size > 250 and hour(time) < 5"),
        ([at_most(SIZE, 0.7), above(SIZE, 0.25)], "size > 0.25 and size <= 0.7"),
        ([above(SIZE, 3.0, or_unknown=True), at_most(WORD)], "note lacks free and (size > 3 or unknown)"),
        ([above(SIZE, BEYOND, or_unknown=True)], "size is unknown"),
        ([above(TIME, 5.0, WEEKDAY)], "weekday(time) in {Sat, Sun}"),
        ([above(TIME, 20_089.0), above(OPENS, 21.0, CLOCK)], "hour(opens) >= 22 and time > 2025-01-01"),
        ([at_most(OPENS, 0.25), at_most(ODD)], 'opens <= 06:00:00 and shop != "a, \\"b\\""'),
        ([above(tuple(range(FIRST_SHOP, 14)))], "shop in {s0, s1, s2, s3, s4, s5, s6, 2 more}"),
        ([above(FIRST_SHOP)], "shop=s0"),
    ],
)
def test_a_rule_reads_as_a_sentence(conditions, name):
    vocabulary = Vocabulary(Spec())
    vocabulary.replace(KEYS)
    vocabulary.moments = {"time": Kind.DATE, "opens": Kind.TIME}
    assert worded(Terms([Rule(tuple(conditions))]), vocabulary)[0].name == name
