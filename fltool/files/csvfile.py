"""Read tables from CSV files and workbooks, and write them as CSV.

Reading accepts the delimiters, encodings, titles and number formats that spreadsheets produce.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fltool.errors import InputError, listing, suggestion
from fltool.files.decimals import decimal_marks
from fltool.files.grids import Grid, Line, grids_in
from fltool.files.header import as_heading, whole_headings
from fltool.files.headings import Spelling, columns_of, in_own_units, is_comment, spelt_as
from fltool.files.numbers import is_missing
from fltool.files.row import Row
from fltool.files.terminal import printable
from fltool.files.workbook import MergedAcross, Unreadable
from fltool.files.writing import replacing

_MOST_ROWS_BELOW_HEADER = 2  # one of further names, and one of units
_FREE_TEXT = ("cause", "note")  # in these columns, 'none' and '-' are what the writer meant
_FORMULA_START = r"(?=[^\S\n]*[-+=@])"


def read_table(
    path: Path,
    required: Sequence[str],
    spelling: Spelling | None = None,
    sheet: str = "",
    most_rows: int | None = None,
) -> list[Row]:
    """Read the rows of a CSV file or workbook that must have the `required` columns. Any bad cell is an error.

    `spelling` maps the headings to column names, and gives the units that values are converted to. In a workbook, the
    table is the sheet that is named `sheet`, or else the only sheet that has the required columns.
    """
    spelling = spelling or spelt_as(required)
    fitting = _fitting(grids_in(path, required, spelling, sheet), required, spelling, set(spelling.words.values()))
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {listing(repr(grid.sheet) for grid in fitting)}; "
            + (f"name the right one '{sheet}'" if sheet else "keep one, or save the right one as a file of its own")
        )
    rows = []
    for row, problem in _rows(path, fitting[0], required, spelling, most_rows):
        if problem := problem or _misread_cell(
            row, [name for name in row.cells if not is_comment(name, spelling.words)]
        ):
            raise row.error(problem)
        rows.append(row)
    marks = decimal_marks(rows, fitting[0].header.delimiter)
    return [in_own_units(marks.with_points(row), spelling) for row in rows]


def read_event_table(
    path: Path, required: Sequence[str], spelling: Spelling, one_of: Collection[str] = ()
) -> list[Row | InputError]:
    """Read a table whose rows are independent events. A row that can't be read is returned as its error.

    Every sheet that has the `required` columns and `one_of` the others is read. Unknown columns are left as written, and
    an optional cell that holds a mark such as N/A counts as blank.
    """
    known, read = set(spelling.words.values()), list[Row | InputError]()
    grids = grids_in(path, required, spelling)
    fitting = {grid.sheet for grid in _fitting(grids, required, spelling, one_of)}
    # A sheet that lacks only one of several columns was meant to be read, so it gets an error.
    for grid in (grid for grid in grids if grid.sheet in fitting or grid.header.score[0] >= max(2, len(required) - 1)):
        try:
            rows = _rows(path, grid, required, spelling)
        except InputError as error:
            read.append(error)
            continue
        marks = decimal_marks(
            [row for row, problem in rows if not problem], grid.header.delimiter, outvote_lone_row=True
        )
        marks = replace(marks, columns=marks.columns & known)
        for row, problem in rows:
            try:
                if problem := problem or _misread_cell(row, known):
                    raise row.error(problem)
                kept = {
                    name: cell
                    for name, cell in row.cells.items()
                    if name in required or name in _FREE_TEXT or not is_missing(cell)
                }
                read.append(in_own_units(marks.with_points(replace(row, cells=kept)), spelling))
            except InputError as error:
                read.append(error)
    return read


def missing_columns(
    path: Path, required: Sequence[str], spelling: Spelling | None = None, sheet: str = ""
) -> list[str]:
    """Return the `required` columns that a file's best header lacks. Only the start of a CSV file is read."""
    spelling = spelling or spelt_as(required)
    best = max(grids_in(path, required, spelling, sheet, only_header=True), key=lambda grid: grid.header.score)
    return [name for name in required if name not in columns_of(best.header.headings, spelling)]


def has_table(path: Path, required: Sequence[str], spelling: Spelling | None = None, sheet: str = "") -> bool:
    """Return whether a file can be opened and has a header with the `required` columns. This never raises."""
    try:
        return not missing_columns(path, required, spelling, sheet)
    except InputError:
        return False


def _fitting(grids: list[Grid], required: Sequence[str], spelling: Spelling, one_of: Collection[str]) -> list[Grid]:
    """Return the sheets that have the `required` columns and `one_of` the others, or else the sheet that comes closest."""
    fitting = [
        grid
        for grid in grids
        if grid.header.has_all(required)
        and (not one_of or set(one_of) & set(columns_of(grid.header.headings, spelling)))
    ]
    return fitting or [max(grids, key=lambda grid: grid.header.score)]


