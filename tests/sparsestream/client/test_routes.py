"""What a remote model has beyond a local one, and the asynchronous client."""

import asyncio
from contextlib import aclosing, closing
from itertools import takewhile

import httpx
import msgspec
import numpy as np
import pandas as pd
import pytest

from app.api import models
from sparsestream import (
    AsyncClient,
    Client,
    InputError,
    Labelled,
    Model,
    NotFoundError,
    Restored,
    UnavailableError,
)
from sparsestream._client import sending

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), columns=["a", "b", "c"])
YS = np.where(FRAME.a > 0, "yes", "no")


def test_late_labels(remote, name, monkeypatch):
    monkeypatch.setattr(sending, "MOST_ROWS", 30)
    model, local = remote.create(name), Model()
    model.predict_many(FRAME[:99], ids=FRAME.index[:99])
    model.predict_one(FRAME.iloc[99].to_dict(), id="last")
    assert model.info().waiting == 100
    with pytest.raises(InputError, match="'stray'"):
        model.label_many(["stray", 0], ["no", YS[0]])
    outcome = model.label_many(["stray", *range(99), 500], ["no", *YS[:99], "no"], unknown_ids="skip")
    assert outcome == Labelled(99, ["stray", "500"], [])
    model.label_one("last", YS[99])
    local.learn_many(FRAME[:100], YS[:100])
    assert model.export() == local.export()


def test_a_page_of_the_active_set_and_the_series(remote, name):
    model = remote.create(name)
    model.learn_many(FRAME, YS)
    assert model.sparsity(limit=1).active == model.active_features()[:1] != []
    assert model.sparsity(search="nothing").active == []
    assert model.series()[-1].accuracy > 0.9
    assert model.recover().samples_seen == 400


def test_a_result_has_all_that_the_service_sends():
    assert set(Restored.__struct_fields__) == set(models.Restored.__struct_fields__)


def changes(events, samples_seen):
    """The changes of the active set, until the stream has reached this sample count."""
    so_far = takewhile(lambda e: e.kind != "metrics" or e.data["samples_seen"] < samples_seen, events)
    return [event for event in so_far if event.kind in ("selection", "lost")]


class Breaking(httpx.HTTPTransport):
    """Breaks each stream of events some way into its `n`th block, and the first try to resume it."""

    def __init__(self, n):
        super().__init__(verify=False)
        self.n, self.n_streams = n, 0

    def handle_request(self, request):
        self.n_streams += 1
        if self.n_streams == 2:
            raise httpx.ConnectError("restarting")
        response = super().handle_request(request)

        def pieces():
            with closing(response):
                for piece in response.iter_bytes():
                    if len(blocks := piece.split(b"\n\n")) > self.n:
                        yield b"\n\n".join([*blocks[: self.n - 1], blocks[self.n - 1][:40]])
                        raise httpx.ReadError("broken")
                    yield piece

        return httpx.Response(response.status_code, headers=response.headers, content=pieces())


def test_events_resume_with_none_missed_or_repeated(service, remote, name):
    model = remote.create(name)
    model.learn_many(FRAME, YS)
    with (
        Client(service.url, httpx_options={"transport": Breaking(12)}) as client,
        closing(client.model(name).events(since=0)) as events,
    ):
        found = changes(events, 400)
    assert sum(event.kind == "lost" for event in found) > 1
    selections = [event for event in found if event.kind == "selection"]
    assert [event.data for event in selections] == msgspec.to_builtins(model.history())
    with closing(model.events(after=selections[0].id)) as events:
        assert changes(events, 400) == selections[1:]


def test_events_end_with_the_model(remote, name):
    model = remote.create(name)
    events = model.events()
    assert next(events).kind == "metrics"
    model.delete()
    assert [event.kind for event in events] == ["deleted"]
    with pytest.raises(NotFoundError):
        next(model.events())


def test_events_give_up_in_the_end(remote, wire, name):
    model = remote.create(name)
    down = b'event: unavailable\ndata: {"detail":"Redis is down"}\n\n'
    wire.faults = [httpx.Response(200, headers={"Content-Type": "text/event-stream"}, content=down)]
    with pytest.raises(UnavailableError, match="Redis is down"):
        next(model.events(retry_seconds=0))


class LosingFirstUpdate(httpx.AsyncHTTPTransport):
    lost = False

    async def handle_async_request(self, request):
        response = await super().handle_async_request(request)
        if request.url.path.endswith("/update") and not self.lost:
            self.lost = True
            await response.aread()
            raise httpx.ReadError("the reply was lost")
        return response


def test_the_asynchronous_client(service, name):
    local, transport = Model(), LosingFirstUpdate(verify=False)
    local.learn_many(FRAME, YS)

    async def use():
        async with AsyncClient(service.url, httpx_options={"transport": transport}) as client:
            model = await client.create(name)
            await model.learn_many(FRAME, YS)
            assert (await model.samples_seen, transport.lost) == (400, True)
            rows = FRAME[:20].to_dict("records")
            assert await asyncio.gather(*map(model.predict_one, rows)) == local.predict_many(rows)
            with pytest.raises(InputError, match="label is missing"):
                await model.learn_one(rows[0], None)
            kinds = []
            async with aclosing(model.events(since=0)) as events:
                async for event in events:
                    kinds.append(event.kind)
                    if event.kind == "metrics":
                        await model.delete()
            assert (kinds.count("selection"), kinds[-1]) == (len(local.history()), "deleted")
            with pytest.raises(NotFoundError):
                await anext(model.events())

    asyncio.run(use())
