"""A model's latest publication, as predict-only replicas read it. `Notices.publish` writes it."""

from typing import NamedTuple

from app.store.errors import Damaged
from app.store.scripts import NOW, Scripts, script

# No fence: a replica goes on reading how far behind it is after a newer release has written.
_POLL = script(
    "meta published",
    NOW,
    """
local model = redis.call('HMGET', meta, 'generation', 'head')
if not model[1] then return {'gone'} end
local reply = {'ok', model[1], model[2]}
local stored = redis.call('HMGET', published, 'generation', 'number', 'entry_id', 'time', 'chunks')
if stored[1] ~= model[1] then return reply end
local stamp = tostring(stored[3]) .. ' ' .. tostring(stored[4])
reply = {'ok', model[1], model[2], stamp, stored[2], now - (tonumber(stored[4]) or 0)}
if ARGV[2] == '1' and stamp ~= ARGV[1] then
    reply[7] = redis.call('HGET', published, 'summary')
    for chunk = 1, math.min(tonumber(stored[5]) or 0, redis.call('HLEN', published)) do
        reply[7 + chunk] = redis.call('HGET', published, chunk - 1)
    end
end
return reply""",
    flags="no-writes",
)

_WANT = script(
    "meta",
    NOW,
    """
if redis.call('EXISTS', meta) == 1 then redis.call('HSET', meta, 'wanted', now + ARGV[1]) end
return {'ok'}""",
    flags="allow-oom",
)


class Offer(NamedTuple):
    """A publication that reflects the log up to entry `number`. `data` is None if it was not fetched."""

    stamp: bytes
    number: int
    age_seconds: float
    summary: bytes
    data: bytes | None


class Polled(NamedTuple):
    generation: str
    head: int
    offer: Offer | None


class Published:
    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts

    async def poll(self, known: bytes, *, fetch: bool) -> Polled:
        """Where the log ends and what is published. It fetches no publication with the `known` stamp."""
        _, generation, head, *found = await self._scripts.run(_POLL, known, int(fetch))
        if not (head and head.isdigit()):
            raise Damaged("the model's `meta` key is damaged; delete the model and restore a backup")
        offer = None
        if found and found[1] and found[1].isdigit():
            stamp, number, age, *parts = found
            summary, *chunks = [part or b"" for part in parts] or [b""]
            offer = Offer(
                stamp, int(number), max(age, 0) / 1000, summary, b"".join(chunks) if parts else None
            )
        return Polled(generation.decode(errors="replace"), int(head), offer)

    async def want(self, seconds: float) -> None:
        """Have the model published promptly for this long, even if it is large."""
        await self._scripts.run(_WANT, int(seconds * 1000))
