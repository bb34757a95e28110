"""Models are listed and scraped from their summaries."""

from benchmarks.servers import wait_for
from tests.app.serving import Remote, ok, refused, samples


def test_neither_a_listing_nor_a_scrape_loads_a_model_and_both_are_current(start_app, loads):
    writer, other = start_app(), start_app()
    for number in range(12):
        Remote(writer, f"m{number:02}").create().learn(samples(2 * number + 2), number + 1)
    loads.clear()
    assert 'samples_total{model="m11"} 24.0' in other.get("/metrics").text
    listed = ok(other.get("/v1/models"))["models"]
    assert [model["samples_seen"] for model in listed] == list(range(2, 25, 2))
    assert not loads


def test_a_summary_that_its_writer_never_published_is_made_up_for_once(start_app, redis_server, key, loads):
    Remote(start_app()).create().learn(samples(10))
    wait_for(lambda: redis_server.client.hget(key("meta"), "summarised") == b"1")
    redis_server.client.hdel(key("meta"), "summary", "summarised")
    redis_server.client.hset(key("meta"), "written", 0)
    loads.clear()
    for app in (start_app(), start_app()):
        [model] = wait_for(lambda app=app: [m for m in ok(app.get("/v1/models"))["models"] if not m["lag"]])
        assert model["samples_seen"] == 10
    assert len(loads) == 1


def test_a_listing_can_be_paged(start_app):
    app = start_app()
    for name in "edcba":
        Remote(app, name).create()
    pages = [ok(app.get("/v1/models", params={"limit": 2}))]
    while "next" in pages[-1]:
        pages.append(ok(app.get("/v1/models", params={"limit": 2, "after": pages[-1]["next"]})))
    assert ["".join(model["name"] for model in page["models"]) for page in pages] == ["ab", "cd", "e"]
    refused(app.get("/v1/models", params={"limit": 0}), 422, "limit")
