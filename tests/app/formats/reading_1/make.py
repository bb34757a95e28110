"""Writes the files beside it. Run it with the Python of commit 4a73450, from that commit's root."""

import csv
import gzip
import io
import json
import sys
from pathlib import Path

SPEC = {"text": ["t"], "categorical": ["c"], "ignore": ["i"], "groups": {"g": ["c"]}}
TEXTS = ["दिल से", "今天免费领取", "ok 👍", "สวัสดีครับ", "İstanbul café", "दाल", "明天开会", "ok 👎", "مَرْحَبًا"]
VALUES = [
    "true",
    "FALSE",
    "14:05:00",
    "2:05 PM",
    "12.5 CHF",
    "USD 3",
    "12,5 €",
    "₺5",
    "١٢٣",
    "007",
    "2024-03-13",
]
RECORDS = [
    {
        "t": TEXTS[row % 9],
        "v": VALUES[row % 11],
        "c": ["01002", "x"][row % 2],
        "c.n": row % 5,
        "i.n": row % 3,
        "label": int(row % 9 < 4 or row % 11 == 2),
    }
    for row in range(198)
]


def bodies():
    text = io.StringIO()
    writer = csv.DictWriter(text, RECORDS[0])
    writer.writeheader()
    writer.writerows(RECORDS)
    return {"text/csv": text.getvalue().encode(), "application/json": json.dumps(RECORDS).encode()}


def samples():
    return [{key: value for key, value in record.items() if key != "label"} for record in RECORDS]


if __name__ == "__main__":
    sys.path.insert(0, "")
    from hashlib import sha256

    from learners import Model
    from tests.app.formats.bodies import features, read

    model = Model(SPEC)
    model.learn_many(samples(), [record["label"] for record in RECORDS])
    parsed = {kind: read(body, kind, spec=SPEC) for kind, body in bodies().items()}
    answers = {
        "features": {kind: features(one) for kind, one in parsed.items()},
        "digests": {kind: sha256(one.batch.to_bytes()).hexdigest() for kind, one in parsed.items()},
        "library": [answer.probabilities["1"] for answer in model.predict_many(samples())],
        "served": {
            kind: [answer.probabilities["1"] for answer in model._engine.predictor.predict(one.batch)]
            for kind, one in parsed.items()
        },
    }
    for name, data in (("model", model.save()), ("answers.json", json.dumps(answers).encode())):
        Path(__file__).with_name(f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))
