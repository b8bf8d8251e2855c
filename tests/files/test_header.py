"""A header of several rows gives each column its name and its unit."""

import pytest

from fltool.errors import InputError
from fltool.files.csvfile import read_table, write_rows
from fltool.network.tables.columns import spelling_in
from tests.support.workbooks import edit_workbook, write_workbook

NAMES = ["From", "To", "Length", "R1", "X1", "R0", "X0", "C1"]
VALUES = ["a", "b", 2, 0.3, 0.6, 0.8, 1.9, 10]
UNITS = {"length": "km", **dict.fromkeys(("r1", "x1", "r0", "x0"), "ohm/mile")}
_ = None


def read(path):
    return read_table(path, ("bus1", "bus2"), spelling_in("lines"))


def workbook(tmp_path, rows, merged):
    path = write_workbook(tmp_path / "t.xlsx", Lines=rows)
    return edit_workbook(path, lambda book: [book["Lines"].merge_cells(cells) for cells in merged.split()])


@pytest.mark.parametrize(
    ("header", "merged"),
    [
        ([NAMES, [_, _, "km", "ohm/mile"]], "D2:G2"),
        ([NAMES, [_, _, "(km)", "(ohm/mile)"]], "A1:A2 B1:B2 H1:H2 D2:G2"),
        ([[_, _, "km", "ohm/mile"], NAMES], "D1:G1"),
        ([[_, _, "km", "Impedance (ohm/mile)"], NAMES], "D1:H1"),
        (
            [["From", "To", "Length (km)", "Impedance in ohm/mile", _, _, _, "C1"], [_, _, _, *NAMES[3:7]]],
            "A1:A2 D1:G1",
        ),
        (
            [
                ["From", "To", "Length", "Positive sequence", _, "Zero sequence", _, "C1"],
                [_, _, _, *["Resistance", "Reactance"] * 2],
                [_, _, "km", "ohm/mile"],
            ],
            "A1:A3 B1:B3 C1:C2 D1:E1 F1:G1 D3:G3",
        ),
        ([["Lines of the feeder"], [*NAMES[:2], "Length (km)", "R1 (ohm/mile)", *NAMES[4:]]], "A1:H1"),
    ],
)
def test_a_merged_unit_holds_for_each_of_its_columns_even_when_saved_as_csv(tmp_path, header, merged):
    write_rows(tmp_path / "t.csv", [*header, VALUES])
    for path in (workbook(tmp_path, [*header, VALUES], merged), tmp_path / "t.csv"):
        (row,) = read(path)
        assert {column: unit.removeprefix("in_") for column, unit in row.units.items()} == UNITS
        assert list(row.cells.values()) == list(map(str, VALUES))


def test_a_unit_in_a_title_holds_only_where_it_fits(tmp_path):
    assert read(workbook(tmp_path, [["Lines (km)"], NAMES, VALUES], "A1:H1"))[0].units == {"length": "km"}


def test_a_rating_in_a_title_is_not_a_unit(tmp_path):
    assert read(workbook(tmp_path, [["Oak feeder 12 km"], NAMES, VALUES], "A1:H1"))[0].units == {}


def test_a_value_merged_across_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2: 'x1' is merged"):
        read(workbook(tmp_path, [NAMES, VALUES], "D2:E2"))
