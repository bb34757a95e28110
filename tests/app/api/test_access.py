from collections import defaultdict

import pytest

from tests.app.serving import Remote, ok, refused, samples

FULL, READ = {"Authorization": "Bearer full-secret"}, {"Authorization": "bearer read-secret"}
OPEN = ("/healthz", "/readyz", "/openapi.json", "/docs", "/", "/dashboard/main.js")


@pytest.fixture
def guarded(start_app):
    app = start_app(api_key="full-secret", read_key="read-secret\n")
    ok(app.put("/v1/models/m", json={}, headers=FULL))
    return app


def test_every_documented_route_needs_a_key(guarded):
    paths = ok(guarded.get("/openapi.json"))["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path not in OPEN]
    assert len(routes) >= 14
    for method, path in routes:
        for authorization in ("", "Bearer", "Bearer full-secre", "Basic full-secret"):
            response = guarded.request(
                method, path.format_map(defaultdict(lambda: "m")), headers={"Authorization": authorization}
            )
            assert "secre" not in refused(response, 401)["detail"]
            assert response.headers["WWW-Authenticate"] == "Bearer"
    assert all(guarded.get(path).is_success for path in OPEN)


def test_the_read_key_predicts_and_looks(guarded):
    ok(guarded.post("/v1/models/m/predict", json={"x": {}}, headers=READ))
    for path in ("/v1/models", "/v1/models/m", "/v1/models/m/sparsity", "/v1/models/m/export", "/metrics"):
        assert guarded.get(path, headers=READ).is_success
    for method, path in [
        ("POST", "m/update"),
        ("DELETE", "m"),
        ("PUT", "predict"),
        ("PUT", "m/snapshot"),
        ("GET", "m/snapshot"),
    ]:
        refused(guarded.request(method, f"/v1/models/{path}", json={}, headers=READ), 403, "API key")
    ok(guarded.post("/v1/models/m/update", json=samples(1)[0], headers=FULL))


def test_without_a_key_foreign_hosts_and_origins_are_refused(start_app):
    app = start_app()
    model = Remote(app).create()
    for host in ("localhost:8000", "127.0.0.1", "[::1]:8000"):
        ok(app.get("/v1/models", headers={"Host": host, "Origin": f"http://{host}"}))
    for header, value in [
        ("Host", "example.test"),
        ("Host", "127.0.0.1.example.test"),
        ("Origin", "http://example.test"),
        ("Origin", "http://localhost:3000"),
        ("Origin", "null"),
    ]:
        refused(app.post(f"{model.path}/update", json=samples(1)[0], headers={header: value}), 403, header)
        refused(app.get("/v1/models", headers={header: value}), 403, header)
    assert model.get()["samples_seen"] == 0
    ok(app.get("/healthz", headers={"Host": "example.test"}))


def test_no_auth_admits_any_host_but_still_no_foreign_page(start_app):
    app = start_app(no_auth=True)
    ok(app.get("/v1/models", headers={"Host": "models.test", "Origin": "https://models.test"}))
    refused(app.get("/v1/models", headers={"Host": "models.test", "Origin": "https://other.test"}), 403)
