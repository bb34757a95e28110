"""The Open Inference Protocol, through Triton's own client and through requests that it would never send."""

import asyncio
import gzip
import json
import random
import struct
import tracemalloc

import httpx
import numpy as np
import pytest
from tritonclient import http
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from app.api.starting import Starting
from app.main import create_app
from app.runtime.runtime import Runtime
from app.settings import Settings
from benchmarks import awkward, runtimes
from tests.app.serving import Remote, ok, samples

HEADER = "Inference-Header-Content-Length"


@pytest.fixture
def model(client, name):
    model = Remote(client, name).create()
    model.learn(samples(300))
    return model


@pytest.fixture
def triton(service):
    with http.InferenceServerClient(service.url.removeprefix("http://")) as client:
        yield client


def tensor(name, values, binary=True):
    made = http.InferInput(name, list(values.shape), np_to_triton_dtype(values.dtype))
    return made.set_data_from_numpy(values, binary_data=binary)


def written(data, shape=None, datatype="FP64", name="a"):
    return {
        "name": name,
        "shape": [len(data)] if shape is None else shape,
        "datatype": datatype,
        "data": data,
    }


def framed(data, shape, datatype="FP64", size=None):
    size = {"binary_data_size": len(data) if size is None else size}
    inputs = [{"name": "a", "shape": shape, "datatype": datatype, "parameters": size}]
    header = json.dumps({"inputs": inputs}).encode()
    return {"content": header + data, "headers": {HEADER: str(len(header))}}


def sent(*inputs, **rest):
    return {"content": json.dumps({"inputs": inputs, **rest})}


def refused(response, status, words=""):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/json"
    assert list(response.json()) == ["error"]
    assert words in response.json()["error"]


def chances(model, rows, **query):
    replies = ok(model.predict({"samples": [{"x": x} for x in rows]}, **query))["predictions"]
    return [list(reply["probabilities"].values()) for reply in replies]


def test_tritons_client_reads_health_and_metadata(triton, model, name):
    assert triton.is_server_live() and triton.is_server_ready() and triton.is_model_ready(name)
    assert not triton.is_model_ready("absent")
    assert triton.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    metadata = triton.get_model_metadata(name)
    types = {one["name"]: one["datatype"] for one in metadata["inputs"]}
    assert types == {"a": "FP64", "b": "FP64", "noise": "FP64", "kind": "BYTES"}
    prediction, probabilities = metadata["outputs"]
    assert (prediction["datatype"], probabilities["shape"]) == ("BYTES", [-1, 2])
    assert json.loads(probabilities["parameters"]["classes"]) == model.get()["classes"]
    with pytest.raises(InferenceServerException, match="absent"):
        triton.get_model_metadata("absent")
    assert ok(model.client.get("/v2/health/ready")) == {"live": True, "ready": True}


@pytest.mark.parametrize("task", ["regression", "text", "boolean", "integer"])
def test_tritons_client_gets_the_services_predictions(service, client, name, task):
    table, scores = awkward.table(600)
    label = {
        "regression": float,
        "text": awkward.label,
        "boolean": lambda s: s > 10,
        "integer": lambda s: int(s > 10),
    }
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    rows = json.loads(json.dumps(rows, default=str))
    model = Remote(client, name).create(
        **awkward.SPEC, task=task if task == "regression" else "classification"
    )
    model.learn([{"x": x, "y": label[task](score)} for x, score in zip(rows, scores, strict=True)])
    expected = ok(model.predict({"samples": [{"x": x} for x in rows]}))["predictions"]
    for binary in (True, False):
        answers = runtimes.through_triton(service.url, name, table, binary=binary)
        predictions = [reply["prediction"] for reply in expected]
        assert answers.predictions == (pytest.approx(predictions) if task == "regression" else predictions)
        assert type(answers.predictions[0]) is type(predictions[0])
        wanted = [list((reply["probabilities"] or {}).values()) for reply in expected]
        np.testing.assert_allclose(answers.probabilities, wanted, rtol=0, atol=1e-12)


@pytest.mark.parametrize("binary", [True, False])
def test_every_datatype_is_read(triton, model, name, binary):
    expected = chances(model, [{"a": 0}, {"a": 1}])
    for kind in ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "O"]:
        result = triton.infer(name, [tensor("a", np.array([[0], [1]], kind), binary)])
        assert result.as_numpy("probabilities").tolist() == expected, kind
    reply = ok(model.client.post(f"/v2/models/{name}/infer", **framed(b"\0\0\x80\x3f", [2], "BF16")))
    assert reply["outputs"][1]["data"] == [*expected[0], *expected[1]]


