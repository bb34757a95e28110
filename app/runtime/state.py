"""The state machine that a log drives: `state = fold(apply, log)`. It knows no Redis, clock or thread."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import msgspec
import numpy as np

from app.runtime.entries import Order, Update
from app.runtime.errors import KeyReused
from app.runtime.receipts import Receipt, Receipts
from learners.assessment import ChallengerInfo, Change, ModelInfo, Skipped
from learners.core import snapshot
from learners.core.snapshot import REVISION
from learners.engine import Engine
from learners.engine.admit import admit
from learners.engine.challenger import Challenger, learn_together
from learners.errors import InputError
from learners.features.batch import Batch
from learners.observe.pace import Pace

MOST_CHALLENGERS = 4
NAME_PATTERN = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
"""Of a model or a challenger."""

_LISTED_SKIPS = 20
_LISTED_CHANGES = 100


class Summary(msgspec.Struct):
    """Stored with each checkpoint and between them, so that models can be listed without loading them."""

    info: ModelInfo
    metrics: dict[str, dict[str, float | None]]
    stability: float | None
    pace: Pace = msgspec.field(default_factory=Pace)
    challengers: list[ChallengerInfo] = []


class Repeat(NamedTuple):
    """The answer to a request that had been applied before."""

    receipt: Receipt


class Displaced(NamedTuple):
    """The answer to a `Restore`: the model as it was just before."""

    state: "ModelState"


Outcome = Receipt | Repeat | Displaced | Exception | None
"""What became of an update or an order.

