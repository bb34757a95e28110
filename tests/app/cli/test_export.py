"""`sparsestream export`, and the route behind it."""

import json

import pytest

from learners import Model
from tests.app.serving import Remote, refused, samples


@pytest.fixture
def model(client, name):
    model = Remote(client, name).create()
    model.learn(samples(200))
    return model


def test_the_command_the_route_and_the_library_give_the_same(command, model, name, tmp_path):
    local = Model.load(model.snapshot())
    assert command("export", name).json() == model.get("export") == {"version": 1, **local.export()}
    flags = ["--dialect", "duckdb", "--table", "it's", "--schema", "s", "--keep", "id", "--keep", "a,b"]
    query = local.export_sql("duckdb", "it's", schema="s", keep=["id", "a,b"])
    assert command("export", name, "--format", "sql", *flags).out == query
    command("export", name, "-o", str(tmp_path / "m.onnx"))
    reply = model.client.get(f"{model.path}/export?format=onnx")
    assert (tmp_path / "m.onnx").read_bytes() == reply.content == local.export_onnx()
    assert reply.headers["model-version"] == "1"
    command("export", name, "--format", "json", "-o", str(tmp_path / "m.onnx"))
    assert json.loads((tmp_path / "m.onnx").read_text())["version"] == 1


def test_a_refusal_leaves_the_file_as_it_was(command, model, name, tmp_path):
    (file := tmp_path / "m.sql").write_text("earlier")
    assert "needs a dialect" in command("export", name, "-o", str(file), fails=True).err
    assert file.read_text() == "earlier"


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("format=pmml", "'format'"),
        ("format=sql&dialect=oracle", "postgres"),
        ("dialect=sqlite", "only for the format sql"),
        ("format=sql&dialect=sqlite&table=", "empty"),
        ("format=sql&dialect=postgres&table=a%00", "NUL"),
        ("format=sql&dialect=sqlite&keep=Prediction", "cannot tell"),
    ],
)
def test_a_wrong_option_is_named(model, query, words):
    refused(model.client.get(f"{model.path}/export?{query}"), 422, words)
