"""The model in the service: what a run starts from, and the one request that stores its result."""

import secrets
import tempfile
from pathlib import Path

from app.cli.client import Client, CommandError, ServiceError, explained, model_path
from app.cli.target import Target
from learners.core.snapshot import pack, unpack
from learners.engine import Engine
from learners.errors import quoted
from learners.spec import Limits, Spec


class Destination:
    """A model that exists is replaced only if it has not changed, so that no acknowledged sample is lost."""

    def __init__(self, client: Client, target: Target) -> None:
        self._client, self._target, self._path = client, target, model_path(target.name, "snapshot")
        self._existing: Engine | None = None
        self._version = 0
        if not target.exists:
            self._limits = self._limits_of_service()
            return
        state = unpack(client.request("GET", self._path).content)
        self._existing, service = Engine.restore(state), state.section("service")
        self._version = service.count("version")
        if state.version > 1 and service.value("challengers", list[str]):
            raise CommandError(
                f"the model {quoted(target.name)} has challengers, which --dask cannot teach; stop them first"
            )

    def model(self) -> Engine:
        """To learn on. Ask once the first file has settled what the flags mean."""
        if self._existing is None:
            return Engine(Spec.parse(self._target.wanted.document), self._limits)
        self._target.prepare()
        return self._existing

    def check_unchanged(self) -> None:
        """A model in live use would refuse the result, and that is best known early."""
        name = self._target.name
        if self._existing and self._client.json("GET", model_path(name))["version"] != self._version:
            raise CommandError(
                f"the model {quoted(name)} is being updated, and --dask would lose those updates; pause "
                "them, or learn under a new name"
            )

    def store(self, model: Engine) -> None:
        """What cannot be stored is kept in a file, as it may have taken hours."""
        data = pack(model.dump())
        try:
            self._put(data)
        except (ServiceError, KeyboardInterrupt) as error:
            file = Path(tempfile.mkdtemp(prefix="sparsestream-"), f"{self._target.name}.snapshot")
            file.write_bytes(data)
            is_refusal = isinstance(error, ServiceError) and 400 <= (error.status or 0) < 500
            standing = "was not" if is_refusal else "may not have been"
            raise CommandError(
                f"{explained(error) or 'interrupted'}. The result {standing} stored, so it is kept in "
                f"{file}; `sparsestream restore` makes a model of that, named after the file."
            ) from None

    def _put(self, data: bytes) -> None:
        if self._existing:
            query = {"replace": "true", "if_version": self._version}
            self._client.request("PUT", self._path, params=query, content=data)
            return
        try:
            self._client.request("PUT", self._path, content=data)
        except ServiceError as error:
            # The model in the way may be that of an earlier try, whose reply was lost.
            if error.status != 409 or self._stored() != data:
                raise
        self._target.created = True

    def _stored(self) -> bytes:
        return pack(Engine.restore(unpack(self._client.request("GET", self._path).content)).dump())

    def _limits_of_service(self) -> Limits:
        """Only a model tells them. Making one also shows, before any work, whether one can be stored."""
        probe = f"dask-probe-{secrets.token_hex(8)}"
        self._client.request("PUT", model_path(probe))
        try:
            state = unpack(self._client.request("GET", model_path(probe, "snapshot")).content)
        finally:
            self._client.request("DELETE", model_path(probe))
        return Limits.parse(state.value("limits", dict))
