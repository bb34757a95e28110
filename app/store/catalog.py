"""The store's front door: which models exist, and each one's storage."""

from functools import partial

from app.store.checkpoints import Checkpoint, Checkpoints
from app.store.connection import Connection
from app.store.keys import PARTS, Keys
from app.store.log import Log
from app.store.notices import Notices
from app.store.points import Points
from app.store.published import Published
from app.store.queue import Queue
from app.store.scripts import Scripts
from app.store.waiting import Waiting

_RESERVE = """#!lua
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 0 and redis.call('SCARD', KEYS[1]) >= tonumber(ARGV[2]) then
    return 0
end
redis.call('SADD', KEYS[1], ARGV[1])
return 1
"""

# Deleting is how a full Redis gets room again.
_DELETE = """#!lua flags=allow-oom
local existed = redis.call('EXISTS', KEYS[1])
redis.call('UNLINK', unpack(KEYS))
return existed
"""

_ANNOUNCE = """#!lua flags=allow-oom
return redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
"""

_FORGET = """#!lua flags=allow-oom
local wait = redis.call('HGET', KEYS[1], ARGV[1])
redis.call('HDEL', KEYS[1], ARGV[1])
return wait
"""


class ModelStore:
    def __init__(self, connection: Connection, keys: Keys) -> None:
        scripts = Scripts(connection, keys)
        self.log = Log(scripts)
        self.checkpoints = Checkpoints(scripts)
        self.points = Points(scripts)
        self.notices = Notices(scripts)
        self.published = Published(scripts)
        self.waiting = Waiting(scripts)
        self.queue = Queue(scripts)
        self.largest_value = partial(connection.largest_value, keys.one("probe"))


class Catalog:
    """The set of names lives on its own cluster node, so it cannot change in one step with a model.

    A name is added before its model and removed after it: the set may hold too much, but never too little.
    """

    def __init__(self, connection: Connection, prefix: str) -> None:
        self.connection = connection
        self._prefix = prefix
        self._names = f"{prefix}:models"
        self._queues = f"{prefix}:queues"
        self._asks = f"{prefix}:asks"

    def model(self, name: str) -> ModelStore:
        return ModelStore(self.connection, Keys(self._prefix, name))

    async def names(self, at_most: int | None = None) -> list[str]:
        """None of them, if there are more than `at_most`."""
        if at_most is not None and await self.connection.command("SCARD", self._names) > at_most:
            return []
        return sorted(name.decode() for name in await self.connection.command("SMEMBERS", self._names))

    async def exists(self, name: str) -> bool:
        return bool(await self.connection.command("EXISTS", Keys(self._prefix, name).one("meta")))

    async def reserve(self, name: str, limit: int) -> bool:
        """Add the name, unless `limit` others are there."""
        return bool(await self.connection.replicated_script(_RESERVE, [self._names], name, limit))

    async def create(self, name: str, checkpoint: Checkpoint) -> str | None:
        """Store a model under a reserved name and return its generation, unless it exists."""
        created = await self.model(name).checkpoints.create(checkpoint)
        # A delete that ran since the reservation has removed the name.
        await self.connection.command("SADD", self._names, name)
        return created

    async def delete(self, name: str) -> bool:
        existed = await self.connection.replicated_script(_DELETE, Keys(self._prefix, name).of(*PARTS))
        await self.connection.command("SREM", self._names, name)
        if await self.exists(name):
            await self.connection.command("SADD", self._names, name)
        return bool(existed)

    async def queues(self) -> dict[str, float]:
        """The models that may have a label queue, each with its wait in seconds."""
        found = await self.connection.command("HGETALL", self._queues)
        return {name.decode(): float(seconds) for name, seconds in found.items()}

    async def announce_queue(self, name: str, wait_seconds: float) -> None:
        """Before anything joins it, so that every process looks after it from then on."""
        await self.connection.replicated_script(_ANNOUNCE, [self._queues], name, wait_seconds)

    async def forget_queue(self, name: str) -> None:
        """Of a model that was deleted, unless another has taken its name."""
        removed = await self.connection.script(_FORGET, [self._queues], name)
        if removed and await self.exists(name):
            await self.connection.command("HSETNX", self._queues, name, removed)

    async def ask(self, name: str) -> None:
        """Have some learning process publish the model."""
        await self.connection.command("SADD", self._asks, name)

    async def asks(self) -> list[str]:
        return [
            name.decode(errors="replace") for name in await self.connection.command("SMEMBERS", self._asks)
        ]

    async def take_ask(self, name: str) -> bool:
        """Only one process gets it."""
        return bool(await self.connection.command("SREM", self._asks, name))

    async def check_writable(self) -> None:
        await self.connection.check_writable(self._names)
