"""A label queue's records, and the rows that due ones become."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from app.formats import LateLabel
from learners.errors import InputError, SnapshotError
from learners.features.batch import ALL_PLAIN, Batch
from learners.features.encoder import Encoder
from learners.results import Label, Prediction


class _Record(msgspec.Struct, array_like=True, gc=False, omit_defaults=True):
    """One row and what it was predicted, small because millions wait. It may only gain fields.

    `prediction` is JSON, which keeps whole numbers beyond 64 bits.
    """

    names: Sequence[str]
    values: bytes
    prediction: bytes
    probabilities: dict[str, float] | None
    kinds: bytes = b""


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Record).decode
_decode_label = msgspec.json.Decoder(tuple[Label, float]).decode
_decode_prediction = msgspec.json.Decoder(Label | None).decode


def records(batch: Batch, ids: Mapping[int, str], predictions: Sequence[Prediction]) -> dict[str, bytes]:
    """What to queue, by id, of the rows that have one."""
    kept, names, is_dense = {}, batch.names, batch.is_dense
    for row, sample_id in ids.items():
        cells, served = slice(batch.indptr[row], batch.indptr[row + 1]), predictions[row]
        record = _Record(
            names if is_dense else [names[column] for column in batch.columns[cells].tolist()],
            batch.values[cells].tobytes(),
            msgspec.json.encode(served.prediction),
            served.probabilities,
        )
        if any(kinds := batch.kinds[cells].tobytes()):
            record.kinds = kinds
        kept[sample_id] = _encode(record)
    return kept


def label_record(label: LateLabel) -> bytes:
    return msgspec.json.encode((label.y, label.weight))


def due_rows(
    stored: Sequence[bytes], labels: Sequence[bytes | None], default: Label | None, encoder: Encoder
) -> tuple[Batch | None, int]:
    """The rows to learn, scored by the predictions that were served, and how many records were damaged."""
    pairs = [
        (record, label) for record, label in zip(stored, labels, strict=True) if label or default is not None
    ]
    if not pairs or (batch := _rows(pairs, default, encoder)) is not None:
        return (batch if pairs else None), 0
    sound = [pair for pair in pairs if _rows([pair], default, encoder) is not None]
    return (_rows(sound, default, encoder) if sound else None), len(pairs) - len(sound)


def _rows(
    pairs: Sequence[tuple[bytes, bytes | None]], default: Label | None, encoder: Encoder
) -> Batch | None:
    """None if any record is damaged."""
    try:
        kept = [_decode(record) for record, _ in pairs]
        given = [_decode_label(label) if label else (default, 1.0) for _, label in pairs]
        numbers: dict[str, int] = {}
        columns = [numbers.setdefault(name, len(numbers)) for record in kept for name in record.names]
        kinds = b"".join(record.kinds or bytes(len(record.names)) for record in kept)
        batch = Batch(
            tuple(numbers),
            np.cumsum([0, *(len(record.names) for record in kept)]),
            np.array(columns, np.int32),
            np.frombuffer(b"".join(record.values for record in kept)),
            kinds=np.frombuffer(kinds, np.uint8) if any(kinds) else ALL_PLAIN,
        )
        for row, record in enumerate(kept):
            batch.served[row] = Prediction(_decode_prediction(record.prediction), record.probabilities)
        encoder.labelled(batch, [y for y, _ in given], [weight for _, weight in given])
        # Reading it back makes the checks that every other process will.
        return Batch.from_bytes(batch.to_bytes())
    except (msgspec.DecodeError, InputError, SnapshotError, ValueError):
        return None
