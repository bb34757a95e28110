"""Predicting a request's rows, and keeping those with an id until their labels come."""

import asyncio
from collections.abc import Sequence
from functools import partial

from app.formats import Parsed, TooLarge
from app.runtime import late, queued
from app.runtime.company import join, may_join
from app.runtime.errors import Conflict, Overloaded
from app.runtime.mirror import QUICK_BYTES, sized_work, weight_of
from app.runtime.serving import Host, Served
from app.store.connection import SAFE_BYTES
from learners.errors import quoted
from learners.results import Prediction


async def predict(
    runtime: Host,
    model: Served,
    parsed: Parsed,
    min_version: int,
    explain: bool,
    threshold: float | None,
) -> tuple[list[Prediction], int]:
    """The predictions, and the version of the model that made them. Warnings are added to `parsed`."""
    settings, batch, company = runtime.settings, parsed.batch, None
    if min_version:
        await _reach(model, min_version)
    elif parsed.single and not explain and may_join(batch):
        company, place = await join(model, batch)
    await model.freshen()
    if caveat := model.caveat:
        parsed.warnings.append(caveat)
    copy = model.mirror
    predictor, version = copy.view()
    n_probabilities = len(batch) * len(predictor.labels)
    if explain:
        n_probabilities += 10 * (len(batch.values) + len(batch) * predictor.scaler.n_centred)
    if n_probabilities > settings.max_probabilities:
        raise TooLarge(
            f"the reply to {len(batch)} rows would be past the max_probabilities limit of "
            f"{settings.max_probabilities}; send fewer rows at once"
        )
    if company:
        predictions = [company.predict(predictor, place)]
    elif len(batch) == 1 or weight_of(batch) + 8 * n_probabilities <= QUICK_BYTES:
        predictions = predictor.predict(batch, explain=explain)
    else:
        predictor, version = await copy.frozen_view()
        predictions = await asyncio.to_thread(predictor.predict, batch, explain=explain)
    if threshold is not None:
        await sized_work(weight_of(batch), partial(copy.cutoff().apply, threshold, predictions))
    if parsed.ids:
        await _keep(runtime, model, parsed, predictions)
    return predictions, version


async def _keep(runtime: Host, model: Served, parsed: Parsed, predictions: Sequence[Prediction]) -> None:
    wait, settings = model.spec.label_wait_seconds, runtime.settings
    limit, make = (
        settings.waiting_limit(queued=wait is not None),
        late.records if wait is None else queued.records,
    )
    late.refuse_repeats(list(parsed.ids.values()))
    await runtime.prepare_keeping(model)
    records = await sized_work(
        16 * weight_of(parsed.batch), partial(make, parsed.batch, parsed.ids, predictions)
    )
    if (
        size := max(map(len, records.values())) + 2**12
    ) > SAFE_BYTES and size > await model.store.largest_value(size):
        largest = max(records, key=lambda sample_id: len(records[sample_id]))
        raise TooLarge(f"the row with the id {quoted(largest)} is larger than Redis's proto-max-bulk-len")
    if wait is not None:
        if refused := await model.store.queue.hold(model.generation, records, limit):
            parsed.warnings.append(
                f"the waiting store is full: {late.named(refused)} {'were' if refused[1:] else 'was'} not "
                f"kept; raise max_waiting_labels ({limit}) or give Redis more room"
            )
    elif not await model.store.waiting.hold(model.generation, records, settings.label_wait_seconds, limit):
        raise Overloaded(
            f"more predictions would wait for a label than the max_waiting_labels limit of {limit}; send "
            "labels, or predict without an `id`"
        )


async def _reach(model: Served, min_version: int) -> None:
    await model.reach(min_version)
    if (version := model.mirror.view().version) < min_version:
        raise Conflict(
            f"min_version is {min_version}, but the model has had only {version} updates; "
            "use the `version` of an update's reply"
        )
