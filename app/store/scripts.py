"""What the Lua scripts on a model's keys share: how they name those keys, and the fence before a write."""

from typing import Any, NamedTuple

from app.store.connection import Argument, Connection
from app.store.errors import Diverged, Gone, TooNew
from app.store.keys import Keys
from learners.core.snapshot import REVISION

NOW = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
"""

FENCE = f"""
local stamp = redis.call('HMGET', meta, 'generation', 'format')
if stamp[1] ~= ARGV[1] then return {{'gone'}} end
local revision = tonumber(stamp[2])
if revision > {REVISION} then return {{'newer', revision}} end
"""
"""Only the generation in `ARGV[1]` goes on, and only if no newer release has written to it."""

ON_THE_LOG = """
local function is_on_the_log(number, id, head, head_id)
    if number >= head then return number == head and id == head_id end
    -- Reading an entry copies all of it. What came before the newest is also in its writer's record.
    if number == head - 1 and redis.call('XLEN', log) > 0 then
        local record = redis.call('HGET', writers, string.match(head_id, '^[^.]*')) or ''
        if string.match(record, '^%d+ %d+ (.*)') == string.format('%d %s', number, id) then return true end
    end
    local following = string.format('%d', number + 1)
    local entry = redis.call('XRANGE', log, following, following)[1]
    return entry ~= nil and entry[2][4] == id
end
"""


class Script(NamedTuple):
    parts: tuple[str, ...]
    source: str


def script(parts: str, *pieces: str, flags: str = "") -> Script:
    """`parts` are the keys that it uses, and has as variables. It returns an outcome and details."""
    names = tuple(parts.split())
    shebang = f"#!lua flags={flags}" if flags else "#!lua"
    return Script(names, "\n".join([shebang, f"local {', '.join(names)} = unpack(KEYS)", *pieces]))


class Scripts:
    """Runs scripts on one model's keys."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self.connection = connection
        self.keys = keys
        self._named: dict[tuple[str, ...], tuple[str, ...]] = {}

    async def run(
        self, script: Script, *arguments: Argument, replicated: bool = False, upload: str = ""
    ) -> list[Any]:
        """The outcome and its details, unless the outcome is one that all scripts share."""
        if upload:
            keys = self.keys.of(*(f"upload:{upload}" if part == "upload" else part for part in script.parts))
        elif (keys := self._named.get(script.parts, ())) == ():
            keys = self._named[script.parts] = self.keys.of(*script.parts)
        send = self.connection.replicated_script if replicated else self.connection.script
        reply: list[Any] = await send(script.source, keys, *arguments)
        match reply[0]:
            case b"gone":
                raise Gone
            case b"diverged":
                raise Diverged
            case b"newer":
                raise newer_revision(reply[1])
        return reply


def newer_revision(revision: int) -> TooNew:
    return TooNew("the model", f"format {revision}; this one reads up to {REVISION}")
