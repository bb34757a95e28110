"""Learning from a request's samples, and from the labels of earlier predictions."""

from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256

import msgspec
import numpy as np

from app.formats import LateLabel, Parsed, TooLarge
from app.runtime import late, queued
from app.runtime.entries import Update
from app.runtime.live import LiveModel
from app.runtime.mirror import ROW_BYTES, sized_work, weight_of
from app.runtime.receipts import Receipt
from app.runtime.state import Outcome, Repeat
from app.settings import Settings
from app.store.connection import SAFE_BYTES
from app.store.errors import NotWaiting, StoreError
from learners.errors import InputError, quoted
from learners.features.batch import UNLABELLED, Batch
from learners.features.encoder import Encoder

MOST_LATE_LABELS = 200_000
"""In one request. They are claimed in one step, during which Redis serves nobody else."""

# Redis takes no value above 512 MiB.
_LARGEST_UPDATE = 500 * 2**20
_FRAMING_BYTES = 256


async def learn(
    model: LiveModel, parsed: Parsed, key: bytes | None, settings: Settings, *, skip_unknown: bool = False
) -> Receipt:
    """Returns once the samples are stored and learned. A repeated `key` gets its first receipt."""
    update = await sized_work(parsed.batch.values.nbytes, lambda: _update_of(parsed, key))
    if parsed.late:
        outcome = await _learn_late(model, parsed, update, settings, skip_unknown)
    else:
        if (size := len(update.batch or b"")) > SAFE_BYTES - _FRAMING_BYTES:
            await _check_size(model, size)
        outcome = await model.submit(update, parsed.batch)
    match outcome:
        case Receipt():
            return outcome
        case Repeat(receipt):
            return receipt
        case InputError():
            raise parsed.locate(outcome)
    assert isinstance(outcome, Exception)
    raise outcome


def skipped_ids(parsed: Parsed, receipt: Receipt) -> list[str]:
    """The ids of the request's late labels that were passed over."""
    places = np.flatnonzero(np.unpackbits(np.frombuffer(receipt.unknown, np.uint8)))
    return [parsed.late[place].id for place in places.tolist()]


def _update_of(parsed: Parsed, key: bytes | None) -> Update:
    data = parsed.batch.to_bytes()
    if key is None:
        return Update(data)
    # The samples are hashed as parsed, so a retry may spell or compress them differently.
    digest = sha256(data)
    digest.update(msgspec.json.encode(parsed.late))
    return Update(data, sha256(key).digest()[:16], digest.digest()[:8])


async def _check_size(model: LiveModel, n_bytes: int) -> None:
    if n_bytes > _LARGEST_UPDATE:
        raise TooLarge(f"the samples take more than {_LARGEST_UPDATE} bytes in the log; send fewer at once")
    if (limit := await model.store.largest_value(n_bytes + _FRAMING_BYTES)) < n_bytes + _FRAMING_BYTES:
        raise TooLarge(
            f"the samples take {n_bytes} bytes in the log, and Redis's proto-max-bulk-len is {limit}; send "
            "fewer at once, or raise it"
        )


async def _learn_late(
    model: LiveModel, parsed: Parsed, update: Update, settings: Settings, skip_unknown: bool
) -> Outcome:
    if len(parsed.late) > MOST_LATE_LABELS:
        raise TooLarge(
            f"a request may have {MOST_LATE_LABELS} labels for earlier predictions; send fewer at once"
        )
    late.refuse_repeats([label.id for label in parsed.late])
    wait = model.spec.label_wait_seconds
    send = _take_waiting if wait is None else _label_queued
    unknown: set[str] = set()
    while True:
        labels = [label for label in parsed.late if label.id not in unknown]
        if unknown:
            update.unknown = np.packbits([label.id in unknown for label in parsed.late]).tobytes()
        outcome = await send(model, parsed, labels, update, settings)
        if isinstance(outcome, InputError):
            return _located(outcome, parsed, labels)
        if not isinstance(outcome, NotWaiting):
            return outcome
        if not skip_unknown:
            break
        unknown.update(outcome.ids)
    # An earlier try of this very request may be what took the ids.
    earlier = await model.submit(Update(None, update.key, update.digest), None) if update.key else None
    return earlier or late.not_waiting(
        outcome.ids, wait or settings.label_wait_seconds, queued=wait is not None
    )


