"""Who may do what: two bearer keys, or without keys only this machine's own programs and pages."""

from collections.abc import Mapping
from functools import lru_cache
from hashlib import sha256
from hmac import compare_digest

from pydantic import SecretStr
from starlette.exceptions import HTTPException

from app.settings import Settings, is_loopback

_HEALTH_PATHS = ("/healthz", "/readyz", "/v2/health/live", "/v2/health/ready")
_OPEN_PATHS = frozenset({*_HEALTH_PATHS, "/openapi.json", "/docs", "/"})
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


class Access:
    def __init__(self, settings: Settings) -> None:
        self._full, self._read = _digest(settings.api_key), _digest(settings.read_key)
        self._any_host = settings.no_auth

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> None:
        if self._full or self._read:
            if path not in _OPEN_PATHS and not path.startswith("/dashboard/"):
                self._check_key(method, path, headers.get(b"authorization", b""))
        elif path not in _HEALTH_PATHS:
            self._check_origin(headers.get(b"host"), headers.get(b"origin"))

    def _check_key(self, method: str, path: str, authorization: bytes) -> None:
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise HTTPException(401, "this service needs a key; send `Authorization: Bearer KEY`", _CHALLENGE)
        # Digests have one length, so the time taken tells nothing of a key's length either.
        given = sha256(token.strip()).digest()
        is_full, is_read = compare_digest(given, self._full), compare_digest(given, self._read)
        if not (is_full or is_read):
            raise HTTPException(401, "the key is not one of this service's keys", _CHALLENGE)
        if not (is_full or _only_looks(method, path)):
            raise HTTPException(403, "the read key may only predict and look; this needs the API key")

    def _check_origin(self, host: bytes | None, origin: bytes | None) -> None:
        """A web page can send requests here under its own origin, or under a host name that it controls."""
        if host is not None and not self._any_host and not _names_loopback(host):
            raise HTTPException(
                403,
                "without a key the service answers only to the Host localhost or a loopback address; set "
                "SPARSESTREAM_API_KEY, or pass --no-auth",
            )
        if origin is not None and origin.partition(b"://")[2].lower() != (host or b"?").lower():
            raise HTTPException(
                403, "without a key the service refuses a page of another Origin; set SPARSESTREAM_API_KEY"
            )


def _only_looks(method: str, path: str) -> bool:
    if path.startswith("/v2/"):
        return True
    route = path.split("/")[4:] if path.startswith("/v1/models/") else []
    # A snapshot holds raw samples, in the replay buffers of some learners.
    return route[:1] != ["snapshot"] if method in ("GET", "HEAD") else route == ["predict"]


@lru_cache(maxsize=16)
def _names_loopback(host: bytes) -> bool:
    text = host.decode("latin-1")
    return is_loopback(text[1:].partition("]")[0] if text.startswith("[") else text.partition(":")[0])


def _digest(key: SecretStr | None) -> bytes:
    return sha256(key.get_secret_value().encode()).digest() if key else b""
