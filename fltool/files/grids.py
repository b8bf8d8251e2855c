"""Split a CSV file, or each sheet of a workbook, into its header and the cells of the rows around it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fltool.errors import InputError
from fltool.files.decoding import decode, encoding_doubt
from fltool.files.header import MOST_TITLE_ROWS, Header, best_header, trimmed
from fltool.files.headings import Spelling
from fltool.files.limits import MOST_TEXT_BYTES, check_limit
from fltool.files.paths import cure_for
from fltool.files.workbook import is_workbook, read_sheet, sheet_named, sheet_names

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 2**17  # enough for the titles and the header
_MOST_LINES_IN_ROW = 1000  # bounds the search for a closing quote


class Line(NamedTuple):
    """A row of cells, or what prevents it from being split into cells."""

    number: int
    cells: list[str]
    problem: str = ""


class Grid(NamedTuple):
    """A table as it is written."""

    header: Header
    above: list[str]  # the row just above the header, which may hold units
    lines: Iterable[Line]  # those below the header that are not blank
    sheet: str = ""
    encoding_doubt: str = ""


def grids_in(
    path: Path, required: Sequence[str], spelling: Spelling, sheet: str = "", only_header: bool = False
) -> list[Grid]:
    """Return a CSV file's table, or the workbook's sheet of that name, or else each visible sheet that is not empty."""
    if not is_workbook(path):
        text, doubt = _text_lines(path, only_header)
        return [_csv_grid(text, required, spelling)._replace(encoding_doubt=doubt)]
    named, grids = sheet_named(path, sheet), []
    for name in [named] if named else sheet_names(path, visible_only=True):
        if (rows := dict(read_sheet(path, name, fill_across=True))) or named:
            candidates = ((cells, line, ",") for line, cells in islice(rows.items(), MOST_TITLE_ROWS))
            header = best_header(candidates, required, spelling)
            grids.append(Grid(header, rows.get(header.line - 1, []), _sheet_lines(rows, header.line), name))
    if not grids:
        raise InputError(f"{path}: the workbook is empty; put the table on a sheet, with its header in the first row")
    return grids


def _sheet_lines(rows: dict[int, list[str]], header_line: int) -> Iterator[Line]:
    for line, cells in rows.items():
        if line > header_line:
            # A cell's type says how the workbook stores it.
            yield Line(line, [type(cell)(trimmed(cell)) for cell in cells])


def _text_lines(path: Path, only_header: bool) -> tuple[list[str], str]:
    """Return a file's lines, and a warning if they may be decoded wrongly."""
    try:
        if not only_header:
            check_limit(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
        with path.open("rb") as file:
            data = file.read(_HEAD_BYTES if only_header else -1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {cure_for(error)}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook, not CSV; end its name in .xlsx or .xls, or save it as CSV")
    text, encoding = decode(data)
    text, doubt = unicodedata.normalize("NFC", text).rstrip("\x1a\0"), encoding_doubt(data, encoding)
    if not doubt and (at := text.find("\ufffd")) >= 0:
        line = text.count("\n", 0, at) + 1
        doubt = f"line {line} has a byte that is no character in {encoding}; retype it, and save the file as UTF-8"
    return list(io.StringIO(re.sub("[\ufeff\u200b\0]", "", text), newline=None)), doubt


def _csv_grid(text: list[str], required: Sequence[str], spelling: Spelling) -> Grid:
    filled = (index for index, line in enumerate(text) if line.strip(_DELIMITERS + " \n"))
    candidates = (
        (_row_at(text, index, delimiter)[0].cells, index + 1, delimiter)
        for index in islice(filled, MOST_TITLE_ROWS)
        for delimiter in _DELIMITERS
    )
    header = best_header(candidates, required, spelling)
    above = _row_at(text, header.line - 2, header.delimiter)[0].cells if header.line > 1 else []
    return Grid(header, above, _csv_lines(text, header))


def _csv_lines(text: list[str], header: Header) -> Iterator[Line]:
    index = _row_at(text, header.line - 1, header.delimiter)[1]
    while index < len(text):
        line, index = _row_at(text, index, header.delimiter)
        if line.problem or any(line.cells):
            yield line


def _row_at(text: list[str], index: int, delimiter: str) -> tuple[Line, int]:
    """Return the row that starts at a line, and the index of the line after it. A quoted cell can span several lines."""
    lines = map(text.__getitem__, range(index, min(len(text), index + _MOST_LINES_IN_ROW)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader, [])
    except csv.Error as error:
        if reader.line_num == 1:
            return Line(index + 1, [], f"not CSV ({error}); save it as CSV again"), index + 1
        cells = []
    end = index + reader.line_num
    if reader.line_num > 1 and not (cells and _quotes_close("".join(text[index:end]), delimiter)):
        return Line(index + 1, [], "a quote opens here and never closes; remove it, or close it"), index + 1
    return Line(index + 1, [trimmed(cell) for cell in cells]), end


def _quotes_close(row: str, delimiter: str) -> bool:
    """Return whether each quoted cell ends at a quote. Otherwise a stray quote has swallowed the rows that follow it."""
    try:
        list(csv.reader([re.sub('" +', '"', row)], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
