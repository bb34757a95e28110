"""Challengers and undo through the client, also when replies are lost."""

import httpx
import numpy as np
import pytest

from sparsestream import ConflictError, Model, NotFoundError, SpecError

XS = np.random.default_rng(0).normal(size=(300, 3))
YS = XS[:, 0] + XS[:, 1] > 0
LOST = httpx.ReadError("the reply was lost")


@pytest.fixture
def model(remote, name):
    model = remote.create(name)
    model.learn_many(XS, YS)
    return model


def test_a_promotion_whose_reply_is_lost_happens_once(model, wire):
    assert model.challenge("small", max_features=1).verdict == "undecided"
    model.learn_many(XS, YS)
    local = Model({"max_features": 1})
    local.learn_many(XS, YS)
    champion = model.export()
    model.promote("small")
    assert model.predict_many(XS) == local.predict_many(XS)
    wire.faults = [LOST]
    model.promote("previous")
    assert model.export() == champion
    assert [change.subject for change in model.changes()] == ["small", "previous"]
    model.delete_challenger("previous")
    assert model.challengers() == []


def test_a_rollback_is_exact_and_can_be_undone(model, wire):
    before = model.predict_many(XS)
    wire.faults = [LOST]
    point = model.make_restore_point("größer\n")
    assert [one for one in model.restore_points() if one.kind == "manual"] == [point]
    model.learn_many(XS, ~YS)
    spoiled = model.predict_many(XS)
    wire.faults = [LOST]
    restored = model.rollback(point)
    assert model.predict_many(XS) == before != spoiled
    model.rollback(restored.undo)
    assert model.predict_many(XS) == spoiled
    model.delete_restore_point(point)
    with pytest.raises(NotFoundError):
        model.rollback(point)


def test_fit_replaces_the_model_by_what_a_local_one_would_be(model):
    local, learned = Model(), model.save()
    local.fit(XS[:100], ~YS[:100])
    model.fit(XS[:100], ~YS[:100])
    assert model.predict_many(XS) == local.predict_many(XS)
    with pytest.raises(ConflictError):
        model.load(learned)
    restored = model.load(learned, replace=True)
    assert (restored.samples_seen, model.rollback(restored.undo).samples_seen) == (300, 100)


def test_refusals(model):
    version = model.info().version
    with pytest.raises(SpecError, match="text"):
        model.challenge("words", text=["0"])
    with pytest.raises(NotFoundError, match="absent"):
        model.promote("absent")
    with pytest.raises(NotFoundError):
        model.rollback("absent")
    assert model.info().version == version
