"""The body of a log entry: the updates of one commit, behind a format version and a checksum."""

import struct
import zlib

import msgspec

from app.store.errors import Damaged

FORMAT_VERSION = 1

_HEADER = struct.Struct("<II")


class Update(msgspec.Struct, array_like=True, gc=False):
    """One request. `key` and `digest` are hashes of its Idempotency-Key and its samples, or empty.

    Without a `batch` it only asks for the receipt of an earlier request with that key.
    """

    batch: bytes | None
    key: bytes = b""
    digest: bytes = b""


class Entry(msgspec.Struct, array_like=True):
    time: float
    updates: list[Update]

    def encode(self) -> memoryview:
        body = bytearray(_HEADER.size)
        _ENCODER.encode_into(self, body, _HEADER.size)
        _HEADER.pack_into(body, 0, FORMAT_VERSION, zlib.crc32(memoryview(body)[_HEADER.size :]))
        return memoryview(body)

    @staticmethod
    def decode(body: bytes) -> "Entry":
        try:
            version, checksum = _HEADER.unpack_from(body)
            if version != FORMAT_VERSION:
                raise Damaged(
                    f"a log entry has format version {version} and this release reads version "
                    f"{FORMAT_VERSION}; it is damaged or from a newer sparsestream"
                )
            content = memoryview(body)[_HEADER.size :]
            if zlib.crc32(content) != checksum:
                raise Damaged("a log entry is damaged: its checksum does not match")
            return _DECODER.decode(content)
        except (struct.error, msgspec.DecodeError) as error:
            raise Damaged(f"a log entry is damaged: {error}") from None


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(Entry)
