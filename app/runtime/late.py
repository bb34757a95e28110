"""Late labels: a prediction's features and answer wait in the store until the label arrives."""

from collections import Counter
from collections.abc import Mapping, Sequence

import msgspec

from app.formats import LateLabel
from app.store.errors import Damaged
from learners.errors import InputError, SnapshotError, quoted
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.results import Prediction

_NAMED_IDS = 20


class _Record(msgspec.Struct, array_like=True):
    """One row as `Batch.to_bytes` writes it, and its prediction as JSON. It may only gain fields."""

    row: bytes
    prediction: bytes


def records(batch: Batch, ids: Mapping[int, str], predictions: Sequence[Prediction]) -> dict[str, bytes]:
    """What to keep, by id, of the rows that have one."""
    kept = {}
    for row, sample_id in ids.items():
        served = Prediction(predictions[row].prediction, predictions[row].probabilities)
        features = batch if len(batch) == 1 else batch.take([row])
        kept[sample_id] = msgspec.msgpack.encode(_Record(features.to_bytes(), msgspec.json.encode(served)))
    return kept


def labelled(stored: Sequence[bytes], labels: Sequence[LateLabel], encoder: Encoder) -> Batch:
    """The rows of these records with their labels, to be scored by the predictions that were served."""
    try:
        kept = [msgspec.msgpack.decode(record, type=_Record) for record in stored]
        batch = Batch.concatenate([Batch.from_bytes(record.row) for record in kept])
        served = [msgspec.json.decode(record.prediction, type=Prediction) for record in kept]
    except (msgspec.DecodeError, SnapshotError) as error:
        raise Damaged(f"a waiting prediction is damaged: {error}") from None
    batch.served = dict(enumerate(served))
    return encoder.labelled(batch, [label.y for label in labels], [label.weight for label in labels])


def refuse_repeats(ids: Sequence[str]) -> None:
    if len(set(ids)) < len(ids):
        [(repeated, _)] = Counter(ids).most_common(1)
        raise InputError(f"the id {quoted(repeated)} is in this request twice; send it once", field="id")


def named(ids: Sequence[str]) -> str:
    others = f" (and {len(ids) - _NAMED_IDS} more)" if len(ids) > _NAMED_IDS else ""
    return f"the id{'s' * (len(ids) > 1)} {', '.join(map(quoted, ids[:_NAMED_IDS]))}{others}"


def not_waiting(ids: Sequence[str], seconds: float, *, queued: bool) -> InputError:
    fate = (
        f"its {seconds:g} seconds have passed"
        if queued
        else f"was labelled already, or expired after {seconds:g} seconds"
    )
    return InputError(
        f"no prediction waits for a label under {named(ids)}: the id is unknown, {'or ' * queued}{fate}; "
        "send the sample with its `x` instead, or pass over such ids with ?unknown_ids=skip",
        field="id",
    )
