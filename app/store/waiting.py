"""Predictions that are learned when their labels come. An append takes them away, so each is learned once."""

from collections.abc import Iterator, Mapping, Sequence

from app.store.log import Claim, appending, packed
from app.store.scripts import FENCE, NOW, Scripts, script

# Redis serves nobody else while a script runs.
SLICE_ITEMS = 1000
SLICE_BYTES = 2**19

_HOLD = script(
    "meta waiting deadlines",
    FENCE,
    NOW,
    """
local lifetime, limit, items = tonumber(ARGV[2]), tonumber(ARGV[3]), cmsgpack.unpack(ARGV[4])
for _, id in ipairs(redis.call('ZRANGEBYSCORE', deadlines, 0, now, 'LIMIT', 0, #items / 2 + 100)) do
    redis.call('HDEL', waiting, id)
    redis.call('ZREM', deadlines, id)
end
local count = redis.call('ZCOUNT', deadlines, now + 1, '+inf')
for i = 1, #items, 2 do count = count + 1 - redis.call('HEXISTS', waiting, items[i]) end
if count > limit then return {'full'} end
for i = 1, #items, 2 do
    redis.call('HSET', waiting, items[i], items[i + 1])
    redis.call('ZADD', deadlines, now + lifetime, items[i])
end
local last = redis.call('ZRANGE', deadlines, -1, -1, 'WITHSCORES')[2]
redis.call('PEXPIREAT', waiting, last)
redis.call('PEXPIREAT', deadlines, last)
return {'ok'}""",
)

_COUNT = script(
    "waiting deadlines",
    NOW,
    """
local new = 0
for i = 1, #ARGV do new = new + 1 - redis.call('HEXISTS', waiting, ARGV[i]) end
return {'ok', redis.call('ZCOUNT', deadlines, now + 1, '+inf'), new}""",
    flags="no-writes",
)

_FETCH = script(
    "meta waiting deadlines",
    FENCE,
    NOW,
    f"""
local records, room = {{'ok'}}, {SLICE_BYTES}
for i = 2, #ARGV do
    local deadline = redis.call('ZSCORE', deadlines, ARGV[i])
    records[i] = deadline and tonumber(deadline) > now and redis.call('HGET', waiting, ARGV[i])
    room = room - #(records[i] or '')
    if room < 0 then break end
end
return records""",
    flags="no-writes",
)

_TAKE = appending(
    "waiting deadlines",
    """
for i = 1, #items, 2 do
    if redis.call('HEXISTS', waiting, items[i]) == 0 then missing[#missing + 1] = items[i] end
end""",
    """
for i = 1, #items, 2 do
    redis.call('HDEL', waiting, items[i])
    redis.call('ZREM', deadlines, items[i])
end""",
)


class Waiting:
    """Deadlines follow Redis's clock, so services need not agree on the time."""

    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts

    async def hold(self, generation: str, records: Mapping[str, bytes], seconds: float, limit: int) -> bool:
        """Keep all the records under their ids, or none if more than `limit` would then wait."""
        parts = list(slices(records))
        if len(parts) > 1:
            counts = [await self._scripts.run(_COUNT, *part) for part in parts]
            if counts[-1][1] + sum(new for _, _, new in counts) > limit:
                return False
            # Half a request is never refused, so requests that race may pass the limit together.
            limit = 2**53
        for part in parts:
            arguments = (generation, max(int(seconds * 1000), 1), limit, packed(part))
            if await self._scripts.run(_HOLD, *arguments, replicated=True) == [b"full"]:
                return False
        return True

    async def fetch(self, generation: str, ids: Sequence[str]) -> list[bytes | None]:
        records: list[bytes | None] = []
        while (start := len(records)) < len(ids):
            records += (await self._scripts.run(_FETCH, generation, *ids[start : start + SLICE_ITEMS]))[1:]
        return records

    @staticmethod
    def taking(ids: Sequence[str]) -> Claim:
        return Claim(_TAKE, dict.fromkeys(ids, b""))


def slices(records: Mapping[str, bytes]) -> Iterator[dict[str, bytes]]:
    part: dict[str, bytes] = {}
    size = 0
    for sample_id, record in records.items():
        if part and (len(part) == SLICE_ITEMS or size + len(sample_id) + len(record) > SLICE_BYTES):
            yield part
            part, size = {}, 0
        part[sample_id] = record
        size += len(sample_id) + len(record)
    if part:
        yield part
