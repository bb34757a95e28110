"""A model of format 1 keeps its metrics, and gains the new ones from the upgrade on."""

from pathlib import Path

import msgspec
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from learners import Model

FOLDER = Path(__file__).parent / "format_1"
RELEASED = msgspec.json.decode((FOLDER / "metrics.json").read_bytes())


@pytest.mark.parametrize("name", RELEASED)
def test_the_released_figures_stay(name):
    model = Model.load((FOLDER / f"{name}.snapshot").read_bytes())
    for opened in (model, Model.load(model.save())):
        for span, figures in RELEASED[name].items():
            assert {key: opened.metrics()[span][key] for key in figures} == pytest.approx(figures)
        assert not opened.health()


def test_ranking_covers_what_was_learned_since():
    model = Model.load((FOLDER / "two_classes.snapshot").read_bytes())
    assert model.metrics()["cumulative"]["auc"] is None
    assert model.metrics()["cumulative"]["recall"] > 0
    generator, chances = np.random.default_rng(1), []
    rows = generator.normal(size=(900, 1))
    labels = 2 * rows[:, 0] + generator.logistic(size=900) > 3
    for row, label in zip(rows, labels, strict=True):
        chances.append(model.predict_one(row).probabilities["true"])
        model.learn_one(row, label)
    report = Model.load(model.save()).metrics()
    assert [figures["samples"] for figures in report.values()] == [2199, 1000, 900]
    for figures in report.values():
        assert figures["auc"] == pytest.approx(roc_auc_score(labels, chances), abs=0.002)
