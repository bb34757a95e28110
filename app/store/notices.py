"""What processes tell each other about a model, so that it can be listed and served without loading it."""

from typing import NamedTuple

from app.store.connection import SAFE_BYTES
from app.store.log import HEAD_FIELDS, Head, Position, read_head
from app.store.scripts import FENCE, NOW, ON_THE_LOG, Scripts, script

_PUBLISH = script(
    "meta log writers published",
    FENCE,
    NOW,
    ON_THE_LOG,
    """
local state, number = redis.call('HMGET', meta, 'head', 'head_id', 'summarised', 'wanted'), tonumber(ARGV[2])
local reply, head = {'ok', (tonumber(state[4]) or 0) > now and 1 or 0}, tonumber(state[1])
if not is_on_the_log(number, ARGV[3], head, state[2]) then return reply end
if number >= (tonumber(state[3]) or 0) then
    redis.call('HSET', meta, 'summarised', ARGV[2], 'summary', ARGV[4])
end
if #ARGV == 4 then return reply end
local latest = redis.call('HMGET', published, 'generation', 'number')
local covered = latest[1] == ARGV[1] and tonumber(latest[2]) or 0
if number >= covered or covered > head then
    redis.call('UNLINK', published)
    redis.call('HSET', published, 'generation', ARGV[1], 'number', ARGV[2], 'entry_id', ARGV[3], 'time', now,
        'summary', ARGV[4], 'chunks', #ARGV - 4)
    for i = 5, #ARGV do redis.call('HSET', published, i - 5, ARGV[i]) end
end
return reply""",
)

_FLAG = script(
    "meta",
    FENCE,
    """
local number = tonumber(ARGV[2])
if number == 0 or number > tonumber(redis.call('HGET', meta, 'checkpoint')) then
    redis.call('HSET', meta, 'unreadable', number)
end
return {'ok'}""",
    flags="allow-oom",
)

_READ = script(
    "meta checkpoint deadlines labels",
    NOW,
    f"""
local stored = redis.call('HMGET', checkpoint, 'number', 'summary', 'time')
local published = redis.call('HMGET', meta, 'summarised', 'summary', 'written')
local newest = (tonumber(published[1]) or -1) >= (tonumber(stored[1]) or 0) and published or stored
local waiting = redis.call('HLEN', labels) + redis.call('ZCOUNT', deadlines, now + 1, '+inf')
local flow = redis.call('HMGET', meta, 'held', 'labelled', 'held_then', 'labelled_at', 'longest_gap')
for i = 1, #flow do flow[i] = tonumber(flow[i]) or 0 end
flow[4] = now - flow[4]
return {{'ok', redis.call('HMGET', meta, '{"', '".join(HEAD_FIELDS)}'), tonumber(newest[1]) or 0, newest[2],
    tonumber(stored[3]) and stored[3], now - (tonumber(published[3]) or 0), waiting, flow}}""",
    flags="no-writes",
)


class LabelFlow(NamedTuple):
    """How many predictions ever joined a label queue, and how many labels came for them.

    `held_then` is `held` as it was at the last label. The silence runs from then, or from the start.
    """

    held: int
    labelled: int
    held_then: int
    silent_ms: int
    longest_gap_ms: int


class Notice(NamedTuple):
    """`summary` is the latest there is, and reflects the entries up to `summarised`."""

    head: Head
    summarised: int
    summary: bytes
    checkpoint_time: float
    quiet_seconds: float
    waiting: int
    flow: LabelFlow


class Notices:
    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts

    async def read(self) -> Notice:
        _, head, number, summary, written, quiet, waiting, flow = await self._scripts.run(_READ)
        return Notice(
            read_head(head),
            number,
            summary or b"",
            float(written or 0),
            quiet / 1000,
            waiting,
            LabelFlow(*flow),
        )

    async def publish(self, generation: str, position: Position, summary: bytes, publication: bytes) -> bool:
        """Store each, unless it is empty, older than the stored one or not on the log.

        Returns whether a predict-only replica follows the model.
        """
        whole = memoryview(publication)
        chunks = [whole[start : start + SAFE_BYTES] for start in range(0, len(whole), SAFE_BYTES)]
        return bool((await self._scripts.run(_PUBLISH, generation, *position, summary, *chunks))[1])

    async def flag_unreadable(self, generation: str, number: int) -> None:
        """It stands until a checkpoint covers this entry. Number 0 is for the checkpoints themselves."""
        await self._scripts.run(_FLAG, generation, number)
