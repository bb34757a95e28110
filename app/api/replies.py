"""JSON replies from msgspec structs, and their place in the OpenAPI document."""

from typing import Any

import msgspec
from starlette.responses import Response

SCHEMA_PATH = "#/components/schemas/"

_documented_types: dict[type, None] = {}


class JsonReply(Response):
    media_type = "application/json"

    def render(self, content: object) -> bytes:
        return msgspec.json.encode(content)


def reference(kind: type) -> dict[str, str]:
    """A pointer to a struct's schema, which `schemas` then includes."""
    _documented_types[kind] = None
    return {"$ref": SCHEMA_PATH + kind.__name__}


def documented(
    kind: type, status: int = 200, description: str = "Success."
) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {
        status: {"description": description, "content": {"application/json": {"schema": reference(kind)}}}
    }


def schemas() -> dict[str, Any]:
    return msgspec.json.schema_components(_documented_types, ref_template=SCHEMA_PATH + "{name}")[1]
