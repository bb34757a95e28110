"""Damaged bodies for every reader. A longer run: `python -m tests.app.formats.mutations COUNT`."""

import io
import random
import sys
import time
import zipfile

from tests.app.formats import bodies

RECORDS = bodies.customers(6)
EVENTS = [{"card": {"to": "FR", "sum": "1,5 kr"}, "v": [1, 2], "i": [{"at": "9:05"}], "label": 1}] * 3
SEEDS = {
    "csv": (bodies.as_csv(RECORDS) + b"007,USD 1.5,14:05,3 kg,1,,2024-01-01,1\n", bodies.CSV),
    "headerless": (b"a,1,2:05 PM\nb,2,12.5 %\n", bodies.CSV),
    "json": (bodies.as_json(EVENTS), bodies.JSON),
    "ndjson": (bodies.as_ndjson(EVENTS), bodies.NDJSON),
    "libsvm": (b"1 qid:3 1:0.5 7:2 # c\n-1 2:1e3\n", bodies.LIBSVM),
    "arrow": (bodies.as_arrow(EVENTS), bodies.ARROW),
    "parquet": (bodies.as_parquet(EVENTS), bodies.PARQUET),
    "arff": (
        b"@relation r\n@attribute 'a b' real\n@attribute g {1,'x y'}\n@attribute s string\n@attribute d date "
        b"\"yyyy-MM-dd'T'HH\"\n@attribute c {p,q}\n@data\n1,'x y','a\\'b',2024-01-01T05,p,{2} %\n{0 2}\n",
        bodies.ARFF,
    ),
    "vw": (b"1 2 'tag|f:2 a:1.5 b c=d |g :3\n-1 | x:nan\n", bodies.VW),
    "zip": (bodies.zipped({"a.csv": bodies.as_csv(RECORDS)}), bodies.ZIP),
    "xlsx": (bodies.as_xlsx(RECORDS), bodies.XLSX),
}
_PIECES = [
    *(bytes([byte]) for byte in b",;:|'\"\\{}[]%?@.-=<>/ \t\n\r\0\xff0"),
    *(
        text.encode()
        for text in (
            "1e999",
            "9" * 30,
            "9" * 5000,
            "nan",
            "null",
            "²",
            "\u0663",
            "€",
            "\\ud800",
            "ZZZ9999999",
        )
    ),
    b" " * 20_000,
    b"'" * 5000,
]
_SPECS = [
    {},
    {},
    {"task": "regression"},
    {"text": ["card", "s", "f"], "categorical": ["v", "a b", "age", "d"]},
]


def mutated(name, seed):
    """A body, its media type, and arguments for `read`."""
    chance = random.Random(seed)
    body, media_type = SEEDS[name]
    if name == "xlsx" and seed % 5:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            parts = {part: archive.read(part) for part in archive.namelist()}
        part = chance.choice([part for part in parts if part.startswith("xl/") and "theme" not in part])
        body = bodies.zipped(parts | {part: _damaged(parts[part], chance, in_place=False)})
    else:
        body = _damaged(body, chance, in_place=name in ("arrow", "parquet", "zip", "xlsx"))
    options = {
        "labelled": chance.random() < 0.7,
        "label": chance.choice([None, None, None, "first", "card.to"]),
    }
    return body, media_type, options | {"spec": chance.choice(_SPECS)}


def _damaged(body, chance, in_place):
    body = bytearray(body)
    for _ in range(chance.randint(1, 4)):
        at, other = chance.randrange(len(body) + 1), chance.randrange(len(body) + 1)
        if in_place:
            body[at : at + 1] = bytes([chance.choice([0, 1, 127, 255, chance.randrange(256)])])
        else:
            body[at : at + chance.choice([0, 0, 1, 5])] = chance.choice(
                [*_PIECES, b"", body[other : other + 20]]
            )
    return bytes(body)


if __name__ == "__main__":
    from tests.app.formats.test_properties import is_read_or_refused

    for name in sys.argv[2:] or SEEDS:
        count, slowest = int(sys.argv[1]) // (20 if name == "xlsx" else 1), (0.0, 0)
        for seed in range(count):
            body, media_type, options = mutated(name, seed)
            started = time.process_time()
            try:
                is_read_or_refused(body, media_type, **options)
            except Exception as error:
                print(f"{name}, seed {seed}: {error!r:.200}")
            slowest = max(slowest, (time.process_time() - started, seed))
        print(f"{name}: {count} bodies; the slowest took {slowest[0]:.2f} s (seed {slowest[1]})", flush=True)
