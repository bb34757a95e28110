import json

import pytest

from app.formats import BodyLimits, ReadOptions, TooLarge, read_body
from learners import InputError, Limits, Spec
from learners.features.encoder import Encoder
from tests.app.formats.bodies import (
    JSON,
    NDJSON,
    as_json,
    as_ndjson,
    as_samples,
    customers,
    features,
    read,
    rows,
)

RECORDS = customers(12)
SAMPLES = as_samples(RECORDS)
FORMS = {
    "envelope": json.dumps({"samples": SAMPLES}),
    "indented envelope": json.dumps({"samples": SAMPLES}, indent=2),
    "array": json.dumps(SAMPLES, ensure_ascii=False),
    "array of records": json.dumps(RECORDS, indent=1),
    "lines": as_ndjson(RECORDS).decode(),
    "lines of records": "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "indented samples": "\n".join(json.dumps(sample, indent=2) for sample in SAMPLES),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_rows(request, text, encoding):
    expected = rows(read(as_json(RECORDS), JSON))
    assert len(expected) == 12
    assert rows(read(text.encode(encoding), JSON)) == expected
    request.getfixturevalue("tiny_blocks")
    assert rows(read(text.encode(encoding), NDJSON)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_a_bare_sample_is_single(encoding):
    sample = '{"x": {"a": 1}, "id": 7}'
    parsed = read(sample.encode(encoding), JSON, labelled=False)
    assert (parsed.single, parsed.ids, features(parsed)) == (True, {0: "7"}, [{"a": 1}])
    assert not read(f'{{"samples": [{sample}]}}'.encode(encoding), JSON, labelled=False).single
    assert not read(sample.encode(encoding), NDJSON, labelled=False).single


def test_late_labels_are_set_apart_and_errors_keep_the_request_s_rows():
    parsed = read('{"id": "a", "y": 1, "weight": 2}\n\n{"x": [5], "y": 0}\n', NDJSON)
    assert (parsed.late, features(parsed)) == ([("a", 1, 2.0)], [{"0": 5}])
    assert str(parsed.locate(InputError("no", row=0, field="y"))) == "row 2, line 3, field 'y': no"
    assert read('{"id": "a", "y": "2.5"}', JSON, spec={"task": "regression"}).late == [("a", 2.5, 1.0)]


def test_uniform_lines_read_as_any_others_do():
    samples = [
        {"x": {"a": row, 'b"': 0.5} if row % 9 else {'b"': 1, "a": 2}, "y": row % 2} for row in range(50)
    ]
    plain = json.loads(json.dumps(samples).replace('b\\"', "b"))
    odd = [
        {"x": {"a": None, "b": True}, "y": "z"},
        {"x": {"a": 1}, "y": 1},
        {"x": {"a": 1, "b": 2, "c": 3}, "y": 1},
    ]
    for chosen in (samples, plain, *([*plain, sample] for sample in odd)):
        lines = "\n".join(map(json.dumps, chosen))
        assert rows(read(lines, NDJSON)) == rows(read(json.dumps(chosen), JSON))
    plain[40]["weight"] = -1
    with pytest.raises(InputError, match="row 41, line 41, field 'weight'"):
        read("\n".join(map(json.dumps, plain)), NDJSON)


def read_lone(body, encoder, spec, **options):
    try:
        parsed = read_body(
            body.encode(),
            media_type=JSON,
            content_encoding=None,
            encoder=encoder,
            spec=spec,
            options=ReadOptions(),
            limits=BodyLimits(),
            **options,
        )
    except InputError as error:
        return None, str(error)
    batch = parsed.batch
    return batch.names, (
        rows(parsed) if len(batch.targets) else features(parsed),
        [*batch.weights],
        parsed.ids,
    )


@pytest.mark.parametrize("task", ["classification", "regression"])
@pytest.mark.parametrize("labelled", [True, False])
def test_a_lone_sample_reads_alike_whatever_came_before(task, labelled):
    spec = Spec.parse({"task": task})

    def accustomed():
        encoder = Encoder(spec, Limits())
        for _ in range(40):
            encoder.rows([{"a": 1, "b": 2}])
        return encoder

    xs = ['"a": 1, "b": -2.5', '"b": 0, "a": 9007199254740993', '"a": 1', '"a": 1, "b": 2, "c": 3']
    xs += [f'"a": 1, "b": {value}' for value in ("null", "true", '"2"', "1e200", "1e999", '3, "a": 7', "[1]")]
    ends = ["", ', "y": null', ', "y": 1, "id": 5', ', "y": 1, "z": 0', ', "y": [1]', ', "y": 1}{']
    ends += [f', "y": {y}' for y in ("1", "1.0", "1.5", "true", '"spam"', '""', "9" * 30)]
    ends += [f', "y": 0, "weight": {weight}' for weight in ("2", "-1", "null", '"3"')]
    for body in (f'{{"x": {{{x}}}{end}}}' for x in xs for end in ends):
        _, expected = read_lone(body, Encoder(spec, Limits()), spec, labelled=labelled)
        assert read_lone(body, accustomed(), spec, labelled=labelled, repeatable=False)[1] == expected, body
    turned = '{"x": {"b": 1, "a": 2}, "y": 1}'
    assert read_lone(turned, accustomed(), spec, labelled=labelled, repeatable=False)[0] == ("a", "b")
    assert read_lone(turned, accustomed(), spec, labelled=labelled)[0] == ("b", "a")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('{"x": {"a": NaN}, "y": 1}', "row 1, field 'a': NaN is not valid JSON; send null"),
        ('{"samples": [{"x": [1], "y": 1},\n{"x": [-Infinity], "y": 1}]}', "row 2, line 2, field '0'"),
        ('{"x": {"a": 1e999}, "y": 1}', "field 'a'.* infinite"),
        ('{"x": {"a": {"b": 1}, "a.b": 2}, "y": 1}', "two values are named 'a.b'"),
        ('{"x": {"a": "\\ud800"}, "y": 1}', "not valid Unicode"),
        ('{"x": {"a": ' + "9" * 5000 + '}, "y": 1}', "too many digits"),
        ('{"x": {}, "y": null}', "field 'y': the label is missing"),
        ('{"x": {}, "y": 1, "weight": -1}', "field 'weight'"),
        ('{"x": {}, "y": 1, "wieght": 1}', "unknown key 'wieght'"),
        ('{"y": 1}', "x is missing"),
        ('{"x": 5, "y": 1}', "x is an object"),
        ('{"id": [], "y": 1}', "an id is"),
        ('{"id": "a"}', "label is missing"),
        ('{"samples": {}}', "is an array"),
        ('{"samples": [], "y": 1}', "unknown key 'y'"),
        ('{"samples": [{"x": {}, "y": 1}, 3]}', "row 2: a sample is an object"),
        ('[{"a": 1}]', "no label column"),
        ('{"x": {},\n "y": 1,}', "line 2: not valid JSON at '}'"),
        ('{"samples": [{"x": {}, "y": 1}', "found the end"),
        (" ", "empty"),
    ],
)
def test_a_refusal_names_the_cause(body, message):
    with pytest.raises(InputError, match=message):
        read(body, JSON)


@pytest.mark.parametrize("media_type", [JSON, NDJSON])
@pytest.mark.parametrize("depth", [9, 900, 100_000])
@pytest.mark.parametrize("shape", ['{"x": {"a": @}, "y": 1}', '{"x": {}, "y": @}', "@"])
def test_nesting_is_limited(media_type, depth, shape):
    with pytest.raises(TooLarge, match="nesting limit of 6"):
        read(shape.replace("@", "[" * depth + "]" * depth), media_type, limits=BodyLimits(nesting=6))
