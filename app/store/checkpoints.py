"""A model's two latest checkpoints. Each is uploaded in chunks, then made current in one step."""

import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from app.store.errors import Damaged, Diverged, StoreError, StoreUnavailable
from app.store.keys import PARTS
from app.store.log import Position
from app.store.scripts import FENCE, ON_THE_LOG, Scripts, script
from learners.core.snapshot import REVISION

_CHUNK_BYTES = 2**20

# An upload that nobody finishes expires.
_ADD = "redis.call('HSET', upload, unpack(ARGV)) redis.call('EXPIRE', upload, 300) return {'ok'}"
_ADD_CHUNK = script("upload", _ADD)
_FORCE_CHUNK = script("upload", _ADD, flags="allow-oom")

# Copying a large checkpoint would hold Redis up; such a model has no spare until its next one.
_START_AFRESH = """
redis.call('UNLINK', previous, checkpoint)
redis.call('PERSIST', upload)
if redis.call('HLEN', upload) <= 64 then redis.call('COPY', upload, previous) end
redis.call('RENAME', upload, checkpoint)
"""

_CREATE = script(
    " ".join(("upload", *PARTS)),
    """
local existing = redis.call('HGET', meta, 'generation')
if existing then return {existing == ARGV[1] and 'ok' or 'exists'} end
if redis.call('HLEN', upload) ~= tonumber(ARGV[2]) then return {'incomplete'} end
redis.call('UNLINK', unpack(KEYS, 2))""",
    _START_AFRESH,
    f"""
redis.call('HSET', meta, 'format', {REVISION}, 'generation', ARGV[1], 'head', 0, 'head_id', ARGV[1],
    'checkpoint', 0, 'floor', '{2**53}')
return {{'ok'}}""",
)

_PROMOTE = script(
    "upload meta log writers checkpoint previous",
    FENCE,
    ON_THE_LOG,
    f"""
local number, entry_id, fields, damaged = tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4]), ARGV[5]
local digest, alone = ARGV[6], ARGV[7] == '1'
local state = redis.call('HMGET', meta, 'head', 'head_id', 'checkpoint', 'unreadable')
local latest = redis.call('HMGET', checkpoint, 'id', 'number')
local covered = tonumber(latest[2])
local repairs = not covered or (latest[1] or '') == damaged
-- The checkpoint before an unreadable entry is no spare.
local heals = state[4] and number >= tonumber(state[4])
alone = alone or heals
local is_newer = number >= tonumber(state[3]) and (repairs or alone or number > covered)
if revision < {REVISION} or not is_newer or redis.call('HLEN', upload) ~= fields
    or not is_on_the_log(number, entry_id, tonumber(state[1]), state[2]) then
    return {{'refused'}}
end
if heals then redis.call('HDEL', meta, 'unreadable') end
if alone then
    {_START_AFRESH}
    redis.call('XTRIM', log, 'MINID', string.format('%d', number + 1))
else
    if not repairs then
        redis.call('UNLINK', previous)
        redis.call('RENAME', checkpoint, previous)
        redis.call('XTRIM', log, 'MINID', string.format('%d', covered + 1))
    end
    redis.call('PERSIST', upload)
    redis.call('RENAME', upload, checkpoint)
end
redis.call('HSET', meta, 'checkpoint', ARGV[2], 'digest', digest)
return {{'ok'}}""",
    flags="allow-oom",
)

_MEASURE = script(
    "log checkpoint",
    """
local function size(key) return redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0 end
return {'ok', size(log), size(checkpoint)}""",
    flags="no-writes",
)


class Checkpoint(NamedTuple):
    """A state as it is stored. `summary` describes the model without loading it."""

    data: bytes
    summary: bytes
    digest: bytes = b""


class Checkpoints:
    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts
        self._command = scripts.connection.command
        self._latest, self._previous = scripts.keys.of("checkpoint", "previous")
        self._damaged: str | None = None

    async def create(self, checkpoint: Checkpoint) -> str | None:
        """Start a new generation of the model from this state and return it, unless the model exists."""
        generation = secrets.token_hex(8)
        async with self._uploaded(Position(0, generation), checkpoint, force=False) as (upload, n_fields):
            [outcome] = await self._scripts.run(_CREATE, generation, n_fields, replicated=True, upload=upload)
        if outcome == b"incomplete":
            raise StoreUnavailable("Redis lost part of the model while it was being written")
        return generation if outcome == b"ok" else None

    async def write(
        self, generation: str, position: Position, checkpoint: Checkpoint, *, alone: bool = False
    ) -> bool:
        """Make this the latest checkpoint and trim the log, unless it is not newer or not on the log.

        `alone`, it replaces both checkpoints and all of the log that it covers, even in a full Redis.
        """
        # A checkpoint known to be damaged is replaced, so that it does not push out the sound one.
        damaged = "none" if self._damaged is None else self._damaged
        async with self._uploaded(position, checkpoint, force=alone) as (upload, n_fields):
            arguments = (generation, *position, n_fields, damaged, checkpoint.digest, int(alone))
            [outcome] = await self._scripts.run(_PROMOTE, *arguments, upload=upload)
        return bool(outcome == b"ok")

    async def read(self, *, previous: bool = False) -> tuple[Position, bytearray]:
        """Raises `Diverged` if a newer checkpoint took this one's place meanwhile."""
        key = self._previous if previous else self._latest
        wanted, number, entry_id, chunks = await self._command(
            "HMGET", key, "id", "number", "entry_id", "chunks"
        )
        try:
            position, n_chunks = Position(int(number), entry_id.decode()), int(chunks)
        except (AttributeError, TypeError, ValueError):
            raise Damaged("the checkpoint is missing or its description is damaged") from None
        data = bytearray()
        for number in range(n_chunks):
            found, chunk = await self._command("HMGET", key, "id", number)
            if found != wanted and not previous:
                found, chunk = await self._command("HMGET", self._previous, "id", number)
            if found != wanted:
                raise Diverged
            if chunk is None:
                raise Damaged(f"the checkpoint lacks chunk {number}")
            data += chunk
        return position, data

    async def condemn_latest(self) -> None:
        """Have the next `write` replace the latest checkpoint."""
        found = await self._command("HGET", self._latest, "id")
        self._damaged = (found or b"").decode(errors="replace")

    async def sizes(self) -> tuple[int, int]:
        """The bytes that the log and the latest checkpoint take in Redis."""
        _, log, checkpoint = await self._scripts.run(_MEASURE)
        return log, checkpoint

    @asynccontextmanager
    async def _uploaded(
        self, position: Position, checkpoint: Checkpoint, *, force: bool
    ) -> AsyncIterator[tuple[str, int]]:
        """The upload's id and number of fields. Whatever is left of it afterwards is removed."""
        upload, starts = secrets.token_hex(8), range(0, len(checkpoint.data), _CHUNK_BYTES)
        description = (
            *("id", upload, "number", position.number, "entry_id", position.id),
            *("chunks", len(starts), "time", time.time(), "summary", checkpoint.summary),
        )
        try:
            for number, start in enumerate(starts):
                fields = (number, memoryview(checkpoint.data)[start : start + _CHUNK_BYTES])
                add = _FORCE_CHUNK if force else _ADD_CHUNK
                await self._scripts.run(add, *fields, *(() if number else description), upload=upload)
            yield upload, len(starts) + len(description) // 2
        finally:
            with suppress(StoreError):
                await self._command("UNLINK", self._scripts.keys.one(f"upload:{upload}"))
