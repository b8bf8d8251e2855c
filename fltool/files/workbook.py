"""Read the sheets of a workbook as rows of text."""

import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fltool.errors import InputError
from fltool.files.headings import squeezed
from fltool.files.limits import MOST_TEXT_BYTES, MOST_WORKBOOK_BYTES, check_limit
from fltool.files.paths import cure_for

WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls", ".ods")
_OTHER_NAMES = {"section": "line", "conductor": "linecode", "coordinate": "buscoord", "pole": "structure"}


class Number(str):
    """The text of a cell that the workbook stores as a number."""


class Unreadable(str):
    """Stands for a cell that would be misread. Its text says why, and what to do."""


class MergedDown(str):
    """The text of a merged cell, in one of its rows below the first."""


class MergedAcross(str):
    """The text of a merged cell, in one of its columns after the first."""


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_ENDINGS and not path.is_dir()


def sheet_names(path: Path, *, visible_only: bool = False) -> list[str]:
    with _opened(path) as (book, _):
        from python_calamine import SheetTypeEnum, SheetVisibleEnum

        return [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and (sheet.visible == SheetVisibleEnum.Visible or not visible_only)
        ]


def sheet_named(path: Path, table: str) -> str | None:
    """Return the sheet that has a table's name. Letter case, spaces, punctuation and a plural ending do not count."""
    found = [name for name in sheet_names(path) if table and bare_name(name) == bare_name(table)]
    if len(found) > 1:
        raise InputError(f"{path}: the sheets '{found[0]}' and '{found[1]}' are named for one table; rename one")
    return found[0] if found else None


def bare_name(name: str) -> str:
    """Reduce the name of a sheet or a table to the form in which names are compared."""
    name = re.sub(r"(?<=ch)es$|s$", "", squeezed(name.lower().removesuffix(".csv")))
    return _OTHER_NAMES.get(name, name)


def read_sheet(path: Path, name: str, *, fill_across: bool = False) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each row of a sheet that is not blank.

    A merged cell stores its value only once. It is repeated in each of its rows, and with `fill_across` in each column.
    """
    from fltool.files.workbook_checks import unreadable_cells

    with _opened(path) as (book, data):
        unreadable = unreadable_cells(path, data, name)
        sheet = book.get_sheet_by_name(name)
        grid = enumerate(sheet.to_python(skip_empty_area=False), 1)
        rows = {line: list(map(_text, values)) for line, values in grid if values.count("") < len(values)}
        merged = sheet.merged_cell_ranges or ()
    for (line, place), problem in unreadable.items():
        cells = rows.setdefault(line, [])
        cells += [""] * (place + 1 - len(cells))
        cells[place] = Unreadable(problem)
    last_line = max(rows, default=0)
    for (top, left), (bottom, right) in merged:
        value = next(iter(rows.get(top + 1, [])[left:]), "")
        for line in range(top + 1, min(bottom + 1, last_line) + 1) if value else ():
            cells = rows.get(line, [])
            if line > top + 1 and len(cells) > left:
                cells[left] = MergedDown(value) if type(value) is str else value
            if fill_across:
                cells[left + 1 : right + 1] = [MergedAcross(value) for _ in cells[left + 1 : right + 1]]
    return sorted(rows.items())


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel keeps 15 digits, so any further ones are only the rounding of a formula.
        return Number(f"{value:.15g}")
    return re.sub("[\ufeff\u200b\0]", "", unicodedata.normalize("NFC", str(value)))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, bytes]]:
    """Yield a workbook and its bytes. Any damage that is found while it is open is reported as an `InputError`."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    try:
        check_limit(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {cure_for(error)}") from None
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, SyntaxError, ValueError, LookupError, RuntimeError)
    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            check_limit(path, unpacked, MOST_WORKBOOK_BYTES, "unpacked bytes")
        yield CalamineWorkbook.from_filelike(io.BytesIO(data)), data
    except PasswordError:
        raise InputError(f"{path}: the workbook has a password; save a copy without one") from None
    except BaseException as error:
        # The library reports some damage as a Rust panic, whose class can't be imported.
        if not isinstance(error, (*damage, OSError, EOFError)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: this file is damaged, or is not a workbook; open it in a spreadsheet and save it as .xlsx"
        ) from None
