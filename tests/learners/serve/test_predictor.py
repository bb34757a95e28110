"""Scores and probabilities."""

import numpy as np
import pytest

from learners import Model
from learners.serve.predictor import classify


def test_probabilities_of_very_low_scores_sum_to_one():
    numbers, chances = classify(np.array([[-1000.0, -999.0, -1001.0]]), 3)
    assert numbers[0] == 1 and chances[0] == pytest.approx(np.exp([0, 1, -1]) / np.exp([0, 1, -1]).sum())


def test_many_short_rows_are_predicted_in_slices():
    generator, model = np.random.default_rng(4), Model()
    matrix = generator.normal(size=(300, 500))
    model.learn_many(matrix, matrix[:, 0] > 0)
    rows = generator.normal(size=(5000, 1))
    assert model.predict_many(rows)[::499] == [model.predict_one(row) for row in rows[::499]]
