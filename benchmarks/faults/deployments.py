"""The three ways to run Redis: one server, or a primary and its replica under Sentinel or in a Cluster."""

import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from benchmarks.faults.proxy import Proxy
from benchmarks.servers import RedisServer, free_port, wait_for

# A busy machine can put Sentinel into its protective pause of 30 s, more than once.
_FAILOVER_SECONDS = 180


class Deployment:
    """`settings` point a service at it."""

    settings: dict[str, object]

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack = folder, stack

    def primary(self) -> RedisServer:
        raise NotImplementedError

    def _start(self, name: str, *config: str, sentinel: bool = False) -> RedisServer:
        server = RedisServer(self._folder / name, *config, sentinel=sentinel)
        self._stack.enter_context(closing(server)).start()
        return server


class Single(Deployment):
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        super().__init__(folder, stack)
        # Small, so that restarts are quick and kills also land in the middle of rewrites.
        self._server = self._start("redis", "auto-aof-rewrite-min-size 2mb")
        self.proxy = stack.enter_context(closing(Proxy(self._server.port)))
        self.settings = {"redis_url": f"redis://127.0.0.1:{self.proxy.port}"}

    def primary(self) -> RedisServer:
        return self._server


class Replicated(Deployment):
    _pair: Sequence[RedisServer]

    def primary(self) -> RedisServer:
        """Once the pair has settled, and could fail over."""

        def settled() -> RedisServer | None:
            for primary, replica in (self._pair, self._pair[::-1]):
                mine, theirs = (server.client.info("replication") for server in (primary, replica))
                is_followed = mine["role"] == "master" and theirs.get("master_link_status") == "up"
                if is_followed and self._is_known(primary, replica):
                    return primary
            return None

        primary = wait_for(settled, _FAILOVER_SECONDS)
        assert primary
        return primary

    def fail_over(self, while_cut_off: Callable[[], None]) -> None:
        """The primary dies holding writes that its replica lacks, and comes back as the replica."""
        old = self.primary()
        (new,) = (server for server in self._pair if server is not old)
        new.process.send_signal(signal.SIGSTOP)
        old.client.client_kill_filter(_type="replica")
        while_cut_off()
        old.kill()
        new.process.send_signal(signal.SIGCONT)
        wait_for(lambda: new.client.info("replication")["role"] == "master", _FAILOVER_SECONDS)
        self._rejoin(old, new)
        self.primary()

    def _is_known(self, primary: RedisServer, replica: RedisServer) -> bool:
        raise NotImplementedError

    def _rejoin(self, old: RedisServer, new: RedisServer) -> None:
        old.start()


class Sentinel(Replicated):
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        super().__init__(folder, stack)
        first = self._start("first")
        second = self._start("second", f"replicaof 127.0.0.1 {first.port}")
        self._pair = (first, second)
        self._sentinel = self._start(
            "sentinel",
            f"sentinel monitor main 127.0.0.1 {first.port} 1",
            f"sentinel known-replica main 127.0.0.1 {second.port}",
            "sentinel down-after-milliseconds main 500",
            "sentinel failover-timeout main 2000",
            sentinel=True,
        )
        # At its usual pace it takes ten seconds to notice that a replica is back.
        for period in ("INFO-PERIOD", "PING-PERIOD", "PUBLISH-PERIOD"):
            self._sentinel.client.execute_command("SENTINEL", "DEBUG", period, 100)
        self.settings = {"redis_url": f"redis+sentinel://127.0.0.1:{self._sentinel.port}/main"}
        self.primary()

    def _is_known(self, primary: RedisServer, replica: RedisServer) -> bool:
        sentinel = self._sentinel.client
        replicas = [
            (r["port"], r["flags"], r["master-link-status"]) for r in sentinel.sentinel_slaves("main")
        ]
        is_named = sentinel.sentinel_master("main")["port"] == primary.port
        return is_named and (replica.port, "slave", "ok") in replicas

    def _rejoin(self, old: RedisServer, new: RedisServer) -> None:
        wait_for(lambda: self._sentinel.client.sentinel_master("main")["port"] == new.port, _FAILOVER_SECONDS)
        with (old.folder / "redis.conf").open("a") as config:
            config.write(f"\nreplicaof 127.0.0.1 {new.port}\n")
        old.start()


class Cluster(Replicated):
    """One shard holds all but two slots. The primaries of those two are there to vote."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        super().__init__(folder, stack)
        buses = [free_port() for _ in range(4)]
        config = ("cluster-enabled yes", "cluster-node-timeout 500", "cluster-replica-validity-factor 0")
        self._nodes = [self._start(f"node-{bus}", f"cluster-port {bus}", *config) for bus in buses]
        first, second, *voters = self._nodes
        self._pair = (first, second)
        for node, slots in zip((first, *voters), [(2, 16383), (0, 0), (1, 1)], strict=True):
            _cluster(node, "ADDSLOTSRANGE", *slots)
        for node in self._nodes[1:]:
            _cluster(node, "MEET", "127.0.0.1", first.port, buses[0])
        first_id = _cluster(first, "MYID")
        wait_for(lambda: first_id in _cluster(second, "NODES"))
        _cluster(second, "REPLICATE", first_id)
        addresses = ",".join(f"127.0.0.1:{node.port}" for node in self._nodes)
        self.settings = {"redis_url": f"redis+cluster://{addresses}"}
        self.primary()

    def _is_known(self, primary: RedisServer, replica: RedisServer) -> bool:
        follows = b"slave %b" % _cluster(primary, "MYID")
        return all(
            b"cluster_state:ok" in _cluster(node, "INFO") and follows in _cluster(node, "NODES")
            for node in self._nodes
        )


def _cluster(node: RedisServer, *arguments: object) -> Any:
    return node.client.execute_command("CLUSTER", *arguments)


DEPLOYMENTS: dict[str, type[Deployment]] = {"single": Single, "sentinel": Sentinel, "cluster": Cluster}
