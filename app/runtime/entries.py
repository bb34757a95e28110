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
    """An update of an earlier entry crashes the learner, and every process leaves it out."""

    number: int
    place: str


Command = Raise | Skip
"""A new kind of entry is a struct with a tag of its own here, and a case in `Replica._obey`."""


class Entry(msgspec.Struct, array_like=True):
    time: float
    updates: list[Update]
    command: Command | None = None
    revision: int = REVISION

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


def place_of(entry_id: str, index: int) -> str:
    """Names one update of the log."""
    return f"{entry_id}/{index}"


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(Entry)
_FIRST_DECODER = msgspec.msgpack.Decoder(tuple[float, list[Update]])