None answers a question about a key that the model does not know, and an order that left nothing to do.
"""


@dataclass(slots=True)
class ModelState:
    """`generation` tells this model from earlier ones of the same name.

    `origin` names the checkpoint of an older revision that it was made from. Today's kernels replay the log
    from there, so processes that started from different ones hold different models.

    `engine` is the champion, and `first_spec` the spec that made the model, if another has taken its place.
    `epoch` counts the times that it came to read requests in another way.
    """

    engine: Engine
    receipts: Receipts
    version: int = 0
    generation: str = ""
    origin: str = ""
    n_skipped: int = 0
    skipped: list[Skipped] = field(default_factory=list)
    challengers: dict[str, Challenger] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)
    first_spec: dict[str, Any] | None = None
    epoch: int = 0

    @property
    def engines(self) -> list[Engine]:
        return [self.engine, *(challenger.engine for challenger in self.challengers.values())]

    @property
    def lineage(self) -> str:
        """Names the champion's history, which a promotion, a rollback or a replacement ends."""
        versions = [change.version for change in self.changes if change.kind != "stop"]
        return f"{self.generation}.{versions[-1]}" if versions else self.generation

    def apply(self, update: Update, batch: Batch | None, time: float, revision: int = REVISION) -> Outcome:
        """A repeated or refused update changes nothing, not even the version."""
        if update.key and (earlier := self.earlier(update.key, update.digest)):
            return earlier
        if update.due and batch is not None:
            batch = self._admissible(batch, time, revision)
        if batch is None:
            is_answered = update.labels or update.unknown
            return self._receipt(update, 0, self.engine.samples_seen, ()) if is_answered else None
        try:
            if self.challengers:
                warnings = learn_together(self.engine, self.challengers, batch, time, revision)
                warnings += self.stop_outgrown(time)
            else:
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
            or (self.challengers and not all(engine.is_routine(joined) for engine in self.engines[1:]))
        ):
            return None
        samples_seen = self.engine.samples_seen
        try:
            if self.challengers:
                learn_together(self.engine, self.challengers, joined, time, revision)
            else:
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
        if update.key and (earlier := self.earlier(update.key, update.digest)):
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

    def earlier(self, key: bytes, digest: bytes) -> Outcome:
        receipt = self.receipts.get(key)
        return receipt and (Repeat(receipt) if receipt.digest == digest else KeyReused())

    def count_order(self, order: Order) -> Receipt:
        return self._receipt(Update(None, order.key, order.digest), 0, self.engine.samples_seen, ())

    def crown(self, champion: Engine, challengers: dict[str, Challenger]) -> None:
        self.first_spec = self.first_spec or self.engine.spec.model_dump()
        self.engine, self.challengers = champion, challengers

    def note_change(
        self,
        kind: Literal["promotion", "rollback", "replacement", "stop"],
        time: float,
        subject: str,
        *,
        to_version: int | None = None,
        reason: str | None = None,
    ) -> None:
        """Of the update or order in hand, which is not counted yet."""
        change = Change(kind, time, self.version + 1, self.engine.samples_seen, subject, to_version, reason)
        self.changes = [*self.changes, change][-_LISTED_CHANGES:]

    def stop(self, name: str, time: float, reason: str) -> None:
        del self.challengers[name]
        self.note_change("stop", time, name, reason=reason)

    def stop_outgrown(self, time: float) -> list[str]:
        """The weights limit is for all together, and the latest challenger gives way. Returns warnings."""
        warnings, limit = [], self.engine.limits.weights
        while self.challengers and sum(map(n_weights, self.engines)) > limit:
            name, reason = [*self.challengers][-1], f"all together passed the weights limit of {limit}"
            self.stop(name, time, reason)
            warnings.append(f"challenger {name} was stopped: {reason}")
        return warnings

    def as_point(self) -> "ModelState":
        """What a rollback brings back. It shares this state's engines."""
        return ModelState(self.engine, Receipts(0), self.version, challengers=self.challengers)

    def describe_challengers(self) -> list[ChallengerInfo]:
        return [challenger.describe(name) for name, challenger in self.challengers.items()]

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

    def summary(self, name: str, n_active: int | None = None) -> Summary:
        engine = self.engine
        n_active = engine.n_active if n_active is None else n_active
        info = ModelInfo(
            name=name,
            spec=engine.spec.model_dump(),
            version=self.version,
            samples_seen=engine.samples_seen,
            classes=list(engine.classes.labels),
            n_features=len(engine.vocabulary),
            n_active=n_active,
            quality=engine.metrics.quality(),
            health=engine.health(n_active),
            n_skipped=self.n_skipped,
            skipped=self.skipped,
            limits=engine.limits.model_dump(),
            report=engine.learner.report(),
        )
        metrics, challengers = engine.metrics, self.describe_challengers()
        return Summary(info, metrics.gauges(), engine.history.stability, copy(metrics.pace), challengers)

    def pack(self) -> bytes:
        """A snapshot that the library opens too: it passes over the `service` section."""
        service = snapshot.Section(
            version=self.version,
            receipts=snapshot.Section(self.receipts.dump()),
            origin=self.origin,
            n_skipped=self.n_skipped,
            skipped=self.skipped,
            challengers=list(self.challengers),
            changes=self.changes,
            first_spec=self.first_spec or {},
            epoch=self.epoch,
        )
        for number, challenger in enumerate(self.challengers.values()):
            service[f"challenger{number}"] = snapshot.Section(challenger.dump())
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
            restored._restore_contest(service)
        return restored

    def _restore_contest(self, service: snapshot.StateReader) -> None:
        names = service.value("challengers", list[str])
        are_names = all(re.fullmatch(NAME_PATTERN, name) for name in names)
        service.require(are_names and len(set(names)) == len(names) <= MOST_CHALLENGERS, "challengers")
        for number, name in enumerate(names):
            self.challengers[name] = Challenger.restore(service.section(f"challenger{number}"), self.engine)
        self.changes = service.value("changes", list[Change])[-_LISTED_CHANGES:]
        self.first_spec, self.epoch = service.value("first_spec", dict) or None, service.count("epoch")


def n_weights(engine: Engine) -> int:
    return len(engine.vocabulary) * engine.n_outputs()
