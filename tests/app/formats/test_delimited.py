import pytest

from app.formats import ReadError
from app.formats.cells import Splitter
from tests.app.formats.bodies import CUSTOMER_SPEC, as_csv, customers, features, labels, read, rows

CLEAN = "age,city,label\n39,Paris,yes\n1.5,Köln,no\n-7,Paris,no\n"
EXPECTED = [
    ({"age": 39, "city=Paris": 1}, str, "yes"),
    ({"age": 1.5, "city=Köln": 1}, str, "no"),
    ({"age": -7, "city=Paris": 1}, str, "no"),
]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "Ctrl-Z": CLEAN + "\x1a",
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "padded quotes": CLEAN.replace("Paris", ' "Paris" '),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n"),
    "title": "Customers, by age\n\nExported today\n" + CLEAN,
    "padded title": "Customers,,\n,,\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "label in capitals": CLEAN.replace("label", " LABEL"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on rows": CLEAN.replace("yes", "yes,").replace("no", "no,"),
    "pandas index": ",age,city,label\n0,39,Paris,yes\n1,1.5,Köln,no\n2,-7,Paris,no\n",
    "R row names": 'age city label\n"1" 39 Paris yes\n"2" 1.5 Köln no\n"3" -7 Paris no\n',
    "two files joined": CLEAN.replace("-7", "\ufeffage,city,label\n-7"),
}


@pytest.mark.parametrize("body", FORMS.values(), ids=FORMS)
def test_a_saved_form_reads_as_the_clean_file(body):
    assert rows(read(body)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(request, encoding):
    body = as_csv(customers(600)).decode().encode(encoding)
    whole = read(body, spec=CUSTOMER_SPEC)
    request.getfixturevalue("tiny_blocks")
    pieces = read(body, spec=CUSTOMER_SPEC)
    assert rows(pieces) == rows(whole)
    assert pieces.places.tolist() == whole.places.tolist()


def test_an_empty_first_cell_is_unknown_and_blank_lines_are_skipped():
    parsed = read("a,b,label\n,2,x\n\n\n3,,y\n")
    assert features(parsed) == [{"a": None, "b": 2}, {"a": 3, "b": None}]
    assert parsed.places.tolist() == [[0, 2], [1, 5]]


def test_a_category_with_spaces_is_one_feature_and_an_equals_sign_makes_no_clash():
    batch = read("a,a=b,label\nb,2,x\nPOINT (2.3 48.8),3,y\n").batch
    assert set(batch.names) == {"a=b", "a\0=b", "a\0=POINT (2.3 48.8)"}


def test_words_that_pyarrow_takes_for_numbers_are_categories():
    assert features(read("a,label\n" + "1,x\n" * 30 + "Nan,y\n"))[-1] == {"a=Nan": 1}


def test_labels_have_the_types_they_would_have_in_json():
    found = labels(read("a,label\n1,1\n1,+2\n1,3.0\n1,TRUE\n1,007\n1, x \n"))
    assert list(map(repr, found)) == ["1", "2", "3.0", "True", "'007'", "'x'"]


def test_categories_keep_their_spelling():
    assert features(read("zip,label\n01234,x\n1e3,y\n", spec={"categorical": ["zip"]})) == [
        {"zip=01234": 1},
        {"zip=1e3": 1},
    ]


def test_a_column_called_weight_is_a_field_unless_it_is_named_as_the_weight():
    body = "a,weight,label\n1,2.5,x\n"
    assert features(read(body)) == [{"a": 1, "weight": 2.5}]
    parsed = read(body, weight="weight")
    assert (features(parsed), parsed.batch.weights.tolist()) == ([{"a": 1}], [2.5])


@pytest.mark.parametrize(
    ("body", "label"),
    [
        ("1,a,x\n2,b,y\n", "last"),
        ("x,1,a\ny,2,b\n", "first"),
        ("1,x,a\n2,y,b\n", "1"),
        ("| junk\n1, a, x\n2, b, y\n\n", "last"),
        ("1 a x\n2 b y\n", "last"),
        ("1,a,x,\n2,b,y,\n", "last"),
        ("1,0;a;x\n2,0;b;y\n", "last"),
        ("1,0 a x\n2,0 b y\n", "last"),
    ],
)
def test_without_a_header_the_fields_are_numbered_as_in_a_json_array(body, label):
    assert rows(read(body, label=label)) == [({"0": 1, "1=a": 1}, str, "x"), ({"0": 2, "1=b": 1}, str, "y")]


def test_a_header_is_recognised_without_the_label_s_name():
    assert features(read("Report\nsize,class\n1,x\n2,y\n", label="last")) == [{"size": 1}, {"size": 2}]
    assert features(read("colour,class\n" + "red,x\nblue,y\n" * 6, label="last"))[0] == {"colour=red": 1}
    assert len(read("0,1,2,3,4,5\n" + "7,1,5,3,2,1\n" * 3, label="last").batch) == 3


def test_stray_quotes_in_tab_separated_text_swallow_no_rows():
    parsed = read('ham\t"Hi there\nspam\tfree, "really"\nham\tbye"\nham\t"a" or b\n', label="first")
    assert [next(iter(x)) for x in features(parsed)] == [
        '0="Hi there',
        '0=free, "really"',
        '0=bye"',
        '0="a" or b',
    ]


def test_a_header_one_name_short_has_the_label_first():
    body = ";;; notes\n\na,b\n\nSKY,1,2\nPATH,3,4\nSKY,5,6\n"
    assert rows(read(body, label="first"))[0] == ({"a": 1, "b": 2}, str, "SKY")
    with pytest.raises(ReadError, match=r"line 3: the header has 2 names but the rows have 3.*--label first"):
        read(body, label="last")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a,b\n1,2\n", [{"a": 1, "b": 2}]),
        ("a,Label\n1,\n2,x\n", [{"a": 1}, {"a": 2}]),
        ("a,b\nx,1\nlabel,2\n", [{"a=x": 1, "b": 1}, {"a=label": 1, "b": 2}]),
        ("1,2\n", [{"0": 1, "1": 2}]),
        ("a\n1\n2\n", [{"a": 1}, {"a": 2}]),
        ("a\n1,5\n2,5\n", [{"a": 1.5}, {"a": 2.5}]),
        ("city\nNew York\nSan Jose\n", [{"city=New York": 1}, {"city=San Jose": 1}]),
        ('note\nhi, you\n"no, me"\n', [{"note:hi": 1, "note:you": 1}, {"note:no": 1, "note:me": 1}]),
        ("city,plan\nRome,pro\n", [{"city=Rome": 1, "plan=pro": 1}]),
    ],
)
def test_rows_to_predict(body, expected):
    assert features(read(body, labelled=False, spec={"text": ["note"]})) == expected


