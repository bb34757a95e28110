"""The streaming kernel against a slow twin written from the formulas in learners/rda/streaming.py."""

import numpy as np
import pytest
import scipy.sparse
from scipy.special import expit, softmax

from learners import Limits, Spec
from learners.auto.candidates import CANDIDATES
from learners.core.learner import Samples
from learners.rda.streaming import Setting, StreamingRda

SINGLE = 1e-5
"""How far single precision, which a race uses, may take a weight in these few rows."""


def residual(loss, scores, target):
    if loss == "squared":
        return scores - target
    if len(scores) == 1:
        sign = 2 * target - 1
        return expit(scores) - target if loss == "logistic" else -sign * (sign * scores < 1)
    truth = np.eye(len(scores))[int(target)]
    if loss == "logistic":
        return softmax(scores) - truth
    rival = np.argmax(np.where(truth, -np.inf, scores))
    return (np.eye(len(scores))[rival] - truth) * (1 + scores[rival] > scores[int(target)])


def common_paces(targets, loss):
    """The common class, and its pace, before each row and after the last."""
    common, counts = 0, np.zeros(2)
    for target in [*targets, None]:
        share = (counts[1] + 3) / (counts.sum() + 6)
        yield common, 1.0 if loss == "squared" else min(4 * share + 60 * share**2, 1.0)
        counts = np.add(counts, (1, 0)) if target == common else np.add(0.995 * counts, (0, 1))
        if counts[1] > counts[0]:
            common, counts = target, counts[::-1]


def twin(setting, loss, matrix, targets, weights, n_outputs, alone=True, times=1):
    memory, step = setting.memory or np.inf, setting.step * np.sqrt(max(n_outputs / 2, 1))
    w, dual = np.zeros((2, matrix.shape[1], n_outputs))
    squares, (intercept, debt) = np.zeros(matrix.shape[1]), np.zeros((2, n_outputs))
    gain, gain_squares, intercept_squares, width, time, served = 1.0, 0.0, 0.0, 0, 0.0, []
    paces = list(common_paces(targets, loss))
    for t, (x, target) in enumerate(zip(matrix, targets, strict=True)):
        (common, thinning), width = paces[t], max(width, *(np.flatnonzero(x) + 1), 0)
        rare, pace = min(2 * (1 - thinning), 1), thinning if target == common else 1
        if t % 8 == 0:
            noise = 1 + (np.sqrt(2 * np.log(width + 2)) - 1) / np.sqrt(max(n_outputs - 1, 1))
            noise *= 1 - alone * 0.6 * rare / (1 + time / 2000)
            worth = 2 * setting.min_gain * min(time, memory)
            bar = np.sqrt((setting.threshold * noise) ** 2 + worth)
            entry, leave = max(bar, 0.34 * rare * noise), max(0.45 * bar, bar - 1)
            relief = leave * (1 + (time < memory) * worth / bar**2)
        level = np.log(paces[t + 1][1] / thinning) * (time < 300)
        time += times * pace
        decay = 1 - pace * (1 - 0.85 * rare) * (1 - (1 - 1 / memory) ** times)
        served.append(intercept + gain * (x @ w))
        weight, error = weights[t] / weights[: t + 1].mean(), residual(loss, served[-1], target)
        size_of_pull = weight**2 * (error @ error)
        if loss == "logistic":
            size_of_pull += (1 - thinning) * (weight**2 * np.abs(error).sum() / 2 - size_of_pull)
        pull = weight * error - (target == common) * rare * debt * pace / 25
        debt = debt + pull * (rare > 0 or time < 300)
        pull, size_of_pull = times * pull, times * size_of_pull
        slope = pull @ (x @ w)
        gain_squares = decay**2 * gain_squares + slope**2 / times
        gain = np.clip(gain - 0.15 * (1 - 0.6 * rare) * slope / np.sqrt(gain_squares + 1), 0.1, 10)
        intercept_squares = decay**2 * intercept_squares + size_of_pull
        rate = 0.6 * (1 - 0.7 * rare * min(time / 1000, 1)) / np.sqrt(intercept_squares + 0.3)
        towards_common = np.arange(n_outputs) == common if n_outputs > 1 else 2 * common - 1
        intercept = intercept - times * rate * weight * error - level * towards_common
        for j in np.flatnonzero(x):
            old_noise = np.sqrt(squares[j] + 0.3)
            squares[j] = decay**2 * squares[j] + size_of_pull * x[j] ** 2
            new_noise = np.sqrt(squares[j] + 0.3)
            size = np.linalg.norm(w[j])
            carry = 1 / step + relief * size / (size**2 + setting.epsilon)
            dual[j] = decay * dual[j] - pull * x[j] + (new_noise - decay * old_noise) * carry * w[j]
            evidence = np.linalg.norm(dual[j]) / new_noise
            chosen = evidence > (leave if size else entry)
            w[j] = step * (evidence - leave) * dual[j] / np.linalg.norm(dual[j]) if chosen else 0
    return w, np.array(served)


