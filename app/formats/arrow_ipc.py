"""What an Arrow stream will unpack to, read from its headers before anything is allocated.

pyarrow does not show a message's header, so the few FlatBuffers fields needed are read here.
"""

import struct
from collections.abc import Iterator

import pyarrow as pa

_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3


def unpacked_sizes(data: bytes) -> Iterator[int]:
    """The bytes that each message's buffers hold, once decompressed."""
    for message in pa.ipc.MessageReader.open_stream(data):
        header = message.metadata.to_pybytes()
        root = _follow(header, 0)
        kind = header[_field(header, root, 1)]
        if kind not in (_DICTIONARY_BATCH, _RECORD_BATCH):
            continue
        batch = _follow(header, _field(header, root, 2))
        if kind == _DICTIONARY_BATCH:
            batch = _follow(header, _field(header, batch, 1))
        if not _field(header, batch, 3):
            yield message.body.size
            continue
        # Each compressed buffer starts with its full length, or with -1 if it is stored as it is.
        vector = _follow(header, _field(header, batch, 2))
        (count,) = struct.unpack_from("<I", header, vector)
        for offset, length in struct.iter_unpack("<QQ", header[vector + 4 : vector + 4 + 16 * count]):
            yield max(length, *struct.unpack_from("<q", message.body, offset)) if length else 0


def _follow(header: bytes, position: int) -> int:
    return position + int(struct.unpack_from("<I", header, position)[0])


def _field(header: bytes, table: int, number: int) -> int:
    """The position of a table's field, or 0 if it is absent."""
    offsets = table - struct.unpack_from("<i", header, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", header, offsets)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", header, offsets + 4 + 2 * number)
    return table + int(offset) if offset else 0
