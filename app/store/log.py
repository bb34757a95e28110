"""A model's log: a Redis Stream of entries with gapless numbers, each naming the entry before it."""

import secrets
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from app.store.errors import Damaged, Diverged, Gone, NotWaiting
from app.store.scripts import FENCE, NOW, ON_THE_LOG, Script, Scripts, newer_revision, script
from learners.core.snapshot import REVISION

# A read shares one time-out, so it is bounded in bytes. A larger entry comes in slices.
_READ_BYTES = 2**21
_READ_ENTRIES = 256
_MOST_SLICES = 32

_ADD = """
redis.call('XADD', log, string.format('%d-0', head + 1), 'id', id, 'after', head_id, 'body', body)
redis.call('HSET', meta, 'head', string.format('%d', head + 1), 'head_id', id, 'written', now)
"""

_RECOGNISE = """
local writer, turn, number, known_id, body = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5], ARGV[6]
local state = redis.call('HMGET', meta, 'head', 'head_id', 'checkpoint')
local head, head_id, checkpoint, id = tonumber(state[1]), state[2], tonumber(state[3]), writer .. '.' .. turn
-- A second try of this append gets the first one's answer. An append given up long ago is dropped.
local last = redis.call('HGET', writers, writer)
if last then
    local last_turn, after, after_id = string.match(last, '^%d+ (%d+) (%d+) (.*)')
    if tonumber(last_turn) >= tonumber(turn) then return {'ok', tonumber(after), after_id, checkpoint} end
end
-- What the writer has applied must lie on this log, or it could not tell what became of its entry.
if not is_on_the_log(number, known_id, head, head_id) then return {'diverged'} end
"""

# The key does not expire, or Redis might evict it. A new writer clears away those silent for a day.
_REMEMBER = """
if not last then
    local all = redis.call('HGETALL', writers)
    for i = 1, #all, 2 do
        if string.match(all[i + 1], '^%d+') + 86400000 < now then redis.call('HDEL', writers, all[i]) end
    end
end
redis.call('HSET', writers, writer, string.format('%d %s %d %s', now, turn, head, head_id))
return {'ok', head, head_id, checkpoint}
"""


def appending(parts: str = "", check: str = "", effect: str = "", flags: str = "") -> Script:
    """An append that does more in the same step, for a `Claim`.

    `check` and `effect` see its ids and values in turn as `items`. `check` adds to `missing` the ids that
    cannot be claimed, and then nothing is written.
    """
    claim = (
        "local items, missing = cmsgpack.unpack(ARGV[7]), {'not waiting'}",
        check,
        "if #missing > 1 then return missing end",
    )
    older = f"if revision < {REVISION} then return {{'diverged'}} end"
    pieces = (FENCE, older, NOW, ON_THE_LOG, _RECOGNISE, *(claim if check else ()), _ADD, effect, _REMEMBER)
    return script(f"meta log writers {parts}", *pieces, flags=flags)


_APPEND = appending()

_ANYWHERE = f"""{NOW}
local id, body, state = ARGV[2], ARGV[3], redis.call('HMGET', meta, 'head', 'head_id')
local head, head_id = tonumber(state[1]), state[2]
{_ADD}"""

# The scripts of revision 1 know no fence. But they append only from `floor` on, and take no checkpoint before
# `checkpoint`, which their processes cannot reach, as they cannot read this entry.
_RAISE = script(
    "meta log",
    FENCE,
    f"if revision == {REVISION} then return {{'ok'}} end",
    _ANYWHERE,
    f"redis.call('HSET', meta, 'format', {REVISION}, 'floor', '{2**53}', 'checkpoint', head + 1)",
    "return {'ok'}",
    flags="allow-oom",
)

_SKIP = script(
    "meta log skipped",
    FENCE,
    """
if redis.call('HEXISTS', skipped, ARGV[4]) == 1 then return {'ok'} end
if (tonumber(redis.call('HGET', meta, 'summarised')) or 0) >= tonumber(ARGV[6]) then return {'learned'} end
redis.call('HSET', skipped, ARGV[4], ARGV[5])""",
    _ANYWHERE,
    "return {'ok'}",
    flags="allow-oom",
)

_READ = script(
    "log",
    f"""
local page, room = {{'ok'}}, {_READ_BYTES}
for number = ARGV[1], math.min(ARGV[2], ARGV[1] + {_READ_ENTRIES - 1}) do
    local place = string.format('%d-0', number)
    local entry = redis.call('XRANGE', log, place, place)[1]
    if not entry then break end
    local body = entry[2][6] or ''
    if #body > room and #page > 1 then break end
    local from, length = tonumber(ARGV[3]), math.max({_READ_BYTES}, math.ceil(#body / {_MOST_SLICES}))
    page[#page + 1] = {{entry[2][2], entry[2][4] or '', #body, string.sub(body, from + 1, from + length)}}
    room = room - #body
    if room <= 0 then break end
end
return page""",
    flags="no-writes",
)


class Position(NamedTuple):
    """An entry's number and its unique id. Ids form a chain, so equal positions have equal histories."""

    number: int
    id: str


