"""Predictions that are learned a fixed time after they were served, in that order.

`queue` is a stream, whose ids are times by Redis's clock. `labels` maps each sample's id to its place there,
followed by a space and its label once one has come. Reading a due slice closes it: none of it changes any
more, so every process would make the same entry of it, and the one whose append comes first takes it away.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from app.store.errors import StoreFull
from app.store.log import Claim, appending, packed
from app.store.scripts import FENCE, NOW, Scripts, script
from app.store.waiting import SLICE_BYTES, SLICE_ITEMS, slices

_PLACES = """
local function parse(place)
    local time, sequence = string.match(place, '^(%d+)-(%d+)')
    return tonumber(time), tonumber(sequence)
end
local closed_time, closed_sequence = parse(redis.call('HGET', meta, 'closed') or '0-0')
local function is_closed(place)
    local time, sequence = parse(place)
    return time < closed_time or (time == closed_time and sequence <= closed_sequence)
end
local function takes_label(id)
    local place = redis.call('HGET', labels, id)
    return place and not is_closed(place)
end
"""

_HOLD = script(
    "meta queue labels",
    FENCE,
    NOW,
    _PLACES,
    """
local room, items = ARGV[2] - redis.call('HLEN', labels), cmsgpack.unpack(ARGV[3])
local refused, n_held = {'ok'}, 0
for i = 1, #items, 2 do
    local id = items[i]
    local known = redis.call('HGET', labels, id)
    if not known and room <= 0 then
        refused[#refused + 1] = id
    -- An id that is being learned just now stays as it is.
    elseif not (known and is_closed(known)) then
        local place, label = string.match(known or '', '^(%S*)(.*)')
        if known then redis.call('XDEL', queue, place) else room, n_held = room - 1, n_held + 1 end
        redis.call('HSET', labels, id, redis.call('XADD', queue, '*', 'i', id, 'r', items[i + 1]) .. label)
    end
end
redis.call('HINCRBY', meta, 'held', n_held)
redis.call('HSETNX', meta, 'labelled_at', now)
return refused""",
)

_FIND = script(
    "meta labels",
    FENCE,
    _PLACES,
    """
local unknown = {'ok'}
for i = 2, #ARGV do
    if not takes_label(ARGV[i]) then unknown[#unknown + 1] = ARGV[i] end
end
return unknown""",
    flags="no-writes",
)

_LABEL = appending(
    "labels",
    f"""{_PLACES}
for i = 1, #items, 2 do
    if not takes_label(items[i]) then missing[#missing + 1] = items[i] end
end""",
    """
for i = 1, #items, 2 do
    local place = string.match(redis.call('HGET', labels, items[i]), '^%S*')
    redis.call('HSET', labels, items[i], place .. ' ' .. items[i + 1])
end
local flow = redis.call('HMGET', meta, 'held', 'labelled', 'labelled_at', 'longest_gap')
local gap = math.max(now - (tonumber(flow[3]) or now), tonumber(flow[4]) or 0)
redis.call('HSET', meta, 'held_then', flow[1] or 0, 'labelled', (tonumber(flow[2]) or 0) + #items / 2,
    'labelled_at', now, 'longest_gap', gap)""",
)

_AGE = script(
    "meta queue",
    NOW,
    """
if redis.call('EXISTS', meta) == 0 then return {'gone'} end
local first = redis.call('XRANGE', queue, '-', '+', 'COUNT', 1)[1]
return {'ok', first and now - string.match(first[1], '^%d+') or 0}""",
    flags="no-writes",
)

_CLOSE = script(
    "meta queue labels",
    FENCE,
    NOW,
    _PLACES,
    f"""
local records, given, first, last, room = {{}}, {{}}, nil, nil, {SLICE_BYTES}
local due = string.format('%d', math.max(now - ARGV[2], 0))
while room > 0 and #records < {SLICE_ITEMS} do
    local entry = redis.call('XRANGE', queue, last and '(' .. last or '-', due, 'COUNT', 1)[1]
    if not entry then break end
    first, last, room = first or entry[1], entry[1], room - #entry[2][4]
    records[#records + 1] = entry[2][4]
    given[#records] = string.match(redis.call('HGET', labels, entry[2][2]) or '', '^%S* (.*)') or false
end
if not last then return {{'none'}} end
if not is_closed(last) then redis.call('HSET', meta, 'closed', last) end
return {{'ok', first, last, records, given, (room <= 0 or #records == {SLICE_ITEMS}) and 1 or 0}}""",
    flags="allow-oom",
)

# Allowed in a full Redis, as a queue that could not drain would keep it full.
_TAKE = appending(
    "queue labels",
    """
local first = redis.call('XRANGE', queue, '-', '+', 'COUNT', 1)[1]
if not first or first[1] ~= items[1] then missing[2] = items[1] end""",
    """
for _, entry in ipairs(redis.call('XRANGE', queue, items[1], items[2])) do
    redis.call('HDEL', labels, entry[2][2])
end
redis.call('XTRIM', queue, 'MINID', items[2])
redis.call('XDEL', queue, items[2])""",
    flags="allow-oom",
)


class Due(NamedTuple):
    """The oldest predictions, each with its label or None, and the claim that takes them out of the queue."""

    records: list[bytes]
    labels: list[bytes | None]
    claim: Claim
    is_full: bool


class Queue:
    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts

    async def hold(self, generation: str, records: Mapping[str, bytes], limit: int) -> list[str]:
        """Queue the records, and return the ids for which the limit or Redis had no room.

        An id that waits already goes to the back with its new record, and keeps its label.
        """
        refused: list[str] = []
        for part in slices(records):
            try:
                _, *ids = await self._scripts.run(_HOLD, generation, limit, packed(part), replicated=True)
                refused += [sample_id.decode() for sample_id in ids]
            except StoreFull:
                refused += part
        return refused

    async def unknown(self, generation: str, ids: Sequence[str]) -> list[str]:
        """Those of the ids that can take no label."""
        unknown: list[str] = []
        for start in range(0, len(ids), SLICE_ITEMS):
            part = ids[start : start + SLICE_ITEMS]
            _, *found = await self._scripts.run(_FIND, generation, *part)
            unknown += [sample_id.decode() for sample_id in found]
        return unknown

    @staticmethod
    def labelling(labels: Mapping[str, bytes]) -> Claim:
        return Claim(_LABEL, labels)

    async def oldest_seconds(self) -> float:
        """How long the first in the queue has waited; 0 if there is none."""
        return float((await self._scripts.run(_AGE))[1] / 1000)

    async def due(self, generation: str, wait_seconds: float) -> Due | None:
        outcome, *details = await self._scripts.run(_CLOSE, generation, wait_seconds * 1000)
        if outcome == b"none":
            return None
        first, last, records, labels, is_full = details
        return Due(records, labels, Claim(_TAKE, {first.decode(): last}), bool(is_full))
