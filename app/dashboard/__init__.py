"""The dashboard: static files that use the public API, under a policy that lets nothing else run or load."""

from hashlib import sha256
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
# A request only ever picks from this table, so it cannot name another file.
_FILES = {
    path.name: path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _MEDIA_TYPES
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return asset("index.html", request)


@router.get("/dashboard/{file}")
def asset(file: str, request: Request) -> Response:
    if file not in _FILES:
        raise HTTPException(404)
    content = _FILES[file].read_bytes()
    headers = {
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
        # Checked on every load, so that an upgrade never mixes old modules with new ones.
        "Cache-Control": "no-cache",
        "ETag": f'"{sha256(content).hexdigest()[:16]}"',
    }
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=_MEDIA_TYPES[_FILES[file].suffix], headers=headers)
