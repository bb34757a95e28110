"""A made-up table with awkward names, values and nulls, whose score depends on every column."""

import random
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

SPEC = {"text": ["note"], "categorical": ["zip", "is 'vip'"]}
LABELS = ("it's", 'say "no"; --', "back\\slash %s\n?")

_PLANS = ("free", " pro\u00a0", "O'Brien", 'a"b', "c:\\", "two\nlines", "caf\u00e9", "cafe\u0301", "NA", None)
_NOTES = (
    "WIN a prize!",
    "winner, see you",
    "NA",
    "na na",
    "\u00c9T\u00c9 win_",
    "\u0130stanbul \u0434\u0410",
    "\u0926\u093f\u0932 w\u00adin",
    "0.0",
    "5.0",
    "",
    None,
)


def table(n_rows: int, seed: int = 0) -> tuple[dict[str, list[Any]], list[float]]:
    """Columns by name, and each row's score."""
    chance = random.Random(seed)
    rows, scores = zip(*(_row(chance, is_first=row == 0) for row in range(n_rows)), strict=True)
    return {name: [row[name] for row in rows] for name in rows[0]}, list(scores)


def label(score: float) -> str:
    return LABELS[(score > 9) + (score > 12)]


def _row(chance: random.Random, *, is_first: bool) -> tuple[dict[str, Any], float]:
    def perhaps(value: object) -> Any:
        return value if is_first or chance.random() > 0.1 else None

    zone = timezone(timedelta(hours=chance.choice([-5, 0, 5.5])))
    moment = datetime(1969, 1, 1) + timedelta(minutes=30 * chance.randrange(35_000))
    row = {
        'amount "net"': (amount := perhaps(round(chance.lognormvariate(0, 1), 1))),
        "select": (count := perhaps(chance.randrange(10))),
        "card.country'); DROP TABLE t; --": (plan := chance.choice(_PLANS)),
        "gr\u00f6\u00dfe\n%s ?": (size := perhaps(chance.gauss(0, 1))),
        "t": (member := perhaps(chance.random() < 0.5)),
        "is 'vip'": (vip := perhaps(chance.random() < 0.5)),
        "zip": (code := chance.choice([75.0, 13.0, 2.5, None])),
        "score": (mixed := chance.choice(["1", "2.5", " 4e0", "none", "12abc", "?", "true", None])),
        "note": (note := chance.choice(_NOTES)),
        "when": (when := perhaps(moment)),
        "zoned": (
            zoned := perhaps((moment + timedelta(days=chance.uniform(0, 9) // 1)).replace(tzinfo=zone))
        ),
        "_day": (day := perhaps(date(2024, 1, 1) + timedelta(days=chance.randrange(700)))),
        "clock": (clock := perhaps(time(chance.randrange(24), chance.choice([0, 30])))),
    }
    effects = [
        3 * (amount is None or amount > 1.5) * (count is not None and count < 5),
        2 * (plan in _PLANS[1:8:2]) + (plan in _PLANS[2:5]),
        2 * (size is None) + (size or 0),
        bool(member) + bool(vip) + (code == 75) + 2 * (code == 2.5),
        {"2.5": 1, " 4e0": 2, "none": 3}.get(mixed or "", 0),
        _NOTES.index(note) % 4,
        3 * (when is not None and when.hour < 5) + 2 * (when is not None and when.month in (3, 4, 5)),
        2 * (zoned is not None and zoned.utctimetuple().tm_wday > 4),
        2 * (day is not None and day.month > 9) + 2 * (clock is not None and clock.hour > 17),
    ]
    return row, sum(effects)
