"""A Redis client from a URL: one server, Sentinel or Cluster, each with or without TLS."""

from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from app.store.errors import StoreSetupError

MAX_CONNECTIONS = 64

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel", "redis+cluster", "rediss+cluster")


def make_client(url: str, timeout: float) -> tuple[Redis | RedisCluster, Sentinel | None]:
    """The client, and the sentinels behind it if there are any. Nothing connects yet."""
    scheme = url.partition("://")[0].lower()
    if scheme not in _SCHEMES:
        raise StoreSetupError(f"the Redis URL must start with one of {'://, '.join(_SCHEMES)}://")
    options: dict[str, Any] = {
        "socket_timeout": timeout,
        "socket_connect_timeout": timeout,
        "protocol": 2,
        # Connection decides what is tried again, and when to give up.
        "retry": Retry(NoBackoff(), 0),
    }
    try:
        if scheme.endswith("+sentinel"):
            return _sentinel_client(url, options)
        if scheme.endswith("+cluster"):
            return _cluster_client(url, options), None
        client = Redis.from_url(url, max_connections=MAX_CONNECTIONS, **options)
        client.connection_pool.make_connection()  # type: ignore[no-untyped-call]  # Refuses unknown options.
        return client, None
    except (ValueError, TypeError):
        # The library's own message may quote the URL, and so the password.
        raise StoreSetupError(
            "the Redis URL cannot be read; check its port, path and options, and percent-encode the password"
        ) from None


def _cluster_client(url: str, options: dict[str, Any]) -> RedisCluster:
    addresses, given = _split(url, default_port=6379)
    return RedisCluster(
        startup_nodes=[ClusterNode(*address) for address in addresses],
        # Models on the nodes that are up go on working.
        require_full_coverage=False,
        **options | given,
    )


def _sentinel_client(url: str, options: dict[str, Any]) -> tuple[Redis, Sentinel]:
    addresses, given = _split(url, default_port=26379)
    group, _, database = urlsplit(url).path.strip("/").partition("/")
    if not group:
        raise StoreSetupError("a Sentinel URL names the primary's group: redis+sentinel://HOST:PORT/GROUP")
    for_sentinels = {
        **options,
        **{name: value for name, value in given.items() if name.startswith("ssl")},
        "username": given.pop("sentinel_username", None),
        "password": given.pop("sentinel_password", None),
    }
    sentinel = Sentinel(addresses, sentinel_kwargs=for_sentinels)
    options |= given | {"db": int(database or 0), "max_connections": MAX_CONNECTIONS}
    return sentinel.master_for(unquote(group), **options), sentinel


def _split(url: str, default_port: int) -> tuple[list[tuple[str, int]], dict[str, Any]]:
    """The addresses of a URL that may list several, and its credentials and options."""
    parts = urlsplit(url)
    credentials, _, hosts = parts.netloc.rpartition("@")
    places = [urlsplit(f"//{host}") for host in hosts.split(",")]
    given: dict[str, Any] = dict(parse_url(f"redis://{credentials}@?{parts.query}"))
    given["ssl"] = parts.scheme.startswith("rediss")
    return [(place.hostname or "localhost", place.port or default_port) for place in places], given
