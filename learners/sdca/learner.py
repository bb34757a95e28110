"""Stochastic DCA with l2,0 group selection.

Le Thi, Le, Phan and Tran, "Stochastic DCA for the large-sum of non-convex functions problem and its
application to group variable selection in classification", ICML 2017.
"""

from itertools import islice
from typing import Any, cast

import numpy as np

from learners.core.arrays import Floats, Slots, retargeted, with_outputs, with_room
from learners.core.learner import Learner, Rescale, Samples
from learners.core.limits import TARGET_CLIP
from learners.core.losses import LOSS_CODES
from learners.core.params import Setup
from learners.core.records import Records, as_table
from learners.core.replay import Replay
from learners.core.snapshot import Section, State, StateReader
from learners.core.thinning import Thinning
from learners.sdca import batch, stream
from learners.sdca.params import SdcaParams
from learners.sdca.step import MAX_WEIGHT, Coefficients, Penalty, Scratch
from learners.sdca.stream import Counters, Mass, Rule, Sums, Tally, Totals

_COMMON_PER_RARE = 10
_GROUP_LENIENCE, _FEATURE_LENIENCE, _LENIENT_ROWS, _LENIENT_FEATURES = 0.7, 0.4, 10_000, 200
_STREAM_BATCH = 4
_LARGEST_GRADIENT = 1e120
_RESCALINGS_PER_WINDOW = 16
_PROBED_ROWS = 8
_NEGLIGIBLE_MOVE = 0.05


