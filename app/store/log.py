"""A model's log: a Redis Stream of entries with gapless numbers, each naming the entry before it."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from app.store.connection import Connection
from app.store.errors import Damaged, Diverged, Gone, NotWaiting
from app.store.keys import Keys

FORMAT_VERSION = 1
"""Of the keys and their fields. Entries and checkpoints carry versions of their own."""

_ENTRIES_PER_READ = 128

_APPEND = """#!lua
local meta, log, writer, waiting, deadlines = unpack(KEYS)
local generation, number, entry_id, turn, id = ARGV[1], tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4]), ARGV[5]
local state = redis.call('HMGET', meta, 'generation', 'head', 'head_id', 'floor', 'checkpoint')
if state[1] ~= generation then return {'gone'} end
local head, head_id, checkpoint = tonumber(state[2]), state[3], tonumber(state[5])

-- A second try of this append gets the first one's answer. An append given up long ago is dropped.
local last = redis.call('HMGET', writer, 'turn', 'after', 'after_id')
if last[1] and tonumber(last[1]) >= turn then
    redis.call('EXPIRE', writer, 600)
    return {'ok', tonumber(last[2]), last[3], checkpoint}
end

-- What the writer has applied must lie on this log, or it could not tell what became of its entry.
if number > head or number < tonumber(state[4]) then return {'diverged'} end
local expected = head_id
if number < head then
    local following = redis.call('XRANGE', log, string.format('%d-0', number + 1), '+', 'COUNT', 1)[1]
    expected = following and following[2][4]
end
if entry_id ~= expected then return {'diverged'} end
local missing = {'not waiting'}
for i = 7, #ARGV do
    if redis.call('HEXISTS', waiting, ARGV[i]) == 0 then missing[#missing + 1] = ARGV[i] end
end
if #missing > 1 then return missing end

redis.call('XADD', log, string.format('%d-0', head + 1), 'id', id, 'after', head_id, 'body', ARGV[6])
redis.call('HSET', meta, 'head', string.format('%d', head + 1), 'head_id', id)
redis.call('HSET', writer, 'turn', ARGV[4], 'after', state[2], 'after_id', head_id)
redis.call('EXPIRE', writer, 600)
for i = 7, #ARGV do
    redis.call('HDEL', waiting, ARGV[i])
    redis.call('ZREM', deadlines, ARGV[i])
end
return {'ok', head, head_id, checkpoint}
"""


class Position(NamedTuple):
    """An entry's number and its unique id. Ids form a chain, so equal positions have equal histories."""

    number: int
    id: str


class Head(NamedTuple):
    """Where a log ends, and the number of the last entry that the latest checkpoint covers."""

    generation: str
    position: Position
    checkpoint: int


class Stored(NamedTuple):
    position: Position
    body: bytes


class Appended(NamedTuple):
    """`after` is the entry before the new one; another process may have written it."""

    position: Position
    after: Position
    checkpoint: int


class Log:
    """One writer's handle. It appends one entry at a time."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = keys
        self._writer = secrets.token_hex(8)
        self._turn = 0

    async def head(self) -> Head:
        fields = ("format", "generation", "head", "head_id", "checkpoint")
        version, generation, number, entry_id, checkpoint = await self._connection.command(
            "HMGET", self._keys.meta, *fields
        )
        if version is None:
            raise Gone
        if int(version) != FORMAT_VERSION:
            raise Damaged(
                f"the model is stored in format {int(version)} and this release reads format "
                f"{FORMAT_VERSION}; upgrade sparsestream"
            )
        return Head(generation.decode(), Position(int(number), entry_id.decode()), int(checkpoint))

    async def append(
        self, generation: str, known: Position, body: memoryview, claims: Sequence[str]
    ) -> Appended:
        """Add an entry, and in the same step take the waiting predictions whose ids it `claims`."""
        self._turn += 1
        keys, entry_id = self._keys, f"{self._writer}.{self._turn}"
        outcome, *details = await self._connection.replicated_script(
            _APPEND,
            (keys.meta, keys.log, keys.writer(self._writer), keys.waiting, keys.deadlines),
            generation,
            known.number,
            known.id,
            self._turn,
            entry_id,
            body,
            *claims,
        )
        match outcome:
            case b"gone":
                raise Gone
            case b"diverged":
                raise Diverged
            case b"not waiting":
                raise NotWaiting([claim.decode() for claim in details])
        number, after_id, checkpoint = details
        return Appended(Position(number + 1, entry_id), Position(number, after_id.decode()), checkpoint)

    async def read(self, after: Position, until: int) -> list[Stored]:
        """The next entries, at least one and none past number `until`."""
        page = await self._connection.command(
            "XRANGE", self._keys.log, after.number + 1, until, "COUNT", _ENTRIES_PER_READ
        )
        entries = []
        for stream_id, fields in page:
            if stream_id != b"%d-0" % (after.number + 1) or fields[b"after"].decode() != after.id:
                raise Diverged
            after = Position(after.number + 1, fields[b"id"].decode())
            entries.append(Stored(after, fields[b"body"]))
        if not entries:
            raise Diverged
        return entries
