"""Learning from a request's samples, and predicting them."""

import asyncio
from contextlib import suppress
from hashlib import sha256

import msgspec

from app.formats import Parsed, TooLarge
from app.runtime import late
from app.runtime.entries import Update
from app.runtime.errors import Conflict, Overloaded
from app.runtime.live import LiveModel
from app.runtime.receipts import Receipt
from app.runtime.replica import QUICK_BYTES, sized_work
from app.runtime.state import Outcome, Repeat
from app.settings import Settings
from app.store.errors import NotWaiting, StoreError, StoreUnavailable
from learners.errors import InputError, quoted
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.results import Prediction

# Redis takes no value above 512 MiB.
_LARGEST_UPDATE = 500 * 2**20
# Roughly what a row costs to answer, in the bytes of values that cost as much.
_ROW_BYTES = 256


def weight_of(batch: Batch) -> int:
    """How much work a batch is, for `sized_work`."""
    return batch.values.nbytes + _ROW_BYTES * len(batch)


async def learn(model: LiveModel, parsed: Parsed, key: bytes | None, settings: Settings) -> Receipt:
    """Returns once the samples are stored and learned. A repeated `key` gets its first receipt."""
    update = await sized_work(parsed.batch.values.nbytes, lambda: _update_of(parsed, key))
    if parsed.late:
        outcome = await _learn_late(model, parsed, update, settings)
    else:
        outcome = await model.submit(update, parsed.batch, ())
    match outcome:
        case Receipt():
            return outcome
        case Repeat(receipt):
            return receipt
        case InputError():
            raise _located(outcome, parsed)
    assert outcome is not None
    raise outcome


async def predict(
    model: LiveModel, parsed: Parsed, min_version: int, explain: bool, settings: Settings
) -> tuple[list[Prediction], int]:
    """The predictions, and the version of the model that made them."""
    if min_version:
        await _reach(model, min_version)
    await model.freshen()
    batch, (predictor, version) = parsed.batch, model.replica.view()
    n_probabilities = len(batch) * len(predictor.labels)
    if explain:
        n_probabilities += 10 * (len(batch.values) + len(batch) * predictor.scaler.n_centred)
    if n_probabilities > settings.max_probabilities:
        raise TooLarge(
            f"the reply to {len(batch)} rows would be past the max_probabilities limit of "
            f"{settings.max_probabilities}; send fewer rows at once"
        )
    if len(batch) == 1 or weight_of(batch) + 8 * n_probabilities <= QUICK_BYTES:
        predictions = predictor.predict(batch, explain=explain)
    else:
        predictor, version = await model.replica.frozen_view()
        predictions = await asyncio.to_thread(predictor.predict, batch, explain=explain)
    if parsed.ids:
        records = await sized_work(
            16 * weight_of(batch), lambda: late.records(batch, parsed.ids, predictions)
        )
        limit = settings.max_waiting_labels
        if not await model.waiting.hold(model.generation, records, settings.label_wait_seconds, limit):
            raise Overloaded(
                f"more predictions would wait for a label than the max_waiting_labels limit of {limit}; send "
                "labels, or predict without an `id`"
            )
    return predictions, version


async def _reach(model: LiveModel, min_version: int) -> None:
    """Even a version that is high enough is checked, as it may be that of a model since replaced."""
    if model.replica.version < min_version:
        await model.synchronise()
    elif not model.failing:
        with suppress(StoreUnavailable):
            await model.synchronise()
    if model.replica.version < min_version:
        raise Conflict(
            f"min_version is {min_version}, but the model has had only {model.replica.version} updates; "
            "use the `version` of an update's reply"
        )


def _update_of(parsed: Parsed, key: bytes | None) -> Update:
    data = _serialised(parsed.batch)
    if key is None:
        return Update(data)
    # The samples are hashed as parsed, so a retry may spell or compress them differently.
    digest = sha256(data)
    digest.update(msgspec.json.encode(parsed.late))
    return Update(data, sha256(key).digest()[:16], digest.digest()[:8])


def _serialised(batch: Batch) -> bytes:
    data = batch.to_bytes()
    if len(data) > _LARGEST_UPDATE:
        raise TooLarge(f"the samples take more than {_LARGEST_UPDATE} bytes in the log; send fewer at once")
    return data


async def _learn_late(model: LiveModel, parsed: Parsed, update: Update, settings: Settings) -> Outcome:
    ids = [label.id for label in parsed.late]
    late.refuse_repeats(ids)
    found = zip(ids, await model.waiting.fetch(model.generation, ids), strict=True)
    records = {sample_id: record for sample_id, record in found if record is not None}
    if len(records) < len(ids):
        outcome: Outcome = NotWaiting([sample_id for sample_id in ids if sample_id not in records])
    else:

        def joined() -> tuple[Batch, bytes]:
            batch = late.labelled(list(records.values()), parsed.late, Encoder(model.spec, model.limits))
            batch = Batch.concatenate([parsed.batch, batch]) if len(parsed.batch) else batch
            return batch, _serialised(batch)

        batch, data = await sized_work(weight_of(parsed.batch) + 16 * _ROW_BYTES * len(ids), joined)
        outcome = await model.submit(Update(data, update.key, update.digest), batch, ids)
    if isinstance(outcome, NotWaiting):
        # An earlier try of this very request may be what took the ids.
        earlier = (
            await model.submit(Update(None, update.key, update.digest), None, ()) if update.key else None
        )
        return earlier or late.not_waiting(outcome.ids, settings.label_wait_seconds)
    if isinstance(outcome, Repeat | InputError):
        # The append took the predictions away, but nothing was learned from them.
        with suppress(StoreError):
            await model.waiting.hold(model.generation, records, settings.label_wait_seconds, 2**53)
    return outcome


def _located(error: InputError, parsed: Parsed) -> InputError:
    """Late labels follow the other rows in the batch, and are best known by their ids."""
    if error.row is None or error.row < len(parsed.batch):
        return parsed.locate(error)
    label = parsed.late[error.row - len(parsed.batch)]
    return InputError(f"for the id {quoted(label.id)}, {error.reason}", field=error.field)
