"""The body of a log entry: the updates of one commit or a command, behind a revision and a checksum."""

import struct
import zlib

import msgspec

from app.store.errors import Damaged, TooNew
from learners.core.snapshot import NO_RELEASE, REVISION

_HEADER = struct.Struct("<II")


class Update(msgspec.Struct, array_like=True, gc=False, omit_defaults=True):
    """One request. `key` and `digest` are hashes of its Idempotency-Key and its samples, or empty.

    `labels` counts the late labels that it left in the queue, and `unknown` has a bit for each late label,
    set if it was passed over. Without these and a `batch`, it only asks for the receipt under its key.
    Rows that are `due` come from the queue: nobody could send them again, so a refusal costs only its row.
    """

    batch: bytes | None
    key: bytes = b""
    digest: bytes = b""
    labels: int = 0
    unknown: bytes = b""
    due: bool = False


class Raise(msgspec.Struct, array_like=True, tag="raise"):
    """From here on the log is of this entry's revision."""


class Skip(msgspec.Struct, array_like=True, tag="skip"):
    """An update of an earlier entry crashes the learner, and every process leaves it out.

    If the place is a challenger's, that challenger is stopped, and the others learn the update.
    """

    number: int
    place: str


class _Order(msgspec.Struct, array_like=True):
    """A user's change to the model. `key` and `digest` are as in an `Update`."""

    key: bytes
    digest: bytes


class Start(_Order, tag="start"):
    """A challenger, with its whole spec as JSON."""

    name: str
    spec: bytes


class Stop(_Order, tag="stop"):
    name: str


class Promote(_Order, tag="promote"):
    name: str


class Restore(_Order, tag="restore"):
    """The model becomes the stored state with this token: that of a restore `point`, or else a snapshot."""

    token: str
    point: str


Order = Start | Stop | Promote | Restore
Command = Raise | Skip | Order
"""A new kind of entry is a struct with a tag of its own here, and a case in `orders.obey`."""


class Entry(msgspec.Struct, array_like=True):
    """`epoch` is the state's, as its writer knew it when it read the requests."""

    time: float
    updates: list[Update]
    command: Command | None = None
    revision: int = REVISION
    epoch: int = 0

    def encode(self) -> memoryview:
        body = bytearray(_HEADER.size)
        _ENCODER.encode_into(self, body, _HEADER.size)
        _HEADER.pack_into(body, 0, self.revision, zlib.crc32(memoryview(body)[_HEADER.size :]))
        return memoryview(body)

    @staticmethod
    def decode(body: bytes) -> "Entry":
        try:
            revision, checksum = _HEADER.unpack_from(body)
            if REVISION < revision < NO_RELEASE:
                raise TooNew("a log entry", f"revision {revision}; this one has {REVISION}")
            content = memoryview(body)[_HEADER.size :]
            if zlib.crc32(content) != checksum:
                raise Damaged("its checksum does not match")
            entry = (
                Entry(*_FIRST_DECODER.decode(content), None, 1) if revision == 1 else _DECODER.decode(content)
            )
        except (struct.error, msgspec.DecodeError) as error:
            raise Damaged(str(error)) from None
        if entry.revision != revision:
            raise Damaged("its header does not match")
        return entry


def place_of(entry_id: str, index: int, challenger: str = "") -> str:
    """Names one update of the log, or one challenger's part in it."""
    return f"{entry_id}/{index}{challenger and f':{challenger}'}"


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(Entry)
_FIRST_DECODER = msgspec.msgpack.Decoder(tuple[float, list[Update]])
