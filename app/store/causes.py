"""Each failure of Redis in words that name its cause."""

from redis import exceptions
from redis.asyncio.sentinel import MasterNotFoundError

from app.store.errors import Forbidden, StoreFull, StoreUnavailable

FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)

_LARGE_BYTES = 2 * 2**20
_NOT_OFFERED = ("unknown command", "can't run this command", "ACL failure", "can't access", "no permissions")
_REFUSALS = {
    "MISCONF": "Redis cannot write to its disk, which may be full",
    "NOREPLICAS": "Redis has fewer replicas than its min-replicas-to-write",
    "BUSY": "Redis is busy with a long script",
    "WRONGTYPE": "another program uses one of the service's keys in Redis; choose another key_prefix",
}


def is_migration(error: Exception) -> bool:
    """The cluster client follows TRYAGAIN and ASK a few times, and then says only that it gave up."""
    redirected = isinstance(error, exceptions.TryAgainError | exceptions.AskError)
    return (redirected and not isinstance(error, exceptions.MovedError)) or "TTL exhausted" in str(error)


def unavailable(error: Exception, n_bytes: int) -> StoreUnavailable:
    """`n_bytes` is the size of the command that failed."""
    text = str(error)[:200]
    if isinstance(error, exceptions.OutOfMemoryError) or "OOM command not allowed" in text:
        return StoreFull("Redis is out of memory; raise its maxmemory or delete a model")
    if isinstance(error, exceptions.ResponseError) and any(sign in text for sign in _NOT_OFFERED):
        # After these words Redis repeats the arguments, which may be samples.
        return Forbidden(f"Redis does not allow what the service needs: {text.partition(', with args')[0]}")
    return StoreUnavailable(_cause(error, text, n_bytes))


def _cause(error: Exception, text: str, n_bytes: int) -> str:
    match error:
        case _ if is_migration(error):
            return "the model's slot is migrating to another node of the Redis cluster"
        case exceptions.ReadOnlyError():
            return "Redis is a read-only replica"
        case exceptions.AuthenticationError():
            return "Redis refused the user name or password"
        case exceptions.BusyLoadingError():
            return "Redis is loading its data"
        case exceptions.TimeoutError() | TimeoutError() if n_bytes > _LARGE_BYTES:
            return f"Redis did not take {n_bytes} bytes in time; send less, or raise redis_timeout_seconds"
        case exceptions.TimeoutError() | TimeoutError():
            return "Redis did not answer in time"
        case exceptions.MovedError():
            return "Redis is a cluster; use a redis+cluster:// URL"
        case exceptions.MasterDownError():
            return "Redis is a replica that has lost its primary"
        case exceptions.ClusterDownError() | exceptions.SlotNotCoveredError():
            return "the Redis cluster is down, or no node of it serves the model's slot"
        case _ if "certificate verify failed" in str(error):
            return "Redis has a TLS certificate that is not trusted; name its authority in ?ssl_ca_certs="
        case MasterNotFoundError():
            return "no Sentinel that can be reached knows a working primary for the group"
        case exceptions.ResponseError():
            known = _REFUSALS.get(text.partition(" ")[0])
            return f"{known} ({text})" if known else f"Redis refused the command: {text}"
        case _ if "max number of clients" in text:
            return "Redis has as many clients as its maxclients allows"
        case _ if "Too many open files" in text:
            return "this process has too many open files to connect to Redis"
        case _ if "Cluster mode is not enabled" in text:
            return "Redis is not a cluster; use a redis:// URL"
        case _ if n_bytes > _LARGE_BYTES and "connecting" not in text:
            return f"Redis hung up on a command of {n_bytes} bytes; check its client-query-buffer-limit"
    return "Redis cannot be reached"