def test_unnamed_fields_come_as_one_matrix(triton, client, name):
    matrix = np.random.default_rng(0).normal(size=(200, 3))
    model = Remote(client, name).create()
    model.learn([{"x": row, "y": int(row[2] > row[0])} for row in matrix.tolist()])
    assert triton.get_model_metadata(name)["inputs"] == [
        {"name": "input", "datatype": "FP64", "shape": [-1, 3]}
    ]
    expected = chances(model, matrix.tolist())
    for binary in (True, False):
        result = triton.infer(name, [tensor("any name", matrix, binary)])
        np.testing.assert_allclose(result.as_numpy("probabilities"), expected, rtol=1e-12)
    nested = ok(client.post(f"/v2/models/{name}/infer", **sent(written(matrix[:2].tolist(), [2, 3]))))
    assert nested["outputs"][1]["data"] == pytest.approx([*expected[0], *expected[1]])
    refused(client.post(f"/v2/models/{name}/infer", **sent(written([1, 2, 3]))), 400, "the shape is [N, 3]")


def test_a_row_of_several_values_is_a_list_in_its_field(triton, client, name):
    matrix = np.random.default_rng(0).normal(size=(100, 2))
    model = Remote(client, name).create()
    model.learn([{"x": {"v": row}, "y": row[1] > 0} for row in matrix.tolist()])
    expected = chances(model, [{"v": row} for row in matrix.tolist()])
    np.testing.assert_allclose(triton.infer(name, [tensor("v", matrix)]).as_numpy("probabilities"), expected)


@pytest.mark.parametrize("compression", ["gzip", "deflate"])
def test_options_of_a_request(triton, model, name, compression):
    inputs = [tensor("a", np.array([-3.0, 3.0])), tensor("typo", np.zeros(2))]
    reply = triton.infer(
        name,
        inputs,
        outputs=[http.InferRequestedOutput("prediction", binary_data=False)],
        request_id="r1",
        request_compression_algorithm=compression,
        parameters={"threshold": 0, "min_version": 1},
    ).get_response()
    assert (reply["id"], reply["model_name"], reply["model_version"]) == ("r1", name, "1")
    assert [output["data"] for output in reply["outputs"]] == [[model.get("metrics")["positive"]] * 2]
    assert "'typo'" in reply["parameters"]["warnings"]
    with pytest.raises(InferenceServerException, match="min_version is 9"):
        triton.infer(name, inputs, parameters={"min_version": 9})


def test_no_rows_and_a_bare_nan(model, name):
    path = f"/v2/models/{name}/infer"
    assert [one["shape"] for one in ok(model.client.post(path, **sent(written([]))))["outputs"]] == [
        [0],
        [0, 2],
    ]
    reply = ok(model.client.post(path, **sent(written([float("nan")]), id='NaN \\"NaN')))
    assert (reply["id"], [reply["outputs"][1]["data"]]) == ('NaN \\"NaN', chances(model, [{"a": None}]))


BAD = [
    (sent(written([1], [2])), 400, "does not have the 2 values"),
    (sent(written([1, 2, 3], [2])), 400, "does not have the 2 values"),
    (sent(written([1], [1_000_000, 100_000])), 400, "does not have"),
    (sent(written([1], [2**40])), 413, "max_rows"),
    (sent(written([], [0, 2**40])), 413, "columns"),
    (sent(written([], [1_000_000, 0])), 400, "shape"),
    (sent(written([1], [-1])), 400, "shape"),
    (sent(written([1], [2**70])), 400, "shape"),
    (sent(written([1], [])), 400, "shape"),
    (sent(written([1], [1, 1, 1])), 400, "shape"),
    (sent(written([[1], [2, 3, 4]], [2, 2])), 400, "rows of `data`"),
    (sent(written([[]] * 300_000, [1])), 400, "does not have"),
    (sent(written(["ab"] * 200_000, [1], "BYTES")), 400, "does not have"),
    (sent(written([""] * 400_000, [1_000_000, 100_000], "BYTES")), 400, "does not have"),
    (sent(written([float("nan")] * 400_000, [1])), 400, "does not have"),
    (sent(written([[]] * 400_000, [4, 100_000])), 400, "does not have"),
    (sent(written([0] * 400_000, [4, 100_000])), 413, "max_body_bytes"),
    (sent(written([1], name="")), 400, "name"),
    (sent(written(["1"])), 400, "not an array of FP64"),
    (sent(written([1.5], datatype="INT32")), 400, "not an array of INT32"),
    (sent(written([300], datatype="UINT8")), 400, "not an array of UINT8"),
    (sent(written([1], datatype="BYTES")), 400, "not an array of BYTES"),
    (sent(written([1], datatype="FP128")), 400, "FP128"),
    (sent(written(1, [1])), 400, "not an array"),
    (sent(written([1e60])), 400, "too large"),
    (sent(written([1]), written([1, 2], name="b")), 400, "2 rows"),
    (sent(written([1]), written([1])), 400, "named 'a'"),
    (sent(written([1, 2], [1, 2], name="input")), 400, "a tensor for each"),
    (sent({"name": "a", "shape": [1], "datatype": "FP64"}), 400, "either"),
    (sent(written([1]), outputs=[{"name": "odds"}]), 400, "'odds'"),
    (sent(), 400, "empty"),
    (framed(bytes(8), [1_000_000, 100_000]), 400, "takes 800000000000 bytes"),
    (framed(bytes(8), [1], size=2**50), 400, "only 8 bytes"),
    (framed(bytes(9), [1], size=8), 400, "belong to no tensor"),
    (framed(struct.pack("d", np.inf), [1]), 400, "infinite"),
    (framed(b"\xff\xff\xff\xffab", [1], "BYTES"), 400, "not the 1 strings"),
    (framed(bytes(8), [1_000_000, 100_000], "BYTES"), 400, "strings"),
    (framed(b"\x01\0\0\0\xff", [1], "BYTES"), 400, "UTF-8"),
    ({"content": b"{}", "headers": {HEADER: "99"}}, 400, HEADER),
    ({"content": b"{}", "headers": {HEADER: "-1"}}, 400, HEADER),
    ({"content": b""}, 400, "not an inference request"),
    ({"content": b'{"x":' + b"[" * 100_000}, 400, "not an inference request"),
    ({"content": b"{}", "headers": {"Content-Encoding": "gzip"}}, 400, "gzip"),
    ({"content": b"{}", "headers": {"Content-Encoding": "br"}}, 415, "'br'"),
    (
        {"content": gzip.compress(bytes(2**25), 1), "headers": {"Content-Encoding": "gzip"}},
        413,
        "max_body_bytes",
    ),
]


