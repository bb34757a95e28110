"""What `learn` and `predict` share: telling bad rows from good ones, here and at the service."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

from app.cli.client import Client, ServiceError
from app.cli.parcels import Parcel, requests
from app.formats.errors import ReadError
from app.formats.rows import Parsed, Reading, Rows, Runs, placed
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec

OnBadRow = Callable[[ReadError], None]
"""Notes a bad row, or raises to stop."""

_Part = TypeVar("_Part", Rows, Parcel)
_Result = TypeVar("_Result")

# The service has limits of its own, which it applies.
_NO_LIMITS = Limits(name_length=2**31)


def reading_spec(spec: Mapping[str, Any]) -> Spec:
    """The part of a spec that bears on reading. The rest is the service's business."""
    keys = ("task", "text", "categorical", "ignore", "seed", "reading")
    return Spec.parse({key: spec[key] for key in keys if key in spec})


def stored_spec(spec: Mapping[str, Any]) -> Spec:
    """The same for a model that exists. A service that names no `reading` has only the first."""
    return reading_spec({"reading": 1, **spec})


def by_block(runs: Runs) -> Iterator[list[Rows | ReadError]]:
    """Each run after the bad rows among it, as soon as it is read."""
    block: list[Rows | ReadError] = []
    for run in runs:
        block.append(run)
        if isinstance(run, Rows):
            yield block
            block = []
    yield block


def sound_rows(
    runs: Iterable[Rows | ReadError], reading: Reading, on_bad_row: OnBadRow
) -> Iterator[tuple[Parcel, Parsed]]:
    """The rows that the service should accept, ready to send and as it will read them."""
    encoder = None
    for run in runs:
        if isinstance(run, ReadError):
            on_bad_row(run)
            continue
        # The spec is final only once a table's header has been read.
        encoder = encoder or Encoder(reading.spec, _NO_LIMITS)
        for rows, parsed in sift(run, partial(Rows.parse, encoder=encoder), on_bad_row):
            yield Parcel.of(rows), parsed


def replies(
    client: Client, path: str, query: Mapping[str, Any], parcels: Iterable[Parcel], on_bad_row: OnBadRow
) -> Iterator[tuple[Parcel, Any]]:
    """Post the rows in order, and yield each request that succeeded with its reply."""

    def post(parcel: Parcel) -> Any:
        headers = {"Content-Type": parcel.media_type}
        try:
            return client.json(
                "POST", path, params={**query, **parcel.query}, headers=headers, content=parcel.body()
            )
        except ServiceError as error:
            raise _refusal(error, parcel) from None

    for request in requests(parcels):
        yield from sift(request, post, on_bad_row)


class _TryHalves(Exception):
    """The service refused several rows together, as too many or without saying which is at fault."""


def _refusal(error: ServiceError, parcel: Parcel) -> Exception:
    row, field = error.problem.get("row"), error.problem.get("field")
    if row is None and field is None and error.status != 413:
        return error
    if len(parcel) > 1 and (row is None or error.status == 413):
        return _TryHalves()
    # The service's own "row 3, field 'a': " counts within the request.
    place = str(ReadError("", row=row and row - 1, field=field, line=error.problem.get("line")))
    return placed(ReadError(str(error).removeprefix(place), field=field), parcel.places[(row or 1) - 1])


def sift(
    whole: _Part, attempt: Callable[[_Part], _Result], on_bad_row: OnBadRow
) -> Iterator[tuple[_Part, _Result]]:
    """Attempt all the rows, in order, going round those that are refused."""
    waiting = [whole]
    while waiting:
        part = waiting.pop()
        if not len(part):
            continue
        try:
            result = attempt(part)
        except _TryHalves:
            before = after = len(part) // 2
        except ReadError as error:
            on_bad_row(error)
            before = part.places[:, 0].tolist().index(error.row)
            after = before + 1
        else:
            yield part, result
            continue
        # Halving what follows keeps the work near linear when many rows are bad.
        middle = (after + len(part) + 1) // 2
        waiting += [part.take(slice(middle, None)), part.take(slice(after, middle)), part.take(slice(before))]