def problem(loss, n_outputs, density):
    generator = np.random.default_rng(n_outputs)
    matrix = generator.normal(size=(120, 11)) * (generator.random((120, 11)) < density)
    targets = matrix[:, 0] - matrix[:, 1] + 0.3 * generator.normal(size=120)
    if loss != "squared":
        targets = np.digitize(targets, [0] if n_outputs == 1 else [-0.5, 0.5]).astype(float)
    return matrix, targets, generator.uniform(0.5, 2, 120)


def run(settings, loss, matrix, targets, weights, n_outputs, times=1.0):
    task = "regression" if loss == "squared" else "classification"
    spec = Spec.parse({"learner": "reweighted-rda", "task": task, "params": {"loss": loss}})
    learner = StreamingRda(spec.setup(Limits()), settings)
    learner.times = times
    learner.add_features(matrix.shape[1])
    learner.n_features = matrix.shape[1]
    if n_outputs > 1:
        learner.add_outputs(n_outputs)
        learner.n_outputs = n_outputs
    rows = scipy.sparse.csr_array(matrix)
    samples = Samples(rows.indptr.astype(np.int64), rows.indices, rows.data, targets, weights)
    return learner, learner.learn(samples, samples)


LOSSES = [("logistic", 1), ("logistic", 3), ("hinge", 1), ("hinge", 3), ("squared", 1)]


@pytest.mark.parametrize("density", [0.4, 1])
@pytest.mark.parametrize(("loss", "n_outputs"), LOSSES)
def test_one_setting_agrees_with_the_twin(loss, n_outputs, density):
    setting, data = Setting(0.3, 0.6, 0.001, 0.2, 300), problem(loss, n_outputs, density)
    learner, served = run([setting], loss, *data, n_outputs)
    weights, twin_served = twin(setting, loss, *data, n_outputs)
    assert 0 < np.count_nonzero(weights) < weights.size
    assert learner.weights == pytest.approx(weights, abs=1e-8)
    assert served == pytest.approx(twin_served, abs=1e-8)


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_every_lane_of_a_race_agrees_with_the_twin(n_outputs):
    data = problem("logistic", n_outputs, 0.7)
    learner, _ = run(CANDIDATES, "logistic", *data, n_outputs)
    for lane, setting in enumerate(CANDIDATES):
        weights = learner.dump()["table"][:, 1 : 1 + n_outputs, lane]
        assert weights == pytest.approx(
            twin(setting, "logistic", *data, n_outputs, alone=False)[0], abs=SINGLE
        )


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_rows_that_count_several_times_agree_with_the_twin(n_outputs):
    data = problem("logistic", n_outputs, 0.7)
    table = run(CANDIDATES, "logistic", *data, n_outputs, times=3.0)[0].dump()["table"]
    for lane in (0, 8, 10):
        weights, _ = twin(CANDIDATES[lane], "logistic", *data, n_outputs, alone=False, times=3)
        assert table[:, 1 : 1 + n_outputs, lane] == pytest.approx(weights, abs=SINGLE)


@pytest.mark.parametrize(
    ("loss", "n_outputs", "common"),
    [("logistic", 1, 0), ("logistic", 1, 1), ("logistic", 3, 2), ("hinge", 1, 0)],
)
def test_a_rare_class_agrees_with_the_twin(loss, n_outputs, common):
    generator = np.random.default_rng(7)
    matrix = generator.normal(size=(900, 5)) * (generator.random((900, 5)) < 0.8)
    others = (common + 1 + (n_outputs > 1) * (matrix[:, 1] > 0)) % max(n_outputs, 2)
    targets = np.where(matrix[:, 0] + 0.5 * generator.normal(size=900) > 1.9, others, common).astype(float)
    data, setting = (matrix, targets, generator.uniform(0.5, 2, 900)), Setting(0.3, 0.6, 0.001, 0.2, 300)
    assert 0.01 < np.mean(targets != common) < 0.06
    assert run([setting], loss, *data, n_outputs)[1] == pytest.approx(
        twin(setting, loss, *data, n_outputs)[1], abs=1e-8
    )
    weights = run(CANDIDATES, loss, *data, n_outputs)[0].dump()["table"][:, 1 : 1 + n_outputs, 13]
    assert weights == pytest.approx(twin(CANDIDATES[13], loss, *data, n_outputs, alone=False)[0], abs=SINGLE)
