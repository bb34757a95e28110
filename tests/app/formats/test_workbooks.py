"""Workbooks, and zip archives."""

import gzip
import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest

from app.formats import BodyLimits, ReadError, ReadOptions, TooLarge
from app.formats.files import read_file
from learners import Spec
from tests.app.formats.bodies import (
    CSV,
    CUSTOMER_SPEC,
    WRITERS,
    XLSX,
    ZIP,
    as_csv,
    as_xlsx,
    customers,
    features,
    read,
    rows,
    workbook,
    zipped,
)

RECORDS = customers(40)
EXPECTED = rows(read(as_csv(RECORDS), spec=CUSTOMER_SPEC))
SMALL = [["a", "label"], [1, "x"]]


def changed(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return zipped({name: part.replace(old, new) for name, part in parts.items()})


def test_a_sheet_with_a_title_a_margin_dates_and_empty_rows_is_its_csv():
    typed = [[None, *(r | {"joined": date.fromisoformat(r["joined"])}).values()] for r in RECORDS]
    lines = [[], [None, "Customers"], [], [None, *RECORDS[0]], *typed[:9], [], *typed[9:]]
    parsed = read(workbook(data=lines), XLSX, spec=CUSTOMER_SPEC)
    assert rows(parsed) == EXPECTED
    assert parsed.warnings == ["the text above line 4 was skipped as a title: 'Customers'"]


def test_cells_keep_their_meaning():
    cells = [datetime(1970, 1, 2, 12), time(6), timedelta(hours=36), "#N/A", 1.234, "12,5", True]
    parsed = read(workbook(data=[[*"abcdefg", "label"], [*cells, 1.0]]), XLSX)
    assert rows(parsed) == [
        (dict(zip("abcdefg", [1.5, 0.25, 1.5, None, 1.234, 12.5, 1], strict=True)), int, 1)
    ]


def test_a_bad_cell_is_named_by_its_row_in_the_sheet():
    with pytest.raises(ReadError, match="line 5, field 'a'"):
        read(workbook(data=[[], [], *SMALL, [1e99, "y"]]), XLSX)


def test_the_sheet_is_the_first_that_shows_anything_or_the_one_asked_for():
    book = workbook(hidden=SMALL, empty=[], Notes=[["Read", "me"], ["a", 1]], Data=[["b", "label"], [2, "x"]])
    with pytest.raises(ReadError, match=r"no label column.*sheet 'Notes'.*'Data'.*--sheet"):
        read(book, XLSX)
    assert features(read(book, XLSX, sheet="data")) == features(read(book, XLSX, sheet="4")) == [{"b": 2}]
    with pytest.raises(ReadError, match=r"no sheet 'x'.*'Data'"):
        read(book, XLSX, sheet="x")


def test_an_opendocument_sheet_is_read_too():
    cells = [[f'office:value-type="string" office:string-value="{name}"' for name in ("a", "label")]]
    cells.append([f'office:value-type="float" office:value="{number}"' for number in (2.5, 1)])
    lines = ("".join(f"<table:table-cell {cell}/>" for cell in line) for line in cells)
    table = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<office:body><table:table table:name="s">{table}</table:table></office:body>',
    }
    assert rows(read(zipped(parts), ZIP)) == [({"a": 2.5}, int, 1)]


@pytest.mark.parametrize("corner", [b"XFD1048576", b"ZZ9000"])
def test_a_tiny_sheet_that_spans_a_huge_range_is_refused(corner):
    with pytest.raises(TooLarge, match="stray cell"):
        read(changed(workbook(data=SMALL), b'r="B2"', b'r="%b"' % corner), XLSX)


def test_what_expands_past_the_limits_is_refused():
    limits = BodyLimits(body_bytes=100_000, rows=30)
    for body in (
        zipped({"a.csv": "a,label\n" + "0,0\n" * 50_000}),
        workbook(data=[["a" * 2000, "label"]] * 99),
    ):
        assert len(body) < 20_000
        with pytest.raises(TooLarge, match="body_bytes limit"):
            read(body, ZIP, limits=limits)
    with pytest.raises(TooLarge, match="rows limit"):
        read(as_xlsx(RECORDS), XLSX, limits=limits)


def test_an_archive_gives_no_more_than_it_declares():
    size = 200_008
    body = zipped({"a.csv": "a,label\n" + "0,0\n" * 50_000})
    with pytest.raises(ReadError, match="damaged"):
        read(body.replace(size.to_bytes(4, "little"), (20).to_bytes(4, "little")), ZIP)


@pytest.mark.parametrize("write", [*WRITERS.values(), as_xlsx, lambda r: gzip.compress(as_csv(r))])
def test_a_zip_of_one_file_is_that_file(write, tmp_path):
    body = zipped({"d/": "", "d/data": write(RECORDS), "__MACOSX/d/._data": "\0", "d/.DS_Store": "\0"})
    (tmp_path / "data.zip").write_bytes(body)
    assert rows(read_file(tmp_path / "data.zip", Spec.parse(CUSTOMER_SPEC), ReadOptions())) == EXPECTED
    assert rows(read(body, ZIP, spec=CUSTOMER_SPEC)) == EXPECTED


@pytest.mark.parametrize(
    ("body", "media_type", "message"),
    [
        (zipped({"a.csv": "", "b.csv": ""}), ZIP, r"2 files, \['a.csv', 'b.csv'\]"),
        (zipped({}), ZIP, "holds no file"),
        (zipped({"a.csv": "a"}, zipfile.ZIP_BZIP2), CSV, "bzip2"),
        (zipped({"a.zip": zipped({"a.csv": "a"})}), ZIP, "holds another"),
        (zipped({"xl/workbook.xml": "<"}), XLSX, "cannot be read as a workbook"),
        (b"a,label\n1,x\n", XLSX, "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0....", XLSX, "old or has a password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(body, media_type, message):
    with pytest.raises(ReadError, match=message):
        read(body, media_type)
