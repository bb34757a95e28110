"""The store's front door: which models exist, and each one's storage."""

from app.store.checkpoints import Checkpoints
from app.store.connection import Connection
from app.store.keys import Keys
from app.store.log import Log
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


class ModelStore:
    def __init__(self, connection: Connection, keys: Keys) -> None:
        self.log = Log(connection, keys)
        self.checkpoints = Checkpoints(connection, keys)
        self.waiting = Waiting(connection, keys)


class Catalog:
    """The set of names lives on its own cluster node, so it cannot change in one step with a model.

    A name is added before its model and removed after it: the set may hold too much, but never too little.
    """

    def __init__(self, url: str, *, prefix: str, timeout: float, replicas: int) -> None:
        self.connection = Connection(url, timeout, replicas)
        self._prefix = prefix
        self._names = f"{prefix}:models"

    def model(self, name: str) -> ModelStore:
        return ModelStore(self.connection, Keys(self._prefix, name))

    async def names(self) -> list[str]:
        return sorted(name.decode() for name in await self.connection.command("SMEMBERS", self._names))

    async def exists(self, name: str) -> bool:
        return bool(await self.connection.command("EXISTS", Keys(self._prefix, name).meta))

    async def reserve(self, name: str, limit: int) -> bool:
        """Add the name, unless `limit` others are there."""
        return bool(await self.connection.replicated_script(_RESERVE, [self._names], name, limit))

    async def create(self, name: str, data: bytes, summary: bytes) -> bool:
        """Store a model under a reserved name, unless it exists."""
        created = await self.model(name).checkpoints.create(data, summary)
        # A delete that ran since the reservation has removed the name.
        await self.connection.command("SADD", self._names, name)
        return created

    async def delete(self, name: str) -> bool:
        existed = await self.connection.replicated_script(_DELETE, Keys(self._prefix, name).lasting())
        await self.connection.command("SREM", self._names, name)
        if await self.exists(name):
            await self.connection.command("SADD", self._names, name)
        return bool(existed)

    async def check_writable(self) -> None:
        await self.connection.check_writable(self._names)
