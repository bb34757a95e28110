import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.api.request_counts import BUCKETS, RequestCounts, shared_between_workers
from benchmarks.servers import wait_for
from tests.app.watching import make, teach

UPDATE = "/v1/models/{name}/update"


def scrape(client, **labels):
    """The values that have these labels, by name without the prefix."""
    families = text_string_to_metric_families(client.get("/metrics").raise_for_status().text)
    return {
        sample.name.removeprefix("sparsestream_"): sample.value
        for family in families
        for sample in family.samples
        if sample.labels.items() >= labels.items()
    }


def test_a_models_figures_are_those_of_its_routes(client, name):
    make(client, name)
    assert "recent_accuracy_ratio" not in scrape(client, model=name)
    teach(client, name, "private_first")
    teach(client, name, "private_second")
    found = scrape(client, model=name)
    sparsity, metrics = (client.get(f"/v1/models/{name}/{route}").json() for route in ("sparsity", "metrics"))
    assert found.pop("checkpoint_age_seconds") >= 0
    assert found.pop("log_entries") <= 2
    assert found == {
        "samples_total": 600,
        "features": sparsity["n_features"],
        "active_features": sparsity["n_active"],
        "feature_churn_ratio": 1 - sparsity["stability"],
        "recent_accuracy_ratio": metrics["recent"]["accuracy"],
        "recent_macro_f1_ratio": metrics["recent"]["macro_f1"],
        "recent_log_loss": metrics["recent"]["log_loss"],
        "recent_baseline_accuracy_ratio": metrics["recent"]["baseline"]["accuracy"],
        "recent_baseline_log_loss": metrics["recent"]["baseline"]["log_loss"],
        "window_auc": metrics["window"]["auc"],
        "window_average_precision": metrics["window"]["average_precision"],
        "window_baseline_average_precision": metrics["window"]["baseline"]["average_precision"],
        "window_precision_ratio": metrics["window"]["precision"],
        "window_recall_ratio": metrics["window"]["recall"],
        "health_concerns": 0,
        "skipped_total": 0,
        "waiting_predictions": 0,
        "log_lag_entries": 0,
    }
    assert "private" not in client.get("/metrics").text
    client.delete(f"/v1/models/{name}")
    assert scrape(client, model=name) == {}


def test_a_regression_reports_its_error(client, name):
    make(client, name, task="regression")
    client.post(f"/v1/models/{name}/update", json={"samples": [{"x": [i], "y": i} for i in range(20)]})
    found = scrape(client, model=name)
    assert found["recent_mae"] == client.get(f"/v1/models/{name}/metrics").json()["recent"]["mae"]
    assert "recent_accuracy_ratio" not in found


def test_a_concern_is_reported_by_its_code_until_it_is_mended(client, name):
    make(client, name)
    client.post(f"/v1/models/{name}/update", json={"samples": [{"x": [1], "y": "up"}] * 60})
    assert scrape(client, model=name, code="one_class") == {"health_concern": 1}
    assert scrape(client, model=name)["health_concerns"] == 1
    teach(client, name, "first")
    assert "health_concern" not in scrape(client, model=name)


def test_clients_cannot_make_up_labels(client):
    client.get("/made-up")
    client.get("/v1/models/made-up")
    client.request("PURGE", "/made-up")
    text = client.get("/metrics").text
    assert "made-up" not in text
    assert "PURGE" not in text
    assert scrape(client, method="other", route="none", status="404")["requests_total"] >= 1
    assert scrape(client, method="GET", route="/v1/models/{name}", status="404")["requests_total"] >= 1


def test_counts_are_right_in_each_of_two_workers(start_service):
    service = start_service(workers=2, access_log=True, log_format="json")
    make(service.client, "m")
    # Every request opens a connection, which either worker may take.
    limits = httpx.Limits(max_keepalive_connections=0)
    with httpx.Client(base_url=service.url, limits=limits, trust_env=False, timeout=60) as client:
        rounds = 0

        def workers_that_served(path):
            return set(re.findall(rf'"pid": (\d+).*"path": "{path}"', service.log()))

        def learn_then_scrape():
            nonlocal rounds
            rounds += 1
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(lambda seed: teach(client, "m", "first", 5, seed), range(8)))
                for found in pool.map(lambda _: scrape(client, model="m"), range(4)):
                    assert found["samples_total"] == 40 * rounds
            found = scrape(client, route=UPDATE)
            assert found["requests_total"] == found["request_duration_seconds_count"] == 8 * rounds
            return len(workers_that_served("/metrics") & workers_that_served("/v1/models/m/update")) == 2

        wait_for(learn_then_scrape, 200)
    service.stop()


def test_a_scrape_sees_other_servers_updates_and_outlives_redis(start_app, start_redis):
    redis = start_redis()
    learner, scraped = (start_app(redis_url=redis.url) for _ in range(2))
    make(learner, "m")
    teach(learner, "m", "first", 7)
    found = scrape(scraped)
    assert (found["store_up"], found["samples_total"]) == (1, 7)
    redis.kill()
    found = scrape(scraped)
    assert found["store_up"] == 0
    assert "requests_total" in found
    assert "samples_total" not in found


def test_workers_add_up_and_a_bound_belongs_to_its_bucket():
    with shared_between_workers():
        one, other = RequestCounts(), RequestCounts()
        one.count("GET", "/a", 200, BUCKETS[0])
        other.count("GET", "/b", 200, 0)
        other.count("GET", "/a", 200, BUCKETS[0] * 1.01)
        other.count("GET", "/a", 200, 100)
        del other
        *counts, seconds = one.totals()["GET", "/a", "200"]
    assert counts == [1, 1, *[0] * (len(BUCKETS) - 2), 1]
    assert seconds == pytest.approx(100 + 2.01 * BUCKETS[0])


def test_the_example_alerts_use_metrics_that_exist(client):
    rules = (Path(__file__).parents[3] / "docs/monitoring.md").read_text().partition("### Alert rules")[2]
    client.get("/healthz")
    offered = set(re.findall(r"sparsestream_\w+", client.get("/metrics").text))
    assert set() < set(re.findall(r"sparsestream_\w+", rules)) <= offered


def test_a_scrape_need_not_wait_for_the_latest_figures(start_app, monkeypatch):
    monkeypatch.setattr("app.runtime.saver.Saver.publish_soon", lambda *_: None)
    busy, other = start_app(), start_app()
    make(busy, "m")
    busy.post("/v1/models/m/update", json={"x": [1], "y": 1})
    for _ in range(2):
        assert 'log_lag_entries{model="m"} 1.0' in other.get("/metrics?catch_up=false").text
    assert scrape(other, model="m")["samples_total"] == 1
