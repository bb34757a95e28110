"""Predictions that wait for their labels. `Log.append` takes them away, so each is learned once."""

from collections.abc import Iterable, Mapping, Sequence

from app.store.connection import Connection
from app.store.errors import Gone
from app.store.keys import Keys

_NOW = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
"""

_HOLD = f"""#!lua
local meta, waiting, deadlines = unpack(KEYS)
local lifetime, limit, given = tonumber(ARGV[2]), tonumber(ARGV[3]), (#ARGV - 3) / 2
if redis.call('HGET', meta, 'generation') ~= ARGV[1] then return 'gone' end
{_NOW}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', deadlines, 0, now, 'LIMIT', 0, given + 100)) do
    redis.call('HDEL', waiting, id)
    redis.call('ZREM', deadlines, id)
end
local count = redis.call('HLEN', waiting)
for i = 4, #ARGV, 2 do count = count + 1 - redis.call('HEXISTS', waiting, ARGV[i]) end
if count > limit then return 'full' end
for i = 4, #ARGV, 2 do
    redis.call('HSET', waiting, ARGV[i], ARGV[i + 1])
    redis.call('ZADD', deadlines, now + lifetime, ARGV[i])
end
local last = redis.call('ZRANGE', deadlines, -1, -1, 'WITHSCORES')[2]
redis.call('PEXPIREAT', waiting, last)
redis.call('PEXPIREAT', deadlines, last)
return 'ok'
"""

_FETCH = f"""#!lua flags=no-writes
local meta, waiting, deadlines = unpack(KEYS)
if redis.call('HGET', meta, 'generation') ~= ARGV[1] then return 'gone' end
{_NOW}
local records = {{}}
for i = 2, #ARGV do
    local deadline = redis.call('ZSCORE', deadlines, ARGV[i])
    records[i - 1] = deadline and tonumber(deadline) > now and redis.call('HGET', waiting, ARGV[i])
end
return records
"""


class Waiting:
    """Deadlines follow Redis's clock, so services need not agree on the time."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = (keys.meta, keys.waiting, keys.deadlines)

    async def hold(self, generation: str, records: Mapping[str, bytes], seconds: float, limit: int) -> bool:
        """Keep all the records under their ids, or none if more than `limit` would then wait."""
        pairs: Iterable[str | bytes] = (part for pair in records.items() for part in pair)
        outcome = await self._connection.replicated_script(
            _HOLD, self._keys, generation, max(int(seconds * 1000), 1), limit, *pairs
        )
        if outcome == b"gone":
            raise Gone
        return bool(outcome == b"ok")

    async def fetch(self, generation: str, ids: Sequence[str]) -> list[bytes | None]:
        records = await self._connection.script(_FETCH, self._keys, generation, *ids)
        if records == b"gone":
            raise Gone
        return list(records)
