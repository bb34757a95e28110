"""Replies in the forms of the Open Inference Protocol."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import msgspec
import numpy as np
from starlette.responses import Response

from app.api.problems import problem_reply
from app.api.replies import JsonReply
from app.formats.tensors import HEADER_LENGTH, STORED_AS, OutputParameters, Request
from learners.errors import InputError, quoted
from learners.features.names import field_of, is_indicator
from learners.results import Label, Prediction
from learners.serve.portable import typed_labels
from learners.serve.signature import Signature
from learners.spec import Spec

_LABEL_TYPES = {"boolean": "BOOL", "integer": "INT64", "real": "FP64", "text": "BYTES"}
_MOST_WARNINGS = 20


class Answer(NamedTuple):
    """`labels` is empty in regression."""

    model: str
    version: int
    id: str | None
    labels: Sequence[Label]
    predictions: Sequence[Prediction]
    warnings: Sequence[str]


def refusal(error: Exception) -> Response:
    """With the status and words of /v1, but the protocol's 400 for all bad input."""
    problem = problem_reply(error)
    headers = {key: value for key, value in problem.headers.items() if not key.startswith("content-")}
    status = 400 if problem.status_code == 422 else problem.status_code
    return JsonReply({"error": msgspec.json.decode(problem.body)["detail"]}, status, headers)


def metadata(name: str, signature: Signature) -> Response:
    """It lists all fields that the model knows, as the active ones change while it learns."""
    spec, keys, width, labels = signature
    strings = {field_of(key) for key in keys if is_indicator(key)}
    if width:
        inputs = [_described("input", "BYTES" if strings else "FP64", width)]
    else:
        fields = dict.fromkeys(map(field_of, keys))
        inputs = [_described(field, "BYTES" if field in strings else "FP64") for field in fields]
    outputs = [_described("prediction", _LABEL_TYPES[typed_labels(labels)[0]] if labels else "FP64")]
    if "probabilities" in _outputs(spec):
        outputs.append({**_described("probabilities", "FP64", len(labels)), "parameters": _classes(labels)})
    return JsonReply({"name": name, "platform": "sparsestream", "inputs": inputs, "outputs": outputs})


def wanted_outputs(request: Request, spec: Spec) -> dict[str, bool]:
    """For each output to give, whether it is binary."""
    offered, binary = _outputs(spec), bool(request.parameters and request.parameters.binary_data_output)
    wanted = {}
    for output in request.outputs or ():
        asked = output.parameters or OutputParameters()
        if output.name not in offered:
            raise InputError(f"the model has no output {quoted(output.name)}, only {' and '.join(offered)}")
        if asked.classification or asked.shared_memory_region is not None:
            raise InputError(
                f"output {quoted(output.name)}: classification and shared memory are not offered"
            )
        wanted[output.name] = binary if asked.binary_data is None else asked.binary_data
    return wanted or dict.fromkeys(offered, binary)


def inferred(answer: Answer, wanted: Mapping[str, bool]) -> Response:
    outputs, blocks = [], []
    for name, is_binary in wanted.items():
        output, values = _prediction(answer) if name == "prediction" else _probabilities(answer)
        if is_binary:
            blocks.append(_packed(values, output["datatype"]))
            output.setdefault("parameters", {})["binary_data_size"] = len(blocks[-1])
        else:
            output["data"] = values
        outputs.append({"name": name, **output})
    document: dict[str, object] = {"model_name": answer.model, "model_version": str(answer.version)}
    if answer.id is not None:
        document["id"] = answer.id
    if warnings := dict.fromkeys(chain(answer.warnings, *{p.warnings: None for p in answer.predictions})):
        # A parameter cannot be a list.
        document["parameters"] = {"warnings": "\n".join(islice(warnings, _MOST_WARNINGS))}
    header = msgspec.json.encode({**document, "outputs": outputs})
    if not blocks:
        return Response(header, media_type="application/json")
    lengths = {HEADER_LENGTH: str(len(header))}
    return Response(b"".join([header, *blocks]), headers=lengths, media_type="application/octet-stream")


def _outputs(spec: Spec) -> list[str]:
    return ["prediction", "probabilities"] if spec.params.loss == "logistic" else ["prediction"]


def _prediction(answer: Answer) -> tuple[dict[str, Any], list[Any]]:
    values: list[Any] = [row.prediction for row in answer.predictions]
    if not answer.labels:
        return {"datatype": "FP64", "shape": [len(values)]}, values
    kind, typed = typed_labels(answer.labels)
    # The type is part of the key because Python takes 1 and True for equal.
    as_typed = {(type(label), label): own for label, own in zip(answer.labels, typed, strict=True)}
    return {"datatype": _LABEL_TYPES[kind], "shape": [len(values)]}, [as_typed[type(v), v] for v in values]


def _probabilities(answer: Answer) -> tuple[dict[str, Any], list[Any]]:
    rows = [row.probabilities or {} for row in answer.predictions]
    labels = answer.labels[: len(rows[0])] if rows else answer.labels
    output = {"datatype": "FP64", "shape": [len(rows), len(labels)], "parameters": _classes(labels)}
    return output, [chance for row in rows for chance in row.values()]


def _packed(values: list[Any], datatype: str) -> bytes:
    if datatype != "BYTES":
        return np.array(values, STORED_AS[datatype]).tobytes()
    return b"".join(len(data).to_bytes(4, "little") + data for data in map(str.encode, values))


def _described(name: str, datatype: str, *widths: int) -> dict[str, object]:
    return {"name": name, "datatype": datatype, "shape": [-1, *widths]}


def _classes(labels: Sequence[Label]) -> dict[str, object]:
    return {"classes": msgspec.json.encode(labels).decode()}
