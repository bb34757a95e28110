"""Commands and scripts on any kind of Redis, with every failure turned into `StoreUnavailable`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from redis import exceptions
from redis.asyncio import RedisCluster

from app.store.causes import FAILURES, is_migration, unavailable
from app.store.clients import MAX_CONNECTIONS, make_client
from app.store.errors import Forbidden, StoreFull, StoreUnavailable

Argument = str | bytes | memoryview | int | float

SAFE_BYTES = 2**20
"""Every Redis takes a value of this size."""

_log = logging.getLogger("sparsestream.store")
_WARNING_SECONDS = 30
_MIGRATION_PAUSE_SECONDS = 0.1
_WORTH_A_SECOND_TRY = (exceptions.ConnectionError, exceptions.ClusterError, exceptions.TryAgainError)
# Redis refuses a script that declares itself a writer whenever it would refuse a write.
_WRITE_PROBE = "#!lua\nreturn 1"
_FITS = """#!lua flags=no-writes
local reply = redis.pcall('GETBIT', KEYS[1], ARGV[1])
return type(reply) == 'table' and string.find(reply.err, 'out of range') and 0 or 1
"""


class Connection:
    """A broken connection gets one more try, so whatever is sent must be safe to run twice.

    `trouble` names what is wrong with an embedded server's disk, if anything is.
    """

    def __init__(
        self, url: str, timeout: float, replicas: int, trouble: Callable[[], str | None] = lambda: None
    ) -> None:
        self.found_full = asyncio.Event()
        """Set whenever Redis refuses something for want of memory."""
        self.trouble = trouble
        self._client: Any
        self._client, self._sentinel = make_client(url, timeout)
        self._is_cluster = isinstance(self._client, RedisCluster)
        self._timeout = timeout
        self._replicas = replicas
        self._slots = asyncio.Semaphore(MAX_CONNECTIONS)
        self._quiet_until = 0.0

    async def command(self, *arguments: Argument) -> Any:
        return await self._guarded(lambda: self._client.execute_command(*arguments), arguments)

    async def script(self, source: str, keys: Sequence[str], *arguments: Argument) -> Any:
        return await self.command("EVAL", source, len(keys), *keys, *arguments)

    async def replicated_script(self, source: str, keys: Sequence[str], *arguments: Argument) -> Any:
        """Run a script, and wait until as many replicas as configured have what it wrote."""
        if not self._replicas:
            return await self.script(source, keys, *arguments)
        command = ("EVAL", source, len(keys), *keys, *arguments)
        reply, confirmed = await self._guarded(lambda: self._with_wait(keys[0], command), command)
        if confirmed < self._replicas:
            raise StoreUnavailable(
                f"{confirmed} of the {self._replicas} Redis replicas that wait_replicas asks for confirmed "
                "the write"
            )
        return reply

    async def check_writable(self, key: str) -> None:
        await self.script(_WRITE_PROBE, [key])
        if self._is_cluster:
            await self._on_primaries("EVAL", _WRITE_PROBE, 0)
        if self._replicas:
            with suppress(Forbidden):
                for info in await self._on_primaries("INFO", "replication"):
                    if (found := info["connected_slaves"]) < self._replicas:
                        raise StoreUnavailable(
                            f"Redis has {found} replicas; wait_replicas is {self._replicas}"
                        )

    async def largest_value(self, absent_key: str, n_bytes: int) -> int:
        """`n_bytes`, or the `proto-max-bulk-len` of the key's node if that is less.

        Redis hangs up on a larger value, and CONFIG is often forbidden. But GETBIT has the same limit.
        """

        async def fits(size: int) -> bool:
            return bool(await self.script(_FITS, [absent_key], 8 * size - 1))

        if n_bytes <= SAFE_BYTES or await fits(n_bytes):
            return n_bytes
        low, high = SAFE_BYTES, n_bytes
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if await fits(middle) else (low, middle)
        return low

    async def risks(self) -> list[str]:
        """The ways in which this Redis is set up to lose acknowledged data."""
        risks = []
        try:
            infos = await self._on_primaries("INFO")
        except Forbidden:
            return ["Redis does not allow INFO, so whether it is set up to keep data cannot be checked"]
        for info in infos:
            if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
                lost = "whole models" if policy.startswith("allkeys") else "predictions that wait for a label"
                risks.append(f"a full Redis evicts {lost} ({policy}); set maxmemory-policy to noeviction")
            if not info.get("aof_enabled"):
                risks.append(
                    "Redis keeps no append-only file, so a restart loses all since its last snapshot, or "
                    "everything; set appendonly to yes"
                )
        return list(dict.fromkeys(risks))

    async def close(self) -> None:
        await self._client.aclose()
        if self._sentinel is not None:
            await self._sentinel.aclose()

    async def _with_wait(self, key: str, command: tuple[Argument, ...]) -> tuple[Any, int]:
        # WAIT speaks only for its own connection, which a pipeline shares.
        route = {}
        if self._is_cluster:
            await self._client.initialize()
            route = {"target_nodes": self._client.get_node_from_key(key)}
        pipeline = self._client.pipeline(transaction=False)
        pipeline.execute_command(*command)
        pipeline.execute_command("WAIT", self._replicas, int(self._timeout * 500), **route)
        reply, confirmed = await pipeline.execute(raise_on_error=False)
        for result in (reply, confirmed):
            # Raised here because the pipeline would add the command, samples and all, to the message.
            if isinstance(result, Exception):
                raise result
        if route and route["target_nodes"] != self._client.get_node_from_key(key):
            raise exceptions.ClusterError("the model moved to another node")
        return reply, confirmed

    async def _on_primaries(self, *arguments: Argument) -> list[Any]:
        if not self._is_cluster:
            return [await self.command(*arguments)]

        async def ask_each() -> list[Any]:
            await self._client.initialize()
            nodes = self._client.get_primaries()
            return [await self._client.execute_command(*arguments, target_nodes=node) for node in nodes]

        return list(await self._guarded(ask_each, arguments))

    async def _guarded(self, call: Callable[[], Awaitable[Any]], command: Sequence[Argument]) -> Any:
        try:
            async with asyncio.timeout(self._timeout if self._slots.locked() else None):
                await self._slots.acquire()
            try:
                reply = await call()
            except _WORTH_A_SECOND_TRY:
                reply = await self._again(call)
            finally:
                self._slots.release()
        except FAILURES as error:
            raise self._reported(error, command) from None
        return reply

    async def _again(self, call: Callable[[], Awaitable[Any]]) -> Any:
        """Once more, or for as long as a time-out lasts while the keys move to another node."""
        deadline = monotonic() + self._timeout
        while True:
            try:
                return await call()
            except FAILURES as error:
                if not is_migration(error) or monotonic() > deadline:
                    raise
            await asyncio.sleep(_MIGRATION_PAUSE_SECONDS)

    def _reported(self, error: Exception, command: Sequence[Argument]) -> StoreUnavailable:
        n_bytes = sum(len(part) for part in command if isinstance(part, bytes | memoryview))
        trouble = self.trouble()
        failure = unavailable(error, n_bytes)
        if trouble:
            # On a full disk, a checkpoint that would free memory only writes more.
            failure = (StoreFull if isinstance(failure, StoreFull) else StoreUnavailable)(trouble)
        elif isinstance(failure, StoreFull):
            self.found_full.set()
        # The service works without INFO, and `risks` says once that it is missing.
        is_optional = isinstance(failure, Forbidden) and command[0] == "INFO"
        if monotonic() >= self._quiet_until and not is_optional:
            self._quiet_until = monotonic() + _WARNING_SECONDS
            _log.warning("%s (%s)", failure, type(error).__name__)
        return failure
