import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.app.serving import Remote, ok, samples

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture(scope="module")
def schema(service):
    return schemathesis.openapi.from_dict(ok(service.client.get("/openapi.json")))


def test_the_examples_work(client, name):
    paths = ok(client.get("/openapi.json"))["paths"]
    specs = paths["/v1/models/{name}"]["put"]["requestBody"]["content"]["application/json"]["examples"]
    for title, example in specs.items():
        ok(client.put(f"/v1/models/{name}-{title}", json=example["value"]))
    for route in ("update", "predict"):
        content, url = (
            paths[f"/v1/models/{{name}}/{route}"]["post"]["requestBody"]["content"],
            f"/v1/models/{name}-defaults/{route}",
        )
        ok(client.post(url, content=content["text/csv"]["example"], headers={"Content-Type": "text/csv"}))
        for example in content["application/json"]["examples"].values():
            ok(client.post(url, json=example["value"]))


def test_every_learners_params_are_documented(client):
    schemas = ok(client.get("/openapi.json"))["components"]["schemas"]
    params = [
        option["$ref"].rpartition("/")[2] for option in schemas["Spec"]["properties"]["params"]["anyOf"]
    ]
    assert len(params) == len(schemas["Spec"]["properties"]["learner"]["enum"])
    assert all("loss" in schemas[name]["properties"] for name in params)


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_generated_requests_get_no_server_error_and_no_reply_outside_the_schema(schema, service, name, mode):
    model = Remote(service.client, name).create()
    model.learn(samples(100))
    operations = [result.ok() for result in schema.get_all_operations()]
    # An event stream never ends, and deleting comes last so that the others find the model.
    operations = [operation for operation in operations if not operation.path.endswith("/events")]
    assert len(operations) >= 15
    for operation in sorted(operations, key=lambda each: (each.method.lower() == "delete", -len(each.path))):
        takes_input = operation.body or operation.query
        if takes_input or mode == schemathesis.GenerationMode.POSITIVE:
            _exercise(operation, mode, service, name, 40 if operation.body else 8)


def _exercise(operation, mode, service, name, n_examples):
    @settings(
        max_examples=n_examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(case=operation.as_strategy(generation_mode=mode), plain=st.booleans())
    def check(case, plain):
        # Random names and options would keep nearly every request from reaching a model.
        if "{name}" in operation.path:
            is_new = operation.method.lower() == "put" and "{challenger}" not in operation.path
            case.path_parameters = dict.fromkeys(case.path_parameters, "c")
            case.path_parameters["name"] = f"{name}-new" if is_new else name
        if plain:
            case.query = {}
        # The first use of a learner may have to compile its kernels.
        response = case.call_and_validate(base_url=service.url, checks=CHECKS, timeout=300)
        if response.status_code == 201:
            service.client.delete(f"/v1/models/{name}-new")

    check()
