"""What all methods of a remote model stand on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from learners.assessment import ModelInfo
from learners.errors import InputError, SpecError
from sparsestream._client.bodies import JSON
from sparsestream._client.link import Link, model_path
from sparsestream._client.sending import Sender, key_header
from sparsestream._client.steps import Steps
from sparsestream._client.values import plain

if TYPE_CHECKING:
    from learners.spec import Spec

_T = TypeVar("_T")
_Info = TypeVar("_Info", bound=ModelInfo)


class Handle:
    def __init__(self, link: Link, name: str) -> None:
        self.name = name
        self._link, self._path = link, model_path(name)
        self._http: Any = link.http
        self._sender = Sender(link, self._path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} at {self._link.url}>"

    def _get(self, reply: type[_T], route: str, **query: Any) -> Steps[_T]:
        return self._link.ask(reply, "GET", f"{self._path}/{route}", params=query)

    def _change(self, reply: type[_Info], route: str, key: str | None, **body: Any) -> Steps[_Info]:
        path = f"{self._path}/{route}"
        info = yield from self._link.ask(reply, "POST", path, headers=key_header(key), **body)
        self._sender.version = info.version
        return info


def spec_body(spec: "Spec | Mapping[str, Any] | None", keys: Mapping[str, Any]) -> dict[str, Any]:
    if spec is None or isinstance(spec, Mapping):
        document = dict(spec or {})
    elif hasattr(spec, "model_dump"):
        # Without a `reading`, a spec also matches a model that an earlier release made.
        document = spec.model_dump(exclude={"reading"} - spec.model_fields_set)
    else:
        raise SpecError(f"a spec is a mapping or a Spec, not a {type(spec).__name__}")
    try:
        content = msgspec.json.encode(plain({**document, **keys}))
    except (InputError, UnicodeError) as error:
        raise SpecError(f"the spec cannot be sent: {error}") from None
    return {"content": content, "headers": {"Content-Type": JSON}}


def present(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