def test_a_tensor_that_disagrees_with_itself_is_refused_without_a_large_allocation(start_app):
    client = start_app(max_body_bytes=2**21)
    Remote(client).create().learn(samples(50))
    ok(client.post("/v2/models/m/infer", **sent(written([1]))))
    tracemalloc.start()
    try:
        for request, status, words in BAD:
            tracemalloc.clear_traces()
            refused(client.post("/v2/models/m/infer", **request), status, words)
            assert tracemalloc.get_traced_memory()[1] < 2**24, words
    finally:
        tracemalloc.stop()


def test_a_damaged_request_is_never_a_fault_of_the_service(model, name):
    chance = random.Random(0)
    requests = [
        {
            "content": sent(written([[1.5], [None]], [2, 1]), written(["x", "1,5"], None, "BYTES", "kind"))[
                "content"
            ].encode()
        },
        framed(struct.pack("2f", 1, 2), [2], "FP32"),
        framed(b"\x01\0\0\0x\0\0\0\0", [2], "BYTES"),
    ]
    statuses = set()
    for request in chance.choices(requests, k=500):
        body = bytearray(request["content"])
        body[chance.randrange(len(body))] = chance.choice(b'\0\xff\x7f"\\[]{},09-eN ')
        statuses.add(
            model.client.post(f"/v2/models/{name}/infer", **{**request, "content": bytes(body)}).status_code
        )
    assert statuses == {200, 400}


def test_keys_limits_and_metrics_are_those_of_v1(start_app):
    client = start_app(api_key="full-key-0123456789", read_key="read-key-0123456789", max_probabilities=4)
    infer, one = "/v2/models/m/infer", sent(written([1]))
    assert client.get("/v2/health/live").is_success and client.get("/v2/health/ready").is_success
    for response in (client.get("/v2"), client.get("/v2/models/m"), client.post(infer, **one)):
        refused(response, 401, "key")
        assert response.headers["www-authenticate"] == "Bearer"
    client.headers["Authorization"] = "Bearer full-key-0123456789"
    refused(client.post(infer, **one), 404, "m")
    model = Remote(client).create()
    refused(client.post(infer, **one), 409, "learned nothing")
    refused(client.get("/v2/models/m/ready"), 409, "learned nothing")
    model.learn(samples(50))
    client.headers["Authorization"] = "Bearer read-key-0123456789"
    ok(client.post(infer, **one))
    refused(client.post(infer, **sent(written([1, 2, 3]))), 413, "max_probabilities")
    refused(client.get(infer), 405, "POST")
    refused(client.post("/v2/repository/index"), 404, "no such route")
    refused(client.post("/v2/models/m/versions/1/infer", **one), 404, "latest")
    refused(client.get("/v2/models/-"), 400, "name")
    counted = [line for line in client.get("/metrics").text.splitlines() if "/v2/models/{name}/infer" in line]
    assert any('status="200"' in line and line.endswith(" 1.0") for line in counted)


def test_probes_are_answered_while_the_kernels_load(redis_server):
    runtime = Runtime(Settings(), redis_server.url)
    starting = Starting(create_app(runtime), runtime, is_loaded=lambda: False)

    async def probe(path):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(starting)) as client:
            return await client.get(f"http://localhost/v2/health/{path}")

    assert ok(asyncio.run(probe("live"))) == {"live": True}
    refused(asyncio.run(probe("ready")), 503, "starting")
