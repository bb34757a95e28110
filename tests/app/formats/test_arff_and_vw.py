import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.formats import BodyLimits, ReadError, ReadOptions, TooLarge
from app.formats.detect import format_of
from tests.app.formats.bodies import (
    ARFF,
    CSV,
    VW,
    XLSX,
    ZIP,
    as_arff,
    as_csv,
    as_vw,
    as_xlsx,
    features,
    labels,
    nonzero,
    read,
    rows,
    zipped,
)
from tests.app.formats.mutations import SEEDS, mutated
from tests.app.formats.test_properties import is_read_or_refused, records, seeded

WEATHER = """% From a weather station
@RELATION 'the weather'

@ATTRIBUTE "wind speed"\tREAL % in knots
@attribute grade{1, 2,'3 %'}
@attribute windy {FALSE,TRUE}
@attribute code string
@attribute at date "dd/MM/yyyy HH:mm"
@attribute play {yes,no}
@DATA
1.5, 2, TRUE, '007', "02/01/1970 12:00", no % a remark
?,'3 %',?,'it\\'s, ok',?,yes,{2.5}
{0 4, 3 x}
"""


def test_arff_values_mean_what_their_types_say(tiny_blocks):
    parsed = read(WEATHER, ARFF)
    assert features(parsed) == [
        {"wind speed": 1.5, "grade=2": 1, "windy": 1, "code=007": 1, "at": 1.5},
        {"wind speed": None, "grade=3 %": 1, "windy": None, "code=it's, ok": 1, "at": None},
        {"wind speed": 4, "grade=1": 1, "windy": 0, "code=x": 1},
    ]
    assert (labels(parsed), parsed.batch.weights.tolist()) == (["no", "yes", "yes"], [1, 2.5, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@data\n1,a\nx,a", "line 6, field 'n': 'x' is not a number"),
        ("@data\n1,c", r"line 5, field 'class': 'c' is not among the declared values, \['a', 'b'\]"),
        ("@data\n1,a,3", "3 values and the header 2"),
        ("@data\n1,?", "label is missing"),
        ("@data\n{2 1}", "index up to 1"),
        ("@data\n{0 1, 0 2}", "twice"),
        ("@data\n1,'a", "never closed"),
        ("@attribute bag relational\n@data", "line 4, field 'bag': the type 'relational'"),
        ("@attribute n real\n@data", "two columns are named 'n'"),
        ("1,a", "line 4: '1,a' is not `@attribute"),
        ("", "does not end in a line `@data`"),
    ],
)
def test_bad_arff_is_named(text, message):
    with pytest.raises(ReadError, match=message):
        read("@relation r\n@attribute n numeric\n@attribute class {a,b}\n" + text, ARFF)


def test_arff_sent_as_csv_is_named():
    with pytest.raises(ReadError, match="text/x-arff"):
        read(WEATHER, CSV)


def test_short_lines_cannot_stand_for_more_than_the_limit():
    header = "".join(f"@attribute a{n} {{x,y}}\n" for n in range(500))
    for body, media_type in ((header + "@data\n" + "{}\n" * 999, ARFF), (f"1 |{'n' * 999}{' a' * 999}", VW)):
        with pytest.raises(TooLarge):
            read(body, media_type, limits=BodyLimits(body_bytes=50_000))


VW_LINES = "1 2.5 'first|f size:2 red red |g:10 w:.5 | top colour=blue\n-1 second|f\tsize:-1e1\n\n1| :3 :4\n"


def test_vw_namespaces_values_weights_and_tags():
    parsed = read(VW_LINES, VW)
    assert rows(parsed) == [
        ({"f.size": 2, "f.red": 2, "g.w": 5, "top": 1, "colour=blue": 1}, int, 1),
        ({"f.size": -10}, int, -1),
        ({"0": 3, "1": 4}, int, 1),
    ]
    assert (parsed.batch.weights.tolist(), parsed.ids) == ([2.5, 1, 1], {})
    assert read("1 'a|f x\n|f x\nb|f x", VW, labelled=False).ids == {0: "a", 2: "b"}
    spec = {"text": ["t"], "categorical": ["f.zip"], "ignore": ["g"]}
    assert features(read("1 |t Hi you |f zip:007 |g a b:2", VW, spec=spec)) == [
        {"t:hi": 1, "t:you": 1, "f.zip=007": 1}
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 a:2", "no `|`"),
        ("1 |f a:b", "'a:b' does not give a number"),
        ("1:0.5 2:1 |f a", "not one label"),
        ("1 1 0.3 |f a", "base prediction"),
        ("|f a", "label is missing"),
        ("1 -2 |f a", "a weight is"),
        ("1 |f a:1e99", "too large"),
        ("1 |f a a=b", "two values are named"),
    ],
)
def test_bad_vw_is_named(line, message):
    with pytest.raises(ReadError, match=f"row 2, line 3.*{message.replace('|', '[|]')}"):
        read(f"1 |f a\n\n{line}\n", VW)


@pytest.mark.parametrize(
    ("text", "format"),
    [
        (WEATHER, "arff"),
        ("% a\n" * 9000, "arff"),
        (VW_LINES, "vw"),
        ("1 |f size:2 red\n", "vw"),
        ("1 | 3:1 7:2\n", "vw"),
        ("1 | free prize\n-1 | lunch\n", "vw"),
        ("| a:1\n", "vw"),
        ("a|b|label\n1|red|3\n", "csv"),
        ("1 | red | 3\n2 | blue | 4\n", "csv"),
        ("1|10:30|x\n", "csv"),
        ("text | label\nhi | 1\n", "csv"),
        ("% done,label\n1,x\n", "csv"),
    ],
    ids=lambda value: value[:20],
)
def test_a_format_is_told_from_a_table(text, format):
    assert format_of(text.encode()[: 2**14], "", ReadOptions()) == format


def csv_rows(records):
    return nonzero(read(as_csv(records), decimal="point"))


@seeded
@given(records, st.booleans())
def test_arff_gives_the_rows_of_csv(records, sparse):
    assert nonzero(read(as_arff(records, sparse), ARFF)) == csv_rows(records)


@seeded
@given(records, st.lists(st.text("abé漢,'=", min_size=1, max_size=4), min_size=8, max_size=8))
def test_vw_gives_the_rows_of_csv(records, words):
    records = [record | {"word": f"w{word}"} for record, word in zip(records, words, strict=False)]
    assert nonzero(read(as_vw(records), VW)) == csv_rows(records)


@settings(seeded, max_examples=15)
@given(records)
def test_sheets_and_archives_give_the_rows_of_csv(records):
    # A sheet keeps 16 digits.
    records = [record | {"n": record["n"] and float(f"{record['n']:.15g}")} for record in records]
    assert nonzero(read(as_xlsx(records), XLSX)) == csv_rows(records)
    assert nonzero(read(zipped({"a.csv": as_csv(records)}), ZIP, decimal="point")) == csv_rows(records)


@pytest.mark.parametrize("name", SEEDS)
def test_a_mutated_body_is_read_or_refused(name):
    for seed in range(10 if name == "xlsx" else 100):
        body, media_type, options = mutated(name, seed)
        is_read_or_refused(body, media_type, **options)
