"""The state machine that a log drives: `state = fold(apply, log)`. It knows no Redis, clock or thread."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from app.runtime.entries import Update
from app.runtime.errors import KeyReused
from app.runtime.receipts import Receipt, Receipts
from learners.assessment import Concern, Quality
from learners.core import snapshot
from learners.core.snapshot import REVISION
from learners.engine import Engine
from learners.engine.admit import admit
from learners.errors import InputError
from learners.features.batch import Batch
from learners.observe.pace import Pace
from learners.results import Label

_LISTED_SKIPS = 20


class Skipped(msgspec.Struct):
    """Samples that were stored but could not be learned. `samples` is null if their entry cannot be read."""

    time: float | None
    samples: int | None
    reason: str


class ModelInfo(msgspec.Struct, kw_only=True):
    """`version` counts the updates applied. `report` is the learner's own account of its progress.

    `waiting` counts the predictions that wait for a label, and `skipped` lists the latest of `n_skipped`
    losses. Only a listing can have a `lag`: log entries that its figures do not reflect.
    """

    name: str
    spec: dict[str, Any]
    version: int
    samples_seen: int
    classes: list[Label]
    n_features: int
    n_active: int
    quality: Quality | None = None
    health: list[Concern] = []
    waiting: int = 0
    n_skipped: int = 0
    skipped: list[Skipped] = []
    lag: int = 0
    limits: dict[str, int]
    report: dict[str, Any]


class Summary(msgspec.Struct):
    """Stored with each checkpoint and between them, so that models can be listed without loading them."""

    info: ModelInfo
    metrics: dict[str, dict[str, float | None]]
    stability: float | None
    pace: Pace = msgspec.field(default_factory=Pace)


class Repeat(NamedTuple):
    """The answer to a request that had been applied before."""

    receipt: Receipt


Outcome = Receipt | Repeat | Exception | None
"""What became of an update. None answers a question about a key that the model does not know."""


@dataclass(slots=True)
class ModelState:
    """`generation` tells this model from earlier ones of the same name.

    `origin` names the checkpoint of an older revision that it was made from. Today's kernels replay the log
    from there, so processes that started from different ones hold different models.
    """

    engine: Engine
    receipts: Receipts
    version: int = 0
    generation: str = ""
    origin: str = ""
    n_skipped: int = 0
    skipped: list[Skipped] = field(default_factory=list)

    def apply(self, update: Update, batch: Batch | None, time: float, revision: int = REVISION) -> Outcome:
        """A repeated or refused update changes nothing, not even the version."""
        if update.key and (earlier := self._earlier(update)):
            return earlier
        if update.due and batch is not None:
            batch = self._admissible(batch, time, revision)
        if batch is None:
            is_answered = update.labels or update.unknown
            return self._receipt(update, 0, self.engine.samples_seen, ()) if is_answered else None
        try:
            warnings = self.engine.apply(batch, time, revision)
        except InputError as refusal:
            return refusal
        return self._receipt(update, len(batch), self.engine.samples_seen, tuple(warnings))

    def apply_together(
        self, updates: Sequence[Update], batches: Sequence[Batch], joined: Batch, time: float, revision: int
    ) -> list[Outcome] | None:
        """What `apply` gives for each update, from one pass over their `joined` batches.

        None, with nothing changed, if one of them might be repeated, refused or warned about.
        """
        keys = [update.key for update in updates if update.key]
        if (
            len(set(keys)) < len(keys)
            or any(map(self.receipts.get, keys))
            or len(joined) >= self.engine.rows_until_review
            or not self.engine.is_routine(joined)
        ):
            return None
        samples_seen = self.engine.samples_seen
        try:
            self.engine.apply(joined, time, revision)
        except InputError:
            return None
        outcomes: list[Outcome] = []
        for update, n_rows in zip(updates, map(len, batches), strict=True):
            samples_seen += n_rows
            outcomes.append(self._receipt(update, n_rows, samples_seen, ()))
        return outcomes

    def foresee(self, update: Update, batch: Batch) -> Outcome:
        """What `apply` would give if it repeated or refused the update now, and otherwise None."""
        if update.key and (earlier := self._earlier(update)):
            return earlier
        try:
            if len(batch):
                admit(self.engine, batch)
        except InputError as refusal:
            return refusal
        return None

    def note_skipped(self, skipped: Skipped) -> None:
        self.n_skipped += 1
        self.skipped = [*self.skipped, skipped][-_LISTED_SKIPS:]

    def _earlier(self, update: Update) -> Outcome:
        receipt = self.receipts.get(update.key)
        return receipt and (Repeat(receipt) if receipt.digest == update.digest else KeyReused())

    def _admissible(self, batch: Batch, time: float, revision: int) -> Batch | None:
        """Without the rows that the model's limits refuse."""
        while len(batch):
            try:
                admit(self.engine, batch, revision)
                return batch
            except InputError as refusal:
                refused = self._rows_at_fault(batch, refusal)
                self.note_skipped(
                    Skipped(time, len(refused), f"a due prediction was refused: {refusal.reason}")
                )
                batch = batch.take(np.setdiff1d(np.arange(len(batch)), refused))
        return None

    def _rows_at_fault(self, batch: Batch, refusal: InputError) -> list[int]:
        if refusal.row is not None:
            return [refusal.row]
        is_new = [self.engine.classes.number_of(label) is None for label in batch.labels]
        rows = [row for row, code in enumerate(batch.targets.tolist()) if is_new and is_new[int(code)]]
        return rows or list(range(len(batch)))

    def _receipt(self, update: Update, n_rows: int, samples_seen: int, warnings: tuple[str, ...]) -> Receipt:
        self.version += 1
        accepted = n_rows + update.labels
        receipt = Receipt(update.digest, accepted, samples_seen, self.version, warnings, update.unknown)
        if update.key:
            self.receipts.add(update.key, receipt)
        return receipt

    def summary(self, name: str) -> Summary:
        engine = self.engine
        info = ModelInfo(
            name=name,
            spec=engine.spec.model_dump(),
            version=self.version,
            samples_seen=engine.samples_seen,
            classes=list(engine.classes.labels),
            n_features=len(engine.vocabulary),
            n_active=engine.n_active,
            quality=engine.metrics.quality(),
            health=engine.health(),
            n_skipped=self.n_skipped,
            skipped=self.skipped,
            limits=engine.limits.model_dump(),
            report=engine.learner.report(),
        )
        return Summary(info, engine.metrics.gauges(), engine.history.stability, copy(engine.metrics.pace))

    def pack(self) -> bytes:
        """A snapshot that the library opens too: it passes over the `service` section."""
        service = snapshot.Section(
            version=self.version,
            receipts=snapshot.Section(self.receipts.dump()),
            origin=self.origin,
            n_skipped=self.n_skipped,
            skipped=self.skipped,
        )
        return snapshot.pack({**self.engine.dump(), "service": service})

    def checkpoint(self, name: str) -> tuple[bytes, bytes]:
        """The snapshot and the summary, as they are stored."""
        return self.pack(), msgspec.json.encode(self.summary(name))

    @classmethod
    def restore(cls, state: snapshot.StateReader) -> Self:
        engine = Engine.restore(state)
        if not state.has_section("service"):
            return cls(engine, Receipts(0))
        service = state.section("service")
        restored = cls(engine, Receipts.restore(service.section("receipts")), service.count("version"))
        if state.version > 1:
            restored.origin, restored.n_skipped = service.value("origin", str), service.count("n_skipped")
            restored.skipped = service.value("skipped", list[Skipped])[-_LISTED_SKIPS:]
        return restored
