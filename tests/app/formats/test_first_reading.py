"""A model from commit 4a73450 reads values as it did there. `reading_1/make.py` wrote the right answers."""

import gzip
import json
from hashlib import sha256
from pathlib import Path

import pytest

from learners import Model
from tests.app.formats.bodies import features, read
from tests.app.formats.reading_1.make import SPEC, bodies, samples

FOLDER = Path(__file__).with_name("reading_1")
SNAPSHOT = gzip.decompress((FOLDER / "model.gz").read_bytes())
ANSWERS = json.loads(gzip.decompress((FOLDER / "answers.json.gz").read_bytes()))


@pytest.mark.parametrize(("kind", "body"), bodies().items(), ids=list(bodies()))
def test_bodies_give_the_same_features_and_the_same_log_entry(kind, body):
    parsed = read(body, kind, spec=SPEC | {"reading": 1})
    assert features(parsed) == ANSWERS["features"][kind]
    assert sha256(parsed.batch.to_bytes()).hexdigest() == ANSWERS["digests"][kind]
    assert features(read(body, kind, spec=SPEC)) != ANSWERS["features"][kind]


def test_a_stored_text_model_gives_the_same_answers_and_keeps_its_reading():
    model = Model.load(Model.load(SNAPSHOT).save())
    chances = [answer.probabilities["1"] for answer in model.predict_many(samples())]
    assert chances == pytest.approx(ANSWERS["library"], abs=1e-12)
    assert len(set(chances)) > 10
    known = model.n_features
    model.learn_many(samples(), [0] * len(samples()))
    assert (model.spec.reading, model.n_features) == (1, known)


def test_what_it_refused_is_now_read():
    x = {"card": {"country": "FR"}, "i": {"n": 1}, "i.n": 2}
    parsed = read(json.dumps({"x": x, "y": 1}), "application/json", spec=SPEC | {"reading": 1})
    assert features(parsed) == [{"card.country=FR": 1, "i.n": 2}]
