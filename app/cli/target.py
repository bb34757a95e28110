"""The spec that flags ask for, and the model that `learn` teaches: one that exists, or one made so."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from app.cli.client import Client, CommandError, ServiceError, model_path
from app.cli.sending import reading_spec, stored_spec
from app.formats.rows import Reading, find_column
from learners.errors import quoted
from learners.features.labels import class_key, read_label
from learners.results import Label
from learners.spec import Spec


class Wanted:
    """`asked` is a spec, as far as it was given; `columns` has the flags that list columns, by spec key."""

    def __init__(self, asked: dict[str, Any], columns: dict[str, list[str]]) -> None:
        self._asked, self._columns = asked, columns
        self._listed = {key: _split(names, ()) for key, names in columns.items()}
        self.stored: dict[str, Any] | None = None
        """The model's spec, once it exists."""

    @property
    def spec(self) -> Spec:
        """By which files are read."""
        return stored_spec(self.stored) if self.stored else reading_spec(self.document)

    def follow(self, reading: Reading) -> None:
        """Let the first file settle which columns the flags mean, and a new model's codes."""

        def after(change: Callable[[Sequence[str]], object], fields: Sequence[str]) -> Spec:
            change(fields)
            return self.spec

        reading.adapt = partial(after, self.adapt)
        reading.declare = None if self.stored else partial(after, self.declare)

    @property
    def document(self) -> dict[str, Any]:
        spec = dict(self._asked)
        for key, names in self._listed.items():
            if names and isinstance(earlier := spec.get(key, []), list):
                spec[key] = earlier + [name for name in dict.fromkeys(names) if name not in earlier]
        return spec

    def adapt(self, fields: Sequence[str]) -> dict[str, Any]:
        """The document, now that the columns which flags name can be looked up."""
        self._listed = {
            key: [_field(name, key, fields) for name in _split(names, fields)]
            for key, names in self._columns.items()
        }
        return self.document

    def declare(self, fields: Sequence[str]) -> dict[str, Any]:
        """The document, with these fields categorical too."""
        self._listed["categorical"] += fields
        return self.document


class Target:
    def __init__(self, client: Client, name: str, wanted: Wanted) -> None:
        self.name, self.created = name, False
        self._client, self.wanted = client, wanted
        try:
            self.wanted.stored = client.json("GET", model_path(name))["spec"]
        except ServiceError as error:
            if error.status != 404:
                raise

    @property
    def exists(self) -> bool:
        return self.wanted.stored is not None

    def prepare(self) -> None:
        """Create the model, or make sure that the one which exists is what was asked for."""
        if self.wanted.stored is None:
            headers, body = {"Content-Type": "application/json"}, json.dumps(self.wanted.document)
            response = self._client.request("PUT", model_path(self.name), content=body, headers=headers)
            self.created, self.wanted.stored = response.status_code == 201, response.json()["spec"]
            return
        for key, value in self.wanted.document.items():
            stored = self.wanted.stored.get(key)
            if key == "positive" and isinstance(value, Label) and isinstance(stored, Label):
                value = stored if class_key(read_label(value)) == class_key(stored) else value
            if not _agrees(value, stored):
                raise CommandError(
                    f"the model {quoted(self.name)} exists with {key} {json.dumps(stored)}, not "
                    f"{json.dumps(value)}; a spec never changes, so drop the option or use another name"
                )

    def discard_if_unused(self) -> None:
        """A model made from the wrong flags must not stand in the way of a second try."""
        if self.created and self._client.json("GET", model_path(self.name))["samples_seen"] == 0:
            self._client.request("DELETE", model_path(self.name))


def read_spec_file(path: Path) -> dict[str, Any]:
    """A spec, bare or under the key "spec" as in a model's description."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise CommandError(f"{path} is not valid JSON: {error}") from None
    spec = document.get("spec", document) if isinstance(document, dict) else None
    if not isinstance(spec, dict):
        raise CommandError(f'{path} does not hold a spec, such as {{"learner": "sdca"}}')
    return spec


def _split(names: Sequence[str], fields: Sequence[str]) -> list[str]:
    return [part.strip() for name in names for part in ([name] if name in fields else name.split(","))]


def _field(name: str, key: str, fields: Sequence[str]) -> str:
    position = find_column(name, fields)
    if position is not None:
        return fields[position]
    if any(field.startswith(f"{name}.") for field in fields):
        return name
    # With one unnamed field, a column's number means it wherever the counting starts.
    if name in ("1", "2") and list(fields) == ["0"]:
        return "0"
    raise CommandError(f"--{key} {quoted(name)} is not among the file's fields, {quoted(list(fields), 300)}")


def _agrees(asked: object, stored: object) -> bool:
    """The stored spec has every default filled in, so it may hold more than was asked for."""
    if isinstance(asked, dict) and isinstance(stored, dict):
        return all(_agrees(value, stored.get(key)) for key, value in asked.items())
    if isinstance(asked, list) and isinstance(stored, list):
        return all(item in stored for item in asked)
    return asked == stored
