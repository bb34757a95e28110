"""Lone samples are predicted together, and nobody can tell."""

import asyncio

import pytest

from app.runtime import company
from learners.engine import Engine
from learners.spec import Limits, Spec
from tests.app.serving import Remote, ok, samples

ODD = [{}, {"strange": 0}, {"strange": 1}, {"A": 1, "b": 2}, {"a": None}, {"a": "word"}, {"b": 1, "a": 2}]


def teach(engine, rows):
    batch = engine.encoder.rows([row["x"] for row in rows])
    engine.apply(engine.encoder.labelled(batch, [row["y"] for row in rows]))


@pytest.mark.parametrize("xs", [[{"a": a, "b": 5} for a in range(5)], [*ODD, samples(1)[0]["x"]]])
def test_each_gets_what_it_would_alone_from_the_model_as_it_then_is(xs):
    engine = Engine(Spec(), Limits())
    teach(engine, samples(100))
    rows = [engine.encoder.rows([x]) for x in xs]

    async def join_all():
        return await asyncio.gather(*(company.join("m", row) for row in rows), company.join("other", rows[0]))

    *joined, (other, _) = asyncio.run(join_all())
    assert len(other.rows) == 1
    for row, (group, place) in zip(rows, joined, strict=True):
        assert len(group.rows) == len(rows)
        if place == 3:
            teach(engine, samples(50, 1))
        assert [group.predict(engine.predictor, place)] == engine.predictor.predict(row)


def test_a_cancelled_request_leaves_no_company_behind():
    async def cancel_first():
        first, second = (asyncio.create_task(company.join("m", row)) for row in "ab")
        await asyncio.sleep(0)
        first.cancel()
        return await second, await company.join("m", "c")

    assert [(group.rows, place) for group, place in asyncio.run(cancel_first())] == [
        (["a", "b"], 1),
        (["c"], 0),
    ]


def test_a_retry_is_recognised_after_many_samples_with_its_fields_in_another_order(start_app):
    model, sample = Remote(start_app()).create(), {"x": {"b": 1, "a": 2}, "y": 1}
    first = ok(model.update(sample, key="k"))
    for number in range(40):
        ok(model.update({"x": {"a": number, "b": 1}, "y": number % 2}))
    assert ok(model.update(sample, key="k")) == first
