"""One table, read from a workbook."""

import datetime
import zipfile

import pytest
import xlwt

from fltool.errors import InputError
from fltool.files.csvfile import read_table
from fltool.files.headings import spelt_as
from tests.support.workbooks import edit_workbook, write_workbook

HEADER = ["Name", "Distance (km)", "Notes"]
SPELLING = spelt_as(("name", "distance_m", "time", "tripped"))


def cells(path, sheet=""):
    return [row.cells for row in read_table(path, ("name", "distance_m"), SPELLING, sheet)]


def test_cells_read_as_they_would_from_csv(tmp_path):
    rows = [
        ["Poles of the feeder"],
        [],
        [None, "Name", "Distance (km)", "Time", "Tripped"],
        [None, 632, 0.1 + 0.2, datetime.datetime(2026, 3, 15, 13, 17, 43), True],
        [],
        [None, " P 2 ", "1,5"],
        [None, 632.1, 1.234],
    ]
    assert cells(write_workbook(tmp_path / "t.xlsx", Sheet1=rows)) == [
        {"name": "632", "distance_m": "300", "time": "2026-03-15 13:17:43", "tripped": "True"},
        {"name": "P 2", "distance_m": "1500"},
        {"name": "632.1", "distance_m": "1234"},
    ]


def test_the_table_is_the_sheet_with_its_name_or_else_with_its_columns(tmp_path):
    path = write_workbook(tmp_path / "t.xlsx", About=[["name"], ["x"]], Old=[HEADER, ["a", 1]], Pole=[HEADER, ["b", 2]])
    assert cells(path, "poles") == [{"name": "b", "distance_m": "2000"}]
    with pytest.raises(InputError, match="any of the sheets 'Old', 'Pole'"):
        cells(path)
    edit_workbook(path, lambda book: setattr(book["Pole"], "sheet_state", "hidden"))
    assert cells(path) == [{"name": "a", "distance_m": "1000"}]


def test_a_cell_merged_downwards_holds_for_each_row(tmp_path):
    path = write_workbook(tmp_path / "t.xlsx", Poles=[HEADER, ["a", 1], ["b"], ["c"]])
    edit_workbook(path, lambda book: book["Poles"].merge_cells("B2:B3"))
    assert [row.get("distance_m") for row in cells(path)] == ["1000", "1000", None]


@pytest.mark.parametrize(
    ("value", "number_format", "cause"),
    [("#REF!", "General", "the error #REF!"), ("=1+1", "General", "no stored result"), (0.06, "0.0%", "percentage")],
)
def test_a_cell_that_would_be_misread_is_refused_unless_it_is_a_comment(tmp_path, value, number_format, cause):
    def book_with(cell):
        path = write_workbook(tmp_path / "t.xlsx", Poles=[HEADER, ["a", 1]])
        edit_workbook(path, lambda book: setattr(book["Poles"][cell], "value", value))
        return edit_workbook(path, lambda book: setattr(book["Poles"][cell], "number_format", number_format))

    with pytest.raises(InputError, match=rf"t.xlsx, sheet 'Poles', row 2: 'distance_\(km\)' .*{cause}"):
        cells(book_with("B2"))
    assert cells(book_with("C2"))[0]["distance_m"] == "1000"


def test_a_stray_cell_far_away_is_refused_before_memory_is_taken(tmp_path):
    path = write_workbook(tmp_path / "t.xlsx", Poles=[HEADER, ["a", 1]])
    edit_workbook(path, lambda book: book["Poles"].cell(1_048_576, 16_384, "x"))
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        cells(path)


@pytest.mark.parametrize("kept", [0, 4, 1000, -30])
def test_a_damaged_workbook_gets_one_line(tmp_path, kept):
    path = write_workbook(tmp_path / "t.xlsx", Poles=[HEADER, ["a", 1]])
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="damaged, or is not a workbook"):
        cells(path)


@pytest.mark.parametrize(
    "respelt", [lambda name: name.replace("/", "\\"), lambda name: name.replace("sheet1", "Sheet1")]
)
def test_parts_with_odd_names_are_read_and_checked(tmp_path, respelt):
    plain = zipfile.ZipFile(write_workbook(tmp_path / "plain.xlsx", Poles=[HEADER, ["a", 1], ["b", "#REF!"]]))
    with plain, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as odd:
        for name in plain.namelist():
            odd.writestr(respelt(name), plain.read(name))
    with pytest.raises(InputError, match=r"row 3.*#REF!"):
        cells(tmp_path / "t.xlsx")


def old_excel(path, kind):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Poles")
    for row, column, text in ((0, 0, HEADER[0]), (0, 1, HEADER[1]), (1, 0, "a")):
        sheet.write(row, column, text)
    if kind == "error":
        sheet.row(1).set_cell_error(1, "#REF!")
    else:
        sheet.write(1, 1, 1.5, xlwt.easyxf(num_format_str="0%" if kind == "percentage" else "0.0"))
    book.save(path)


def open_document(path, kind):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    cell = f'<table:table-cell office:value-type="{kind}" office:value="1.5"/>'
    if kind == "error":
        cell = (
            '<table:table-cell xmlns:calcext="urn:calcext" office:value-type="string" office:string-value="" '
            'calcext:value-type="error"><text:p>#REF!</text:p></table:table-cell>'
        )
    blanks = '<table:table-cell table:number-columns-repeated="16000"/>'
    rows = f"<table:table-row>{text(HEADER[0])}{text(HEADER[1])}</table:table-row><table:table-row>{text('a')}{cell}"
    rows += (
        f'{blanks}</table:table-row><table:table-row table:number-rows-repeated="1048000">{blanks}</table:table-row>'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Poles">{rows}</table:table></office:spreadsheet></office:body></office:document-content>',
        )


@pytest.mark.parametrize(("name", "write"), [("t.xls", old_excel), ("t.ods", open_document)])
def test_the_other_formats_are_read_and_checked_alike(tmp_path, name, write):
    write(tmp_path / name, "float")
    assert cells(tmp_path / name) == [{"name": "a", "distance_m": "1500"}]
    for kind, cause in (("error", "the error #REF!"), ("percentage", "percentage")):
        write(tmp_path / name, kind)
        with pytest.raises(InputError, match=f"row 2.*{cause}"):
            cells(tmp_path / name)
