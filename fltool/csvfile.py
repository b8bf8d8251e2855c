"""The one reader and the one writer of CSV tables."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fltool.errors import InputError

_YES = {"yes", "y", "true", "t", "1"}
_NO = {"no", "n", "false", "f", "0"}


@dataclass(frozen=True)
class Row:
    """One row of a table: trimmed cells under lower-case column names. Blank cells are left out."""

    path: Path
    line: int
    cells: Mapping[str, str]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def text(self, column: str, default: str | None = None) -> str:
        value = self.cells.get(column, default)
        if value is None:
            raise self.error(f"'{column}' is blank; fill it in")
        return value

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        try:
            value = float(self.text(column))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"'{column}' is '{self.cells[column]}'; give a number")
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cells.get(column, "").lower()
        if value and value not in _YES | _NO:
            raise self.error(f"'{column}' is '{self.cells[column]}'; write yes or no")
        return value in _YES if value else default


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows of a CSV file whose header has the `required` columns."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text; save it as CSV UTF-8") from None
    reader = csv.reader(io.StringIO(text))
    header = [name.strip().lower() for name in next(reader, [])]
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{path}, line 1: no column '{missing[0]}'; the header needs {','.join(required)}")
    rows = []
    for values in reader:
        cells = {name: value.strip() for name, value in zip(header, values, strict=False) if value.strip()}
        row = Row(path, reader.line_num, cells)
        if any(value.strip() for value in values[len(header) :]):
            raise row.error("more cells than the header has columns; put quotes around a value that holds a comma")
        if cells:
            rows.append(row)
    return rows


def write_table(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Write rows under the union of their columns."""
    rows = list(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