class Sdca(Learner):
    """Minimises the mean loss over a window of samples plus a concave penalty on each group's norm.

    The window holds each row twice: scaled, so that a stored gradient always matches its row, and raw, to
    scale it again once the model's scaling has moved.

    >>> from learners import Model
    >>> xs = np.random.default_rng(0).normal(size=(1000, 20))
    >>> model = Model({"learner": "sdca"})
    >>> _ = model.learn_many(xs, xs[:, 3] - xs[:, 7] > 0)
    >>> sorted(feature.name for feature in model.active_features())
    ['3', '7']
    """

    uses_groups = True
    _weights: Floats
    _scratch: Records
    _sums: Sums

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        params = self._params = cast(SdcaParams, setup.params)
        # The paper's variants move about once a pass, so they refit at reviews instead of at each sample.
        self.slow_reviews = params.variant != "variance-reduced"
        self._rule = Rule(
            LOSS_CODES[params.loss],
            Penalty.of(params),
            params.step,
            0 if self.slow_reviews else params.replay,
            params.batch_size or _STREAM_BATCH,
            setup.seed,
        )
        self._window = Replay(params.window, setup.buffer_bytes // 2, n_notes=1)
        self._raw = Replay(params.window, setup.buffer_bytes // 2)
        self._totals = Totals(np.zeros(1), np.zeros(1), Mass.zeros(), Counters.zeros())
        self._fitted_epochs = 0
        self._thinning = Thinning(setup, _COMMON_PER_RARE)
        self._strictness = np.ones(2)
        self._start_from(np.zeros((0, 1)))

    @property
    def weights(self) -> Floats:
        return self._weights[: self.n_features]

    @property
    def intercept(self) -> Floats:
        return self._thinning.served(self._totals.intercept)

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        rows = self._thinning.thin(scaled)
        self._raw.extend(raw if rows is scaled else raw._replace(weights=rows.weights))
        ring = self._window.reserve(rows)
        scores = stream.learn(self._rule, self._coefficients(), self._sums, self._totals, ring, rows)
        return self._thinning.served(scores)

    def fit(self, scaled: Samples, raw: Samples) -> None:
        design = batch.Design.of(scaled, self.n_features, may_be_dense=True)
        model = self._coefficients(self.n_features)
        self._fitted_epochs = batch.fit(self._params, design, model, self._totals.intercept, self.setup.seed)
        kept = self._thinning.draw_window(scaled, self._params.window, self._totals.intercept)
        self._window.extend(scaled.take(kept))
        self._raw.extend(raw.take(kept))
        self._counts["n_groups"] = self.groups.max(initial=-1) + 1
        self._store_residuals()

    def review(self, rescale: Rescale) -> None:
        if self._thinning.review_windows(self._totals.intercept, self._window, self._raw):
            self._store_residuals()
        self._set_strictness(self._strictness_due())
        # A concave penalty would leave a large weight alone for ever once no row speaks of its feature.
        tally = self._sums.tally[: self.n_features]
        gone = np.flatnonzero((tally["standing"] == stream.ACTIVE) & (tally["occurrences"] == 0))
        self._weights[gone], tally["standing"][gone] = 0, stream.CONTENDING
        n_rows = min(len(self._window), len(self._raw))
        if int(self._counts["since_rescaling"]) * _RESCALINGS_PER_WINDOW >= n_rows > 0:
            self._rescale_if_moved(rescale, n_rows)
        if self.slow_reviews and n_rows:
            self._refit()

    def retarget(self, ratio: float, moved: float) -> None:
        self._weights *= min(ratio, 1.0)
        self._totals.intercept[:] = retargeted(self._totals.intercept, ratio, moved)
        targets = self._window.samples.targets
        targets[:] = np.clip(ratio * targets - moved, -TARGET_CLIP, TARGET_CLIP)
        self._store_residuals()

    def report(self) -> dict[str, Any]:
        return {"window": len(self._window), "fitted_epochs": self._fitted_epochs}

    def add_features(self, n_features: int) -> None:
        if n_features > len(self._weights):
            self._weights = with_room(self._weights, n_features)
            self._scratch = with_room(self._scratch, n_features)
            self._sums = Sums._make(with_room(table, n_features) for table in self._sums)

    def add_outputs(self, n_outputs: int) -> None:
        was_binary, n_rows = self.n_outputs == 1, len(self._window)
        self._weights = with_outputs(self._weights, n_outputs)
        gradient = with_outputs(self._sums.gradient, n_outputs)
        self._sums = self._sums._replace(gradient=gradient, change=np.zeros(gradient.shape))
        self._totals = self._totals._replace(
            intercept=with_outputs(self._totals.intercept, n_outputs),
            gradient=with_outputs(self._totals.gradient, n_outputs),
        )
        # A shared score splits into halves, but each of the two classes has the whole residual.
        self._window.set_notes(with_outputs(self._window.notes * (2 if was_binary else 1), n_outputs))
        if was_binary or len(self._window) < n_rows:
            self._recount(self.weights)

    def keep_features(self, slots: Slots) -> None:
        self._window.keep_features(slots)
        self._raw.keep_features(slots)
        self._counts["n_groups"] = self.groups.max(initial=-1) + 1
        self._recount(self._weights[slots])

    def dump(self) -> State:
        n_features, sums, totals = self.n_features, self._sums, self._totals
        return {
            "weights": self.weights,
            "gradient": sums.gradient[:n_features],
            "noise": sums.noise[:n_features],
            "curvature": sums.curvature[:n_features],
            "contenders": sums.contenders[: self._counts["n_contenders"]],
            "totals": Section(
                totals._asdict(), sums=as_table(totals.sums)[0], counts=as_table(totals.counts)[0]
            ),
            "window": Section(self._window.dump()),
            "raw": Section(self._raw.dump()),
            "fitted_epochs": self._fitted_epochs,
            "thinning": Section(self._thinning.dump()),
            "strictness": self._strictness,
        }

    def restore(self, state: StateReader) -> None:
        n_features, n_outputs = shape = self.n_features, self.n_outputs
        n_classes = None if self.setup.task == "regression" else max(n_outputs, 2)
        self._window.restore(state.section("window"), n_features, n_classes, n_outputs)
        self._raw.restore(state.section("raw"), n_features, n_classes)
        self._fitted_epochs = state.count("fitted_epochs")
        self._thinning.restore(state.section("thinning"))
        if state.version > 1:
            self._set_strictness(state.array("strictness", np.float64, (2,), 0, 1))
        totals = state.section("totals")
        self._totals = Totals(
            totals.array("intercept", np.float64, (n_outputs,), -MAX_WEIGHT, MAX_WEIGHT),
            totals.array("gradient", np.float64, (n_outputs,), -_LARGEST_GRADIENT, _LARGEST_GRADIENT),
            Mass.of_table(totals.array("sums", np.float64, (Mass.width(),), -1e30, 1e30)),
            Counters.of_table(totals.array("counts", np.int64, (Counters.width(),), 0, 2**62)),
        )
        counts = self._counts
        state.require(counts["credit"] <= len(self._window), "totals.counts")
        contenders = state.array("contenders", np.int32, (int(counts["n_contenders"]),), 0, n_features - 1)
        state.require(len(np.unique(contenders)) == len(contenders), "contenders", "names a feature twice")
        self._start_from(state.array("weights", np.float64, shape, -MAX_WEIGHT, MAX_WEIGHT), contenders)
        state.require(
            self.weights[contenders].any(axis=1).sum() == self.weights.any(axis=1).sum(),
            "contenders",
            "lacks an active feature",
        )
        self._sums = self._sums._replace(
            gradient=state.array("gradient", np.float64, shape, -_LARGEST_GRADIENT, _LARGEST_GRADIENT),
            noise=state.array("noise", np.float64, (n_features,)),
            curvature=state.array("curvature", np.float64, (n_features,)),
        )
        self._sums.tally["occurrences"] = np.bincount(self._window.samples.slots, minlength=n_features)

    @property
    def _counts(self) -> Any:
        return self._totals.counts[0]

    def _coefficients(self, n_features: int | None = None) -> Coefficients:
        return Coefficients(self._weights[:n_features], self.groups, self._scratch[:n_features])

    def _strictness_due(self) -> Floats:
        """A few rare rows cannot prove a weak feature, though together such features rank well."""
        lenience = self._thinning.rareness / (1 + len(self._window) / _LENIENT_ROWS)
        # Among thousands of categories, one rare row each must not be enough.
        for_features = _FEATURE_LENIENCE / (1 + self.n_features / _LENIENT_FEATURES)
        return np.array([1 - lenience * _GROUP_LENIENCE, 1 - lenience * for_features])

    def _set_strictness(self, strictness: Floats) -> None:
        """Ask a group, and a feature, for these shares of the evidence that the settings name."""
        asked, self._strictness = Penalty.of(self._params), strictness
        group, feature = (strictness * [asked.threshold, asked.feature_threshold]).tolist()
        self._rule = self._rule._replace(penalty=asked._replace(threshold=group, feature_threshold=feature))

    def _refit(self) -> None:
        self._counts["draws"] += 1
        generator = np.random.default_rng([self.setup.seed, int(self._counts["draws"])])
        model = self._coefficients(self.n_features)
        # Each live batch holds a copy of the weights, so small batches would have no bound on memory.
        in_tenths = self._params.model_copy(update={"batch_size": None})
        solver = batch.Solver(in_tenths, self._window_design(), model, self._totals.intercept, generator)
        for _ in islice(solver.epochs(), self._params.replay):
            pass
        self._store_residuals()

    def _rescale_if_moved(self, rescale: Rescale, n_rows: int) -> None:
        """Scale the last `n_rows` rows afresh, if the oldest few of them would now look different."""
        self._counts["since_rescaling"] = 0
        raw, places = self._raw.samples, np.arange(-n_rows, 0)
        then = self._window.samples.take(len(self._window) + places[:_PROBED_ROWS])
        now = rescale(raw.take(len(self._raw) + places[:_PROBED_ROWS]))
        if np.array_equal(then.slots, now.slots):
            moves = np.concatenate([then.values - now.values, then.targets - now.targets])
            if np.abs(moves).max() <= _NEGLIGIBLE_MOVE:
                return
        self._window = Replay(self._params.window, self.setup.buffer_bytes // 2, self.n_outputs)
        self._window.extend(rescale(raw if n_rows == len(self._raw) else raw.take(len(self._raw) + places)))
        self._store_residuals()

    def _window_design(self) -> batch.Design:
        return batch.Design.of(self._window.samples, self.n_features, may_be_dense=False)

    def _store_residuals(self) -> None:
        """Bring the window's residuals up to date with the weights, and add up its sums again."""
        design = self._window_design()._replace(weights=np.ones(len(self._window)))
        self._window.set_notes(
            batch.evaluate(self._rule.loss, design, self.weights, self._totals.intercept)[1]
        )
        self._recount(self.weights)

    def _recount(self, weights: Floats) -> None:
        self._start_from(weights)
        self._counts["credit"] = min(self._counts["credit"], len(self._window))
        stream.rebuild(self._rule, self._sums, self._totals, self._window.ring)

    def _start_from(self, weights: Floats, contenders: Slots | None = None) -> None:
        """Take these weights, with empty sums. By default only the active features contend."""
        n_features, active = len(weights), np.asarray(weights.any(axis=1))
        listed = np.flatnonzero(active) if contenders is None else contenders
        self._weights, self._scratch = weights, Scratch.zeros(n_features)
        self._sums = Sums(
            np.zeros(weights.shape),
            np.zeros(n_features),
            np.zeros(n_features),
            np.zeros(weights.shape),
            Tally.zeros(n_features),
            np.zeros(n_features, np.int32),
        )
        self._sums.contenders[: len(listed)] = listed
        self._sums.tally["standing"][listed] = np.where(active[listed], stream.ACTIVE, stream.CONTENDING)
        self._counts["n_contenders"] = len(listed)
