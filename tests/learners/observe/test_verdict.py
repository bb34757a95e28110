import math

import numpy as np
import pytest

from learners.observe.verdict import Duel


def verdicts(loss, champion, challenger, targets, step=100):
    duel, found = Duel(loss), []
    for rows in np.array_split(np.arange(len(targets)), len(targets) // step):
        duel.record(champion[rows, None], challenger[rows, None], targets[rows])
        found.append(duel.judge()[0])
    return found


def stream(seed, n, offset=0.0, spread=2.0):
    """True log-odds, labels drawn from them, and two rows of noise."""
    generator = np.random.default_rng(seed)
    odds = offset + spread * generator.normal(size=n)
    return odds, 1.0 * (generator.logistic(size=n) < odds), *generator.normal(size=(2, n))


@pytest.mark.parametrize("loss", ["log_loss", "error", "absolute_error"])
@pytest.mark.parametrize("offset", [0, -7])
def test_equally_good_models_are_seldom_told_apart_however_often_one_looks(loss, offset):
    decided = 0
    for seed in range(200):
        odds, labels, first, second = stream(seed, 3000, offset)
        targets = odds if loss == "absolute_error" else labels
        decided += set(verdicts(loss, odds + first, odds + second, targets)) != {"undecided"}
    assert decided <= 10


@pytest.mark.parametrize("loss", ["log_loss", "error"])
def test_half_a_percent_of_positives_is_enough(loss):
    odds, labels, *_ = stream(0, 60_000, -13, 5)
    assert 0.004 < labels.mean() < 0.009
    shares = np.full(len(labels), math.log(labels.mean()))
    assert verdicts(loss, shares, odds, labels, 5000)[-1] == "better"
    assert verdicts(loss, odds, shares, labels, 5000)[-1] == "worse"


def test_a_run_of_negatives_does_not_crown_a_model_that_ignores_the_positives():
    labels = 1.0 * (np.arange(1, 20_001) % 200 == 0)
    found = verdicts("log_loss", np.full(20_000, math.log(0.005)), np.full(20_000, -9.0), labels, 50)
    assert "better" not in found


def test_a_cold_start_is_outgrown():
    odds, labels, noise, _ = stream(0, 9000)
    found = verdicts("log_loss", odds + noise, np.where(np.arange(9000) < 1000, -odds, odds), labels)
    assert (found[9], found[-1]) == ("worse", "better")


def test_the_gain_is_the_share_of_the_loss_saved_in_any_unit():
    odds, labels, noise, other = stream(0, 5000)
    duel = Duel("log_loss")
    duel.record((odds + noise)[:, None], odds[:, None], labels)
    losses = [np.logaddexp(0, (1 - 2 * labels) * scores)[1024:].sum() for scores in (odds + noise, odds)]
    evidence = duel.judge()[1]
    assert (evidence.samples, evidence.gain) == (5000 - 1024, pytest.approx(1 - losses[1] / losses[0]))
    for unit in (1e-30, 1, 1e40):
        duel = Duel("absolute_error")
        duel.record(unit * noise[:, None], 0.7 * unit * other[:, None], np.zeros(5000))
        verdict, evidence = duel.judge()
        assert verdict == "better"
        assert evidence.low < 0.3 < evidence.high
