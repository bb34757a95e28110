"""Commands and scripts on any kind of Redis, with every failure turned into `StoreUnavailable`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from time import monotonic
from typing import Any

from redis import exceptions
from redis.asyncio import RedisCluster

from app.store.clients import MAX_CONNECTIONS, make_client
from app.store.errors import StoreUnavailable

Argument = str | bytes | memoryview | int | float

_log = logging.getLogger("sparsestream.store")
_WARNING_SECONDS = 30
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_WORTH_A_SECOND_TRY = (exceptions.ConnectionError, exceptions.ClusterError)
# Redis refuses a script that declares itself a writer whenever it would refuse a write.
_WRITE_PROBE = "#!lua\nreturn 1"


class Connection:
    """A broken connection gets one more try, so whatever is sent must be safe to run twice."""

    def __init__(self, url: str, timeout: float, replicas: int) -> None:
        self._client: Any
        self._client, self._sentinel = make_client(url, timeout)
        self._is_cluster = isinstance(self._client, RedisCluster)
        self._timeout = timeout
        self._replicas = replicas
        self._slots = asyncio.Semaphore(MAX_CONNECTIONS)
        self._quiet_until = 0.0

    async def command(self, *arguments: Argument) -> Any:
        return await self._guarded(lambda: self._client.execute_command(*arguments))

    async def script(self, source: str, keys: Sequence[str], *arguments: Argument) -> Any:
        return await self.command("EVAL", source, len(keys), *keys, *arguments)

    async def replicated_script(self, source: str, keys: Sequence[str], *arguments: Argument) -> Any:
        """Run a script, and wait until as many replicas as configured have what it wrote."""
        if not self._replicas:
            return await self.script(source, keys, *arguments)
        command = ("EVAL", source, len(keys), *keys, *arguments)
        reply, confirmed = await self._guarded(lambda: self._with_wait(keys[0], command))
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
            for info in await self._on_primaries("INFO", "replication"):
                if info["connected_slaves"] < self._replicas:
                    raise StoreUnavailable(
                        f"Redis has {info['connected_slaves']} replicas; wait_replicas is {self._replicas}"
                    )

    async def risks(self) -> list[str]:
        """The ways in which this Redis is set up to lose acknowledged data."""
        risks = []
        for info in await self._on_primaries("INFO"):
            if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
                risks.append("Redis evicts keys when it is full; set maxmemory-policy to noeviction")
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

        return list(await self._guarded(ask_each))

    async def _guarded(self, call: Callable[[], Awaitable[Any]]) -> Any:
        try:
            async with asyncio.timeout(self._timeout if self._slots.locked() else None):
                await self._slots.acquire()
            try:
                reply = await call()
            except _WORTH_A_SECOND_TRY:
                reply = await call()
            finally:
                self._slots.release()
        except _FAILURES as error:
            cause = _cause(error)
            if monotonic() >= self._quiet_until:
                self._quiet_until = monotonic() + _WARNING_SECONDS
                _log.warning("%s (%s)", cause, type(error).__name__)
            raise StoreUnavailable(cause) from None
        return reply


def _cause(error: Exception) -> str:
    match error:
        case exceptions.OutOfMemoryError():
            return "Redis is out of memory; raise its maxmemory or delete a model"
        case exceptions.ReadOnlyError():
            return "Redis is a read-only replica"
        case exceptions.AuthenticationError():
            return "Redis refused the user name or password"
        case exceptions.BusyLoadingError():
            return "Redis is loading its data"
        case exceptions.TimeoutError() | TimeoutError():
            return "Redis did not answer in time"
        case exceptions.MovedError():
            return "Redis is a cluster; use a redis+cluster:// URL"
        case exceptions.ResponseError():
            return f"Redis refused the command: {str(error)[:200]}"
        case _ if "certificate verify failed" in str(error):
            return "Redis has a TLS certificate that is not trusted; name its authority in ?ssl_ca_certs="
    return "Redis cannot be reached"