async def _take_waiting(
    model: LiveModel, parsed: Parsed, labels: Sequence[LateLabel], update: Update, settings: Settings
) -> Outcome:
    """Learn the labelled predictions now, after the request's other rows."""
    waiting, ids = model.store.waiting, [label.id for label in labels]
    found = zip(ids, await waiting.fetch(model.generation, ids), strict=True)
    records = {sample_id: record for sample_id, record in found if record is not None}
    if len(records) < len(ids):
        return NotWaiting([sample_id for sample_id in ids if sample_id not in records])

    def joined() -> tuple[Batch | None, bytes | None]:
        parts = [parsed.batch] if len(parsed.batch) else []
        if labels:
            parts.append(late.labelled(list(records.values()), labels, Encoder(model.spec, model.limits)))
        batch = Batch.concatenate(parts) if parts else None
        return batch, None if batch is None else batch.to_bytes()

    batch, data = await sized_work(weight_of(parsed.batch) + 16 * ROW_BYTES * len(ids), joined)
    claim = waiting.taking(ids)
    await _check_size(model, max(len(data or b"") + len(update.unknown), claim.n_bytes))
    outcome = await model.submit(msgspec.structs.replace(update, batch=data), batch, claim)
    if isinstance(outcome, Repeat | InputError):
        # The append took the predictions away, but nothing was learned from them.
        with suppress(StoreError):
            await waiting.hold(model.generation, records, settings.label_wait_seconds, 2**53)
    return outcome


async def _label_queued(
    model: LiveModel, parsed: Parsed, labels: Sequence[LateLabel], update: Update, settings: Settings
) -> Outcome:
    """Leave the labels with their predictions in the queue, in the step that logs the request's other rows.

    That cannot be taken back, so a reason for the fold to repeat or refuse the request is looked for first.
    """
    queue = model.store.queue
    if unknown := await queue.unknown(model.generation, [label.id for label in labels]):
        return NotWaiting(unknown)

    def prepare() -> tuple[Batch, dict[str, bytes]]:
        rows = [parsed.batch] if len(parsed.batch) else []
        bare = Batch((), np.zeros(len(labels) + 1, np.int64), np.zeros(0, np.int32), UNLABELLED)
        ys, weights = [label.y for label in labels], [label.weight for label in labels]
        if labels:
            rows.append(Encoder(model.spec, model.limits).labelled(bare, ys, weights))
        return Batch.concatenate(rows or [bare]), {label.id: queued.label_record(label) for label in labels}

    trial, records = await sized_work(weight_of(parsed.batch) + ROW_BYTES * len(labels), prepare)
    await model.synchronise()
    foreseen = await model.mirror.read(lambda state: state.foresee(update, trial))
    if isinstance(foreseen, InputError):
        return foreseen
    if foreseen:
        # Through the log, so that a repeat is not answered before the mirrors have the first try.
        return await model.submit(Update(None, update.key, update.digest), None) or foreseen
    batch, claim = parsed.batch if len(parsed.batch) else None, queue.labelling(records)
    data = None if batch is None else update.batch
    await _check_size(model, max(len(data or b"") + len(update.unknown), claim.n_bytes))
    return await model.submit(msgspec.structs.replace(update, batch=data, labels=len(labels)), batch, claim)


def _located(error: InputError, parsed: Parsed, labels: Sequence[LateLabel]) -> InputError:
    """Late labels follow the other rows in the batch, and are best known by their ids."""
    if error.row is None or error.row < len(parsed.batch):
        return error
    label = labels[error.row - len(parsed.batch)]
    return InputError(f"for the id {quoted(label.id)}, {error.reason}", field=error.field)
