"""A model's restore points, and the stored states that they and the log's entries refer to.

A state never changes. It stays while it is being uploaded, while a point names it, and while the log holds
an entry that restores it, so a process that replays the log always finds it.
"""

import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from app.store.errors import Damaged, StoreError, StoreUnavailable
from app.store.log import Claim, appending
from app.store.scripts import FENCE, NOW, Scripts, script

_CHUNK_BYTES = 2**20
_LEASE_MILLISECONDS = 300_000
_TOKEN_BYTES = 8

# A field of `states` has the number of chunks, the end of the uploader's lease, and the last entry to use it.
_STATE = """
local function read(token)
    local state = redis.call('HGET', states, token) or ''
    local chunk_count, lease, entry = string.match(state, '(%d+) (%d+) (%d+)')
    return tonumber(chunk_count), tonumber(lease), tonumber(entry)
end
local function write(token, chunk_count, lease, entry)
    redis.call('HSET', states, token, string.format('%d %d %d', chunk_count, lease, entry))
end
"""

_ADD_CHUNK = script(
    "meta states chunks",
    FENCE,
    NOW,
    _STATE,
    f"""
local token, number = ARGV[2], tonumber(ARGV[3])
if (read(token) or 0) < number then return {{'incomplete'}} end
write(token, number + 1, now + {_LEASE_MILLISECONDS}, 0)
redis.call('HSET', chunks, token .. '/' .. number, ARGV[4])
return {{'ok'}}""",
)

_NAME = script(
    "meta states points",
    FENCE,
    _STATE,
    """
if not read(ARGV[2]) then return {'incomplete'} end
redis.call('HSET', points, ARGV[3], ARGV[2] .. ARGV[4])
return {'ok'}""",
    flags="allow-oom",
)

_DROP = script(
    "meta log states chunks points",
    FENCE,
    NOW,
    _STATE,
    f"""
local released, n_dropped, named = ARGV[2], 0, {{}}
for i = 3, #ARGV do n_dropped = n_dropped + redis.call('HDEL', points, ARGV[i]) end
local kept = redis.call('HGETALL', points)
for i = 2, #kept, 2 do named[string.sub(kept[i], 1, {2 * _TOKEN_BYTES})] = true end
for _, token in ipairs(redis.call('HKEYS', states)) do
    local chunk_count, lease, entry = read(token)
    if token == released then
        lease = 0
        write(token, chunk_count, lease, entry)
    end
    if not named[token] and lease < now then
        local place = string.format('%d-0', entry)
        if entry == 0 or not redis.call('XRANGE', log, place, place)[1] then
            for number = 0, chunk_count - 1 do redis.call('HDEL', chunks, token .. '/' .. number) end
            redis.call('HDEL', states, token)
        end
    end
end
return {{'ok', n_dropped}}""",
    flags="allow-oom",
)

_IS_STORED = f"""{_STATE}
if not read(items[1]) or (items[2] ~= '' and tonumber(items[2]) ~= head) then missing[2] = items[1] end"""
_PIN = "local chunk_count, lease = read(items[1]) write(items[1], chunk_count, lease, head + 1)"
_RESTORE = appending("states", _IS_STORED, _PIN)
_RESTORE_AND_FORGET = appending(
    "states waiting deadlines queue labels",
    _IS_STORED,
    f"{_PIN} redis.call('UNLINK', waiting, deadlines, queue, labels)",
)


class Points:
    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts
        self._command = scripts.connection.command
        self._points, self._states, self._chunks = scripts.keys.of("points", "states", "chunks")

    async def all(self) -> list[tuple[str, bytes]]:
        """Each point's state, by its token, and its description."""
        found, length = await self._command("HGETALL", self._points), 2 * _TOKEN_BYTES
        return [(point[:length].decode(errors="replace"), point[length:]) for point in found.values()]

    @asynccontextmanager
    async def uploaded(self, generation: str, data: bytes) -> AsyncIterator[str]:
        """A new state's token. The state is removed afterwards, unless a point or an entry has it by then."""
        token = secrets.token_hex(_TOKEN_BYTES)
        try:
            for number, start in enumerate(range(0, len(data), _CHUNK_BYTES)):
                chunk = memoryview(data)[start : start + _CHUNK_BYTES]
                _check(await self._scripts.run(_ADD_CHUNK, generation, token, number, chunk))
            yield token
        finally:
            with suppress(StoreError):
                await self._scripts.run(_DROP, generation, token)

    async def name(self, generation: str, point_id: str, token: str, description: bytes) -> None:
        _check(await self._scripts.run(_NAME, generation, token, point_id, description, replicated=True))

    async def drop(self, generation: str, ids: Iterable[str]) -> int:
        """Remove these points, and every state that nothing needs. Returns how many of them there were."""
        return int((await self._scripts.run(_DROP, generation, "", *ids))[1])

    async def read(self, token: str) -> bytearray:
        count, data = (
            ((await self._command("HGET", self._states, token)) or b"").partition(b" ")[0],
            bytearray(),
        )
        if not count.isdigit():
            raise Damaged("its stored state is missing")
        for number in range(int(count)):
            if (chunk := await self._command("HGET", self._chunks, f"{token}/{number}")) is None:
                raise Damaged(f"its stored state lacks chunk {number}")
            data += chunk
        return data

    def restoring(self, token: str, *, forget_waiting: bool, after: int | None = None) -> Claim:
        """For the entry that restores this state. The claim fails if the state is gone.

        It also fails if the log's last entry is not number `after`, where that is given.
        """
        last = b"" if after is None else b"%d" % after
        return Claim(_RESTORE_AND_FORGET if forget_waiting else _RESTORE, {token: last})


def _check(reply: list[bytes]) -> None:
    if reply != [b"ok"]:
        raise StoreUnavailable("Redis lost part of the model's state while it was being written")
