"""Completes FastAPI's description with what it cannot see: the gateway's routes, keys and msgspec structs."""

from typing import Any

from app.api import problems, replies
from app.api.dependencies import MAX_KEY_LENGTH, NAME_PATTERN
from app.api.replies import SCHEMA_PATH, reference
from app.api.samples import Predicted, PredictedMany, PredictOptions, Updated, UpdateOptions
from app.formats import MEDIA_TYPES, ReadOptions
from learners.spec import Spec

Schema = dict[str, Any]

_VALUE = {"type": ["number", "string", "boolean", "null", "array"], "items": {"type": "string"}}
_SAMPLE: Schema = {
    "x": {
        "description": 'An object of fields, or an array whose fields are named "0", "1", and so on.',
        "anyOf": [{"type": "object", "additionalProperties": _VALUE}, {"type": "array", "items": _VALUE}],
    },
    "y": {"type": ["string", "number", "boolean"], "description": "The label, or the target in regression."},
    "weight": {"type": "number", "minimum": 0, "default": 1},
    "id": {"type": ["string", "integer"], "description": "Joins a prediction to a label that comes later."},
}
_CHURNED = {"x": {"age": 39, "country": "FR", "member": False}, "y": "churn"}
_STAYED = {"x": {"age": 52, "country": "DE", "member": True}, "y": "stay", "weight": 2.0}
_NAME = {
    "name": "name",
    "in": "path",
    "required": True,
    "schema": {"type": "string", "pattern": NAME_PATTERN, "examples": ["churn"]},
}
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A request repeated with this key is learned once, and gets the first reply again.",
    "schema": {"type": "string", "minLength": 1, "maxLength": MAX_KEY_LENGTH},
}


def complete(document: Schema, *, learns: bool) -> None:
    if learns:
        document["paths"]["/v1/models/{name}/update"] = {"post": _update()}
    document["paths"]["/v1/models/{name}/predict"] = {"post": _predict()}
    spec = Spec.model_json_schema(ref_template=SCHEMA_PATH + "{model}")
    components = document.setdefault("components", {})
    components.setdefault("schemas", {}).update(spec.pop("$defs"), Spec=spec, **replies.schemas())
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Needed if the service has keys."}
    }
    document["security"] = [{"key": []}, {}]


def _update() -> Schema:
    examples = {"one": _CHURNED, "many": {"samples": [_CHURNED, _STAYED]}}
    return {
        "tags": ["samples"],
        "operationId": "update",
        "summary": "Learn from samples",
        "description": "All or nothing. The reply comes once the samples are in Redis. A sample with an `id` "
        "and no `x` labels an earlier prediction.",
        "parameters": [_NAME, _KEY, *_query(UpdateOptions)],
        "requestBody": _body("y", examples, "age,country,label\n39,FR,churn\n52,DE,stay\n"),
        "responses": _responses(reference(Updated)),
    }


def _predict() -> Schema:
    one = {"x": _CHURNED["x"]}
    examples = {
        "one": one,
        "many": {"samples": [one, {"x": _STAYED["x"]}]},
        "to label later": {**one, "id": "a1"},
    }
    return {
        "tags": ["samples"],
        "operationId": "predict",
        "summary": "Predict",
        "description": "Served from memory. A sample with an `id` is kept until its label comes to /update.",
        "parameters": [_NAME, *_query(PredictOptions)],
        "requestBody": _body("x", examples, "age,country\n39,FR\n"),
        "responses": _responses({"anyOf": [reference(Predicted), reference(PredictedMany)]}),
    }


def _query(options: type[ReadOptions]) -> list[Schema]:
    parameters = []
    for name, schema in options.model_json_schema()["properties"].items():
        # A parameter is left out, never null.
        given = schema["anyOf"][0] if "anyOf" in schema else schema
        parameters.append(
            {"name": name, "in": "query", "description": schema["description"], "schema": given}
        )
    return parameters


def _body(required: str, examples: Schema, csv: str) -> Schema:
    one = {
        "title": "Sample",
        "type": "object",
        "properties": _SAMPLE,
        "required": [required],
        "additionalProperties": False,
    }
    many = {
        "title": "Samples",
        "type": "object",
        "properties": {"samples": {"type": "array", "items": one}},
        "required": ["samples"],
    }
    content: Schema = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in MEDIA_TYPES}
    content["text/csv"] = {"schema": {"type": "string"}, "example": csv}
    content["application/json"] = {
        "schema": {"anyOf": [one, many]},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"required": True, "description": "Any of these types, gzip allowed.", "content": content}


def _responses(schema: Schema) -> dict[int | str, Any]:
    success = {"description": "Success.", "content": {"application/json": {"schema": schema}}}
    return {"200": success, **problems.DOCUMENTED}