def _rows(
    path: Path, grid: Grid, required: Sequence[str], spelling: Spelling, most_rows: int | None = None
) -> list[tuple[Row, str]]:
    """Return each row below a table's header with its cells as written, and what prevents it from being read."""
    header, lines = grid.header, list(islice(grid.lines, most_rows))
    below = [line.cells for line in lines[:_MOST_ROWS_BELOW_HEADER]]
    headings, used = whole_headings(header.headings, grid.above, below, required, spelling)
    columns = columns_of(headings, spelling)
    _check_header(Row(path, header.line, {}, sheet=grid.sheet), columns, required, spelling)
    written = dict(zip(columns, headings, strict=True))
    units = {column: unit for column, heading in written.items() if (unit := spelling.unit_of(heading, column))}
    # In a file of commas, a cell under a blank heading at the end is the sign of a stray comma.
    width = max((k + 1 for k, name in enumerate(headings) if name or header.delimiter != ","), default=0)
    rows = []
    for line in lines[used:]:
        cells = {column: value for column, value in zip(columns, line.cells, strict=False) if column and value}
        problem = line.problem
        if not grid.sheet and any(line.cells[width:]):
            problem = "more cells than the header has columns; put quotes around a value that holds a comma"
        if problem or (cells and not _repeats(header.headings, line)):
            rows.append((Row(path, line.number, cells, written, units, grid.sheet, grid.encoding_doubt), problem))
    return rows


def _misread_cell(row: Row, columns: Collection[str]) -> str:
    """Return what is wrong with the first of a workbook's cells in these columns that would be misread, if there is one."""
    for column, cell in row.cells.items():
        if isinstance(cell, Unreadable) and column in columns:
            return f"'{row.headings[column]}' {cell}"
        if isinstance(cell, MergedAcross) and column in columns:
            return f"'{row.headings[column]}' is merged with the cell to its left; unmerge them, and fill in each"
    return ""


def _repeats(headings: list[str], line: Line) -> bool:
    """Return whether a row repeats the header, as it does in tables that were pasted together."""
    return len(line.cells) == len(headings) and all(map(str.__eq__, map(as_heading, line.cells), headings))


def _check_header(place: Row, columns: list[str], required: Sequence[str], spelling: Spelling) -> None:
    if missing := [name for name in required if name not in columns]:
        raise place.error(
            f"no column '{missing[0]}'{suggestion(missing[0], set(columns) - set(required))}; "
            f"the header needs {','.join(required)}"
        )
    for name, count in Counter(columns).items():
        if name and count > 1 and not is_comment(name, spelling.words):
            raise place.error(f"two columns are named '{name}'; remove or rename one")


def write_table(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Write the rows under a header that lists every column found in any of them."""
    rows = list(rows)
    columns = list({name: None for row in rows for name in row})
    write_rows(path, [columns, *([row.get(name) for name in columns] for row in rows)])


def write_rows(
    path: Path,
    rows: Iterable[Iterable[object]],
    *,
    delimiter: str = ",",
    line_ending: str = "\n",
    byte_order_mark: bool = False,
    protect_text: bool = False,
    keep_lines: bool = False,
) -> None:
    """Write a CSV file in UTF-8. An existing file is replaced only when the new one is complete.

    Without `byte_order_mark`, Excel reads UTF-8 in the local code page. `protect_text` quotes every text cell and stops a
    spreadsheet from running it as a formula. It escapes line breaks and tabs too, unless `keep_lines` is set.
    """
    if protect_text:
        rows = ([_as_text(cell, keep_lines) if isinstance(cell, str) else cell for cell in row] for row in rows)
    with replacing(path) as file:
        if byte_order_mark:
            file.write("\ufeff")
        csv.writer(
            file,
            delimiter=delimiter,
            lineterminator=line_ending,
            quoting=csv.QUOTE_NONNUMERIC if protect_text else csv.QUOTE_MINIMAL,
        ).writerows(rows)


def _as_text(cell: str, keep_lines: bool) -> str:
    """Escape control characters, and put an apostrophe before text that a spreadsheet would run as a formula.

    Each line gets one, because a spreadsheet that expects another delimiter starts a row at each line break.
    """
    parts = re.split(r"\r?([\n\t\xa0\u3000])", cell) if keep_lines else [cell]
    parts[::2] = map(printable, parts[::2])
    return re.sub(f"(?m)^{_FORMULA_START}", "'", "".join(parts))


def unprotected(cell: str) -> str:
    """Remove the apostrophes that `protect_text` adds."""
    return re.sub(f"(?m)^'{_FORMULA_START}", "", cell)
