"""Find the cells of a workbook that python-calamine would misread.

It returns a blank for an error such as #REF!, and for a formula whose result was never stored. It returns 0.06 for a cell
that shows 6%. It also allocates the whole rectangle that a sheet's cells span.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from fltool.errors import InputError
from fltool.files.limits import MOST_CELLS

_ERROR = "holds the error {}; correct its formula"
_NOT_CALCULATED = "holds a formula with no stored result; open the workbook in a spreadsheet and save it again"
_PERCENTAGE = "is formatted as a percentage, which the workbook stores 100 times smaller; type it as a plain number"
_PERCENT_FORMATS = {"9", "10"}  # Standard: the built-in number formats 0% and 0.00% of ECMA-376
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

# A cell's row number, its column from 0, and what is wrong with it, if anything.
Cells = Iterator[tuple[int, int, str]]


def unreadable_cells(path: Path, data: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """Return what is wrong with each cell of a sheet that can't be read. Refuse a sheet that spans too many cells."""
    if zipfile.is_zipfile(io.BytesIO(data)):
        archive = zipfile.ZipFile(io.BytesIO(data))
        cells = _ods_cells(archive, sheet) if _part(archive, "content.xml") else _xlsx_cells(archive, sheet)
    else:
        cells = _xls_cells(data, sheet)
    found, height, width = {}, 0, 0
    for row, column, problem in cells:
        height, width = max(height, row), max(width, column + 1)
        if problem:
            found[row, column] = problem
    if height * width > MOST_CELLS:
        raise InputError(
            f"{path}: sheet '{sheet}' spans {height:,} rows and {width:,} columns, which is too large; "
            "delete any stray cells far from the table"
        )
    return found


def _part(archive: zipfile.ZipFile, name: str) -> str:
    """Return the stored name of a part, or "". Some programs write backslashes in it, or another letter case."""
    stored = {each.replace("\\", "/").lower().lstrip("/"): each for each in archive.namelist()}
    return stored.get(posixpath.normpath(name.replace("\\", "/").lower()).lstrip("/"), "")


def _xml(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(_part(archive, name)))


def _xlsx_cells(archive: zipfile.ZipFile, sheet: str) -> Cells:
    percent_styles = _percent_styles(archive)
    row = 0
    for _, element in ElementTree.iterparse(archive.open(_sheet_part(archive, sheet))):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), -1
        for cell in element:
            column = _column_index(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            kind = cell.get("t", "n")
            if kind == "e":
                yield row, column, _ERROR.format(parts.get("v"))
            elif "f" in parts and not parts.get("v") and not (kind == "str" and "v" in parts):
                yield row, column, _NOT_CALCULATED
            elif parts:
                is_percentage = kind == "n" and parts.get("v") and int(cell.get("s", 0)) in percent_styles
                yield row, column, _PERCENTAGE if is_percentage else ""
        element.clear()


def _column_index(reference: str) -> int:
    """Convert a reference such as AB12 to its column, counted from 0."""
    letters = reference.upper().rstrip("0123456789")
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    """Return the name of the file in the archive that holds a sheet."""
    book, links = (_xml(archive, f"xl/{name}") for name in ("workbook.xml", "_rels/workbook.xml.rels"))
    entry = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[sheet]
    link = {name.rpartition("}")[2]: value for name, value in entry.attrib.items()}["id"]
    target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
    return _part(archive, f"xl/{target}") or _part(archive, target)


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if not _part(archive, "xl/styles.xml"):
        return set()
    styles = _xml(archive, "xl/styles.xml")
    formats = _PERCENT_FORMATS | {
        each.get("numFmtId")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if _scales_by_100(each.get("formatCode", ""))
    }
    return {
        index for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats
    }


def _scales_by_100(number_format: str) -> bool:
    # A % in quotes or after a backslash is only printed.
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _xls_cells(data: bytes, sheet: str) -> Cells:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        rows = book.sheet_by_name(sheet).get_rows()
    except Exception as error:  # xlrd lets many kinds escape from a damaged file
        raise ValueError(error) from None
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, _ERROR.format(xlrd.error_text_from_code.get(cell.value, cell.value))
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
                yield row, column, _PERCENTAGE if _scales_by_100(number_format) else ""


def _ods_cells(archive: zipfile.ZipFile, sheet: str) -> Cells:
    """Yield the cells of an OpenDocument sheet. For a run of repeated cells, only the first and the last are yielded."""
    content = _xml(archive, "content.xml")
    table = {each.get(f"{_ODS_TABLE}name"): each for each in content.iter(f"{_ODS_TABLE}table")}[sheet]
    row = 0
    for cells in table.iter(f"{_ODS_TABLE}table-row"):
        first_row, row, column = row + 1, row + int(cells.get(f"{_ODS_TABLE}number-rows-repeated", 1)), -1
        for cell in cells:
            first_column, column = column + 1, column + int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            kinds = {value for name, value in cell.attrib.items() if name.endswith("}value-type")}
            problem = _PERCENTAGE if "percentage" in kinds else ""
            if "error" in kinds:
                problem = _ERROR.format("".join(cell.itertext()))
            elif not kinds and not len(cell) and f"{_ODS_TABLE}formula" in cell.attrib:
                problem = _NOT_CALCULATED
            if kinds or problem:
                yield from ((first_row, first_column, problem), (row, column, problem))