@pytest.mark.parametrize(
    ("body", "options", "message"),
    [
        ("a,b\n1,2\n", {}, r"line 1: there is no label column 'label' among \['a', 'b'\].*--label"),
        ("1,2\n3,4\n", {}, r"no header.*--label last"),
        ("a,a,label\n1,2,x\n", {}, "two columns are named 'a'"),
        ("a,label\n1,x\n\n2,y,3\n4,x\n", {}, "row 2, line 4: the row has 3 cells and the table 2 columns"),
        ('a,Class\n"x\ny",1\n2,\n', {"label": "class"}, "row 2, line 4, field 'Class': the label is missing"),
        ("a,label\n1,x\n\n1e99,y\n", {}, "row 2, line 4, field 'a': .* too large"),
        ("a,w,label\n1,-1,x\n", {"weight": "w"}, "line 2, field 'w': a weight"),
        ("a,label\n1,0.5\n", {}, "fractional"),
        ("red,x\nblue,y\n", {"label": "last"}, r"line 1: .* may be the columns' names or a row.*--no-header"),
        ("2019,2020,kind\n" + "1,2,x\n3,4,y\n" * 6, {"label": "last"}, "--header"),
        ("1,a;b,2\n3,c;d,4\n", {"label": "last"}, "comma or by semicolon.*--delimiter"),
        ("1,2,3\n1,2,3,4\n5,6,7,8\n", {"label": "last"}, "line 1: the line has 3 cells"),
        ("a,label\n1,x\nПляжи,y\n".encode("cp1251"), {}, "line 3: the bytes .*--encoding"),
        ("a,label\nŁódź,y\n".encode("cp1250"), {}, "line 2: the bytes .*--encoding"),
        (b"a,label\n\xc3\xa9,x\n\xe9,y\n", {}, "line 3: the bytes e9"),
        (b"a,label\n1\x00,x\n", {}, "line 2: .*NUL"),
        (b"PK\x03\x04....", {}, "Excel"),
    ],
)
def test_a_refusal_names_the_place_and_the_remedy(body, options, message):
    with pytest.raises(ReadError, match=message):
        read(body, **options)


def test_options_settle_what_is_ambiguous():
    assert len(read("red,x\nblue,y\n", label="last", header=False).batch) == 2
    assert len(read("red,x\nblue,y\n", label="last", header=True).batch) == 1
    assert labels(read("1,a;b,2\n3,c;d,4\n", label="last", delimiter="comma")) == [2, 4]
    cyrillic = "a,label\n1,да\n".encode("cp1251")
    assert (
        labels(read(cyrillic, encoding="cp1251"))
        == labels(read(cyrillic, "text/csv; charset=cp1251"))
        == ["да"]
    )


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        (FORMS["cp1252"], "read as cp1252"),
        (FORMS["title"], "above line 4 was skipped as a title"),
        (FORMS["pandas index"], "column 1 has no name"),
        ("a,b,label\nkg,m,-\n1,2,x\n3,4,y\n", "line 2 was skipped as the columns' units"),
        ('a,b,label\n1,"x,u\n2,y,v\n3,z",w\n', "a quoted cell spans lines that look like rows"),
        ("a,label\n", "no rows"),
    ],
)
def test_what_was_assumed_is_told(body, warning):
    (told,) = read(body).warnings
    assert warning in told


def test_words_for_nothing_are_not_taken_for_units():
    assert len(read("a,b,label\nnull,None,x\n1,2,y\n3,4,z\n5,6,y\n").batch) == 4


def test_a_quote_that_is_never_closed_swallows_no_row():
    assert features(read('a,b,label\n1,"x,p\n2,y,q\n')) == [{"a": 1, 'b="x': 1}, {"a": 2, "b=y": 1}]
    with pytest.raises(ReadError, match="line 4: the row has 1 cell"):
        read('a,label,b\n1,p,x\n2,q,"y\n0\n')


@pytest.mark.parametrize("row", ['1,"x', '1,x"y', '1,"x"y', '"1" ,x', '1,"x\ny"', '"1","x""'])
def test_quoting_on_which_readers_differ_is_never_regular(row):
    assert Splitter(",").is_regular('"0","a ""b"", c"\n1,x\n')
    assert not Splitter(",").is_regular(f'"0","a"\n{row}\n')
