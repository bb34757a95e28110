"""The state machine that a log drives: `state = fold(apply, log)`. It knows no Redis, clock or thread."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import msgspec

from app.runtime.entries import Update
from app.runtime.errors import KeyReused
from app.runtime.receipts import Receipt, Receipts
from learners.core import snapshot
from learners.engine import Engine
from learners.errors import InputError
from learners.features.batch import Batch
from learners.results import Label


class ModelInfo(msgspec.Struct):
    """`version` counts the updates applied. `report` is the learner's own account of its progress."""

    name: str
    spec: dict[str, Any]
    version: int
    samples_seen: int
    classes: list[Label]
    n_features: int
    n_active: int
    limits: dict[str, int]
    report: dict[str, Any]


class Summary(msgspec.Struct):
    """Stored beside each checkpoint, so that models can be listed without loading them."""

    info: ModelInfo
    metrics: dict[str, dict[str, float | None]]
    stability: float | None


class Repeat(NamedTuple):
    """The answer to a request that had been applied before."""

    receipt: Receipt


Outcome = Receipt | Repeat | Exception | None
"""What became of an update. None answers a question about a key that the model does not know."""


@dataclass(slots=True)
class ModelState:
    """`generation` tells this model from earlier ones of the same name."""

    engine: Engine
    receipts: Receipts
    version: int = 0
    generation: str = ""

    def apply(self, update: Update, batch: Batch | None, time: float) -> Outcome:
        """A repeated or refused update changes nothing, not even the version."""
        if update.key and (earlier := self.receipts.get(update.key)):
            return Repeat(earlier) if earlier.digest == update.digest else KeyReused()
        if batch is None:
            return None
        try:
            warnings = self.engine.apply(batch, time)
        except InputError as refusal:
            return refusal
        return self._receipt(update, len(batch), self.engine.samples_seen, tuple(warnings))

    def apply_together(
        self, updates: Sequence[Update], batches: Sequence[Batch], joined: Batch, time: float
    ) -> list[Outcome] | None:
        """What `apply` gives for each update, from one pass over their `joined` batches.

        None, with nothing changed, if one of them might be repeated, refused or warned about.
        """
        keys = [update.key for update in updates if update.key]
        if (
            len(set(keys)) < len(keys)
            or any(map(self.receipts.get, keys))
            or not self.engine.is_routine(joined)
        ):
            return None
        samples_seen = self.engine.samples_seen
        self.engine.apply(joined, time)
        outcomes: list[Outcome] = []
        for update, n_rows in zip(updates, map(len, batches), strict=True):
            samples_seen += n_rows
            outcomes.append(self._receipt(update, n_rows, samples_seen, ()))
        return outcomes

    def _receipt(self, update: Update, n_rows: int, samples_seen: int, warnings: tuple[str, ...]) -> Receipt:
        self.version += 1
        receipt = Receipt(update.digest, n_rows, samples_seen, self.version, warnings)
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
            limits=engine.limits.model_dump(),
            report=engine.learner.report(),
        )
        return Summary(info, engine.metrics.report(), engine.history.stability)

    def pack(self) -> bytes:
        """A snapshot that the library opens too: it passes over the `service` section."""
        service = snapshot.Section(version=self.version, receipts=snapshot.Section(self.receipts.dump()))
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
        return cls(engine, Receipts.restore(service.section("receipts")), service.count("version"))
