"""A remote model's challengers and restore points."""

from collections.abc import Mapping
from typing import Any

from learners.assessment import ChallengerInfo, Challengers, Change, ModelInfo, RestorePoint, RestorePoints
from learners.errors import SpecError
from sparsestream._client.handle import Handle, present, spec_body
from sparsestream._client.link import segment
from sparsestream._client.replies import Restored
from sparsestream._client.steps import Steps, operation


class Steering(Handle):
    @operation
    def challenge(
        self, /, name: str, spec: Mapping[str, Any] | None = None, **keys: Any
    ) -> Steps[ChallengerInfo]:
        """Start a challenger: this model's spec with these keys on top, such as `learner="rules"`."""
        path = f"{self._path}/{_challenger(name)}"
        return self._link.ask(ChallengerInfo, "PUT", path, SpecError, **spec_body(spec, keys))

    @operation
    def challengers(self) -> Steps[list[ChallengerInfo]]:
        return (yield from self._get(Challengers, "challengers")).challengers

    @operation
    def promote(self, name: str, *, key: str | None = None) -> Steps[ModelInfo]:
        """The challenger serves from now on. The model that it replaces becomes the challenger `previous`."""
        return self._change(ModelInfo, f"{_challenger(name)}/promote", key)

    @operation
    def delete_challenger(self, name: str) -> Steps[None]:
        yield from self._link.call("DELETE", f"{self._path}/{_challenger(name)}")

    @operation
    def make_restore_point(self, note: str | None = None) -> Steps[RestorePoint]:
        return self._link.ask(RestorePoint, "POST", f"{self._path}/restore-points", json=present(note=note))

    @operation
    def restore_points(self) -> Steps[list[RestorePoint]]:
        return (yield from self._get(RestorePoints, "restore-points")).restore_points

    @operation
    def delete_restore_point(self, point: RestorePoint | str) -> Steps[None]:
        yield from self._link.call("DELETE", f"{self._path}/restore-points/{segment(_id_of(point), 'point')}")

    @operation
    def changes(self) -> Steps[list[Change]]:
        """The latest promotions, rollbacks and replacements, oldest first."""
        return (yield from self._get(Challengers, "challengers")).changes

    @operation
    def rollback(self, to: RestorePoint | str, *, key: str | None = None) -> Steps[Restored]:
        """Make the model what it was at a restore point. Another is made first, so this can be undone."""
        return self._change(Restored, "rollback", key, json={"to": _id_of(to)})


def _challenger(name: str) -> str:
    return f"challengers/{segment(name, 'challenger')}"


def _id_of(point: RestorePoint | str) -> str:
    return point.id if isinstance(point, RestorePoint) else point
