"""Query parameters that a route does not know.

A route that used to pass over them still does, and says so in a `Warning` header. The others refuse them.
"""

from collections.abc import Collection
from urllib.parse import parse_qsl, quote

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_NAMED = 5
_LONGEST_NAME = 64


async def refuse_unknown(request: Request) -> None:
    """A dependency."""
    if complaint := _complaint(request.scope["query_string"], _known(request.scope["route"])):
        raise HTTPException(422, complaint)


def warning_of_unknown(api: ASGIApp) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        await api(scope, receive, _with_warning(scope, send) if scope.get("query_string") else send)

    return serve


def _with_warning(scope: Scope, send: Send) -> Send:
    """FastAPI has chosen the route by the time that it replies."""

    async def send_with_warning(message: Message) -> None:
        route = scope.get("route")
        if (
            message["type"] == "http.response.start"
            and message["status"] < 400
            and isinstance(route, APIRoute)
            and (complaint := _complaint(scope["query_string"], _known(route)))
        ):
            warning = f'299 - "ignored the {complaint}"'
            message["headers"] = [*message["headers"], (b"warning", warning.encode())]
        await send(message)

    return send_with_warning


def _known(route: APIRoute) -> tuple[str, ...]:
    dependants, names = [route.dependant], []
    for dependant in dependants:
        dependants += dependant.dependencies
        names += [parameter.alias for parameter in dependant.query_params]
    return tuple(names)


def _complaint(query: bytes, known: Collection[str]) -> str:
    given = dict(parse_qsl(query.decode(errors="replace"), keep_blank_values=True))
    # Percent-encoded, a name can break neither the header nor its quotes.
    unknown = [quote(name[:_LONGEST_NAME], safe="[]") for name in given if name not in known]
    if not unknown:
        return ""
    names = ", ".join(f"'{name}'" for name in unknown[:_NAMED])
    taken = ", ".join(known) or "none"
    return f"unknown query parameter{'s' * (len(unknown) > 1)} {names}; this route takes {taken}"
