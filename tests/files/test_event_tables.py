"""In a table of events, a bad row costs only that row."""

import pytest

from fltool.errors import InputError
from fltool.files.csvfile import read_event_table, unprotected, write_rows
from fltool.files.dates import TimeColumn, day_of
from fltool.files.headings import spelt_as
from fltool.files.row import yes_or_no
from tests.support.workbooks import edit_workbook, write_workbook

SPELLING = spelt_as(("time", "current_a", "operated", "note"))
HEADER = ["Time (UTC)", "Current (kA)", "Operated", "Loading"]


def outcomes(path, required=("time", "current_a")):
    rows = read_event_table(path, required, SPELLING, {"time"})
    return [str(row).partition(", ")[2] if isinstance(row, InputError) else row.cells["current_a"] for row in rows]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("t,N/A,,", "give a number"),
        ("t,1.5,a,b,c", "more cells"),
        ('t,1.5,"F1,', "never closes"),
        ('t,"1,5",,', "among numbers with decimal points"),
        ("t,1.5," + "x" * 200_000, "not CSV"),
    ],
    ids=range(5),
)
def test_a_bad_line_costs_only_itself(tmp_path, line, cause):
    good = ["t,1.940,,", 't,0.5,"F2",', "t,2.25,N/A,", 't,3.1,,"1,234"']
    (tmp_path / "t.csv").write_text("\n".join([",".join(HEADER), good[0], line, *good[1:]]))
    first, bad, *others = outcomes(tmp_path / "t.csv")
    assert [first, *others] == ["1940", "500", "2250", "3100"]
    assert bad.startswith("line 3: ") and cause in bad


def test_every_sheet_with_the_columns_is_read_and_unused_columns_do_not_matter(tmp_path):
    march, april = [HEADER, ["t", 1, None, 0.8], ["t", "#N/A"]], [HEADER[:2], ["t", 2]]
    path = write_workbook(tmp_path / "t.xlsx", March=march, Codes=[["Code", "Note"], [1, "tree"]], April=april)
    edit_workbook(path, lambda book: setattr(book["March"]["D2"], "number_format", "0%"))
    for required in (("time", "current_a"), ()):
        first, bad, last = outcomes(path, required)
        assert (first, last) == ("1000", "2000") and bad.startswith("sheet 'March', row 3: ")


def test_a_mark_for_no_value_is_a_blank_except_in_a_note(tmp_path):
    (tmp_path / "t.csv").write_text("time,operated,note\nt,-,none\n")
    assert read_event_table(tmp_path / "t.csv", ("time",), SPELLING)[0].cells == {"time": "t", "note": "none"}


def test_a_protected_note_is_read_back_as_it_was(tmp_path):
    note = '=pole burnt\n- fuse\t"replaced"'
    write_rows(tmp_path / "t.csv", [["time", "note"], ["t", note]], protect_text=True, keep_lines=True)
    cell = read_event_table(tmp_path / "t.csv", ("time",), SPELLING)[0].text("note")
    assert cell.startswith("'=") and "\n'-" in cell and unprotected(cell) == note


def test_yes_or_no():
    assert list(map(yes_or_no, ("Y", "TRUE", "1.0", "N", "No.", "0", "tree"))) == [*[True] * 3, *[False] * 3, None]


def test_a_sheet_with_a_misspelt_heading_is_named_and_costs_only_itself(tmp_path):
    path = write_workbook(
        tmp_path / "t.xlsx", March=[HEADER, ["t", 1]], April=[["Time", "Curent", "Operated"], ["t", 2]]
    )
    first, bad = outcomes(path, ("time", "current_a", "operated"))
    assert first == "1000" and bad.startswith("sheet 'April', row 1: no column 'current_a'")


def test_a_row_of_units_may_give_the_form_of_the_dates(tmp_path):
    (tmp_path / "t.csv").write_text("Time,Current\ndd/mm/yyyy hh:mm,kA\n05/12/2024 09:30,1.5\n")
    (row,) = read_event_table(tmp_path / "t.csv", ("time",), SPELLING)
    assert (day_of(TimeColumn([row]).read(row)[0]).month, row.cells["current_a"]) == (12, "1500")
