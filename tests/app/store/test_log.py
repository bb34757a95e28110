"""The storage protocol, step by step, against a real Redis."""

import pytest

from app.store.catalog import Catalog
from app.store.checkpoints import Checkpoint
from app.store.connection import Connection
from app.store.errors import Diverged, Gone, NotWaiting
from app.store.log import Position

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def catalog(redis_server, prefix):
    catalog = Catalog(Connection(redis_server.url, 60, 0), prefix)
    await catalog.create("m", Checkpoint(b"empty", b""))
    yield catalog
    await catalog.connection.close()


async def append(store, *bodies, claims=()):
    claim = store.waiting.taking(claims) if claims else None
    for body in bodies:
        head = await store.log.head()
        appended = await store.log.append(head.generation, head.position, memoryview(body), claim)
    return appended.position


async def write(store, position, data):
    generation = (await store.log.head()).generation
    return await store.checkpoints.write(generation, position, Checkpoint(data, b""))


async def test_writers_share_one_gapless_chain(catalog):
    one, other = catalog.model("m"), catalog.model("m")
    start = await one.log.head()
    first = await append(one, b"1")
    second = await other.log.append(start.generation, start.position, memoryview(b"2"))
    assert (second.after, second.position.number) == (first, 2)
    assert await one.log.read(start.position, 2) == [(first, b"1"), (second.position, b"2")]


async def test_an_append_whose_answer_was_lost_is_stored_once(catalog, monkeypatch):
    send = catalog.connection.replicated_script

    async def twice(*arguments):
        await send(*arguments)
        return await send(*arguments)

    monkeypatch.setattr(catalog.connection, "replicated_script", twice)
    store = catalog.model("m")
    assert await append(store, b"1", b"2") == (await store.log.head()).position
    assert (await store.log.head()).position.number == 2


async def test_the_position_before_the_head_is_known_without_reading_an_entry(catalog, redis_server):
    def reads():
        return redis_server.client.info("commandstats").get("cmdstat_xrange", {}).get("calls")

    store = catalog.model("m")
    first, second, before = await append(store, b"1"), await append(store, b"2"), reads()
    assert await write(store, first, b"state")
    assert reads() == before
    # Once the head's entry is trimmed, a writer that is behind could not follow it.
    generation = (await store.log.head()).generation
    assert await store.checkpoints.write(generation, second, Checkpoint(b"state", b""), alone=True)
    with pytest.raises(Diverged):
        await catalog.model("m").log.append(generation, first, memoryview(b"3"))


async def test_a_position_from_another_history_is_refused(catalog):
    store = catalog.model("m")
    await append(store, b"1", b"2")
    head = await store.log.head()
    for stranger in (Position(1, "other"), Position(2, "other"), Position(3, "ahead")):
        with pytest.raises(Diverged):
            await store.log.append(head.generation, stranger, memoryview(b"3"))
    with pytest.raises(Diverged):
        await store.log.read(Position(1, "other"), 2)
    for stranger in (Position(1, "other"), Position(2, "other")):
        assert not await write(store, stranger, b"wrong")
    assert await store.log.head() == head


async def test_an_earlier_generation_cannot_write(catalog):
    store = catalog.model("m")
    old, position = await store.log.head(), await append(store, b"old")
    await catalog.delete("m")
    await catalog.create("m", Checkpoint(b"new", b""))
    await append(catalog.model("m"), b"new")
    with pytest.raises(Gone):
        await store.log.append(old.generation, position, memoryview(b"late"))
    with pytest.raises(Gone):
        await store.checkpoints.write(old.generation, position, Checkpoint(b"old", b""))


async def test_checkpoints_only_move_forward_and_keep_the_log_since_the_previous(catalog):
    store = catalog.model("m")
    start = (await store.log.head()).position
    first, second, third = [await append(store, b"x") for _ in range(3)]
    large = bytes(range(256)) * 10_000
    assert await write(store, first, b"first")
    assert await write(store, third, large)
    assert not await write(store, second, b"second")
    assert await store.checkpoints.read() == (third, large)
    assert await store.checkpoints.read(previous=True) == (first, b"first")
    assert [entry.position for entry in await store.log.read(first, 3)] == [second, third]
    with pytest.raises(Diverged):
        await store.log.read(start, 3)


async def test_an_entry_takes_all_its_claims_or_is_not_written(catalog):
    store = catalog.model("m")
    generation = (await store.log.head()).generation
    assert await store.waiting.hold(generation, {"a": b"1", "b": b"2"}, 600, 10)
    with pytest.raises(NotWaiting, match="c"):
        await append(store, b"x", claims=["a", "c"])
    assert (await append(store, b"x", claims=["a"])).number == 1
    assert await store.waiting.fetch(generation, ["a", "b"]) == [None, b"2"]
