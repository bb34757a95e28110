"""A model's two latest checkpoints. Each is uploaded in chunks, then made current in one step."""

import secrets
import time
from typing import NamedTuple

from app.store.connection import Connection
from app.store.errors import Damaged, Diverged, StoreUnavailable
from app.store.keys import Keys
from app.store.log import FORMAT_VERSION, Position

_CHUNK_BYTES = 2**20

# An upload that nobody finishes expires.
_ADD_CHUNK = """#!lua
redis.call('HSET', KEYS[1], unpack(ARGV))
redis.call('EXPIRE', KEYS[1], 300)
return 1
"""

_CREATE = """#!lua
local upload, meta, log, checkpoint, previous = unpack(KEYS)
local existing = redis.call('HGET', meta, 'generation')
if existing then
    redis.call('UNLINK', upload)
    return existing == ARGV[1] and 'ok' or 'exists'
end
if redis.call('HLEN', upload) ~= tonumber(ARGV[2]) then return 'incomplete' end
redis.call('UNLINK', unpack(KEYS, 2))
redis.call('PERSIST', upload)
redis.call('COPY', upload, previous)
redis.call('RENAME', upload, checkpoint)
redis.call('HSET', meta, 'format', ARGV[3], 'generation', ARGV[1], 'head', 0, 'head_id', ARGV[1],
    'checkpoint', 0, 'floor', 0)
return 'ok'
"""

_PROMOTE = """#!lua flags=allow-oom
local upload, meta, log, checkpoint, previous = unpack(KEYS)
local number, entry_id, fields, damaged = tonumber(ARGV[1]), ARGV[2], tonumber(ARGV[3]), ARGV[4]
local state = redis.call('HMGET', meta, 'head', 'head_id', 'checkpoint')

local function is_on_the_log()
    if tonumber(state[1]) == number then return state[2] == entry_id end
    local following = string.format('%d', number + 1)
    local entry = redis.call('XRANGE', log, following, following)[1]
    return entry ~= nil and entry[2][4] == entry_id
end

local repairs = (redis.call('HGET', checkpoint, 'id') or '') == damaged
local is_newer = state[3] and (number > tonumber(state[3]) or (repairs and number == tonumber(state[3])))
if not (is_newer and is_on_the_log() and redis.call('HLEN', upload) == fields) then
    redis.call('UNLINK', upload)
    return 0
end
if not repairs and redis.call('EXISTS', checkpoint) == 1 then
    redis.call('UNLINK', previous)
    redis.call('RENAME', checkpoint, previous)
    redis.call('HSET', meta, 'floor', state[3])
    redis.call('XTRIM', log, 'MINID', string.format('%d', state[3] + 1))
end
redis.call('PERSIST', upload)
redis.call('RENAME', upload, checkpoint)
redis.call('HSET', meta, 'checkpoint', ARGV[1])
return 1
"""


class Checkpoint(NamedTuple):
    """What is stored beside a checkpoint's bytes. `summary` describes the model without loading it."""

    id: str
    position: Position
    chunks: int
    time: float
    summary: bytes


class Checkpoints:
    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = keys
        self._damaged: str | None = None

    async def create(self, data: bytes, summary: bytes) -> bool:
        """Start a new generation of the model from this state, unless the model exists."""
        generation = secrets.token_hex(8)
        upload, n_fields = await self._upload(Position(0, generation), data, summary)
        outcome = await self._connection.replicated_script(
            _CREATE, (upload, *self._keys.lasting()), generation, n_fields, FORMAT_VERSION
        )
        if outcome == b"incomplete":
            raise StoreUnavailable("Redis lost part of the model while it was being written")
        return bool(outcome == b"ok")

    async def write(self, position: Position, data: bytes, summary: bytes) -> bool:
        """Make this the latest checkpoint and trim the log, unless it is not newer or not on the log."""
        upload, n_fields = await self._upload(position, data, summary)
        # A checkpoint known to be damaged is replaced, so that it does not push out the sound one.
        damaged = "none" if self._damaged is None else self._damaged
        keys = (upload, *self._keys.lasting())
        return bool(await self._connection.script(_PROMOTE, keys, *position, n_fields, damaged))

    async def describe(self, *, previous: bool = False) -> Checkpoint:
        checkpoint_id, number, entry_id, chunks, written, summary = await self._connection.command(
            "HMGET", self._key(previous), "id", "number", "entry_id", "chunks", "time", "summary"
        )
        try:
            position = Position(int(number), entry_id.decode())
            return Checkpoint(checkpoint_id.decode(), position, int(chunks), float(written), summary or b"")
        except (AttributeError, TypeError, ValueError):
            raise Damaged("the checkpoint is missing or its description is damaged") from None

    async def read(self, *, previous: bool = False) -> tuple[Position, bytes]:
        """Raises `Diverged` if a newer checkpoint took this one's place meanwhile."""
        checkpoint = await self.describe(previous=previous)
        chunks = []
        for number in range(checkpoint.chunks):
            found, chunk = await self._connection.command("HMGET", self._key(previous), "id", number)
            if found != checkpoint.id.encode() and not previous:
                found, chunk = await self._connection.command("HMGET", self._keys.previous, "id", number)
            if found != checkpoint.id.encode():
                raise Diverged
            if chunk is None:
                raise Damaged(f"the checkpoint lacks chunk {number}")
            chunks.append(chunk)
        return checkpoint.position, b"".join(chunks)

    async def condemn_latest(self) -> None:
        """Have the next `write` replace the latest checkpoint."""
        found = await self._connection.command("HGET", self._keys.checkpoint, "id")
        self._damaged = (found or b"").decode(errors="replace")

    def _key(self, previous: bool) -> str:
        return self._keys.previous if previous else self._keys.checkpoint

    async def _upload(self, position: Position, data: bytes, summary: bytes) -> tuple[str, int]:
        checkpoint_id = secrets.token_hex(8)
        key, starts = self._keys.upload(checkpoint_id), range(0, len(data), _CHUNK_BYTES)
        description = (
            *("id", checkpoint_id, "number", position.number, "entry_id", position.id),
            *("chunks", len(starts), "time", time.time(), "summary", summary),
        )
        for number, start in enumerate(starts):
            chunk = memoryview(data)[start : start + _CHUNK_BYTES]
            await self._connection.script(_ADD_CHUNK, [key], number, chunk, *(() if number else description))
        return key, len(starts) + len(description) // 2
