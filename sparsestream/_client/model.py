"""A model in the service, with the methods of `learners.Model` and those of the other routes."""

from collections.abc import AsyncGenerator, Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from learners.assessment import Concern, ModelInfo, Over, Thresholds
from learners.errors import ExportError, InputError, SnapshotError, SpecError
from learners.results import (
    ActiveFeature,
    FieldEffect,
    Label,
    Prediction,
    SelectionEvent,
    SeriesPoint,
    Sparsity,
)
from sparsestream._client import replies
from sparsestream._client.bodies import Samples
from sparsestream._client.handle import present, spec_body
from sparsestream._client.replies import Event, Labelled, Restored
from sparsestream._client.steering import Steering
from sparsestream._client.steps import Awaiting, Blocking, Steps, attribute, operation

if TYPE_CHECKING:
    from learners.spec import Spec
    from sparsestream._client.events import Cursor

_ALL = 2**31
_SPANS = ("cumulative", "recent", "window")
_STANDING = ("version", "samples_seen", "learned_at")


class _Model(Steering):
    """`key` makes a call that changes the model safe to repeat, even from another process."""

    @attribute
    def spec(self) -> "Steps[Spec]":
        from learners.spec import Spec

        return Spec.stored((yield from self._info()).spec)

    @attribute
    def samples_seen(self) -> Steps[int]:
        return (yield from self._info()).samples_seen

    @attribute
    def classes(self) -> Steps[list[Label]]:
        return (yield from self._info()).classes

    @attribute
    def n_features(self) -> Steps[int]:
        return (yield from self._info()).n_features

    @attribute
    def n_active(self) -> Steps[int]:
        return (yield from self._info()).n_active

    @operation
    def info(self) -> Steps[ModelInfo]:
        """All the attributes and more, from one request."""
        return self._info()

    @operation
    def learn_one(self, x: Any, y: Any, weight: float = 1.0, *, key: str | None = None) -> Steps[list[str]]:
        """Score the sample, then learn it. Returns warnings, once the sample is stored."""
        return (yield from self._sender.update(Samples([x], y=[y], weight=[weight]), key, {})).warnings

    @operation
    def learn_many(
        self, xs: Any, ys: Any, weights: Any = None, *, key: str | None = None
    ) -> Steps[list[str]]:
        """All or nothing within each request of some megabytes. Past the first, see `PartlyLearnedError`."""
        samples = Samples(_given(xs), y=ys, **present(weight=weights))
        return (yield from self._sender.update(samples, key, {})).warnings

    @operation
    def fit(self, xs: Any, ys: Any, weights: Any = None) -> Steps[None]:
        """Fit a whole data set in this process, which loads the kernels, and replace the model by that."""
        from learners import Limits, Model, Spec

        info = yield from self._info()
        model = Model(Spec.stored(info.spec), limits=Limits.parse(info.limits))
        model.fit(xs, ys, weights)
        yield from self._load(model.save(), replace=True)

    @operation
    def predict_one(
        self, x: Any, *, explain: bool = False, threshold: float | None = None, id: str | int | None = None
    ) -> Steps[Prediction]:
        """With an `id`, the service keeps the sample until `label_one` gives its label."""
        samples = Samples([x]) if id is None else Samples([x], id=[id])
        return (yield from self._sender.predict(samples, explain, threshold))[0]

    @operation
    def predict_many(
        self, xs: Any, *, explain: bool = False, threshold: float | None = None, ids: Any = None
    ) -> Steps[list[Prediction]]:
        return self._sender.predict(Samples(_given(xs), **present(id=ids)), explain, threshold)

    @operation
    def label_one(
        self, id: str | int, y: Any, weight: float = 1.0, *, key: str | None = None
    ) -> Steps[list[str]]:
        """Give the label of an earlier prediction. Returns warnings."""
        samples = Samples(None, id=[id], y=[y], weight=[weight])
        return (yield from self._sender.update(samples, key, {})).warnings

    @operation
    def label_many(
        self,
        ids: Any,
        ys: Any,
        weights: Any = None,
        *,
        unknown_ids: Literal["refuse", "skip"] = "refuse",
        key: str | None = None,
    ) -> Steps[Labelled]:
        """`unknown_ids="skip"` passes over labels for which no prediction waits, and lists them."""
        samples = Samples(None, id=ids, y=ys, **present(weight=weights))
        return self._sender.update(
            samples, key, {} if unknown_ids == "refuse" else {"unknown_ids": unknown_ids}
        )

    @operation
    def active_features(self) -> Steps[list[ActiveFeature]]:
        """Exactly the features that predictions use, most important first."""
        return (yield from self._get(replies.Active, "sparsity", limit=_ALL)).active

    @operation
    def sparsity(self, *, limit: int = 1000, offset: int = 0, search: str = "") -> Steps[Sparsity]:
        """A page of the active set, with its groups and the fields that are not used."""
        return self._get(Sparsity, "sparsity", limit=limit, offset=offset, search=search)

    @operation
    def effects(self) -> Steps[list[FieldEffect]]:
        """Each field's whole effect as a curve, most important first. Only `rules` has any."""
        return (yield from self._get(replies.Effects, "effects", limit=_ALL)).effects

    @operation
    def history(self) -> Steps[list[SelectionEvent]]:
        """The latest changes of the active set, oldest first."""
        return (yield from self._get(replies.History, "sparsity/history")).events

    @operation
    def series(self) -> Steps[list[SeriesPoint]]:
        """The model's quality and size over time, oldest first."""
        return (yield from self._get(replies.History, "sparsity/history")).series

    @operation
    def metrics(self, *, full: bool = False) -> Steps[dict[str, Any]]:
        """The `cumulative`, `recent` and `window` figures. `full` adds baselines, classes and calibration."""
        report = yield from self._get(dict[str, Any], "metrics")
        if full:
            return _without(report, *_STANDING)
        return {span: _without(report[span], "baseline") for span in _SPANS if span in report}

    @operation
    def thresholds(self, over: Over = "window") -> Steps[Thresholds]:
        """The precision and recall that each threshold would have given, in the `window` or `cumulative`."""
        return self._get(Thresholds, "thresholds", over=over)

    @operation
    def health(self) -> Steps[list[Concern]]:
        """What is wrong with the model, such as labels that have stopped. Empty if nothing is."""
        return (yield from self._info()).health

    @operation
    def report(self) -> Steps[dict[str, Any]]:
        """The learner's own account of its progress."""
        return (yield from self._info()).report

    @operation
    def export(self) -> Steps[dict[str, Any]]:
        """The active features in raw units, as JSON that predicts without this library."""
        return _without((yield from self._get(dict[str, Any], "export")), "version")

    @operation
    def export_sql(
        self,
        dialect: Literal["sqlite", "duckdb", "postgres"],
        table: str = "samples",
        *,
        schema: str | None = None,
        keep: Sequence[str] = (),
    ) -> Steps[str]:
        """One SELECT over `table` that predicts as the model does."""
        columns = [keep] if isinstance(keep, str) else list(keep)
        query = present(dialect=dialect, table=table, schema=schema, keep=columns)
        return (yield from self._exported("sql", **query)).decode()

    @operation
    def export_onnx(self) -> Steps[bytes]:
        """An ONNX file with an input for each active field. The service needs the extra `onnx`."""
        return self._exported("onnx")

    @operation
    def save(self) -> Steps[bytes]:
        """The whole state, which `Model.load` opens too."""
        return (yield from self._link.call("GET", f"{self._path}/snapshot")).content

    @operation
    def load(self, data: bytes, *, replace: bool = False) -> Steps[Restored]:
        """Put what `save` gave under this name. With `replace` it may be in use, and serves throughout."""
        return self._load(data, replace)

    @operation
    def recover(self) -> Steps[ModelInfo]:
        """Keep all that can be read of a model whose log is damaged."""
        return self._change(ModelInfo, "recover", None)

    @operation
    def delete(self) -> Steps[None]:
        yield from self._link.call("DELETE", self._path)
        self._sender.version = 0

    def _exported(self, format: str, **query: Any) -> Steps[bytes]:
        path = f"{self._path}/export"
        return (
            yield from self._link.call("GET", path, ExportError, params={"format": format, **query})
        ).content

    def _info(self) -> Steps[ModelInfo]:
        return self._link.ask(ModelInfo, "GET", self._path)

    def _create(self, spec: "Spec | Mapping[str, Any] | None", keys: Mapping[str, Any]) -> Steps[ModelInfo]:
        return self._link.ask(ModelInfo, "PUT", self._path, SpecError, **spec_body(spec, keys))

    def _load(self, data: bytes, replace: bool) -> Steps[Restored]:
        path, query = f"{self._path}/snapshot", {"replace": "true"} if replace else {}
        info = yield from self._link.ask(
            Restored, "PUT", path, SnapshotError, content=bytes(data), params=query
        )
        self._sender.version = info.version
        return info

    def _cursor(self, since: int | None, after: str | None, retry_seconds: float | None) -> "Cursor":
        from sparsestream._client.events import Cursor

        patience = self._link.retry_seconds if retry_seconds is None else retry_seconds
        return Cursor(self._link, f"{self._path}/events", since, after, patience)


class RemoteModel(_Model, Blocking):
    """A model in the service, from `Client.create` or `Client.model`. Threads may share it.

    It has the methods and result types of `Model`. Each attribute but `name` takes a request.
    """

    def events(
        self, *, since: int | None = None, after: str | None = None, retry_seconds: float | None = None
    ) -> Generator[Event, None, None]:
        """The model's events until it is deleted, resumed after each break with none missed or repeated.

        They start now, or with the history after the sample count `since`, or `after` an event's id.
        """
        from sparsestream._client.events import follow

        return follow(self._http, self._cursor(since, after, retry_seconds))


class AsyncRemoteModel(_Model, Awaiting):
    """A `RemoteModel` whose methods and attributes are awaited."""

    def events(
        self, *, since: int | None = None, after: str | None = None, retry_seconds: float | None = None
    ) -> AsyncGenerator[Event, None]:
        """As `RemoteModel.events`, for `async for`."""
        from sparsestream._client.events import follow_async

        return follow_async(self._http, self._cursor(since, after, retry_seconds))


def _given(xs: Any) -> Any:
    if xs is None:
        raise InputError("samples are a sequence of rows, a matrix or a DataFrame, not a NoneType")
    return xs


def _without(document: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in keys}
