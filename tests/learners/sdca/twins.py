"""Slow and obvious forms of stochastic DCA, written from the paper, and a way to drive the learner alone."""

import numpy as np
from scipy import sparse
from scipy.special import expit, logsumexp, softmax

from learners import Limits, Spec
from learners.core.learner import Samples
from learners.sdca.learner import Sdca

SCAD_A = 3.7
KNEE = 2 / (SCAD_A + 1)


def eta(penalty, u, power=0.5):
    """The penalty at u = alpha * norm."""
    bowed = np.clip(u, KNEE, SCAD_A * KNEE)
    scad = (2 * SCAD_A * KNEE * bowed - bowed**2 - KNEE**2) / (2 * (SCAD_A - 1) * KNEE)
    return {
        "exponential": 1 - np.exp(-u),
        "capped-l1": np.minimum(u, 1),
        "mcp": np.where(u < 2, u - u**2 / 4, 1),
        "scad": np.where(u < KNEE, u, scad),
        "lp": ((1 + u) ** power - 1) / power if power else np.log1p(u),
        "group-lasso": u,
    }[penalty]


def residual(scores, target, regression):
    if regression:
        return scores - target
    return expit(scores) - target if len(scores) == 1 else softmax(scores) - np.eye(len(scores))[int(target)]


def mean_loss(scores, targets, regression):
    if regression:
        return np.mean((scores[:, 0] - targets) ** 2) / 2
    if scores.shape[1] == 1:
        scores = np.hstack([0 * scores, scores])
    return np.mean(logsumexp(scores, axis=1) - scores[np.arange(len(scores)), targets.astype(int)])


def group_norms(W, groups):
    """For each feature, the norm of its group."""
    return np.sqrt(np.bincount(groups, (W**2).sum(axis=1)))[groups, None]


def concave_gradient(W, groups, level, alpha):
    """Equation 23, where level is lambda * alpha."""
    norms = group_norms(W, groups)
    return level * (1 - np.exp(-alpha * norms)) * W / np.where(norms > 0, norms, 1)


def soft_threshold(V, groups, cut):
    """Equation 24."""
    norms = group_norms(V, groups)
    return np.maximum(norms - cut, 0) * V / np.where(norms > 0, norms, 1)


def algorithm_2(X, y, n_outputs, regression, groups, strength, alpha, rho, batches):
    """As printed, with a whole v_i for each sample. The last row of the result is the intercept."""
    X = np.hstack([X, np.ones((len(X), 1))])
    W = np.zeros((X.shape[1], n_outputs))
    v = np.zeros((len(X), *W.shape))
    for batch in batches:
        for i in batch:
            v[i] = rho * W - np.outer(X[i], residual(X[i] @ W, y[i], regression))
            v[i, :-1] += concave_gradient(W[:-1], groups, strength * alpha, alpha)
        W = v.mean(axis=0) / rho
        W[:-1] = soft_threshold(W[:-1], groups, strength * alpha / rho)
    return W


def as_samples(X, y, weights=None):
    rows = sparse.csr_array(X)
    weights = np.ones(len(y)) if weights is None else weights
    return Samples(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data, y * 1.0, weights)


def make_learner(groups, n_outputs, regression, **params):
    task = "regression" if regression else "classification"
    learner = Sdca(Spec.parse({"learner": "sdca", "task": task, "params": params}).setup(Limits()))
    learner.groups = groups.astype(np.int32)
    learner.add_features(len(groups))
    learner.n_features = len(groups)
    if n_outputs > 1:
        learner.add_outputs(n_outputs)
        learner.n_outputs = n_outputs
    return learner


def problem(kind, n_rows=120, density=1.0):
    """Eight features in five groups, of which features 0, 1 and 3 matter."""
    generator = np.random.default_rng(0)
    X = generator.normal(size=(n_rows, 8)) * (generator.random((n_rows, 8)) < density)
    signal = 2 * X[:, 0] - X[:, 1] + X[:, 3] + generator.normal(size=n_rows) + 0.3
    y = {"regression": signal, "binary": signal > 0, "multiclass": np.digitize(signal, [-1, 1])}[kind]
    return X, y * 1.0, np.array([0, 0, 0, 1, 2, 3, 3, 4]), 3 if kind == "multiclass" else 1