class Head(NamedTuple):
    """Where a log ends, and the last entry that the latest checkpoint covers, with the state's digest there.

    `unreadable` tells that a process has found the log or the checkpoints damaged.
    """

    generation: str
    position: Position
    checkpoint: int
    revision: int
    digest: bytes | None
    unreadable: bool


class Stored(NamedTuple):
    position: Position
    body: bytes


class Appended(NamedTuple):
    """`after` is the entry before the new one; another process may have written it."""

    position: Position
    after: Position
    checkpoint: int


class Claim(NamedTuple):
    """What an entry takes or changes among the waiting predictions, by id. `appending` makes the script."""

    script: Script
    items: Mapping[str, bytes]

    @property
    def n_bytes(self) -> int:
        """At least what it takes when packed."""
        return sum(len(sample_id.encode()) + len(value) + 10 for sample_id, value in self.items.items())


HEAD_FIELDS = ("format", "generation", "head", "head_id", "checkpoint", "digest", "unreadable")


def read_head(fields: list[bytes | None]) -> Head:
    """From the `HEAD_FIELDS` of `meta`."""
    revision, generation, number, entry_id, checkpoint, digest, unreadable = fields
    if revision is None:
        raise Gone
    try:
        if int(revision) > REVISION:
            raise newer_revision(int(revision))
        if generation and number and entry_id and checkpoint:
            position = Position(int(number), entry_id.decode())
            return Head(
                generation.decode(), position, int(checkpoint), int(revision), digest, bool(unreadable)
            )
    except ValueError:
        pass
    raise Damaged("the model's `meta` key is damaged; delete the model and restore a backup")


class Log:
    """One writer's handle. It appends one entry at a time."""

    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts
        self._meta = scripts.keys.one("meta")
        self._writer = secrets.token_hex(8)
        self._turn = 0

    async def head(self) -> Head:
        return read_head(await self._scripts.connection.command("HMGET", self._meta, *HEAD_FIELDS))

    async def append(
        self, generation: str, known: Position, body: memoryview, claim: Claim | None = None
    ) -> Appended:
        """Add an entry, and in the same step make its `claim`. The log must be of this revision."""
        self._turn += 1
        arguments = (generation, self._writer, self._turn, *known, body)
        if claim is None:
            outcome, *details = await self._scripts.run(_APPEND, *arguments, replicated=True)
        else:
            items = packed(claim.items)
            outcome, *details = await self._scripts.run(claim.script, *arguments, items, replicated=True)
        if outcome == b"not waiting":
            raise NotWaiting([sample_id.decode() for sample_id in details])
        number, after_id, checkpoint = details
        position = Position(number + 1, f"{self._writer}.{self._turn}")
        return Appended(position, Position(number, after_id.decode()), checkpoint)

    async def raise_revision(self, generation: str, body: memoryview) -> None:
        """Shut older releases out and add this entry, unless another process has done so."""
        await self._scripts.run(_RAISE, generation, secrets.token_hex(8), body, replicated=True)

    async def skip(self, generation: str, body: memoryview, place: str, update: bytes, number: int) -> bool:
        """Add this entry and keep the `update` under its place, unless another process has done so.

        False if a published summary shows that some process got past entry `number` without that.
        """
        arguments = (generation, secrets.token_hex(8), body, place, update, number)
        return await self._scripts.run(_SKIP, *arguments, replicated=True) == [b"ok"]

    async def skipped(self) -> set[str]:
        """The places of all updates that were skipped."""
        places = await self._scripts.connection.command("HKEYS", self._scripts.keys.one("skipped"))
        return {place.decode(errors="replace") for place in places}

    async def read(self, after: Position, until: int) -> list[Stored]:
        """The next entries, at least one and none past number `until`."""
        _, *page = await self._scripts.run(_READ, after.number + 1, until, 0)
        entries = []
        for entry_id, after_id, size, body in page:
            if after_id != after.id.encode():
                raise Diverged
            after = Position(after.number + 1, entry_id.decode(errors="replace"))
            entries.append(Stored(after, body if len(body) == size else await self._rest(after, body, size)))
        if not entries:
            raise Diverged
        return entries

    async def read_any(self, number: int) -> Stored | None:
        """An entry, whatever it says came before it. For a log that is damaged."""
        _, *page = await self._scripts.run(_READ, number, number, 0)
        for entry_id, _, size, body in page:
            position = Position(number, entry_id.decode(errors="replace"))
            return Stored(position, await self._rest(position, body, size))
        return None

    async def _rest(self, position: Position, start: bytes, size: int) -> bytes:
        slices, length = [start], len(start)
        while length < size:
            _, *page = await self._scripts.run(_READ, position.number, position.number, length)
            if not page or page[0][0].decode(errors="replace") != position.id:
                raise Diverged
            slices.append(page[0][3])
            length += len(slices[-1])
        return b"".join(slices)


def packed(items: Mapping[str, bytes]) -> bytes:
    """Ids and values in turn, as one argument: many arguments are slow to send.

    The MessagePack of Redis's scripts knows strings but no binaries, so each is written as a string.
    """
    flat: list[str | msgspec.Raw] = []
    for sample_id, value in items.items():
        flat += sample_id, msgspec.Raw(b"\xdb" + len(value).to_bytes(4) + value)
    return msgspec.msgpack.encode(flat)
